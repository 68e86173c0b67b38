"""Distances between the values at the two ends of an edge, as formulas."""

import itertools
import math

import numpy as np

from graphops.arguments import Array
from graphops.compiled.formulas import Formula, ends, total
from graphops.kernels.profiles import spatial_weights

# Within this many powers of two from 1, a squared difference is far from the ends of float32's range.
_SAFE_EXPONENT = 20


def squared_difference(image: Array, unit: float, variance: Array | None = None) -> Formula:
    """The mean over the channels of ``((near − far) / unit)²``. It holds a copy of the image.

    With a ``variance``, for each pixel and perhaps each channel, a square is weighted by its ends' mean precision.
    """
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
    if variance is not None:
        means = [abs(near + far) / 2 for near, far in precisions]
        squares = [square * mean for square, mean in zip(squares, itertools.cycle(means))]
    return total(squares) * (min(1 / unit / unit, 1e300) / len(squares))


def patch_mean(squares: Formula, ndim: int, radius: int, sigma: float = math.inf) -> Formula:
    """The mean over a patch, with Gaussian weights of width ``sigma``. One that crosses the border is mirrored."""
    if math.isinf(sigma):
        return squares.patch_sum(ndim, radius) / (2 * radius + 1) ** ndim
    taps = spatial_weights(np.arange(-radius, radius + 1)[:, None], "square", radius, sigma)
    return squares.patch_sum(ndim, radius, taps / taps.sum())
