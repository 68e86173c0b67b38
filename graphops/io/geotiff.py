"""A GeoTIFF's place on the map. Its tags are kept as they came, and moved with the grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tifffile import TiffPage

from .calibration import Axis, Calibration, pixel_map
from .picture import Picture, annotated

_SCALE, _TIEPOINTS, _MATRIX, _KEYS = 33550, 33922, 34264, 34735
#: The type of each tag, as tifffile writes it.
TAGS = {_SCALE: "d", _TIEPOINTS: "d", _MATRIX: "d", _KEYS: "H", 34736: "d", 34737: "s"}
_MODEL_TYPE, _RASTER_TYPE, _LINEAR_UNITS = 1024, 1025, 3076
_GEOGRAPHIC, _PIXEL_IS_POINT, _UNITS = 2, 2, {9001: "m", 9002: "ft", 9036: "km"}


@dataclass(frozen=True)
class Georeference:
    """The tags of a file, and the axes that stood for them when it was read."""

    tags: dict[int, Any]
    axes: Calibration
    centre: float
    """The raster coordinate of the first pixel's centre."""
    printed: tuple[tuple[float, float] | None, str | None]
    """The resolution of a scanned map, and its unit."""


def is_georeferenced(page: TiffPage) -> bool:
    """Tell whether a page has GeoTIFF's tags."""
    return any(code in page.tags for code in TAGS)


def with_georeference(picture: Picture, page: TiffPage) -> Picture:
    """Add the map coordinates. Those of a rotated map, or of one with control points, are left to the tags."""
    tags = {code: page.tags.valueof(code) for code in TAGS if code in page.tags}
    tags |= {code: np.ravel(value).tolist() for code, value in tags.items() if TAGS[code] != "s"}
    directory = tags.get(_KEYS, [])
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    centre = 0.0 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5
    unit = "degree" if keys.get(_MODEL_TYPE) == _GEOGRAPHIC else _UNITS.get(keys.get(_LINEAR_UNITS, 0), "map unit")

    axes = dict.fromkeys("XY", Axis(1, None, 0))
    if (M := _matrix(tags)) is not None and M[0, 1] == M[1, 0] == 0 and M[0, 0] and M[1, 1]:
        axes = {letter: Axis(M[k, k], unit, M[k, 3] + centre * M[k, k]) for k, letter in enumerate("XY")}
    return annotated(picture, axes, geotiff=Georeference(tags, axes, centre, (picture.resolution, picture.unit)))


def _matrix(tags: dict[int, Any]) -> Any:
    """The 4×4 matrix from raster coordinates to the map's, if one matrix does that."""
    if len(tags.get(_MATRIX, ())) == 16:
        return np.reshape(tags[_MATRIX], (4, 4))
    if len(tags.get(_SCALE, ())) < 2 or len(tags.get(_TIEPOINTS, ())) != 6:
        return None
    M = np.diag([tags[_SCALE][0], -tags[_SCALE][1], 0.0, 1.0])
    M[:2, 3] = tags[_TIEPOINTS][3:5] - M[:2, :2] @ tags[_TIEPOINTS][:2]
    return M


def _moved(picture: Picture) -> tuple[Any, Any]:
    """The ``a`` and ``c``, along x and y, for which the new raster coordinate ``r`` is the old ``a * r + c``."""
    geo = picture.metadata["geotiff"]
    a, b = np.transpose([pixel_map(geo.axes[letter], picture.calibration.get(letter)) for letter in "XY"])
    return a, np.round(b + geo.centre * (1 - a), 7)


def tags_of(picture: Picture) -> list[tuple[Any, ...]]:
    """The tags for the picture's present grid, as tifffile takes them."""
    tags, (a, c) = dict(picture.metadata["geotiff"].tags), _moved(picture)
    if len(tags.get(_MATRIX, ())) == 16:
        change = np.diag([*a, 1.0, 1.0])
        change[:2, 3] = c
        tags[_MATRIX] = (np.reshape(tags[_MATRIX], (4, 4)) @ change).ravel().tolist()
    if _TIEPOINTS in tags:
        points = np.reshape(tags[_TIEPOINTS], (-1, 6)).astype(float)
        if len(points) == 1 and _SCALE in tags:  # the tie point stays on its pixel, which is usually the first
            points[:, 3:5] += ((a - 1) * points[:, :2] + c) * tags[_SCALE][:2] * [1, -1]
        else:
            points[:, :2] = (points[:, :2] - c) / a
        tags[_TIEPOINTS] = points.ravel().tolist()
    if _SCALE in tags:
        tags[_SCALE] = [*(tags[_SCALE][:2] * a).tolist(), *tags[_SCALE][2:]]
    tags |= {code: value.encode() for code, value in tags.items() if isinstance(value, str)}
    return [(code, TAGS[code], len(value), value, False) for code, value in tags.items()]


def as_printed(picture: Picture) -> Picture:
    """The picture without its map coordinates, for the tags that tell of a sheet of paper."""
    resolution, unit = picture.metadata["geotiff"].printed
    others = {letter: axis for letter, axis in picture.calibration.items() if letter not in "XY"}
    bare = replace(picture, calibration=others)
    return replace(bare, resolution=tuple(resolution / _moved(picture)[0]), unit=unit) if resolution else bare
