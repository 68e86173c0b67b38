"""What a task measures on the whole image, before it iterates on any part of it."""

import math
from dataclasses import dataclass

import numpy as np

from graphops.arguments import Array, as_number, is_lazy
from graphops.chunks import later, sample
from graphops.noise.level import noise_level

# No data are trusted beyond this share of their spread: an inverse would amplify the rounding of float32.
_LEAST_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Units:
    """The change of units that gives an image a mean of 0 and a spread of 1.

    Tasks iterate in these units, so they commute with shifting and scaling the data, and float32 loses nothing to a
    large offset.
    """

    offset: Array
    """Of each channel."""
    spread: float
    sigma: float
    """The noise, in the units of the data."""

    @classmethod
    def of(cls, values: Array, sigma: float, observed: Array | None = None) -> "Units":
        """Measure an array with a last axis of channels, where ``observed``, if given, is true."""
        means, variances = [], []
        for channel in range(values.shape[-1]):
            plane = values[..., channel]
            if observed is not None:
                plane = plane[np.broadcast_to(observed, values.shape)[..., channel]]
            # Clipped, so that rounding in the sum cannot move the mean of a constant.
            means.append(np.clip(plane.mean(dtype=np.float64), plane.min(), plane.max()))
            variances.append(np.mean((plane - means[-1]) ** 2))
        spread = max(math.sqrt(np.mean(variances)), sigma)
        return cls(np.array(means, values.dtype), spread or 1.0, sigma)

    @property
    def noise(self) -> float:
        """The noise in the new units, and never 0."""
        return max(self.sigma / self.spread, _LEAST_NOISE)

    def normalise(self, values: Array) -> Array:
        """From the units of the data, as a new array in C order."""
        values = np.subtract(values, self.offset, order="C")
        values /= self.spread
        return values

    def restore(self, values: Array) -> Array:
        """Back to the units of the data, as a new array."""
        values = values * self.spread
        values += self.offset
        return values


def measure(image: Array, sigma: float | None) -> Units:
    """The units of an image with a last axis of channels, and the user's noise or an estimate. Lazy if the image is."""
    sigma = None if sigma is None else as_number(sigma, "sigma", minimum=0)
    return later(_measured, sample(image) if is_lazy(image) else image, sigma)


def _measured(image: Array, sigma: float | None) -> Units:
    return Units.of(image, noise_level(image) if sigma is None else sigma)
