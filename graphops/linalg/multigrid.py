"""Algebraic multigrid, as a preconditioner for systems that hold a Laplacian."""

from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, count_not_finite
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator

# An edge may join two pixels in one aggregate if its weight is this share of the strongest edge of either. Image
# graphs have weights of all sizes, and aggregates must not reach across the weak ones.
_STRENGTH = 0.25
# The coarsest level is inverted as a dense matrix.
_COARSEST = 200


def multigrid(A: Any) -> Operator:
    """An approximate inverse of a system with a Laplacian, to pass to a solver as ``M``.

    It is one V-cycle of PyAMG's smoothed aggregation, on ``A.tocsr()``. The coarse levels are built round the vector
    that the Laplacian kills: ``D^½ 1`` for the normalised kind, constants otherwise. The number of CG steps then hardly
    grows with the weight of the Laplacian or the size of the image. Assembly is costly and the cycle runs on one core,
    so it saves time only where plain CG needs hundreds of steps, or for many solves with one matrix.

    Parameters
    ----------
    A : array or operator
        Symmetric and semidefinite, such as ``I + 100 * L``, ``Mask + L`` or ``L`` itself. With the random-walk
        Laplacian the result is not symmetric either: use it with :func:`graphops.inverse.invert` or ``richardson``.

    Returns
    -------
    Operator
        One product is one cycle.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> from graphops.solvers import cg
    >>> y = np.random.default_rng(0).random((40, 40))
    >>> A = gop.Identity(y.shape) + 100 * gop.graph(y, gop.Bilateral(1, 1, radius=1)).laplacian()
    >>> cg(A, y, M=gop.multigrid(A)).iterations < cg(A, y).iterations / 5
    True
    """
    A = aslinearoperator(A)
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be square, not {A!r}")
    scaling = None if A.symmetric else A.known_symmetrizer()
    # A new matrix in any case: PyAMG sorts its indices in place.
    matrix = A.tocsr().astype(np.float64, copy=False)
    if count := count_not_finite(matrix.data):
        raise ValueError(f"A must be finite, but has {count} NaN or infinite entries")
    null = A.known_null_vector()
    null = np.ones(A.shape[0]) if null is None else null.ravel().astype(np.float64)
    if scaling is not None:
        scaling = scaling.astype(np.float64).reshape(-1, 1)
        matrix = scipy.sparse.csr_array(matrix * scaling / scaling.T)
        null = null * scaling.ravel()
    elif not A.symmetric and abs(matrix - matrix.T).max() > np.sqrt(np.finfo(A.dtype).eps) * abs(matrix).max():
        raise ValueError(f"A must be symmetric, and {A!r} is not; use a symmetric Laplacian or the normal equations")
    if (least := matrix.diagonal().min()) < -np.finfo(A.dtype).eps * 100 * abs(matrix.diagonal()).max():
        raise ValueError(f"A must be positive semidefinite, but has {least:g} on its diagonal")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.nnz >= 2**31:
        raise ValueError(f"A must have under 2³¹ entries for PyAMG, not {matrix.nnz}; use plain cg")
    matrix.indices, matrix.indptr = (index.astype(np.int32, copy=False) for index in (matrix.indices, matrix.indptr))
    return Multigrid(matrix, null, scaling, A.dims, A.dtype)


class Multigrid(Operator):
    """``diag(1/s) V diag(s)``, for a V-cycle ``V`` of the symmetric ``matrix`` and the scaling ``s``, if any."""

    def __init__(
        self, matrix: scipy.sparse.csr_array, null: Array, scaling: Array | None, dims: Shape, dtype: np.dtype
    ) -> None:
        import pyamg

        self.null, self.scaling = null, scaling
        # Local weighting needs no spectral radius, which PyAMG would estimate with NumPy's global random generator.
        self.hierarchy = pyamg.smoothed_aggregation_solver(
            matrix,
            B=null[:, None].copy(),
            strength=("classical", {"theta": _STRENGTH}),
            smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
            presmoother=("gauss_seidel", {"sweep": "symmetric"}),
            postsmoother=("gauss_seidel", {"sweep": "symmetric"}),
            improve_candidates=None,
            max_coarse=_COARSEST,
            max_levels=20,
        )
        kind = f"multigrid of {len(self.hierarchy.levels)} levels"
        super().__init__(dims, dtype=dtype, kind=kind, symmetric=scaling is None, semidefinite=scaling is None)

    def _cycle(self, b: Array, scaling: Array | float) -> Array:
        columns = b.reshape(-1, b.shape[-1]).astype(np.float64) * scaling
        cycled = np.stack([self.hierarchy.solve(column.copy(), maxiter=1, tol=0) for column in columns.T], axis=-1)
        return (cycled / scaling).astype(b.dtype, copy=False).reshape(b.shape)

    def _forward(self, b: Array) -> Array:
        return self._cycle(b, 1.0 if self.scaling is None else self.scaling)

    def _backward(self, b: Array) -> Array:
        return self._cycle(b, 1.0 if self.scaling is None else 1 / self.scaling)

    def _arrays(self) -> list[Array]:
        matrices = [getattr(level, name) for level in self.hierarchy.levels for name in "APR" if hasattr(level, name)]
        return [array for matrix in matrices for array in (matrix.data, matrix.indices, matrix.indptr)]

    def __reduce__(self) -> tuple[Any, ...]:
        # PyAMG's hierarchy holds local functions, so a copy builds its own.
        return Multigrid, (self.hierarchy.levels[0].A, self.null, self.scaling, self.dims, self.dtype)
