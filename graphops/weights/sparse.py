"""Affinities held as sparse matrices, for graphs whose nodes lie on no grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, as_real, as_shape, count_not_finite, float_type
from graphops.operators.base import Operator, is_operator
from graphops.weights.affinity import Affinity

# Weights that were computed once for each direction may differ by this many roundings.
_ROUNDINGS = 100


class SparseAffinity(Affinity):
    """``K`` as a symmetric CSR matrix, which it owns."""

    def __init__(self, matrix: scipy.sparse.csr_array, dims: Shape) -> None:
        self.matrix = matrix
        super().__init__(dims, dtype=matrix.dtype, kind="affinity K", symmetric=True)
        self.nonnegative = bool(matrix.data.min(initial=0) >= 0)

    def _forward(self, x: Array) -> Array:
        return (self.matrix @ x.reshape(-1, x.shape[-1])).astype(x.dtype, copy=False).reshape(x.shape)

    def _differences(self, x: Array) -> Array:
        from graphops.compiled.sparse_differences import differences  # it loads numba

        return differences(self.matrix, np.asarray(x).reshape(-1, x.shape[-1])).reshape(x.shape)

    def known_diagonal(self) -> Array:
        return self.matrix.diagonal().reshape(self.dims)

    def mapped(self, function: Callable[[Any], Any]) -> SparseAffinity:
        K = self.matrix
        return SparseAffinity(scipy.sparse.csr_array((function(K.data), K.indices, K.indptr), K.shape), self.dims)

    def _arrays(self) -> list[Array]:
        return [self.matrix.data, self.matrix.indices, self.matrix.indptr]

    def tocsr(self) -> scipy.sparse.csr_array:
        return self.matrix.copy()


def as_affinity(K: Any, dims: Shape | None) -> SparseAffinity:
    """A checked copy of a user's matrix of weights."""
    own_dims = K.dims if isinstance(K, Operator) else None
    matrix = _square_matrix(K.tocsr() if own_dims else K)
    if count := count_not_finite(matrix.data):
        raise ValueError(f"K must be finite, but has {count} NaN or infinite weight{'s' * (count > 1)}")
    if count := int(np.count_nonzero(matrix.data < 0)):
        raise ValueError(
            f"K must have no negative weights, but has {count}, down to {matrix.data.min():g}; "
            "pass the affinity or adjacency matrix, not a Laplacian"
        )
    gaps = abs(matrix - matrix.T).tocoo()
    if gaps.data.max(initial=0) > _ROUNDINGS * np.finfo(matrix.dtype).eps * matrix.data.max(initial=0):
        i, j = (int(index[gaps.data.argmax()]) for index in gaps.coords)
        raise ValueError(
            f"K must be symmetric, but K[{i}, {j}] is {matrix[i, j]:g} and K[{j}, {i}] is {matrix[j, i]:g}; "
            "pass (K + K.T) / 2 or K.maximum(K.T)"
        )
    n = matrix.shape[0]
    dims = own_dims or (n,) if dims is None else as_shape(dims, "dims")
    if np.prod(dims) != n:
        raise ValueError(f"dims must hold {n} nodes for a {n}×{n} matrix K, not {dims}")
    return SparseAffinity(matrix.maximum(matrix.T).tocsr(), dims)


def _square_matrix(K: Any) -> scipy.sparse.csr_array:
    if not scipy.sparse.issparse(K):
        if is_operator(K):
            raise TypeError(f"K must be a sparse or dense matrix, whose weights can be checked, not {K!r}")
        K = as_real(K, "K")
    if K.dtype.kind not in "buif":
        raise TypeError(f"K must be real, not {K.dtype}")
    if K.ndim != 2 or K.shape[0] != K.shape[1] or not K.shape[0]:
        raise ValueError(f"K must be a square matrix with a row for each node, but has shape {K.shape}")
    matrix = scipy.sparse.csr_array(K.astype(float_type(K.dtype)))  # astype copies
    matrix.sum_duplicates()
    return matrix
