"""NumPy's own format: any real array, with nothing to say what its axes mean."""

import math
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from .chunking import Chunking, Shape, admit
from .guards import Unreadable, count_pixels
from .picture import Picture, default_axes
from .samples import interleave
from .windows import RawWindows


def read(
    file: BinaryIO, max_pixels: float | None, channel_axis: int | None, chunking: Chunking | None
) -> list[Picture]:
    """Read an array. Its channels, if ``channel_axis`` names any, are moved last."""
    first_version = npy_format.read_magic(file) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    axes, values = bare_axes(shape, dtype, channel_axis), math.prod(shape)
    samples = 1 if channel_axis is None else shape[channel_axis]
    pixels = count_pixels((values // samples,), samples)
    if chunking := admit(chunking, file.name, pixels, values, False, max_pixels):
        array = chunking.load(RawWindows(file.name, "NumPy", shape, dtype, file.tell(), fortran), axes, bare=True)
    else:
        file.seek(0)
        array = npy_format.read_array(file, allow_pickle=False)
    metadata = {"npy": {"channel_axis": channel_axis, "order": picture_order(axes)}}
    if channel_axis is None:
        return [Picture(array, metadata=metadata)]
    return [Picture(np.moveaxis(array, channel_axis, -1), default_axes(array.ndim - 1) + "S", metadata=metadata)]


def bare_axes(shape: Shape, dtype: np.dtype[Any], channel_axis: int | None) -> str:
    """Check that an array is an image, and name its axes in the order that it has them."""
    if dtype.kind not in "buif":
        raise Unreadable(f"it holds values of type {dtype}; real numbers are needed")
    if not shape or 0 in shape:
        raise Unreadable(f"it holds no image: the array has the shape {shape}")
    if channel_axis is None:
        return default_axes(len(shape))
    if len(shape) == 1 or not -len(shape) <= channel_axis < len(shape):
        raise Unreadable(f"channel_axis={channel_axis} names no axis of channels in the shape {shape}")
    grid, place = default_axes(len(shape) - 1), channel_axis % len(shape)
    return f"{grid[:place]}S{grid[place:]}"


def picture_order(axes: str) -> Shape:
    """For each axis of a picture, which ends in YXS, its place among the axes of a stored array."""
    return tuple(sorted(range(len(axes)), key=lambda axis: "YXS".find(axes[axis])))


def write(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    """Write one picture."""
    (picture,) = pictures
    np.save(file, stored_array(picture), allow_pickle=False)


def stored_order(picture: Picture) -> list[int]:
    """The transposition that puts the axes of a bare array, with alpha as a channel, back as they were read."""
    ndim = len(picture.grid) + (picture.channel_axis is not None or picture.alpha is not None)
    order = picture.metadata.get("npy", {}).get("order", ())
    return np.argsort(order).tolist() if len(order) == ndim else list(range(ndim))


def stored_array(picture: Picture) -> Any:
    """A picture as a bare array: with alpha as a last channel, and the channels where they were read from."""
    array = interleave(picture).transpose(stored_order(picture))
    return array.astype(bool) if picture.bits == 1 else array
