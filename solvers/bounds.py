"""The range that an iterate must stay in."""

from typing import Any, TypeAlias

import numpy as np

from .vectors import Vector, is_complex, persist

Bounds: TypeAlias = tuple[Any, Any]
"""``(low, high)``, each a number, an array or None."""


class Box:
    """The checked ``bounds`` argument of a solver. It is false, and does nothing, if there are none."""

    def __init__(self, bounds: Bounds | None, like: Vector, M: Any = None) -> None:
        if bounds is None:
            bounds = (None, None)
        if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
            raise TypeError(f"bounds must be a pair (low, high) or None, found {bounds!r}")
        self.given = any(side is not None for side in bounds)
        if self.given and is_complex(like):
            raise TypeError(f"bounds need a real unknown, found dtype {like.dtype}: complex numbers have no order")
        low, high = bounds
        if any(is_complex(np.asarray(side)) for side in bounds if side is not None):
            raise TypeError(f"bounds must be real, found {bounds!r}")
        try:
            self.low = np.asarray(-np.inf if low is None else low, like.dtype)
            self.high = np.asarray(np.inf if high is None else high, like.dtype)
        except (TypeError, ValueError) as error:
            raise TypeError(f"bounds must hold numbers, arrays or None, found {bounds!r}") from error
        for side in (self.low, self.high):
            lengths = zip(side.shape[::-1], like.shape[::-1], strict=False)
            if side.ndim > like.ndim or any(length not in (1, wanted) for length, wanted in lengths):
                raise ValueError(f"bounds must broadcast to the shape {like.shape}, found shape {side.shape}")
        if not np.all(self.low <= self.high):
            raise ValueError(f"bounds must have low <= high and no NaN, found {bounds!r}")
        if self.given and M is not None:
            raise ValueError("give bounds or M, not both: a clipped preconditioned step settles at the wrong point")

    def __bool__(self) -> bool:
        return self.given

    def clip(self, x: Vector) -> Vector:
        """Return the nearest point of the box."""
        return persist(x.clip(self.low, self.high) if self else x)

    def feasible(self, x: Vector, direction: Vector) -> Vector:
        """Return ``direction`` without the entries that would take ``x`` out of the box at once."""
        if not self:
            return direction
        blocked = ((x <= self.low) & (direction < 0)) | ((x >= self.high) & (direction > 0))
        return persist(direction * ~blocked)
