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
    [([[1, -1]], "sums to 0"), (np.ones((300, 300)), "larger than the image"), (np.ones(3), "must have 2 axes")],
)
def test_a_faulty_psf_is_named(psf, message):
    with pytest.raises(ValueError, match=f"psf .*{message}"):
        gop.deblur(X, psf)


def gaussian(width, shape=(13, 13)):
    places = np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2
    psf = np.exp(-((places / width) ** 2).sum(-1) / 2)
    return psf / psf.sum()


def gain(x, y, truth):
    return 10 * np.log10(np.mean((y - truth) ** 2) / np.mean((x - truth) ** 2))


def counted(mean):
    rng = np.random.default_rng(0)
    return rng.normal(rng.poisson(mean) + 100, 1.5).round().astype(np.uint16)


G = gaussian(1.6)
Y = scipy.ndimage.convolve(SCENE, G)[CROP] + NOISE


@pytest.fixture(scope="module")
def plain():
    return gop.deblur(Y, G)


@pytest.mark.parametrize("value", [65535, 255, -500, np.nan])
def test_one_bad_pixel_does_no_harm(plain, value):
    y = Y.copy()
    y[60, 70] = value
    assert np.abs(gop.deblur(y, G) - plain).max() < 10


def test_masked_values_are_not_used_and_stay_masked(plain):
    hidden = np.zeros(Y.shape, bool)
    hidden[30:45, 40:70] = True
    first, second = (gop.deblur(np.ma.MaskedArray(np.where(hidden, v, Y), hidden), G) for v in (-9999, 0))
    assert np.array_equal(first.mask, hidden)
    assert np.array_equal(first.data, second.data)
    assert np.std((first - X)[~hidden]) < 1.1 * np.std((plain - X)[~hidden])


def test_a_saturated_light_does_not_ring_across_the_picture():
    scene, psf = 0.6 * SCENE, PSFS["motion"]
    scene[70:78, 70:80] = 2000
    y = np.minimum(scipy.ndimage.convolve(scene, psf)[CROP] + NOISE, 255)
    away = ~scipy.ndimage.maximum_filter(y == 255, 7)
    unlit = gop.deblur(scipy.ndimage.convolve(0.6 * SCENE, psf)[CROP] + NOISE, psf, 2)
    x = gop.deblur(y, psf, 2)
    assert np.std((x - 0.6 * X)[away]) < 1.15 * np.std((unlit - 0.6 * X)[away])
    assert x[56:60, 56:62].min() > 200


def test_the_white_of_a_drawing_is_not_taken_for_saturation():
    x = np.kron(np.random.default_rng(0).random((4, 4)) > 0.6, np.full((24, 24), 100.0))
    y = scipy.ndimage.convolve(x, np.ones((5, 5))) / 25
    assert gain(gop.deblur(y, np.ones((5, 5)), 0.5), y, x) > 15


def test_the_error_of_a_psf_is_allowed_for():
    measured = np.pad(np.eye(9), 1)
    true = measured + np.diag([0.3, *[0] * 9, 0.3])  # a little longer, so its zeros are elsewhere
    y = scipy.ndimage.convolve(SCENE, true / true.sum())[CROP] + NOISE / 10
    found = error(gop.deblur(y, measured))
    assert found < 10 ** (-1.5 / 20) * error(gop.deblur(y, measured, 0.2))
    assert found < 1.1 * min(error(gop.deblur(y, measured, sigma)) for sigma in (0.7, 1.4, 2.8))


def test_a_streaked_texture_is_not_taken_for_noise():
    x, psf = skimage.data.grass()[:200, :200].astype(np.float32), np.eye(9) / 9
    y = np.random.default_rng(0).normal(scipy.ndimage.convolve(x, psf), 1)
    assert np.std(gop.deblur(y, psf) - x) < 1.15 * np.std(gop.deblur(y, psf, 1) - x)


def test_a_bead_on_a_pedestal_serves_as_the_psf(plain):
    bead = np.random.default_rng(0).poisson(3000 * gaussian(1.6, (33, 33)) / G.max() + 100)
    with pytest.warns(UserWarning, match="pedestal"):
        assert error(gop.deblur(Y, bead)) < 1.03 * error(plain)


