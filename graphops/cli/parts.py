"""Cutting a stack into the images or volumes that a task takes one at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphops.io import Picture
from graphops.io.chunking import filtered_together

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Parts:
    """A picture, and the axes of it that are filtered together. Each place along the other axes is one part."""

    picture: Picture
    together: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Index]:
        """Yield the index of each part, which serves for the pixels, a mask and the result alike."""
        for place in np.ndindex(self.counts):
            yield tuple(slice(None) if axis in self.together else at for axis, at in enumerate(place))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one part, without its channels."""
        return tuple(self.picture.grid[axis] for axis in self.together)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of parts along each axis of the grid."""
        return tuple(1 if axis in self.together else side for axis, side in enumerate(self.picture.grid))

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The chunks of a lazy picture's grid."""
        return self.picture.pixels.chunks[: self.picture.channel_axis]

    @property
    def within_chunks(self) -> bool:
        """Whether no part of a lazy picture is cut."""
        return all(len(self.chunks[axis]) == 1 for axis in self.together)

    def enlarged(self, factor: int) -> tuple[int, ...]:
        """The shape of all the pixels once each part has grown by this factor."""
        shape = self.picture.pixels.shape
        return tuple(side * factor if axis in self.together else side for axis, side in enumerate(shape))


def split(picture: Picture, stack: str | None) -> Parts:
    """Cut a picture into ``"slices"``, or for ``"volume"`` into volumes."""
    return Parts(picture, filtered_together(picture.axes, stack, bare="npy" in picture.metadata))
