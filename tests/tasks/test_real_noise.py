"""denoise under noise that is not white, and on arrays that are not plain."""

import dask.array as da
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import graphops as gop
from graphops.noise import Correlated, PoissonGaussian, White, fit

CLEAN = data.camera()[64:192, 160:288].astype(float)
COLOUR = data.astronaut()[:192, 130:322].astype(float)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def psnr(x, clean):
    return 10 * np.log10(255**2 / np.mean(np.abs(x - clean) ** 2))


def smooth_noise(rng, shape, width):
    noise = gaussian_filter(rng.normal(size=shape), width, axes=(0, 1))
    return noise / noise.std()


def total_variation(x, sigma):
    return denoise_tv_chambolle(x, weight=0.7 * sigma, channel_axis=-1 if x.ndim == 3 else None)


@pytest.mark.parametrize("denoiser", [None, total_variation])
def test_photon_noise_is_removed_as_well_as_with_the_true_model(denoiser, rng):
    y = 8.0 * rng.poisson(CLEAN / 8)
    fitted, true, white = (
        psnr(gop.denoise(y, noise=noise, denoiser=denoiser), CLEAN) for noise in (None, PoissonGaussian(8), "gaussian")
    )
    assert fitted > true - 0.15
    assert fitted > white + 1


@pytest.mark.parametrize("denoiser", [None, total_variation])
def test_coloured_noise_is_removed(denoiser, rng):
    y = COLOUR + 12 * smooth_noise(rng, COLOUR.shape, 0.8)
    fitted, white = (gop.denoise(y, noise=noise, channel_axis=-1, denoiser=denoiser) for noise in (None, "gaussian"))
    assert psnr(fitted, COLOUR) > psnr(white, COLOUR) + 1


def test_blotches_leave_flat_colour(rng):
    clean = np.kron(rng.uniform(50, 200, (2, 2, 3)), np.ones((96, 96, 1)))
    blotches = 8 * smooth_noise(rng, clean.shape, 2.5)
    y = rng.normal(clean + blotches - blotches.mean(axis=-1, keepdims=True), 3)
    assert (gop.denoise(y, channel_axis=-1) - clean).std() < (y - clean).std() / 3


@pytest.mark.parametrize("quality", ["fast", "best"])
@pytest.mark.parametrize(("photons", "read"), [(1, 0), (1, 1), (4, 0)])
def test_brightness_is_kept_down_to_one_photon(photons, read, quality, rng):
    y = rng.normal(rng.poisson(photons * CLEAN / CLEAN.mean()), read)
    assert gop.denoise(y, quality=quality).mean() == pytest.approx(y.mean(), rel=0.01)


def test_clipped_shadows_are_not_lifted(rng):
    y, dark = rng.normal(CLEAN, 40).clip(0, 255), CLEAN < 25
    assert (gop.denoise(y, 40) - CLEAN)[dark].mean() > 8
    assert abs((gop.denoise(y) - CLEAN)[dark].mean()) < 4


def test_a_clean_photograph_comes_back_almost_unchanged():
    assert psnr(gop.denoise(CLEAN), CLEAN) > 44
    assert psnr(gop.denoise(COLOUR, channel_axis=-1), COLOUR) > 42


@pytest.mark.parametrize("sigma", [None, [200, 5]])
@pytest.mark.parametrize("other", [CLEAN, CLEAN.T[::-1]], ids=["alike", "unrelated"])
def test_a_quiet_channel_is_not_harmed_by_a_loud_one(other, sigma, rng):
    y = rng.normal([4 * other, CLEAN], [[[200]], [[5]]])
    assert psnr(gop.denoise(y, sigma, channel_axis=0)[1], CLEAN) > psnr(gop.denoise(y[1]), CLEAN) - 0.1


