"""The falling noise levels at which a splitting calls its denoiser."""

import math
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Schedule:
    """A rule for the levels, and for the prior's weight, that holds at any scale of values.

    The levels fall geometrically. They start at a share of the image's spread (its standard deviation) and
    above the noise, which removes what the first, rough fit gets wrong. They end between the noise and the spread, at
    ``last * noise**power * spread**(1 - power)``: the error that is left falls more slowly than the noise does.
    """

    steps: int
    first: float
    last: float
    power: float
    weight: float
    """λ. At the level ``s`` the fit is held to the denoised image by ``μ = λ σ² / s²``."""
    momentum: float = 0.0
    """The share of the last step by which the next one starts ahead."""
    floor: float = 0.0
    """The share of the spread below which no level falls: what is not measured leaves an error even without noise."""

    def levels(self, noise: float, spread: float) -> list[float]:
        """The level of each step, for noise of that size in the units of the image."""
        last = max(self.last * noise**self.power * spread ** (1 - self.power), self.floor * spread)
        return np.geomspace(max(self.first * spread, 2 * noise, last), last, self.steps).tolist()

    def thinned(self, coverage: float, stretch: float = 1.0) -> "Schedule":
        """The schedule for ``coverage`` measurements a pixel.

        A fit passes on noise of variance up to ``coverage * s² / 4λ``. Where that is more than the denoiser removes,
        it builds up from step to step. So fewer measurements allow a lighter prior. They also leave more for the
        denoiser to fill in, which takes up to ``stretch`` times the steps.
        """
        root = math.sqrt(min(coverage, 1))
        return replace(self, weight=self.weight * root, steps=round(self.steps / max(root, 1 / stretch)))


# Tuned on scikit-image's phantom and photographs, under Radon transforms, blurs, masks and random projections.
GENERAL = Schedule(steps=16, first=1.2, last=0.5, power=0.7, weight=0.65)
