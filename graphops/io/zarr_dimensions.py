"""The named dimensions of a Zarr array, with the coordinates and the nodata value that xarray keeps beside them."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .calibration import Axis, number, symbol, tidy
from .guards import is_store
from .rounding import holds
from .windows import open_store

_MEANINGS = {
    "X": "x|lon|longitude|cols?|columns?|width|easting",
    "Y": "y|lat|latitude|rows?|height|northing",
    "Z": "z|depth|slices?|planes?|pln",
    "T": "t|time|frames?",
    "C": "c|ch|channels?|bands?|wavelength|colou?r",
    "S": "s|samples?|rgb",
}
_EVEN = 0.01  # coordinates are evenly spaced if each lies within this share of a step of its place


@dataclass(frozen=True)
class Companion:
    """A small array beside the image, such as its coordinates along one dimension."""

    name: str
    dimension: str | None
    files: dict[str, bytes]
    attributes: dict[str, Any]
    values: Any
    """Those of a numeric coordinate, else None."""


def names_of(array: Any) -> tuple[str | None, ...]:
    """The names of an array's dimensions, if it states any."""
    return tuple(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ())


def letters(names: Sequence[str | None]) -> str | None:
    """A letter for each dimension: Q for one whose name is not known. None if the names are only placeholders."""
    if all(re.fullmatch(r"((phony_)?dim|axis)_?\d+", name or "dim_0") for name in names):
        return None
    found = ""
    for name in names:
        letter = next((key for key, words in _MEANINGS.items() if re.fullmatch(words, name or "", re.I)), "Q")
        found += "Q" if letter in found else letter
    return found


def companions(group: Path, image: str, longest: int) -> tuple[Companion, ...]:
    """The arrays of one axis or none that lie beside an image, and are no longer than its longest side."""
    found = []
    for folder in sorted(group.iterdir()):
        array: Any = open_store(folder) if folder.name != image and is_store(folder) else None
        if getattr(array, "ndim", 2) < 2 and array.size <= longest:
            files = {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}
            dimension = (names_of(array) or (folder.name,))[0] if array.ndim else None
            values = array[...] if array.ndim and array.dtype.kind in "iuf" else None
            found.append(Companion(folder.name, dimension, files, dict(array.attrs), values))
    return tuple(found)


def coordinate(companion: Companion) -> Axis | None:
    """The axis that evenly spaced coordinates stand for."""
    if companion.values is None or len(companion.values) < 2:
        return None
    values = companion.values.astype(float)
    step = (values[-1] - values[0]) / (len(values) - 1)
    if not number(step) or not np.abs(values - values[0] - step * np.arange(len(values))).max() <= _EVEN * abs(step):
        return None
    return Axis(tidy(step), symbol(companion.attributes.get("units")), values[0])


def nodata_of(array: Any, in_ome: bool) -> float | None:
    """The value that stands for no data. Zarr's own fill value does so only in format 2, as xarray writes it."""
    stated = [array.attrs.get(name) for name in ("_FillValue", "missing_value", "nodata")]
    if "_ARRAY_DIMENSIONS" in array.attrs and not in_ome:
        stated.append(array.metadata.fill_value)
    for value in stated:
        if isinstance(value, str) and value.endswith("="):  # xarray's way with floats
            value = np.frombuffer(base64.b64decode(value), "<f8")[0]
        if isinstance(value, int | float | np.number) and holds(array.dtype, float(value)):
            return float(value)
    return None


def fill_attribute(nodata: float, dtype: np.dtype[Any]) -> int | str:
    """The attribute ``_FillValue`` as xarray expects it for an array of this type."""
    return base64.b64encode(np.array(nodata, "<f8").tobytes()).decode() if dtype.kind == "f" else int(nodata)
