"""Products and inverses of matrices of a few dozen rows, for which a call to LAPACK costs more than the arithmetic.

The matrices lie in one flat working array, and are named by where they start. Their rows are padded to a multiple of
``LANES`` values, and their number of rows to a multiple of ``ROWS``.
"""

import math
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


def _block_product(rows: int) -> Any:
    """An intrinsic that sums a block of a product, ``rows`` by ``LANES``, in registers. It takes addresses."""

    @intrinsic
    def block(
        typingctx: Any, work: Any, c: Any, start: Any, a: Any, down: Any, on: Any, b: Any, pitch: Any, n: Any
    ) -> Any:
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            element = context.get_value_type(work.dtype)
            _, c, start, a, down, on, b, pitch, n = arguments
            given = builder.icmp_signed("!=", start, _INDEX(0))
            c, start, a, b = (builder.inttoptr(place, element.as_pointer()) for place in (c, start, a, b))
            zero = Vector.filled(builder, element(0), LANES)
            sums = [Variable(zero) for _ in range(rows)]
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

    return block


_block, _row = _block_product(ROWS), _block_product(1)


@inner
def multiply(work: Array, c: int, a: int, down: int, on: int, b: int, rows: int, pitch: int, n: int, add: bool) -> None:
    """``C = AB``, or ``C += AB``. ``A[i, l]`` lies at ``a + i * down + l * on``, and ``l < n``."""
    for j in range(0, pitch, LANES):
        right = address(work, b + j, 0, (n - 1) * pitch + LANES)
        for i in range(0, rows, ROWS):
            to = address(work, c + i * pitch + j, 0, (ROWS - 1) * pitch + LANES)
            left = address(work, a + i * down, 0, (ROWS - 1) * down + (n - 1) * on + 1)
            _block(work, to, to if add else 0, left, down, on, right, pitch, n)


@inner
def invert(work: Array, a: int, spare: int, size: int, pitch: int) -> None:
    """Replace a positive definite matrix by minus its inverse. ``spare`` has room for ``2 * ROWS`` rows.

    It is the sweep operator (Goodnight 1979), which takes an outer product ``uuᵀ`` from the matrix for each pivot.
    Those of several pivots are put off, and taken together.
    """
    plus, minus = spare, spare + ROWS * pitch
    for first in range(0, size, ROWS):
        count = min(ROWS, size - first)
        for q in range(count):
            pivot, u = first + q, plus + q * pitch
            for j in range(0, pitch, LANES):
                to, start = address(work, u + j, 0, LANES), address(work, a + pivot * pitch + j, 0, LANES)
                left, right = address(work, minus + pivot, 0, 1), address(work, plus + j, 0, q * pitch + LANES)
                _row(work, to, start, left, 0, pitch, right, pitch, q)
            scale = work.dtype.type(1) / math.sqrt(work[uint64(u + pivot)])
            for j in range(pitch):
                value = work[uint64(u + j)] * scale
                work[uint64(u + j)], work[uint64(u + ROWS * pitch + j)] = value, -value
            # The pivot's row and column start again from zero: to subtract what they held would cancel.
            for j in range(pitch):
                work[uint64(a + pivot * pitch + j)] = 0
            for i in range(size):
                work[uint64(a + i * pitch + pivot)] = 0
            for p in range(q):
                work[uint64(plus + p * pitch + pivot)] = work[uint64(minus + p * pitch + pivot)] = 0
            work[uint64(u + pivot)], work[uint64(u + ROWS * pitch + pivot)] = -scale, scale
        multiply(work, a, minus, 1, pitch, plus, size, pitch, count, True)
