"""The denoisers of both qualities, on all that users give them."""

import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from pylops.utils import dottest
from skimage import data

from graphops.chunks import by_tiles
from graphops.denoisers import NLM, CosineGroups, PatchGroups
from graphops.denoisers.base import centre_of

both = pytest.mark.parametrize("kind", [CosineGroups, PatchGroups])
CLEAN = data.camera()[90:186, 190:290].astype(np.float64)
NOISY = np.random.default_rng(0).normal(CLEAN, 20)
BLUR = np.outer([1, 2, 1], [1, 2, 1]) / 6
COVARIANCE = scipy.signal.correlate(BLUR, BLUR)


def blobs(shape, spacing=1):
    smooth = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 4 / np.asarray(spacing))
    return 50 * np.tanh(3 * smooth / smooth.std())


@pytest.mark.parametrize("clean", [CLEAN, blobs((2000,)), blobs((24, 28, 30))], ids=np.ndim)
def test_fast_beats_non_local_means_and_best_beats_fast(clean):
    noisy = np.random.default_rng(1).normal(clean, 20)
    errors = [(kind()(noisy, 20) - clean).std() for kind in (PatchGroups, CosineGroups, NLM)]
    assert errors == sorted(errors)


@both
def test_the_covariance_beats_white_noise_of_any_level(kind):
    noisy = CLEAN + scipy.ndimage.convolve(np.random.default_rng(0).normal(0, 15, CLEAN.shape), BLUR, mode="wrap")
    white = min((kind()(noisy, sigma) - CLEAN).std() for sigma in (15, 22, 30, 40))
    assert (kind()(noisy, 15, COVARIANCE) - CLEAN).std() < 0.97 * white


@both
def test_only_the_product_of_sigma_and_the_covariance_matters(kind):
    assert_allclose(kind()(NOISY[:40], 1, 256 * COVARIANCE), kind()(NOISY[:40], 16, COVARIANCE), atol=1e-3)
    assert_array_equal(kind()(NOISY, 20, np.zeros((1, 1))), NOISY)


@pytest.mark.parametrize(
    "covariance", [np.ones((2, 3)), np.ones(3), np.ones((3, 3, 2)), [[1, 0.5, 1]], [[0, 1, 0.5]], [[-1]], [[np.nan]]]
)
def test_a_bad_covariance_is_named(covariance):
    with pytest.raises(ValueError, match="covariance must"):
        CosineGroups()(NOISY, 20, covariance)


@both
@pytest.mark.parametrize("covariance", [None, COVARIANCE[..., None] * [1, 0.3, 0.1]], ids=["white", "coloured"])
def test_the_matrix_in_colour_has_an_adjoint_and_keeps_each_channels_constant(kind, covariance):
    noisy = np.random.default_rng(0).normal(data.astronaut()[100:130, 200:234], 10)
    f = kind(channel_axis=-1)
    W = f.filter(noisy, 10, covariance)
    assert_array_equal(W @ noisy, f(noisy, 10, covariance))
    assert dottest(W, rtol=1e-10)
    flat = np.broadcast_to([3.0, -7.0, 100.0], noisy.shape)
    assert_allclose(W @ flat, flat)


@both
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_an_axis_of_length_one_changes_nothing(kind, axis):
    assert_array_equal(kind()(np.expand_dims(NOISY[:40], axis), 20).squeeze(), kind()(NOISY[:40], 20))


@both
def test_an_empty_channel_stays_empty_and_costs_the_other_nothing(kind):
    result = kind(channel_axis=0)(np.stack([np.zeros_like(NOISY), NOISY]), 20)
    assert_array_equal(result[0], 0)
    assert_allclose(result[1], kind()(NOISY, 20), atol=1e-9)


@both
@pytest.mark.parametrize("shape", [(2,), (9,), (2, 2), (2, 30), (30, 3), (5, 5), (2, 2, 2), (2, 20, 20), (9, 9, 2)])
def test_a_tiny_or_thin_array_loses_noise(kind, shape):
    noise = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    result = kind()(noise, 1)
    assert result.dtype == np.float32
    assert result.std() < 0.6 * noise.std()


@both
@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
def test_the_units_do_not_matter(kind, scale, offset):
    result = (kind()(NOISY[:40] * scale + offset, 20 * scale) - offset) / scale
    assert (result - kind()(NOISY[:40], 20)).std() < 0.05  # rounding can swap two patches that are nearly tied


@both
def test_values_near_the_largest_float_do_not_overflow(kind):
    small = NOISY[:30].astype(np.float32)
    assert_allclose(kind()(small * 2.0**119, 20 * 2.0**119) / 2.0**119, kind()(small, 20), atol=1e-3)


@pytest.mark.parametrize(
    ("f", "shape", "chunks"),
    [
        (CosineGroups(), (90, 330, 3), (90, 110, 3)),
        (CosineGroups(), (1, 200, 210, 1), (1, 100, 105, 1)),
        (CosineGroups(), (2500, 1), (700, 1)),
        (CosineGroups(spacing=(4, 1, 1)), (50, 16, 120, 1), (25, 16, 60, 1)),
        (PatchGroups(), (30, 520, 1), (30, 260, 1)),
    ],
)
def test_tiles_give_what_the_whole_does(f, shape, chunks):
    noisy = np.random.default_rng(1).normal(20_000 + blobs(shape), 20).astype(np.float32)
    tiled = by_tiles(f.centred(centre_of(noisy)).denoise_image, [da.from_array(noisy, chunks)], 20, **f.tiling(shape))
    assert_allclose(tiled.compute(), f.denoise_image(noisy, 20), atol=5e-3)


@pytest.mark.parametrize("kind", [CosineGroups, PatchGroups, NLM])
def test_spacing_helps_on_voxels_that_are_not_cubes(kind):
    clean = blobs((12, 40, 40), (6, 1, 1))
    noisy = np.random.default_rng(1).normal(clean, 20)
    assert (kind().spaced((3, 0.5, 0.5))(noisy, 20) - clean).std() < 0.97 * (kind()(noisy, 20) - clean).std()
    with pytest.raises(ValueError, match="spacing must have one step for each of the 3 axes"):
        kind(spacing=(2, 1))(noisy, 20)
