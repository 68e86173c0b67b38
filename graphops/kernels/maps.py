"""Values that the user gives for each pixel: an array, or a function that makes one from the image."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_real

PixelMap: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]


class Fixed:
    """An array in the place of a function of the image. Unlike an array it is immutable, hashable and comparable."""

    def __init__(self, values: Array) -> None:
        self.values = np.array(values)
        self.values.flags.writeable = False

    def __call__(self, image: Array) -> Array:
        return self.values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def __repr__(self) -> str:
        return f"<array of shape {self.values.shape}>"


def as_map(values: Any, name: str, *, complex: bool = False) -> Callable[[Array], ArrayLike]:
    """A function of the image, whichever of the two was given."""
    return values if callable(values) else Fixed(as_real(values, name, complex=complex))


def evaluate_map(function: Any, image: Array, name: str, channels: int | None = None) -> Array:
    """The map for an image of shape ``(*dims, channels)``, with a last axis: of length 1 or ``channels``, if given.

    The function sees a copy, with no axis of channels if there is only one. A map with any number of
    channels may be complex.
    """
    dims = image.shape[:-1]
    seen = image if isinstance(function, Fixed) else np.array(image[..., 0] if image.shape[-1] == 1 else image)
    values = as_real(function(seen), name, complex=channels is None)
    if values.shape in ((), dims):
        return np.broadcast_to(values, dims)[..., None]
    if values.shape[:-1] != dims or (channels and values.shape[-1] not in (1, channels)):
        last = "" if channels == 1 else f", with or without a last axis{f' of length {channels}' if channels else ''}"
        raise ValueError(f"{name} must have the image's shape {dims}{last}, not {values.shape}")
    return values
