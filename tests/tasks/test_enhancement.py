"""enhance against equation 17 with dense matrices, and what it promises of any picture."""

import tracemalloc

import numpy as np
import pytest
import scipy.ndimage
import skimage.color
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import graphops as gop
from graphops.tasks.enhancement import PRESETS, Enhancement
from tests import definitions

PHOTO = skimage.data.astronaut()[60:188, 160:288].astype(np.float32)
GREY = PHOTO[..., 1]


@pytest.mark.parametrize("shape", [(40, 1), (9, 11, 1), (9, 11, 2), (4, 5, 6, 1)])
def test_it_is_equation_17(shape):
    image = np.random.default_rng(0).uniform(0, 30, shape)
    y, smoothed = image.reshape(-1, shape[-1]), []
    for sigma in (20, 40):
        K = definitions.affinity(image, gop.NLM(sigma, 1, 2))
        d = K.sum(1)
        smoothed.append(y + min(d.sum() / (d @ d), 1.25 / 5 ** (len(shape) - 1)) * (K - np.diag(d)) @ y)
    expected = 0.4 * (y - smoothed[0]) + 2.5 * (smoothed[0] - smoothed[1]) + smoothed[1]
    ours = gop.enhance(image, gains=(0.4, 2.5), sigma_range=40, channel_axis=-1)
    assert_allclose(ours, expected.reshape(shape), atol=1e-10)


@pytest.mark.parametrize("preset", PRESETS)
def test_it_commutes_with_scaling_and_shifting(preset):
    y = PHOTO + 3 * np.random.default_rng(0).standard_normal(PHOTO.shape)
    expected = gop.enhance(y, preset, channel_axis=-1)
    for scale, shift in ((1 / 255, 0), (257, -4e4), (-1e-30, 0)):
        assert_allclose((gop.enhance(scale * y + shift, preset, channel_axis=-1) - shift) / scale, expected, atol=1e-6)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("sigma_range", [None, 1])
@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 1), (1, 300, 3), (50, 3, 4, 1)])
def test_a_constant_is_unchanged(preset, sigma_range, shape):
    y = np.full(shape, 0.1, np.float32)
    z = gop.enhance(y, preset, sigma_range=sigma_range, channel_axis=-1)
    assert z.dtype == np.float32
    assert_array_equal(z, y)


def test_each_preset_does_what_it_says():
    def roughness(z):
        return np.abs(np.diff(z)).mean()

    assert roughness(gop.enhance(GREY, "smooth")) / roughness(GREY) < 0.8
    assert roughness(gop.enhance(GREY, "detail")) / roughness(GREY) > 1.2
    blurred = scipy.ndimage.gaussian_filter(GREY, 1)
    assert (gop.enhance(blurred, "sharpen") - GREY).std() < 0.9 * (blurred - GREY).std()
    noisy = PHOTO + 15 * np.random.default_rng(0).standard_normal(PHOTO.shape)
    blurs = (scipy.ndimage.gaussian_filter(noisy, width, axes=(0, 1)) for width in (0.5, 0.7, 1))
    assert (gop.enhance(noisy, "denoise", channel_axis=-1) - PHOTO).std() < min((z - PHOTO).std() for z in blurs)
    assert_array_equal(gop.enhance(GREY, gains=(1, 1)), GREY)


def test_a_strong_edge_gets_no_halo():
    step = np.tile(np.repeat([0.0, 100.0], 10), (20, 1))
    assert_allclose(gop.enhance(step), step, atol=0.5)


@pytest.mark.parametrize(("preset", "degrees"), [("detail", 1e-3), ("sharpen", 1e-3), ("smooth", 2), ("denoise", 1)])
def test_colour_keeps_its_hue(preset, degrees):
    z = np.moveaxis(gop.enhance(np.moveaxis(PHOTO, -1, 0), preset, channel_axis=0), 0, -1)
    before, after = (skimage.color.rgb2hsv(image + 500)[..., 0] for image in (PHOTO, z))
    assert np.abs((after - before + 0.5) % 1 - 0.5)[np.ptp(PHOTO, axis=-1) > 20].mean() * 360 < degrees


def test_a_part_with_its_halo_gives_the_same_pixels():
    whole, halo = Enhancement.of(PHOTO, PRESETS["smooth"], None), Enhancement.halo
    assert_allclose(whole.apply(PHOTO[: 50 + halo])[:50], whole.apply(PHOTO)[:50], atol=1e-4)


def test_a_large_image_is_measured_well_from_a_sample():
    image = skimage.data.camera().astype(np.float32)
    found = Enhancement.of(image[..., None], PRESETS["detail"], None)
    degree = gop.graph(image, gop.NLM(found.sigma_range, 1, 2)).degree
    assert found.sigma_range == pytest.approx(0.3 * image.std(), rel=0.05)
    assert found.alphas[1] == pytest.approx(degree.sum() / (degree**2).sum(), rel=0.05)


@pytest.mark.parametrize("preset", ["detail", "denoise"])
def test_the_peak_of_memory_is_below_six_images(preset):
    y = np.tile(PHOTO.astype(np.uint8), (10, 12, 1))
    gop.enhance(y, preset, channel_axis=-1)
    tracemalloc.start()
    try:
        gop.enhance(y, preset, channel_axis=-1)
        assert tracemalloc.get_traced_memory()[1] < 6 * 4 * y.size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preset": "crisp"}, "preset.*'detail'.*'crisp'"),
        ({"gains": 2}, "gains must be a pair"),
        ({"gains": (1, np.nan)}, r"gains\[1\]"),
        ({"sigma_range": 0}, "sigma_range"),
    ],
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        gop.enhance(GREY, **options)


@pytest.mark.parametrize("preset", ["detail", "denoise"])
def test_a_masked_margin_is_as_if_it_had_been_cropped(preset):
    y = np.random.default_rng(0).normal(np.kron(np.eye(2), np.full((32, 32), 60.0)), 5)
    padded = np.ma.masked_equal(np.pad(y, 16, constant_values=-9999), -9999)
    x = gop.enhance(padded, preset)
    assert np.array_equal(x.mask, padded.mask)
    alone = gop.enhance(y, preset)
    assert np.std(x[16:-16, 16:-16] - alone) < np.std(y - alone) / 4
