import pickle

import numpy as np
import pytest
import scipy.ndimage

import graphops as gop
from graphops.denoisers import RKHS


def pattern(shape, alpha=20, sigma=0.1):
    clean = 0.5 + 0.5 * np.prod(np.cos(alpha * np.indices(shape) / max(shape)), axis=0)
    return clean, clean + np.random.default_rng(0).normal(0, sigma, shape)


@pytest.mark.parametrize(
    ("shape", "alpha"),
    [((250, 250), 20), ((250, 250), 80), ((3000,), 100), ((20000,), 90), ((700, 300), 25), ((40, 50, 30), 10)],
)
def test_beats_the_best_gaussian_blur_on_a_smooth_pattern(shape, alpha):
    clean, noisy = pattern(shape, alpha)
    blur = min(np.std(scipy.ndimage.gaussian_filter(noisy, width) - clean) for width in np.geomspace(0.7, 15, 20))
    assert np.sqrt(np.mean((gop.denoise(noisy, 0.1, denoiser=RKHS()) - clean) ** 2)) < blur


@pytest.mark.parametrize(("scale", "shift"), [(255, 0), (1e-150, 0), (1e150, 0), (-3, 1e4)])
def test_commutes_with_scaling_and_shifting(scale, shift):
    noisy = pattern((60, 130), 60)[1]
    found = RKHS()(scale * noisy + shift, 0.1 * abs(scale))
    np.testing.assert_allclose((found - shift) / scale, RKHS()(noisy, 0.1), atol=1e-9)


@pytest.mark.parametrize("shape", [(1,), (2,), (1, 1), (1, 40), (3, 2), (2, 1, 5), (130, 7)])
def test_tiny_images_and_constants(shape):
    np.testing.assert_allclose(RKHS()(np.full(shape, -3.5), 1), -3.5)
    noise = np.random.default_rng(0).normal(size=shape)
    assert RKHS()(noise, 1).std() <= noise.std()


def test_filter_is_the_denoiser_and_treats_channels_alike():
    noisy = pattern((40, 110), 50)[1].astype(np.float32)
    colour, f = np.stack([noisy, 1 - noisy]), pickle.loads(pickle.dumps(RKHS(channel_axis=0)))
    result, W = f(colour, 0.1), pickle.loads(pickle.dumps(f.filter(colour, 0.1)))
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, [W @ noisy, 1 - W @ noisy], atol=1e-5)


def test_without_noise_only_a_fixed_filter_acts():
    noisy = pattern((30, 30))[1]
    np.testing.assert_array_equal(RKHS()(noisy, 0), noisy)
    np.testing.assert_array_equal(RKHS(2, ridge=0.1)(noisy, 0), gop.filters.rkhs_filter((30, 30), 2, ridge=0.1) @ noisy)


def test_serves_red_and_plug_and_play():
    clean = pattern((64, 64), 25)[0]
    H = gop.Blur(np.full((7, 7), 1 / 49), clean.shape)
    y = H @ clean + np.random.default_rng(0).normal(0, 0.03, clean.shape)
    by_red = gop.red(y, H, RKHS(), 0.03, weight=1000, denoiser_sigma=0.05, maxiter=20)
    for solution in (by_red, gop.plug_and_play(y, H, RKHS(), 0.03)):
        assert np.std(solution.x - clean) < np.std(y - clean) / 2


@pytest.mark.parametrize("options", [{"bandwidth": 0}, {"ridge": 0}, {"patch": 1}, {"spacing": -1}, {"kernel": "cone"}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        RKHS(**options)
