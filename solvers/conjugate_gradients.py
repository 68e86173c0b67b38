"""Preconditioned conjugate gradients."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from . import vectors
from .driver import Callback, Step, iterate
from .products import Map, linear_system, require_symmetric, residual_of
from .solution import Solution, Status
from .vectors import Vector, epsilon, norm, persist, snapshot


def _cg_steps(
    A: Map, b: Vector, x: Vector | None, M: Map | None, residual: Map, updates: Any
) -> Generator[Step, None, Status]:
    """Yield the start and then each iterate of Hestenes and Stiefel's method, overwriting ``x``."""
    scale = norm(b)
    if x is None or scale == 0:
        x, r = persist(np.zeros_like(b)), snapshot(b)
    else:
        r = residual(x)
    squared = measured = updates.inner(r, r)
    p, previous, is_stuck = None, 1.0, False

    def restart() -> Step:
        """Replace the residual of the recurrence, which drifts, by the true one."""
        nonlocal r, p, squared, measured
        if p is not None:
            r = p = None  # so that the product can reuse their memory
            r = residual(x)
            squared = measured = updates.inner(r, r)
        return Step(x, math.sqrt(squared))

    while True:
        yield Step(x, math.sqrt(squared), scale=scale, confirm=restart)
        if is_stuck:
            return Status.STALLED
        z = r if M is None else M(r)
        rho = squared if M is None else updates.inner(r, z)
        p = snapshot(z) if p is None else updates.scale_and_add(p, rho / previous, z)
        del z
        Ap = A(p)
        curvature = updates.inner(p, Ap)
        if not math.isfinite(rho + curvature):
            return Status.NONFINITE
        if rho <= 0 or curvature <= 0:
            return Status.INDEFINITE
        x, r, squared = updates.descend(x, r, rho / curvature, p, Ap)
        del Ap
        previous = rho
        # The recurrence shrinks r for ever, but under the rounding error of the last true residual it means nothing.
        if squared <= epsilon(b) ** 2 * measured:
            before = measured
            restart()
            is_stuck = measured > before / 4


def cg(
    A: Any,
    b: Any,
    *,
    x0: Any = None,
    M: Any = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Solve :math:`Ax = b` for a symmetric (or Hermitian) positive definite :math:`A` by conjugate gradients.

    After :math:`k` steps the error in the norm of :math:`A` has shrunk by at least
    :math:`2\,((\sqrt\kappa - 1)/(\sqrt\kappa + 1))^k`, where :math:`\kappa` is the condition number of :math:`MA`.

    Parameters
    ----------
    A : array, sparse array, linear operator or function
        An operator that knows it is not symmetric is refused.
    b : array
        Flat or shaped, with or without a last axis of channels. Channels are solved together, as one system.
    x0 : array, optional
        The start; zero by default.
    M : array, sparse array, linear operator or function, optional
        A symmetric positive definite approximation of the inverse of ``A``.
    rtol, atol : float
        Stop when :math:`\|b - Ax\| \le \max(\text{atol}, \text{rtol}\,\|b\|)`. When the recurrence says so, one
        more product checks it. If the check fails, the method restarts from the true residual.
    maxiter : int, optional
        Ten times the size of ``b`` by default.
    callback, progress
        As in :func:`iterate`.

    Returns
    -------
    Solution
        ``x`` has the shape and float type of ``b``. The status is ``"indefinite"`` if a direction shows that ``A``
        or ``M`` is not positive definite, and ``"stalled"`` if rounding keeps the residual above the tolerance.

    Examples
    --------
    >>> cg([[2.0, 1.0], [1.0, 3.0]], [4.0, 7.0]).x
    array([1., 2.])
    """
    require_symmetric(A, "A", "cg")
    require_symmetric(M, "M", "cg")
    apply, b, x0, M = linear_system(A, b, x0, M)
    maxiter = 10 * b.size if maxiter is None else maxiter
    steps = _cg_steps(apply, b, x0, M, residual_of(A, b), getattr(A, "vector_updates", vectors))
    return iterate(steps, x0=next(steps), rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
