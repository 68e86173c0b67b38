"""The innermost loop of a product: a run of offsets, added to a row of sums in registers.

It is compiled for the case at hand, and has the C signature ``add(sums, degrees, own, others, weights, ahead, step,
count, width, apart)``. The first five are addresses: of the sums, the degrees, the pixels' own values, their first
neighbours and the first weights. Then come how far on the next row's weights lie, the step between offsets, the
numbers of offsets and of pixels, and the step between channels.
"""

import ast
import functools
import itertools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from graphops.arguments import Array
from graphops.compiled.evaluation import LONGEST_RUN
from graphops.compiled.jit import callback, readable
from graphops.compiled.tiles import LANES, STRIDE
from graphops.compiled.vectors import ELEMENTS, Variable, Vector, has_wide_registers, prefetch

_BUNDLE = 4  # channels that share one reading of each weight


@functools.cache
def bundles(values: np.dtype[Any], weights: np.dtype[Any], channels: int, centred: bool, degrees: bool) -> Array:
    """The loops that cover so many channels: ``(address, first channel, channels)`` for each.

    If ``centred``, a pixel's own value is taken off its neighbours'. With ``degrees``, the first also sums the weights.
    """
    rows, wide = [], has_wide_registers(cpu_target.target_context)
    for first, end in itertools.pairwise([*range(0, channels, _BUNDLE), channels]):
        loop = _compile(repr((values.name, weights.name, end - first, centred, degrees and not first, wide)))
        rows.append((loop.address, first, end - first))
    return readable(np.array(rows, np.int64))


@functools.cache
def _compile(text: str) -> Any:
    def add(
        sums: int,
        degrees: int,
        own: int,
        others: int,
        weights: int,
        ahead: int,
        step: int,
        count: int,
        width: int,
        apart: int,
    ) -> None:
        _body(text, (sums, degrees, own, others, weights, ahead, step, count, width, apart))

    return callback(add, types.void(*[types.int64] * 10), text)


@intrinsic(prefer_literal=True)
def _body(typingctx: Any, text: Any, row: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        value_name, weight_name, channels, centred, with_degrees, wide = ast.literal_eval(text.literal_value)
        *addresses, ahead, step, count, width, apart = cgutils.unpack_tuple(builder, arguments[1])
        sums, degrees, own, others, run = (builder.inttoptr(a, cgutils.voidptr_t) for a in addresses)
        value_type, weight_type, index = ELEMENTS[value_name], ELEMENTS[weight_name], width.type
        # As many lanes as leave every sum in a register.
        lanes = (STRIDE if wide else LANES) // min(channels, 2)

        def load(pointer: Any, at: Any, element: ir.Type = value_type) -> Vector:
            return Vector.load(builder, pointer, at, element, lanes).converted(value_type)

        def neighbours(at: Any, k: int) -> Vector:
            if not wide:
                return load(others, builder.add(at, index(k)))
            # Those of a run overlap: they are read once, and shifted in registers.
            return load(others, at).shuffled(load(others, builder.add(at, index(lanes))), range(k, k + lanes))

        with cgutils.for_range_slice(builder, index(0), width, index(lanes)) as (x, _):
            places = [builder.add(x, builder.mul(index(c), apart)) for c in range(channels)]
            middles = [load(own, at) if centred else 0 for at in places]
            targets = [(sums, at) for at in places] + [(degrees, x)] * with_degrees
            totals = []
            for target in targets:
                totals.append(Variable(before := load(*target)))
                totals[-1].set(before)
            done = builder.append_basic_block()
            for k in range(LONGEST_RUN):
                offset = builder.add(x, builder.mul(index(k), step))
                weight = load(run, offset, weight_type)
                if wide:  # with AVX2 it cost more than it saved
                    prefetch(builder, run, builder.add(offset, ahead), weight_type)
                terms = [weight * (neighbours(at, k) - middle) for at, middle in zip(places, middles, strict=True)]
                for total, term in zip(totals, [*terms, weight], strict=False):
                    total.set(total.get() + term)
                more = builder.append_basic_block()
                builder.cbranch(builder.icmp_signed("==", count, index(k + 1)), done, more)
                builder.position_at_end(more)
            builder.branch(done)
            builder.position_at_end(done)
            for total, target in zip(totals, targets, strict=True):
                total.get().store(*target)

    return types.void(text, row), write
