"""Cutting a stack into the images or volumes that a task takes one at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphops.io import Picture

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Parts:
    """A picture, and the axes of it that are filtered together. Each place along the other axes is one part."""

    picture: Picture
    together: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(self.picture.grid) // math.prod(self.shape)

    def __iter__(self) -> Iterator[Index]:
        """Yield the index of each part, which serves for the pixels, a mask and the result alike."""
        counts = [1 if axis in self.together else side for axis, side in enumerate(self.picture.grid)]
        for place in np.ndindex(*counts):
            yield tuple(slice(None) if axis in self.together else at for axis, at in enumerate(place))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one part, without its channels."""
        return tuple(self.picture.grid[axis] for axis in self.together)

    def enlarged(self, factor: int) -> tuple[int, ...]:
        """The shape of all the pixels once each part has grown by this factor."""
        shape = self.picture.pixels.shape
        return tuple(side * factor if axis in self.together else side for axis, side in enumerate(shape))


def split(picture: Picture, stack: str | None) -> Parts:
    """Cut a picture into ``"slices"`` or, for ``"volume"``, into volumes along depth, or failing that pages or time.

    Separately recorded channels are never a volume's third axis. By default a bare array is filtered whole, as the
    library would, and any other stack in slices.
    """
    ndim = len(picture.grid)
    plane = tuple(range(ndim))[-2:]
    if stack == "slices" or (stack is None and "npy" not in picture.metadata):
        return Parts(picture, plane)
    third = [picture.axes.rindex(axis) for axis in "ZIQT" if axis in picture.axes][:1]
    return Parts(picture, (*third, *plane))
