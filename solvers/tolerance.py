"""What a relative tolerance is relative to, where no right-hand side says."""

from .arguments import number
from .vectors import Vector, epsilon, norm

# An offset counts for this share of its size, so that a constant answer has a scale too.
_OFFSET_SHARE = 1e-3
# A map that is computed with care is off by one or two rounding errors. An offset tightens a tolerance only to this.
_ROUNDINGS = 4


class Tolerance:
    """The checked ``rtol`` and ``atol`` of a solver."""

    def __init__(self, rtol: float, atol: float) -> None:
        self.rtol, self.atol = number(rtol, "rtol", zero=True), number(atol, "atol", zero=True)

    def __call__(self, scale: float) -> float:
        """Return the largest residual that passes."""
        return max(self.atol, self.rtol * scale)

    def __bool__(self) -> bool:
        return self.rtol > 0 or self.atol > 0

    def scale_of(self, x: Vector) -> float:
        """Return the norm of ``x`` less its mean, so that an offset loosens nothing; never more than its norm."""
        size = norm(x)
        if x.size == 1 or not self.rtol:
            return size
        least = max(_OFFSET_SHARE, _ROUNDINGS * epsilon(x) / self.rtol) * size
        return min(size, max(norm(x - x.mean()), least))
