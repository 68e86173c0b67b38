"""What ``deblur`` measures on the whole picture, before it works on any part of it. Missing values are NaN."""

from dataclasses import dataclass, replace

import numpy as np

from graphops.arguments import Array, require_finite
from graphops.chunks import Place
from graphops.inverse.sizes import Sizes
from graphops.inverse.sparse_light import SparseLight
from graphops.noise.bad_pixels import ceiling, faintest_spike, filled, saturated, spikes
from graphops.noise.base import NoiseModel
from graphops.noise.models import White
from graphops.noise.psf_error import with_psf_error
from graphops.noise.request import settled
from graphops.noise.typical import typical_model

# A variance that changes by less than this factor over nine tenths of the picture is taken to be constant. The fit is
# then exact, which gains more than the weights would.
_NEARLY_WHITE = 3.0
_SAMPLED_PIXELS = 2**14


@dataclass(frozen=True, eq=False)
class Sensor:
    """What it takes to tell a bad pixel from a good one."""

    noise: NoiseModel
    faintest: float
    ceilings: Array

    def sifted(self, y: Array, psf: Array) -> tuple[Array, Array]:
        """``y`` with a plausible value for each missing or hot pixel, and where its values can be trusted."""
        known = ~np.isnan(y)
        y = filled(y, known)
        require_finite(y, "y")
        known &= ~spikes(y, psf, self.noise, self.faintest)
        y = filled(y, known)
        return y, known & ~saturated(y, self.ceilings, self.noise)


@dataclass(frozen=True, eq=False)
class Survey:
    """The sensor, the sizes that the schedule follows, and whether the scene is sparse light on a dark ground."""

    sensor: Sensor
    sizes: Sizes
    sparse: SparseLight | None
    sifted: tuple[Array, Array] | None
    """What :meth:`Sensor.sifted` gave, if the whole picture was measured and is to be deblurred in one piece."""

    @classmethod
    def of(
        cls, y: Array, psf: Array, wanted: NoiseModel | str, error_weight: float, low: float | None, keep: bool
    ) -> "Survey":
        """Measure an array with a last axis of channels, which may be a sample of the picture.

        ``low`` is the least value of a scene that may be sparse. The PSF's error counts ``error_weight`` times.
        """
        known = ~np.isnan(y)
        if not known.any():
            raise ValueError("y must have values that were observed, but all are masked or NaN")
        whole = filled(y, known)
        require_finite(whole, "y")
        noise = settled(wanted, whole, None if known.all() else known).uncorrelated()
        planes = np.moveaxis(whole, -1, 0)
        sensor = Sensor(typical_model(noise), max(map(faintest_spike, planes)), np.array([*map(ceiling, planes)]))
        whole, trusted = sensor.sifted(y, psf)
        sparse = None if low is None else SparseLight.of(whole, psf, sensor.noise, low)
        if error_weight and not sparse:
            noise = with_psf_error(noise, whole, trusted, psf, error_weight, isinstance(wanted, str))
        noise = _simplified(noise, whole) if isinstance(wanted, str) else noise
        return cls(
            sensor, Sizes.of(whole, noise, None if known.all() else known), sparse, (whole, trusted) if keep else None
        )

    def within(self, place: Place) -> "Survey":
        """The same for a tile."""
        return replace(self, sizes=self.sizes.within(place))


def _simplified(noise: NoiseModel, image: Array) -> NoiseModel:
    """White noise in place of a fitted model that is nearly white."""
    if isinstance(noise, White):
        return noise
    pixels = image.reshape(-1, image.shape[-1])
    pixels = pixels[:: max(len(pixels) // _SAMPLED_PIXELS, 1) | 1]
    variance = noise.variance(pixels.reshape(*(1,) * (image.ndim - 2), *pixels.shape)).reshape(pixels.shape)
    least, most = np.quantile(variance, [0.05, 0.95], axis=0)
    if (most > _NEARLY_WHITE * least).any() or (variance.max(axis=0) > _NEARLY_WHITE**2 * least).any():
        return noise
    return White(np.sqrt(variance.mean(axis=0)).reshape(*(1,) * (image.ndim - 1), -1))
