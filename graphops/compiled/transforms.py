"""The fixed transform of a group of patches: Haar's across the patches, and the DCT along each axis of a patch.

A group starts as ``GROUP`` rows of pixels. Haar's transform also transposes it, so that a vector holds one pixel of all
the patches, and the DCT is plain arithmetic on whole vectors. Haar's sums and differences are left unscaled.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.arguments import Array
from graphops.compiled.vectors import Vector

GROUP = 16  # patches
SIDES = (1, 2, 4, 8, 16)  # that a patch may have
BLOCK = 8  # pixels that are transposed at a time
# How many patches each of Haar's coefficients spans. The sum of all comes first, then differences from coarse to fine.
SPANS = np.array([GROUP >> max(0, j.bit_length() - 1) for j in range(GROUP)])
_INDEX = ir.IntType(64)


def cosines(side: int) -> Array:
    """The matrix of the orthonormal DCT."""
    frequency, place = np.ogrid[:side, :side]
    return np.sqrt(np.where(frequency, 2, 1) / side) * np.cos(np.pi * frequency * (place + 0.5) / side)


def _total(vectors: Sequence[Vector]) -> Vector:
    return functools.reduce(operator.add, vectors)


def _product(matrix: Array, vectors: Sequence[Vector]) -> list[Vector]:
    return [_total([vector * entry for vector, entry in zip(vectors, row, strict=True)]) for row in matrix]


def _dct(matrix: Array, values: Sequence[Vector]) -> list[Vector]:
    """Even frequencies see the sums of mirrored values, and odd ones their differences."""
    if not (half := len(values) // 2):
        return _product(matrix, values)
    even = _dct(matrix[::2, :half], [values[i] + values[-1 - i] for i in range(half)])
    odd = _product(matrix[1::2, :half], [values[i] - values[-1 - i] for i in range(half)])
    return [vector for pair in zip(even, odd, strict=True) for vector in pair]


def _inverse_dct(matrix: Array, values: Sequence[Vector]) -> list[Vector]:
    if not (half := len(values) // 2):
        return _product(matrix, values)
    even, odd = _inverse_dct(matrix[::2, :half], values[::2]), _product(matrix[1::2, :half].T, values[1::2])
    return [even[i] + odd[i] for i in range(half)] + [even[i] - odd[i] for i in reversed(range(half))]


def _haar(values: Sequence[Vector]) -> list[Vector]:
    if len(values) == 1:
        return list(values)
    pairs = list(zip(values[::2], values[1::2], strict=True))
    return _haar([a + b for a, b in pairs]) + [a - b for a, b in pairs]


def _transposed_haar(values: Sequence[Vector]) -> list[Vector]:
    if not (half := len(values) // 2):
        return list(values)
    pairs = zip(_transposed_haar(values[:half]), values[half:], strict=True)
    return [vector for a, b in pairs for vector in (a + b, a - b)]


def _transposed(rows: Sequence[Vector]) -> list[Vector]:
    """Of a square block, by the three shuffles that AVX has for it."""
    for gap, low, step in (
        (1, (0, 8, 1, 9, 4, 12, 5, 13), 2),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), 2),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), 4),
    ):
        high = [lane + step for lane in low]
        rows = [rows[i & ~gap].shuffled(rows[i | gap], high if i & gap else low) for i in range(BLOCK)]
    return [rows[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)]


def _store_transposed(rows: Sequence[Vector], to: Any) -> None:
    for first in range(0, GROUP, BLOCK):
        for pixel, column in enumerate(_transposed(rows[first : first + BLOCK])):
            column.store(to, _INDEX(pixel * GROUP + first))


def _on_addresses(pointers: int) -> Callable[[Callable[..., None]], Any]:
    """Make an intrinsic of an array that gives the type and of three integers, the first few of which are addresses."""

    def decorate(body: Callable[..., None]) -> Any:
        def typed(typingctx: Any, like: Any, a: Any, b: Any, c: Any) -> Any:
            def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
                element = context.get_value_type(like.dtype)
                places = [builder.inttoptr(place, element.as_pointer()) for place in arguments[1 : 1 + pointers]]
                body(builder, element, *places, *arguments[1 + pointers :])

            return types.void(like, *[types.int64] * 3), write

        typed.__name__, typed.__doc__ = body.__name__, body.__doc__
        return intrinsic(typed)

    return decorate


@_on_addresses(2)
def across(builder: Any, element: Any, columns: Any, rows: Any, pitch: Any) -> None:
    """Haar's transform of ``BLOCK`` pixels, from rows to columns."""
    values = [Vector.load(builder, rows, builder.mul(pitch, _INDEX(i)), element, BLOCK) for i in range(GROUP)]
    _store_transposed(_haar(values), columns)


