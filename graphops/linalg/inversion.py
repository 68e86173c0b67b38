"""The one place that chooses how to solve ``(A + μI) x = b``."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import (
    Array,
    as_choice,
    as_integer,
    as_number,
    count_not_finite,
    in_precision,
    is_lazy,
    real_type,
    warn,
)
from graphops.linalg.multigrid import multigrid_if_faster
from graphops.operators.base import Basis, Operator
from graphops.operators.diagonal import Diagonal, Identity
from graphops.operators.foreign import aslinearoperator
from graphops.operators.transforms import eigenvalues_of, multiply_in_basis
from graphops.solvers.vectors import norm

# A product has no status to tell, and does not warn of a residual that is within this many rounding errors.
_ROUNDING_ERRORS = 1000
_REFINEMENTS = 5
_MULTIGRID_STEPS = 25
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
    an operator that defines ``solve_shifted``                  that method
    a graph's Laplacian and diagonals                           CG, with multigrid where that is faster
    anything else                                               CG, preconditioned where ``A`` offers it
    ==========================================================  ==========================================

    It learns the form from the ``known_…`` methods of :class:`graphops.Operator`, which your own operators may define.

    Parameters
    ----------
    A : array or operator
        Square.
    method : {"auto", "cg", "richardson"}
        The last two iterate whatever the form of ``A``. ``"auto"`` takes Richardson's iteration for an operator that
        is known not to be symmetric and that no diagonal scaling makes so.
    M : operator, optional
        A preconditioner for the iteration, such as :func:`graphops.multigrid`.
    rtol : float
        The residual, relative to ``b``, at which a solve counts as converged.
    maxiter : int, optional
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
    maxiter = None if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)
    return (method == "auto" and exact_inverse(A, rtol)) or _Iterative(A, method, M, rtol, maxiter)


def exact_inverse(A: Operator, rtol: float = 1e-6) -> "Inverse | None":
    """The inverse of a square operator, if its structure gives one that needs no iteration."""
    if A.dims != A.dimsd:
        return None
    if spectral := spectral_inverse(A, rtol):
        return spectral
    B, scale, shift = A.as_shifted()
    H = B.known_root()
    for candidate in (B, H and H.known_normal()):
        if candidate and candidate.solve_shifted:
            return _Declared(A, rtol, candidate, scale, shift)
    if H and scale > 0 and (gram := H.known_gram()) and (coarse := exact_inverse(gram)):
        return _Woodbury(A, rtol, H, coarse, scale, shift)
    return None


def spectral_inverse(A: Operator, rtol: float = 1e-6) -> "SpectralInverse | None":
    """The inverse of an operator that knows its eigenvalues in some basis."""
    for basis in _METHOD_NAMES if A.dims == A.dimsd else ():
        if (values := eigenvalues_of(A, basis, full=A.is_complex)) is not None:
            return SpectralInverse(A, rtol, values, basis)
    return None


class Inverse(Operator):
    """What :func:`invert` returns: ``inverse @ b`` solves ``A x = b``, and warns if an iteration fell short.

    Attributes
    ----------
    method : str
        ``"division"``, ``"fft"``, ``"dct"``, ``"woodbury"``, ``"declared"``, ``"cg"`` or ``"richardson"``.
    exact : bool
        Whether it solves in one step.
    """

    exact = True

    def __init__(self, A: Operator, method: str, rtol: float = 1e-6) -> None:
        self.operator, self.method, self.rtol = A, method, rtol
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
            It may change from call to call: the form of ``A`` is not analysed again.
        x0, callback, progress
            For an iteration, as in :func:`graphops.solvers.cg`.

        Returns
        -------
        Solution
            An exact method counts no iterations. Its residual is checked too: the status is ``"stalled"`` if rounding
            or a singular ``A`` leaves more than ``rtol``.
        """
        return self._solve(b, as_number(shift, "shift"), x0=x0, callback=callback, progress=progress)

    def shifted(self, b: Any, shift: float) -> Array:
        """``(A + shift I)⁻¹ b``. Like ``inverse @ b``, it spends no product on checking an exact method."""
        shift = as_number(shift, "shift")
        return self._apply(lambda b: self._shifted(b, shift), b, self.dims, self.dimsd)

    def preconditioner(self, shift: float = 0.0) -> Callable[[Array], Array] | None:
        """The cheap map near ``(A + shift I)⁻¹`` that an iteration uses, if there is one."""
        return functools.partial(self.shifted, shift=shift)

    def _solve(self, b: Any, shift: float, **options: Any) -> solvers.Solution:
        x = self.shifted(b, shift)
        if count_not_finite(x):
            return solvers.Solution(x, solvers.Status.NONFINITE, 0, {})
        # The residual is taken in double precision. Solving for it again removes what rounding in a transform has left.
        wanted, best, least = in_precision(np.asarray(b), np.float64), x, math.inf
        for _ in range(_REFINEMENTS):
            found = in_precision(x, np.float64)
            size = norm(residual := wanted - self.operator @ found - shift * found)
            if size <= self.rtol * norm(wanted):
                return solvers.Solution(x, solvers.Status.CONVERGED, 0, {})
            if not size < least / 2:
                break
            best, least, x = x, size, in_precision(found + self.shifted(residual, shift), x.dtype)
        return solvers.Solution(best, solvers.Status.STALLED, 0, {})

    def _shifted(self, b: Array, shift: float) -> Array:
        raise NotImplementedError

    def _forward(self, b: Array) -> Array:
        return self._shifted(b, 0.0)

    def _backward(self, b: Array) -> Array:
        A = self.operator
        return self._forward(b) if self.symmetric else A @ (invert(A.H @ A, rtol=self.rtol) @ b)


