"""A matrix of edge weights, and the three ways to normalise one. Every filter and Laplacian of a graph is one."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, is_lazy
from graphops.compiled.formulas import Form
from graphops.operators.base import Operator


class Affinity(Operator):
    """``K``, however it is held. A subclass defines ``_forward``, ``known_diagonal``, ``mapped`` and ``tocsr``."""

    # What is certain without looking at the weights.
    nonnegative = False
    positive_degrees = False
    mask: Array | None = None  # where the nodes are, if not everywhere

    @functools.cached_property
    def degree(self) -> Array:
        """The row sums, read-only, with shape ``dims``."""
        degree = self._row_sums()
        if not is_lazy(degree):
            degree.flags.writeable = False
        return degree

    @functools.cached_property
    def has_negative_weights(self) -> bool:
        """Whether any weight is below 0. Unless that is certain from the kernel, it takes a product to tell."""
        return not self.nonnegative and bool((self.mapped(lambda weight: np.minimum(weight, 0)).degree < 0).any())

    def _row_sums(self) -> Array:
        return self._forward(np.ones((*self.dims, 1), self.dtype))[..., 0]

    def mapped(self, function: Callable[[Any], Any]) -> Affinity:
        """The same edges with ``function`` applied to each weight. It must keep 0 at 0."""
        raise NotImplementedError

    def known_diagonal(self) -> Array:
        raise NotImplementedError

    def combined(self, x: Array, form: Form) -> Array:
        degree = self.degree[..., None].astype(x.dtype, copy=False)
        sums = self._forward(x) - form.centre * degree * x
        return form.own * x + form.gain * (sums / degree if form.normalised else sums)

    def _assemble(self, left: Array | float, right: Array | float, diagonal: Array) -> scipy.sparse.csr_array:
        """The matrix with ``left_i k_ij right_j`` off the given diagonal."""

        def diags(values: Array | float) -> Any:
            return scipy.sparse.diags_array(np.broadcast_to(np.asarray(values, self.dtype), self.dims).ravel())

        K = self.tocsr()
        return (diags(left) @ (K - scipy.sparse.diags_array(K.diagonal())) @ diags(right) + diags(diagonal)).tocsr()

    def toarray(self) -> Array:
        self._require_dense()
        return self.tocsr().toarray()


class Normalized(Operator):
    """``own * I + gain * N``, for some normalisation ``N`` of an affinity."""

    def __init__(self, K: Affinity, own: float, gain: float, **facts: Any) -> None:
        self.K, self.own, self.gain = K, own, gain
        super().__init__(K.dims, dtype=K.dtype, **facts)

    def sides(self) -> tuple[Array | float, Array | float]:
        """The factors of row ``i`` and of column ``j`` in ``N``, off the diagonal."""
        raise NotImplementedError

    def known_diagonal(self) -> Array:
        raise NotImplementedError

    def tocsr(self) -> scipy.sparse.csr_array:
        left, right = self.sides()
        return self.K._assemble(self.gain * left, right, self.known_diagonal())

    def toarray(self) -> Array:
        self._require_dense()
        return self.tocsr().toarray()


class Differences(Normalized):
    """``N = K − D``: the Laplacian ``D − K``, and the division-free filter ``I + α(K − D)``."""

    def _forward(self, x: Array) -> Array:
        return self.K.combined(x, Form(self.own, self.gain, centre=1))

    def sides(self) -> tuple[float, float]:
        return 1.0, 1.0

    def known_diagonal(self) -> Array:
        return self.own + self.gain * (self.K.known_diagonal() - self.K.degree)

    def known_null_vector(self) -> Array | None:
        return None if self.own else np.ones(self.dims, self.dtype)


class RowNormalized(Normalized):
    """``N = D⁻¹K − I``: the filter ``D⁻¹K``, and the Laplacian ``I − D⁻¹K``."""

    def _forward(self, x: Array) -> Array:
        return self.K.combined(x, Form(self.own, self.gain, centre=1, normalised=True))

    def _backward(self, y: Array) -> Array:
        spread = self.K._backward(y / self.K.degree[..., None].astype(y.dtype, copy=False))
        return self.gain * spread + (self.own - self.gain) * y

    def sides(self) -> tuple[Array, float]:
        return 1 / self.K.degree, 1.0

    def known_diagonal(self) -> Array:
        return self.gain * self.K.known_diagonal() / self.K.degree + (self.own - self.gain)

    def known_symmetrizer(self) -> Array | None:
        return np.sqrt(self.K.degree) if self.K.symmetric else None

    def known_null_vector(self) -> Array | None:
        return None if self.own else np.ones(self.dims, self.dtype)


class Balanced(Normalized):
    """``N = CKC`` for a diagonal ``C``: Sinkhorn's filter and Laplacian, and ``I − D^-½ K D^-½``."""

    def __init__(self, K: Affinity, scaling: Array, own: float, gain: float, null: Array | None, **facts: Any) -> None:
        self.scaling, self.null = scaling, null
        super().__init__(K, own, gain, **facts)

    def _forward(self, x: Array) -> Array:
        c = self.scaling[..., None].astype(x.dtype, copy=False)
        balanced = c * self.K._forward(c * x)
        return self.own * x + self.gain * balanced if (self.own, self.gain) != (0, 1) else balanced

    def sides(self) -> tuple[Array, Array]:
        return self.scaling, self.scaling

    def known_diagonal(self) -> Array:
        return self.own + self.gain * self.scaling**2 * self.K.known_diagonal()

    def known_null_vector(self) -> Array | None:
        return self.null
