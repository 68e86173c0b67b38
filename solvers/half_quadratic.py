"""Half-quadratic splitting: two proximal maps in turn, under a penalty that follows a schedule."""

from collections.abc import Callable, Generator, Iterable

from .driver import Step
from .solution import Status
from .vectors import Vector, norm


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
        x = prox_g(x, penalty)
        ahead, z = x + momentum * (x - z) if momentum else x, x
        yield Step(z, scale=norm(z) if scale is None else scale)
    return Status.COMPLETED
