"""The alternating direction method of multipliers."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from .arguments import number
from .bounds import Bounds, Box
from .driver import Callback, Step, iterate
from .products import Map, linear_system, require_symmetric, residual_of
from .proximal_maps import QuadraticMap, proximal_map
from .solution import Solution, Status
from .tolerance import Tolerance
from .vectors import Vector, as_vector, epsilon, inner, norm, persist, snapshot

Prox: TypeAlias = Callable[[Any, float], Any]

# A move of fewer rounding errors than this says nothing.
_ROUNDINGS = 4


class _Curvature:
    """How much a term curves along the last moves, from the subgradients that its proximal map reveals."""

    def __init__(self) -> None:
        self.last: tuple[Vector, Vector] | None = None
        self.recent = (0.0, 0.0)

    @property
    def value(self) -> float:
        """The lesser of two estimates, since crossing a kink looks steep for one step."""
        return min(self.recent)

    def observe(self, x: Vector, gradient: Vector, rounding: float) -> None:
        """Take in a subgradient and its error. The estimate changes only as far as that error leaves no doubt."""
        if self.last is not None and (length := norm(move := x - self.last[0])):
            rise, old = inner(gradient - self.last[1], move) / length, self.recent[1]
            self.recent = old, max(0, (rise - rounding) / length, min(old, (rise + rounding) / length))
        self.last = x, gradient


def _schedule(penalty: Any) -> Iterator[float]:
    if callable(penalty):
        return (number(penalty(k), f"penalty({k})") for k in itertools.count())
    if isinstance(penalty, Iterator):
        return (number(value, "penalty") for value in penalty)
    if np.ndim(penalty) == 0:
        return itertools.repeat(number(penalty, "penalty"))
    return iter([number(value, "penalty") for value in penalty])


def _minimises(prox: Map, x: Vector, penalty: float) -> bool:
    """Tell whether a proximal map leaves ``x`` in place even under a far weaker penalty."""
    moved = prox(x, min(penalty * math.sqrt(epsilon(x)), 1.0))
    return norm(moved - x) <= _ROUNDINGS**2 * epsilon(x) * norm(x)


def _admm_steps(
    f: Map, g: Map, z: Vector, box: Box, penalties: Iterator[float], tolerance: Tolerance
) -> Generator[Step, None, Status]:
    u, last_penalty, eps = np.zeros_like(z), 0.0, epsilon(z)
    of_f, of_g, floor = _Curvature(), _Curvature(), eps * norm(z)

    def confirm() -> Step | None:
        """Test the dual residual, by which the subgradients of f and g fail to cancel."""
        if isinstance(f, QuadraticMap):
            dual, pull = norm(f.residual(x) - multiplier), norm(f.b)
        else:
            dual, pull = penalty * change, 0.0
        pull = pull or min(penalty, of_f.value + of_g.value) * scale
        # A large penalty shrinks the moves until they are lost in rounding, wherever the iterate is.
        if max(dual, penalty * eps * size) <= tolerance(max(pull, norm(multiplier))):
            return Step(x)
        # With no multiplier and no move there is no scale. A start that minimises both terms looks like that.
        is_at_rest = is_lost and norm(u) <= rounding and not isinstance(f, QuadraticMap)
        if tolerance and is_at_rest and all(_minimises(prox, z, penalty) for prox in (f, bounded_g)):
            return Step(x)
        return None

    def bounded_g(v: Vector, penalty: float) -> Vector:
        return box.clip(g(v, penalty))

    for penalty in penalties:
        u = u * (last_penalty / penalty)  # the multiplier itself, penalty * u, carries over
        x = f(v := z - u, penalty)
        if failure := getattr(f, "failure", None):
            return failure
        if not math.isfinite(size := norm(x)):
            return Status.NONFINITE
        last_z, z = z, bounded_g(x + u, penalty)
        gap = x - z
        u, last_penalty = persist(u + gap), penalty
        primal, change, multiplier = norm(gap), norm(z - last_z), penalty * u
        rounding = _ROUNDINGS * eps * (size + norm(u))
        of_f.observe(x, penalty * (v - x), penalty * rounding)
        of_g.observe(z, multiplier, penalty * rounding)
        # An answer of zero takes its scale from the move that the multiplier would cause.
        scale = max(tolerance.scale_of(x), floor, 0 if norm(z) else norm(multiplier) / max(penalty, of_f.value))
        is_lost = math.hypot(primal, change) <= rounding / _ROUNDINGS**2
        records = {"primal": primal, "dual": penalty * change, "penalty": penalty}
        yield Step(box.clip(x), math.hypot(primal, change), scale=scale, confirm=confirm, **records)
        if is_lost and tolerance:
            return Status.STALLED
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
    prox_f : callable, PyProximal operator or (A, b)
        Called as ``prox_f(v, penalty)``, once a step. A pair stands for :math:`f = \frac12 x^\top A x - b^\top x`,
        with a symmetric semidefinite operator, and is solved by warm-started :func:`cg`.
    prox_g : callable or PyProximal operator
        Called as ``prox_g(v, penalty)``, once a step. A denoiser here makes the method plug-and-play.
        A PyProximal operator, or its bound ``prox``, gets flat vectors and the step ``1 / penalty``.
    x0 : array, optional
        The first :math:`z`; :math:`u` starts at zero. With a pair it is zero by default.
    penalty : float, iterable or callable, optional
        :math:`\rho`: a constant, one value for each step, or a function of the step's number, from 0. When it
        changes, :math:`u` is rescaled to keep the multiplier :math:`\rho u`. The default is 1, or for a pair the
        estimated mean eigenvalue of :math:`A`.
    bounds : (low, high), optional
        Clip :math:`z`, and the answer. This gives the minimum within the range if :math:`g` acts entry by entry.
    rtol, atol : float
        Stop when two tests pass. First, :math:`\|(x - z,\ z - z_{old})\| \le \max(\text{atol}, \text{rtol}\,\|x\|)`,
        with the mean left out as in :func:`fixed_point`. Second, the dual residual is at most ``atol``, or ``rtol``
        times the size of the gradients: the larger of :math:`\|\rho u\|` and :math:`\|b\|`. Without a pair, the
        measured curvature times :math:`\|x\|` stands in for :math:`\|b\|`. If the iterates stop moving before that,
        as under too large a penalty, the status is ``"stalled"``.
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
        apply, b, x0, _ = linear_system(prox_f[0], prox_f[1], x0, None)
        x0 = np.zeros_like(b) if x0 is None else x0
        f = quadratic = QuadraticMap(apply, b, x0, residual_of(prox_f[0], b))
        if penalty is None and 0 < (mean := quadratic.mean_eigenvalue()) < math.inf:
            penalty = mean
    elif not callable(prox_f):
        raise TypeError(f"prox_f must be callable or a pair (A, b), found {type(prox_f).__name__}")
    elif x0 is None:
        raise TypeError("prox_f is a function, so admm needs the start x0")
    else:
        x0 = snapshot(as_vector(x0, "x0"))
        f = proximal_map(prox_f, x0, "prox_f")
    box = Box(bounds, x0)
    x0 = box.clip(x0)
    g, penalties = proximal_map(prox_g, x0, "prox_g"), _schedule(1.0 if penalty is None else penalty)
    steps = _admm_steps(f, g, x0, box, penalties, Tolerance(rtol, atol))
    return iterate(steps, x0=x0, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
