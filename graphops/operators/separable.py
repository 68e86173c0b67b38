"""Kronecker products: operators that act on each axis of a grid by itself."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array
from graphops.memory import require_memory
from graphops.operators.base import Operator


class Separable(Operator):
    """``A₁ ⊗ A₂ ⊗ …``, with one dense or sparse matrix for each axis. Its adjoint is ``A₁ᵀ ⊗ A₂ᵀ ⊗ …``."""

    def __init__(self, matrices: Sequence[Any], **facts: Any) -> None:
        self.matrices = tuple(matrices)
        dimsd, dims = zip(*(A.shape for A in matrices), strict=True)
        super().__init__(dims, dimsd, dtype=np.result_type(*(A.dtype for A in matrices)), **facts)

    def _forward(self, x: Array) -> Array:
        return _along_axes(self.matrices, x)

    def _backward(self, y: Array) -> Array:
        return _along_axes([A.T for A in self.matrices], y)

    def known_diagonal(self) -> Array | None:
        return outer([A.diagonal() for A in self.matrices]) if self.dims == self.dimsd else None

    def _arrays(self) -> list[Array]:
        return [
            array for A in self.matrices for array in ((A.data, A.indices, A.indptr) if hasattr(A, "nnz") else (A,))
        ]

    def tocsr(self) -> scipy.sparse.csr_array:
        factors = [scipy.sparse.csr_array(A, copy=True) for A in self.matrices]
        require_memory(32 * math.prod(A.nnz for A in factors), "the sparse matrix", "use the operator's products")
        return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), factors)


def outer(vectors: Sequence[Array]) -> Array:
    """The array whose entry ``[i, j, …]`` is ``u[i] * v[j] * …``."""
    return functools.reduce(np.multiply.outer, vectors)


def _along_axes(matrices: Sequence[Any], x: Array) -> Array:
    # Each step is one matrix product, which uses up the first axis and puts the new one last.
    channels = x.shape[-1]
    for A in matrices:
        x = x.reshape(A.shape[1], -1).T @ A.T.astype(x.dtype, copy=False)
    return x.reshape(channels, -1).T.reshape(*(A.shape[0] for A in matrices), channels)