def test_each_part_of_a_map_gets_its_own_sigma(rng):
    sigma = np.repeat([[4.0, 30.0]], 64, axis=1).repeat(128, axis=0)
    y = rng.normal(CLEAN, sigma)
    result = gop.denoise(y, sigma)
    for level, half in ((4, np.s_[:, :64]), (30, np.s_[:, 64:])):
        assert psnr(result[half], CLEAN[half]) > psnr(gop.denoise(y[half], level), CLEAN[half]) - 0.3


def test_values_of_infinite_sigma_are_filled_and_of_zero_sigma_kept(rng):
    sigma, y = np.full(CLEAN.shape, 5.0), rng.normal(CLEAN, 5)
    sigma[60:62], y[60:62], sigma[:3] = np.inf, 1e6, 0
    result = gop.denoise(y, sigma)
    assert psnr(result, CLEAN) > psnr(rng.normal(CLEAN, 5), CLEAN)
    assert_array_equal(result[:3], y[:3])


@pytest.mark.parametrize("quality", ["fast", "best"])
@pytest.mark.parametrize("sigma", [None, 10])
def test_thin_axes_and_empty_channels_change_nothing(sigma, quality, rng):
    y = rng.normal(CLEAN[:64, :64], 10)
    alone = gop.denoise(y, sigma, quality=quality)
    assert_allclose(gop.denoise(y[None], sigma, quality=quality)[0], alone, atol=1e-3)
    both = gop.denoise(np.stack([y, 0 * y]), sigma, channel_axis=0, quality=quality)
    assert_allclose(both[0], alone, atol=0.05)
    assert not both[1].any()


def test_a_users_denoiser_sees_the_range_of_the_data_and_white_noise(rng):
    y, calls = 5.0 * rng.poisson(np.repeat([[10, 200]], 64, axis=1).repeat(128, axis=0)), []
    gop.denoise(y, denoiser=lambda x, sigma: calls.append((x, sigma)) or x)
    x, sigma = calls[0]
    assert_allclose([x.min(), x.max()], [y.min(), y.max()], atol=1e-6)
    assert_allclose([x[:, :64].std(), x[:, 64:].std()], sigma, rtol=0.06)


@pytest.mark.parametrize("sensor", ["white", "photons", "coloured", "map"])
def test_a_dask_array_is_fitted_once_and_gives_the_same_values(sensor, rng):
    clean = data.camera()[100:148].astype(np.float32)
    sigma = np.linspace(3, 9, 512) * np.ones((48, 1)) if sensor == "map" else None
    y = rng.poisson(clean) * 2.0 if sensor == "photons" else rng.normal(clean, 9 if sigma is None else sigma)
    if sensor == "coloured":
        y = clean + 10 * smooth_noise(rng, clean.shape, 1)
        assert isinstance(fit(y), Correlated)
    lazy = gop.denoise(da.from_array(y, (48, 170)), sigma)
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy.compute(), gop.denoise(y, sigma), atol=0.02)


def test_a_fitted_model_can_be_used_again_in_another_layout(rng):
    y = [1, 2, 3] * rng.poisson(COLOUR[:96, :96])
    again = gop.denoise(np.moveaxis(y, -1, 0), noise=fit(y, channel_axis=-1), channel_axis=0)
    assert_allclose(np.moveaxis(again, 0, -1), gop.denoise(y, channel_axis=-1))


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_values_are_not_used_and_stay_masked(lazy, rng):
    y, mask = rng.normal(CLEAN, 10), np.hypot(*np.ogrid[-64:64, -64:64]) < 20
    arrays = [np.ma.MaskedArray(np.where(mask, junk, y), mask) for junk in (-9999, np.nan)]
    results = [gop.denoise(da.from_array(x, 64, asarray=False)).compute() if lazy else gop.denoise(x) for x in arrays]
    assert_array_equal(results[0].mask, mask)
    assert_array_equal(results[0].compressed(), results[1].compressed())
    assert psnr(results[0][~mask], CLEAN[~mask]) > psnr(gop.denoise(y)[~mask], CLEAN[~mask]) - 0.2


