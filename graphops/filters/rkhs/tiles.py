"""Choosing the bandwidth and the ridge for an image, on a sample of its tiles."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from graphops.arguments import Array
from graphops.compiled.blas import serial_blas
from graphops.filters.rkhs.bandwidths import Risk, Tuning, least_risk
from graphops.filters.rkhs.grid import LEAST_GAPS, GridSystem
from graphops.filters.rkhs.settings import Settings

# The sides of the tiles, by the number of axes. The larger ones are for images that prove to be smooth.
_SIDES = {1: (512, 2048, 8192), 2: (256, 1024, 4096), 3: (48, 192)}
_SAMPLE = 2**20  # values in all tiles
# At half a pixel the kernel is near enough to the identity to keep any detail.
_NARROWEST = 0.5
# A fit with this risk, for values of size 1, is exact enough. A narrower kernel would do worse between the pixels.
_EXACT = 1e-8


@serial_blas()
def tune_on_grid(
    image: Array,
    sigma: float | None,
    settings: Settings,
    steps: Sequence[float] | None = None,
    *,
    spacing: float | None = None,
    intercept: bool = True,
) -> Tuning:
    """The bandwidth and ridge of least risk, for an image of shape ``(*dims, channels)``."""
    if settings.bandwidth is not None and settings.ridge is not None:
        return Tuning(0, settings.bandwidth, settings.ridge)
    dims = image.shape[:-1]
    step, sides = min(steps or [1]), _SIDES[max(1, sum(length > 1 for length in dims))]

    def search(side: int, widest: float, narrowest: float) -> Tuning:
        z = _tiles(image, side)
        if intercept:
            z -= z.mean(axis=tuple(range(len(dims))))
        scale = max(float(z.max()), -float(z.min()), sigma or 0) or 1.0
        z /= scale

        def risk_at(bandwidth: float) -> Risk:
            system = GridSystem(z.shape[:-1], dataclasses.replace(settings, bandwidth=bandwidth), steps, spacing)
            return system.risk(z, None if sigma is None else (sigma / scale) ** 2, intercept)

        widest = step * 2 ** math.ceil(math.log2(widest))
        return least_risk(risk_at, settings, widest, step * narrowest, refinements=2, enough=_EXACT)

    # A tile speaks for the image only at bandwidths that are small beside it: a wider kernel bends more freely on
    # the tile, where every pixel is near a border.
    narrowest = _NARROWEST
    for side in sides:
        if side >= max(dims):
            return search(side, max(dims) / 2, narrowest)
        choice = search(side, side / (32 if side == sides[-1] else 16), narrowest)
        if choice.bandwidth <= step * side / LEAST_GAPS:
            break
        narrowest = side / 32
    return choice


def _tiles(image: Array, side: int) -> Array:
    """Tiles from all over the image, in float64, as further channels."""
    dims = image.shape[:-1]
    sides = [min(length, side) for length in dims]
    counts, values = [math.ceil(length / side) for length in dims], math.prod(sides)
    while math.prod(counts) * values * image.shape[-1] > _SAMPLE and max(counts) > (1 if values >= _SAMPLE else 2):
        counts[counts.index(max(counts))] -= math.ceil(max(counts) / 8)
    spans = [
        [slice(start, start + side) for start in _starts(length - side, count)]
        for length, side, count in zip(dims, sides, counts, strict=True)
    ]
    tiles = [image[tile] for tile in itertools.product(*spans)]
    return np.ascontiguousarray(np.concatenate(tiles, axis=-1, dtype=np.float64))


def _starts(last: int, count: int) -> list[int]:
    return [last // 2] if count == 1 else np.linspace(0, last, count).astype(int).tolist()
