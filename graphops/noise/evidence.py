"""All that is measured of a picture's noise, before a model is chosen."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from graphops.arguments import Array
from graphops.compiled.threads import in_parallel
from graphops.noise.blocks import block_shape, cut_blocks, noisy, observed_blocks
from graphops.noise.level import BLOCK_VALUES, MOST_BLOCKS
from graphops.noise.scatter import Scatter, measure
from graphops.noise.spectrum import Colour, Flats, flat_spectra

_FEWEST_BLOCKS = 16  # fewer tell nothing but one level
_SHARING_CHANNELS = 8  # up to this many share one budget of blocks, of which none gets more than half


class Evidence(NamedTuple):
    """The measurements, in multiples of ``unit``. The lists hold the ``live`` channels: those that show noise."""

    unit: float
    live: list[int]
    blocks: list[Array]
    scatters: list[Scatter]
    flats: Flats | None
    colour: Colour


def gather(image: Array, observed: Array | None, correlation: bool = True) -> Evidence:
    """Measure a :func:`~graphops.noise.level.measured_part`, with or without looking for a ``correlation``."""
    # A power of two keeps squares and cubes in range, and changes no digit.
    unit = 2.0 ** math.frexp(float(image.max()) / 2 - float(image.min()) / 2)[1]
    image = np.divide(image, unit, dtype=np.float64)
    most = MOST_BLOCKS // min(max(image.shape[-1], 2), _SHARING_CHANNELS)
    size, blocks = block_shape(image.shape[:-1], BLOCK_VALUES), {}
    for k in range(image.shape[-1]):
        own = observed_blocks(image[..., k], None if observed is None else observed[..., k], size, most)
        if len(own := own[noisy(own)]) >= _FEWEST_BLOCKS:
            blocks[k] = own

    live = list(blocks)
    if len(live) < image.shape[-1]:
        image, observed = image[..., live], None if observed is None else observed[..., live]
    flats = flat_spectra(image, observed) if correlation and live else None
    colour = Colour(None, None) if flats is None else flats.colour()
    if colour.spectrum is not None:
        scatters = _coloured_scatters(image, observed, colour.spectrum, colour, most)
        if all(len(scatter.level) for scatter in scatters):
            return Evidence(unit, live, list(blocks.values()), scatters, flats, colour)
        colour = Colour(None, None)
    scatters = in_parallel(measure, blocks.values())
    measured = {k: scatter for k, scatter in zip(live, scatters, strict=True) if len(scatter.level)}
    if len(measured) < len(live):
        colour = Colour(None, None)
    return Evidence(unit, list(measured), [blocks[k] for k in measured], list(measured.values()), flats, colour)


def _coloured_scatters(
    image: Array, observed: Array | None, spectrum: Array, colour: Colour, most: int
) -> list[Scatter]:
    """Each channel's scatter, from blocks of the spectrum's size."""
    size, count = spectrum.shape[:-1], image.shape[-1]
    D = scipy.fft.dct(np.eye(count), axis=0, norm="ortho")
    variances = np.ones(1) if colour.channels is None else np.diag(D @ colour.channels @ D.T)
    spectra = (spectrum * variances).reshape(-1, count) @ D**2
    spectra /= spectra.mean(axis=0)
    most = most * BLOCK_VALUES // math.prod(size)
    blocks = cut_blocks(image, size, most)
    if observed is not None:
        blocks = blocks[cut_blocks(observed, size, most).reshape(len(blocks), -1).all(axis=1)]
    channels = enumerate(np.moveaxis(blocks, -1, 0))
    return [measure(own[noisy(own)], spectra[1:, k], colour.most_uneven) for k, own in channels]
