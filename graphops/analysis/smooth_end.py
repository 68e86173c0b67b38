"""A two-level preconditioner for the smooth end of a graph's spectrum, built without the graph's sparse matrix.

The matrix of an 11×11 window takes four times the memory of its weights, and a cycle of multigrid on it as long as
twenty products. But under a wide window a division by the diagonal deals with all but the smoothest vectors, and
those are nearly constant on small groups of like pixels.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from graphops.arguments import Array
from graphops.linalg.multigrid import multigrid
from graphops.linalg.symmetric_form import SymmetricForm
from graphops.operators.algebra import Adjoint, Product, Sum
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.operators.foreign import Matrix
from graphops.weights.affinity import Affinity, Balanced, Normalized, RowNormalized
from graphops.weights.stencil import Stencil

# Two pixels of a cell join if their weight is this share of the strongest edge of either.
_STRENGTH = 0.75
# The side of a cell, in window radii. On scikit-image's camera, narrower cells or a higher strength saved no more
# steps. A large image takes wider cells, to have about this many.
_CELL_SIDES = (0.75, 1.5)
_CELLS = 2**14
# This share of the mean diagonal is added to the Laplacian, which is singular.
_SHIFT = 1e-8
# A coarse matrix with more entries than this is not factorised, but cycled through.
_DIRECT_ENTRIES = 1_500_000


def smooth_end_preconditioner(S: SymmetricForm, largest: bool) -> Operator | None:
    """An approximate inverse of ``S``, shifted to the given end, if that is where a graph's smooth vectors are."""
    A, sign = _without_affine_parts(S.operator)
    if isinstance(A, Matrix) and scipy.sparse.issparse(A.matrix):
        return _of_matrix(-A.matrix if largest == (sign > 0) else A.matrix, None)
    if not isinstance(A, Normalized) or not A.K.symmetric or largest != (sign * A.gain > 0):
        return None
    # Up to a shift and a factor, S is diag(1/null) L diag(1/null), for the Laplacian L of the weights side k side.
    null = side = np.ones(A.dims)
    if isinstance(A, RowNormalized):
        null = np.sqrt(A.K.degree, dtype=np.float64)
    elif isinstance(A, Balanced):
        null = null if A.null is None else A.null.astype(np.float64)
        side = null * A.scaling
    if isinstance(A.K, Stencil) and len(A.K.offsets) > 1:
        return TwoLevel(_Edges(A.K, side), null) if _is_nonnegative(A.K) else None
    weights = A.K.tocsr().astype(np.float64) * side.reshape(-1, 1) * side.reshape(1, -1)
    return _of_matrix(scipy.sparse.csgraph.laplacian(weights), null)


def _without_affine_parts(A: Operator) -> tuple[Operator, float]:
    """``B`` and ``b`` such that ``A`` is ``aI + bB``, or its transpose."""
    if isinstance(A, Adjoint):
        return _without_affine_parts(A.operator)
    if isinstance(A, Product) and len(A.factors) == 1:
        B, factor = _without_affine_parts(A.factors[0])
        return B, factor * A.scale
    if isinstance(A, Sum):
        others = [term for term in A.terms if not isinstance(term.known_eigenvalues("pixel"), float)]
        if len(others) == 1:
            return _without_affine_parts(others[0])
    return A, 1.0


def _is_nonnegative(K: Affinity) -> bool:
    return K.nonnegative or not (K.mapped(lambda weight: np.minimum(weight, 0)).degree < 0).any()


def _of_matrix(matrix: Any, null: Array | None) -> Operator | None:
    """Multigrid for a matrix that is a Laplacian plus a multiple of the identity. None for any other."""
    matrix = scipy.sparse.csr_array(matrix, dtype=np.float64)
    weights = scipy.sparse.diags_array(matrix.diagonal()) - matrix
    degree = weights.sum(axis=1)
    if not degree.any() or weights.min() < 0 or np.ptp(matrix.diagonal() - degree) > 1e-4 * degree.mean():
        return None
    null = np.ones(len(degree)) if null is None else null.ravel()
    cycle = multigrid(scipy.sparse.diags_array(degree + _shift(degree, null)) - (weights + weights.T) / 2)
    return Diagonal(null) @ cycle @ Diagonal(null)


