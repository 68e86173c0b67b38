"""The denoiser of ``quality="best"``: shrinkage in groups of similar patches."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from graphops.arguments import Array, as_integer, as_positive
from graphops.compiled.groups import Rule
from graphops.denoisers.base import FilterDenoiser
from graphops.filters.groups import MATCHED_CHANNELS, Search, as_planes, matched, spanned_axes
from graphops.operators.base import Operator
from graphops.operators.shrinkage import GroupFilter


class Plan(NamedTuple):
    first: Search
    later: Search
    threshold: float = 1.6
    ridge: float = 0.17
    sweeps: int = 3
    noise_kept: float = 0.3
    sharpness: int = 2
    weighting: float = 0.0


_PLANS = {
    1: Plan(Search(16, 16, 200, 4), Search(16, 32, 200, 4)),
    2: Plan(Search(6, 16, 14, 4), Search(6, 32, 14, 4)),
    3: Plan(Search(4, 16, 5, 3), Search(3, 32, 5, 3)),
}


@dataclass(frozen=True)
class PatchGroups(FilterDenoiser):
    """Wiener shrinkage in groups of similar patches, each in its own principal axes."""

    strength: float = 1.0
    rounds: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        as_positive(self.strength, "strength")
        as_integer(self.rounds, "rounds", minimum=1)

    def _filter(self, image: Array, sigma: float) -> Operator:
        plan = _PLANS[spanned_axes(image.shape[:-1])]
        noisy = as_planes(image, self.strength * sigma)
        groups = matched(noisy, plan.first)
        _, k, n = groups.dimsd
        edge = (1 + math.sqrt(n / k)) ** 2
        W = GroupFilter(noisy, groups, Rule(plan.threshold * edge, plan.sharpness, plan.weighting), 1, reused=False)
        for turn in range(self.rounds):
            pilot = [W._on_channel(channel, plane[None])[0] for channel, plane in enumerate(noisy)]
            del W
            guide = [x + plan.noise_kept * (y - x) for x, y in zip(pilot[:MATCHED_CHANNELS], noisy, strict=False)]
            W = GroupFilter(pilot, matched(guide, plan.later, 2 * turn + 1), Rule(plan.ridge, 0, 0.0), plan.sweeps)
            del guide, pilot
        return W

    def _halo(self, ndim: int, channels: int) -> int:
        plan = _PLANS[ndim]
        return plan.first.reach + (self.rounds + plan.sweeps - 1) * plan.later.reach
