"""The passes over the pixels that a cycle of multigrid makes between its products.

Vectors have shape ``(pixels, channels)``. A band is a range of pixels that holds whole groups, so that bands can be
summed by different threads. ``factors`` is one number for each pixel, or a single number for all.
"""

from numba import uint64

from graphops.arguments import Array
from graphops.compiled.jit import loop


@loop
def scale(x: Array, b: Array, steps: Array, start: int, stop: int) -> None:
    """``x = steps * b``."""
    for i in range(uint64(start), uint64(stop)):
        for c in range(uint64(x.shape[1])):
            x[i, c] = steps[i] * b[i, c]


@loop
def smooth(x: Array, b: Array, Ax: Array, steps: Array, start: int, stop: int) -> None:
    """``x += steps * (b − Ax)``."""
    for i in range(uint64(start), uint64(stop)):
        for c in range(uint64(x.shape[1])):
            x[i, c] += steps[i] * (b[i, c] - Ax[i, c])


@loop
def restrict(sums: Array, b: Array, Ax: Array, labels: Array, factors: Array, start: int, stop: int) -> None:
    """Add ``factors * (b − Ax)`` to the row of ``sums`` for each pixel's label, unless that is 0."""
    varying = uint64(factors.size > 1)
    for i in range(uint64(start), uint64(stop)):
        label, factor = uint64(labels[i]), factors[i * varying]
        if label > 0:
            for c in range(uint64(b.shape[1])):
                sums[label, c] += factor * (b[i, c] - Ax[i, c])


@loop
def prolong(x: Array, values: Array, labels: Array, factors: Array, start: int, stop: int) -> None:
    """``x += factors * values[labels]``."""
    varying = uint64(factors.size > 1)
    for i in range(uint64(start), uint64(stop)):
        label, factor = uint64(labels[i]), factors[i * varying]
        for c in range(uint64(x.shape[1])):
            x[i, c] += factor * values[label, c]
