"""One operator applied to overlapping patches, whose results a partition of unity joins."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from graphops.arguments import Array, Shape
from graphops.compiled.blas import serial_blas
from graphops.operators.base import Operator
from graphops.operators.separable import outer


class PartitionOfUnity(Operator):
    """``Σᵢ Rᵢᵀ Φᵢ A Rᵢ``, where ``Rᵢ`` cuts out a patch of shape ``A.dims`` and the weights ``Φᵢ`` sum to 1.

    These are equations 15 and 16 of Chakroborty and Das, with one bump along each axis: a bump of the distance to
    the nearest side would have creases along the diagonals. Neighbouring patches share at least ``overlap`` of their
    side. All have one shape, so they share whatever ``A`` has factorised.
    """

    def __init__(self, A: Operator, dims: Shape, overlap: float = 0.25) -> None:
        self.operator = A
        self.covers = [_cover(length, side, overlap) for length, side in zip(dims, A.dims, strict=True)]
        count = math.prod(map(len, self.covers))
        super().__init__(dims, dtype=A.dtype, kind=f"{A.kind} on {count} patches of {'×'.join(map(str, A.dims))}")

    def _patches(self, dtype: np.dtype) -> Iterator[tuple[tuple[slice, ...], Array]]:
        for pieces in itertools.product(*self.covers):
            yield tuple(span for span, _ in pieces), outer([bump.astype(dtype) for _, bump in pieces])[..., None]

    @serial_blas()
    def _forward(self, x: Array) -> Array:
        y = np.zeros_like(x)
        for patch, weights in self._patches(x.dtype):
            y[patch] += weights * self.operator._forward(x[patch])
        return y

    @serial_blas()
    def _backward(self, y: Array) -> Array:
        x = np.zeros_like(y)
        for patch, weights in self._patches(y.dtype):
            x[patch] += self.operator._backward(weights * y[patch])
        return x


def _cover(length: int, side: int, overlap: float) -> list[tuple[slice, Array]]:
    """Evenly spaced spans of an axis, each with its share of every pixel in it."""
    count = 1 + math.ceil((length - side) / max(1, math.floor(side * (1 - overlap))))
    spans = [slice(start, start + side) for start in np.linspace(0, length - side, count).round().astype(int)]
    # A bump that is still rising where the overlap ends gives little weight to the rim of its patch, where the
    # estimate is poorest. At the border of the image it may be alone, and the division brings it back to 1.
    rise = -np.expm1(-(((np.arange(side) + 0.5) / (overlap * side)) ** 2))
    bump, total = rise * rise[::-1], np.zeros(length)
    for span in spans:
        total[span] += bump
    return [(span, bump / total[span]) for span in spans]
