"""The second stage of ``quality="best"``: the splitting again, from the fast result, with filters on patch groups."""

from dataclasses import dataclass

from graphops.arguments import Array
from graphops.compiled.groups import Rule
from graphops.filters.groups import Search, as_planes, matched, spanned_axes
from graphops.filters.patch_gather import PatchGather
from graphops.filters.shrinkage import GroupFilter
from graphops.inverse.schedules import Schedule

# These constants were tuned on scikit-image's photographs: box, Gaussian, disk and motion blurs with noise from 1 to
# 15 in 255, factors from 2 to 4, and masks. To match at every step costs twice the time, and gains about 0.03 dB.
_STEPS_OF_A_MATCH = 3
_SCHEDULE = Schedule(steps=30, first=1.1, last=0.12, power=0.35, weight=0.3, momentum=0.85, floor=0.02)
_RULE = Rule(ridge=1.0, sharpness=0, weighting=0.75)


@dataclass(frozen=True)
class Refinement:
    """The rules of the second stage. Unlike the first stage's, its prior has one weight however much was measured."""

    schedule: Schedule = _SCHEDULE
    searches: tuple[Search, Search, Search] = (Search(12, 32, 150, 4), Search(5, 32, 12, 4), Search(3, 32, 4, 3))
    """For a signal, an image and a volume."""
    blend: float = 0.0
    """The share of the first stage's result in the answer. Where nothing repeats, the two err in different ways."""


class TrackingGroups:
    """``f(x, sigma)`` for one run: the group filter whose pilot is the answer of the step before.

    That pilot is free, and it is cleaner than one made from ``x``, where the fit has left coloured noise. With it the
    splitting resembles re-weighted least squares for the prior ``Σ log det(C_g + σ²I)`` on the groups' covariances.
    """

    def __init__(self, start: Array, rules: Refinement) -> None:
        self._pilot, self._step = start, 0
        self._search = rules.searches[spanned_axes(start.shape[:-1]) - 1]
        self._groups: PatchGather

    def __call__(self, x: Array, sigma: float) -> Array:
        planes = as_planes(self._pilot, sigma)
        turn, age = divmod(self._step, _STEPS_OF_A_MATCH)
        if not age:
            self._groups = matched(planes, self._search, turn)
        self._pilot = GroupFilter(planes, self._groups, _RULE, sweeps=1, reused=False) @ x
        self._step += 1
        return self._pilot
