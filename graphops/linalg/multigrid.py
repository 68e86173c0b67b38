"""Multigrid, as a preconditioner for systems that hold a Laplacian, and the rule for when it pays."""

import math
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from graphops.arguments import Array, count_not_finite
from graphops.linalg.hierarchy import Hierarchy
from graphops.linalg.laplacian_form import LaplacianForm, laplacian_form
from graphops.memory import fits_in_memory
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.weights.stencil import Stencil

# The set-up and the cycles of one solve take as long as about this many steps of CG with a diagonal preconditioner:
# on a stencil, and on a sparse matrix. Timed on photographs from 64² to 1024², and on points in the plane.
_STENCIL_STEPS, _MATRIX_STEPS = 80, 250
_FEWEST_NODES = 2048
# On a grid the condition number is estimated in blocks of this side, by the number of axes. A smaller hole in a mask
# does not slow CG enough to matter.
_BLOCK = {1: 64, 2: 32, 3: 16}
_STEPS_IN_HOP = 4  # CG takes about this many steps at most, for each edge on the way across a graph of points
# On points that fill more dimensions than this, the levels of Ruge and Stüben grow dense, and aggregation is used.
_MOST_AXES = 2.5
_MEMORY_SHARE = 0.25  # of what is available, for weights that are not stored


def multigrid(A: Any) -> Operator:
    """An approximate inverse of a system with a Laplacian, to pass to a solver as ``M``.

    CG then takes about 10 to 25 steps, whatever the weight of the Laplacian and the size of the image.
    :func:`graphops.inverse.invert` uses it by itself where it saves time.

    A system made of diagonals and one operator of an image's graph is never assembled. It is smoothed with the
    compiled product, and coarsened to small groups of strongly joined pixels. PyAMG does the coarser levels. Any other
    system, such as that of a graph on points or with negative weights, goes to PyAMG whole, as ``A.tocsr()``.

    Parameters
    ----------
    A : array or operator
        Real, symmetric and semidefinite, such as ``I + 100 * L``, ``Mask + L`` or ``L`` itself. With the random-walk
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
    if A.is_complex:
        raise TypeError(f"A must be real, not {A!r}; a real system can have a complex right-hand side")
    form = laplacian_form(A)
    return _of_matrix(A) if form is None else multigrid_of(form)


def multigrid_if_faster(A: Operator, rtol: float = 1e-6) -> Operator | None:
    """:func:`multigrid`, if ``A`` is diagonals around a graph's Laplacian, and CG would be slower without it."""
    form = laplacian_form(A) if A.shape[0] >= _FEWEST_NODES else None
    if form is None or (diagonal := A.known_diagonal()) is None:
        return None
    # The Rayleigh quotient of a constant. A node's mass holds it in place, and no better for being above its edges.
    K, edges = form.K, np.maximum(form.left * form.right * diagonal - form.mass, 0)
    held, side = np.minimum(form.mass, edges), _BLOCK[len(K.dims)] if isinstance(K, Stencil) else A.shape[0]
    edges, held = _block_sums(edges, side), _block_sums(held, side)

    def takes_more(steps: int) -> bool:
        return bool(np.any(edges * (math.log(2 / max(rtol, 1e-16)) / 2) ** 2 > held * steps**2))

    if isinstance(K, Stencil):
        nbytes = len(K.offsets) * A.shape[0] * K.dtype.itemsize
        faster = takes_more(_STENCIL_STEPS) and (K.stored or fits_in_memory(nbytes, _MEMORY_SHARE))
    else:
        faster = takes_more(_MATRIX_STEPS) and _STEPS_IN_HOP * _extent(K.tocsr())[0] > _MATRIX_STEPS
    return multigrid_of(form) if faster else None


def _block_sums(values: Array, side: int) -> Array:
    """Sums over blocks. The last along each axis takes in what is left over."""
    for axis in reversed(range(values.ndim)):
        values = np.add.reduceat(values, np.arange(max(values.shape[axis] // side, 1)) * side, axis)
    return values


def _extent(K: scipy.sparse.csr_array) -> tuple[float, int]:
    """How many edges lead from the best-connected node to the furthest one, and how many nodes it can reach."""
    hops = scipy.sparse.csgraph.dijkstra(K, indices=int(np.diff(K.indptr).argmax()), unweighted=True)
    hops = hops[np.isfinite(hops)]
    return float(hops.max()), len(hops)


def multigrid_of(form: LaplacianForm, overshoot: float = 1.0) -> Operator:
    """:func:`multigrid` for a system in this form. On a grid, ``overshoot`` multiplies the coarse correction."""
    if isinstance(form.K, Stencil):
        from graphops.linalg.aggregation import StencilMultigrid  # it loads numba

        return StencilMultigrid(form, overshoot)
    K, side = form.K.tocsr(), scipy.sparse.diags_array(np.broadcast_to(form.side, form.K.dims).ravel(), dtype=float)
    weights = side @ (K - scipy.sparse.diags_array(K.diagonal())) @ side
    diagonal = weights.sum(axis=1) + form.mass.ravel()
    diagonal += form.shift(diagonal)
    empty = diagonal < np.finfo(np.float64).tiny
    matrix = (scipy.sparse.diags_array(diagonal + empty) - weights).tocsr()
    hops, reached = _extent(K)
    hierarchy = Hierarchy(matrix, None if reached < (2 * hops) ** _MOST_AXES else np.ones(len(empty)))
    return MatrixMultigrid(form.A, hierarchy, np.ravel(form.left) * ~empty, np.ravel(form.right), form.symmetric)


def _of_matrix(A: Operator) -> Operator:
    """The levels are built round the vector that the Laplacian kills: ``D^½ 1`` for the normalised kind, or 1."""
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
    left = np.ones(1) if scaling is None else scaling
    return MatrixMultigrid(A, Hierarchy(matrix, null, definite=False), left, 1 / left, scaling is None)


class MatrixMultigrid(Operator):
    """``diag(right) V diag(left)``, for a symmetric cycle ``V``. Each factor is a number, or one for each node."""

    def __init__(self, A: Operator, hierarchy: Hierarchy, left: Any, right: Any, symmetric: bool) -> None:
        self.hierarchy, self.left, self.right = hierarchy, np.reshape(left, (-1, 1)), np.reshape(right, (-1, 1))
        kind = f"multigrid of {len(hierarchy.levels)} levels"
        super().__init__(A.dims, dtype=A.dtype, kind=kind, symmetric=symmetric, semidefinite=symmetric)

    def _cycle(self, b: Array, before: Array, after: Array) -> Array:
        cycled = after * self.hierarchy(before * b.reshape(-1, b.shape[-1]))
        return cycled.astype(b.dtype, copy=False).reshape(b.shape)

    def _forward(self, b: Array) -> Array:
        return self._cycle(b, self.left, self.right)

    def _backward(self, b: Array) -> Array:
        return self._cycle(b, self.right, self.left)

    def _arrays(self) -> list[Array]:
        return self.hierarchy.arrays()
