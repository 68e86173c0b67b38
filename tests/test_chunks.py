"""Tasks on Dask arrays, against the same tasks in memory."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_allclose
from skimage import data

import graphops as gop
from graphops.chunks import as_any_image, bridged, is_masked, split_missing, with_missing

GREY = data.camera()[40:296, 120:376].astype(np.float32)
COLOUR = data.astronaut()[20:120, 150:270].astype(np.float32)
BOX = np.ones((5, 5)) / 25
LOPSIDED = np.eye(7)[:, :6] * np.arange(1, 7) / 21


def noisy(x, sigma):
    return x + sigma * np.random.default_rng(0).standard_normal(x.shape, np.float32)


def assert_as_good_and_seamless(lazy, whole, truth):
    """Within 0.05 dB, and no further apart where the chunks meet than elsewhere."""
    assert isinstance(lazy, da.Array)
    tiled = lazy.compute()
    assert (tiled.shape, tiled.dtype) == (lazy.shape, lazy.dtype) == (whole.shape, whole.dtype)
    error = np.sqrt(np.mean((whole - truth) ** 2))
    assert abs(20 * np.log10(np.sqrt(np.mean((tiled - truth) ** 2)) / error)) < 0.05
    for axis in (0, 1):
        steps = np.moveaxis(np.diff(tiled - whole, axis=axis), axis, 0)
        assert np.sqrt(np.mean(steps[np.cumsum(lazy.chunks[axis])[:-1] - 1] ** 2)) < 0.1 * error


LOCAL = {
    "denoise": lambda y: gop.denoise(y, channel_axis=0),
    "bilateral": lambda y: gop.denoise(y, 10, channel_axis=0, denoiser=gop.denoisers.Bilateral()),
    "median": lambda y: gop.denoise(y, 10, channel_axis=0, denoiser=gop.denoisers.Median(5)),
    "detail": lambda y: gop.enhance(y, channel_axis=0),
    "smooth": lambda y: gop.enhance(y, "denoise", channel_axis=0),
}


@pytest.mark.parametrize("chunks", [(3, 50, 60), (1, 2, 47), (2, 100, (1, 118, 1))])
@pytest.mark.parametrize("name", LOCAL)
def test_a_local_filter_is_the_same_whatever_the_chunks(name, chunks):
    y = np.moveaxis(noisy(COLOUR, 10), -1, 0)
    assert_allclose(LOCAL[name](da.from_array(y, chunks)).compute(), LOCAL[name](y), atol=1e-3)


def test_patch_groups_are_the_same_in_chunks_that_are_off_their_grid():
    y = noisy(np.tile(GREY[:40], 3), 15).astype(np.float64)
    lazy = gop.denoise(da.from_array(y, (40, 250)), quality="best")
    assert_allclose(lazy.compute(), gop.denoise(y, quality="best"), atol=1e-2)


def test_deblur_at_its_best_is_as_good_and_differs_no_more_where_tiles_meet():
    y = noisy(scipy.ndimage.convolve(GREY, BOX), 2)
    tiled, whole = (np.asarray(gop.deblur(each, BOX, quality="best")) for each in (da.from_array(y, 128), y))
    assert abs(20 * np.log10(np.std(tiled - GREY) / np.std(whole - GREY))) < 0.05
    for axis in (0, 1):  # each tile has a grid of groups of its own, so the two differ a little everywhere
        steps = np.diff(tiled - whole, axis=axis).std(axis=1 - axis)
        assert steps[127] < 1.5 * steps[118:137].mean()


@pytest.mark.parametrize("task", [gop.denoise, gop.enhance])
def test_an_image_that_is_measured_on_a_sample_is_the_same_too(task):
    y = noisy(np.tile(GREY, (8, 9)), 10)
    assert_allclose(task(da.from_array(y, 1100))[:200, :200].compute(), task(y)[:200, :200], atol=1e-3)


@pytest.mark.parametrize(
    ("psf", "mode", "boundary"),
    [(BOX, "nearest", "unknown"), (LOPSIDED, "wrap", "periodic"), (BOX, "reflect", "reflect")],
)
def test_deblur(psf, mode, boundary):
    y = noisy(scipy.ndimage.convolve(GREY, psf, mode=mode), 2)
    lazy, whole = (gop.deblur(each, psf, boundary=boundary) for each in (da.from_array(y, 100), y))
    assert_as_good_and_seamless(lazy, whole, GREY)


@pytest.mark.parametrize("psf", [None, BOX])
def test_upscale_to_a_shape_that_the_factor_does_not_divide(psf):
    y = scipy.ndimage.uniform_filter(GREY, 5)[::3, ::3]
    lazy, whole = (gop.upscale(each, 3, 1, psf=psf, shape=GREY.shape) for each in (da.from_array(y, 30), y))
    assert_as_good_and_seamless(lazy, whole, GREY)


@pytest.mark.parametrize("as_mask", [np.asarray, lambda mask: da.from_array(255 * mask, 77)])
def test_inpaint(as_mask):
    missing = np.random.default_rng(0).random(GREY.shape) < 0.7
    y = np.where(missing, np.nan, GREY)
    assert_as_good_and_seamless(gop.inpaint(da.from_array(y, 100), as_mask(missing)), gop.inpaint(y, missing), GREY)


def test_tiles_agree_in_a_hole_that_swallows_some_of_them():
    rows, columns = np.mgrid[:300, :300].astype(np.float32)
    field = 100 * np.sin(rows / 90) * np.cos(columns / 120)
    missing = np.maximum(abs(rows - 150), abs(columns - 150)) < 110
    filled = gop.inpaint(da.from_array(field, 60), missing).compute()
    steepest = max(abs(np.diff(field, axis=axis)).max() for axis in (0, 1))
    assert max(abs(np.diff(filled, axis=axis)).max() for axis in (0, 1)) < 2 * steepest


TASKS = {
    "denoise": gop.denoise,
    "enhance": gop.enhance,
    "deblur": lambda y, **options: gop.deblur(y, BOX, **options),
    "upscale": lambda y, **options: gop.upscale(y, 2, **options),
    "inpaint": lambda y, **options: gop.inpaint(y, np.eye(100, 120), **options),
}


@pytest.mark.parametrize("name", TASKS)
def test_nothing_is_computed_until_asked_and_then_a_nan_is_reported(name):
    y = COLOUR.copy()
    y[90, 5] = np.inf if name == "deblur" else np.nan  # deblur leaves NaN out
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = TASKS[name](da.from_array(y, (50, 60, 1)), channel_axis=-1)
    with pytest.raises(ValueError, match="3 NaN"):
        lazy.compute()


@pytest.mark.parametrize("name", TASKS)
def test_a_cluster_gives_what_threads_give(name, cluster):
    lazy = TASKS[name](da.from_array(noisy(COLOUR, 5).astype(np.int16), (50, 60, 3)), channel_axis=-1)
    assert_allclose(lazy.compute(scheduler=cluster), lazy.compute(scheduler="threads"), atol=1e-3)


def test_a_worker_runs_each_tile_on_one_thread(cluster):
    lazy = gop.denoise(da.zeros((80, 80), chunks=40), 1, denoiser=lambda x, sigma: x + gop.get_threads())
    assert (lazy.compute(scheduler=cluster) == 1).all()


@pytest.mark.parametrize("lazy", [False, True])
def test_missing_values_are_split_off_and_put_back(lazy):
    given = np.ma.masked_equal([[1.0, -9999, 3], [4, 5, -9999]], -9999)
    values, observed = split_missing(da.from_array(given, 2) if lazy else given)
    assert isinstance(values, da.Array) == isinstance(observed, da.Array) == lazy
    assert not is_masked(values)
    assert np.array_equal(np.asarray(values), [[1, 0, 3], [4, 5, 0]])
    result = with_missing(np.repeat(values, 2, 1)[:, :5], observed, (1, 2))
    assert is_masked(result)
    assert (result.compute() if lazy else result).tolist() == [[1, 1, None, None, 3], [4, 4, 5, 5, None]]


def test_a_masked_value_in_a_chunk_is_never_taken_for_data():
    hidden = da.ones((4, 4), chunks=2).map_blocks(np.ma.masked_equal, 1, meta=np.empty((0, 0)))
    with pytest.raises(ValueError, match="a chunk of y has masked values"):
        as_any_image(hidden, 0, "y").compute()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_gap_is_bridged_as_the_border_is_mirrored(lazy):
    values = np.random.default_rng(0).normal(size=(20, 24, 2))
    observed = np.zeros((20, 24, 1), bool)
    observed[:, 6:18] = True
    image = np.where(observed, values, np.nan)
    result = bridged(da.from_array(image, (8, 8, 2)) if lazy else image, observed, 4)
    mirrored = np.pad(values[:, 6:18], [(0, 0), (5, 5), (0, 0)], "symmetric")
    assert_allclose(result, np.pad(mirrored, [(0, 0), (1, 1), (0, 0)]))
