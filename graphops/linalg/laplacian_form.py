"""Reading a system as a weighted Laplacian plus a diagonal, which is what multigrid on a graph needs."""

from dataclasses import dataclass

import numpy as np

from graphops.arguments import Array, is_lazy
from graphops.compiled.formulas import Form
from graphops.operators.base import Operator
from graphops.operators.fusion import surrounded, times
from graphops.weights.affinity import Affinity, Normalized, surround

# A row may sum to this share of its weights below 0. Sinkhorn's scaling, and degrees in float32, are no more exact.
_SLACK = 1e-4
# This share of the diagonal is added to it, or the precision of the system if that is more. A singular system then
# has a definite cycle, which does not blow the rounding errors up.
_SHIFT = 1e-12
_ROUNDINGS = 100  # with no mass at all, CG in float32 diverged under a shift of 10 roundings


@dataclass(frozen=True)
class LaplacianForm:
    """``diag(left) @ A @ diag(right)`` is ``diag(mass)`` plus the Laplacian of the weights ``side_i k_ij side_j``.

    The factors are numbers, or arrays of shape ``dims``. ``rounding`` times the precision is the error of each row's
    sum, for a product that does not take differences. No weight is negative, and no mass.
    """

    A: Operator
    K: Affinity
    left: Array | float
    right: Array | float
    side: Array | float
    mass: Array
    rounding: Array | float

    def shift(self, diagonal: Array) -> Array:
        """What to add to the flat diagonal of this form, to make it safely definite."""
        eps, scale = float(np.finfo(self.A.dtype).eps), diagonal + np.ravel(self.rounding)
        singular = self.mass.sum() <= eps * scale.sum()
        return max(_SHIFT, _ROUNDINGS * eps if singular else eps) * scale

    @property
    def symmetric(self) -> bool:
        """Whether ``A`` is symmetric, up to rounding."""
        ratio = self.left / self.right
        return bool(self.A.symmetric or np.ptp(ratio) <= 1e-14 * np.max(ratio))


def laplacian_form(A: Operator) -> LaplacianForm | None:
    """The form of ``A``, if it is diagonals around one of a graph's operators, in memory, and has such a form."""
    parts = surrounded(A)
    if parts is None or A.lazy_template() is not None:
        return None
    core = parts.core
    K, form = (core.K, core.form) if isinstance(core, Normalized) else (core, Form())
    if not K.symmetric or any(map(is_lazy, form)):
        return None
    # Off its diagonal, A is −rows_i k_ij columns_j.
    whole = surround(form, parts.left, parts.right, parts.diagonal)
    rows, columns = times(-1.0, whole.gain, 1 / _double(K.degree) if form.normalised else 1.0), whole.inner
    if np.any(np.sign(rows) != np.sign(columns)) or not np.any(rows) or K.has_negative_weights:
        return None
    null = getattr(core, "null", None)
    null = 1.0 if null is None else _double(null)
    right = times(null, _ratio(1.0, parts.right))
    left, side = times(right, _ratio(columns, rows)), times(columns, right)
    mass = left * (A @ np.broadcast_to(right, A.dims).astype(np.float64))
    rounding = 0.0 if form.centre else side * (K @ np.broadcast_to(side, A.dims).astype(np.float64))
    if mass.min() < 0 and np.any(mass < -_SLACK * (rounding + side * side * K.degree)):
        return None
    return LaplacianForm(A, K, left, right, side, np.abs(mass, out=mass), rounding) if np.isfinite(mass.sum()) else None


def _double(values: Array) -> Array:
    return np.asarray(values, np.float64)


def _ratio(top: Array | float, bottom: Array | float) -> Array | float:
    """``top / bottom``, and 1 where ``bottom`` is 0."""
    if np.ndim(bottom) == 0:
        return top / bottom
    return np.divide(top, bottom, out=np.ones(np.shape(bottom)), where=bottom != 0, dtype=np.float64)
