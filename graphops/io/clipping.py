"""Counting what is clipped when a result is saved in a type of limited range."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphops.arguments import is_lazy

from .picture import Picture
from .rounding import Storage

#: Clipping is reported once it passes this share of the values, or changes their sum by this share of it. Ringing
#: beside the black and the white of an ordinary photograph stays below both.
SHARE_OF_VALUES, SHARE_OF_FLUX = 0.01, 0.005


@dataclass
class Tally:
    """What was clipped from the values for a picture. As its ``metadata["tally"]``, it is counted as they are saved."""

    like: Storage
    compute: Callable[..., Any] | None = None
    """What to use in place of ``dask.compute``."""
    sums: NDArray[Any] = field(default_factory=lambda: np.zeros(4))
    """The number of values and of clipped ones; the sum of their magnitudes, and of what is cut off."""
    pending: Any = None
    """The sums of a lazy result."""

    def add(self, values: Any) -> None:
        """Count values that are about to be rounded."""
        if not is_lazy(values):
            self.sums += _sums(values, self.like).ravel()
            return
        chunks, meta = (1,) * (values.ndim - 1) + (4,), np.empty((0,) * values.ndim)
        self.pending = values.map_blocks(_sums, self.like, chunks=chunks, meta=meta)

    def report(self) -> str | None:
        """A sentence on the clipping, if there was enough to matter."""
        count, clipped, flux, cut = self.sums
        if clipped <= SHARE_OF_VALUES * count and cut <= SHARE_OF_FLUX * flux:
            return None
        low, high = self.like.limits
        return (
            f"{clipped:.0f} values ({100 * clipped / count:.2g}%) were clipped to the range from {low:g} to {high:g}, "
            f"which moved {100 * cut / flux:.3g}% of the flux"
        )


def _sums(values: Any, like: Storage) -> NDArray[Any]:
    (low, high), plain = like.limits, np.ma.compressed(values) if np.ma.isMaskedArray(values) else values
    beyond = plain[(plain < np.float64(low - 0.5)) | (plain > np.float64(high + 0.5))].astype(float)
    cut = np.abs(beyond - beyond.clip(low, high)).sum()
    flux = np.abs(plain).sum(dtype=float)
    return np.array([plain.size, beyond.size, flux, cut]).reshape((1,) * (values.ndim - 1) + (4,))


def computed(picture: Picture, *arrays: Any) -> list[Any]:
    """Compute lazy arrays that come from a picture's pixels, and in the same pass its tally, if it has one."""
    import dask

    tally = picture.metadata.get("tally")
    *results, sums = ((tally and tally.compute) or dask.compute)(*arrays, tally and tally.pending)
    if tally and sums is not None:
        tally.sums, tally.pending = tally.sums + sums.reshape(-1, 4).sum(axis=0), None
    return results
