import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from skimage.transform import downscale_local_mean, resize

import graphops as gop

X = skimage.data.camera()[70:190, 170:290].astype(np.float32)


@pytest.mark.parametrize("factor", [2, 3, (1, 4)])
def test_block_means_are_kept_and_a_cubic_is_beaten(factor):
    y = downscale_local_mean(X, factor)
    x = gop.upscale(y, factor, 0)
    assert np.std(x - X) < 0.9 * np.std(resize(y, X.shape, order=3, mode="edge") - X)
    assert np.std(downscale_local_mean(x, factor) - y) < 0.5


def test_a_decimated_blur_is_undone_at_a_shape_that_the_factor_does_not_divide():
    x, psf = X[:119, :118], np.outer(*[np.hanning(9)[1:-1] / 4] * 2)
    y = scipy.ndimage.convolve(x, psf)[::3, ::3] + np.random.default_rng(0).normal(0, 2, (40, 40)).astype(np.float32)
    cubic = scipy.ndimage.map_coordinates(y, np.indices(x.shape) / 3, mode="nearest")
    assert np.std(gop.upscale(y, 3, 2, psf=psf, shape=x.shape) - x) < 0.85 * np.std(cubic - x)


def test_the_shape_may_name_the_channels():
    y = skimage.data.astronaut()[:5, :6]
    assert gop.upscale(y, 2, shape=(9, 12, 3), channel_axis=-1).shape == (9, 12, 3)


@pytest.mark.parametrize(
    ("factor", "shape", "message"),
    [
        (1.5, None, "factor must be"),
        (0, None, "factor must be"),
        (2, (240, 241), "shape must"),
        (10**5, None, "memory"),
    ],
)
def test_bad_input_is_named(factor, shape, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gop.upscale(X, factor, shape=shape)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_pixel_of_infinite_sigma_is_never_used(is_lazy):
    y = X[:16, :16]
    unseen = np.random.default_rng(0).random(y.shape) < 0.1
    spoiled, sigma = np.where(unseen, -9999, y), np.where(unseen, np.inf, 2)
    spoiled = pytest.importorskip("dask.array").from_array(spoiled) if is_lazy else spoiled
    np.testing.assert_allclose(gop.upscale(spoiled, 2, noise=sigma), gop.upscale(y, 2, noise=sigma), atol=1e-3)
