"""The checks of arguments that all tasks share. They are apart so that ``denoise`` need not import the solvers."""

from typing import Any

import numpy as np

from graphops.arguments import as_choice, as_number, warn
from graphops.denoisers.base import DenoiserFunction, Guarded

QUALITIES = ("fast", "best")


def as_quality(quality: str, denoiser: DenoiserFunction | None) -> str:
    """The quality that applies. A user's denoiser takes the place of both of ours."""
    as_choice(quality, "quality", QUALITIES)
    if denoiser is None:
        return quality
    Guarded(denoiser)
    if quality != "fast":
        warn(
            f"quality={quality!r} has no effect beside denoiser=, which takes the place of both; leave out one of them"
        )
    return "fast"


def as_range(bounds: Any) -> tuple[float | None, float | None] | None:
    """Bounds that are numbers, and so hold for any tile or margin."""
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise TypeError(f"bounds must be a pair (low, high) of numbers or None, not {bounds!r}")
    low, high = (None if side is None else as_number(side, "each side of bounds", infinite=True) for side in bounds)
    if low is not None and high is not None and low > high:
        raise ValueError(f"bounds must have low <= high, not {bounds!r}")
    return None if low is None and high is None else (low, high)
