"""Reading Zarr, formats 2 and 3: an array, or the one image in a group."""

import base64
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .chunking import Chunking, Shape, admit, require
from .guards import StrPath, Unreadable, count_pixels, is_store
from .npy import bare_axes
from .picture import METRES, Picture, separate, usable
from .windows import ZarrWindows

#: The attribute that holds what a picture from another format has besides its pixels.
ATTRIBUTE = "graphops"
FIELDS = ("bits", "colour", "resolution", "unit", "slice_spacing")

_OME_UNITS = {"meter": "m", "centimeter": "cm", "millimeter": "mm", "micrometer": "µm", "nanometer": "nm"}
_OME_UNITS |= {"angstrom": "Å", "inch": "inch"}


@dataclass(frozen=True)
class Layout:
    """How a store held a picture, so that the result can be laid out alike."""

    version: int
    groups: tuple[tuple[str, Mapping[str, Any]], ...]
    """The path and the attributes of each group on the way to the array."""
    path: str
    attributes: Mapping[str, Any]
    names: tuple[str | None, ...] | None
    shape: Shape
    chunks: Shape
    sharded: bool
    blank: Any
    order: Shape
    """For each axis of the picture, that of the array. Any other has a length of 1."""


def read(path: StrPath, max_pixels: float | None, channel_axis: int | None, chunking: Chunking | None) -> list[Picture]:
    """Read the image of a store. Of an OME-Zarr pyramid that is the first scale."""
    require("zarr", "reading Zarr")
    import zarr

    root = zarr.open(str(path), mode="r")
    array = _only_image(root)
    steps = array.path.split("/") if array.path else []
    paths = ["/".join(steps[:count]) for count in range(len(steps))]
    groups = tuple((inner, dict((root[inner] if inner else root).attrs)) for inner in paths)  # type: ignore[index, union-attr]
    scales = next((found for _, attributes in groups if (found := multiscale(attributes))), None)
    own: Any = array.attrs.get(ATTRIBUTE, {})

    axes, bare = bare_axes(array.shape, array.dtype, None if own else channel_axis), not (scales or own)
    if not bare:
        named = own["axes"] if own else _ome_axes(scales or {}, array.ndim)
        axes = "".join("S" if guess == "S" else name for guess, name in zip(axes, named, strict=True))
        if not {"Y", "X"} <= set(axes) and not own:
            raise Unreadable(f"channel_axis={channel_axis} names an axis of the plane in {named}")
    samples = array.shape[axes.index("S")] if "S" in axes else 1
    chunking = admit(chunking, path, count_pixels((array.size // samples,), samples), array.size, True, max_pixels)

    stored = ZarrWindows(path, array.path, array.shape, array.dtype)
    values = chunking.load(stored, axes, array.chunks, bare=bare) if chunking else stored.read((slice(None),))
    order = sorted(range(array.ndim), key=lambda axis: "YXS".find(axes[axis]))
    kept = [axis for axis in order if not scales or array.shape[axis] > 1 or axes[axis] in "YX"]
    values = values.transpose(order)[tuple(slice(None) if axis in kept else 0 for axis in order)]
    layout = Layout(
        array.metadata.zarr_format,
        groups,
        array.path,
        {key: value for key, value in array.attrs.items() if key != ATTRIBUTE},
        getattr(array.metadata, "dimension_names", None),
        array.shape,
        array.chunks,
        array.shards is not None,
        array.fill_value,
        tuple(kept),
    )

    metadata: dict[str, Any] = {"zarr": layout} | ({"npy": {"channel_axis": channel_axis}} if bare else {})
    fields = _calibration(scales, axes) if scales else {name: own[name] for name in FIELDS if name in own}
    if "resolution" in fields:
        fields["resolution"] = tuple(fields["resolution"])
    if "icc_profile" in own:
        fields["icc_profile"] = base64.b64decode(own["icc_profile"])
    if "alpha" in own:
        values, fields["alpha"] = separate(values)
        metadata["tiff"] = {"premultiplied": own["alpha"] == "premultiplied"}
    return [Picture(values, "".join(axes[axis] for axis in kept)[: values.ndim], metadata=metadata, **fields)]


def multiscale(attributes: Mapping[str, Any]) -> Any:
    """OME's description of a group's pyramid, or None. Version 0.5 moved it under a key of its own."""
    return (attributes.get("ome", attributes).get("multiscales") or [None])[0]


def count_arrays(store: StrPath) -> int:
    """The arrays in a store, at any depth. One that is damaged counts for none."""
    folder = Path(store)
    with suppress(OSError, ValueError, KeyError):
        if (folder / ".zarray").exists() or json.loads((folder / "zarr.json").read_bytes())["node_type"] == "array":
            return 1
    return sum(count_arrays(inner) for inner in folder.iterdir() if is_store(inner))


def _only_image(root: Any) -> Any:
    found = sorted(_images(root), key=lambda image: image[0])
    # Beside an image, a group often holds its coordinates.
    images = [(name, array) for name, array in found if array.ndim > 1] or found
    if not images:
        raise Unreadable("the Zarr group holds no array")
    if len(images) > 1:
        names = ", ".join(name for name, _ in images[:5]) + ", ..." * (len(images) > 5)
        raise Unreadable(f"the Zarr group holds {len(images)} images ({names}); add the name of one to the path")
    return images[0][1]


def _images(node: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(node, "shape"):
        yield node.path, node
    elif scales := multiscale(node.attrs):
        yield node.path, node[scales["datasets"][0]["path"]]
    else:
        # Not members(), which warns of every other file in the folder.
        for folder in (node.store.root / node.path).iterdir():
            if folder.is_dir() and folder.name in node:
                yield from _images(node[folder.name])


def _ome_axes(scales: Mapping[str, Any], ndim: int) -> str:
    """Before version 0.3 the axes were always TCZYX; then they had names, and since 0.4 types too."""
    axes = [axis if isinstance(axis, Mapping) else {"name": axis} for axis in scales.get("axes", "tczyx"[-ndim:])]
    types = {"time": "T", "channel": "C"}
    letters = [types.get(axis.get("type", ""), axis["name"].upper()) for axis in axes]
    if letters.count("Y") == letters.count("X") == 1:
        return "".join(letter if letter in tuple("TCZYX") else "Q" for letter in letters)
    space = list("ZYX")
    return "".join(
        [letter if letter in ("T", "C") else space.pop() if space else "Q" for letter in letters[::-1]][::-1]
    )


def _calibration(scales: Mapping[str, Any], axes: str) -> dict[str, Any]:
    steps = np.ones(len(axes))
    for holder in (scales["datasets"][0], scales):
        for transformation in holder.get("coordinateTransformations", ()):
            steps *= transformation.get("scale", 1)
    named = [axis.get("unit") if isinstance(axis, Mapping) else None for axis in scales.get("axes", ())]
    units = {axis: _OME_UNITS[name] for axis, name in zip(axes, named, strict=False) if name in _OME_UNITS}
    if not {"Y", "X"} <= set(units):
        return {}
    sizes = {axis: float(steps[axes.index(axis)]) * (METRES[unit] / METRES[units["X"]]) for axis, unit in units.items()}
    if not usable((sizes["X"], sizes["Y"])):
        return {}
    spacing = sizes.get("Z")
    return {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "unit": units["X"], "slice_spacing": spacing}
