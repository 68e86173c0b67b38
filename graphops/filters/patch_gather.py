"""Gathering groups of patches from an image."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape
from graphops.compiled.groups import LONGEST_RUN, Groups, spread, tally
from graphops.compiled.tiles import LANES, Tile, as_volume, round_up
from graphops.memory import require_memory
from graphops.operators.base import Operator

_GROUPS_IN_A_JOB = 256  # a millisecond or two


def spanned(values: Sequence[Any], dims: Shape) -> tuple[Any, ...]:
    """A value for z, y and x, from one for each axis. Axes of length 1 are left out, and leading 1s fill up."""
    return as_volume((1, *(value for value, length in zip(values, dims, strict=True) if length > 1)))


class PatchGather(Operator):
    r""":math:`R`, from an image to an array of shape ``(groups, patches in a group, pixels in a patch)``.

    Its adjoint adds patches back where they came from, so :math:`R^\top R` is diagonal, and counts the patches over
    each pixel. :func:`graphops.filters.match_patches` makes one.

    Attributes
    ----------
    patch : tuple of int
        The shape of a patch.
    """

    def __init__(self, dims: Shape, patch: Shape, grid: list[Array], offsets: Array, members: Array) -> None:
        """``grid`` holds the leading patches' corners along z, y and x; ``members`` numbers rows of ``offsets``."""
        self.patch, self._grid, self._offsets, self._reach = patch, grid, offsets, np.abs(offsets).max(axis=0)
        self._sides = spanned(patch, dims)
        members = members.reshape(-1, members.shape[-1])
        super().__init__(dims, (*members.shape, math.prod(patch)), dtype=np.float32, kind="patch groups")
        _, height, width = spanned(dims, dims)
        strides = np.array([height * width, width, 1], np.int64)
        self._pixels = strides @ np.indices(self._sides).reshape(3, -1)
        length = max(n for n in range(1, LONGEST_RUN + 1) if self._sides[-1] % n == 0)
        zs, ys, xs = (axis * stride for axis, stride in zip(grid, strides, strict=True))
        runs, pitch = self._pixels[::length].copy(), round_up(self._pixels.size, LANES)
        self._groups = Groups(zs, ys, xs, members, offsets @ strides, runs, length, pitch)

    @property
    def corners(self) -> Array:
        """The index of each patch's first pixel, of shape ``(groups, patches in a group, axes)``."""
        return np.stack(np.unravel_index(self._first_pixels(), self.dims), axis=-1)

    def _first_pixels(self) -> Array:
        groups = self._groups
        zs, ys, xs = np.ix_(groups.zs, groups.ys, groups.xs)
        return (zs + ys + xs).reshape(-1, 1) + groups.shifts[groups.members]

    def _indices(self, channels: int = 1) -> Array:
        require_memory(self.shape[0] * 8 * (1 + channels), "the gathered groups", "group_filter holds one at a time")
        return self._first_pixels()[..., None] + self._pixels

    def _forward(self, x: Array) -> Array:
        return x.reshape(-1, x.shape[-1])[self._indices(x.shape[-1])]

    def _backward(self, y: Array) -> Array:
        return (self.tocsr().T @ y.reshape(-1, y.shape[-1])).reshape(*self.dims, -1)

    def tocsr(self) -> scipy.sparse.csr_array:
        columns = self._indices().ravel()
        ones = np.ones(columns.size, self.dtype)
        return scipy.sparse.csr_array((ones, columns, np.arange(columns.size + 1)), shape=self.shape)

    def _cover(self, weights: Array) -> Array:
        """For each pixel, the summed weights of the groups of the patches over it."""
        cover = np.zeros(self.dims, weights.dtype)
        tally(cover.reshape(-1), self._groups, weights)
        for axis, size in enumerate(self.patch):  # no patch crosses the end of a row, so neither does its weight
            spread(cover.reshape(-1), math.prod(self.dims[axis + 1 :]), size)
        return cover

    @functools.cached_property
    def _counts(self) -> Array:
        return self._cover(np.ones(self.dimsd[0], np.float32))

    @functools.cached_property
    def _waves(self) -> list[list[Tile]]:
        """Boxes of the grid, in waves whose boxes touch no pixel in common.

        The threads share a wave and need no locks, and each pixel's sum has one order however many they are.
        """
        least = round(_GROUPS_IN_A_JOB ** (1 / max(1, sum(axis.size > 1 for axis in self._grid))))
        spans = []
        for axis, reach, size in zip(self._grid, self._reach, self._sides, strict=True):
            step = np.diff(axis).max(initial=1)
            cuts = np.searchsorted(axis, np.arange(0, axis[-1] + 1, max(2 * reach + size, least * step))).tolist()
            spans.append(list(itertools.pairwise([*cuts, axis.size])))
        waves = itertools.product(*((along[::2], along[1::2]) for along in spans))
        return [[Tile(*z, *y, *x) for z, y, x in itertools.product(*wave)] for wave in waves]
