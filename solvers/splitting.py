"""The alternating direction method of multipliers."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from .arguments import number
from .bounds import Bounds, Box
from .conjugate_gradients import cg
from .driver import Callback, Step, iterate
from .products import Map, checked, linear_system, require_symmetric
from .solution import Solution, Status
from .vectors import Vector, as_vector, inner, norm, persist, random_like, snapshot

Prox: TypeAlias = Callable[[Any, float], Any]

# Each inner solve removes all but this share of the residual that its warm start leaves. The errors then shrink with
# the outer steps, so the limit is exact.
_INNER_REDUCTION = 1e-2


class _Quadratic:
    """The proximal map of ``½ xᵀAx − bᵀx``, by CG on the correction to its previous answer."""

    def __init__(self, A: Map, b: Vector, x: Vector) -> None:
        self.A, self.b, self.x = A, b, x
        self.failure: Status | None = None

    def __call__(self, v: Vector, penalty: float) -> Vector:
        residual = self.b - self.A(self.x) + penalty * (v - self.x)
        if not math.isfinite(norm(residual)):
            return residual
        correction = cg(lambda p: self.A(p) + penalty * p, residual, rtol=_INNER_REDUCTION)
        self.failure = correction.status if correction.failed else None
        self.x = persist(self.x + correction.x)
        return self.x

    def mean_eigenvalue(self) -> float:
        u = random_like(self.b)
        return inner(u, self.A(u)) / inner(u, u)


def _schedule(penalty: Any) -> Iterator[float]:
    if callable(penalty):
        return (number(penalty(k), f"penalty({k})") for k in itertools.count())
    if isinstance(penalty, Iterator):
        return (number(value, "penalty") for value in penalty)
    if np.ndim(penalty) == 0:
        return itertools.repeat(number(penalty, "penalty"))
    return iter([number(value, "penalty") for value in penalty])


def _admm_steps(f: Map, g: Map, z: Vector, box: Box, penalties: Iterator[float]) -> Generator[Step, None, Status]:
    u, last_penalty = np.zeros_like(z), 0.0
    for penalty in penalties:
        u = u * (last_penalty / penalty)  # the multiplier itself, penalty * u, carries over
        x = f(z - u, penalty)
        if failure := getattr(f, "failure", None):
            return failure
        if not math.isfinite(size := norm(x)):
            return Status.NONFINITE
        last_z, z = z, box.clip(g(x + u, penalty))
        gap = x - z
        u, last_penalty = persist(u + gap), penalty
        primal, change = norm(gap), norm(z - last_z)
        records = {"primal": primal, "dual": penalty * change, "penalty": penalty}
        yield Step(box.clip(x), math.hypot(primal, change), scale=max(size, norm(u)), **records)
    return Status.COMPLETED


def admm(
    prox_f: Prox | tuple[Any, Any],
    prox_g: Prox,
    x0: Any = None,
    *,
    penalty: float | Iterable[float] | Callable[[int], float] | None = None,
    bounds: Bounds | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Minimise :math:`f(x) + g(x)` by the alternating direction method of multipliers.

    With :math:`\operatorname{prox}_f(v, \rho) = \arg\min_x f(x) + \frac\rho2 \|x - v\|^2`, a step is

    .. math::

        x \leftarrow \operatorname{prox}_f(z - u, \rho), \quad
        z \leftarrow \operatorname{prox}_g(x + u, \rho), \quad
        u \leftarrow u + x - z.

    Parameters
    ----------
    prox_f : callable or (A, b)
        Called as ``prox_f(v, penalty)``, once a step. A pair stands for :math:`f = \frac12 x^\top A x - b^\top x`,
        with a symmetric semidefinite operator, and is solved by warm-started :func:`cg`.
    prox_g : callable
        Called as ``prox_g(v, penalty)``, once a step. A denoiser here makes the method plug-and-play.
    x0 : array, optional
        The first :math:`z`; :math:`u` starts at zero. With a pair it is zero by default.
    penalty : float, iterable or callable, optional
        :math:`\rho`: a constant, one value for each step, or a function of the step's number, from 0. When it
        changes, :math:`u` is rescaled to keep the multiplier :math:`\rho u`. The default is 1, or for a pair the
        estimated mean eigenvalue of :math:`A`.
    bounds : (low, high), optional
        Clip :math:`z`, and the answer. This gives the minimum within the range if :math:`g` acts entry by entry.
    rtol, atol : float
        Stop when :math:`\|(x - z,\ z - z_{old})\| \le \max(\text{atol}, \text{rtol} \max(\|x\|, \|u\|))`.
    maxiter, callback, progress
        As in :func:`iterate`.

    Returns
    -------
    Solution
        ``x`` comes from ``prox_f``. The history also holds ``"penalty"`` and the residuals ``"primal"``,
        :math:`\|x - z\|`, and ``"dual"``, :math:`\rho \|z - z_{old}\|`.

    Examples
    --------
    A quadratic plus :math:`\|x\|_1`:

    >>> import numpy as np
    >>> shrink = lambda v, penalty: v - v.clip(-1 / penalty, 1 / penalty)
    >>> admm((np.eye(2), [3.0, -5.0]), shrink).x.round(3)
    array([ 2., -4.])
    """
    f: Map
    if isinstance(prox_f, tuple) and len(prox_f) == 2:
        require_symmetric(prox_f[0], "A", "admm")
        A, b, x0, _ = linear_system(prox_f[0], prox_f[1], x0, None)
        x0 = np.zeros_like(b) if x0 is None else x0
        f = quadratic = _Quadratic(A, b, x0)
        if penalty is None and 0 < (mean := quadratic.mean_eigenvalue()) < math.inf:
            penalty = mean
    elif not callable(prox_f):
        raise TypeError(f"prox_f must be callable or a pair (A, b), found {type(prox_f).__name__}")
    elif x0 is None:
        raise TypeError("prox_f is a function, so admm needs the start x0")
    else:
        x0 = snapshot(as_vector(x0, "x0"))
        f = checked(prox_f, x0, "prox_f")
    box = Box(bounds, x0)
    x0 = box.clip(x0)
    steps = _admm_steps(f, checked(prox_g, x0, "prox_g"), x0, box, _schedule(1.0 if penalty is None else penalty))
    return iterate(steps, x0=x0, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
