"""Orientation and resolution as TIFF tags give them, in a TIFF file or in the EXIF block of another."""

from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from .guards import silenced
from .picture import Picture, annotated, usable
from .samples import contiguous

UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
# An EXIF block with one of these says more than how to show the picture.
_RECORDS = ("Make", "Model", "DateTime", "Artist", "Copyright", "ImageDescription", "GPSTag")

# For each orientation: whether to transpose, then whether to reverse the rows, and the columns.
_TURNS = {
    2: (False, False, True),
    3: (False, True, True),
    4: (False, True, False),
    5: (True, False, False),
    6: (True, False, True),
    7: (True, True, True),
    8: (True, True, False),
}


def tagged_resolution(tags: tifffile.TiffTags) -> tuple[tuple[float, float] | None, str | None]:
    """Return the resolution and its unit, or None for each that the tags do not give."""
    try:
        (x, x_scale), (y, y_scale) = tags.valueof("XResolution"), tags.valueof("YResolution")
        resolution, unit = (x / x_scale, y / y_scale), UNITS.get(tags.valueof("ResolutionUnit", 2))
    except (TypeError, ValueError, ZeroDivisionError):
        return None, None
    if not usable(resolution) or (resolution == (1, 1) and unit is None):
        return None, None
    return resolution, unit


def upright(picture: Picture, orientation: object) -> Picture:
    """Turn a picture as a viewer would. Like a viewer, ignore an orientation that is not one of the eight."""
    if not isinstance(orientation, int) or orientation not in _TURNS:
        return picture
    transpose, *reverse = _TURNS[orientation]
    plane = picture.axes.index("Y"), picture.axes.index("X")
    flipped = tuple(axis for axis, flip in zip(plane, reverse, strict=True) if flip)

    def turn(array: NDArray[Any]) -> NDArray[Any]:
        array = array.swapaxes(*plane) if transpose else array
        return contiguous(np.flip(array, flipped))

    resolution = picture.resolution[::-1] if picture.resolution and transpose else picture.resolution
    alpha = None if picture.alpha is None else turn(picture.alpha)
    return replace(picture, pixels=turn(picture.pixels), alpha=alpha, resolution=resolution)


def apply_exif(picture: Picture, exif: bytes | None) -> Picture:
    """Turn a picture upright, and give it the EXIF resolution if it has no other.

    An EXIF block is a small TIFF file. Pillow could read it too, but reports damage through `warnings`, which
    cannot be silenced for one thread alone.
    """
    if not exif:
        return picture
    orientation = None
    block = BytesIO(exif.removeprefix(b"Exif\0\0"))
    # A viewer shows the picture whatever the state of this block.
    with silenced("tifffile"), suppress(Exception), tifffile.TiffFile(block) as tiff:
        tags = tiff.pages.first.tags
        orientation = tags.valueof("Orientation")
        resolution, unit = tagged_resolution(tags)
        if resolution and picture.unit is None:
            picture = replace(picture, resolution=resolution, unit=unit)
        if any(name in tags for name in _RECORDS):
            picture = annotated(picture, None, "EXIF data")
    return upright(picture, orientation)
