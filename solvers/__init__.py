"""Generic iterations on vectors, operators and functions. Each returns a :class:`Solution`."""

from .anderson import fixed_point
from .conjugate_gradients import cg
from .descent import gradient_descent, heavy_ball
from .driver import Step, iterate
from .eigenvalues import EigenSolution, power_method
from .krylov import Quadrature, lanczos, matrix_function
from .lobpcg import BlockEigenSolution, lobpcg
from .scaling import ScalingSolution, sinkhorn
from .solution import Solution, Status
from .splitting import admm
from .stationary import richardson
from .subspace import nonlinear_cg, sesop

__all__ = [
    "BlockEigenSolution",
    "EigenSolution",
    "Quadrature",
    "ScalingSolution",
    "Solution",
    "Status",
    "Step",
    "admm",
    "cg",
    "fixed_point",
    "gradient_descent",
    "heavy_ball",
    "iterate",
    "lanczos",
    "lobpcg",
    "matrix_function",
    "nonlinear_cg",
    "power_method",
    "richardson",
    "sesop",
    "sinkhorn",
]
