"""Cutting an image into small blocks, in whose cosine transforms noise can be told from the picture."""

import functools
import itertools
import math

import numpy as np
import scipy.fft

from graphops.arguments import Array, Shape
from graphops.compiled.blas import serial_blas

_PAINTED = 0.75  # noise leaves fewer neighbours than this exactly equal; a drawing, a mask or a saturated area more
# Photons fall apart from one another, and the pixels of a drawn edge lie side by side: so many blocks must be like
# photons, with a correlation between neighbours that is this low, for mostly equal values to count as noise.
_SPARSE_SHARE, _SPARSE_CORRELATION = 0.6, 0.3
_ENOUGH_WHOLE = 0.1  # with fewer of the expected blocks wholly observed, blocks are packed from scattered pixels


def block_shape(dims: Shape, values: int) -> Shape:
    """A cube of about so many values, cut to the image."""
    return tuple(min(length, round(values ** (1 / len(dims)))) for length in dims)


def cut_blocks(plane: Array, size: Shape, most: int, grid: int = 1) -> Array:
    """At most about ``most`` blocks, evenly spread, with corners on multiples of ``grid``, along a new first axis.

    Axes of ``plane`` beyond those of ``size`` come last.
    """
    axes = range(len(size))
    windows = np.lib.stride_tricks.sliding_window_view(plane, size, tuple(axes))
    # Blocks that overlap by more than half would add little but cost.
    steps = [grid if grid > 1 else max(1, length // 2) for length in size]
    while math.prod(counts := [-(-n // step) for n, step in zip(windows.shape, steps, strict=False)]) > most:
        longest = int(np.argmax(counts))
        steps[longest] += grid * max(1, steps[longest] // (8 * grid))
    picked = windows[tuple(slice(None, None, step) for step in steps)]
    picked = picked.reshape(-1, *plane.shape[len(size) :], *size)
    return np.moveaxis(picked, range(-len(size), 0), range(1, len(size) + 1))


def observed_blocks(plane: Array, observed: Array | None, size: Shape, most: int, grid: int = 1) -> Array:
    """Blocks of observed values, in float64.

    If few blocks are whole, the observed pixels of larger blocks are pushed together. That roughens the picture, but
    leaves independent noise as it is.
    """
    blocks = cut_blocks(plane, size, most, grid)
    if observed is None:
        return blocks.astype(np.float64)
    known = cut_blocks(observed, size, most, grid).reshape(len(blocks), -1)
    whole, count = known.all(axis=1), math.prod(size)
    if not known.any() or whole.mean() >= _ENOUGH_WHOLE * known.mean():
        return blocks[whole].astype(np.float64)
    density = known[known.any(axis=1)].mean()
    wide = block_shape(plane.shape, math.ceil(1.15 * count / density) + count // 4)
    most = max(1, most * count // math.prod(wide))
    values, known = (cut_blocks(array, wide, most).reshape(-1, math.prod(wide)) for array in (plane, observed))
    values, known = (array[known.sum(axis=1) >= count] for array in (values, known))
    places = np.argsort(~known, axis=1, kind="stable")[:, :count]
    for axis in range(1, len(size)):  # in order along the first axis already; now within each slab, along the next
        places = places.reshape(len(values), math.prod(size[:axis]), math.prod(size[axis:]))
        places = np.take_along_axis(places, np.argsort(np.unravel_index(places, wide)[axis], kind="stable"), -1)
    return np.take_along_axis(values, places.reshape(-1, count), 1).reshape(-1, *size).astype(np.float64)


def cosine_transform(blocks: Array) -> Array:
    """The coefficients of each block but its mean, as a row."""
    rows = blocks.reshape(len(blocks), math.prod(blocks.shape[1:]))
    with serial_blas():
        return (rows - rows[:, :1]) @ _cosines(blocks.shape[1:])


@functools.cache
def _cosines(size: Shape) -> Array:
    """The transform as a matrix. For blocks this small, a product with it takes a third of the time of an FFT."""
    impulses = np.eye(math.prod(size)).reshape(-1, *size)
    return scipy.fft.dctn(impulses, axes=range(1, len(size) + 1), norm="ortho").reshape(len(impulses), -1)[:, 1:].copy()


def frequencies(size: Shape) -> Array:
    """For each value of :func:`cosine_transform`, the sum of its frequencies along the axes, from 0 to 1."""
    return np.asarray(np.indices(size).sum(axis=0).ravel()[1:] / (sum(size) - len(size)))


def unpainted(blocks: Array) -> Array:
    """Which blocks have few equal neighbours."""
    return np.asarray((np.diff(blocks) == 0).mean(axis=tuple(range(1, blocks.ndim))) < _PAINTED)


def noisy(blocks: Array) -> Array:
    """Which blocks can hold noise: the :func:`unpainted` ones, and those of a few photons on an even ground."""
    axes = tuple(range(1, blocks.ndim))
    rough, varied = unpainted(blocks), np.ptp(blocks, axis=axes) > 0
    sparse = blocks[varied & ~rough]
    if not len(sparse):
        return rough
    sparse = sparse[:: -(-len(sparse) // 500)]
    marks = sparse != np.median(sparse, axis=axes, keepdims=True)
    touching = [
        (marks & np.roll(marks, shift, axes)).sum(axis=axes)
        for shift in itertools.product((-1, 0, 1), repeat=len(axes))
        if shift > (0,) * len(axes)
    ]
    apart = np.max(touching, axis=0) <= _SPARSE_CORRELATION * marks.sum(axis=axes)
    return varied if apart.mean() > _SPARSE_SHARE else rough