class SpectralInverse(Inverse):
    """A division in the basis that diagonalises the operator."""

    def __init__(self, A: Operator, rtol: float, values: Array | float, basis: Basis) -> None:
        super().__init__(A, _METHOD_NAMES[basis], rtol)
        self.basis = basis
        self.values = np.array(np.real(values)) if A.symmetric else np.asarray(values)

    def _gains(self, shift: float, dtype: np.dtype) -> Array:
        values = in_precision(self.values, dtype) + shift
        # A transform leaves rounding where an eigenvalue is zero; a shift or a pixel's own value is meant as it is.
        rounded = self.basis != "pixel" and not shift
        floor = np.finfo(real_type(self.values.dtype)).eps * np.abs(values).max() if rounded else 0
        return np.divide(1, values, out=np.zeros_like(values), where=np.abs(values) > floor)

    def _shifted(self, b: Array, shift: float) -> Array:
        return multiply_in_basis(b, self._gains(shift, b.dtype), self.basis)

    def _backward(self, b: Array) -> Array:
        return multiply_in_basis(b, self._gains(0.0, b.dtype).conj(), self.basis)

    def known_eigenvalues(self, basis: Basis) -> Array | None:
        return self._gains(0.0, self.dtype) if basis == self.basis else None


class _Declared(Inverse):
    """The inverse of ``scale * B + shift * I``, by the solver that ``B`` brings."""

    def __init__(self, A: Operator, rtol: float, B: Operator, scale: float, shift: float) -> None:
        super().__init__(A, "declared", rtol)
        self.B, self.scale, self.shift = B, scale, shift

    def _shifted(self, b: Array, shift: float) -> Array:
        assert self.B.solve_shifted
        return self.B.extended(self.B.solve_shifted, b, (self.shift + shift) / self.scale) / self.scale


class _Woodbury(Inverse):
    """``(c HᴴH + μI)⁻¹ = (I − Hᴴ (HHᴴ + μ/c I)⁻¹ H) / μ``, where ``HHᴴ`` has an exact inverse."""

    def __init__(self, A: Operator, rtol: float, H: Operator, coarse: Inverse, scale: float, shift: float) -> None:
        super().__init__(A, "woodbury", rtol)
        self.root, self.coarse, self.scale, self.shift = H, coarse, scale, shift

    def _shifted(self, b: Array, shift: float) -> Array:
        H, total = self.root, self.shift + shift
        if total <= 0:
            return _Iterative(self.operator, "auto", None, self.rtol, None)._shifted(b, shift)
        x = b - H.H @ self.coarse.shifted(H @ b, total / self.scale)
        x /= total
        return x


class _Iterative(Inverse):
    exact = False

    def __init__(self, A: Operator, method: str, M: Any, rtol: float, maxiter: int | None) -> None:
        # A system with D⁻¹K is similar to a symmetric one, which CG can solve.
        self.scaling = A.known_symmetrizer() if A.symmetric is False and method != "richardson" else None
        self._automatic = method == "auto"
        if method == "auto":
            method = "richardson" if A.symmetric is False and self.scaling is None else "cg"
        super().__init__(A, method, rtol)
        self.M, self.maxiter = M, maxiter
        self._last: tuple[tuple[float, bool], Operator, Any] | None = None

    @functools.cached_property
    def _near(self) -> Inverse | None:
        """The exact inverse of an approximation that the operator offers."""
        near = self.operator.approximation() if self._automatic and self.symmetric else None
        return near and exact_inverse(near)

    def _preconditioner(self, A: Operator, shift: float, lazy: bool) -> Any:
        B, _, own_shift = self.operator.as_shifted()
        # Only plain CG finds the solution of least norm to a bare HᴴH, which may be singular.
        if not lazy and (own_shift + shift > 0 or not B.known_root()) and self._near:
            return functools.partial(self._near.shifted, shift=shift)
        # A short iteration does not repay the set-up of multigrid.
        long = self._automatic and self.method == "cg" and (self.maxiter or math.inf) >= _MULTIGRID_STEPS
        if long and not lazy and (cycle := multigrid_if_faster(A, self.rtol)):
            return cycle
        diagonal = A.known_diagonal()
        return Diagonal(1 / diagonal) if diagonal is not None and diagonal.real.min() > 0 else None

    def _system(self, shift: float, lazy: bool) -> tuple[Operator, Any]:
        last, key = self._last, (shift, lazy)
        if last is None or last[0] != key:
            A = self.operator + shift * Identity(self.dims) if shift else self.operator
            last = self._last = key, A, self._preconditioner(A, *key) if self.M is None else self.M
        return last[1:]

    def preconditioner(self, shift: float = 0.0) -> Callable[[Array], Array] | None:
        M = self._system(shift, False)[1]
        return M.dot if isinstance(M, Operator) else M

    def _solve(self, b: Any, shift: float, **options: Any) -> solvers.Solution:
        A, M = self._system(shift, is_lazy(b))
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
        if not solution.converged and not _at_rounding(solution):
            warn(f"{self.kind} did not converge: {solution!r}", RuntimeWarning)
        return solution.x

    def _backward(self, b: Array) -> Array:
        if self.symmetric:
            return self._forward(b)
        M = None if self.M is None else aslinearoperator(self.M).H
        return _Iterative(self.operator.H, self.method, M, self.rtol, self.maxiter)._forward(b)


def _at_rounding(solution: solvers.Solution) -> bool:
    """Whether an iteration stalled only where the float type ends."""
    if solution.status != solvers.Status.STALLED or not len(residuals := solution.history["relative_residual"]):
        return False
    return bool(residuals[-1] <= _ROUNDING_ERRORS * np.finfo(solution.x.dtype).eps)
