"""The falling noise levels at which a splitting calls its denoiser."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Schedule:
    """A rule for the levels, and for the prior's weight, that holds at any scale of values.

    The levels fall geometrically. They start at a share of the image's spread (its standard deviation), which removes
    what the first, rough fit gets wrong. They end between the noise and the spread, at
    ``last * noise**power * spread**(1 - power)``: the error that is left falls more slowly than the noise does.
    """

    steps: int
    first: float
    last: float
    power: float
    weight: float
    """λ. At the level ``s`` the fit is held to the denoised image by ``μ = λ σ² / s²``."""

    def levels(self, noise: float, spread: float) -> list[float]:
        """The level of each step, for noise of that size in the units of the image."""
        last = self.last * noise**self.power * spread ** (1 - self.power)
        return np.geomspace(max(self.first * spread, last), last, self.steps).tolist()


GENERAL = Schedule(steps=30, first=0.6, last=0.3, power=0.5, weight=0.5)
