"""The alternating direction method of multipliers, over any number of terms."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .driver import Step
from .solution import Status
from .vectors import Vector, norm

_RELAXATION = 1.7  # Eckstein and Bertsekas: anything below 2 converges, and 1.5 to 1.8 is mostly fastest
# Penalties are retuned after this many steps, and then ever more rarely, so that the usual proof of convergence holds.
_FIRST_TUNING, _TUNING_GROWTH = 5, 1.3
_LARGEST_CHANGE, _LARGEST_DRIFT = 10.0, 1e5  # of a penalty: at one tuning, and in all
_BLIND_CHANGE = 3.0  # where only one of z and its multiplier has moved, so that their ratio says nothing


def _same(x: Vector) -> Vector:
    return x


@dataclass(frozen=True)
class Split:
    """A term ``g(Ax)``, which the iteration meets through a copy ``z`` of ``Ax``."""

    prox: Callable[[Vector, float], Vector]
    """``prox(v, ρ) = argmin g(z) + ρ/2 ‖z − v‖²``."""
    penalty: float
    """The first ``ρ``; or, under a schedule, the factor by which it is this term's."""
    size: float
    """What the gap ``‖Ax − z‖`` is held against."""
    forward: Callable[[Vector], Vector] = _same
    adjoint: Callable[[Vector], Vector] = _same
    lag: float = 0.0
    """For a ``prox`` that only takes a step towards its answer: the error in the subgradient for each unit that ``z``
    has just moved. Such a term keeps its penalty."""


def consensus_steps(
    minimise: Callable[[Vector, Vector, list[Vector], list[float]], Vector | Status],
    gradient: Callable[[Vector], tuple[Vector, float]],
    splits: Sequence[Split],
    x: Vector,
    *,
    schedule: Iterable[float] | None = None,
    relaxed: bool = False,
) -> Generator[Step, None, Status]:
    """Minimise ``f(x) + Σ gᵢ(Aᵢx)``.

    ``minimise(x, ∇f(x), targets, penalties)`` gives ``argmin f + Σ ρᵢ/2 ‖Aᵢx − targetᵢ‖²``, or a point near it, or a
    status if it fails. ``gradient(x)`` gives ``∇f(x)`` and the size of the forces within it.

    The residual is the larger of two shares, both computed afresh: the gap ``‖Aᵢx − zᵢ‖`` over the term's size, and
    ``‖∇f(x) + Σ Aᵢᴴλᵢ‖`` over the largest of its parts, where ``λᵢ`` is a subgradient of ``gᵢ`` at ``zᵢ``. With no
    schedule, each penalty follows the ratio by which ``λᵢ`` and ``zᵢ`` have moved (McCann and Wohlberg).
    """
    z = [split.forward(x) for split in splits]
    u = [np.zeros_like(each) for each in z]
    penalties, tuner = [split.penalty for split in splits], _Tuner(splits, z, u)
    (slope, _), gaps, dual = gradient(x), [0.0] * len(splits), 0.0
    for level in itertools.repeat(None) if schedule is None else schedule:
        wanted = (
            tuner.penalties(z, u, penalties, gaps, dual)
            if level is None
            else [level * split.penalty for split in splits]
        )
        u = [each if old == new else each * (old / new) for each, old, new in zip(u, penalties, wanted, strict=True)]
        penalties = wanted
        x = minimise(x, slope, [copy - each for copy, each in zip(z, u, strict=True)], penalties)
        if isinstance(x, Status):
            return x
        slope, force = gradient(x)
        balance, slack = slope, 0.0
        for k, (split, penalty) in enumerate(zip(splits, penalties, strict=True)):
            image = split.forward(x)
            v = u[k] + (z[k] + _RELAXATION * (image - z[k]) if relaxed else image)
            last, z[k] = z[k], split.prox(v, penalty)
            u[k] = v - z[k]
            pull = penalty * split.adjoint(u[k])
            balance, force = balance + pull, max(force, norm(pull))
            gaps[k] = _share(norm(image - z[k]), split.size)
            slack += split.lag and split.lag * norm(z[k] - last)
        gap, dual = max(gaps, default=0.0), _share(norm(balance) + slack, force)
        yield Step(x, max(gap, dual), scale=1.0, primal=gap, dual=dual, penalty=penalties[0] if splits else math.nan)
    return Status.COMPLETED


def _share(part: float, whole: float) -> float:
    return part / whole if whole else float(part != 0)


class _Tuner:
    """Counts the steps, and now and then sets each penalty anew."""

    def __init__(self, splits: Sequence[Split], z: list[Vector], u: list[Vector]) -> None:
        self.splits, self.z, self.multipliers = splits, list(z), list(u)
        self.step, self.due = -1, _FIRST_TUNING

    def penalties(
        self, z: list[Vector], u: list[Vector], penalties: list[float], gaps: list[float], dual: float
    ) -> list[float]:
        self.step += 1
        if self.step == self.due - 1:
            self.z, self.multipliers = list(z), [penalty * each for penalty, each in zip(penalties, u, strict=True)]
        if self.step < self.due:
            return penalties
        self.due = max(self.due + _FIRST_TUNING, round(self.due * _TUNING_GROWTH))
        tuned = []
        for k, (split, old) in enumerate(zip(self.splits, penalties, strict=True)):
            pushed, moved = norm(old * u[k] - self.multipliers[k]), norm(z[k] - self.z[k])
            if split.lag or not (pushed or moved):
                change = 1.0
            elif pushed and moved:
                change = min(max(pushed / moved / old, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
            elif moved:  # a constraint that does not bind
                change = 1 / _BLIND_CHANGE
            else:  # one that fixes z
                change = _BLIND_CHANGE if gaps[k] > dual else 1.0
            tuned.append(min(max(change * old, split.penalty / _LARGEST_DRIFT), split.penalty * _LARGEST_DRIFT))
        return tuned
