"""The symmetric operator that has the same eigenvalues as a given one, and the interval that holds them."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from graphops import solvers
from graphops.arguments import Array, count_not_finite
from graphops.operators.base import Operator
from graphops.operators.foreign import Matrix, Wrapped, aslinearoperator
from graphops.weights.affinity import RowNormalized

# A random start and this many Lanczos steps leave an end of the spectrum within about a thousandth of its width.
_LANCZOS_STEPS = 40
_MARGIN = 0.01  # of the width, added at each end


def as_square(A: Any, name: str = "A") -> Operator:
    """Any library's real square operator as ours, with one shape for its input and its output."""
    A = aslinearoperator(A)
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"{name} must be square, not {A!r}; {name}.T @ {name} is")
    if A.is_complex:
        raise TypeError(f"{name} must be a real operator here, not {A!r}; SciPy's eigs and svds take complex ones")
    if isinstance(A, Matrix) and scipy.sparse.issparse(A.matrix) and (count := count_not_finite(A.matrix.data)):
        raise ValueError(f"{name} must be finite, but has {count} NaN or infinite entries")
    return aslinearoperator(A, A.dims, A.dims)


def acting_on(A: Any, x: Array, name: str = "W") -> Operator:
    """A square operator that takes ``x``. A matrix with no shape of its own is given that of the image."""
    A = as_square(A, name)
    n = A.shape[0]
    if A.dims in (x.shape, x.shape[:-1]) or (n,) in (x.shape, x.shape[:-1]):
        return A
    for dims in (x.shape, x.shape[:-1]):
        if len(A.dims) == 1 and dims and math.prod(dims) == n:
            return aslinearoperator(A, dims, dims)
    raise ValueError(
        f"the image must have shape {A.dims}, with or without a last axis of channels, for {name} = {A!r}; "
        f"it has shape {x.shape}"
    )


class SymmetricForm(Operator):
    """``diag(s) A diag(1/s)``, which is symmetric. With no ``s``, ``A`` itself has been found to be."""

    def __init__(self, A: Operator, scaling: Array | None) -> None:
        self.operator, self.scaling = A, scaling
        super().__init__(A.dims, dtype=A.dtype, kind=f"symmetric form of {A.kind}", symmetric=True)

    def _forward(self, x: Array) -> Array:
        if self.scaling is None:
            return self.operator._forward(x)
        s = self.scaling[..., None].astype(x.dtype, copy=False)
        return s * self.operator._forward(x / s)


def symmetric_form(A: Operator) -> SymmetricForm | None:
    """None if ``A`` is not symmetric, and knows no diagonal scaling that makes it so."""
    if A.symmetric:
        return SymmetricForm(A, None)
    source = A.source if isinstance(A, Wrapped) and isinstance(A.source, Operator) else A
    if isinstance(source, RowNormalized) and source.K.symmetric:
        # The graph's own degrees may be float32 sums, which would leave this form symmetric to seven digits only.
        return SymmetricForm(A, np.sqrt(source.K @ np.ones(source.dims)).reshape(A.dims))
    if (scaling := source.known_symmetrizer()) is not None:
        return SymmetricForm(A, scaling.astype(np.float64).reshape(A.dims))
    return SymmetricForm(A, None) if A.symmetric is None and _acts_symmetric(A) else None


def _acts_symmetric(A: Operator) -> bool:
    """Whether ``uᵀAv = vᵀAu`` for a few random vectors, to rounding. It needs no adjoint."""
    probes = np.random.default_rng(0).standard_normal((A.shape[0], 4))
    images = A.matmat(probes)
    if count := count_not_finite(images):
        raise ValueError(f"the operator must be finite, but a product with {A!r} has {count} NaN or infinite values")
    gram = probes.T @ images
    return bool(np.abs(gram - gram.T).max() <= rounding(A) * np.linalg.norm(images))


def rounding(A: Operator) -> float:
    """The share of its norm by which rounding may have moved an eigenvalue of ``A``."""
    return 1e-5 if A.dtype == np.float32 else 1e-10


def ritz_ends(S: SymmetricForm, steps: int = _LANCZOS_STEPS) -> tuple[float, float]:
    """The least and the greatest eigenvalue, estimated from inside."""
    nodes = solvers.lanczos(S, np.random.default_rng(0).standard_normal(S.dims), steps).x
    return float(nodes[0]), float(nodes[-1])


def enclosing_interval(S: SymmetricForm) -> tuple[float, float]:
    """An interval that holds the spectrum, with a little room."""
    low, high = ritz_ends(S)
    margin = _MARGIN * max(high - low, rounding(S) * max(-low, high)) or 1.0
    return low - margin, high + margin