def test_a_data_array_keeps_its_labels(rng):
    y = xarray.DataArray(rng.normal([CLEAN, CLEAN], [[[3]], [[9]]]), dims=("c", "y", "x"), attrs={"units": "nm"})
    result = gop.denoise(y, xarray.DataArray([3, 9], dims="c"), channel_axis="c")
    assert (result.dims, result.attrs) == (y.dims, y.attrs)
    assert_array_equal(result, gop.denoise(y.values, [3, 9], channel_axis=0))


@pytest.mark.parametrize("sigma", [None, 10, np.linspace(9, 11, 128)])
def test_complex_images(sigma, rng):
    clean = CLEAN * np.exp(1j * np.linspace(0, 3, 128))
    y = White(10).sample(clean, rng).astype(np.complex64)
    result = gop.denoise(y, sigma)
    assert result.dtype == np.complex64
    assert psnr(result, clean) > psnr(y, clean) + 6


def test_bounds_hold(rng):
    y = rng.normal(CLEAN, 10).astype(np.float32)
    result = gop.denoise(y, bounds=(40, None))
    assert (result.min(), result.dtype) == (40, np.float32)
    assert result.max() == gop.denoise(y).max()


def test_spacing_helps_on_thick_slices(rng):
    clean = 60 * np.sign(gaussian_filter(rng.normal(size=(60, 40, 40)), 3))[::5]
    y = rng.normal(gaussian := gaussian_filter(clean, (0, 1, 1)), 20)
    assert psnr(gop.denoise(y, 20, spacing=(5, 1, 1)), gaussian) > psnr(gop.denoise(y, 20), gaussian)


def test_quality_beside_a_denoiser_is_a_warning():
    with pytest.warns(UserWarning, match="quality"):
        gop.denoise(CLEAN, 5, quality="best", denoiser=lambda x, sigma: x)


@pytest.mark.parametrize(
    ("y", "options", "error", "message"),
    [
        (CLEAN, {"sigma": 3, "noise": White(3)}, ValueError, "sigma must be None"),
        (CLEAN, {"noise": PoissonGaussian(1 + CLEAN)}, ValueError, "the same for all pixels"),
        (CLEAN, {"noise": Correlated(White(1), channels=np.eye(3))}, ValueError, "3 channels"),
        (CLEAN, {"bounds": (3, 1)}, ValueError, "bounds"),
        (CLEAN, {"spacing": (1, 2, 3)}, ValueError, "spacing"),
        (1j * CLEAN, {"noise": "poisson"}, TypeError, "complex"),
        (1j * CLEAN, {"bounds": (0, 1)}, TypeError, "complex"),
    ],
)
def test_bad_input_is_named(y, options, error, message):
    with pytest.raises(error, match=message):
        gop.denoise(y, **options)


def test_a_large_image_gives_the_same_values_in_strips(rng, monkeypatch):
    y = 2.0 * rng.poisson(np.tile(CLEAN[:40], (1, 10)))
    whole, shapes = gop.denoise(y), []
    monkeypatch.setattr("graphops.tasks.denoising._LARGE", 1000)
    assert_allclose(gop.denoise(y), whole, atol=0.02)
    gop.denoise(y, denoiser=lambda x, sigma: shapes.append(x.shape) or x)
    assert max(shapes) < (40, 700)


def test_brightness_is_kept_where_the_variance_hardly_changes(rng):
    brick = data.brick()[:200, :200]
    y = rng.normal(rng.poisson(brick / brick.mean()), 1)
    assert gop.denoise(y).mean() == pytest.approx(y.mean(), rel=0.01)


def test_the_best_quality_under_photon_noise_beats_the_fast_one_and_tiles(rng):
    clean = np.tile(CLEAN[40:64], (1, 9))
    y = 20.0 * rng.poisson(clean / 20)
    best = gop.denoise(y, quality="best")
    assert psnr(best, clean) > psnr(gop.denoise(y), clean)
    assert_allclose(gop.denoise(da.from_array(y, (24, 576)), quality="best").compute(), best, atol=0.02)
