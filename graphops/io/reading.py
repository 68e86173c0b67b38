"""Reading a file by its content, whatever its name."""

import re
from typing import BinaryIO

from . import npy, pillow, png, tiff_reader, zarr_reader
from .chunking import Chunking
from .guards import MAX_PIXELS, StrPath, decoding, is_store
from .picture import Picture

_SIGNATURES = {
    "PNG": re.escape(png.SIGNATURE),
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "NumPy": rb"\x93NUMPY",
    "BMP": rb"BM.{12}[^\0]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "WebP": rb"RIFF.{4}WEBP",
    "Netpbm": rb"P[1-6]\s+[#\d]",
}


def kind_of(file: BinaryIO) -> str | None:
    """Name the format of an open file from its first bytes, or return None if it is no image."""
    start = file.read(32)
    file.seek(0)
    return next((kind for kind, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None)


def kind_at(path: StrPath) -> str | None:
    """`kind_of` for a path, which may be that of a store."""
    if is_store(path):
        return "Zarr"
    with open(path, "rb") as file:
        return kind_of(file)


def read(path: StrPath, *, channel_axis: int | None = None, max_pixels: float = MAX_PIXELS) -> Picture:
    """Read an image or a stack at full depth, the way up that a viewer shows it.

    Parameters
    ----------
    path : str or path
        A PNG, JPEG, TIFF, ``.npy``, BMP, GIF, WebP or Netpbm file, or a Zarr store. Its content decides which, not
        its name.
    channel_axis : int, optional
        The axis of a ``.npy`` or Zarr array that holds channels. The other formats say so themselves, and ignore this.
    max_pixels : float
        Refuse, before decoding it, a file whose header claims more pixels than this over all its slices.

    Raises
    ------
    ValueError
        If the file is damaged, too large or of another kind, or holds several pictures: see `read_all`.
    OSError
        If it cannot be opened.
    """
    return only(read_all(path, channel_axis=channel_axis, max_pixels=max_pixels), path)


def only(pictures: list[Picture], path: StrPath) -> Picture:
    """The picture of a file that should hold just one."""
    first, *others = pictures
    if others:
        raise ValueError(f"{path}: it holds {1 + len(others)} pictures that make no single stack; read_all reads them")
    return first


def read_all(path: StrPath, *, channel_axis: int | None = None, max_pixels: float = MAX_PIXELS) -> list[Picture]:
    """Read every picture of a file, such as a TIFF whose pages differ in size. The arguments are those of `read`."""
    if not max_pixels >= 1:
        raise ValueError(f"max_pixels must be 1 or more, found {max_pixels}")
    return open_all(path, channel_axis, max_pixels, None)


def open_all(
    path: StrPath, channel_axis: int | None, max_pixels: float | None, chunking: Chunking | None
) -> list[Picture]:
    """`read_all`, with Dask arrays for pixels where ``chunking`` asks. None is the default limit."""
    if is_store(path):
        with decoding(path, "Zarr"):
            return zarr_reader.read(path, max_pixels, channel_axis, chunking)
    with open(path, "rb") as file:
        kind = kind_of(file)
        if kind is None:
            cause = f"not an image of a known kind ({', '.join(_SIGNATURES)})" if file.read(1) else "the file is empty"
            raise ValueError(f"{path}: {cause}")
        with decoding(path, kind):
            match kind:
                case "TIFF":
                    return tiff_reader.read(file, max_pixels, chunking)
                case "NumPy":
                    return npy.read(file, max_pixels, channel_axis, chunking)
                case "PNG":
                    pictures = png.read(file, max_pixels or MAX_PIXELS)
                case _:
                    pictures = pillow.read(kind, file, max_pixels or MAX_PIXELS)
    return [chunking.cut(picture) for picture in pictures] if chunking and chunking.always else pictures
