"""The damped least-squares fit ``argmin ‖Hd − r‖² + μ‖d‖²``: the data's step in every splitting."""

import dataclasses
from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import Array, as_choice, as_number, complex_type, count_not_finite, in_precision
from graphops.linalg.inversion import SpectralInverse, exact_inverse, invert, spectral_inverse
from graphops.linalg.margins import margin_fit
from graphops.operators.adjoints import real_part
from graphops.operators.algebra import Product
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity
from graphops.operators.foreign import aslinearoperator
from graphops.operators.transforms import laid_out, multiply_in_basis
from graphops.solvers.recycling import RecyclingCG

# An eigenvalue of HᴴH counts as zero if its root is under this many rounding errors of the largest.
_ROUNDING_ERRORS = 4
# With HᴴH + μI worse conditioned than this, single precision would leave under three digits of a two-step fit.
_DOUBLE_FROM = 1e4


class DampedFit:
    """Solves ``argmin ‖Hd − r‖² + μ‖d‖²`` for any ``r`` and ``μ``, after one look at the structure of ``H``.

    No method divides rounding errors by ``μ``, as ``(HᴴH + μI)⁻¹ Hᴴr`` does where ``H`` has a null space.

    Parameters
    ----------
    H : array or operator
    real : bool
        Keep ``d`` real, though ``H`` or ``r`` is complex.
    method, rtol, maxiter
        As in :func:`invert`, but ``rtol`` is relative to the residual at the start.

    Attributes
    ----------
    normal : Operator
        ``HᴴH``, or its real part if ``real`` is set.
    exact : bool
        Whether it solves in one step.
    """

    def __init__(
        self, H: Any, *, real: bool = False, method: str = "auto", rtol: float = 1e-2, maxiter: int | None = 200
    ) -> None:
        self.H = H = aslinearoperator(H)
        self.real, self.normal = real, real_part(H.H @ H) if real else H.H @ H
        self._own = self._gram = self._declared = self._weighted = self._margins = None
        if as_choice(method, "method", ("auto", "cg", "richardson")) == "auto" and not (real and H.is_complex):
            B, scale, shift = H.as_shifted()
            self._declared = (B, scale) if B.solve_damped and not shift else None
            self._weighted = _weighted_samples(H)
            self._own = spectral_inverse(H)
            self._gram = None if self._own or not (gram := H.known_gram()) else exact_inverse(gram)
            self._margins = margin_fit(H, rtol, maxiter)
        self._inverse = self._own or self._gram or invert(self.normal, method=method, rtol=rtol, maxiter=maxiter)
        self.exact = self._inverse.exact or self._declared is not None or self._weighted is not None
        self._recycling, self._maxiter = RecyclingCG(self.normal.dot) if method == "auto" else None, maxiter

    def solve(self, r: Array, mu: float, *, x0: Array | None = None, error: float | None = None) -> solvers.Solution:
        """The fit to ``r``, of shape ``H.dimsd`` with or without a last axis of channels.

        An iteration starts from ``x0``. An exact method has the status ``"completed"``: no product checks it.

        ``error`` is for a series of rough fits. CG then starts from the best mix of the last ones, and ends when a step
        lowers the objective by less than ``error**2``.
        """
        mu = as_number(mu, "mu", minimum=0)
        if self.real and not self.H.is_complex:
            r = r.real
        if self.exact:
            d = self._directly(r, mu)
            return solvers.Solution(
                d, solvers.Status.NONFINITE if count_not_finite(d) else solvers.Status.COMPLETED, 0, {}
            )
        if self._margins and mu > 0:
            return self._margins.solve(r, mu, x0)
        if error is not None and self._recycling:
            M = self._inverse.preconditioner(mu)
            return self._recycling.solve(self._backprojected(r), mu, error=error, maxiter=self._maxiter, M=M, x0=x0)
        # From zero or from an earlier fit, the iteration stays in the range of Hᴴ, away from where it would crawl.
        residual = self._backprojected(r) if x0 is None else self._backprojected(r - self.H @ x0) - mu * x0
        if count_not_finite(residual):
            return solvers.Solution(residual, solvers.Status.NONFINITE, 0, {})
        solution = self._inverse.solve(residual, shift=mu)
        return solution if x0 is None else dataclasses.replace(solution, x=x0 + solution.x)

    def _backprojected(self, r: Array) -> Array:
        b = self.H.H @ r
        return b.real if self.real else b

    def _directly(self, r: Array, mu: float) -> Array:
        if self._declared:
            B, scale = self._declared
            return B.extended(B.solve_damped, r, mu / scale**2) / scale
        if self._weighted:
            w, B = self._weighted
            w = in_precision(w, r.dtype).reshape(w.shape + (1,) * (r.ndim - w.ndim))
            return B.extended(B.solve_damped, np.divide(w * r, w**2 + mu, out=np.zeros_like(r), where=w != 0), 0.0)
        if self._own:
            h = in_precision(self._own.values, r.dtype)
            return _filtered(self._own, r, h.conj() * _reciprocal(h.real**2 + h.imag**2, mu, self._own))
        inverse, dtype = self._inverse, r.dtype
        if not isinstance(inverse, SpectralInverse):
            return self.H.H @ inverse.shifted(r, mu) if self._gram else inverse.shifted(self._backprojected(r), mu)
        if inverse.basis != "pixel" and inverse.values.max() > _DOUBLE_FROM * (inverse.values.min() + mu):
            r = in_precision(r, np.float64)
        gains = _reciprocal(in_precision(inverse.values, r.dtype), mu, inverse)
        if self._gram:
            return in_precision(self.H.H @ _filtered(inverse, r, gains), dtype)
        return in_precision(_filtered(inverse, self._backprojected(r), gains), dtype)


def _weighted_samples(H: Operator) -> tuple[Array, Any] | None:
    """``w`` and ``B``, if ``H`` is ``diag(w) B`` for real weights, and ``B`` has orthonormal rows and its own fit."""
    if not isinstance(H, Product) or len(H.factors) != 2 or H.scale != 1:
        return None
    W, B = H.factors
    if not B.solve_damped or W.is_complex or W.dims != B.dimsd or not isinstance(B.known_gram(), Identity):
        return None
    return None if (w := W.known_eigenvalues("pixel")) is None else (np.broadcast_to(w, W.dims), B)


def _reciprocal(power: Array, mu: float, inverse: SpectralInverse) -> Array:
    """``1 / (power + μ)``, but 0 for the modes that ``H`` does not see: all that they hold is rounding."""
    rounding = 0 if inverse.basis == "pixel" else _ROUNDING_ERRORS * np.finfo(inverse.values.dtype).eps
    return np.divide(1, power + mu, out=np.zeros_like(power), where=power > rounding**2 * power.max())


def _filtered(inverse: SpectralInverse, x: Array, gains: Array) -> Array:
    """``x`` with its coefficients in the basis of ``inverse`` scaled by ``gains``."""
    if inverse.is_complex or x.dtype.kind == "c":
        x, gains = x.astype(complex_type(x.dtype), copy=False), laid_out(gains, inverse.dims, inverse.basis, full=True)
    return multiply_in_basis(x.reshape(*inverse.dims, -1), gains, inverse.basis).reshape(x.shape)
