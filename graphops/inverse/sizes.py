"""The sizes of an image's variations and of its noise, which a schedule follows."""

from dataclasses import dataclass, replace

import numpy as np

from graphops.arguments import Array
from graphops.chunks import Place
from graphops.noise.base import NoiseModel
from graphops.noise.models import White
from graphops.noise.request import settled
from graphops.noise.spread import spread_of
from graphops.noise.typical import typical_variance
from graphops.priors.schedule import LEAST_NOISE


@dataclass(frozen=True, eq=False)
class Sizes:
    """What a task measures on the whole image, so that all of its tiles follow one schedule."""

    spread: float
    """The standard deviation of the values, and at least the noise."""
    sigma: float
    """The typical noise, and never 0."""
    noise: NoiseModel
    """With channels last."""

    @classmethod
    def of(cls, image: Array, noise: NoiseModel | str, observed: Array | None = None) -> "Sizes":
        """Measure an array with a last axis of channels, which may be a sample of the image, and fit any noise."""
        model = settled(noise, image, observed).uncorrelated()
        spread = spread_of(image, observed)
        if isinstance(model, White):
            sigma = typical_variance(np.square(model.sigma), spread) ** 0.5
        else:
            variance = model.variance(image)
            sigma = float(np.sqrt(variance.mean(where=True if observed is None else observed)))
        spread = max(spread, sigma) or 1.0
        floor = LEAST_NOISE * spread
        if isinstance(model, White):
            model = White(np.maximum(model.sigma, floor))
        return cls(spread, max(sigma, floor), model if sigma else White(floor))

    def within(self, place: Place) -> "Sizes":
        """The same for a tile."""
        return replace(self, noise=self.noise.cut(place))
