"""Reading Zarr, formats 2 and 3: an array, or the one image in a group."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import ome_zarr, zarr_attribute, zarr_dimensions
from .calibration import Axis, Calibration
from .chunking import Chunking, Shape, admit, require
from .guards import StrPath, Unreadable, count_pixels, is_store
from .npy import bare_axes, picture_order
from .picture import Picture, annotated
from .samples import separate
from .windows import ZarrWindows, open_store
from .zarr_dimensions import Companion

# The attributes that a picture's own fields stand for.
_UNDERSTOOD = {zarr_attribute.NAME, "multiscales", "version", "_ARRAY_DIMENSIONS", "_FillValue", "nodata"}


@dataclass(frozen=True)
class Layout:
    """How a store held a picture, so that the result can be laid out alike."""

    version: int = 3
    groups: tuple[tuple[str, Mapping[str, Any]], ...] = ()
    """The path and the attributes of each group on the way to the array."""
    path: str = ""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    names: tuple[str | None, ...] = ()
    shape: Shape = ()
    chunks: Shape = ()
    sharded: bool = False
    blank: Any = 0
    order: Shape = ()
    """For each axis of the picture, that of the array. Any other has a length of 1."""
    axes: str = ""
    """The letters of the array's axes."""
    calibration: Calibration = field(default_factory=dict)
    """What OME's attributes or the companions said."""
    nodata: float | None = None
    """What the array's own attributes said."""
    companions: tuple[Companion, ...] = ()
    records: tuple[str, ...] = ()
    """The names of the attributes and companions that only Zarr can keep."""


@dataclass(frozen=True)
class _Stated:
    """What a store says of an array's axes. ``letters`` has a Q for each that is not understood."""

    letters: str | None
    coordinates: Mapping[int, Axis] = field(default_factory=dict)
    unread: tuple[str, ...] = ()


