"""Each sensor is simulated with NumPy and SciPy alone, and its parameters must come back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from skimage import data

import graphops as gop
from graphops.noise import Correlated, Curve, PoissonGaussian, White, fit

CAMERA = data.camera()[::2, ::2].astype(float)
ASTRONAUT = data.astronaut()[:256, 100:356].astype(float)
SCENE = gaussian_filter(CAMERA, 1.5) / 255
DISKS = gaussian_filter(
    2 + np.kron([[400, 0, 700], [0, 1000, 0], [550, 0, 850]], np.hypot(*np.ogrid[-24:24, -24:24]) < 13), 1.6
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def filtered(rng, shape, width):
    noise = gaussian_filter(rng.normal(size=shape), width)
    return noise / noise.std()


def colour_fit(y):
    return fit(y, channel_axis=-1 if y.ndim == 3 else None)


@pytest.mark.parametrize("sigma", [5, 25])
@pytest.mark.parametrize("clean", [CAMERA, ASTRONAUT, data.brick()[:256, :256], np.zeros((64, 64))], ids=range(4))
def test_white_noise_is_found_white(clean, sigma, rng):
    model = colour_fit(rng.normal(clean, sigma))
    assert type(model) is White
    assert model.sigma == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize("blur", [0, 1.6, 4])
@pytest.mark.parametrize("name", ["grass", "gravel", "chelsea", "immunohistochemistry"])
def test_texture_and_blur_are_not_taken_for_coloured_noise(name, blur, rng):
    clean = getattr(data, name)()[:256, :256].astype(float)
    clean = gaussian_filter(clean, blur, axes=(0, 1))
    sigma = 1 if blur else 15
    model = colour_fit(rng.normal(clean, sigma))
    assert type(model) is White
    assert model.sigma == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize("width", [2, 4, 8])
def test_a_smooth_random_picture_is_not_noise(width, rng):
    model = fit(rng.normal(50 * filtered(rng, (200, 200), width), 2))
    assert type(model) is White
    assert model.sigma == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("light", "gain", "read", "offset"),
    [(300 * SCENE, 2, 3, 100), (30 * SCENE, 0.01, 0.01, 0), (DISKS, 1, 1.5, 100), (4 * SCENE, 20, 5, 500)],
    ids=["bright", "floats", "sparse", "dim"],
)
def test_gain_and_variance_of_a_photon_counter(light, gain, read, offset, rng):
    model = fit(rng.normal(gain * rng.poisson(light) + offset, read))
    assert type(model) is PoissonGaussian
    assert model.gain == pytest.approx(gain, rel=0.08)
    photons = np.quantile(light, [0.2, 0.95])
    assert_allclose(model.variance(gain * photons + offset), gain**2 * photons + read**2, rtol=0.1)


def test_a_dark_area_tells_read_noise_from_the_offset(rng):
    model = fit(rng.normal(2 * rng.poisson(np.tile(DISKS, (2, 2))) + 100, 4).round().astype(np.uint16))
    assert (model.gain, model.sigma, model.offset) == pytest.approx((2, 4, 100), rel=0.07)


@pytest.mark.parametrize("photons", [0.1, 1, 20])
def test_plain_counts_have_a_gain_of_one(photons, rng):
    assert fit(rng.poisson(photons * SCENE / SCENE.mean())) == PoissonGaussian(1)


def test_volumes_and_signals(rng):
    for shape in [(32, 48, 48), (40_000,)]:
        light = 100 * np.exp(filtered(rng, shape, 8 if len(shape) == 3 else 300))
        assert fit(3.0 * rng.poisson(light) + 50).gain == pytest.approx(3, rel=0.08)


def test_gamma_coding_needs_a_curve(rng):
    light = np.tile(np.geomspace(20, 1000, 320), (200, 1))
    model = fit(255 * (rng.normal(rng.poisson(light), 8).clip(0) / 1100) ** (1 / 2.2))
    assert type(model) is Curve
    light = np.array([80, 300, 900])
    level = 255 * (light / 1100) ** (1 / 2.2)
    assert_allclose(np.sqrt(model.variance(level)), level / (2.2 * light) * np.sqrt(light + 64), rtol=0.1)


@pytest.mark.parametrize("clean", [CAMERA, 40 * SCENE], ids=["photograph", "dark"])
def test_clipping_is_found_and_seen_through(clean, rng):
    model = fit(rng.normal(clean, 30).round().clip(0, 255).astype(np.uint8))
    assert type(model) is White
    assert model.limits[0] == 0
    assert model.sigma == pytest.approx(30, rel=0.06)


def test_saturation_of_a_photon_counter(rng):
    model = fit((6 * rng.poisson(50 * SCENE)).clip(0, 255))
    assert (type(model), model.limits) == (PoissonGaussian, (-np.inf, 255))
    assert model.gain == pytest.approx(6, rel=0.08)


def test_each_channel_has_its_level_in_the_users_layout(rng):
    y = rng.normal(np.stack([255 * SCENE, 0 * SCENE, 255 * SCENE.T]), [[[200]], [[0]], [[5]]])
    assert_allclose(np.sqrt(fit(y, channel_axis=0).variance(y))[:, 0, 0], [200, 0, 5], rtol=0.07)


def test_each_channel_has_its_gain(rng):
    y = [1, 5] * rng.poisson(200 * np.stack([SCENE, SCENE.T], -1))
    assert_allclose(fit(y, channel_axis=-1).gain, [1, 5], rtol=0.08)


def test_correlation_between_channels(rng):
    R = np.array([[1, 0.7, 0.2], [0.7, 1, 0.5], [0.2, 0.5, 1]])
    model = colour_fit(ASTRONAUT + 12 * rng.multivariate_normal(np.zeros(3), R, ASTRONAUT.shape[:2]))
    assert model.spectrum is None
    assert_allclose(model.channels, R, atol=0.07)


@pytest.mark.parametrize("width", [0.7, 1.2, (0, 1.0)])
@pytest.mark.parametrize("clean", [np.kron([[50, 200], [120, 80]], np.ones((100, 100))), 255 * SCENE], ids=range(2))
def test_the_spectrum_of_filtered_noise(clean, width, rng):
    noise = 10 * filtered(rng, clean.shape, width)
    model = fit(clean + noise)
    assert type(model) is Correlated
    drawn = model.sample(clean, rng) - clean
    assert drawn.std() == pytest.approx(10, rel=0.2)
    for axis in (0, 1):
        ours, true = (np.mean(x * np.roll(x, 1, axis)) / x.var() for x in (drawn, noise))
        assert ours == pytest.approx(true, abs=0.08)


def test_resampled_photons_keep_their_law(rng):
    light = np.kron(np.geomspace(10, 400, 9).reshape(3, 3), np.ones((80, 80)))
    y = gaussian_filter(rng.poisson(light).astype(float), 0.7)
    share = (gaussian_filter(np.pad([[1.0]], 5), 0.7) ** 2).sum()
    assert fit(y).marginal.gain == pytest.approx(share, rel=0.15)


@pytest.mark.parametrize("width", [1.5, 3])
def test_blotches_of_colour(width, rng):
    blotches = filtered(rng, ASTRONAUT.shape, (width, width, 0))
    y = rng.normal(ASTRONAUT + 8 * (blotches - blotches.mean(axis=-1, keepdims=True)), 4)
    spectrum = colour_fit(y).spectrum
    assert (spectrum[0, 0, 1:] > 20 * spectrum[-1, -1, 1:]).all()
    assert spectrum[0, 0, 0] < 3 * spectrum[-1, -1, 0]


@pytest.mark.parametrize("gaps", ["hole", "scattered"])
def test_masked_values_are_not_used(gaps, rng):
    y = 2.0 * rng.poisson(300 * SCENE) + 100
    mask = rng.random(y.shape) < 0.6 if gaps == "scattered" else np.hypot(*np.ogrid[-128:128, -128:128]) < 60
    models = [fit(np.ma.MaskedArray(np.where(mask, junk, y), mask)) for junk in (-9999, np.nan)]
    assert models[0] == models[1]
    assert models[0].gain == pytest.approx(2, rel=0.15)


def test_complex_noise_is_that_of_each_part(rng):
    assert fit(rng.normal(255 * SCENE, 6) + 1j * rng.normal(100 * SCENE, 6)).sigma == pytest.approx(6, rel=0.05)


@pytest.mark.parametrize("scale", [1e-30, 1e25])
def test_the_fit_follows_the_units(scale, rng):
    y = rng.normal(2 * rng.poisson(DISKS) + 100, 3)
    assert fit((scale * y).astype(np.float32)).gain / scale == pytest.approx(fit(y).gain, rel=0.01)


def test_drawings_and_tiny_arrays_have_a_model(rng):
    assert fit(np.kron(np.eye(5), np.full((21, 21), 200))) == White(0)
    assert fit(np.full((40, 40), 7)) == White(0)
    for shape in [(1,), (2,), (3, 2), (1, 30, 1), (2, 2, 2), (9, 9), (2, 200), (300,), (2, 30, 30)]:
        assert np.isfinite(fit(rng.normal(size=shape)).variance(np.zeros(shape))).all()


def test_the_kind_can_be_forced(rng):
    y = rng.poisson(DISKS) * 3.0
    assert fit(y, kind="gaussian") == White(gop.estimate_noise(y))
    forced = fit(rng.normal(255 * SCENE, 5), kind="poisson")
    assert type(forced) is PoissonGaussian
    assert_allclose(forced.variance([30, 200]), 25, rtol=0.1)


@pytest.mark.parametrize(("width", "photons"), [(1.5, 3e4), (1.5, 8e5), (2.5, 8e5)])
def test_bright_beads_with_no_flat_part(width, photons, rng):
    beads = np.zeros((256, 256))
    beads[tuple(rng.integers(8, 248, (2, 40)))] = photons
    assert fit(2.0 * rng.poisson(100 + gaussian_filter(beads, width))).gain == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("width", [0, 0.7, 1.5])
def test_bright_objects_do_not_make_white_noise_grow(width, rng):
    disks = np.tile(3000.0 * (np.hypot(*np.ogrid[-16:16, -16:16]) < 4), (6, 6))
    model = fit(rng.normal(gaussian_filter(disks, width), 5))
    assert type(model) is White
    assert model.sigma == pytest.approx(5, rel=0.06)
