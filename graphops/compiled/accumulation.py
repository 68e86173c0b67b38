"""The innermost loop of a product: a run of offsets, added to a row of sums in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.compiled.evaluation import LONGEST_RUN
from graphops.compiled.tiles import LANES, STRIDE
from graphops.compiled.vectors import Variable, Vector, has_wide_registers, prefetch

BUNDLE = 4  # channels that share one reading of each weight


@intrinsic
def accumulate(typingctx: Any, row: Any, centre: Any, weights: Any) -> Any:
    """Add a run of offsets to a row of sums, in one channel or in a bundle of them.

    ``row`` holds the addresses of the sums, the degrees, the pixels' own values, their first neighbours and the first
    weights; then how far on the next row's weights lie, the step between offsets, the numbers of offsets, pixels and
    channels, and the step between channels. An address of 0 leaves out the degrees, or the pixels' own values.
    ``centre`` has the type of the values, and ``weights`` that of the weights: they are passed for that alone.
    """

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        *addresses, ahead, step, count, width, bundle, apart = cgutils.unpack_tuple(builder, arguments[0])
        sums, degrees, own, others, run = (builder.inttoptr(a, cgutils.voidptr_t) for a in addresses)
        value_type, weight_type = context.get_value_type(centre), context.get_value_type(weights.dtype)
        wide, index = has_wide_registers(context), width.type

        def write_row(channels: int, centred: bool, with_degrees: bool) -> None:
            # As many lanes as leave every sum in a register.
            lanes = (STRIDE if wide else LANES) // min(channels, 2)
            like = Vector.filled(builder, arguments[1], lanes)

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
                totals = [Variable(like) for _ in targets]
                for total, target in zip(totals, targets, strict=True):
                    total.set(load(*target))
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

        def write_rows(channels: int) -> None:
            with builder.if_else(cgutils.is_null(builder, addresses[2])) as (plain, centred):
                with plain:
                    write_row(channels, centred=False, with_degrees=False)
                with centred, builder.if_else(cgutils.is_null(builder, addresses[1])) as (without, with_degrees):
                    with without:
                        write_row(channels, centred=True, with_degrees=False)
                    with with_degrees:
                        write_row(channels, centred=True, with_degrees=True)

        with builder.if_else(builder.icmp_signed("==", bundle, index(1))) as (alone, together):
            with alone:
                write_rows(1)
            with together:
                write_rows(BUNDLE)

    return types.void(types.UniTuple(types.int64, 11), centre, weights), write
