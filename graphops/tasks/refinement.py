"""The second stage of ``quality="best"``: the splitting again, from the fast result, with filters on patch groups."""

from dataclasses import dataclass

from graphops.arguments import Array
from graphops.compiled.groups import Rule
from graphops.filters.groups import Search, as_planes, matched, spanned_axes
from graphops.inverse.schedules import Schedule
from graphops.operators.groups import PatchGather
from graphops.operators.shrinkage import GroupFilter


@dataclass(frozen=True)
class Refinement:
    """The rules of the second stage of one task."""

    schedule: Schedule
    """Its weight is a share of the first stage's, and so follows what a task does to that."""
    searches: tuple[Search, Search, Search] = (Search(8, 24, 100, 3), Search(4, 32, 12, 3), Search(3, 32, 4, 3))
    """For a signal, an image and a volume."""
    hold: int = 2
    """The steps for which matches are kept."""
    weighting: float = 1.0
    sweeps: int = 1
    gmix: float = 0.5
    mix: float = 0.0


class TrackingGroups:
    """``f(x, sigma)`` for one run: the group filter whose pilot is the answer of the step before.

    That pilot is free, and it is cleaner than one made from ``x``, where the fit has left coloured noise. With it the
    splitting is re-weighted least squares for the prior ``Σ log det(C_g + σ²I)`` on the groups' covariances.
    """

    def __init__(self, start: Array, rules: Refinement) -> None:
        self._pilot, self._rules, self._step = start, rules, 0
        self._search = rules.searches[spanned_axes(start.shape[:-1]) - 1]
        self._groups: PatchGather

    def __call__(self, x: Array, sigma: float) -> Array:
        rules = self._rules
        turn, age = divmod(self._step, rules.hold)
        if not age:
            self._groups = matched(as_planes(self._pilot + rules.gmix * (x - self._pilot), sigma), self._search, turn)
        W = GroupFilter(
            as_planes(self._pilot + rules.mix * (x - self._pilot), sigma),
            self._groups,
            Rule(1.0, 0, float(rules.weighting)),
            rules.sweeps,
            reused=rules.sweeps > 1,
        )
        self._pilot, self._step = W @ x, self._step + 1
        return self._pilot


GENERAL_REFINEMENT = Refinement(Schedule(steps=20, first=0.4, last=0.2, power=0.35, weight=0.4, momentum=0.7))
