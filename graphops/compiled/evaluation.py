"""Running a program on a chunk of a tile: the weights of one offset, for a few rows."""

from typing import NamedTuple

import numpy as np

from graphops.arguments import Array, Shape
from graphops.compiled import programs
from graphops.compiled.formulas import Feature
from graphops.compiled.jit import call_address, inner
from graphops.compiled.programs import FAR, KEPT, NEAR, Program
from graphops.compiled.stages import Linked
from graphops.compiled.tiles import LANES, Layout, Tile, address, flat, load, origin, scratch

LONGEST_RUN = 7  # offsets whose weights a tile holds at once


class Code(NamedTuple):
    """A program, in the form that compiled loops take."""

    stages: Array
    table: Array
    constants: Array
    offsets: Array
    kept: int  # where, in the working space, a chunk's first row starts in the first kept plane
    weights: int  # and in the first plane of weights
    spacing: int  # from one of those planes to the next


class Evaluator:
    """Prepares tiles for :func:`evaluate`. An idle one, for stored weights, loads nothing."""

    def __init__(self, program: Program, offsets: Array, layout: Layout, *, idle: bool = False) -> None:
        self.program, self.layout = program, layout
        self.linked = Linked([] if idle else program.stages, program.dtype)
        self.sources = [] if idle else _sources(program.features)
        margin_z, margin_y, _ = program.margin
        lead = margin_z * layout.slab + margin_y * layout.pitch
        spacing = 2 * lead + (layout.chunk_z - 1) * layout.slab + layout.chunk_y * layout.pitch + 3 * LANES
        kept = layout.guard + len(program.features) * layout.plane + lead
        weights = kept + program.kept_count * spacing
        self.size = 1 if idle else weights + program.sides * LONGEST_RUN * spacing + layout.guard
        self.code = Code(self.linked.addresses, program.table, program.constants, offsets, kept, weights, spacing)

    def prepare(self, tile: Tile) -> tuple[Array, Array]:
        """This thread's working space with the tile's features in it, and room for a stage's addresses."""
        self.linked.check()
        work = scratch("weights", self.size, self.program.dtype)
        for source, channels, planes, mirrored in self.sources:
            load(work, planes, source, channels, mirrored, self.layout, tile)
        return work, np.empty(self.program.table.shape[1], np.int64)


def _sources(features: list[Feature]) -> list[tuple[Array, Array, Array, bool]]:
    """For each array that holds features: its values, those channels, their planes, and whether it is mirrored."""
    groups: dict[tuple[int, bool], list[int]] = {}
    for plane, feature in enumerate(features):
        groups.setdefault((id(feature.array), feature.mirrored), []).append(plane)
    return [
        (flat(features[planes[0]].array), np.array([features[p].channel for p in planes]), np.array(planes), mirrored)
        for (_, mirrored), planes in groups.items()
    ]


def halo_of(offsets: Array, margin: Shape = (0, 0, 0)) -> Shape:
    """How far a tile must reach beyond its own pixels, along z, y and x."""
    return tuple((np.abs(offsets).max(axis=0) + margin).tolist())


@inner
def evaluate(code: Code, work: Array, planes: Array, layout: Layout, tile: Tile, box: Tile, k: int, slot: int) -> None:
    """Compute the weights of offset ``k`` for the edges whose near ends lie in the slices and rows of ``box``.

    The box is no larger than a chunk. The weight at ``(z, y, x)`` goes to ``code.weights + slot * code.spacing +
    (z - box.z0) * slab + (y - box.y0) * pitch + left + x - tile.x0``, and that of a second formula ``LONGEST_RUN``
    slots on. Where an end lies outside the image, the value means nothing.
    """
    table, slab, pitch = code.table, layout.slab, layout.pitch
    near = origin(layout, tile) + box.z0 * slab + box.y0 * pitch + tile.x0 - layout.left
    far = near + code.offsets[k, 0] * slab + code.offsets[k, 1] * pitch + code.offsets[k, 2]
    for s in range(table.shape[0]):
        axis, margin_z, margin_y = table[s, programs.AXIS], table[s, programs.MARGIN_Z], table[s, programs.MARGIN_Y]
        slices, rows = box.z1 - box.z0 + 2 * margin_z, box.y1 - box.y0 + 2 * margin_y
        if axis == -3:
            calls, count, length, step = 1, rows * pitch, slices, slab
        elif axis == -2:
            calls, count, length, step = slices, pitch, rows, pitch
        else:
            calls, count, length, step = slices, rows * pitch, 1, 1
        reach = table[s, programs.REACH] * step + LANES
        constants = address(code.constants, k * code.constants.shape[1] + table[s, programs.FIRST_CONSTANT], 0, 1)
        for z in range(-margin_z, calls - margin_z):
            for p in range(table[s, programs.PLANE_COUNT]):
                place, number = table[s, programs.PLANES + 2 * p], table[s, programs.PLANES + 2 * p + 1]
                if place == NEAR or place == FAR:  # noqa: SIM109 (a tuple would cost compile time)
                    start = (near if place == NEAR else far) + number * layout.plane
                elif place == KEPT:
                    start = code.kept + number * code.spacing
                else:
                    start = code.weights + (number * LONGEST_RUN + slot) * code.spacing
                start += z * slab - margin_y * pitch
                planes[p] = address(work, start, reach, (length - 1) * step + count + reach)
            call_address(code.stages[s], (address(planes, 0, 0, 1), constants, count, length, step))
