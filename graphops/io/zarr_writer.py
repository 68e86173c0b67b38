"""Writing Zarr: laid out as the store that the picture came from, or else as one array in format 3."""

import base64
import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arguments import is_lazy

from .atomic import Staging
from .chunking import Shape
from .npy import stored_array
from .picture import Picture, interleave
from .zarr_reader import ATTRIBUTE, FIELDS, Layout, multiscale


def write(staging: Staging, pictures: Sequence[Picture]) -> None:
    """Write one picture, with alpha as a last channel. A lazy one is written by the tasks that compute it."""
    import zarr

    (picture,) = pictures
    values, layout = _arranged(picture)
    for inner, attributes in layout.groups:
        attributes = _one_scale(attributes, np.divide(layout.shape, values.shape))
        zarr.create_group(str(staging.result / inner), zarr_format=layout.version, attributes=attributes)  # type: ignore[arg-type]

    chunks = tuple(map(min, layout.chunks, values.shape))
    block = None
    if is_lazy(values):
        # No two tasks may share a chunk or a shard.
        block = values.chunksize
        chunks = chunks if chunks and all(np.less_equal(chunks, block)) else block
        block = tuple(-(-n // side) * side for n, side in zip(block, chunks, strict=True))
    options: dict[str, Any] = {"dimension_names": layout.names} if layout.version == 3 else {}
    if layout.sharded:
        options["shards"] = block or tuple(-(-n // side) * side for n, side in zip(values.shape, chunks, strict=True))
    if layout.version == 2 and any(multiscale(attributes) for _, attributes in layout.groups):
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}  # as OME prescribes
    path = staging.result / layout.path
    array = zarr.create_array(
        str(path),
        shape=values.shape,
        dtype=values.dtype,
        chunks=chunks or "auto",
        fill_value=layout.blank if np.can_cast(np.min_scalar_type(layout.blank or 0), values.dtype, "same_kind") else 0,
        zarr_format=layout.version,  # type: ignore[arg-type]
        attributes=dict(layout.attributes) | _own_attributes(picture, layout),
        **options,
    )
    if block is None:
        array[...] = values
    else:
        nothing = np.empty((0,) * values.ndim, bool)
        values.rechunk(block).map_blocks(_store, staging, path, block, chunks=(1,) * len(block), meta=nothing).compute()


def _store(values: NDArray[Any], staging: Staging, path: Path, block: Shape, block_id: Shape = ()) -> NDArray[Any]:
    import zarr

    box = tuple(slice(at * side, (at + 1) * side) for at, side in zip(block_id, block, strict=True))
    with staging.entered():
        zarr.open_array(str(path), mode="r+")[box] = values
    return np.ones((1,) * values.ndim, bool)


def _arranged(picture: Picture) -> tuple[Any, Layout]:
    """The array to store, and its place."""
    values, layout = interleave(picture), picture.metadata.get("zarr")
    if layout is None or len(layout.order) != values.ndim:
        values = stored_array(picture)
        names = tuple(_axes(picture).lower())
        named = "npy" not in picture.metadata and len(set(names)) == len(names)
        return values, Layout(3, (), "", {}, names if named else None, values.shape, (), False, 0, ())
    dropped = [axis for axis in range(len(layout.shape)) if axis not in layout.order]
    values = values[(..., *[None] * len(dropped))].transpose(np.argsort([*layout.order, *dropped]).tolist())
    return values.astype(bool) if picture.bits == 1 else values, layout


def _axes(picture: Picture) -> str:
    return picture.axes if picture.alpha is None else picture.axes.removesuffix("S") + "S"


def _own_attributes(picture: Picture, layout: Layout) -> dict[str, Any]:
    """What the picture has besides its pixels, unless it is a bare array or OME's attributes say it."""
    if "npy" in picture.metadata or any(multiscale(attributes) for _, attributes in layout.groups):
        return {}
    own = {name: value for name in FIELDS if (value := getattr(picture, name)) is not None}
    own["axes"] = _axes(picture)
    if picture.icc_profile:
        own["icc_profile"] = base64.b64encode(picture.icc_profile).decode()
    if picture.alpha is not None:
        own["alpha"] = "premultiplied" if picture.metadata.get("tiff", {}).get("premultiplied") else "straight"
    return {ATTRIBUTE: own}


def _one_scale(attributes: Mapping[str, Any], shrinkage: NDArray[Any]) -> dict[str, Any]:
    """A group's attributes, with any pyramid cut down to its first scale, whose pixels have shrunk by these ratios."""
    attributes = copy.deepcopy(dict(attributes))
    if scales := multiscale(attributes):
        del attributes.get("ome", attributes)["multiscales"][1:], scales["datasets"][1:]
        for transformation in scales["datasets"][0].get("coordinateTransformations", ()):
            if "scale" in transformation:
                transformation["scale"] = (transformation["scale"] * shrinkage).tolist()
    return attributes
