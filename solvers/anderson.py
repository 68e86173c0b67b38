"""Fixed-point iteration with Anderson's acceleration."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .arguments import count, number
from .bounds import Bounds, Box
from .driver import Callback, Step, iterate
from .products import Map, checked
from .solution import Solution
from .tolerance import Tolerance
from .vectors import Vector, as_vector, epsilon, inner, norm, persist, snapshot

# An extrapolation is undone if it leaves a residual this many times the least so far. Anderson's residuals are not
# monotone even on a linear map, so 1 would discard good histories.
_SETBACK = 2.0


class _Mixer:
    """The last changes of the residual and of the update, and the least-squares problem on them."""

    def __init__(self, memory: int, eps: float) -> None:
        self.memory, self.eps = memory, eps
        self.clear()

    def clear(self) -> None:
        self.changes: list[tuple[Vector, Vector]] = []
        self.gram = np.empty((0, 0))
        self.last: tuple[Vector, Vector] | None = None

    def mix(self, residual: Vector, update: Vector) -> Vector:
        """Return the affine combination of the updates whose residuals combine to the least."""
        if self.memory and self.last is not None:
            change = residual - self.last[0]
            length = norm(change)
            if length > self.eps * norm(update):  # a smaller change is rounding
                self._remember(persist(change / length), persist((update - self.last[1]) / length))
        self.last = residual, update
        if self.changes:
            overlaps = [inner(change, residual) for change, _ in self.changes]
            weights = np.linalg.lstsq(self.gram, overlaps, rcond=10 * self.eps)[0]
            for weight, (_, move) in zip(weights, self.changes, strict=True):
                update = update - float(weight) * move
        return update

    def _remember(self, change: Vector, move: Vector) -> None:
        self.changes = [(change, move), *self.changes[: self.memory - 1]]
        size = len(self.changes)
        gram = np.empty((size, size))
        gram[1:, 1:] = self.gram[: size - 1, : size - 1]
        gram[0] = gram[:, 0] = [inner(change, other) for other, _ in self.changes]
        self.gram = gram


def _fixed_point_steps(
    f: Map, x: Vector, box: Box, memory: int, damping: float, tolerance: Tolerance
) -> Iterator[Step]:
    mixer, least, plain = _Mixer(memory, epsilon(x)), math.inf, x
    floor = epsilon(x) * norm(x)  # so that a fixed point at zero can be reached

    def confirm() -> Step:
        """Measure the point that is handed out, which is one step past the last one measured."""
        return Step(plain, norm(box.clip(f(plain)) - plain))

    while True:
        fx = box.clip(f(x))
        residual = persist(fx - x)
        size = norm(residual)
        if mixer.changes and not size <= _SETBACK * least:
            mixer.clear()
            x, least = plain, math.inf
            continue
        least = min(least, size)
        plain = fx if damping == 1 else box.clip(x + damping * residual)
        yield Step(plain, size, scale=max(tolerance.scale_of(fx), floor), confirm=confirm)
        x = box.clip(mixer.mix(residual, plain))


def fixed_point(
    f: Callable[[Any], Any],
    x0: Any,
    *,
    memory: int = 5,
    damping: float = 1.0,
    bounds: Bounds | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Solve :math:`x = f(x)` by iterating :math:`f`, with Anderson's acceleration.

    The next point is :math:`\sum_i \alpha_i f(x_i)` over the last few, with the weights that sum to 1 and minimise
    :math:`\|\sum_i \alpha_i (f(x_i) - x_i)\|`. On a linear map with enough memory this is GMRES. An extrapolation that
    makes things worse is replaced by the plain step, at the cost of one more call of :math:`f`.

    Parameters
    ----------
    f : callable
        Maps an array to one of the same shape. It must be the same map in every call: put a schedule on
        :func:`iterate` instead.
    x0 : array
        The start.
    memory : int
        The number of past steps to combine; each holds two arrays. 0 gives the plain :math:`x \leftarrow f(x)`.
    damping : float
        Go this share of the way from :math:`x` to :math:`f(x)`. Under 1, it settles a map that oscillates.
    bounds : (low, high), optional
        Find a fixed point of :math:`f` clipped to this range.
    rtol, atol : float
        Stop when :math:`\|f(x) - x\| \le \max(\text{atol}, \text{rtol}\,\|f(x)\|)`. The mean of :math:`f(x)` is
        left out of its norm as far as rounding allows, so that an offset does not loosen the tolerance.
    maxiter, callback, progress
        As in :func:`iterate`.

    Returns
    -------
    Solution
        ``x`` is the plain step from the last point. One more call of ``f`` checks it before it counts as converged.

    Examples
    --------
    >>> import numpy as np
    >>> fixed_point(np.cos, [1.0]).x.round(4)
    array([0.7391])
    """
    memory, damping = count(memory, "memory"), number(damping, "damping", below=2)
    x0 = snapshot(as_vector(x0, "x0"))
    box = Box(bounds, x0)
    x0 = box.clip(x0)
    steps = _fixed_point_steps(checked(f, x0, "f"), x0, box, memory, damping, Tolerance(rtol, atol))
    return iterate(steps, x0=x0, rtol=rtol, atol=atol, maxiter=maxiter, callback=callback, progress=progress)
