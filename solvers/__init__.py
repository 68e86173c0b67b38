"""Generic iterations on vectors, operators and functions. Each returns a :class:`Solution`."""

from .conjugate_gradients import cg
from .driver import Step, iterate
from .scaling import ScalingSolution, sinkhorn
from .solution import Solution, Status

__all__ = ["ScalingSolution", "Solution", "Status", "Step", "cg", "iterate", "sinkhorn"]
