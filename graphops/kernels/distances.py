"""Distances between the values at the two ends of an edge, as formulas."""

import itertools
import math

import numpy as np

from graphops.arguments import Array, Shape, as_parts
from graphops.compiled.formulas import Formula, ends, total
from graphops.kernels.profiles import spatial_weights
from graphops.kernels.spacing import Spacing, patch_radii, stretches

# Within this many powers of two from 1, a squared difference is far from the ends of float32's range.
_SAFE_EXPONENT = 20


def squared_difference(image: Array, unit: float, variance: Array | None = None) -> Formula:
    """The mean over the channels of ``(|near − far| / unit)²``. It holds a copy of the image.

    With a ``variance``, for each pixel and perhaps each channel, a square is weighted by its ends' mean precision.
    """
    squares, unit = _squares(image, unit, variance)
    return total(squares) * (min(1 / unit / unit, 1e300) / len(squares))


def absolute_difference(image: Array, unit: float, variance: Array | None = None) -> Formula:
    """The mean over the channels of ``|near − far| / unit``, with the same weights under the root."""
    squares, unit = _squares(image, unit, variance)
    return total([square**0.5 for square in squares]) * (min(1 / unit, 1e150) / len(squares))


def _squares(image: Array, unit: float, variance: Array | None) -> tuple[list[Formula], float]:
    """``|near − far|²`` for each channel, and ``unit``, both on a scale that keeps the squares in range."""
    is_complex = image.dtype.kind == "c"
    image = as_parts(image) if is_complex else image
    if variance is not None:
        least = float(variance.min())
        if least <= 0:
            raise ValueError(f"variance must be greater than 0 at every pixel, but its least value is {least:g}")
        precisions, unit = ends(np.array(least / variance, image.dtype, order="C")), unit * math.sqrt(least)
    exponent = math.frexp(unit)[1]
    if abs(exponent) <= _SAFE_EXPONENT:
        copy = np.array(image, order="C")
    else:  # a power of two rescales exactly, as long as the largest value stays finite
        exponent = max(exponent, math.frexp(float(np.abs(image).max()))[1] - np.finfo(image.dtype).maxexp + 2)
        copy, unit = np.ldexp(image, -exponent, order="C"), math.ldexp(unit, -exponent)
    squares = [(near - far) ** 2 for near, far in ends(copy)]
    if is_complex:
        squares = [real + imaginary for real, imaginary in zip(squares[::2], squares[1::2], strict=True)]
    if variance is not None:
        means = [abs(near + far) / 2 for near, far in precisions]
        squares = [square * mean for square, mean in zip(squares, itertools.cycle(means))]
    return squares, unit


def patch_sum(values: Formula, radii: Shape) -> Formula:
    """The sum over a patch with a radius for each axis. One that crosses the border is mirrored."""
    for axis, radius in enumerate(radii, -len(radii)):
        values = values.window(axis, radius)
    return values


def patch_mean(values: Formula, ndim: int, radius: int, sigma: float = math.inf, spacing: Spacing = None) -> Formula:
    """The mean over a patch, with Gaussian weights of width ``sigma``. One that crosses the border is mirrored."""
    radii = patch_radii(radius, spacing, ndim)
    if math.isinf(sigma):
        return patch_sum(values, radii) / math.prod(2 * r + 1 for r in radii)
    for axis, r, stretch in zip(range(-ndim, 0), radii, stretches(spacing, ndim), strict=True):
        taps = spatial_weights(np.arange(-r, r + 1)[:, None], "square", r, sigma / stretch)
        values = values.window(axis, r, taps / taps.sum())
    return values
