"""Typical values of a noise that varies from pixel to pixel. A variance is one number, or has channels last."""

import numpy as np

from graphops.arguments import Array
from graphops.noise.base import NoiseModel

_FAR_NOISIER = 25  # than the median variance: such a value is restored from its neighbours alone


def telling(variance: Array, spread: float) -> Array:
    """Which measurements tell something of the image.

    One does not if its variance is infinite, or if its noise exceeds the ``spread`` of the data and is far above the
    rest of its channel. A large sigma often marks a dead pixel.
    """
    variance, limits = np.atleast_1d(variance), []
    for channel in variance.reshape(-1, variance.shape[-1]).T:
        values = channel[np.isfinite(channel) & (channel > 0)]
        limits.append(max(spread**2, _FAR_NOISIER * np.median(values) if values.max(initial=0) > spread**2 else 0))
    return variance <= np.array(limits)


def typical_variance(variance: Array, spread: float) -> float:
    """The mean over the :func:`telling` measurements, since a few others would rule it. 0 if there are none."""
    values = np.atleast_1d(variance)[telling(variance, spread)]
    return float(values.mean()) if values.size else 0.0


def typical_model(noise: NoiseModel) -> NoiseModel:
    """The model with the median of any parameter that varies from pixel to pixel. It suits any part of the image."""

    def median(values: Array) -> Array:
        medians = [np.median(v[np.isfinite(v)]) if np.isfinite(v).any() else 0 for v in np.moveaxis(values, -1, 0)]
        return np.reshape(medians, (1,) * (values.ndim - 1) + (-1,))

    return noise.with_arrays(median)
