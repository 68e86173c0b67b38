"""The levels that PyAMG builds under a sparse matrix, and a cycle through them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from graphops.arguments import Array

# An edge is strong if its weight is this share of the strongest in its row. Image graphs have weights of all sizes,
# and values must not be interpolated across the weak ones.
_STRENGTH = 0.25
# The coarsest level is factorised if it is certainly definite, and otherwise inverted as a dense matrix.
_FACTORISED, _INVERTED = 1500, 200


def factorised(matrix: Any) -> Callable[[Array], Array]:
    """The solve with a sparse positive definite matrix. Its rows may differ in scale by any amount."""
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return scipy.sparse.linalg.splu(matrix.tocsc(), **options).solve


class Hierarchy:
    """A symmetric cycle for a matrix, which it takes over.

    Parameters
    ----------
    null : array, optional
        The vector that the matrix nearly kills. The levels then come from smoothed aggregation. Without it the matrix
        must be a Laplacian plus a positive diagonal, and they come from the method of Ruge and Stüben. With its second
        pass, that never ties together parts of a graph that only weak edges join.
    definite : bool
        Whether the matrix is certainly positive definite.
    """

    def __init__(self, matrix: scipy.sparse.csr_array, null: Array | None = None, definite: bool = True) -> None:
        import pyamg

        if matrix.nnz >= 2**31:
            raise ValueError(f"A must have under 2³¹ entries for PyAMG, not {matrix.nnz}; use plain cg")
        matrix.indices, matrix.indptr = (a.astype(np.int32, copy=False) for a in (matrix.indices, matrix.indptr))
        self.null, self.definite = null, definite
        limits = {"max_coarse": _FACTORISED if definite else _INVERTED, "max_levels": 30}
        if null is None:
            solver = pyamg.ruge_stuben_solver(
                matrix,
                strength=("classical", {"theta": _STRENGTH, "norm": "min"}),
                CF=("RS", {"second_pass": True}),
                interpolation="direct",
                presmoother=("gauss_seidel", {"sweep": "forward"}),
                postsmoother=("gauss_seidel", {"sweep": "backward"}),
                **limits,
            )
        else:
            # Local weighting needs no spectral radius, which PyAMG would estimate with NumPy's global generator.
            solver = pyamg.smoothed_aggregation_solver(
                matrix,
                B=null[:, None].copy(),
                strength=("classical", {"theta": _STRENGTH}),
                smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
                presmoother=("gauss_seidel", {"sweep": "symmetric"}),
                postsmoother=("gauss_seidel", {"sweep": "symmetric"}),
                improve_candidates=None,
                **limits,
            )
        self.levels, coarsest = solver.levels, solver.levels[-1].A
        if definite:  # aggregation leaves an empty row where a level has only nodes with no edges
            self._solve = factorised(coarsest + scipy.sparse.diags_array(1.0 * (coarsest.diagonal() == 0)))
        else:
            self._solve = functools.partial(solver.coarse_solver, coarsest)

    def __call__(self, columns: Array) -> Array:
        """One cycle from zero, for each column of a float64 array."""
        return np.stack([self._cycle(0, np.ascontiguousarray(column)) for column in columns.T], axis=-1)

    def _cycle(self, depth: int, b: Array) -> Array:
        if depth == len(self.levels) - 1:
            return self._solve(b)
        level, x = self.levels[depth], np.zeros_like(b)
        level.presmoother(level.A, x, b)
        residual = level.R @ (b - level.A @ x)
        correction = self._cycle(depth + 1, residual)
        if self._visits_twice(depth + 1):
            correction += self._cycle(depth + 1, residual - self.levels[depth + 1].A @ correction)
        x += level.P @ correction
        level.postsmoother(level.A, x, b)
        return x

    def _visits_twice(self, depth: int) -> bool:
        """A deep V-cycle loses a little at each level. So every other one is visited twice, if it is small enough."""
        if self.null is not None or depth % 2 or depth + 2 >= len(self.levels):
            return False
        return 2 * self.levels[depth].A.nnz < self.levels[depth - 2].A.nnz

    def arrays(self) -> list[Array]:
        """The arrays of all the levels' matrices."""
        matrices = [getattr(level, name) for level in self.levels for name in "APR" if hasattr(level, name)]
        return [array for matrix in matrices for array in (matrix.data, matrix.indices, matrix.indptr)]

    def __reduce__(self) -> tuple[Any, ...]:
        # PyAMG's levels hold local functions, so a copy builds its own.
        return Hierarchy, (self.levels[0].A, self.null, self.definite)
