import numpy as np
import pytest
import skimage.data

import graphops as gop
from graphops.filters import choose_steps, choose_strength, sure

SIGMA = 20
z = skimage.data.camera()[100:228, 180:308].astype(float)
y = z + np.random.default_rng(0).normal(0, SIGMA, z.shape)


def mse(x):
    return np.mean((x - z) ** 2)


def test_sure_of_a_fixed_filter_is_its_formula_and_is_unbiased():
    clean, rng = z[:10, :10], np.random.default_rng(1)
    W = gop.graph(clean, gop.NLM(20, 1, 2)).W
    matrix, noisy = W.toarray(), clean + rng.normal(0, SIGMA, (600, 10, 10))
    formula = np.mean((noisy[0] - W @ noisy[0]) ** 2) + SIGMA**2 * (2 * matrix.trace() / 100 - 1)
    for form in (W, matrix, W.tocsr()):
        assert sure(form, noisy[0], SIGMA) == pytest.approx(formula)
    assert sure(W, np.stack([noisy[0]] * 3, axis=-1), SIGMA) == pytest.approx(formula)
    misses = [sure(W, x, SIGMA) - np.mean((W @ x - clean) ** 2) for x in noisy]
    assert abs(np.mean(misses)) < 3 * np.std(misses) / np.sqrt(600)


def test_the_measured_divergence_of_soft_thresholding_is_the_count_above_the_threshold():
    def soft(x, sigma):
        return x - np.clip(x - 100, -sigma, sigma)

    expected = np.mean((y - soft(y, SIGMA)) ** 2) + SIGMA**2 * (2 * np.mean(np.abs(y - 100) > SIGMA) - 1)
    assert sure(soft, y, SIGMA) == pytest.approx(expected, rel=5e-3)


def test_a_function_counts_the_noise_in_the_weights_and_a_trace_does_not():
    f = gop.denoisers.FromKernel(gop.Bilateral(2, 30))
    assert sure(f, y, SIGMA) == pytest.approx(mse(f(y, SIGMA)), rel=0.1)
    assert sure(f.filter(y, SIGMA), y, SIGMA) < 0.5 * mse(f(y, SIGMA))


@pytest.mark.parametrize(("scale", "dtype"), [(1, float), (1 / 255, np.float32)])
def test_the_chosen_strength_is_near_the_best(scale, dtype):
    f, scaled = gop.denoisers.Bilateral(), (scale * y).astype(dtype)
    choice = choose_strength(f, scaled, scale * SIGMA)
    best = min(mse(f(y, s)) for s in np.geomspace(10, 60, 15))
    assert 10 * np.log10(mse(choice.x / scale) / best) < 0.05
    assert choice.mse == choice.estimates.min()
    np.testing.assert_array_equal(choice.x, f(scaled, choice.value))


@pytest.mark.parametrize(
    ("method", "apply", "kernel"),
    [
        ("diffusion", gop.diffuse, gop.Bilateral(0.7, 30, radius=1)),
        ("twicing", gop.twice, gop.Gaussian(3, radius=5, window="triangle")),
    ],
)
def test_the_chosen_number_of_steps_is_near_the_best(method, apply, kernel):
    W = gop.graph(y, kernel).W
    choice = choose_steps(W if method == "twicing" else lambda x: gop.graph(x, kernel).W, y, SIGMA, method=method)
    errors = [mse(apply(W, y, k)) for k in range(31)]
    assert 1 < choice.value < 30
    assert errors[choice.value] < 1.02 * min(errors)
    np.testing.assert_allclose(choice.x, apply(W, y, choice.value))


def test_faults_are_named():
    with pytest.warns(UserWarning, match="end of bounds"):
        choose_strength(lambda x, s: s * x, y, SIGMA, bounds=(0.1, 0.2))
    with pytest.raises(ValueError, match="bounds must be"):
        choose_strength(lambda x, s: x, y, SIGMA, bounds=(2, 1))
    with pytest.raises(ValueError, match="must return a finite array"):
        sure(lambda x, s: x[1:], y, SIGMA)
    with pytest.raises(ValueError, match="sigma must be at least 0"):
        sure(lambda x, s: x, y, -1)
    with pytest.warns(UserWarning, match="still falling at max_steps=1"):
        choose_steps(gop.graph(y, gop.Gaussian(0.3)).W, y, SIGMA, max_steps=1)
    with pytest.raises(TypeError, match=r"has a \.filter"):
        choose_steps(gop.denoisers.NLM(), y, SIGMA)


@pytest.mark.parametrize("level", [1, 1 / 255])
def test_a_denoiser_that_works_in_whole_levels_is_nudged_by_one(level):
    def blur(x, s):
        return gop.denoisers.Wiener(weight=0.2)(x, s)

    def rounding(x, s):
        return blur((x / level).round(), s).round() * level

    noisy = y.round() * level
    assert sure(rounding, noisy, 5 * level) == pytest.approx(sure(blur, noisy, 5 * level), abs=level**2)
