"""Choosing the bandwidth and the ridge: by the paper's rule, or from the data."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from graphops.arguments import as_integer, as_positive
from graphops.filters.rkhs.settings import Settings
from graphops.memory import require_memory

Risk: TypeAlias = Callable[[float], float]

# Plain GCV now and then interpolates the noise of a small sample. This much extra cost for a full set of degrees
# of freedom stops that; to first order it counts each of them 1.25 times.
_CAUTION = 0.5
# The ridge is the ratio of the noise's variance to the coefficients'. The least serves data without noise, and still
# leaves a solve a few digits along its weakest axes.
_RIDGES = 10.0 ** np.arange(2, -12, -1)
# A smaller gain than this is rounding, and must not decide a choice.
_GAIN = 1 - 1e-9


def lattice_bandwidth(eta: int, *, threshold: float = 1e-14, ndim: int = 2) -> float:
    r"""The bandwidth, in pixels, at which a Gaussian covers ``eta ** ndim`` pixels before it falls to ``threshold``.

    This is Algorithm 3 of Chakroborty and Das, with its sign corrected: :math:`2\sigma^2 = \delta = -R^2 / \ln
    \epsilon`, where :math:`R > 0` is the radius of the smallest ball that holds so many points of the lattice.

    Parameters
    ----------
    eta : int
        :math:`\eta`, about the width of the neighbourhood in pixels.
    threshold : float
        :math:`\epsilon`, the weight that counts as zero.
    ndim : {1, 2, 3}

    Returns
    -------
    float
        :math:`\sigma`.

    Examples
    --------
    >>> round(lattice_bandwidth(4), 4)
    0.2785
    """
    eta, ndim = as_integer(eta, "eta", minimum=1), as_integer(ndim, "ndim", minimum=1)
    if as_positive(threshold, "threshold") >= 1:
        raise ValueError(f"threshold must be below 1, not {threshold}")
    if ndim > 3:
        raise ValueError(f"ndim must be 1, 2 or 3, not {ndim}")
    require_memory(16 * (2 * eta + 1) ** ndim, f"the lattice for eta={eta}", "give the bandwidth itself")
    squares = np.arange(-eta, eta + 1) ** 2
    distances = np.ravel(sum(np.ix_(*[squares] * ndim)))
    squared_radius = max(1, int(np.partition(distances, eta**ndim - 1)[eta**ndim - 1]))
    return math.sqrt(-squared_radius / math.log(threshold) / 2)


def risk(residual: float, freedom: float, variance: float | None) -> float:
    """The expected squared error on a fresh noisy copy: by SURE, or by generalised cross-validation.

    ``residual`` is the mean of the squared residuals, ``freedom`` the mean of the filter's diagonal, and ``variance``
    that of the noise, if it is known.
    """
    if variance is not None:
        return residual + 2 * variance * freedom
    return residual * (1 + _CAUTION * freedom) / (1 - freedom) ** 2 if freedom < 1 - 1e-6 else math.inf


class Tuning(NamedTuple):
    """A bandwidth and a ridge, with their risk."""

    risk: float
    bandwidth: float
    ridge: float


def least_risk(
    risk_at: Callable[[float], Risk],
    settings: Settings,
    widest: float,
    narrowest: float,
    *,
    refinements: int,
    enough: float = -math.inf,
) -> Tuning:
    """Fill in what the settings leave open. ``risk_at(bandwidth)`` factorises, and returns a function of the ridge.

    The bandwidth is halved from the widest to the narrowest, since the risk is flat until the kernel resolves the
    signal. The search ends early at a step that gains nothing, if the risk is by then ``enough``.
    """

    def attempt(bandwidth: float) -> Tuning:
        at = risk_at(bandwidth)
        value, ridge = _best_ridge(at, refinements) if settings.ridge is None else (at(settings.ridge), settings.ridge)
        return Tuning(value, bandwidth, ridge)

    if settings.bandwidth is not None:
        return attempt(settings.bandwidth) if settings.ridge is None else Tuning(0, settings.bandwidth, settings.ridge)
    best, bandwidth = attempt(widest), widest
    while (bandwidth := bandwidth / 2) >= narrowest:
        if (choice := attempt(bandwidth)).risk < _GAIN * best.risk:
            best = choice
        elif best.risk <= enough:
            break
    for level in range(1, refinements + 1):
        for bandwidth in (best.bandwidth * 2**0.5**level, best.bandwidth / 2**0.5**level):
            if (choice := attempt(bandwidth)).risk < _GAIN * best.risk:
                best = choice
                break
    return best


def _best_ridge(risk_at: Risk, refinements: int) -> tuple[float, float]:
    # From the top, where an iterative solve is quick, until the risk turns.
    least, best = math.inf, float(_RIDGES[0])
    for ridge in _RIDGES.tolist():
        if (value := risk_at(ridge)) < _GAIN * least:
            least, best = value, ridge
        elif math.isfinite(least):
            break
    for step in (10**0.5**level for level in range(1, refinements + 1)):
        for ridge in (best * step, best / step):
            if (value := risk_at(ridge)) < _GAIN * least:
                least, best = value, ridge
                break
    return least, best
