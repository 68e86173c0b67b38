"""Noise that is independent from one measurement to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_real
from graphops.noise.base import NoiseModel, as_parameter


@dataclass(frozen=True, eq=False, repr=False)
class White(NoiseModel):
    """Gaussian noise that does not depend on the signal.

    Parameters
    ----------
    sigma : float or array
        The standard deviation: one number, or one for each channel or measurement. ``inf`` means not observed. For
        complex data it is that of each part.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.noise.White([2, 5]).variance([100, 100])
    array([ 4., 25.])
    """

    sigma: Any
    _broadcast = ("sigma",)

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "sigma", as_parameter(self.sigma, "sigma", minimum=0, infinite=np.ndim(self.sigma) > 0)
        )

    def variance(self, mean: ArrayLike) -> Array:
        return np.square(self.sigma) + np.zeros(np.shape(mean))

    def sample(self, mean: ArrayLike, rng: Any = None) -> Array:
        rng = np.random.default_rng(rng)
        if np.iscomplexobj(mean):
            return self.sample(np.real(mean), rng) + 1j * self.sample(np.imag(mean), rng)
        mean = as_real(mean, "mean")
        return rng.normal(mean, np.where(np.isinf(self.sigma), 0, self.sigma)).astype(mean.dtype)


@dataclass(frozen=True, eq=False, repr=False)
class PoissonGaussian(NoiseModel):
    """Counted photons and read noise: ``y = gain * photons + offset + sigma * normal``.

    The variance is ``gain * (mean − offset) + sigma²``. A mean below the offset counts as no light.

    Parameters
    ----------
    gain : float or array
        What one photon adds to a value. Like the others, one number or one for each channel.
    sigma : float or array
        The standard deviation of the read noise, in the units of the data.
    offset : float or array
        The mean value without light.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.noise.PoissonGaussian(gain=2, sigma=3, offset=100).variance([100, 150])
    array([  9., 109.])
    """

    gain: Any
    sigma: Any = 0.0
    offset: Any = 0.0
    _broadcast = ("gain", "sigma", "offset")

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", as_parameter(self.gain, "gain", minimum=0))
        object.__setattr__(self, "sigma", as_parameter(self.sigma, "sigma", minimum=0))
        object.__setattr__(self, "offset", as_parameter(self.offset, "offset"))
        if not np.all(self.gain):
            raise ValueError("gain must be greater than 0, not 0; without photon noise, use graphops.noise.White")

    def variance(self, mean: ArrayLike) -> Array:
        light = np.maximum(as_real(mean, "mean", finite=False) - self.offset, 0, dtype=np.float64)
        return self.gain * light + np.square(self.sigma)

    def sample(self, mean: ArrayLike, rng: Any = None) -> Array:
        rng, mean = np.random.default_rng(rng), as_real(mean, "mean")
        photons = rng.poisson(np.maximum(mean - self.offset, 0) / self.gain)
        return rng.normal(self.gain * photons + self.offset, self.sigma).astype(mean.dtype)
