"""Checks of the scalar options that the solvers share."""

import math
from numbers import Integral, Real
from typing import Any


def number(value: Any, name: str, *, zero: bool = False, below: float = math.inf) -> float:
    """Return a positive option as a Python float, which leaves float32 vectors float32. ``zero`` admits 0 too."""
    wanted = f"a number {'>= 0' if zero else '> 0'}{f' and < {below:g}' if below < math.inf else ', and finite'}"
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be {wanted}, found {value!r}")
    value = float(value)
    if not 0 <= value < below or (value == 0 and not zero):
        raise ValueError(f"{name} must be {wanted}, found {value!r}")
    return value


def count(value: Any, name: str) -> int:
    """Return an option that counts something."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer >= 0, found {value!r}")
    if int(value) < 0:
        raise ValueError(f"{name} must be an integer >= 0, found {value!r}")
    return int(value)
