"""The calibration and notes that ImageJ adds to a TIFF file.

ImageJ gives an origin in pixels, as the place where the coordinate is 0. In the plane it counts from the corner of
the first pixel, and in depth from the first slice.
"""

import re
from dataclasses import replace
from typing import Any

import tifffile

from .calibration import Axis, Calibration, edge_of, from_edge, number, symbol, tidy
from .picture import Picture, annotated
from .tiff_tags import fits_rational

# tifffile writes these from the shape. The regions describe the pixels as they were, or where they lay.
_SHAPE, _REGIONS = {"images", "channels", "slices", "frames", "order"}, {"ROI", "Overlays"}
_UNITS = ("unit", "yunit", "zunit", "tunit", "vunit")
#: The notes that say more than how to show the picture.
RECORDS = {"Info", "Labels", "Properties", "LUTs", "cf", "vunit"}


def with_imagej(picture: Picture, tiff: tifffile.TiffFile) -> Picture:
    """Add what an ImageJ file says of its picture."""
    stated = tiff.imagej_metadata or {}
    notes = {key: value for key, value in stated.items() if key not in _SHAPE | _REGIONS}
    notes |= {key: _unescaped(str(notes[key])) for key in _UNITS if key in notes}
    unit, axes = notes.pop("unit", picture.unit), {}
    falling = notes.pop("inverty", False)
    if falling and not notes.get("yorigin"):
        notes["yorigin"] = picture.grid[-2] - 1
    for letter, density in zip("XY", picture.resolution or (1, 1), strict=True):
        zero, own_unit = number(notes.pop(f"{letter.lower()}origin", None)), notes.pop(f"{letter.lower()}unit", unit)
        if picture.resolution or unit or stated.keys() & {"xorigin", "yorigin", "inverty"}:
            step = tidy(1 / density) * (-1 if falling and letter == "Y" else 1)
            axes[letter] = from_edge(step, own_unit, None if zero is None else -zero * step)

    spacing, zero = number(notes.pop("spacing", None)), number(notes.pop("zorigin", None))
    if spacing or zero or "zunit" in notes:  # ImageJ leaves out a spacing of 1
        axes["Z"] = Axis(spacing or 1, notes.pop("zunit", unit), None if zero is None else -zero * (spacing or 1))
    if interval := number(notes.pop("finterval", None)):
        axes["T"] = Axis(interval, symbol(notes.pop("tunit", "s")))
    picture = replace(picture, axes=picture.axes if "Z" in picture.axes else picture.axes.replace("I", "Z"))
    return annotated(picture, axes, *["ImageJ regions"] * bool(stated.keys() & _REGIONS), imagej=notes)


def fits(picture: Picture) -> bool:
    """Tell whether a picture came from ImageJ and is still one that it can hold."""
    types = ("uint8",) if picture.channel_axis else ("uint8", "uint16", "int16", "float32")
    in_order = picture.axes == "".join(axis for axis in "TZCYXS" if axis in picture.axes)
    plain = picture.bits is None and picture.colour == ("rgb" if picture.channel_axis else "grey")
    return "imagej" in picture.metadata and picture.pixels.dtype.name in types and in_order and plain


def held(picture: Picture) -> Calibration:
    """What an ImageJ file keeps of the calibration."""
    axes = {letter: axis for letter, axis in picture.calibration.items() if letter in "XYZT" and axis.step}
    if not all(letter in axes and fits_rational(1 / abs(axes[letter].step or 1)) for letter in "XY"):
        axes = {letter: axis for letter, axis in axes.items() if letter not in "XY"}
    for letter in axes.keys() & {"X", "T"}:
        if letter == "T" or (axes[letter].step or 1) < 0:
            axes[letter] = Axis(abs(axes[letter].step or 1), axes[letter].unit)
    return axes


def options(picture: Picture) -> dict[str, Any]:
    """The arguments that make tifffile write an ImageJ hyperstack."""
    axes, notes = held(picture), dict(picture.metadata["imagej"])
    if picture.unit:
        notes["unit"] = picture.unit
    for letter, axis in axes.items():
        key, step = letter.lower(), axis.step or 1
        if symbol(axis.unit) != ("s" if letter == "T" else symbol(picture.unit)):
            notes[f"{key}unit"] = axis.unit or "pixel"
        if axis.origin is not None:
            notes[f"{key}origin"] = round(-(axis.origin if letter == "Z" else edge_of(axis)) / step, 9) + 0.0
        notes |= {"Z": {"spacing": step}, "T": {"finterval": step}}.get(letter, {"inverty": True} if step < 0 else {})
    notes |= {key: _for_tifffile(notes[key]) for key in _UNITS if key in notes}
    resolution = tuple(1 / abs(axes[letter].step or 1) for letter in "XY") if "X" in axes else None
    unit = {"inch": "inch", "cm": "centimeter"}.get(picture.unit or "", "none")
    uncompressed = {"compression": None, "predictor": None}
    return {"metadata": notes, "resolution": resolution, "resolutionunit": unit} | uncompressed


def _unescaped(text: str) -> str:
    """The description is ASCII, with Java's escapes. Only some releases of tifffile see to that."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), text)


def _for_tifffile(text: str) -> str:
    if tifffile.imagej_description((1, 1), unit="µ").isascii():
        return text
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in text)