@_on_addresses(2)
def back_across(builder: Any, element: Any, columns: Any, rows: Any, pitch: Any) -> None:
    """The adjoint of :func:`across`."""
    values = []
    for first in range(0, GROUP, BLOCK):
        block = [Vector.load(builder, columns, _INDEX(i * GROUP + first), element, BLOCK) for i in range(BLOCK)]
        values += _transposed(block)
    for i, row in enumerate(_transposed_haar(values)):
        row.store(rows, builder.mul(pitch, _INDEX(i)))


def _along(transform: Callable[[Array, Sequence[Vector]], list[Vector]]) -> Any:
    @_on_addresses(1)
    def along(builder: Any, element: Any, start: Any, side: Any, stride: Any) -> None:
        """Transform ``side`` runs of ``stride`` values against each other, in place."""
        end = builder.append_basic_block()
        switch = builder.switch(side, end)
        for length in SIDES[1:]:
            switch.add_case(_INDEX(length), case := builder.append_basic_block())
            builder.position_at_end(case)
            with cgutils.for_range_slice(builder, _INDEX(0), stride, _INDEX(BLOCK)) as (first, _):
                places = [builder.add(first, builder.mul(stride, _INDEX(i))) for i in range(length)]
                values = [Vector.load(builder, start, place, element, BLOCK) for place in places]
                for place, value in zip(places, transform(cosines(length), values), strict=True):
                    value.store(start, place)
            builder.branch(end)
        builder.position_at_end(end)

    return along


along, back_along = _along(_dct), _along(_inverse_dct)


@_on_addresses(2)
def variances(builder: Any, element: Any, columns: Any, table: Any, places: Any) -> None:
    """The noise's variance in Haar's transform of ``BLOCK`` frequencies, when the patches share some of their noise.

    Patches ``a`` and ``b`` have the covariances at ``table + |places[a] - places[b]|``. The sum of two halves of a set
    has the variance of both plus twice their covariance, and the difference has that minus twice their covariance.
    """
    places = builder.inttoptr(places, _INDEX.as_pointer())
    at = [builder.load(builder.gep(places, [_INDEX(i)], source_etype=_INDEX), typ=_INDEX) for i in range(GROUP)]

    def covariance(a: int, b: int) -> Vector:
        gap = builder.sub(at[a], at[b])
        gap = builder.select(builder.icmp_signed("<", gap, _INDEX(0)), builder.neg(gap), gap)
        return Vector.load(builder, table, gap, element, BLOCK)

    sums = [covariance(0, 0)] * GROUP
    differences: list[Vector] = []
    while len(sums) > 1:
        span, merged, level = GROUP // len(sums), [], []
        for i in range(0, len(sums), 2):
            left, right = (range(j * span, (j + 1) * span) for j in (i, i + 1))
            both, shared = sums[i] + sums[i + 1], _total([_total([covariance(a, b) for b in right]) for a in left])
            merged.append(both + shared * 2)
            level.append(both + shared * -2)
        sums, differences = merged, level + differences
    _store_transposed(sums + differences, columns)
