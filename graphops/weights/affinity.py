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
from graphops.operators.fusion import times


def surround(form: Form, left: Array | float, right: Array | float, diagonal: Array | float) -> Form:
    """The form of ``diag(left) @ A @ diag(right) + diag(diagonal)``, given that of ``A``."""
    own = times(left, form.own, right)
    own = own + diagonal if np.ndim(own) or own else diagonal
    return form._replace(own=own, gain=times(left, form.gain), inner=times(form.inner, right))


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
        """The product of this form with ``x``, of shape ``(*dims, channels)``."""

        def factor(values: Any) -> Any:
            return values[..., None].astype(x.real.dtype, copy=False) if np.ndim(values) else values

        u = times(factor(form.inner), x)
        sums = self._differences(u) if form.centre else self._forward(u)
        if form.normalised:
            sums = sums / factor(self.degree)
        out = factor(form.gain) * sums
        return out + factor(form.own) * x if np.ndim(form.own) or form.own else out

    def _differences(self, x: Array) -> Array:
        """``(K − D) x``."""
        return self._forward(x) - self.degree[..., None].astype(x.real.dtype, copy=False) * x

    def fused(self, left: Array | float, right: Array | float, diagonal: Array | float) -> Callable[[Array], Array]:
        """The product with ``diag(left) @ K @ diag(right) + diag(diagonal)``, in one pass."""
        return functools.partial(self.combined, form=surround(Form(), left, right, diagonal))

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

    @property
    def form(self) -> Form:
        """How the product is made of the weights."""
        raise NotImplementedError

    def _forward(self, x: Array) -> Array:
        return self.K.combined(x, self.form)

    def fused(self, left: Array | float, right: Array | float, diagonal: Array | float) -> Callable[[Array], Array]:
        """The product with ``diag(left) @ self @ diag(right) + diag(diagonal)``, in one pass."""
        return functools.partial(self.K.combined, form=surround(self.form, left, right, diagonal))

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

    @property
    def form(self) -> Form:
        return Form(self.own, self.gain, centre=1)

    def sides(self) -> tuple[float, float]:
        return 1.0, 1.0

    def known_diagonal(self) -> Array:
        return self.own + self.gain * (self.K.known_diagonal() - self.K.degree)

    def known_null_vector(self) -> Array | None:
        return None if self.own else np.ones(self.dims, self.dtype)


class RowNormalized(Normalized):
    """``N = D⁻¹K − I``: the filter ``D⁻¹K``, and the Laplacian ``I − D⁻¹K``."""

    @property
    def form(self) -> Form:
        return Form(self.own, self.gain, centre=1, normalised=True)

    def _backward(self, y: Array) -> Array:
        spread = self.K._backward(y / self.K.degree[..., None].astype(y.real.dtype, copy=False))
        return self.gain * spread + times(self.own - self.gain, y)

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

    @functools.cached_property
    def form(self) -> Form:
        return Form(self.own, times(self.gain, self.scaling), inner=self.scaling)

    def sides(self) -> tuple[Array, Array]:
        return self.scaling, self.scaling

    def known_diagonal(self) -> Array:
        return self.own + self.gain * self.scaling**2 * self.K.known_diagonal()

    def known_null_vector(self) -> Array | None:
        return self.null
