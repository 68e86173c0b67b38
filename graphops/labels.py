"""Taking an ``xarray.DataArray`` into a task, and giving one back with its labels.

xarray is never imported here: whoever holds a DataArray has imported it already.
"""

import functools
import inspect
import math
import sys
from collections.abc import Callable, Hashable
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np

from graphops.arguments import Array, Shape, is_lazy, warn

P = ParamSpec("P")
R = TypeVar("R")

# The attributes under which CF, GDAL and rioxarray name the value that stands for no data.
_NODATA = ("_FillValue", "missing_value", "nodata")
# An operator keeps the axes if this share of its response to a block lands in the block's own corner of the data.
# Blurs, masks and decimations give nearly 1. Fourier and Radon transforms give a half at most.
_LOCAL = 0.6


def is_labelled(x: Any) -> bool:
    """Whether ``x`` is a DataArray."""
    return isinstance(x, getattr(sys.modules.get("xarray"), "DataArray", ()))


def labelled(
    result: Literal["same", "enlarged", "unknown", "plain"] = "same",
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Let a function take DataArrays. It sees only their values, which are NumPy or Dask arrays.

    The first argument is the data. ``channel_axis`` may name one of its dimensions. Any other DataArray is lined up
    with it by the names of the dimensions. Values equal to a stated ``_FillValue`` are passed as masked.

    Parameters
    ----------
    result : {"same", "enlarged", "unknown", "plain"}
        Where the result lies: on the grid of the data; on a grid that is finer by the argument ``factor``, as in
        ``upscale``; or in the domain of the argument ``H``. A ``"plain"`` result is returned with no labels.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)
        first = next(iter(signature.parameters))

        @functools.wraps(function)
        def with_labels(*args: P.args, **keywords: P.kwargs) -> Any:
            if not any(map(is_labelled, (*args, *keywords.values()))):
                return function(*args, **keywords)
            call = signature.bind(*args, **keywords)
            given = call.arguments
            y = given[first]
            if not is_labelled(y):
                given.update({name: _values(value) for name, value in given.items() if is_labelled(value)})
                return function(*call.args, **call.kwargs)

            channel = _channel_dimension(y, given.get("channel_axis"), first)
            if channel is not None:
                given["channel_axis"] = y.dims.index(channel)
            for name, value in given.items():
                if is_labelled(value) and name != first:
                    given[name] = _lined_up(value, name, y, channel, given.get("factor", 1))
            given[first] = _masked(y)
            x: Any = function(*call.args, **call.kwargs)
            if result == "plain":
                return x

            dims, coords = y.dims, y.coords
            if result == "enlarged":
                coords = _finer(y, x.shape, _factors(y, channel, given["factor"]), given.get("psf") is not None)
            elif result == "unknown":
                dims, coords = _of_unknown(y, x.shape, channel, given["H"])
            if nodata := _nodata(y):
                x = _ma(x).filled(x, nodata[0])
            return type(y)(x, coords, dims, y.name, dict(y.attrs))

        return with_labels

    return decorate


def _ma(values: Any) -> Any:
    """The module that masks such an array."""
    return sys.modules["dask.array"].ma if is_lazy(values) else np.ma


def _values(array: Any) -> Any:
    return array.data if array.ndim else array.values.item()


def _nodata(y: Any) -> list[Any]:
    return [value for name in _NODATA if y.attrs.get(name) is not None for value in np.ravel(y.attrs[name])]


def _masked(y: Any) -> Any:
    """The values, masked wherever the attributes say that they are no data."""
    values = y.data
    if not (nodata := _nodata(y)):
        return values
    missing = functools.reduce(np.logical_or, [np.isnan(values) if np.isnan(v) else values == v for v in nodata])
    return _ma(values).masked_where(missing, values) if is_lazy(values) or missing.any() else values


def _channel_dimension(y: Any, channel_axis: Any, name: str) -> Hashable | None:
    if isinstance(channel_axis, int | np.integer):
        return y.dims[channel_axis] if -y.ndim <= channel_axis < y.ndim else None  # the task refuses the rest
    if channel_axis is not None and channel_axis not in y.dims:
        raise ValueError(f"channel_axis must be a number or one of {name}'s dimensions {y.dims}, not {channel_axis!r}")
    return channel_axis


def _factors(y: Any, channel: Hashable | None, factor: Any) -> dict[Hashable, int]:
    grid = [dim for dim in y.dims if dim != channel]
    return dict(zip(grid, factor if np.iterable(factor) else [factor] * len(grid), strict=False))


def _lined_up(other: Any, name: str, y: Any, channel: Hashable | None, factor: Any) -> Any:
    """The values of a further argument, with their axes in the order of the data's."""
    shared = [dim for dim in y.dims if dim in other.dims]
    if not shared:  # its names say nothing, so the order of its axes counts
        return _values(other)
    if len(shared) < other.ndim:
        raise ValueError(f"the dimensions of {name} must be among those of the data, {y.dims}, not {other.dims}")
    for dim in shared:
        if name == "psf" and dim != channel:
            _compare_steps(other, y, dim, _factors(y, channel, factor).get(dim, 1))
        elif name != "support" or other.sizes[dim] == y.sizes[dim]:  # a support has the shape of the unknown
            other = _in_order(other, name, y, dim)
    if shared == [channel] or name == "support":
        return other.transpose(*shared).data

    noise = name in ("sigma", "noise")  # it broadcasts against the data, channels and all
    dims = [dim for dim in y.dims if dim != channel or dim in shared or noise]
    values = other.transpose(*shared).data[tuple(slice(None) if dim in shared else None for dim in dims)]
    return values if noise or name == "psf" else np.broadcast_to(values, [y.sizes[dim] for dim in dims])