def read(path: StrPath, max_pixels: float | None, channel_axis: int | None, chunking: Chunking | None) -> list[Picture]:
    """Read the image of a store. Of an OME-Zarr pyramid that is the first scale."""
    require("zarr", "reading Zarr")
    root = Path(path)
    inner = _only_image(root)
    array, steps = open_store(root / inner), inner.parts
    paths = ["/".join(steps[:count]) for count in range(len(steps))]
    groups = tuple((each, dict(open_store(root / each).attrs)) for each in paths)
    own: Any = array.attrs.get(zarr_attribute.NAME, {})
    fields = zarr_attribute.decoded(own)
    folder = (root / inner).absolute()
    level, names = _level(folder), zarr_dimensions.names_of(array)
    beside: tuple[Companion, ...] = ()
    if is_store(folder.parent) and not level:
        beside = zarr_dimensions.companions(folder.parent, folder.name, max(array.shape, default=0))
    stated = _by_ome(*level, array.ndim) if level else _by_names(names, beside)

    axes = bare_axes(array.shape, array.dtype, None if own else channel_axis)
    axes = own["axes"] if own else _named(axes, stated.letters, channel_axis)
    bare = not (level or own)
    samples = array.shape[axes.index("S")] if "S" in axes else 1
    chunking = admit(chunking, path, count_pixels((array.size // samples,), samples), array.size, True, max_pixels)

    stored = ZarrWindows(path, "/".join(steps), array.shape, array.dtype)
    values = chunking.load(stored, axes, array.chunks, bare=bare) if chunking else stored.read((slice(None),))
    order = picture_order(axes)
    kept = tuple(axis for axis in order if not level or array.shape[axis] > 1 or axes[axis] in "YX")
    values = values.transpose(order)[tuple(slice(None) if axis in kept else 0 for axis in order)]
    calibration = {axes[index]: axis for index, axis in stated.coordinates.items() if axes[index] not in "CSQ"}
    records = {key for each in (array.attrs, *dict(groups).values()) for key in each.get("ome", each)} - _UNDERSTOOD
    layout = Layout(
        version=array.metadata.zarr_format,
        groups=groups,
        path="/".join(steps),
        attributes={key: value for key, value in array.attrs.items() if key != zarr_attribute.NAME},
        names=names,
        shape=array.shape,
        chunks=array.chunks,
        sharded=array.shards is not None,
        blank=array.metadata.fill_value,
        order=kept,
        axes=axes,
        calibration=calibration if groups else {},
        nodata=zarr_dimensions.nodata_of(array, in_ome=bool(level)),
        companions=beside if groups else (),
        records=(*sorted(records), *(each.name for each in beside if groups and not _is_even_coordinate(each))),
    )

    metadata: dict[str, Any] = {"zarr": layout} | (
        {"npy": {"channel_axis": channel_axis, "order": kept}} if bare else {}
    )
    stack = {axes[axis] for axis in kept if array.shape[axis] > 1}
    if not own and stated.letters and "Q" in stack and "Z" not in stack:
        found = "its OME metadata" if level else f"the names of its dimensions, {', '.join(map(str, names))},"
        metadata["doubt"] = f"{found} do not say what each axis is"
    if "alpha" in own:
        values, fields["alpha"] = separate(values)
        metadata["tiff"] = {"premultiplied": own["alpha"] == "premultiplied"}
    fields = {"calibration": calibration, "nodata": layout.nodata} | fields
    picture = Picture(values, "".join(axes[axis] for axis in kept)[: values.ndim], metadata=metadata, **fields)
    unread = [*stated.unread, *["label images"] * bool(level and groups and is_store(folder.parent / "labels"))]
    if not groups and (
        left := [each.name for each in beside if each.dimension in names and not _is_even_coordinate(each)]
    ):
        unread.append(f"coordinates ({', '.join(left)})")
    return [annotated(picture, None, *unread)]


def _is_even_coordinate(companion: Companion) -> bool:
    return companion.name == companion.dimension and zarr_dimensions.coordinate(companion) is not None


def _level(folder: Path) -> tuple[Any, Any] | None:
    """OME's description of the pyramid that an array belongs to, and of the array's level in it."""
    for group in folder.parents:
        if not is_store(group):
            break
        if scales := ome_zarr.multiscale(open_store(group).attrs):
            return next(((scales, each) for each in scales["datasets"] if group / each["path"] == folder), None)
    return None


def _by_ome(scales: Any, dataset: Any, ndim: int) -> _Stated:
    if (axes := ome_zarr.stated_axes(scales, dataset, ndim)) is None:
        return _Stated("Q" * ndim, {}, ("OME axes",) if ndim > 2 else ())
    if (coordinates := ome_zarr.calibration(scales, dataset, axes)) is None:
        return _Stated(ome_zarr.letters(axes), {}, ("OME coordinate transformations",))
    return _Stated(ome_zarr.letters(axes), dict(enumerate(coordinates)))


def _by_names(names: tuple[str | None, ...], beside: tuple[Companion, ...]) -> _Stated:
    # An axis with uneven coordinates is counted in pixels, so that the writer can tell how its grid has moved.
    axes = {each.dimension: Axis(1, None, 0) for each in beside if each.dimension}
    axes |= {
        each.name: zarr_dimensions.coordinate(each) or axes[each.name] for each in beside if _is_even_coordinate(each)
    }
    return _Stated(zarr_dimensions.letters(names), {k: axes[name] for k, name in enumerate(names) if name in axes})


def _named(guess: str, stated: str | None, channel_axis: int | None) -> str:
    """The axes as the store states them, with the user's channels. An unnamed plane is the last unknown axes."""
    if stated is None:
        return guess
    if channel_axis is not None and stated[channel_axis] in "YX":
        raise Unreadable(f"channel_axis={channel_axis} names an axis of the plane in {stated}")
    letters = list(stated if channel_axis is None else stated.replace("S", "Q"))
    if channel_axis is not None:
        letters[channel_axis] = "S"
    elif letters[-1] == "C" and "S" not in letters and len(letters) > 2:
        letters[-1] = "S"
    for letter in "XY"[: len(letters) - letters.count("S")]:
        if letter not in letters:
            free = [k for wanted in ("S", "C", "T", "Z", "Q") for k, each in enumerate(letters) if each == wanted]
            letters[free[-1]] = letter
    return "".join(letters)


def arrays_in(store: StrPath) -> dict[str, int]:
    """The arrays in a store, at any depth: the path of each, and its number of axes. Damaged ones are left out."""
    folder = Path(store)
    for name in (".zarray", "zarr.json"):
        with suppress(OSError, ValueError, KeyError):
            return {"": len(json.loads((folder / name).read_bytes())["shape"])}
    inner = [each for each in folder.iterdir() if is_store(each)]
    return {f"{each.name}/{path}".rstrip("/"): ndim for each in inner for path, ndim in arrays_in(each).items()}


def _only_image(root: Path) -> Path:
    """The path of the image within a store."""
    found = sorted(_images(root))
    # Beside an image, a group often holds its coordinates.
    images = [(name, array) for name, array, ndim in found if ndim > 1] or [each[:2] for each in found]
    if not images:
        raise Unreadable("the Zarr group holds no array")
    if len(images) > 1:
        names = ", ".join(name.relative_to(root).as_posix() for name, _ in images[:5]) + ", ..." * (len(images) > 5)
        raise Unreadable(f"the Zarr group holds {len(images)} images ({names}); add the name of one to the path")
    return images[0][1].relative_to(root)


def _images(folder: Path) -> Iterator[tuple[Path, Path, int]]:
    """The folder of each image, that of its array, and its number of axes."""
    node = open_store(folder)
    if hasattr(node, "shape"):
        yield folder, folder, node.ndim
    elif scales := ome_zarr.multiscale(node.attrs):
        level = scales["datasets"][0]["path"]
        yield folder, folder / level, node[level].ndim
    else:
        for inner in folder.iterdir():  # not members(), which warns of every other file in the folder
            if is_store(inner):
                yield from _images(inner)
