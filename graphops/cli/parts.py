"""Cutting a stack into the images or volumes that a task takes one at a time."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphops.io import Picture
from graphops.io.chunking import filtered_together

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Parts:
    """Pixels, and the axes of them that are filtered together. Each place along the other axes is one part."""

    pixels: Any
    """They may be masked, and they may be lazy."""
    channel_axis: int | None
    together: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Index]:
        """Yield the index of each part, which serves for the pixels, a mask and the result alike."""
        for place in np.ndindex(self.counts):
            yield tuple(slice(None) if axis in self.together else at for axis, at in enumerate(place))

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of all the pixels, without their channels."""
        return self.pixels.shape[: self.channel_axis]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one part, without its channels."""
        return tuple(self.grid[axis] for axis in sorted(self.together))

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of parts along each axis of the grid."""
        return tuple(1 if axis in self.together else side for axis, side in enumerate(self.grid))

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The chunks of a lazy grid."""
        return self.pixels.chunks[: self.channel_axis]

    @property
    def within_chunks(self) -> bool:
        """Whether no part of a lazy picture is cut."""
        return all(len(self.chunks[axis]) == 1 for axis in self.together)

    def enlarged(self, factor: int) -> tuple[int, ...]:
        """The shape of all the pixels once each part has grown by this factor."""
        return tuple(side * factor if axis in self.together else side for axis, side in enumerate(self.pixels.shape))


def with_axes(picture: Picture, letters: str | None) -> Picture:
    """The picture with the axes that the user has named. The letters of the plane may be left out."""
    if letters is None:
        return picture
    stack, plane = letters.removesuffix("S").removesuffix("YX"), picture.axes[max(len(picture.grid) - 2, 0) :]
    if len(stack + plane) != len(picture.axes):
        raise ValueError(
            f"--axes must name each axis of the shape {picture.pixels.shape}, now read as {picture.axes}, not {letters}"
        )
    metadata = {name: notes for name, notes in picture.metadata.items() if name != "doubt"}
    return replace(picture, axes=stack + plane, metadata=metadata)


def split(picture: Picture, stack: str | None) -> Parts:
    """Cut a picture into ``"slices"``, or for ``"volume"`` into volumes."""
    together = filtered_together(picture.axes, stack, bare="npy" in picture.metadata)
    if len(picture.grid) > 2 and stack != "slices" and (doubt := picture.metadata.get("doubt")):
        example = "TCZ"[2 - len(picture.grid) :]
        remedy = f"name the axes of its shape {picture.pixels.shape} with --axes, such as --axes {example}YX"
        if stack == "volume":
            raise ValueError(f"--stack volume needs to know which axis is depth, but {doubt}; {remedy}")
        warnings.warn(f"{doubt}, so each plane is filtered alone; for volumes, {remedy}", stacklevel=1)
        together = together[-2:]
    elif stack == "volume" and len(together) < min(3, len(picture.grid)):
        warnings.warn(f"its axes {picture.axes} have no depth or time, so each plane is filtered alone", stacklevel=1)
    return Parts(picture.masked, picture.channel_axis, together)


def letters_of(picture: Picture, parts: Parts) -> str:
    """The axes of one part, without its channels."""
    return "".join(picture.axes[axis] for axis in sorted(parts.together))
