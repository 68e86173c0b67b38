"""Finding out whether a black box rounds its answers, as a wrapper round an 8-bit library does."""

from collections.abc import Callable

import numpy as np

from graphops.arguments import Array

_FEWEST_LEVELS, _MOST_LEVELS = 4, 2**16  # fewer prove nothing; more are as fine as float32's own rounding
_TOLERANCE = 0.02  # of a level: 16 bits held in float32 are off by 0.004


def rounding_step(f: Callable[[Array], Array], x: Array, size: float) -> float:
    """The distance between the levels to which ``f`` rounds near ``x``, or 0 if it does not.

    ``x`` is first moved at random by up to ``size``, so that a median of whole numbers does not pass for rounding.
    """
    moved = x + np.random.default_rng(0).uniform(-size, size, x.shape).astype(x.dtype)
    levels = np.unique(f(moved)).astype(np.float64)
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    gaps = np.diff(levels)
    if np.ptp(levels) > _MOST_LEVELS * gaps.min():
        return 0.0
    counts = (gaps / gaps.min()).round()
    step = float(gaps.sum() / counts.sum())
    return step if np.abs(gaps / step - counts).max() < _TOLERANCE and len(levels) < x.size else 0.0
