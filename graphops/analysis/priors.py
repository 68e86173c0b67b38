"""The prior that iterating a filter implies (Milanfar, *A tour of modern image filtering*, section VI)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.analysis.risk import require_orthogonal_modes
from graphops.arguments import Array, as_choice, as_pixels, as_positive
from graphops.filters.diffusion import METHODS
from graphops.linalg.functions import nonnegative
from graphops.linalg.symmetric_form import SymmetricForm, acting_on, ritz_ends, rounding
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity


@dataclass(frozen=True, eq=False)
class ImpliedPrior:
    r"""The quadratic :math:`R(z) = \frac12 (z - y)^\top Q (z - y) + c^\top z`. Call it for its value.

    Attributes
    ----------
    hessian : Operator
        :math:`Q`. Its :func:`graphops.spectrum` shows which modes the prior penalises and which it rewards.
    y : array
        The noisy image.
    linear : array
        :math:`c`.
    """

    hessian: Operator
    y: Array
    linear: Array

    def __call__(self, z: ArrayLike) -> float:
        change = self._change(z)
        return float(np.vdot(change, self.hessian @ change) / 2 + np.vdot(self.linear, change + self.y))

    def gradient(self, z: ArrayLike) -> Array:
        r"""The gradient :math:`\nabla R(z)`.

        Parameters
        ----------
        z : array
            Shaped like ``y``.

        Returns
        -------
        array
        """
        return self.hessian @ self._change(z) + self.linear

    def _change(self, z: ArrayLike) -> Array:
        if (z := as_pixels(z, "z")).shape != self.y.shape:
            raise ValueError(f"z must have the shape of y, {self.y.shape}, not {z.shape}")
        return z - self.y


def implied_prior(
    W: Any, y: ArrayLike, *, method: str = "diffusion", step: float = 1.0, weight: float = 1.0
) -> ImpliedPrior:
    r"""The :math:`R` for which gradient descent on :math:`\frac12\|y - z\|^2 + \lambda R(z)` is diffusion, or twicing.

    .. math::

        \mu\lambda R_\text{diffusion} &= \tfrac12 (y - z)^\top ((1 - \mu) I - W)(y - z) + y^\top (I - W) z \\
        \mu\lambda R_\text{twicing} &= \tfrac12 (y - z)^\top (W - \mu I)(y - z)

    The first is the tour's equation 60. The second is its equation 64 with the sign corrected.

    Parameters
    ----------
    W : array or operator
        Symmetric, or its steps follow no gradient. For twicing it must have no negative eigenvalue, or the objective
        has no minimum.
    y : array
        The noisy image, with channels last if it has any.
    method : {"diffusion", "twicing"}
    step, weight : float
        :math:`\mu` and :math:`\lambda`.

    Returns
    -------
    ImpliedPrior

    Examples
    --------
    >>> prior = implied_prior([[0.75, 0.25], [0.25, 0.75]], y=[8.0, 0.0])
    >>> prior.gradient([8.0, 0.0])  # y − Wy
    array([ 2., -2.])
    """
    y, method = as_pixels(y, "y").astype(np.float64), as_choice(method, "method", METHODS)
    W, step, weight = acting_on(W, y), as_positive(step, "step"), as_positive(weight, "weight")
    require_orthogonal_modes(W, "an implied prior")
    identity, scale = Identity(W.dims), step * weight
    if method == "diffusion":
        return ImpliedPrior(((1 - step) * identity - W) / scale, y, (y - W @ y) / scale)
    if not W.semidefinite:
        nonnegative(np.array(ritz_ends(SymmetricForm(W, None))), rounding(W), "the prior of twicing")
    return ImpliedPrior((W - step * identity) / scale, y, np.zeros_like(y))
