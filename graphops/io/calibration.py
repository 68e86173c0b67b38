"""Where the pixels lie along each axis, in the one form that every reader fills and every writer uses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from .picture import Picture

METRES = {"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
METRES |= {"inch": 0.0254, "ft": 0.3048}
SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}

#: The names that OME-Zarr gives the units.
UNIT_NAMES = {"km": "kilometer", "m": "meter", "dm": "decimeter", "cm": "centimeter", "mm": "millimeter"}
UNIT_NAMES |= {"µm": "micrometer", "nm": "nanometer", "Å": "angstrom", "pm": "picometer", "inch": "inch", "ft": "foot"}
UNIT_NAMES |= {"d": "day", "h": "hour", "min": "minute", "s": "second", "ms": "millisecond", "µs": "microsecond"}
UNIT_NAMES |= {"ns": "nanosecond", "ps": "picosecond"}

_SPELLINGS = {name: unit for unit, name in UNIT_NAMES.items()}
_SPELLINGS |= {name.replace("meter", "metre"): unit for name, unit in _SPELLINGS.items()} | {"micron": "µm"}
_SPELLINGS |= {"sec": "s", "msec": "ms", "usec": "µs", "hr": "h"}
_SPELLINGS |= {name + "s": unit for name, unit in _SPELLINGS.items()}
_SPELLINGS |= {"um": "µm", "μm": "µm", "\\u00B5m": "µm", "us": "µs", "μs": "µs", "in": "inch", "\u212b": "Å"}

# A header of whole numbers may round a resolution by this share: enough for 28.35 pixels a centimetre as 72 an inch.
_ROUNDING = 2e-3
_STEP_NAMES = {"X": "resolution", "Y": "resolution", "Z": "slice spacing", "T": "time step"}


def symbol(unit: str | None) -> str | None:
    """The usual symbol of a unit, however a file spells it. "pixel" is no unit."""
    return None if unit in (None, "", "pixel", "pixels") else _SPELLINGS.get(unit or "", unit)


def tidy(value: float) -> float:
    """Undo the rounding of a reciprocal, or of a change of units."""
    return float(f"{value:.15g}")


@dataclass(frozen=True)
class Axis:
    """The coordinates along one axis: the centre of pixel ``i`` lies at ``origin + i * step``.

    Parameters
    ----------
    step : float, optional
        From one pixel, slice or frame to the next. It is negative if the coordinate falls, as a map's northing does.
    unit : str, optional
        Of both numbers, such as ``"µm"`` or ``"s"``.
    origin : float, optional
        The coordinate of the first pixel's centre.

    Examples
    --------
    >>> Axis(300, "nm", origin=1500).to("µm")
    Axis(step=0.3, unit='µm', origin=1.5)
    """

    step: float | None = None
    unit: str | None = None
    origin: float | None = None

    def __post_init__(self) -> None:
        if self.step is not None and not 0 < abs(self.step) < math.inf:
            raise ValueError(f"step must be a finite number other than 0, found {self.step}")
        if self.origin is not None and not math.isfinite(self.origin):
            raise ValueError(f"origin must be a finite number, found {self.origin}")
        for name in ("step", "origin"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))

    def to(self, unit: str | None) -> "Axis | None":
        """The same coordinates in another unit, or None if the units do not convert."""
        old, new = symbol(self.unit), symbol(unit)
        if old == new:
            return Axis(self.step, unit, self.origin)
        for sizes in (METRES, SECONDS):
            if old in sizes and new in sizes:
                step, origin = (each and tidy(each * sizes[old] / sizes[new]) for each in (self.step, self.origin))
                return Axis(step, unit, origin)
        return None


#: By the letters of the axes.
Calibration: TypeAlias = Mapping[str, Axis]


def number(value: Any) -> float | None:
    """A finite number, from whatever a file holds in its place."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def from_edge(step: float | None, unit: str | None, edge: float | None) -> Axis:
    """An axis whose first pixel begins at ``edge``."""
    return Axis(step, unit, None if edge is None else edge + (step or 0) / 2)


def edge_of(axis: Axis) -> float:
    """Where the first pixel begins."""
    return 0.0 if axis.origin is None else tidy(axis.origin - (axis.step or 0) / 2)


def is_placed(axis: Axis) -> bool:
    """Whether the origin says more than that the picture starts at 0."""
    return bool(axis.origin) and abs(edge_of(axis)) > 1e-9 * abs(axis.step or 0)


def zoomed(axis: Axis, zoom: float, decimated: bool) -> Axis:
    """The axis with ``zoom`` times as many pixels. Its first edge stays or, if ``decimated``, its first centre."""
    if axis.step is None or zoom == 1:
        return axis
    step = axis.step / zoom
    return Axis(step, axis.unit, axis.origin if decimated or axis.origin is None else edge_of(axis) + step / 2)


def pixel_map(old: Axis, new: Axis | None) -> tuple[float, float]:
    """The ``a`` and ``b`` for which new pixel ``i`` lies on old pixel ``a * i + b``.

    With them a writer moves what a file said of its grid in the file's own terms, such as a rotated georeference.
    """
    if new is None or new.step is None or old.step is None:
        return 1.0, 0.0
    new = new.to(old.unit) or new
    a = tidy((new.step or old.step) / old.step)
    return a, (a - 1) / 2 if old.origin is None or new.origin is None else (new.origin - old.origin) / old.step


def voxel_size(calibration: Calibration, letters: str, unit: str | None) -> tuple[float, ...] | None:
    """The lengths of the steps along some axes in one unit, or None unless all are known."""
    axes = [calibration.get(letter, Axis()).to(unit) for letter in letters]
    steps = tuple(abs(axis.step) for axis in axes if axis and axis.step)
    return steps if len(steps) == len(letters) else None


def whole_density(calibration: Calibration, unit: str | None, most: int) -> tuple[int, ...] | None:
    """The pixels per ``unit`` along x and y as whole numbers up to ``most``, or None if those would not be true."""
    exact = [1 / step for step in voxel_size(calibration, "XY", unit) or ()]
    if exact and all(value < most and math.isclose(round(value), value, rel_tol=_ROUNDING) for value in exact):
        return tuple(map(round, exact))
    return None


def from_density(density: tuple[float, ...] | None, unit: str | None) -> dict[str, Axis]:
    """The axes of a plane with so many pixels per ``unit`` along x and y."""
    return {letter: Axis(tidy(1 / value), unit) for letter, value in zip("XY", density or (), strict=False)}


def lost_calibration(picture: "Picture", held: Calibration) -> list[str]:
    """The names of what a file would not say of a picture's axes, if it held these."""
    lost = []
    for letter, axis in picture.calibration.items():
        if letter not in picture.axes and not (letter in "ZT" and set(picture.axes) & set("IQ")):
            continue
        kept = held.get(letter, Axis()).to(axis.unit) or Axis()
        # With no unit, steps in the plane say only whether a pixel is square.
        usual = picture.calibration.get("X", axis).step if letter in "XY" else 1
        says_something = symbol(axis.unit) or axis.step != usual
        if axis.step and says_something and not math.isclose(abs(kept.step or 0), abs(axis.step), rel_tol=_ROUNDING):
            lost.append(_STEP_NAMES.get(letter, f"step along {letter}"))
        elif (axis.step or 0) * (kept.step or 0) < 0:
            lost.append(f"direction of {letter}")
        if is_placed(axis) and kept.origin is None:
            lost.append("origin")
    return lost