@pytest.mark.parametrize("quality", ["fast", "best"])
def test_photon_limited_disks_stay_disks(quality):
    x, places = np.full((96, 96), 2.0), np.indices((96, 96))
    for row, column, photons in [(24, 24, 400), (70, 30, 700), (45, 72, 1000)]:
        x[np.hypot(places[0] - row, places[1] - column) < 13] = photons
    y = counted(scipy.ndimage.convolve(x, G))
    assert gain(gop.deblur(y, G, quality=quality), y, x + 100) > 6.5


def test_objects_of_two_photons_keep_their_flux():
    y = np.random.default_rng(0).poisson(scipy.ndimage.convolve(2.0 * (X[:80, :80] > 150), G))
    assert gop.deblur(y, G, noise=gop.noise.PoissonGaussian(1)).mean() == pytest.approx(y.mean(), rel=0.02)


def test_values_with_an_infinite_sigma_are_not_used(plain):
    y, sigma = Y.copy(), np.full(Y.shape, 2.0)
    y[10:20], sigma[10:20] = 1e6, np.inf
    assert np.std((gop.deblur(y, G, sigma) - X)[30:]) < 1.05 * np.std((plain - X)[30:])


def test_stars_become_points_and_keep_their_flux():
    rng, x = np.random.default_rng(0), np.zeros((96, 96))
    x[tuple(rng.integers(8, 88, (2, 25)))] = rng.lognormal(8, 1, 25)
    y = counted(scipy.ndimage.convolve(x, G) + 20)
    found = gop.deblur(y, G, bounds=(0, None)) - 120
    assert gain(found, y - 120.0, x) > 10
    assert found.sum() == pytest.approx(x.sum(), rel=0.03)


def test_a_thin_wide_field_stack_is_sharpened_by_a_deeper_psf():
    depths = np.arange(25) - 12
    psf = np.array([gaussian(np.hypot(1, 0.5 * depth), (25, 25)) for depth in depths]) / 25
    x = np.zeros((9, 40, 40))
    x[4, 10:30, 14] = x[4, 20, 18:30] = 20_000
    y = counted(gop.Blur(psf, x.shape, boundary="zero") @ x + 5)
    found = gop.deblur(y, psf, bounds=(0, None))
    assert found.min() >= 0
    assert np.corrcoef(found.ravel(), x.ravel())[0, 1] > 0.8 > 2 * np.corrcoef(y.ravel(), x.ravel())[0, 1]


def test_under_a_haze_and_strong_noise_it_beats_the_best_wiener_filter_by_a_decibel():
    psf = 0.2 * gaussian(1, (49, 49)) + 0.8 * gaussian(8, (49, 49))
    y = gop.Blur(psf, X.shape, boundary="periodic") @ X + 5 * NOISE
    best = min(error(wiener(y, psf, balance, clip=False)) for balance in np.logspace(-2, 2, 13))
    assert error(gop.deblur(y, psf, 10, boundary="periodic")) < 10 ** (-1 / 20) * best


def test_a_border_of_zeros_is_used(plain):
    y = scipy.ndimage.convolve(X, G, mode="constant") + NOISE
    assert error(gop.deblur(y, G, 2, boundary="zero")) < 1.05 * error(plain)
    tiles = pytest.importorskip("dask.array").from_array(y, (64, -1))
    assert error(gop.deblur(tiles, G, 2, boundary="zero").compute()) < 1.05 * error(plain)


def test_each_channel_may_have_its_own_psf():
    psfs = np.stack([gaussian(1.0), gaussian(2.0)])
    y = np.stack([scipy.ndimage.convolve(SCENE, psf)[CROP] + NOISE for psf in psfs])[:, :64, :64]
    alone = [gop.deblur(plane, psf, 2) for plane, psf in zip(y, psfs, strict=True)]
    np.testing.assert_allclose(gop.deblur(y, psfs, 2, channel_axis=0), alone, atol=1e-2)
    with pytest.raises(ValueError, match="2 channels"):
        gop.deblur(y, np.ones((3, 5, 5)), channel_axis=0)


def test_tiles_leave_out_what_the_whole_leaves_out():
    da = pytest.importorskip("dask.array")
    y = np.ma.MaskedArray(Y.copy(), np.eye(*Y.shape, dtype=bool))
    y[20, 90], y[100, 30] = 65535, np.nan
    found = gop.deblur(da.from_array(y, 70), G).compute()
    assert np.array_equal(found.mask, y.mask)
    assert np.std(found - gop.deblur(y, G)) < 0.5
