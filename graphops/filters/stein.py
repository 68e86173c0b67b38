"""Stein's unbiased risk estimate (SURE): a denoiser's error without the clean image, and the choices that it guides."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_choice, as_integer, as_number, as_pixels, as_positive, count_not_finite, warn
from graphops.filters.diffusion import METHODS, iterates
from graphops.filters.rounding import rounding_step
from graphops.linalg.symmetric_form import acting_on
from graphops.linalg.traces import trace
from graphops.operators.base import is_operator

# The probe's size, as a share of sigma. It is large against float32's rounding and steps over a denoiser's small
# jumps, while the bias, of the order of its square, stays slight.
_NUDGE = 0.05
# By default, probes are drawn until they hold this many values: the divergence is then known to about 0.002 a value.
_PROBED_VALUES = 2**16
_MOST_PROBES = 32
_STRENGTH_RANGE = 8  # the default search runs from sigma over this to sigma times this
_STRENGTH_TOLERANCE = 0.03  # in the logarithm of the strength. The error is flat near its least
_GRID = 7  # strengths tried before the search narrows: SURE has plateaus where a denoiser does nothing, or too much


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """The setting of least estimated error.

    Attributes
    ----------
    value : float
        The strength, or the number of steps.
    x : array
        The image denoised with it.
    mse : float
        SURE's estimate of the mean squared error of ``x``.
    tried : array
        Every setting that was tried, in rising order.
    estimates : array
        SURE at each of them.
    """

    value: float
    x: Array
    mse: float
    tried: Array
    estimates: Array

    def __repr__(self) -> str:
        return f"<Choice: {self.value:.4g} of {len(self.tried)} tried, estimated MSE {self.mse:.4g}>"


def sure(denoiser: Any, y: ArrayLike, sigma: float, *, probes: int | None = None, rng: Any = 0) -> float:
    r"""Estimate the mean squared error of a denoiser on ``y``, which has white Gaussian noise of deviation ``sigma``.

    .. math:: \mathrm{SURE} = \frac{\|y - f(y)\|^2}{n} - \sigma^2 + \frac{2\sigma^2}{n} \operatorname{div} f(y)

    Parameters
    ----------
    denoiser : operator, array or callable
        A fixed filter ``W``, whose divergence is its :func:`~graphops.analysis.trace`: exact for a graph's filters.
        Or any ``f(x, sigma)``, whose divergence is measured by nudging ``y`` with random signs (Ramani, Blu and
        Unser). A filter whose weights were made from ``y`` is not fixed, and its trace makes the error look too
        small: pass the function that builds and applies it. One that rounds, as an 8-bit library does, is nudged by a
        whole level.
    y : array
        The noisy image, as the denoiser takes it.
    sigma : float
        In the units of ``y``.
    probes : int, optional
        The number of random nudges. By default one, or more for an image under 256².
    rng : int, Generator or None
        The source of the random signs.

    Returns
    -------
    float
        It is right on average, and can be negative for a small image.

    Examples
    --------
    >>> import numpy as np
    >>> sure(np.eye(3), [1.0, 5.0, 2.0], sigma=2)
    4.0
    """
    y, sigma = as_pixels(y, "y"), as_number(sigma, "sigma", minimum=0)
    if _is_function(denoiser):
        f = functools.partial(_called, denoiser, sigma)
        return _Nudges(y, sigma, probes, rng, f).measure(f)[1] if sigma else _estimate(y, f(y), 0, 0)
    W = acting_on(denoiser, y, "denoiser")
    freedom = trace(W, probes=max(_probe_count(probes, W.shape[0]), 2), rng=rng).value
    return _estimate(y, W @ y, sigma, freedom / W.shape[0])


def choose_strength(
    denoiser: Callable[[Array, float], Any],
    y: ArrayLike,
    sigma: float,
    *,
    bounds: tuple[float, float] | None = None,
    probes: int | None = None,
    rng: Any = 0,
) -> Choice:
    """Find the ``s`` for which ``denoiser(y, s)`` has the least :func:`sure`. It takes about 30 calls.

    Parameters
    ----------
    denoiser : callable
        ``f(x, s)``. For one of :mod:`graphops.denoisers`, ``s`` is the noise that it is told of. A function of your
        own may use it as any positive parameter.
    y : array
    sigma : float
        The true noise in ``y``; see :func:`graphops.estimate_noise`. If it is 0, so is the strength, and ``y`` comes
        back as it is.
    bounds : (float, float), optional
        The range of ``s``; by default from ``sigma / 8`` to ``8 * sigma``. A best value at either end gives a warning.
    probes, rng
        As in :func:`sure`. Every strength sees the same probes.

    Returns
    -------
    Choice

    Examples
    --------
    >>> import numpy as np
    >>> y = np.random.default_rng(0).normal(0, 2, 10_000)  # a signal of variance 3, and noise of variance 1
    >>> round(choose_strength(lambda x, s: s * x, y, sigma=1).value, 2)
    0.75
    """
    y, sigma = as_pixels(y, "y"), as_number(sigma, "sigma", minimum=0)
    if not _is_function(denoiser):
        raise TypeError(f"denoiser must be a function f(x, strength), not {denoiser!r}; for a filter, see choose_steps")
    if not sigma:
        return _unchanged(y)
    low, high = _as_bounds((sigma / _STRENGTH_RANGE, sigma * _STRENGTH_RANGE) if bounds is None else bounds)
    nudges = _Nudges(y, sigma, probes, rng, functools.partial(_called, denoiser, math.sqrt(low * high)))
    search = _Search()

    def estimate(logarithm: float) -> float:
        strength = math.exp(logarithm)
        return search.record(strength, *nudges.measure(functools.partial(_called, denoiser, strength)))

    grid = np.linspace(math.log(low), math.log(high), _GRID)
    best = int(np.argmin([estimate(logarithm) for logarithm in grid]))
    bracket = (grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)])
    scipy.optimize.minimize_scalar(estimate, bounds=bracket, options={"xatol": _STRENGTH_TOLERANCE})
    choice = search.choice()
    if choice.value in choice.tried[[0, -1]] and np.ptp(choice.estimates):
        warn(f"the best strength, {choice.value:.4g}, is at an end of bounds=({low:.4g}, {high:.4g}); widen them")
    return choice


def choose_steps(
    W: Any,
    y: ArrayLike,
    sigma: float,
    *,
    method: str = "diffusion",
    max_steps: int = 30,
    probes: int | None = None,
    rng: Any = 0,
) -> Choice:
    """Find the whole number of steps for which :func:`graphops.diffuse` or :func:`graphops.twice` has the least SURE.

    Parameters
    ----------
    W : operator, array or callable
        A fixed filter; or, for a filter that is made from ``y``, the function that makes it, such as
        ``lambda x: gop.graph(x, kernel).W``. The estimate then counts the noise in the weights too.
    y : array
        With channels last, if it has any.
    sigma : float
        The noise in ``y``.
    method : {"diffusion", "twicing"}
        One pass of the filter is 1 step of the first, and 0 steps of the second.
    max_steps : int
        Every number from 0 to this is tried. A warning says if the error is still falling there.
    probes, rng
        As in :func:`sure`.

    Returns
    -------
    Choice

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> y = np.sin(np.arange(2000) / 20) + np.random.default_rng(0).normal(0, 0.05, 2000)
    >>> choose_steps(gop.graph(y, gop.Gaussian(1.5)).W, y, sigma=0.05).value
    4
    """
    y, sigma = as_pixels(y, "y"), as_number(sigma, "sigma", minimum=0)
    method, max_steps = as_choice(method, "method", METHODS), as_integer(max_steps, "max_steps")
    if hasattr(W, "filter"):
        raise TypeError(f"W must be a filter, or a function of the image that makes one; {W!r} has a .filter for that")
    nudges, search = _Nudges(y, sigma, probes, rng), _Search()
    runs = [iterates(acting_on(W(x.copy()) if _is_function(W) else W, x), x, method) for x in (y, *nudges.inputs)]
    for steps, (x, *nudged) in enumerate(itertools.islice(zip(*runs, strict=True), max_steps + 1)):
        search.record(steps, x, nudges.estimate(x, nudged))
    choice = search.choice()
    if sigma and choice.value == max_steps > 0:
        warn(f"the error is still falling at max_steps={max_steps}; raise it")
    return choice


def _unchanged(y: Array) -> Choice:
    return Choice(0.0, y.copy(), 0.0, np.zeros(1), np.zeros(1))


def _is_function(denoiser: Any) -> bool:
    return callable(denoiser) and not is_operator(denoiser)


def _called(denoiser: Callable[[Array, float], Any], strength: float, x: Array) -> Array:
    result = np.array(denoiser(x.copy(), strength))
    if result.shape != x.shape or result.dtype.kind not in "buif" or count_not_finite(result):
        raise ValueError(
            f"the denoiser {getattr(denoiser, '__name__', denoiser)} must return a finite array of shape {x.shape}, "
            f"but at {strength:g} gave {result.dtype} of shape {result.shape}, with {count_not_finite(result)} "
            "NaN or infinite values"
        )
    return result.astype(x.dtype, copy=False)


def _as_bounds(bounds: Any) -> tuple[float, float]:
    if np.shape(bounds) != (2,) or not as_positive(bounds[0], "bounds[0]") < as_positive(bounds[1], "bounds[1]"):
        raise ValueError(f"bounds must be (low, high) with 0 < low < high, not {bounds!r}")
    return float(bounds[0]), float(bounds[1])


def _probe_count(probes: int | None, size: int) -> int:
    if probes is None:
        return min(math.ceil(_PROBED_VALUES / size), _MOST_PROBES)
    return as_integer(probes, "probes", minimum=1)


def _estimate(y: Array, x: Array, sigma: float, mean_divergence: float) -> float:
    return float(np.mean(np.square(y - x, dtype=np.float64))) + sigma**2 * (2 * mean_divergence - 1)


class _Nudges:
    """Copies of ``y``, each moved a little by random signs: by whole levels, if the denoiser ``f`` rounds."""

    def __init__(
        self, y: Array, sigma: float, probes: int | None, rng: Any, f: Callable[[Array], Array] | None = None
    ) -> None:
        self.y, self.sigma, rng = y, sigma, np.random.default_rng(rng)
        size = max(_NUDGE * sigma, 16 * float(np.spacing(np.abs(y).max())))
        if f is not None and (level := rounding_step(f, y, size)):
            size = level * math.ceil(size / level)
        signs = np.array([-size, size], y.dtype)
        self.inputs = [y + rng.choice(signs, y.shape) for _ in range(_probe_count(probes, y.size))]

    def estimate(self, x: Array, nudged: list[Array]) -> float:
        """SURE, from the results for ``y`` and for each of ``inputs``."""
        # Dividing by each nudge as it was stored takes its rounding out.
        slopes = [np.mean((b - x) / (a - self.y), dtype=np.float64) for a, b in zip(self.inputs, nudged, strict=True)]
        return _estimate(self.y, x, self.sigma, float(np.mean(slopes)))

    def measure(self, f: Callable[[Array], Array]) -> tuple[Array, float]:
        x = f(self.y)
        return x, self.estimate(x, [f(nudged) for nudged in self.inputs])


class _Search:
    """Every estimate so far, and the image that has the least."""

    value: float
    x: Array

    def __init__(self) -> None:
        self.estimates: dict[float, float] = {}

    def record(self, value: float, x: Array, estimate: float) -> float:
        if not self.estimates or estimate < self.estimates[self.value]:
            self.value, self.x = value, x
        self.estimates[value] = estimate
        return estimate

    def choice(self) -> Choice:
        tried, estimates = map(np.array, zip(*sorted(self.estimates.items()), strict=True))
        return Choice(self.value, self.x.copy(), self.estimates[self.value], tried, estimates)
