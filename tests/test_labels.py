import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import scipy.fft
import xarray as xr

import graphops as gop
from graphops.chunks import split_missing, with_missing
from graphops.labels import labelled


def cube(lazy=False):
    values = np.random.default_rng(0).normal(100, 10, (2, 12, 16))
    coords = {"band": ["red", "nir"], "y": 50 - 0.5 * np.arange(12), "x": ("x", np.arange(16), {"units": "m"}), "t": 3}
    y = xr.DataArray(values, coords, ("band", "y", "x"), "height", {"units": "K"})
    return y.chunk({"x": 8}) if lazy else y


@labelled("plain")
def received(y, missing=None, psf=None, sigma=None, channel_axis=None):
    return {"y": y, "missing": missing, "psf": psf, "sigma": sigma, "channel_axis": channel_axis}


def test_an_unknown_dimension_is_refused():
    with pytest.raises(ValueError, match=r"channel_axis .*\('band', 'y', 'x'\), not 'c'"):
        gop.enhance(cube(), channel_axis="c")


def test_further_arguments_are_lined_up_by_name_and_coordinate():
    y = cube()
    mask = y.isel(band=0) > 100
    psf = xr.DataArray(np.arange(15.0).reshape(5, 3), dims=("x", "y"))
    sigma = xr.DataArray([2.0, 1.0], {"band": ["nir", "red"]})
    seen = received(y, mask.sortby("y").T, psf, sigma, channel_axis="band")
    assert np.array_equal(seen["missing"], mask.values)
    assert np.array_equal(seen["psf"], psf.values.T)
    assert (seen["sigma"].tolist(), seen["channel_axis"]) == ([1, 2], 0)
    as_volume = received(y, mask, psf, xr.DataArray(2.0))
    assert (as_volume["missing"].shape, as_volume["psf"].shape, as_volume["sigma"]) == (y.shape, (1, 3, 5), 2)


def test_arguments_that_lie_elsewhere_are_refused_or_named():
    y = cube()
    with pytest.raises(ValueError, match="missing must have the data's coordinates along 'y'"):
        received(y, (y > 100).assign_coords(y=y.y + 0.25))
    with pytest.raises(ValueError, match="dimensions of psf"):
        received(y, psf=xr.DataArray(np.ones((3, 3)), dims=("y", "u")))
    with pytest.warns(UserWarning, match="step of 0.1 along 'y'"):
        received(y, psf=xr.DataArray(np.ones(3), {"y": [-0.1, 0, 0.1]}))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_fill_value_is_masked_and_comes_back(lazy):
    y = cube(lazy).where(cube().x != 3, -9999).assign_attrs(_FillValue=-9999)

    @labelled()
    def doubled(y):
        values, observed = split_missing(y)
        return with_missing(2 * values, observed)

    assert np.array_equal(doubled(y), np.where(y == -9999, -9999, 2 * y))


def test_enlarged_coordinates_keep_each_feature_in_place():
    @labelled("enlarged")
    def enlarge(y, factor, psf=None, channel_axis=None):
        return np.kron(y, np.ones((1, *factor)))

    y = cube()
    days = np.datetime64("2020-01-01") + np.arange(16)
    y = y.assign_coords(lon=y.y * 2 + y.x, day=("x", days))
    x = enlarge(y, (2, 3), channel_axis="band")
    xr.testing.assert_allclose(x.drop_vars("day").coarsen(y=2, x=3).mean(), y.drop_vars("day"))
    assert x.day[0] == np.datetime64("2019-12-31T16:00")
    assert x.x.attrs == {"units": "m"}
    xr.testing.assert_allclose(enlarge(y, (2, 3), psf=1, channel_axis="band")[:, ::2, ::3], y)


def test_the_unknown_has_only_the_labels_that_hold_for_it():
    @labelled("unknown")
    def back_project(y, H, shape):
        return np.zeros(shape)

    y = cube().isel(band=0, x=slice(12))
    blurred = back_project(y, gop.Blur(np.ones((3, 3)), y.shape), y.shape)
    xr.testing.assert_identical(blurred, y.copy(data=np.zeros(y.shape)))
    finer = back_project(y, gop.Decimate((1, 2), (12, 24)), (12, 24))
    assert (finer.dims, set(finer.coords)) == (("y", "x"), {"y", "t", "band"})
    F = scipy.fft.fftshift(scipy.fft.fft(np.eye(12)), 0)
    image = back_project(y, np.kron(F, F), y.shape)
    assert (image.dims, set(image.coords), image.attrs) == (("dim_0", "dim_1"), {"t", "band"}, y.attrs)


def test_xarray_is_not_imported():
    code = "import sys, graphops.labels; sys.exit('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


BOX = np.ones((3, 3))
HOLE = np.zeros((12, 16), bool)
HOLE[4:6, 5:9] = True
TASKS = {
    "denoise": gop.denoise,
    "enhance": gop.enhance,
    "deblur": lambda y, **keywords: gop.deblur(y, BOX, 5, **keywords),
    "upscale": lambda y, **keywords: gop.upscale(y, 2, 5, **keywords),
    "inpaint": lambda y, **keywords: gop.inpaint(y, HOLE, **keywords),
    "restore": lambda y, **keywords: gop.restore(y, gop.Blur(BOX / 9, HOLE.shape), 5, **keywords),
}
EVERY_WAY = [(name, lazy) for name in TASKS for lazy in (False, True) if not (lazy and name == "restore")]


@pytest.mark.parametrize(("name", "lazy"), EVERY_WAY)
def test_every_task_takes_a_labelled_array(name, lazy):
    y = cube(lazy)
    x = TASKS[name](y, channel_axis="band")
    assert (isinstance(x.data, da.Array), x.dims, x.name, x.attrs) == (lazy, y.dims, y.name, y.attrs)
    np.testing.assert_array_equal(x, TASKS[name](y.data, channel_axis=0))
    xr.testing.assert_allclose(
        (x.coarsen(y=2, x=2).mean() if name == "upscale" else x).coords.to_dataset(), y.coords.to_dataset()
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_graph_takes_a_labelled_array(lazy):
    y, kernel = cube(lazy), gop.Bilateral(1, 20)
    labelled_graph, plain = gop.graph(y, kernel, channel_axis="band"), gop.graph(y.values, kernel, channel_axis=0)
    np.testing.assert_allclose(labelled_graph.K @ y.values[0], plain.K @ y.values[0])


@pytest.mark.parametrize(("name", "lazy"), EVERY_WAY)
def test_no_task_uses_what_lies_under_a_mask(name, lazy):
    gap = np.broadcast_to(np.roll(HOLE, 3, 0), cube().shape)
    results = []
    for hidden in (-9999, np.nan):
        y = np.ma.array(np.where(gap, hidden, cube()), mask=gap)
        x = TASKS[name](da.from_array(y, (2, 12, 8)) if lazy else y, channel_axis=0)
        results.append(x.compute() if lazy else x)
    np.testing.assert_array_equal(*map(np.ma.getdata, results))
    assert 50 < results[0].min() < results[0].max() < 150
    stays = {"upscale": 4, "inpaint": 0, "restore": 0}.get(name, 1)
    assert np.ma.count_masked(results[0]) == stays * gap.sum()
