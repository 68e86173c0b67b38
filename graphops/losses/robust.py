"""The classic losses. All but total variation start as ``t²/2``, so that their kernels start at 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphops.arguments import as_number, as_positive
from graphops.losses.base import Loss


@dataclass(frozen=True)
class Quadratic(Loss):
    r"""The loss :math:`t^2/2`. Summed over neighbours, it is the Dirichlet energy. Its kernel is constant."""

    _mixes_gaussians = True

    def value_formula(self, t: Any) -> Any:
        return t * t / 2

    def weight_formula(self, t: Any) -> Any:
        return np.ones_like(t)

    curvature_formula = weight_formula


@dataclass(frozen=True)
class TV(Loss):
    r"""Total variation, smoothed: :math:`\sqrt{t^2 + \epsilon^2} - \epsilon`.

    Parameters
    ----------
    epsilon : float
        In the units of the image. A smaller value brings the loss closer to :math:`|t|`, but slows the solvers.
        For exact total variation, use :class:`graphops.priors.TV`.
    """

    epsilon: float

    _mixes_gaussians = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "epsilon", as_positive(self.epsilon, "epsilon"))

    @property
    def typical_size(self) -> float:
        return self.epsilon

    @property
    def greatest_curvature(self) -> float:
        return 1 / self.epsilon

    def value_formula(self, t: Any) -> Any:
        square = (t / self.epsilon) ** 2
        return self.epsilon * (square / (np.sqrt(1 + square) + 1))

    def weight_formula(self, t: Any) -> Any:
        return (1 + (t / self.epsilon) ** 2) ** -0.5 / self.epsilon

    def curvature_formula(self, t: Any) -> Any:
        return (1 + (t / self.epsilon) ** 2) ** -1.5 / self.epsilon


class Scaled(Loss):
    """A loss with a scale ``gamma``, in the units of the image."""

    gamma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", as_positive(self.gamma, "gamma"))

    @property
    def typical_size(self) -> float:
        return self.gamma


@dataclass(frozen=True)
class Huber(Scaled):
    r"""Huber's loss: :math:`t^2/2` up to :math:`|t| = \gamma`, and :math:`\gamma |t| - \gamma^2/2` beyond.

    Parameters
    ----------
    gamma : float
        The difference :math:`\gamma` at which the loss turns from quadratic to linear, in the units of the image.

    Examples
    --------
    >>> Huber(2).value([1, -4]), Huber(2).derivative([1, -4])
    (array([0.5, 6. ]), array([ 1., -2.]))
    """

    gamma: float

    def value_formula(self, t: Any) -> Any:
        inner = np.minimum(t, self.gamma)
        return inner * (t - inner / 2)

    def weight_formula(self, t: Any) -> Any:
        return 1 / np.maximum(t / self.gamma, 1)

    def curvature_formula(self, t: Any) -> Any:
        return at_most_one(t / self.gamma)


def at_most_one(u: Any) -> Any:
    """1 up to ``u = 1``, else 0. Whole-number data meets 1 exactly, and rounding in float32 must not decide."""
    return (u**2 <= 1 + 4 * float(np.finfo(np.float32).eps)) * 1.0


@dataclass(frozen=True)
class Welsch(Scaled):
    r"""The loss of the Gaussian kernel, :math:`\gamma^2 (1 - e^{-t^2/2\gamma^2})`. It is bounded, and not convex.

    Parameters
    ----------
    gamma : float
        The scale :math:`\gamma`, in the units of the image. Differences far above it count as edges.
    """

    gamma: float

    _mixes_gaussians = True

    def value_formula(self, t: Any) -> Any:
        return -(self.gamma**2) * np.expm1(-((t / self.gamma) ** 2) / 2)

    def weight_formula(self, t: Any) -> Any:
        return np.exp(-((t / self.gamma) ** 2) / 2)

    def curvature_formula(self, t: Any) -> Any:
        return (1 - (t / self.gamma) ** 2) * self.weight_formula(t)


@dataclass(frozen=True)
class Lorentzian(Scaled):
    r"""The loss of the Cauchy kernel, :math:`\gamma^2 \log(1 + t^2/2\gamma^2)`. It is not convex.

    Parameters
    ----------
    gamma : float
        The scale :math:`\gamma`, in the units of the image. Differences far above it count as edges.
    """

    gamma: float

    _mixes_gaussians = True

    def value_formula(self, t: Any) -> Any:
        return self.gamma**2 * np.log1p((t / self.gamma) ** 2 / 2)

    def weight_formula(self, t: Any) -> Any:
        return 1 / (1 + (t / self.gamma) ** 2 / 2)

    def curvature_formula(self, t: Any) -> Any:
        weight = self.weight_formula(t)
        return weight * (2 * weight - 1)


@dataclass(frozen=True)
class Barron(Scaled):
    r"""Barron's family, :math:`\gamma^2 \frac{z}{\beta} \left((1 + t^2/z\gamma^2)^{\beta/2} - 1\right)`.

    Here :math:`z = \max(1, 2 - \beta)`. This is equation 74 of Ong, Milanfar and Getreuer, times :math:`\gamma^2`.

    Parameters
    ----------
    gamma : float
        The scale, in the units of the image.
    beta : float
        The shape. The loss is convex if ``beta`` is at least 1. These values give other losses:

        - 2: :class:`Quadratic`
        - 1: a multiple of :class:`TV`
        - 0: :class:`Lorentzian`
        - −2: the loss of Geman and McClure
        - ``-inf``: :class:`Welsch`
    """

    gamma: float
    beta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "beta", as_number(self.beta, "beta", infinite=self.beta == -math.inf))

    @property
    def greatest_curvature(self) -> float:
        return 1.0 if self.beta <= 2 else math.inf

    @property
    def _mixes_gaussians(self) -> bool:
        return self.beta <= 2

    @property
    def _z(self) -> float:
        return max(1, 2 - self.beta)

    def _square(self, t: Any) -> Any:
        return (t / self.gamma) ** 2 / self._z

    def value_formula(self, t: Any) -> Any:
        if self.beta in (0, -math.inf):
            return (Welsch if self.beta else Lorentzian)(self.gamma).value_formula(t)
        return self.gamma**2 * self._z / self.beta * np.expm1(self.beta / 2 * np.log1p(self._square(t)))

    def weight_formula(self, t: Any) -> Any:
        if self.beta == -math.inf:
            return Welsch(self.gamma).weight_formula(t)
        return np.exp((self.beta / 2 - 1) * np.log1p(self._square(t)))

    def curvature_formula(self, t: Any) -> Any:
        if self.beta == -math.inf:
            return Welsch(self.gamma).curvature_formula(t)
        square = self._square(t)
        return self.weight_formula(t) * (1 + (self.beta - 1) * square) / (1 + square)
