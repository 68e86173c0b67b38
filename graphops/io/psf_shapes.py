"""Point-spread functions that are given by name: ``gaussian:1.6``, ``box:9``, ``disk:4``, ``motion:15:30``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

USAGE = {"gaussian": "gaussian:SIGMA", "box": "box:SIZE", "disk": "disk:RADIUS", "motion": "motion:LENGTH:ANGLE"}
_GAUSSIAN_REACH = 4  # in sigmas, as in scipy.ndimage
_MOST_VALUES = 2**24  # a PSF of 4096 × 4096: anything larger is a slip of the keyboard


def named_psf(spec: str, ndim: int) -> NDArray[np.float64]:
    """Build the PSF, of sum 1, for a text whose part before the first colon is a key of `USAGE`."""
    name, *fields = (part.strip() for part in spec.lower().split(":"))
    # One comma between whole numbers is a decimal comma.
    widths = (
        name == "gaussian" and len(fields) == 1 and "," in fields[0] and (fields[0].count(",") > 1 or "." in fields[0])
    )
    try:
        numbers = [float(field.replace(",", ".")) for field in (fields[0].split(",") if widths else fields)]
    except ValueError:
        numbers = []
    if widths and len(numbers) > ndim:
        raise ValueError(f"psf {spec!r} has {len(numbers)} widths, but the data are filtered in {ndim}-D")
    counted = bool(numbers) and min(numbers) >= 0 if widths else len(numbers) == USAGE[name].count(":")
    if not counted or not all(map(math.isfinite, numbers)) or (max(numbers) if widths else numbers[0]) <= 0:
        size = USAGE[name].split(":")[1]
        raise ValueError(f"psf must be {USAGE[name]} in finite numbers, with {size} above 0; found {spec!r}")
    try:
        psf = _SHAPES[name](ndim, *numbers)
    except ValueError as error:
        raise ValueError(f"psf {spec!r}: {error}") from None
    return psf / psf.sum()


def _check_side(side: float, ndim: int) -> None:
    if side > _MOST_VALUES ** (1 / ndim):
        raise ValueError(f"it would be {side:.3g} pixels wide, and the most is {_MOST_VALUES ** (1 / ndim):.0f}")


def _offsets(reach: float, ndim: int) -> tuple[NDArray[Any], ...]:
    """The coordinates along each axis of a grid that reaches this far from its central pixel."""
    _check_side(2 * reach + 1, ndim)
    radius = math.ceil(reach)
    return tuple(np.meshgrid(*[np.arange(-radius, radius + 1.0)] * ndim, indexing="ij", sparse=True))


def _gaussian(ndim: int, *sigmas: float) -> NDArray[Any]:
    """With one width for all axes, or one for each of the last. A width of 0 leaves its axis unblurred."""
    psf = np.ones(())
    for sigma in sigmas * ndim if len(sigmas) == 1 else sigmas:
        offsets = _offsets(max(_GAUSSIAN_REACH * sigma - 0.5, 0), ndim)[0].ravel()
        psf = np.multiply.outer(psf, np.exp(-((offsets / (sigma or 1)) ** 2) / 2))
    return psf


def _box(ndim: int, size: float) -> NDArray[Any]:
    if not size.is_integer():
        raise ValueError("SIZE must be a whole number")
    _check_side(size, ndim)
    return np.ones((int(size),) * ndim)


def _disk(ndim: int, radius: float) -> NDArray[Any]:
    """A pixel on the rim weighs about the share of it that lies inside."""
    distance = np.sqrt(sum(offset**2 for offset in _offsets(max(radius - 0.5, 0), ndim)))
    return np.clip(radius + 0.5 - distance, 0, 1)


def _motion(ndim: int, length: float, angle: float) -> NDArray[Any]:
    """A line in the last two axes, anticlockwise from the horizontal. Weights fall to 0 one pixel away from it."""
    half = max(length - 1, 0) / 2  # between the centres of its end pixels
    y, x = _offsets(half, 2)
    right, down = math.cos(math.radians(angle % 360)), -math.sin(math.radians(angle % 360))
    along = np.clip(x * right + y * down, -half, half)
    psf = np.maximum(1 - np.hypot(x - along * right, y - along * down), 0).round(12)
    return psf[np.ix_(psf.any(axis=1), psf.any(axis=0))]


_SHAPES: dict[str, Callable[..., NDArray[Any]]] = {"gaussian": _gaussian, "box": _box, "disk": _disk, "motion": _motion}
