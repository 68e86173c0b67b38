"""Writing a file in the format that its name asks for, unless that would lose something."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from graphops.arguments import is_lazy

from . import npy, pillow, png, tiff_writer, zarr_writer
from .atomic import check_destination, replacing, staged
from .chunking import require
from .clipping import computed
from .guards import StrPath
from .omissions import omitted
from .picture import PRIMARIES, Picture, depth, describe_depth, storage

Pictures = Picture | Sequence[Picture] | NDArray[Any]


@dataclass(frozen=True)
class Format:
    """A kind of file, and what it can hold."""

    name: str
    suffixes: tuple[str, ...]
    write: Callable[[Any, Sequence[Picture]], None]  # to an open file; for a store, to a staging folder
    bits: int | None = None  # None: numbers of any type, in stacks, with any channels
    colours: tuple[str, ...] = tuple(PRIMARIES)
    alpha: bool = True
    longest_side: float = math.inf


TIFF = Format("TIFF", (".tif", ".tiff"), tiff_writer.write)
ZARR = Format("Zarr", (".zarr",), zarr_writer.write)
NPY = Format("NumPy", (".npy",), npy.write)
PNG = Format("PNG", (".png",), png.write, bits=16, colours=("grey", "rgb"), longest_side=1_000_000)
JPEG = Format("JPEG", (".jpg", ".jpeg"), pillow.write_jpeg, bits=8, alpha=False, longest_side=65_500)
FORMATS = {suffix: kind for kind in (PNG, JPEG, TIFF, NPY, ZARR) for suffix in kind.suffixes}


def write(path: StrPath, picture: Pictures) -> None:
    """Save a picture at its own depth, with its alpha, profile and calibration.

    The data go to a temporary file that is then renamed, so a failure leaves any old file as it was. One warning
    names whatever else the format has no place for, such as the calibration or the tags of another format.

    Parameters
    ----------
    path : str or path
        Its suffix picks the format: ``.png``, ``.jpg``, ``.tif``, ``.npy`` or ``.zarr``. Only JPEG is lossy.
    picture : Picture, list of Picture, or ndarray
        An array stands for ``Picture(array)``, which is grey: for colour, pass ``Picture(array, "YXS")``.
        Only TIFF takes several pictures. A Dask array goes to Zarr or to a tiled TIFF chunk by chunk, and is
        computed whole for the other formats.

    Raises
    ------
    ValueError
        If the format would lose depth, alpha, channels or slices.
    OSError
        If the file cannot be written.
    """
    check_writable(path, picture)
    pictures = _as_list(picture)
    if message := omitted(format_of(path).name, pictures):
        warnings.warn(f"{path}: {message}", stacklevel=2)
    save(path, pictures)


def format_of(path: StrPath) -> Format:
    """The format that a name asks for."""
    suffix = Path(path).suffix
    if suffix.lower() not in FORMATS:
        raise ValueError(f"{path}: cannot tell the format from the suffix {suffix!r}; use {', '.join(FORMATS)}")
    return FORMATS[suffix.lower()]


def save(path: StrPath, pictures: Sequence[Picture]) -> None:
    """`write` for pictures that have passed `check_writable`, with no warning."""
    kind = format_of(path)
    pictures = [replace(each, pixels=storage(each).round(each.pixels)) for each in pictures]
    if kind is ZARR:
        with staged(path, store=True) as staging:
            kind.write(staging, pictures)
    elif kind is TIFF and any(map(_lazy, pictures)):
        with staged(path, store=False) as staging, open(staging.result, "x+b") as tiff:
            tiff_writer.write(tiff, pictures, staging)
            tiff.flush()
            os.fsync(tiff.fileno())
    else:
        pictures = [_computed(each) if _lazy(each) else each for each in pictures]
        with replacing(path) as file:
            kind.write(file, pictures)


def check_writable(path: StrPath, picture: Pictures) -> None:
    """Raise now the error that ``write(path, picture)`` would, so that no long computation ends in it."""
    kind, pictures = format_of(path), _as_list(picture)
    check_destination(path, store=kind is ZARR)
    if kind is ZARR:
        require("zarr", f"writing {path}")
    if lost := _losses(kind, pictures):
        remedy = ".npy" if _losses(TIFF, pictures) else ".tif"
        raise ValueError(f"{path}: a {kind.name} file would lose {' and '.join(lost)}; save it as {remedy}")
    if kind not in (TIFF, ZARR) and _lazy(pictures[0]):
        from graphops.memory import require_memory

        nbytes = 2 * pictures[0].pixels.nbytes  # the chunks, and the array that is made of them
        require_memory(nbytes, f"{path}: a {kind.name} file is written whole, and so", "save it as .zarr or .tif")


def _lazy(picture: Picture) -> bool:
    return is_lazy(picture.pixels) or is_lazy(picture.alpha)


def _computed(picture: Picture) -> Picture:
    pixels, alpha = computed(picture, picture.pixels, picture.alpha)
    return replace(picture, pixels=pixels, alpha=alpha)


def _as_list(picture: Pictures) -> list[Picture]:
    if isinstance(picture, Picture):
        return [picture]
    if isinstance(picture, Sequence) and picture and all(isinstance(each, Picture) for each in picture):
        return list(picture)
    return [Picture(picture)]  # Picture checks it


def _losses(kind: Format, pictures: Sequence[Picture]) -> list[str]:
    lost = [f"{len(pictures) - 1} of the {len(pictures)} pictures"] if len(pictures) > 1 and kind is not TIFF else []
    if kind not in (NPY, ZARR) and any("Y" not in picture.axes for picture in pictures):
        return [*lost, "the shape of a one-dimensional signal"]
    return lost if kind.bits is None else [*lost, *_flat_losses(kind, kind.bits, pictures[0])]


def _flat_losses(kind: Format, bits: int, picture: Picture) -> Iterator[str]:
    """What a format that holds one plane of unsigned colours would lose."""
    if picture.pixels.dtype.kind != "u" or depth(picture) > bits:
        yield f"the {describe_depth(picture)} values (it holds whole numbers from 0 to {2**bits - 1})"
    if len(picture.grid) > 2:
        maybe_colour = picture.axes == "ZYX" and picture.grid[-1] in (3, 4)
        hint = "; if its last axis is colour, name it with --channel-axis -1, or axes='YXS' in Python" * maybe_colour
        yield f"the stack (axes {picture.axes}, shape {picture.pixels.shape}{hint})"
    if picture.samples != PRIMARIES[picture.colour]:
        yield f"some of the {picture.samples} channels"
    elif picture.colour not in kind.colours:
        yield f"the {picture.colour.upper()} colours"
    if picture.alpha is not None and not kind.alpha:
        yield "the alpha channel"
    if max(picture.grid) > kind.longest_side:
        yield f"all beyond {kind.longest_side:,} pixels a side"
