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
    for c in range(x.shape[1]):
        for i in range(start, stop):
            x[uint64(i), c] = steps[uint64(i)] * b[uint64(i), c]


@loop
def smooth(x: Array, b: Array, Ax: Array, steps: Array, start: int, stop: int) -> None:
    """``x += steps * (b − Ax)``."""
    for c in range(x.shape[1]):
        for i in range(start, stop):
            x[uint64(i), c] += steps[uint64(i)] * (b[uint64(i), c] - Ax[uint64(i), c])


@loop
def restrict(sums: Array, b: Array, Ax: Array, labels: Array, factors: Array, start: int, stop: int) -> None:
    """Add ``factors * (b − Ax)`` to the row of ``sums`` for each pixel's label, unless that is 0."""
    varying = factors.size > 1
    for c in range(b.shape[1]):
        for i in range(start, stop):
            label = labels[uint64(i)]
            if label > 0:
                sums[uint64(label), c] += factors[uint64(i * varying)] * (b[uint64(i), c] - Ax[uint64(i), c])


@loop
def prolong(x: Array, values: Array, labels: Array, factors: Array, start: int, stop: int) -> None:
    """``x += factors * values[labels]``."""
    varying = factors.size > 1
    for c in range(x.shape[1]):
        for i in range(start, stop):
            x[uint64(i), c] += factors[uint64(i * varying)] * values[uint64(labels[uint64(i)]), c]
