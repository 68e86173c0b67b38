"""Writing Zarr: laid out as the store that the picture came from, or else as one array in format 3."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arguments import is_lazy
from graphops.labels import interpolated

from . import ome_zarr, zarr_attribute
from .atomic import Staging
from .calibration import pixel_map
from .chunking import Shape
from .clipping import computed
from .npy import stored_array, stored_order
from .picture import Picture
from .rounding import holds
from .samples import interleave
from .windows import local_store, open_store
from .zarr_dimensions import fill_attribute
from .zarr_reader import Layout


def write(staging: Staging, pictures: Sequence[Picture]) -> None:
    """Write one picture, with alpha as a last channel. A lazy one is written by the tasks that compute it."""
    import zarr

    (picture,) = pictures
    values, layout = _arranged(picture)
    maps, units = _moved(picture, layout, values.shape)
    for inner, attributes in layout.groups:
        store, attributes = (
            local_store(staging.result / inner, writable=True),
            ome_zarr.one_scale(attributes, maps, units),
        )
        zarr.create_group(store, zarr_format=layout.version, attributes=attributes)  # type: ignore[arg-type]
    path = staging.result / layout.path
    _write_companions(path.parent, layout, values.shape, maps)

    chunks = tuple(map(min, layout.chunks, values.shape))
    block = None
    if is_lazy(values):
        # No two tasks may share a chunk or a shard.
        block = values.chunksize
        chunks = chunks if chunks and all(np.less_equal(chunks, block)) else block
        block = tuple(-(-n // side) * side for n, side in zip(block, chunks, strict=True))
    options: dict[str, Any] = {}
    if layout.sharded:
        options["shards"] = block or tuple(-(-n // side) * side for n, side in zip(values.shape, chunks, strict=True))
    if layout.version == 2 and _is_ome(layout):
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}  # as OME prescribes
    attributes = dict(layout.attributes) | _own_attribute(picture, layout)
    if "_FillValue" in attributes and layout.version == 3 and picture.nodata is not None:
        attributes["_FillValue"] = fill_attribute(picture.nodata, values.dtype)
    blank = layout.blank if layout.blank is None or holds(values.dtype, float(layout.blank)) else 0
    _create(path, values, layout.version, layout.names, blank, attributes, chunks=chunks or "auto", **options)
    if block is None:
        _put(path, ..., values)
    else:
        nothing, ones = np.empty((0,) * values.ndim, bool), (1,) * len(block)
        computed(picture, values.rechunk(block).map_blocks(_store, staging, path, block, chunks=ones, meta=nothing))


def _create(path: Path, like: Any, version: Any, names: Any, blank: Any, attributes: Any, **options: Any) -> None:
    import zarr

    zarr.create_array(
        local_store(path, writable=True),
        shape=like.shape,
        dtype=like.dtype,
        fill_value=blank,
        zarr_format=version,
        attributes=attributes,
        dimension_names=names if names and version == 3 else None,
        **options,
    )


def _put(path: Path, box: Any, values: NDArray[Any]) -> None:
    import zarr

    array = open_store(path, writable=True)
    if array.metadata.fill_value is None:  # with no fill value, what a missing chunk holds is undefined
        array = zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, {"write_empty_chunks": True}))
    array[box] = values


def _store(values: NDArray[Any], staging: Staging, path: Path, block: Shape, block_id: Shape = ()) -> NDArray[Any]:
    box = tuple(slice(at * side, (at + 1) * side) for at, side in zip(block_id, block, strict=True))
    with staging.entered():
        _put(path, box, values)
    return np.ones((1,) * values.ndim, bool)


def _arranged(picture: Picture) -> tuple[Any, Layout]:
    """The array to store, and its place."""
    values, layout = interleave(picture), picture.metadata.get("zarr")
    if layout is None or len(layout.order) != values.ndim:
        axes = "".join(_axes(picture)[axis] for axis in stored_order(picture))
        named = "npy" not in picture.metadata and len(set(axes)) == len(axes)
        values = stored_array(picture)
        order = tuple(np.argsort(stored_order(picture)).tolist())
        return values, Layout(names=tuple(axes.lower()) if named else (), shape=values.shape, order=order, axes=axes)
    dropped = [axis for axis in range(len(layout.shape)) if axis not in layout.order]
    values = values[(..., *[None] * len(dropped))].transpose(np.argsort([*layout.order, *dropped]).tolist())
    return values.astype(bool) if picture.bits == 1 else values, layout


def _axes(picture: Picture) -> str:
    return picture.axes if picture.alpha is None else picture.axes.removesuffix("S") + "S"


def _is_ome(layout: Layout) -> bool:
    return any(ome_zarr.multiscale(attributes) for _, attributes in layout.groups)


def _moved(picture: Picture, layout: Layout, shape: Shape) -> tuple[list[tuple[float, float]], dict[int, str | None]]:
    """How each axis of the store's grid has moved since it was read, and the units that have changed."""
    maps, units = [], {}
    for index, (letter, before, after) in enumerate(zip(layout.axes, layout.shape, shape, strict=True)):
        old, new = layout.calibration.get(letter), picture.calibration.get(letter)
        maps.append(pixel_map(old, new) if old and new else (before / after, (before / after - 1) / 2))
        if old and new and not new.to(old.unit):
            units[index] = new.unit
    return maps, units


def _write_companions(group: Path, layout: Layout, shape: Shape, maps: list[tuple[float, float]]) -> None:
    """Copy the small arrays beside the image. Coordinates along an axis that has moved are interpolated."""
    for each in layout.companions:
        axis = layout.names.index(each.dimension) if each.dimension and each.dimension in layout.names else None
        if axis is None or (maps[axis] == (1, 0) and shape[axis] == layout.shape[axis]):
            for name, content in each.files.items():
                (group / each.name / name).parent.mkdir(parents=True, exist_ok=True)
                (group / each.name / name).write_bytes(content)
        elif each.values is not None:
            values = interpolated(each.values, maps[axis][0] * np.arange(shape[axis]) + maps[axis][1], 0)
            _create(group / each.name, values, layout.version, (each.dimension,), np.nan, each.attributes)
            _put(group / each.name, ..., values)


def _own_attribute(picture: Picture, layout: Layout) -> dict[str, Any]:
    """What the picture has besides its pixels, unless the store's own conventions say all of it."""
    letters = list(layout.axes)
    for letter, axis in zip(_axes(picture), layout.order, strict=True):
        letters[axis] = letter
    in_store = picture.calibration.keys() <= layout.calibration.keys() and str(picture.nodata) == str(layout.nodata)
    if in_store and ("npy" in picture.metadata or _is_ome(layout)) and picture.alpha is None:
        return {}
    return {zarr_attribute.NAME: zarr_attribute.encoded(picture, "".join(letters))}
