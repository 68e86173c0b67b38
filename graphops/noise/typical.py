"""What a map of the noise comes to. Its variances have a last axis of channels, or are one number."""

import numpy as np

from graphops.arguments import Array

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
