"""NumPy's own format: any real array, with nothing to say what its axes mean."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from .guards import Unreadable, check_size, count_pixels
from .picture import Picture, default_axes, interleave


def read(file: BinaryIO, max_pixels: float, channel_axis: int | None = None) -> list[Picture]:
    """Read an array. Its channels, if ``channel_axis`` names any, are moved last."""
    first_version = npy_format.read_magic(file) == (1, 0)
    shape, _, dtype = (npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0)(file)
    if dtype.kind not in "buif":
        raise Unreadable(f"it holds values of type {dtype}; real numbers are needed")
    if not shape or 0 in shape:
        raise Unreadable(f"it holds no image: the array has the shape {shape}")
    if channel_axis is None:
        check_size(count_pixels(shape), max_pixels)
    elif len(shape) > 1 and -len(shape) <= channel_axis < len(shape):
        check_size(count_pixels(tuple(np.delete(shape, channel_axis)), shape[channel_axis]), max_pixels)
    else:
        raise Unreadable(f"channel_axis={channel_axis} names no axis of channels in the shape {shape}")

    file.seek(0)
    array = npy_format.read_array(file, allow_pickle=False)
    metadata = {"npy": {"channel_axis": channel_axis}}
    if channel_axis is None:
        return [Picture(array, metadata=metadata)]
    return [Picture(np.moveaxis(array, channel_axis, -1), default_axes(array.ndim - 1) + "S", metadata=metadata)]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    """Write one picture, with alpha as a last channel, and the channels where they were read from."""
    (picture,) = pictures
    array = interleave(picture)
    channel_axis = picture.metadata.get("npy", {}).get("channel_axis")
    if channel_axis is not None and picture.channel_axis:
        array = np.moveaxis(array, -1, channel_axis)
    np.save(file, array.astype(bool) if picture.bits == 1 else array, allow_pickle=False)
