"""Preconditioned conjugate gradients."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from .driver import Callback, Step, iterate
from .products import Map, linear_system, require_symmetric
from .solution import Solution, Status
from .vectors import Vector, add_scaled, inner, norm, persist, scale_and_add, snapshot


def cg_steps(A: Map, b: Vector, x: Vector | None, M: Map | None) -> Generator[Step, None, Status]:
    """Yield the start and then each iterate of Hestenes and Stiefel's method, overwriting ``x``."""
    scale = norm(b)
    if x is None or scale == 0:
        x, r = persist(np.zeros_like(b)), snapshot(b)
    else:
        r = persist(b - A(x))
    squared = inner(r, r)
    # The recurrence shrinks r for ever, long after x has stopped changing. Leave before it underflows.
    floor = float(np.finfo(b.dtype).eps) ** 4 * squared
    p, previous = None, 1.0
    while True:
        yield Step(x, math.sqrt(squared), scale=scale)
        if squared <= floor:
            return Status.CONVERGED
        z = r if M is None else M(r)
        rho = squared if M is None else inner(r, z)
        p = snapshot(z) if p is None else scale_and_add(p, rho / previous, z)
        Ap = A(p)
        curvature = inner(p, Ap)
        if not math.isfinite(rho + curvature):
            return Status.NONFINITE
        if rho <= 0 or curvature <= 0:
            return Status.INDEFINITE
        x = add_scaled(x, rho / curvature, p)
        r = add_scaled(r, -rho / curvature, Ap)
        del Ap  # so that the next product can reuse its memory
        squared, previous = inner(r, r), rho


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
    r"""Solve :math:`Ax = b` for a symmetric positive definite :math:`A` by conjugate gradients.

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
        Stop when :math:`\|b - Ax\| \le \max(\text{atol}, \text{rtol}\,\|b\|)`. As in SciPy the residual is that of
        the recurrence, which goes on falling once the true one has reached the rounding error of :math:`Ax`.
    maxiter : int, optional
        Ten times the size of ``b`` by default.
    callback, progress
        As in :func:`iterate`.

    Returns
    -------
    Solution
        ``x`` has the shape and float type of ``b``. The status is ``"indefinite"`` if a direction shows that ``A``
        or ``M`` is not positive definite.

    Examples
    --------
    >>> cg([[2.0, 1.0], [1.0, 3.0]], [4.0, 7.0]).x
    array([1., 2.])
    """
    require_symmetric(A, "A", "cg")
    require_symmetric(M, "M", "cg")
    A, b, x0, M = linear_system(A, b, x0, M)
    maxiter = 10 * b.size if maxiter is None else maxiter
    steps = cg_steps(A, b, x0, M)
    return iterate(steps, x0=next(steps), rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
