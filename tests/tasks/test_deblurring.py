import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from skimage.restoration import wiener

import graphops as gop

SCENE = skimage.data.camera()[60:220, 150:311].astype(np.float32)
CROP = np.s_[16:-16, 16:-16]
X = SCENE[CROP]
NOISE = np.random.default_rng(0).normal(0, 2, X.shape).astype(np.float32)
PSFS = {"box": np.full((7, 7), 1 / 49), "even": np.full((4, 6), 1 / 24), "motion": np.eye(7) / 7}


def error(x):
    return np.sqrt(np.mean((x - X) ** 2))


@pytest.mark.parametrize("name", PSFS)
def test_it_beats_the_best_wiener_filter_and_loses_little_at_any_boundary(name):
    psf = PSFS[name]
    wrapped = scipy.ndimage.convolve(X, psf, mode="wrap") + NOISE
    periodic = error(gop.deblur(wrapped, psf, 2, boundary="periodic"))
    assert periodic < 0.85 * min(error(wiener(wrapped, psf, balance, clip=False)) for balance in np.logspace(-4, 0, 9))
    assert error(gop.deblur(scipy.ndimage.convolve(X, psf) + NOISE, psf, 2, boundary="reflect")) < 1.085 * periodic
    assert error(gop.deblur(scipy.ndimage.convolve(SCENE, psf)[CROP] + NOISE, psf, 2)) < 1.085 * periodic  # 0.7 dB


def test_an_estimated_noise_serves_and_no_noise_does_better():
    psf = PSFS["box"]
    clean = scipy.ndimage.convolve(SCENE, psf)[CROP]
    known = error(gop.deblur(clean + NOISE, psf, 2))
    assert error(gop.deblur(clean + NOISE, psf)) < 1.05 * known
    assert error(gop.deblur(clean, psf, 0)) < 0.7 * known


def test_the_psf_is_normalised():
    np.testing.assert_allclose(gop.deblur(X, 255 * np.eye(3), 2), gop.deblur(X, np.eye(3) / 3, 2), atol=1e-3)


@pytest.mark.parametrize("shape", [(400,), (16, 18, 20)])
def test_signals_and_volumes_are_sharpened(shape):
    rng = np.random.default_rng(0)
    x = 100 * (scipy.ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0).astype(np.float32)
    y = scipy.ndimage.uniform_filter(x, 3) + rng.normal(0, 2, shape).astype(np.float32)
    assert np.std(gop.deblur(y, np.ones((3,) * len(shape)), 2) - x) < np.std(y - x) / 2


@pytest.mark.parametrize(
    ("psf", "message"),
    [([[1, -1]], "sums to 0"), (np.ones((200, 3)), "larger than the image"), (np.ones(3), "must have 2 axes")],
)
def test_a_faulty_psf_is_named(psf, message):
    with pytest.raises(ValueError, match=f"psf .*{message}"):
        gop.deblur(X, psf)