def _in_order(other: Any, name: str, y: Any, dim: Hashable) -> Any:
    """``other`` with its entries along one dimension in the order of the data's coordinates."""
    if other.sizes[dim] != y.sizes[dim]:
        raise ValueError(f"{name} must have the data's length along {dim!r}, {y.sizes[dim]}, not {other.sizes[dim]}")
    if dim not in other.coords or dim not in y.coords or _alike(other[dim].values, y[dim].values):
        return other
    order = np.argsort(other[dim].values)[np.argsort(np.argsort(y[dim].values))]
    if not _alike(other[dim].values[order], y[dim].values):
        raise ValueError(f"{name} must have the data's coordinates along {dim!r}; interpolate it, or pass its .data")
    return other.isel({dim: order})


def _alike(a: Array, b: Array) -> bool:
    """Whether two coordinates are equal: if they are floats, to a hundredth of a step."""
    if a.dtype.kind == b.dtype.kind == "f" and len(b) > 1:
        return np.allclose(a, b, rtol=0, atol=np.abs(np.diff(b)).min() / 100)
    return np.array_equal(a, b)


def _compare_steps(psf: Any, y: Any, dim: Hashable, factor: int) -> None:
    if all(dim in each.coords and each.sizes[dim] > 1 and each[dim].dtype.kind == "f" for each in (psf, y)):
        own, wanted = np.diff(psf[dim].values).mean(), np.diff(y[dim].values).mean() / factor
        if not math.isclose(abs(own), abs(wanted), rel_tol=0.01):
            warn(
                f"psf has a step of {own:.4g} along {dim!r}, but is applied on a grid with a step of {wanted:.4g}; "
                "graphops.prepare_psf resamples it"
            )


def _finer(y: Any, shape: Shape, factors: dict[Hashable, int], decimated: bool) -> dict[Hashable, Any]:
    """The coordinates of an enlarged grid, on which each feature is where it was.

    An old pixel covers a block of new ones or, if ``decimated``, lies on the first of that block.
    """
    coords = {}
    for name, coordinate in y.coords.items():
        values = coordinate.variable.data
        for axis, dim in enumerate(coordinate.dims):
            if (factor := factors.get(dim, 1)) > 1:
                index = np.arange(shape[y.dims.index(dim)])
                values = interpolated(values, (index if decimated else index - (factor - 1) / 2) / factor, axis)
        coords[name] = (coordinate.dims, values, coordinate.attrs)
    return coords


def interpolated(values: Any, places: Array, axis: int) -> Any:
    """Numbers and times at fractional indices, continued in a straight line past the ends. Else the nearest label."""
    length = values.shape[axis]
    if values.dtype.kind not in "iufmM" or length == 1:
        return np.take(values, np.clip(np.rint(places).astype(int), 0, length - 1), axis)
    if values.dtype.kind in "mM":
        values = values.astype(np.promote_types(values.dtype, f"{values.dtype.kind}8[us]"))
    elif values.dtype.kind in "iu":
        values = values.astype(float)
    left = np.clip(np.floor(places).astype(int), 0, length - 2)
    share = (places - left).reshape(-1, *[1] * (values.ndim - axis - 1))
    before, after = np.take(values, left, axis), np.take(values, left + 1, axis)
    return before + (after - before) * share


def _of_unknown(y: Any, shape: Shape, channel: Hashable | None, H: Any) -> tuple[Any, dict[Hashable, Any]]:
    """The dimensions and coordinates of the data that still hold for the unknown of ``y = H @ x``."""
    dims: list[Hashable] = [f"dim_{axis}" for axis in range(len(shape))]
    if len(shape) == y.ndim and _keeps_axes(H, y, shape, channel):
        dims = list(y.dims)
    elif channel is not None:
        axis = y.dims.index(channel)
        axis = -1 if axis == y.ndim - 1 else min(axis, len(shape) - 1)
        dims[axis] = channel if shape[axis] == y.sizes[channel] else dims[axis]
    kept = {dim for dim, length in zip(dims, shape, strict=True) if y.sizes.get(dim) == length}
    return dims, {name: each.variable for name, each in y.coords.items() if set(each.dims) <= kept}


def _keeps_axes(H: Any, y: Any, shape: Shape, channel: Hashable | None) -> bool:
    """Whether ``H`` leaves things where they are, as a blur does and a Fourier transform does not."""
    grid = [axis for axis, dim in enumerate(y.dims) if dim != channel]
    before, after = [shape[axis] for axis in grid], [y.shape[axis] for axis in grid]
    if getattr(H, "shape", None) != (math.prod(after), math.prod(before)):  # it mixes channels
        return shape == y.shape

    def corner(lengths: list[int], margin: float) -> tuple[slice, ...]:
        starts = (axis % 2 / 2 for axis in range(len(lengths)))  # off the diagonal, so that a transposition shows
        ends = zip(starts, lengths, strict=True)
        return tuple(slice(int((start + margin) * n), math.ceil((start + 0.5 - margin) * n)) for start, n in ends)

    block = np.zeros(before)
    block[corner(before, 1 / 8)] = 1
    energy = np.abs(np.asarray(H @ block.ravel()).reshape(after)) ** 2
    return bool(energy[corner(after, 0)].sum() >= _LOCAL * energy.sum())
