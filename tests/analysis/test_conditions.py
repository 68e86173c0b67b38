import numpy as np
import pytest
import scipy.ndimage

import graphops as gop
from graphops import analysis

rng = np.random.default_rng(0)
A, x = rng.standard_normal((60, 60)) / 8, rng.standard_normal((6, 10))


def network(x, sigma):
    return np.tanh(A @ x.ravel()).reshape(x.shape)


TRUE_JACOBIAN = (1 - np.tanh(A @ x.ravel()) ** 2)[:, None] * A


def blur(x, sigma):
    return scipy.ndimage.gaussian_filter(x, 1)


def test_the_jacobian_and_its_adjoint_equal_the_closed_form():
    J = gop.jacobian(network, x, 1)
    np.testing.assert_allclose(J.toarray(), TRUE_JACOBIAN, atol=1e-8)
    np.testing.assert_allclose(J.T @ x, (TRUE_JACOBIAN.T @ x.ravel()).reshape(x.shape), atol=1e-7)
    assert not (J @ (0 * x)).any()


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_denoiser_in_float32_gets_a_larger_step_at_any_scale(scale):
    def rounded(x, sigma):
        return (scale * network(x / scale, sigma)).astype(np.float32).astype(float)

    np.testing.assert_allclose(gop.jacobian(rounded, scale * x, 1).toarray(), TRUE_JACOBIAN, atol=1e-4)


def test_a_denoiser_may_work_in_place_or_reuse_its_buffer():
    buffer = np.empty_like(x)

    def halve(x, sigma):
        x /= 2
        buffer[:] = x
        return buffer

    np.testing.assert_allclose(gop.jacobian(halve, x, 1) @ x, x / 2, atol=1e-9)


def test_passivity_is_the_spectral_radius_of_nlms_jacobian_and_not_of_its_weights(photograph):
    y, f = photograph[8:18, 14:24], gop.denoisers.FromKernel(gop.NLM(15, 1, 2))
    radius = np.abs(np.linalg.eigvals(gop.jacobian(f, y, 5).toarray())).max()
    assert radius > 1.1
    assert gop.passivity(f, y, 5).value == pytest.approx(radius, rel=1e-2)


def test_passivity_of_a_rotation_a_blur_a_median_and_zero(photograph):
    assert gop.passivity(lambda x, s: [3 * x[1], -0.48 * x[0]], [1.0, 2.0], 1).value == pytest.approx(1.2, rel=1e-2)
    assert gop.passivity(blur, photograph, 1).value == pytest.approx(1, abs=5e-3)
    assert gop.passivity(gop.denoisers.Median(), photograph, 1).value == pytest.approx(1, abs=1e-2)
    assert gop.passivity(lambda x, s: 0 * x, photograph, 1).value == 0


def test_homogeneity_equals_the_closed_form():
    assert gop.homogeneity(lambda x, s: x + 3, x, 1) == pytest.approx(0.03)
    assert gop.homogeneity(lambda x, s: x**2, x, 1, epsilon=0.1) == pytest.approx(0.11 * np.sqrt(np.mean(x**4)))
    assert gop.homogeneity(gop.denoisers.Median(), x, 1) < 1e-15


def test_the_asymmetry_is_within_its_error_bar():
    expected = np.linalg.norm(TRUE_JACOBIAN - TRUE_JACOBIAN.T) / np.linalg.norm(TRUE_JACOBIAN)
    estimates = [analysis.asymmetry(network, x, 1, rng=seed) for seed in range(30)]
    assert 0.5 < np.sqrt(np.mean([((e.value - expected) / e.error) ** 2 for e in estimates])) < 1.5
    assert analysis.asymmetry(network, x, 1, probes=60).value == pytest.approx(expected)


def test_the_report_names_what_fails(photograph):
    assert analysis.red_conditions(blur, photograph, 5).hold
    median = analysis.red_conditions(gop.denoisers.Median(), photograph, 5)
    assert (median.homogeneous, median.passive, median.symmetric, median.hold) == (True, True, False, False)
    assert "symmetric    no" in str(median)
    assert not analysis.red_conditions(lambda x, s: np.maximum(x - 20, 0), photograph, 5).homogeneous


def test_faults_are_named():
    with pytest.raises(ValueError, match="NaN"):
        gop.passivity(lambda x, s: x * np.nan, x, 1)
    with pytest.raises(TypeError, match="f must be a denoiser"):
        gop.homogeneity("median", x, 1)
    with pytest.raises(ValueError, match="no adjoint"):
        gop.jacobian(blur, np.ones((70, 70)), 1).T @ np.ones((70, 70))


def test_a_denoiser_that_rounds_is_stepped_over_its_levels(photograph):
    with pytest.warns(UserWarning, match="rounds to steps of 2,"):
        found = gop.passivity(lambda x, sigma: (2 * x.round() - x.mean()).round(), photograph, 1, maxiter=20)
    assert found.value == pytest.approx(2, rel=0.05)


def test_a_filter_is_not_taken_for_a_denoiser():
    with pytest.raises(TypeError, match="f must be a denoiser"):
        gop.passivity(gop.Identity((2,)), [1.0, 2.0], 1)


def test_a_hot_pixel_does_not_hide_what_a_float32_filter_does(photograph):
    y, kernel = photograph[8:24, 10:26].copy(), gop.Bilateral(2, 15)
    y[0, 0] = 65535

    def bilateral(x, sigma, dtype=np.float32):
        return gop.graph(x.astype(dtype), kernel).W @ x.astype(dtype)

    J = gop.jacobian(lambda x, sigma: bilateral(x, sigma, float), y, 5, step=1e-3).toarray()
    report = analysis.red_conditions(bilateral, y, 5)
    assert (report.passive, report.symmetric) == (False, False)
    assert report.radius == pytest.approx(abs(np.linalg.eigvals(J)).max(), rel=0.02)
    assert report.asymmetry.value == pytest.approx(np.linalg.norm(J - J.T) / np.linalg.norm(J), rel=0.2)


def test_passivity_finds_one_pixel_that_grows_among_many():
    gain = np.ones((512, 512))
    gain[100, 200] = 1.05
    assert gop.passivity(lambda x, sigma: gain * x, gain, 1, maxiter=20).value == pytest.approx(1.05)
