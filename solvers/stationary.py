"""Richardson's iteration."""

import math
from collections.abc import Generator
from typing import Any, Literal

import numpy as np

from .arguments import number
from .bounds import Bounds, Box
from .driver import Callback, Step, iterate
from .eigenvalues import spectral_radius
from .products import Map, linear_system, residual_of
from .solution import Solution, Status
from .vectors import Vector, add_scaled, inner, norm, persist, snapshot, vdot


def _richardson_steps(
    A: Map, b: Vector, x: Vector | None, M: Map, box: Box, step: float | str | None, residual: Map
) -> Generator[Step, None, Status]:
    scale = norm(b)
    if x is None or scale == 0:
        x = box.clip(persist(np.zeros_like(b)))
        r = persist(b - A(x)) if box else snapshot(b)
    else:
        x = box.clip(x)
        r = persist(b - A(x))
    free = box.feasible(x, r)
    scale = scale or norm(free)

    def refresh() -> Step:
        nonlocal r, free
        r = residual(x)
        free = box.feasible(x, r)
        return Step(x, norm(free))

    yield Step(x, norm(free), scale=scale, confirm=refresh)
    if step is None:
        step = 1 / (spectral_radius(lambda v: M(A(v)), b) or 1)
    while True:
        z = M(free)
        if isinstance(step, str):
            # Of norm 1, so that the product stays in range whatever the scales of A and b.
            z = persist(z / (norm(z) or 1))
            Az = A(z)
            if inner(z, Az) <= 0:
                return Status.INDEFINITE
            # Under bounds only the free entries of the residual have to vanish.
            length = vdot(Az, free) / inner(Az * (free != 0) if box else Az, Az)
            if not math.isfinite(abs(length)):
                return Status.NONFINITE
            x = box.clip(x + length * z) if box else add_scaled(x, length, z)
            r = persist(b - A(x)) if box else add_scaled(r, -length, Az)
        else:
            x = box.clip(x + step * z)
            r = persist(b - A(x))
        free = box.feasible(x, r)
        yield Step(x, norm(free), scale=scale, confirm=refresh)


def richardson(
    A: Any,
    b: Any,
    *,
    step: float | Literal["minimal_residual"] | None = None,
    x0: Any = None,
    M: Any = None,
    bounds: Bounds | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Solve :math:`Ax = b` by :math:`x \leftarrow x + \mu M (b - Ax)`.

    :math:`A` need not be symmetric. The error shrinks by :math:`\max |1 - \mu\lambda|` a step, over the eigenvalues
    of :math:`MA`; so their real parts must be positive.

    Parameters
    ----------
    A, b, x0, M
        As in :func:`cg`, with no need of symmetry.
    step : float or "minimal_residual", optional
        :math:`\mu`. The default is one over the spectral radius of :math:`MA`, estimated with a dozen products; it
        suits eigenvalues within 45° of the real axis. ``"minimal_residual"`` needs no estimate: it takes the step
        that leaves the least residual (Romano, Elad and Milanfar, after equation 38).
    bounds : (low, high), optional
        Clip each iterate. Each side is a number, an array or None. Entries of the residual that push against a bound
        do not count. Not with ``M``.
    rtol, atol : float
        Stop when :math:`\|b - Ax\| \le \max(\text{atol}, \text{rtol}\,\|b\|)`.
    maxiter, callback, progress
        As in :func:`iterate`.

    Returns
    -------
    Solution

    Examples
    --------
    >>> richardson([[2.0, 1.0], [0.0, 3.0]], [4.0, 6.0]).x.round(3)
    array([1., 2.])
    """
    if isinstance(step, str):
        if step != "minimal_residual":
            raise ValueError(f"step must be a number, 'minimal_residual' or None, found {step!r}")
    elif step is not None:
        step = number(step, "step")
    apply, b, x0, M = linear_system(A, b, x0, M)
    steps = _richardson_steps(apply, b, x0, M or (lambda r: r), Box(bounds, b, M), step, residual_of(A, b))
    return iterate(steps, x0=next(steps), rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
