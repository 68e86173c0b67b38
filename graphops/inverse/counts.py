"""The fit to counts with Poisson noise."""

import numpy as np

from graphops.arguments import Array
from graphops.inverse.fidelity import LeastSquares
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal

# A count's variance is taken to be at least this share of the mean count, or one expected near 0 would weigh without
# limit.
_LEAST_VARIANCE = 0.1


class Counts:
    """The fit to ``y ~ Poisson(Hx)``, by Fisher's scoring. Arrays have a last axis of channels.

    Each step is least squares with the weights ``mean(y) / Hz``. Where ``x = z`` its gradient is that of the Poisson
    likelihood, ``Hᵀ(1 − y / Hx)``, times the mean count, which thus plays the part of ``σ²``. Weights from the counts
    themselves would bias the estimate towards 0.
    """

    def __init__(self, y: Array, H: Operator, maxiter: int) -> None:
        self.y, self.H, self.maxiter = y, H, maxiter
        self.mean = float(y.mean(dtype=np.float64))
        self._corrections: list[Array | float] = [0.0] * y.shape[-1]

    def nearest(self, z: Array, mu: float) -> Array:
        x = np.empty_like(z)
        roots = np.maximum(self.H @ z / self.mean, _LEAST_VARIANCE) ** -0.5
        for channel in range(z.shape[-1]):
            root = roots[..., channel]
            fit = LeastSquares(root * self.y[..., channel], Diagonal(root) @ self.H, maxiter=self.maxiter)
            fit.correction = self._corrections[channel]
            x[..., channel] = fit.nearest(z[..., channel], mu)
            self._corrections[channel] = fit.correction
        return x
