import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data
from skimage.restoration import denoise_nl_means

import graphops as gop

CLEAN = data.camera()[80:208, 160:288]
NOISY = np.clip(CLEAN + np.random.default_rng(0).normal(0, 12, CLEAN.shape), 0, 255).round().astype(np.uint8)


def test_it_beats_scikit_images_nlm_with_no_sigma_given():
    peer = denoise_nl_means(NOISY * 1.0, 5, 6, h=0.6 * 12, sigma=12)
    assert (gop.denoise(NOISY) - CLEAN).std() < (peer - CLEAN).std()


@pytest.mark.parametrize(("scale", "offset"), [(1 / 255, 0), (1e-9, 0), (257, 0), (1, -500), (1, 1e6)])
def test_it_commutes_with_a_change_of_units(scale, offset):
    result = gop.denoise((scale * NOISY.astype(np.float64) + offset).astype(np.float32), 12 * scale)
    assert result.dtype == np.float32
    assert_allclose(
        (result.astype(np.float64) - offset) / scale, gop.denoise(NOISY, 12), atol=1e-3 + 1e-7 * abs(offset)
    )


def test_sigma_zero_returns_a_copy():
    y = NOISY.astype(np.float64)
    result = gop.denoise(y, 0, denoiser=gop.denoisers.Median())
    assert_array_equal(result, y)
    assert not np.shares_memory(result, y)


def test_a_users_denoiser_sees_channels_last_and_cannot_harm_the_input():
    def halve(x, sigma):
        assert x.shape == (4, 5, 2)
        x /= 2
        return x

    y = np.ones((2, 4, 5))
    assert_array_equal(gop.denoise(y, 1, channel_axis=0, denoiser=halve), np.full((2, 4, 5), 0.5))
    assert (y == 1).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sigma": -1}, ValueError, "sigma must be at least 0"),
        ({"sigma": "5"}, TypeError, "sigma"),
        ({"quality": "good"}, ValueError, "quality must be"),
        ({"denoiser": gop.denoisers.NLM}, TypeError, "denoiser must be"),
        ({"denoiser": lambda x, s: x * np.nan}, ValueError, "denoiser <lambda> returned 16384 NaN"),
        ({"denoiser": lambda x, s: x[1:]}, ValueError, r"shape \(127, 128\)"),
        ({"denoiser": lambda x, s: None}, ValueError, "None"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        gop.denoise(NOISY, **options)
