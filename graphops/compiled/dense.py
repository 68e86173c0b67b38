"""Products and inverses of matrices of a few dozen rows, for which a call to LAPACK costs more than the arithmetic.

The matrices lie in one flat working array, and are named by where they start. Their rows are padded to a multiple of
``LANES`` values, and their number of rows to a multiple of ``ROWS``.
"""

from typing import Any

from llvmlite import ir
from numba import types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.arguments import Array
from graphops.compiled.jit import inner
from graphops.compiled.tiles import LANES, address
from graphops.compiled.vectors import Variable, Vector

ROWS = 4  # a block of this many vectors hides the latency of a multiply-add, and fits the registers of AVX2 and NEON
_INDEX = ir.IntType(64)


@intrinsic
def _block(
    typingctx: Any, work: Any, c: Any, start: Any, a: Any, down: Any, on: Any, b: Any, pitch: Any, n: Any
) -> Any:
    """Sum a block of a product, ``ROWS`` by ``LANES``, in registers. It takes addresses."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element = context.get_value_type(work.dtype)
        _, c, start, a, down, on, b, pitch, n = arguments
        given = builder.icmp_signed("!=", start, _INDEX(0))
        c, start, a, b = (builder.inttoptr(place, element.as_pointer()) for place in (c, start, a, b))
        zero = Vector.filled(builder, element(0), LANES)
        sums = [Variable(zero) for _ in range(ROWS)]
        for total in sums:
            total.set(zero)
        with builder.if_then(given):
            for row, total in enumerate(sums):
                total.set(Vector.load(builder, start, builder.mul(pitch, _INDEX(row)), element, LANES))
        with cgutils.for_range(builder, n) as step:
            right = Vector.load(builder, b, builder.mul(step.index, pitch), element, LANES)
            for row, total in enumerate(sums):
                index = builder.add(builder.mul(step.index, on), builder.mul(down, _INDEX(row)))
                left = builder.load(builder.gep(a, [index], source_etype=element), typ=element)
                total.set(total.get() + Vector.filled(builder, left, LANES) * right)
        for row, total in enumerate(sums):
            total.get().store(c, builder.mul(pitch, _INDEX(row)))

    return types.void(work, *[types.int64] * 8), write


@inner
def multiply(work: Array, c: int, a: int, down: int, on: int, b: int, rows: int, pitch: int, n: int, add: bool) -> None:
    """``C = AB``, or ``C += AB``. ``A[i, l]`` lies at ``a + i * down + l * on``, and ``l < n``."""
    for j in range(0, pitch, LANES):
        right = address(work, b + j, 0, (n - 1) * pitch + LANES)
        for i in range(0, rows, ROWS):
            to = address(work, c + i * pitch + j, 0, (ROWS - 1) * pitch + LANES)
            left = address(work, a + i * down, 0, (ROWS - 1) * down + (n - 1) * on + 1)
            _block(work, to, to if add else 0, left, down, on, right, pitch, n)


@intrinsic
def _pivots(typingctx: Any, work: Any, a: Any, plus: Any, first: Any, size: Any, pitch: Any) -> Any:
    """Take ``ROWS`` pivots from ``first`` on: store the rows ``U`` of their update, then ``-U``, and clear their place.

    With ``LLᵀ`` for the pivots' own block, ``U`` is ``L⁻¹`` times their rows, in which that block is ``-I``.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        element = context.get_value_type(work.dtype)
        _, a, plus, first, size, pitch = arguments
        a, plus = (builder.inttoptr(place, element.as_pointer()) for place in (a, plus))

        def at(row: Any, column: Any) -> Any:
            return builder.add(builder.mul(_INDEX(row) if isinstance(row, int) else row, pitch), column)

        own = [builder.add(first, _INDEX(i)) for i in range(ROWS)]
        one = Vector.filled(builder, element(1), 1)
        # Scalars, as vectors of one lane: minus the entries of L below its diagonal, and 1 over those on it.
        factor: dict[tuple[int, int], Vector] = {}
        for i in range(ROWS):
            for j in range(i + 1):
                left = Vector.load(builder, a, at(own[i], own[j]), element, 1)
                for k in range(j):
                    left = left - factor[i, k] * factor[j, k]
                factor[i, j] = one / left.apply("sqrt") if i == j else left * factor[j, j] * -1

        def store_solved(rows: list[Vector], column: Any) -> None:
            solved: list[Vector] = []
            for i, row in enumerate(rows):
                spread = [factor[i, j].shuffled(one, [0] * row.type.count) for j in range(i + 1)]
                for j in range(i):
                    row = row + spread[j] * solved[j]
                solved.append(row * spread[i])
                solved[i].store(plus, at(i, column))
                (solved[i] * -1).store(plus, at(ROWS + i, column))

        # The pivots' rows and columns start again from zero: to subtract what they held would cancel.
        with cgutils.for_range_slice(builder, _INDEX(0), pitch, _INDEX(LANES // 2)) as (column, _):
            store_solved([Vector.load(builder, a, at(row, column), element, LANES // 2) for row in own], column)
            for row in own:
                Vector.filled(builder, element(0), LANES // 2).store(a, at(row, column))
        kind = ir.VectorType(element, ROWS)
        store_solved([Vector(builder, kind([-float(i == j) for j in range(ROWS)])) for i in range(ROWS)], first)
        with cgutils.for_range(builder, size) as row:
            Vector.filled(builder, element(0), ROWS).store(a, at(row.index, first))

    return types.void(work, *[types.int64] * 5), write


@inner
def invert(work: Array, a: int, spare: int, size: int, pitch: int) -> None:
    """Replace a positive definite matrix by minus its inverse. ``spare`` has room for ``2 * ROWS`` rows.

    It is the sweep operator (Goodnight 1979), which takes ``UᵀU`` from the matrix for each block of pivots.
    """
    padded = -(-size // ROWS) * ROWS
    for row in range(size, padded):  # the identity fills up the last block
        for j in range(pitch):
            work[uint64(a + row * pitch + j)] = 0
        work[a + row * pitch + row] = 1
    for first in range(0, size, ROWS):
        _pivots(
            work, address(work, a, 0, padded * pitch), address(work, spare, 0, 2 * ROWS * pitch), first, padded, pitch
        )
        multiply(work, a, spare + ROWS * pitch, 1, pitch, spare, size, pitch, ROWS, True)
