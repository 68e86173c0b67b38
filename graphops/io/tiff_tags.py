"""The plain tags of a TIFF page that say what its pixels mean: resolution, position, nodata and credits."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from tifffile import TiffPage

from . import geotiff
from .calibration import METRES, Axis, Calibration, edge_of, from_density, from_edge, is_placed, symbol, voxel_size
from .picture import Picture, annotated
from .rounding import holds

_POSITIONS = {"X": 286, "Y": 287}
_NODATA = 42113
# Text that still holds for a result: document, make, model, page, date, artist, computer, copyright, GDAL's notes.
_TEXTS = (269, 271, 272, 285, 306, 315, 316, 33432, 42112)
# The private tags that are read, or that tell only of storage: tile depth, ICC profile, ImageJ's notes, LERC.
_KNOWN = {*_TEXTS, *geotiff.TAGS, _NODATA, 32997, 32998, 34675, 50838, 50839, 50674}
FIRST_PRIVATE_TAG, _XMP = 32768, 700


def with_tags(picture: Picture, page: TiffPage) -> Picture:
    """Add what the tags say, and name those that are left behind."""
    tags, axes = page.tags, {}
    for letter, code in _POSITIONS.items():
        position, axis = tags.valueof(code), picture.calibration.get(letter)
        if axis and isinstance(position, tuple) and len(position) == 2 and position[1]:
            axes[letter] = from_edge(axis.step, axis.unit, position[0] / position[1])
    notes = dict(picture.metadata["tiff"])
    if texts := {code: text for code in _TEXTS if isinstance(text := tags.valueof(code), str) and text}:
        notes["texts"] = texts
    others = {
        tag.name for tag in tags if (tag.code >= FIRST_PRIVATE_TAG or tag.code == _XMP) and tag.code not in _KNOWN
    }
    unread = [f"TIFF tags ({', '.join(sorted(others))})"] * bool(others)
    if page.description and "description" not in notes and not (page.is_imagej or page.is_ome or page.is_shaped):
        unread.append("instrument's description")  # its sizes and places would be false for a result
    picture = annotated(picture, axes, *unread, tiff=notes)
    if _NODATA not in tags:
        return picture
    nodata, dtype = float(str(tags.valueof(_NODATA)).replace(",", ".")), picture.pixels.dtype
    if dtype.kind == "f" and np.isclose(abs(nodata), float(np.finfo(dtype).max), rtol=1e-5):
        nodata = float(np.copysign(np.finfo(dtype).max, nodata))  # it is often written with too few digits
    if holds(dtype, nodata) and "palette" not in notes:
        return replace(picture, nodata=nodata)
    return annotated(picture, None, "nodata value")


def fits_rational(value: float) -> bool:
    """Tell whether a ratio of two 32-bit integers can give this number to three digits."""
    return 1e-6 < value < 2**32 - 1


def held(picture: Picture) -> Calibration:
    """What the tags keep of the calibration."""
    unit = "inch" if picture.unit == "inch" else "cm" if symbol(picture.unit) in METRES else None
    steps = voxel_size(picture.calibration, "XY", unit or picture.unit)
    if steps is None or not all(fits_rational(1 / step) for step in steps):
        return {}
    axes = from_density(tuple(1 / step for step in steps), unit)
    for letter in "XY":
        axis = picture.calibration[letter].to(unit) or Axis()
        if unit and is_placed(axis) and (axis.step or 0) > 0 and fits_rational(edge_of(axis)):
            axes[letter] = axis
    return axes


def options(picture: Picture) -> dict[str, Any]:
    """The arguments that make tifffile write the tags."""
    texts = dict(picture.metadata.get("tiff", {}).get("texts", {}))
    if picture.nodata is not None:
        texts[_NODATA] = f"{picture.nodata:.17g}"
    tags = [(code, "s", 0, text.encode(), code != _NODATA) for code, text in texts.items()]
    if "geotiff" in picture.metadata:
        tags += geotiff.tags_of(picture)
        picture = geotiff.as_printed(picture)
    if not (axes := held(picture)):
        return {"extratags": tags}
    for letter, code in _POSITIONS.items():
        if axes[letter].origin is not None:
            tags.append((code, "2I", 1, _rational(edge_of(axes[letter])), False))
    unit = {"inch": "inch", "cm": "centimeter", None: "none"}[axes["X"].unit]
    return {"extratags": tags, "resolution": [1 / (axes[letter].step or 1) for letter in "XY"], "resolutionunit": unit}


def _rational(value: float) -> tuple[int, int]:
    return Fraction(value).limit_denominator(int((2**32 - 1) / max(value, 1))).as_integer_ratio()
