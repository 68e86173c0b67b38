"""The power method, and the estimates of a spectrum's ends that default steps come from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .driver import Callback, Step, iterate
from .products import Map, as_square, domain, is_function, ones_for, product, vector_for
from .solution import Solution
from .tolerance import Tolerance
from .vectors import Vector, epsilon, inner, is_single, norm, persist, random_like, vdot

# A step of 1 / estimate is stable once the estimate is over half the radius. Ten products magnify a mode twice the
# size of the rest 2¹⁰ times, which is enough to find it alone among a million.
_RADIUS_PRODUCTS = 12
# Lanczos takes at least this many steps, which puts its largest Ritz value within a few percent of the end.
_LANCZOS_STEPS = 12
# A value that moves by fewer rounding errors than this has settled.
_ROUNDINGS = 8


@dataclass(frozen=True, eq=False, repr=False)
class EigenSolution(Solution):
    """The result of :func:`power_method`: ``x`` is an eigenvector of norm 1.

    Attributes
    ----------
    value : float or complex
        Its eigenvalue, with its sign. It is complex if the vector is.
    """

    value: Any

    def _details(self) -> list[str]:
        return [f"value {self.value:.6g}", *super()._details()]


def _power_steps(A: Map, v: Vector, tolerance: Tolerance) -> Iterator[Step]:
    v = persist(v / norm(v))
    value: complex = math.inf
    residual = largest = 0.0

    def confirm() -> Step | None:
        """A small residual is not enough: the value of a non-normal matrix may still be far off, and a residual that
        rises is a larger eigenvalue coming out of a start that held little of it.
        """
        rounding = _ROUNDINGS * epsilon(v) * gain
        if residual and (change := abs(value - last_value)) > rounding:
            # The changes to come sum as a geometric series, whose ratio is that of the residuals.
            if not change * residual < tolerance(abs(value)) * (last_residual - residual):
                return None
        elif residual > max(last_residual, rounding):
            return None
        return Step(v, max(residual, epsilon(v) * largest) if is_single(v) and value else residual)

    while True:
        Av, last_value, last_residual = A(v), value, residual
        value = vdot(v, Av)
        residual = norm(Av - value * v)
        gain = math.hypot(abs(value), residual)
        largest = max(largest, gain)
        yield Step(v, residual, scale=abs(value), confirm=confirm, value=value, gain=gain)
        v = persist(Av / gain)


def power_method(
    A: Any,
    *,
    x0: Any = None,
    shape: int | tuple[int, ...] | None = None,
    rng: Any = 0,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> EigenSolution:
    r"""Find the eigenvalue of largest magnitude, and its vector, by :math:`v \leftarrow Av / \|Av\|`.

    The error of the vector shrinks by :math:`|\lambda_2 / \lambda_1|` a step. The value is the Rayleigh quotient
    :math:`v^H A v`. Two eigenvalues that share the largest magnitude (:math:`\pm\lambda`, or a complex pair) never
    let :math:`v` settle: the run ends with ``"maxiter"``, and the geometric mean of the late ``history["gain"]``
    estimates that magnitude.

    Parameters
    ----------
    A : array, sparse array, linear operator or function
        A function is only called on arrays of norm 1, so ``lambda h: f(x + h) - f(x)`` probes the Jacobian of ``f``
        (Romano, Elad and Milanfar, equation 22).
    x0 : array, optional
        The start, which also sets the shape and float type. Random by default.
    shape : int or tuple of int, optional
        The shape of the random start. By default that which ``A`` acts on; a function needs this or ``x0``.
    rng : int, Generator or None
        The source of the random start.
    rtol, atol : float
        Stop when :math:`\|Av - \lambda v\| \le \max(\text{atol}, \text{rtol}\,|\lambda|)`, that residual is not
        rising, and the changes still to come in :math:`\lambda` are estimated to be as small.
    maxiter, callback, progress
        As in :func:`iterate`.

    Returns
    -------
    EigenSolution
        The history also holds ``"value"``, and ``"gain"``, which is :math:`\|Av\|`.

    Examples
    --------
    >>> round(power_method([[1.0, 0.0], [0.0, -3.0]]).value, 6)
    -3.0
    """
    if not is_function(A):
        A = as_square(A, "A")
        shape = domain(A) if shape is None else shape
    if x0 is None:
        if shape is None:
            raise ValueError("A is a function, so power_method needs shape or x0 to know what to call it on")
        x0 = random_like(ones_for(A, shape), rng)
    x0 = vector_for(x0, "x0", A)
    if norm(x0) == 0:
        raise ValueError("x0 must not be all zeros: leave it out for a random start")
    steps = _power_steps(product(A, x0, "A", "x0"), x0, Tolerance(rtol, atol))
    start = next(steps)
    found = iterate(steps, x0=start, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
    value = found.history["value"][-1].item() if found.iterations else start.records["value"]
    return EigenSolution(**vars(found), value=value)


def spectral_radius(A: Map, like: Vector) -> float:
    """Estimate the largest magnitude of an eigenvalue, well enough to choose a step. ``A`` need not be symmetric."""
    v, gain = random_like(like), 0.0
    length = norm(v)
    for _ in range(_RADIUS_PRODUCTS):
        v = A(persist(v / length))
        gain = length = norm(v)
        if not 0 < gain < math.inf:
            break
    return gain


def spectrum_ends(A: Map, M: Map | None, like: Vector, max_steps: int) -> tuple[float, float]:
    """Estimate, from inside, the least and greatest eigenvalues of ``MA`` by Lanczos, for symmetric ``A`` and ``M``."""
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    low = high = math.nan
    r, previous = random_like(like), 0.0
    for steps in range(1, min(max_steps, like.size) + 1):
        z = r if M is None else M(r)
        squared = inner(r, z)
        if not 0 < squared < math.inf:
            break
        length = math.sqrt(squared)
        if diagonal:
            if length <= 100 * np.finfo(like.dtype).eps * max(-low, high):  # the Krylov space is exhausted
                break
            off_diagonal.append(length)
        u, v = persist(r / length), persist(z / length)
        Av = A(v)
        diagonal.append(inner(v, Av))
        if not math.isfinite(diagonal[-1]):
            break
        r, previous = persist(Av - diagonal[-1] * u - length * previous), u
        low, high = _tridiagonal_ends(diagonal, off_diagonal)
        # k steps cannot tell apart eigenvalues under about high / k², so a low end far above that is a real one.
        if steps >= _LANCZOS_STEPS and (low <= 0 or low * steps**2 >= 9 * high):
            break
    return low, high


def _tridiagonal_ends(diagonal: list[float], off_diagonal: list[float]) -> tuple[float, float]:
    from scipy.linalg import eigvalsh_tridiagonal

    values = eigvalsh_tridiagonal(diagonal, off_diagonal, lapack_driver="sterf")
    return float(values[0]), float(values[-1])
