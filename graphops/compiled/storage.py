"""Stored weights: one plane for each offset of a half stencil, and no indices."""

import functools
import math
from typing import Any

import numpy as np
from numba import uint64

from graphops.arguments import Array, Shape
from graphops.compiled.evaluation import LONGEST_RUN, Code, Evaluator, evaluate, halo_of
from graphops.compiled.jit import loop
from graphops.compiled.programs import Program
from graphops.compiled.threads import for_each
from graphops.compiled.tiles import LANES, STRIDE, Layout, Tile, aligned, as_volume, round_up, split


class Planes:
    """The weight of each edge, at its near end; zero where the far end is outside the image.

    Rows end in zeros, which the next row shares as its own left margin, so a product needs no test for the border.
    """

    def __init__(self, dims: Shape, offsets: Array, sides: int, dtype: np.dtype[Any]) -> None:
        self.dims, self.offsets, self.sides, self.dtype = dims, offsets, sides, dtype
        depth, height, width = as_volume(dims)
        self.halo = halo_of(offsets)
        self.pitch = round_up(width + self.halo[2], LANES)
        self.spacing = depth * height * self.pitch + 3 * LANES
        self.start = round_up(self.halo[2], LANES) + STRIDE
        self.size = 2 * self.start + sides * len(offsets) * self.spacing
        self.nbytes = self.size * dtype.itemsize

    @functools.cached_property
    def data(self) -> Array:
        return aligned(self.size, self.dtype)

    def view(self) -> Array:
        """The weights, read-only, with shape ``(sides, offsets, *dims)``."""
        volume = as_volume(self.dims)
        planes = self.data[self.start : -self.start].reshape(self.sides, len(self.offsets), self.spacing)
        rows = planes[..., : math.prod(volume[:2]) * self.pitch].reshape(*planes.shape[:2], *volume[:2], self.pitch)
        weights = rows[..., : volume[2]].reshape(*planes.shape[:2], *self.dims)
        weights.flags.writeable = False
        return weights

    def fill(self, program: Program) -> None:
        """Compute every weight."""
        halo = halo_of(self.offsets, program.margin)
        layout, tiles = split(self.dims, halo, max(4, len(program.features)), streaming=True)
        evaluator, place = Evaluator(program, self.offsets, layout), (self.start, self.spacing, self.pitch, self.sides)
        data = self.data
        for_each(lambda tile: _fill(data, place, evaluator.code, *evaluator.prepare(tile), layout, tile), tiles)
        evaluator.linked.check()


@loop
def _fill(data: Array, place: Shape, code: Code, work: Array, planes: Array, layout: Layout, tile: Tile) -> None:
    start, spacing, pitch, sides = place
    count = code.offsets.shape[0]
    for z0 in range(tile.z0, tile.z1, layout.chunk_z):
        for y0 in range(tile.y0, tile.y1, layout.chunk_y):
            for k in range(count):
                dz, dy, dx = code.offsets[k, 0], code.offsets[k, 1], code.offsets[k, 2]
                box = Tile(
                    z0,
                    min(z0 + layout.chunk_z, tile.z1, layout.depth - dz),
                    max(y0, -dy),
                    min(y0 + layout.chunk_y, tile.y1, layout.height - dy),
                    max(tile.x0, -dx),
                    min(tile.x1, layout.width - dx),
                )
                if box.z0 >= box.z1 or box.y0 >= box.y1:
                    continue
                evaluate(code, work, planes, layout, tile, box, k, 0 * k)
                for side in range(sides):
                    chunk = code.weights + side * LONGEST_RUN * code.spacing + layout.left - tile.x0
                    for z in range(box.z0, box.z1):
                        for y in range(box.y0, box.y1):
                            source = chunk + (z - box.z0) * layout.slab + (y - box.y0) * layout.pitch
                            target = start + (side * count + k) * spacing + (z * layout.height + y) * pitch
                            for x in range(box.x0, box.x1):
                                data[uint64(target + x)] = work[uint64(source + x)]
