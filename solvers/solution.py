"""What an iteration returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np


class Status(StrEnum):
    """Why an iteration ended. Each member equals its lower-case name: ``status == "converged"``."""

    CONVERGED = "converged"
    """The residual met the tolerance."""
    COMPLETED = "completed"
    """A fixed schedule ran to its end."""
    MAXITER = "maxiter"
    """The iterations ran out."""
    STOPPED = "stopped"
    """The callback ended the run."""
    STALLED = "stalled"
    """No step makes progress any more, mostly because the tolerance is below the rounding error."""
    DIVERGED = "diverged"
    """The residual blew up. A failure."""
    NONFINITE = "nonfinite"
    """A step gave NaN or infinity. A failure."""
    INDEFINITE = "indefinite"
    """An operator that had to be positive definite is not. A failure."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of an iteration.

    Attributes
    ----------
    x : array
        The last iterate, shaped like the problem. After a NaN, the iterate before it.
    status : Status
        Why the iteration ended.
    iterations : int
        The number of steps taken. The start is not one.
    history : mapping of str to ndarray
        One value per step of ``"residual"``, ``"relative_residual"`` and whatever else the method records.
    """

    x: Any
    status: Status
    iterations: int
    history: Mapping[str, np.ndarray]

    @property
    def converged(self) -> bool:
        """Whether the residual met the tolerance."""
        return self.status == Status.CONVERGED

    @property
    def failed(self) -> bool:
        """Whether the method broke down, so that ``x`` is of no use. Running out of iterations is no failure."""
        return self.status in (Status.DIVERGED, Status.NONFINITE, Status.INDEFINITE)

    def _details(self) -> list[str]:
        details = [f"x: {self.x.dtype} {self.x.shape}"]
        if self.iterations and "relative_residual" in self.history:
            details.insert(0, f"relative residual {self.history['relative_residual'][-1]:.1e}")
        return details

    def __repr__(self) -> str:
        steps = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        return f"<{type(self).__name__}: {self.status} after {steps}, {', '.join(self._details())}>"
