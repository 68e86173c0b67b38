"""The rule for the falling noise levels at which a splitting calls its denoiser."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from graphops.denoisers.base import DenoiserFunction
from graphops.priors.plug_in import PlugIn

# No data are trusted beyond this share of their spread: an inverse would amplify the rounding of float32.
LEAST_NOISE = 1e-3
# With few measurements a schedule is up to this many times longer. Beyond that, photographs are smoothed too much.
_STRETCH = 2.5
# What was not measured leaves an error even with no noise. The denoiser's level stays above this share of the spread,
# times the share of measurements that is lacking. Chosen on masks, decimations and random projections.
_LEVEL_OF_THE_UNSEEN = 0.08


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
    momentum: float = 0.0
    floor: float = 0.0
    """The share of the spread below which no level falls: what is not measured leaves an error even without noise."""

    def prior(self, denoiser: DenoiserFunction, noise: float, spread: float) -> PlugIn:
        """The denoiser on this schedule, for noise of that size in the units of the image."""
        return PlugIn(denoiser, self.levels(noise, spread), weight=self.weight, momentum=self.momentum)

    def levels(self, noise: float, spread: float) -> list[float]:
        """The level of each step."""
        last = max(self.last * noise**self.power * spread ** (1 - self.power), self.floor * spread)
        return np.geomspace(max(self.first * spread, 2 * noise, last), last, self.steps).tolist()

    def towards(self, other: "Schedule", share: float) -> "Schedule":
        """The schedule that lies this share of the way to another."""
        steps, *rest = (a + share * (b - a) for a, b in zip(astuple(self), astuple(other), strict=True))
        return Schedule(round(steps), *rest)

    def thinned(self, coverage: float) -> "Schedule":
        """The schedule for ``coverage`` measurements a pixel.

        A fit passes on noise of variance up to ``coverage * s² / 4λ``. Where that is more than the denoiser removes,
        it builds up from step to step. So fewer measurements allow a lighter prior.
        """
        return replace(self, weight=self.weight * math.sqrt(min(coverage, 1)))


# Tuned on scikit-image's phantom and photographs, under Radon transforms, blurs, masks and random projections.
GENERAL = Schedule(steps=16, first=1.2, last=0.5, power=0.7, weight=0.65)
# The same for projections, whose fits CG leaves rough.
_INDIRECT = replace(GENERAL, first=1.3, last=0.42, weight=0.69)
# An empty background can leave a surplus of such measurements, which pass on more noise and need a heavier prior.
# Chosen on simulated sinograms and a lensless capture.
_SURPLUS_POWER = 0.8
# For bursts and MRI with several coils. Only fine detail is left to find, and more steps would flatten a photograph's.
_DIRECT = replace(GENERAL, steps=10, first=1.0, last=0.38)


def general_schedule(coverage: float, free: float, indirect: float, direct: float) -> Schedule:
    """The schedule for any operator. Fewer measurements leave the denoiser more to fill in, which takes more steps.

    ``free`` is the share of the pixels that no constraint holds fixed. ``indirect`` and ``direct``, from 0 to 1, move
    it to the schedules for those kinds of operator.
    """
    coverage /= free
    steps = round(GENERAL.steps / max(math.sqrt(min(coverage, 1)), 1 / _STRETCH))
    rule = replace(GENERAL.towards(_INDIRECT, indirect), steps=steps).towards(_DIRECT, direct).thinned(coverage)
    weight = rule.weight * min(max(coverage, 1), 1 / free) ** (_SURPLUS_POWER * indirect)
    return replace(rule, weight=weight, floor=_LEVEL_OF_THE_UNSEEN * (1 - coverage))
