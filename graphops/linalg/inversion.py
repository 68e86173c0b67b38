"""The one place that chooses how to solve ``(A + μI) x = b``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import Array, as_choice, as_integer, as_number, count_not_finite, warn
from graphops.forward.sampling import BlockMean, Decimate
from graphops.operators.algebra import Product, Sum
from graphops.operators.base import Basis, Operator
from graphops.operators.diagonal import Diagonal, Identity
from graphops.operators.foreign import aslinearoperator
from graphops.operators.transforms import decimated_power, multiply_in_basis

_METHOD_NAMES: dict[Basis, str] = {"pixel": "division", "fourier": "fft", "cosine": "dct"}


def invert(A: Any, *, method: str = "auto", M: Any = None, rtol: float = 1e-6, maxiter: int | None = None) -> "Inverse":
    r"""The inverse of a square operator such as :math:`H^\top H + \mu I`, by the fastest way that its form allows.

    ==========================================================  ==========================================
    ``A`` is built from                                         Method
    ==========================================================  ==========================================
    masks, diagonals and the identity                           a division
    periodic blurs and the identity                             FFT
    mirrored blurs that are even along each axis                DCT
    :math:`H^\top H + \mu I`, ``H`` a decimated periodic blur   FFT on the coarse grid (Woodbury identity)
    anything else                                               CG, scaled by the diagonal if it is known
    ==========================================================  ==========================================

    Parameters
    ----------
    A : array or operator
        Square.
    method : {"auto", "cg", "richardson"}
        The last two iterate whatever the form of ``A``. ``"auto"`` takes Richardson's iteration for an operator that
        is known not to be symmetric and that no diagonal scaling makes so.
    M : operator, optional
        A preconditioner for the iteration, such as :func:`graphops.multigrid`.
    rtol, maxiter
        For the iteration.

    Returns
    -------
    Inverse
        An operator. Where an exact method meets a zero eigenvalue, it is the pseudo-inverse.

    Examples
    --------
    >>> import graphops as gop
    >>> H = gop.Blur([0.5, 0.5], (8,), boundary="periodic")
    >>> gop.inverse.invert(H.T @ H + 0.1 * gop.Identity(8)).method
    'fft'
    """
    as_choice(method, "method", ("auto", "cg", "richardson"))
    A = aslinearoperator(A)
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be square, not {A!r}; invert A.T @ A + mu * Identity(A.dims) instead")
    rtol = as_number(rtol, "rtol", minimum=0)
    iterative = _Iterative(A, method, M, rtol, None if maxiter is None else as_integer(maxiter, "maxiter", minimum=1))
    if method != "auto":
        return iterative
    if A.dims == A.dimsd:
        for basis in _METHOD_NAMES:
            if (values := A.known_eigenvalues(basis)) is not None:
                return _Spectral(A, values, basis)
    return _under_sampling(A, iterative) or iterative


class Inverse(Operator):
    """What :func:`invert` returns: ``inverse @ b`` solves ``A x = b``, and warns if an iteration fell short.

    Attributes
    ----------
    method : str
        ``"division"``, ``"fft"``, ``"dct"``, ``"woodbury"``, ``"cg"`` or ``"richardson"``.
    exact : bool
        Whether it solves in one step.
    """

    exact = True

    def __init__(self, A: Operator, method: str) -> None:
        self.operator, self.method = A, method
        kind = f"({A.kind})⁻¹ by {method}"
        super().__init__(A.dimsd, A.dims, dtype=A.dtype, kind=kind, symmetric=A.symmetric, semidefinite=A.semidefinite)

    def solve(
        self,
        b: Any,
        *,
        shift: float = 0.0,
        x0: Any = None,
        callback: Callable[[Array], Any] | None = None,
        progress: bool | str = False,
    ) -> solvers.Solution:
        """Solve ``(A + shift I) x = b``.

        Parameters
        ----------
        b : array
            Flat or shaped, with or without a last axis of channels.
        shift : float
            A new one costs no new analysis.
        x0, callback, progress
            For an iteration, as in :func:`graphops.solvers.cg`.

        Returns
        -------
        Solution
            An exact method counts no iterations.
        """
        return self._solve(b, as_number(shift, "shift"), x0=x0, callback=callback, progress=progress)

    def _solve(self, b: Any, shift: float, **options: Any) -> solvers.Solution:
        x = self._apply(lambda b: self._shifted(b, shift), b, self.dims, self.dimsd)
        return solvers.Solution(x, solvers.Status.NONFINITE if count_not_finite(x) else solvers.Status.CONVERGED, 0, {})

    def _shifted(self, b: Array, shift: float) -> Array:
        raise NotImplementedError

    def _forward(self, b: Array) -> Array:
        return self._shifted(b, 0.0)


class _Spectral(Inverse):
    """A division in the basis that diagonalises the operator."""

    def __init__(self, A: Operator, values: Array | float, basis: Basis) -> None:
        super().__init__(A, _METHOD_NAMES[basis])
        self.basis = basis
        self.values = np.array(np.real(values)) if A.symmetric else np.asarray(values)

    def _gains(self, shift: float, dtype: np.dtype) -> Array:
        values = self.values.astype(np.result_type(dtype, np.complex64) if self.values.dtype.kind == "c" else dtype)
        values += shift
        # A transform leaves rounding where an eigenvalue is zero; a shift or a pixel's own value is meant as it is.
        rounded = self.basis != "pixel" and not shift
        floor = np.finfo(self.dtype).eps * np.abs(values).max() if rounded else 0
        return np.divide(1, values, out=np.zeros_like(values), where=np.abs(values) > floor)

    def _shifted(self, b: Array, shift: float) -> Array:
        return multiply_in_basis(b, self._gains(shift, b.dtype), self.basis)

    def _backward(self, b: Array) -> Array:
        return multiply_in_basis(b, self._gains(0.0, b.dtype).conj(), self.basis)

    def known_eigenvalues(self, basis: Basis) -> Array | None:
        return self._gains(0.0, self.dtype) if basis == self.basis else None


class _Iterative(Inverse):
    exact = False

    def __init__(self, A: Operator, method: str, M: Any, rtol: float, maxiter: int | None) -> None:
        # A system with D⁻¹K is similar to a symmetric one, which CG can solve.
        self.scaling = A.known_symmetrizer() if A.symmetric is False and method != "richardson" else None
        if method == "auto":
            method = "richardson" if A.symmetric is False and self.scaling is None else "cg"
        super().__init__(A, method)
        self.M, self.rtol, self.maxiter = M, rtol, maxiter

    def _solve(self, b: Any, shift: float, **options: Any) -> solvers.Solution:
        A = self.operator + shift * Identity(self.dims) if shift else self.operator
        M = self.M
        if M is None and (diagonal := A.known_diagonal()) is not None and diagonal.min() > 0:
            M = Diagonal(1 / diagonal)
        if self.scaling is not None:
            # diag(s²) A is symmetric, and has the same solution.
            S = Diagonal(self.scaling**2)
            A, b, M = S @ A, S @ b, Diagonal(self.scaling**-2) if M is None else M @ Diagonal(self.scaling**-2)
        if self.method == "richardson" and A.symmetric and M is None:  # the step of RED's Figure 4 needs no estimate
            options["step"] = "minimal_residual"
        solver = solvers.cg if self.method == "cg" else solvers.richardson
        return solver(A, b, M=M, rtol=self.rtol, maxiter=self.maxiter, **options)

    def _shifted(self, b: Array, shift: float) -> Array:
        solution = self._solve(b, shift)
        if not solution.converged:
            warn(f"{self.kind} did not converge: {solution!r}", RuntimeWarning)
        return solution.x

    def _backward(self, b: Array) -> Array:
        if self.symmetric:
            return self._forward(b)
        M = None if self.M is None else aslinearoperator(self.M).T
        return _Iterative(self.operator.T, self.method, M, self.rtol, self.maxiter)._forward(b)


class _Woodbury(Inverse):
    """``(c GᵀG + μI)⁻¹ = (I − Gᵀ (GGᵀ + μ/c I)⁻¹ G) / μ``, where ``GGᵀ`` is diagonal in some basis."""

    def __init__(self, fallback: _Iterative, G: Operator, coarse: _Spectral, scale: float, shift: float) -> None:
        super().__init__(fallback.operator, "woodbury")
        self.fallback, self.G, self.coarse, self.scale, self.shift = fallback, G, coarse, scale, shift

    def _shifted(self, b: Array, shift: float) -> Array:
        total = self.shift + shift
        if total <= 0:
            return self.fallback._shifted(b, shift)
        x = b - self.G._backward(self.coarse._shifted(self.G._forward(b), total / self.scale))
        x /= total
        return x


def _under_sampling(A: Operator, fallback: _Iterative) -> Inverse | None:
    """The exact inverse of ``c GᵀG + μI`` or ``c GGᵀ + μI``, if ``G`` is block means or a decimated periodic blur."""
    terms = A.terms if isinstance(A, Sum) else (A,)
    shifts = [term.known_eigenvalues("pixel") for term in terms]
    others = [term for term, shift in zip(terms, shifts, strict=True) if not isinstance(shift, float)]
    if len(others) != 1 or not isinstance(square := others[0], Product):
        return None
    half, odd = divmod(len(square.factors), 2)
    if odd or not square.semidefinite or not square.scale:
        return None
    shift = sum(shift for shift in shifts if isinstance(shift, float))
    if gram := _gram_eigenvalues(*square.factors[:half]):
        return _Spectral(A, square.scale * gram[0] + shift, gram[1])
    if gram := _gram_eigenvalues(*square.factors[half:]):
        G = Product(square.factors[half:])
        return _Woodbury(fallback, G, _Spectral(G @ G.T, *gram), square.scale, shift)
    return None


def _gram_eigenvalues(sampler: Operator, *blurs: Operator) -> tuple[Array, Basis] | None:
    """The eigenvalues of ``GGᵀ``, for the product ``G`` of the arguments, and their basis."""
    if isinstance(sampler, BlockMean) and not blurs:
        return 1 / sampler.counts(np.dtype(np.float64)), "pixel"
    if not isinstance(sampler, Decimate) or math.prod(sampler.factors) * sampler.shape[0] != sampler.shape[1]:
        return None
    transfer = Product([Identity(sampler.dims), *blurs]).known_eigenvalues("fourier")
    if transfer is None:
        return None
    return decimated_power(transfer, sampler.dims, sampler.factors), "fourier"
