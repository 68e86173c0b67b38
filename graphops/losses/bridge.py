"""From a loss to its kernel, and back (Ong, Milanfar and Getreuer, equations 94, 95, 103 and 104)."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf

from graphops.arguments import as_positive
from graphops.compiled.formulas import Formula
from graphops.kernels.profiles import Profile, check_profile, is_semidefinite, profile_formula, profile_values
from graphops.losses.base import Loss, as_loss, as_order, entrywise
from graphops.losses.quadrature import Moments
from graphops.losses.robust import Lorentzian, Scaled, Welsch, at_most_one

_ROOT2 = math.sqrt(2)
_TINY = 1e-15  # below this u, a ratio is replaced by its limit at 0
_STEP = 1e-6  # of a finite difference, relative to u


def kernelize(loss: Loss, order: int = 1) -> Callable[[Any], Any]:
    r"""Turn a loss into the profile of a kernel.

    The first-order profile is :math:`\rho'(t)/t`. With it, the graph's Laplacian times the image is exactly the
    gradient of the loss, summed over pairs of pixels. The second-order profile is :math:`\rho''(t)`, which is negative
    where the loss is not convex.

    Parameters
    ----------
    loss : Loss
        The loss :math:`\rho`, such as ``losses.Huber(5)``.
    order : {1, 2}
        Which profile to return. They are equations 94 and 95 of Ong, Milanfar and Getreuer.

    Returns
    -------
    callable
        A ``profile`` for any kernel. The loss has its own scale, so give the kernel ``sigma_range=1``.

    Examples
    --------
    >>> import graphops as gop
    >>> profile = gop.kernelize(gop.losses.Huber(5))
    >>> profile([0, 5, 20])
    array([1.  , 1.  , 0.25])
    >>> kernel = gop.Bilateral(sigma_spatial=2, sigma_range=1, profile=profile)
    """
    return Kernelized(as_loss(loss), as_order(order))


@dataclass(frozen=True, repr=False)
class Kernelized:
    """The profile of a loss."""

    loss: Loss
    order: int

    def __repr__(self) -> str:
        return f"kernelize({self.loss!r}, order={self.order})"

    @property
    def semidefinite(self) -> bool:
        return self.order == 1 and self.loss._mixes_gaussians

    def __call__(self, t: Any) -> Any:
        function = self.loss.weight_formula if self.order == 1 else self.loss.curvature_formula
        return function(abs(t)) if isinstance(t, Formula) else entrywise(lambda t: function(abs(t)), t)


def implied_loss(profile: Profile, gamma: float = 1.0, order: int = 1) -> Loss:
    r"""Turn the profile of a kernel into a loss. This is the inverse of :func:`graphops.kernelize`.

    For the kernel :math:`k(t) = \mathrm{profile}(t/\gamma)`, the first-order loss is
    :math:`\int_0^t \tau k(\tau)\,d\tau`. The second-order loss is :math:`\int_0^t (t - \tau) k(\tau)\,d\tau`, which is
    convex for any :math:`k \ge 0`. The named profiles have closed forms. A profile of your own is integrated
    numerically, to about twelve digits.

    Parameters
    ----------
    profile : {"gaussian", "boxcar", "cauchy", "exponential"} or callable
        The name of a profile, or a function of :math:`t/\gamma`, as in :class:`graphops.Bilateral`.
    gamma : float
        The scale :math:`\gamma`, in the units of the image. It is the kernel's ``sigma_range``.
    order : {1, 2}
        Which loss to return. They are equations 103 and 104 of Ong, Milanfar and Getreuer.

    Returns
    -------
    Loss

    Examples
    --------
    >>> implied_loss("gaussian", 20)
    Welsch(gamma=20.0)
    >>> implied_loss(lambda u: 1.0 if u <= 1 else 0.0, gamma=2, order=2).value([1, 4]).round(9)  # Huber's
    array([0.5, 6. ])
    """
    check_profile(profile)
    gamma, order = as_positive(gamma, "gamma"), as_order(order)
    if isinstance(profile, Kernelized) and (profile.order, gamma) == (order, 1):
        return profile.loss
    if order == 1 and profile in ("gaussian", "cauchy"):
        return (Welsch if profile == "gaussian" else Lorentzian)(gamma)
    return Implied(profile, gamma, order)


def _exponential_moment(u: Any) -> Any:
    # The plain form cancels near 0, where its series takes over.
    v = u / _ROOT2
    series = functools.reduce(lambda s, n: s * v + (-1) ** n / (math.factorial(n) * (n + 2)), range(10, -1, -1), 0.0)
    return 2 * np.where(v < 0.125, v * v * series, -np.expm1(-v) - v * np.exp(-v))


# For each named profile k: ∫ k and ∫ τ k from 0 to u, and (u k)'.
_CLOSED_FORMS: dict[str, tuple[Callable[[Any], Any], ...]] = {
    "gaussian": (
        lambda u: math.sqrt(math.pi / 2) * erf(u / _ROOT2),
        Welsch(1).value_formula,
        Welsch(1).curvature_formula,
    ),
    "boxcar": (lambda u: np.minimum(u, 1), lambda u: np.minimum(u * u, 1) / 2, at_most_one),
    "cauchy": (lambda u: _ROOT2 * np.arctan(u / _ROOT2), Lorentzian(1).value_formula, Lorentzian(1).curvature_formula),
    "exponential": (
        lambda u: -_ROOT2 * np.expm1(-u / _ROOT2),
        _exponential_moment,
        lambda u: (1 - u / _ROOT2) * np.exp(-u / _ROOT2),
    ),
}


@dataclass(frozen=True, repr=False)
class Implied(Scaled):
    """The loss of a profile."""

    profile: Profile
    gamma: float
    order: int

    def __repr__(self) -> str:
        return f"implied_loss({self.profile!r}, gamma={self.gamma!r}, order={self.order})"

    @property
    def _mixes_gaussians(self) -> bool:
        return is_semidefinite(self.profile)  # to second order the weight is a mean of the profile's dilations

    @property
    def greatest_curvature(self) -> float:
        if isinstance(self.profile, str):
            return math.inf if (self.profile, self.order) == ("boxcar", 1) else 1.0
        # The panels crowd round any jump, where the slope of a chord then grows without bound.
        t = self._moments.knots * self.gamma
        chords = np.diff(self.derivative(t)) / np.diff(t) if self.order == 1 else 0.0
        return float(max(np.abs(chords).max(), np.abs(self.second_derivative(t)).max()))

    @functools.cached_property
    def _moments(self) -> Moments:
        return Moments(functools.partial(profile_values, self.profile))

    def _profile(self, u: Any) -> Any:
        if self.profile == "boxcar":
            return at_most_one(u)
        if isinstance(u, Formula):
            return profile_formula(self.profile, u, np.dtype(np.float64))
        return profile_values(self.profile, np.asarray(u))

    def _moment(self, power: int, u: Any) -> Any:
        return _CLOSED_FORMS[self.profile][power](u) if isinstance(self.profile, str) else self._moments(u)[power]

    def value_formula(self, t: Any) -> Any:
        u = t / self.gamma
        return self.gamma**2 * (self._moment(1, u) if self.order == 1 else u * self._moment(0, u) - self._moment(1, u))

    def weight_formula(self, t: Any) -> Any:
        if self.order == 1:
            return self._profile(t / self.gamma)
        u = np.maximum(t / self.gamma, _TINY)
        return self._moment(0, u) / u

    def curvature_formula(self, t: Any) -> Any:
        u = t / self.gamma
        if self.order == 2:
            return self._profile(u)
        if isinstance(self.profile, str):
            return _CLOSED_FORMS[self.profile][2](u)
        u = np.asarray(u)  # a difference needs float64, so this one is not compiled
        centre, above, below = (self._profile(u * (1 + step)) for step in (0, _STEP, -_STEP))
        forward, backward = (above - centre) / _STEP, (centre - below) / _STEP
        # Where the two sides disagree, one of them has crossed a jump or a corner.
        smooth = np.abs(forward - backward) <= 1e-2 * np.abs(forward + backward)
        gentler = np.where(np.abs(forward) < np.abs(backward), forward, backward)
        return centre + np.where(smooth, (forward + backward) / 2, gentler)
