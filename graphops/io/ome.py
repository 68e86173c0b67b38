"""The calibration and labels that OME adds to a TIFF file.

A plane's position is taken as that of its corner in x and y, and as its own place in depth and in time.
"""

import math
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from .calibration import METRES, SECONDS, Axis, Calibration, edge_of, from_edge, is_placed, number, symbol, tidy
from .picture import Picture, annotated

# For each axis, the attributes that hold its step and a plane's place along it, and the step's default unit.
_ATTRIBUTES = {letter: (f"PhysicalSize{letter}", f"Position{letter}", "µm") for letter in "XYZ"}
_ATTRIBUTES |= {"T": ("TimeIncrement", "DeltaT", "s")}
_EVEN = 0.01  # planes are evenly spaced if each lies within this share of a step of its place


def parse(tiff: tifffile.TiffFile) -> Element | None:
    """The file's OME-XML, unless it has none that can be read."""
    try:
        return ElementTree.fromstring(tiff.ome_metadata or "")
    except ElementTree.ParseError:
        return None


def is_part(root: Element, name: str) -> bool:
    """Tell whether the file of this name holds only some planes of a set of files."""
    if root.find("{*}BinaryOnly") is not None:
        return True
    files = root.findall(".//{*}TiffData/{*}UUID")
    if root.get("UUID"):
        return any((file.text or "").strip() != root.get("UUID") for file in files)
    return any(file.get("FileName", name).lower() != name.lower() for file in files)


def images(root: Element) -> list[Element]:
    """The images that have pixels in a TIFF file. Others are metadata only."""
    return [image for image in root.findall("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]


def with_ome(picture: Picture, root: Element, image: Element) -> Picture:
    """Add what an OME file says of one of its images."""
    pixels = image.findall("{*}Pixels")[0]
    notes: dict[str, Any] = {key: value for key, value in image.items() if key == "Name"}
    notes |= {name: text for name in ("AcquisitionDate", "Description") if (text := image.findtext("{*}" + name))}
    if channels := [channel.attrib for channel in pixels.findall("{*}Channel")]:
        notes["Channel"] = channels

    axes = steps(image)
    if "X" in axes:
        axes.setdefault("Y", axes["X"])
    planes = pixels.findall("{*}Plane")
    unread = {key for plane in planes for key in plane.attrib if not key.startswith("The") and "Unit" not in key}
    for letter, (_, name, _) in _ATTRIBUTES.items():
        if name in unread and (axis := _placed(axes.get(letter, picture.calibration.get(letter)), letter, planes)):
            axes[letter] = axis
            unread.remove(name)
    unread |= {name for name in ("Instrument", "ROI", "Plate") if root.find("{*}" + name) is not None}
    if any(not each.get("Namespace", "").endswith("modulo") for each in root.findall("{*}StructuredAnnotations/*")):
        unread.add("annotations")
    return annotated(picture, axes, *[f"OME records ({', '.join(sorted(unread))})"] * bool(unread), ome=notes)


def steps(image: Element) -> dict[str, Axis]:
    """The axes whose steps an image states."""
    pixels = image.findall("{*}Pixels")[0]
    return {
        letter: Axis(abs(step), symbol(pixels.get(f"{name}Unit", unit)))
        for letter, (name, _, unit) in _ATTRIBUTES.items()
        if (step := number(pixels.get(name)))
    }


def _placed(axis: Axis | None, letter: str, planes: list[Element]) -> Axis | None:
    """The axis with its origin, if one origin and step give the place of every plane."""
    name = _ATTRIBUTES[letter][1]
    units = {symbol(plane.get(f"{name}Unit", "s" if letter == "T" else "reference frame")) for plane in planes}
    places = np.array([number(plane.get(name)) for plane in planes], float)
    indices = np.array([number(plane.get(f"The{letter}", 0)) for plane in planes], float)
    unit = units.pop()
    axis = axis or Axis(None if unit or letter in "ZT" else 1, unit)
    if units or (one := Axis(1, unit).to(axis.unit)) is None:
        return None
    places *= one.step
    for step in (axis.step, axis.step and -axis.step):
        origins = places - indices * (step or 0)
        if np.ptp(origins) <= _EVEN * abs(step or 0):
            return (from_edge if letter in "XY" else Axis)(step, axis.unit, tidy(origins[0]))
    return None


def axes_of(picture: Picture) -> str:
    """The picture's axes. Pages that have a slice spacing are slices, and those with a time step are frames."""
    axes = picture.axes
    for letter in "ZT":
        if letter in picture.calibration and letter not in axes:
            axes = axes.replace("I" if "I" in axes else "Q", letter, 1)
    return axes


def can_hold(picture: Picture) -> bool:
    """Tell whether OME has the picture's type and axes."""
    stored: Any = (math.prod(picture.grid[:-2]), 1, 1, *picture.grid[-2:], picture.samples)
    try:
        tifffile.OmeXml().addimage(picture.pixels.dtype, picture.pixels.shape, stored, axes=axes_of(picture))
    except (ValueError, tifffile.OmeXmlError):
        return False
    return True


def held(picture: Picture) -> Calibration:
    """What an OME file keeps of the calibration, in units that OME has."""
    length = symbol(picture.unit) if symbol(picture.unit) in METRES.keys() - {"inch"} else "µm"
    axes = {}
    for letter in _ATTRIBUTES.keys() & picture.calibration.keys():
        given = picture.calibration[letter]
        unit = length if letter != "T" else symbol(given.unit) if symbol(given.unit) in SECONDS else "s"
        if axis := given.to(unit) or (letter != "T" and given.to(None)):
            reversible = letter == "Z" and axis.origin is not None  # the positions of its planes say so
            axes[letter] = axis if reversible or (axis.step or 1) > 0 else Axis(abs(axis.step or 1), axis.unit)
    return axes


def options(picture: Picture) -> dict[str, Any]:
    """The arguments that make tifffile write an OME image."""
    notes, letters, axes = dict(picture.metadata.get("ome", {})), axes_of(picture), held(picture)
    stack = picture.grid[:-2]
    if len(notes.get("Channel", ())) != dict(zip(letters, stack, strict=False)).get("C", 1):
        notes.pop("Channel", None)
    placed = any(is_placed(axis) or (axis.step or 1) < 0 for axis in axes.values())
    for letter, axis in sorted(axes.items()):
        step, place, _ = _ATTRIBUTES[letter]
        if axis.step and (axis.unit or letter == "Z"):  # TIFF's own tags give the shape of a pixel with no unit
            notes |= {step: tidy(abs(axis.step)), f"{step}Unit": axis.unit or "pixel"}
        if placed and axis.origin is not None:
            count = math.prod(stack)
            indices = (
                np.indices(stack)[letters.index(letter)].ravel() if letter in letters[: len(stack)] else [0] * count
            )
            first = edge_of(axis) if letter in "XY" else axis.origin
            places = [tidy(first + index * (axis.step or 0)) for index in indices]
            notes.setdefault("Plane", {}).update({place: places, f"{place}Unit": [axis.unit or "pixel"] * count})
    return {"metadata": notes}
