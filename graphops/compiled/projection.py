"""Parallel-beam projection, and its adjoint.

At one angle, all pixels of a row fall on the detector with one spacing, and the rows differ by a shift. So rows are
first added up as they lie, on a grid with ``PHASES`` points to a pixel: that is a loop over contiguous memory. Only
this one line is then spread over the detectors, by the area that a pixel shares with each detector's strip.

``geometry`` has a row for each angle: ``along``, ``across`` and ``origin``. Pixel ``(i, j)`` falls on the detector
coordinate ``origin + across * i + along * j``, and ``|across| ≤ |along|``.
"""

import math

from graphops.arguments import Array
from graphops.compiled.jit import inner, loop

# A row is shared between the two nearest phases, which widens a pixel's footprint by under 1%.
PHASES = 8


def line_length(rows: int, columns: int) -> int:
    """The length of one phase of the fine grid, for any angle."""
    return rows + columns + 2


@inner
def _first_shift(slope: float, rows: int) -> int:
    """Where the fine grid begins, in pixels from the start of the first row."""
    return math.floor(min(0.0, slope * (rows - 1)))


@inner
def _fine_place(slope: float, rows: int, row: int) -> tuple[int, float]:
    """The point of the fine grid at or before the start of a row, and the share that goes to the next point."""
    place = (slope * row - _first_shift(slope, rows)) * PHASES
    return int(place), place - int(place)


@inner
def _area_beyond(distance: float, wide: float, narrow: float) -> float:
    """The share of a pixel beyond a line at ``distance ≥ 0`` from its centre. Its shadow is a trapezoid."""
    corner = max((wide + narrow) / 2 - distance, 0.0)
    return corner * corner / (2 * wide * narrow) if corner < narrow else (corner - narrow / 2) / wide


@inner
def _footprint(place: float, wide: float, narrow: float) -> tuple[int, float, float]:
    """The detector nearest to a pixel's centre, and the shares of the pixel that the one before and the next get."""
    nearest = math.floor(place + 0.5)
    offset = place - nearest
    return nearest, _area_beyond(0.5 + offset, wide, narrow), _area_beyond(0.5 - offset, wide, narrow)


@inner
def _add_scaled(total: Array, values: Array, weight: float) -> None:
    factor = total.dtype.type(weight)
    for k in range(len(values)):
        total[k] += factor * values[k]


@inner
def _add_blend(total: Array, first: Array, second: Array, share: float) -> None:
    a, b = total.dtype.type(1 - share), total.dtype.type(share)
    for k in range(len(total)):
        total[k] += a * first[k] + b * second[k]


@loop
def project(image: Array, geometry: Array, fine: Array, sinogram: Array) -> None:
    """Add the projections of ``image`` to ``sinogram``, which has two spare detectors at each end.

    ``fine``, of shape ``(PHASES, line_length)``, is scratch space.
    """
    rows, columns = image.shape
    for angle in range(len(geometry)):
        along, across, origin = geometry[angle, 0], geometry[angle, 1], geometry[angle, 2]
        slope, detectors = across / along, sinogram[angle]
        used = columns + int(abs(slope) * rows) + 2
        fine[:, :used] = 0
        for row in range(rows):
            point, share = _fine_place(slope, rows, row)
            _add_scaled(fine[point % PHASES, point // PHASES :], image[row], 1 - share)
            _add_scaled(fine[(point + 1) % PHASES, (point + 1) // PHASES :], image[row], share)
        for phase in range(PHASES):
            start = origin + 2 + along * (_first_shift(slope, rows) + phase / PHASES)
            for k in range(used):
                nearest, before, after = _footprint(start + along * k, abs(along), abs(across))
                if 1 <= nearest < len(detectors) - 1:
                    value = fine[phase, k]
                    detectors[nearest - 1] += before * value
                    detectors[nearest] += (1 - before - after) * value
                    detectors[nearest + 1] += after * value


@loop
def refine(sinogram: Array, geometry: Array, rows: int, columns: int, fine: Array) -> None:
    """The first half of the adjoint: fill ``fine``, of shape ``(angles, PHASES, line_length)``."""
    for angle in range(len(geometry)):
        along, across, origin = geometry[angle, 0], geometry[angle, 1], geometry[angle, 2]
        slope, detectors = across / along, sinogram[angle]
        for phase in range(PHASES):
            start = origin + 2 + along * (_first_shift(slope, rows) + phase / PHASES)
            for k in range(columns + int(abs(slope) * rows) + 2):
                nearest, before, after = _footprint(start + along * k, abs(along), abs(across))
                value = 0.0
                if 1 <= nearest < len(detectors) - 1:
                    value = (1 - before - after) * detectors[nearest]
                    value += before * detectors[nearest - 1] + after * detectors[nearest + 1]
                fine[angle, phase, k] = value


@loop
def smear(fine: Array, geometry: Array, first: int, last: int, image: Array) -> None:
    """The second half of the adjoint: add ``fine`` to the rows of ``image`` from ``first`` to before ``last``."""
    for angle in range(len(geometry)):
        slope, line = geometry[angle, 1] / geometry[angle, 0], fine[angle]
        for row in range(first, last):
            point, share = _fine_place(slope, len(image), row)
            following = line[(point + 1) % PHASES, (point + 1) // PHASES :]
            _add_blend(image[row], line[point % PHASES, point // PHASES :], following, share)