def _shift(degree: Array, null: Array) -> Array:
    return _SHIFT * (degree.mean() or 1.0) * null**2 / np.mean(null**2)


class _Edges:
    """The edges of a stencil, offset by offset: the slices of their two ends, and ``side_i k_ij side_j``."""

    def __init__(self, K: Stencil, side: Array) -> None:
        self.dims, self.offsets, self.planes = K.dims, K.offsets[1:], K.weights()[0, 1:]
        self.side = None if (side == 1).all() else side

    def __iter__(self) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...], Array]]:
        for offset, plane in zip(self.offsets, self.planes, strict=True):
            near, far = (
                tuple(slice(max(-o, 0), length - max(o, 0)) for o, length in zip(way * offset, self.dims, strict=True))
                for way in (1, -1)
            )
            yield near, far, plane[near] if self.side is None else plane[near] * self.side[near] * self.side[far]


def _aggregates(edges: _Edges) -> Array:
    """Label the strongly connected groups within small cells. A pixel left alone follows its strongest edge."""
    dims, n = edges.dims, math.prod(edges.dims)
    index = np.arange(n, dtype=np.int32 if n < 2**31 else np.int64).reshape(dims)
    strongest, partner = np.zeros(dims), index.copy()
    for near, far, weight in edges:
        for own, other in ((near, far), (far, near)):
            np.copyto(partner[own], index[other], where=weight > strongest[own])
            np.maximum(strongest[own], weight, out=strongest[own])

    narrowest, widest = (side * edges.offsets.max() for side in _CELL_SIDES)
    width = max(2, round(np.clip((n / _CELLS) ** (1 / len(dims)), narrowest, widest)))
    cells = np.ravel_multi_index(tuple(np.indices(dims) // width), [-(-length // width) for length in dims])
    threshold = np.maximum(_STRENGTH * strongest, np.finfo(np.float64).tiny)
    alone, links = np.ones(dims, bool), []
    for near, far, weight in edges:
        strong = (cells[near] == cells[far]) & (weight >= threshold[near]) & (weight >= threshold[far])
        links.append((index[near][strong], index[far][strong]))
        alone[near] &= ~strong
        alone[far] &= ~strong
    links.append((index[alone], partner[alone]))
    ends = tuple(map(np.concatenate, zip(*links, strict=True)))
    joined = scipy.sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(n, n))
    return scipy.sparse.csgraph.connected_components(joined, directed=False)[1].reshape(dims)


class TwoLevel(Operator):
    """``diag(null) (diag(L)⁻¹ + P (PᵀLP)⁻¹ Pᵀ) diag(null)``, where ``P`` spreads a value over each aggregate."""

    def __init__(self, edges: _Edges, null: Array) -> None:
        super().__init__(edges.dims, kind="two-level preconditioner", semidefinite=True)
        labels = _aggregates(edges)
        n, size = labels.size, int(labels.max()) + 1
        degree, between = np.zeros(self.dims), scipy.sparse.csr_array((size, size))
        for near, far, weight in edges:
            degree[near] += weight
            degree[far] += weight
            crossing = (labels[near] != labels[far]) & (weight > 0)
            ends = (labels[near][crossing], labels[far][crossing])
            between += scipy.sparse.csr_array((weight[crossing].astype(np.float64), ends), shape=(size, size))
        between += between.T
        shift = _shift(degree, null)
        coarse = scipy.sparse.diags_array(between.sum(axis=1) + np.bincount(labels.ravel(), shift.ravel())) - between

        self.fine = (null**2 / (degree + shift)).reshape(-1, 1)
        self.spread = scipy.sparse.csr_array((null.ravel(), labels.ravel(), np.arange(n + 1)), shape=(n, size))
        if coarse.nnz > _DIRECT_ENTRIES:
            self.solve = multigrid(coarse).matmat
        else:
            symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            self.solve = scipy.sparse.linalg.splu(coarse.tocsc(), **symmetric).solve

    def _forward(self, x: Array) -> Array:
        columns = x.reshape(-1, x.shape[-1])
        out = self.spread @ self.solve(self.spread.T @ columns)
        out += self.fine * columns
        return out.reshape(x.shape)
