"""The calibration and labels that ImageJ and OME add to a TIFF file."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import tifffile

from .picture import METRES, Picture, resolution_per

# tifffile writes these from the shape. The others describe the pixels as they were, or where they lay.
_IMAGEJ_NOT_KEPT = {"images", "channels", "slices", "frames", "order", "ROI", "Overlays"}
_OME_DEFAULT_UNIT = "µm"


def with_imagej(picture: Picture, tiff: tifffile.TiffFile) -> Picture:
    """Add what an ImageJ file says of its picture."""
    notes = {key: value for key, value in (tiff.imagej_metadata or {}).items() if key not in _IMAGEJ_NOT_KEPT}
    unit, spacing = notes.pop("unit", picture.unit), notes.pop("spacing", None)
    return replace(
        picture,
        axes=picture.axes if "Z" in picture.axes else picture.axes.replace("I", "Z"),
        resolution=picture.resolution or ((1, 1) if unit else None),
        unit=unit,
        slice_spacing=spacing if isinstance(spacing, int | float) else None,
        metadata={**picture.metadata, "imagej": notes},
    )


def fits_imagej(picture: Picture) -> bool:
    """Tell whether a picture came from ImageJ and is still one that it can hold."""
    types = ("uint8",) if picture.channel_axis else ("uint8", "uint16", "int16", "float32")
    in_order = picture.axes == "".join(axis for axis in "TZCYXS" if axis in picture.axes)
    plain = picture.bits is None and picture.colour == ("rgb" if picture.channel_axis else "grey")
    return "imagej" in picture.metadata and picture.pixels.dtype.name in types and in_order and plain


def imagej_options(picture: Picture) -> dict[str, Any]:
    """The arguments that make tifffile write an ImageJ hyperstack."""
    calibration = {"unit": picture.unit, "spacing": picture.slice_spacing}
    notes = picture.metadata["imagej"] | {key: value for key, value in calibration.items() if value is not None}
    if not notes.get("unit", "").isascii():  # the description is ASCII, with Java's escapes
        notes["unit"] = "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in notes["unit"])
    options = {"metadata": notes | {"axes": picture.axes}, "compression": None, "predictor": None}
    if picture.unit not in ("inch", "cm"):
        options |= {"resolution": picture.resolution, "resolutionunit": "none"}
    return options


def with_ome(picture: Picture, tiff: tifffile.TiffFile, index: int) -> Picture:
    """Add what an OME file says of its picture number ``index``."""
    image = ElementTree.fromstring(tiff.ome_metadata or "").findall("{*}Image")[index]
    pixels = image.findall("{*}Pixels")[0]
    notes: dict[str, Any] = {key: value for key, value in pixels.items() if key.startswith("TimeIncrement")}
    notes |= {key: value for key, value in image.items() if key == "Name"}
    notes |= {name: text for name in ("AcquisitionDate", "Description") if (text := image.findtext("{*}" + name))}
    if channels := [channel.attrib for channel in pixels.findall("{*}Channel")]:
        notes["Channel"] = channels

    unit = pixels.get("PhysicalSizeXUnit", _OME_DEFAULT_UNIT)
    x, y, z = (_physical_size(pixels, axis, unit) for axis in "XYZ")
    if x or z:
        picture = replace(picture, resolution=(1 / x, 1 / (y or x)) if x else None, unit=unit, slice_spacing=z)
    return replace(picture, metadata={**picture.metadata, "ome": notes})


def _physical_size(pixels: ElementTree.Element, axis: str, unit: str) -> float | None:
    size = float(pixels.get(f"PhysicalSize{axis}", 0))
    own_unit = pixels.get(f"PhysicalSize{axis}Unit", _OME_DEFAULT_UNIT)
    if own_unit != unit:
        size = size * METRES[own_unit] / METRES[unit] if own_unit in METRES and unit in METRES else 0
    return size if size > 0 else None


def fits_ome(picture: Picture, tiled: bool) -> bool:
    """Tell whether a picture has something that needs OME, and a type that OME has."""
    wanted = "ome" in picture.metadata or picture.slice_spacing is not None
    wanted = wanted or (tiled and "imagej" in picture.metadata)  # in tiles, Fiji takes axes from OME alone
    return wanted and picture.pixels.dtype.name not in ("int64", "uint64", "float16")


def ome_options(picture: Picture) -> dict[str, Any]:
    """The arguments that make tifffile write an OME image."""
    notes = {**picture.metadata.get("ome", {}), "axes": picture.axes}
    if len(notes.get("Channel", ())) != dict(zip(picture.axes, picture.grid, strict=False)).get("C", 1):
        notes.pop("Channel", None)
    unit, resolution, spacing = picture.unit, picture.resolution, picture.slice_spacing
    if unit in METRES and unit not in ("m", "cm", "mm", "nm", "Å"):  # OME has one spelling for each
        resolution, spacing = resolution_per(picture, "µm"), spacing and spacing * (METRES[unit] / METRES["µm"])
        unit = "µm"
    sizes = {"X": 1 / resolution[0], "Y": 1 / resolution[1]} if resolution and unit else {}
    for axis, size in (sizes | ({"Z": spacing} if spacing else {})).items():
        notes[f"PhysicalSize{axis}"] = float(f"{size:.15g}")  # undoes the rounding of two reciprocals
        notes[f"PhysicalSize{axis}Unit"] = unit or _OME_DEFAULT_UNIT
    return {"metadata": notes}
