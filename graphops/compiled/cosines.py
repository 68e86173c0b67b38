"""Gathering a group of patches, shrinking each coefficient of its fixed transform, and adding it back."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import int64, types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.arguments import Array
from graphops.compiled.groups import Groups, Rule, add_group, read_group
from graphops.compiled.jit import inner, loop
from graphops.compiled.tiles import Tile, address
from graphops.compiled.transforms import BLOCK, GROUP, SPANS, across, along, back_across, back_along, variances
from graphops.compiled.vectors import Variable, Vector

LEAST_VARIANCE = 1e-4  # of a coefficient. Far below it, rounding in the sum of the covariances could make it negative.
_LARGEST_RATIO = 1e3  # of a power to its threshold, or the reverse: beyond it a sharp share is 0 or 1
_INDEX = ir.IntType(64)


class Noise(NamedTuple):
    """The covariance of each frequency between two patches of a group. With an empty table it is 0, and variances 1."""

    table: Array  # a row for each displacement
    places: Array  # for each shift, where it lies among the rows


def working_size(groups: Groups) -> int:
    """The values that :func:`shrink` needs in each of its working arrays: rows, coefficients, shares and variances."""
    return 4 * GROUP * groups.pitch


@inner
def _transform(work: Array, image: Array, first: int, group: int, groups: Groups, patch: Array) -> None:
    """Put a group's coefficients in the second part of ``work``."""
    at, n = work.size // 4, patch[0] * patch[1] * patch[2]
    read_group(work, image, first, group, groups)
    for i in range(0, n, BLOCK):
        rows = address(work, i, 0, (GROUP - 1) * groups.pitch + BLOCK)
        across(work, address(work, at + i * GROUP, 0, BLOCK * GROUP), rows, groups.pitch)
    stride = n * GROUP
    for axis in range(3):
        run, stride = stride, stride // patch[axis]
        for start in range(at, at + n * GROUP, run):
            along(work, address(work, start, 0, run), patch[axis], stride)


@inner
def _transform_back(work: Array, groups: Groups, patch: Array) -> None:
    at, n = work.size // 4, patch[0] * patch[1] * patch[2]
    stride = n * GROUP
    for axis in range(3):
        run, stride = stride, stride // patch[axis]
        for start in range(at, at + n * GROUP, run):
            back_along(work, address(work, start, 0, run), patch[axis], stride)
    for i in range(0, n, BLOCK):
        rows = address(work, i, 0, (GROUP - 1) * groups.pitch + BLOCK)
        back_across(work, address(work, at + i * GROUP, 0, BLOCK * GROUP), rows, groups.pitch)


@intrinsic
def _shares(typingctx: Any, work: Any, start: Any, at: Any, n: Any, ridge: Any, sharpness: Any) -> Any:
    """From coefficients and variances, store the shares that are lost, over their spans. Return the variance left."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_value_type(work.dtype)
        _, start, at, n, ridge, sharpness = arguments
        start, ridge = builder.inttoptr(start, element.as_pointer()), Vector.filled(builder, ridge, GROUP)
        scale = Vector(builder, ir.Constant(ridge.type, (1 / SPANS).tolist()))
        zero, one = (Vector.filled(builder, element(value), GROUP) for value in (0, 1))
        left, power, limit = Variable(zero), Variable(zero), Variable(zero)
        left.set(zero)
        with cgutils.for_range(builder, n) as frequency:
            first = builder.mul(frequency.index, _INDEX(GROUP))
            places = [builder.add(first, builder.mul(at, _INDEX(part))) for part in range(3)]
            coefficient = Vector.load(builder, start, places[0], element, GROUP)
            variance = Vector.load(builder, start, places[2], element, GROUP).maximum(LEAST_VARIANCE)
            power.set(coefficient * coefficient)
            limit.set(variance * ridge)
            with builder.if_then(builder.icmp_signed(">", sharpness, _INDEX(0))):
                bounded = power.get().minimum(limit.get() * _LARGEST_RATIO).maximum(limit.get() * (1 / _LARGEST_RATIO))
                for variable, value in ((power, bounded), (limit, limit.get())):
                    variable.set((value * value) * (value * value))
            share = limit.get() / (limit.get() + power.get())
            (share * scale).store(start, places[1])
            left.set(left.get() + (one - share) * (one - share) * variance)
        lanes = (left.get() * scale).value
        parts = [builder.extract_element(lanes, _INDEX(lane)) for lane in range(GROUP)]
        while len(parts) > 1:
            parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return work.dtype(work, types.int64, types.int64, types.int64, work.dtype, types.int64), write


@inner
def _design(work: Array, places: Array, group: int, groups: Groups, n: int, noise: Noise, rule: Rule) -> float:
    """From a pilot's coefficients, put the shares in the third part of ``work``, and return the group's weight."""
    at = work.size // 4
    if noise.table.size:
        for i in range(GROUP):
            places[i] = noise.places[groups.members[group, i]]
        for i in range(0, n, BLOCK):
            to = address(work, 3 * at + i * GROUP, 0, BLOCK * GROUP)
            variances(work, to, address(noise.table, i, 0, BLOCK), address(places, 0, 0, GROUP))
    mean, work[at] = work[at], 0  # the group's mean is always kept, and it counts once whatever its size
    left = _shares(work, address(work, at, 0, 3 * at), at, n, work.dtype.type(rule.ridge), rule.sharpness)
    work[at], work[2 * at] = mean, 0
    left += max(work[3 * at], LEAST_VARIANCE) / GROUP
    return 1 / left if rule.weighting == 1 else left**-rule.weighting


@loop
def shrink(
    out: Array,
    images: Array,
    pilot: Array,
    groups: Groups,
    box: Tile,
    rule: Rule,
    patch: Array,
    noise: Noise,
    weights: Array,
    work: Array,
    pilot_work: Array,
    places: Array,
) -> None:
    """Add to ``out`` what the groups in a box of the grid lose, for each of the images laid end to end in ``images``.

    It also finds the groups' weights. The working arrays, of the types of the images and the pilot, start as zeros,
    and are one array if the types agree.
    """
    at, n = work.size // 4, patch[0] * patch[1] * patch[2]
    is_pilot = images.size == pilot.size and address(images, 0, 0, 1) == address(pilot, 0, 0, 1)
    for i in range(at):
        pilot_work[3 * at + i] = SPANS[i % GROUP]
    for line in range((box.z1 - box.z0) * (box.y1 - box.y0)):
        z, y = box.z0 + line // (box.y1 - box.y0), box.y0 + line % (box.y1 - box.y0)
        for x in range(box.x0, box.x1):
            group, first = (z * groups.ys.size + y) * groups.xs.size + x, groups.zs[z] + groups.ys[y] + groups.xs[x]
            _transform(pilot_work, pilot, first, group, groups, patch)
            weights[group] = _design(pilot_work, places, group, groups, n, noise, rule)
            for start in range(first, images.size, pilot.size):
                if not is_pilot:
                    _transform(work, images, int64(start), group, groups, patch)
                for i in range(at, at + n * GROUP):
                    work[uint64(i)] *= pilot_work[uint64(at + i)]
                _transform_back(work, groups, patch)
                add_group(out, work, int64(0), int64(start), group, groups, work.dtype.type(weights[group]))
