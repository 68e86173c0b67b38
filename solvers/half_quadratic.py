"""Half-quadratic splitting: two proximal maps in turn, under a penalty that follows a schedule."""

import math
from collections.abc import Callable, Generator, Iterable

from .driver import Step
from .solution import Status
from .vectors import Vector, norm, scale_and_add


def half_quadratic_steps(
    prox_f: Callable[[Vector, float], Vector | Status],
    prox_g: Callable[[Vector, float], Vector],
    z: Vector,
    penalties: Iterable[float],
    *,
    momentum: float = 0.0,
    scale: float | None = None,
) -> Generator[Step, None, Status]:
    """Yield ``z ← prox_g(prox_f(z, β), β)`` for each penalty ``β``. ``prox_f`` gives a status if it fails.

    With momentum, ``prox_f`` starts ahead of ``z`` by that share of the last step. A step is measured by its change,
    against ``scale``.
    """
    ahead = z
    for penalty in penalties:
        x = prox_f(ahead, penalty)
        if isinstance(x, Status):
            return x
        del ahead
        x = prox_g(x, penalty)
        ahead, z = x - z, x
        change = max(norm(ahead), math.ulp(0))  # with no tolerance, a step that changes nothing ends no schedule
        ahead = scale_and_add(ahead, momentum, z) if momentum else z
        yield Step(z, change, scale=norm(z) if scale is None else scale)
    return Status.COMPLETED
