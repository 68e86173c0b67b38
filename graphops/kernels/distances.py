"""Distances between the values at the two ends of an edge, as formulas."""

import math

import numpy as np

from graphops.arguments import Array
from graphops.compiled.formulas import Formula, ends, total

# Within this many powers of two from 1, a squared difference is far from the ends of float32's range.
_SAFE_EXPONENT = 20


def squared_difference(image: Array, unit: float) -> Formula:
    """The mean over the channels of ``((near − far) / unit)²``. It holds a copy of the image."""
    exponent = math.frexp(unit)[1]
    if abs(exponent) <= _SAFE_EXPONENT:
        copy = np.array(image, order="C")
    else:  # a power of two rescales exactly, as long as the largest value stays finite
        exponent = max(exponent, math.frexp(float(np.abs(image).max()))[1] - np.finfo(image.dtype).maxexp + 2)
        copy, unit = np.ldexp(image, -exponent, order="C"), math.ldexp(unit, -exponent)
    differences = [near - far for near, far in ends(copy)]
    return total([d * d for d in differences]) * (min(1 / unit / unit, 1e300) / len(differences))


def patch_mean(squares: Formula, ndim: int, radius: int) -> Formula:
    """The mean over a patch. One that crosses the border is mirrored."""
    return squares.patch_sum(ndim, radius) / (2 * radius + 1) ** ndim
