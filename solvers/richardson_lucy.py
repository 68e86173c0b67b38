"""Richardson and Lucy's iteration for counts, with Biggs and Andrews's extrapolation."""

from collections.abc import Callable, Iterator

import numpy as np

from .driver import Step
from .vectors import Vector, inner, norm


def richardson_lucy_steps(
    ratio: Callable[[Vector], Vector], x: Vector, *, project: Callable[[Vector], Vector] = lambda x: x
) -> Iterator[Step]:
    """Maximise a Poisson likelihood over ``x ≥ 0`` by ``x ← x · ratio(x)``, with ``ratio(x) = Hᵀ(y / Hx) / Hᵀ1``.

    Each step starts from a point ahead of the last, by as much as the last two corrections agree. The maximum has a
    ratio of 1 wherever ``x > 0``, and at most 1 elsewhere. The residual measures both: it is the change that a
    gradient step of the size of the mean of ``x`` would make, against a flat ``x`` of that mean.
    """
    ahead, last_correction = x, None
    while True:
        gain, mean = ratio(ahead), float(ahead.mean(dtype=np.float64))
        pushed = project(np.maximum(ahead + mean * (gain - 1), 0))
        yield Step(ahead, norm(pushed - ahead), scale=mean * ahead.size**0.5)
        new = project(ahead * gain)
        correction, share = new - ahead, 0.0
        if last_correction is not None and (size := inner(last_correction, last_correction)):
            share = min(max(inner(correction, last_correction) / size, 0.0), 1.0)
        # A value that reached 0 would stay there, so the extrapolation may halve a value and no more.
        ahead = project(np.maximum(new + share * (new - x), new / 2))
        x, last_correction = new, correction
