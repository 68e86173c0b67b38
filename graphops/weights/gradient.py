"""The weighted gradient of a graph: one difference for each edge."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from graphops.arguments import Array
from graphops.memory import require_memory
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.weights.affinity import Affinity
from graphops.weights.stencil import Stencil

_KIND = "gradient G"


def weighted_gradient(K: Affinity) -> Operator:
    """``G`` with ``GᵀG = D − K``, for a symmetric affinity with no negative weight."""
    if isinstance(K, Stencil):
        return StencilGradient(K)
    edges = scipy.sparse.triu(K.tocsr(), k=1, format="csr").tocoo()
    shape = (max(edges.nnz, 1), K.shape[0])  # an operator has at least one row
    G = aslinearoperator(
        _incidence(np.arange(edges.nnz), edges.row, edges.col, np.sqrt(edges.data), shape), K.dims, shape[:1]
    )
    G.kind = _KIND
    return G


def _incidence(rows: Array, near: Array, far: Array, roots: Array, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    entries = np.concatenate([-roots, roots]), (np.tile(rows, 2), np.concatenate([near, far]))
    return scipy.sparse.csr_array(entries, shape=shape)


class StencilGradient(Operator):
    """The gradient on a grid, with a plane of differences for each offset: zero where the edge leaves the image."""

    def __init__(self, K: Stencil) -> None:
        self.offsets, self.mask = K.offsets[1:], K.mask
        self.roots = K.mapped(np.sqrt).weights()[0, 1:]
        super().__init__(K.dims, (max(len(self.offsets), 1), *K.dims), dtype=K.dtype, kind=_KIND)

    def _edges(self) -> Iterator[tuple[int, tuple[slice, ...], tuple[slice, ...]]]:
        """The number of each offset, and where its edges' near ends and far ends lie."""
        for k, offset in enumerate(self.offsets):
            near, far = (
                tuple(slice(max(-o, 0), n - max(o, 0)) for o, n in zip(way * offset, self.dims, strict=True))
                for way in (1, -1)
            )
            yield k, near, far

    def _forward(self, x: Array) -> Array:
        require_memory(self.dimsd[0] * x.nbytes, "the differences along all edges", "use a smaller radius")
        if self.mask is not None:  # a weight of 0 would not stop a NaN
            x = np.where(self.mask[..., None], x, 0)
        out = np.zeros((self.dimsd[0], *x.shape), x.dtype)
        for k, near, far in self._edges():
            np.multiply(x[far] - x[near], self.roots[k][near][..., None], out=out[k][near])
        return out

    def _backward(self, y: Array) -> Array:
        out = np.zeros(y.shape[1:], y.dtype)
        for k, near, far in self._edges():
            flow = y[k][near] * self.roots[k][near][..., None]
            out[far] += flow
            out[near] -= flow
        return out

    def tocsr(self) -> scipy.sparse.csr_array:
        require_memory(64 * self.roots.size, "the sparse matrix", "use the operator's products, as in G @ x")
        rows = np.flatnonzero(self.roots)
        k, near = np.divmod(rows, self.shape[1])
        strides = [math.prod(self.dims[axis + 1 :]) for axis in range(len(self.dims))]
        return _incidence(rows, near, near + (self.offsets @ strides)[k], self.roots.ravel()[rows], self.shape)
