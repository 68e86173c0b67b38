"""Filling in missing pixels."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_number, count_not_finite, in_layout, is_lazy
from graphops.chunks import as_any_image, by_tiles, later, sample
from graphops.denoisers.base import DenoiserFunction
from graphops.filters.groups import Search
from graphops.forward.sampling import as_mask
from graphops.inverse.samples import Samples, SharedSamples, noise_among, smooth_fill
from graphops.inverse.schedules import Schedule
from graphops.tasks.holes import DEPTH, anchored, rough_fill
from graphops.tasks.overlaps import DENOISER_REACH
from graphops.tasks.refinement import Refinement
from graphops.tasks.splitting import Engine, IteratedNLM, split
from graphops.tasks.units import Units

# Tuned on scikit-image's photographs, with scratches, holes, and 30% to 80% of the pixels missing. Few pixels of a
# patch are known, so patches are large.
_SCHEDULE = Schedule(steps=12, first=0.45, last=0.7, power=1.0, weight=0.58, momentum=0.4, floor=0.12)
_FAST = IteratedNLM(((6, 24, 16.0), (4, 6, 4.0), (2, 2, 2.0)), discount=0.0)
_BEST = Refinement(
    dataclasses.replace(Refinement.schedule, first=0.6),
    (Search(16, 32, 150, 4), Search(6, 32, 14, 4), Search(4, 32, 4, 3)),
    blend=0.25,
)


def inpaint(
    y: ArrayLike,
    missing: ArrayLike,
    sigma: float | None = 0,
    *,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Fill in scratches, holes, or pixels that are missing at random.

    It starts from the smoothest fill (the biharmonic one), and then runs the iteration of :func:`deblur` with a mask
    for the blur, which carries edges and texture into the gaps. The middle of a wide hole stays smooth.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. What it holds under the mask, NaN too, is ignored.
        A Dask array gives a lazy one.
    missing : array
        True where a pixel is to be filled; 0 and 1, or 0 and 255, serve as booleans. It has the shape of ``y``
        without channels, or with them if they lack different pixels.
    sigma : float or None
        The standard deviation of the noise, in the units of ``y``. With 0 the observed pixels come back as they are;
        otherwise they are denoised too. None estimates it.
    channel_axis, quality, denoiser, progress
        As in :func:`deblur`.

    Returns
    -------
    array
        Floats, shaped like ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> y = np.arange(21.0)
    >>> y[10] = np.nan
    >>> gop.inpaint(y, np.isnan(y))[9:12].round(1)
    array([ 9., 10., 11.])
    """
    image = as_any_image(y if is_lazy(y) else np.ma.getdata(y), channel_axis, "y", finite=False)
    observed = ~_as_missing(missing, image.shape, channel_axis)
    if isinstance(y, np.ma.MaskedArray):
        observed = observed & ~_as_missing(np.ma.getmaskarray(y), image.shape, channel_axis)
    engine = Engine.choose(denoiser, quality, channel_axis, _FAST, _BEST)
    sigma = None if sigma is None else as_number(sigma, "sigma", minimum=0)
    if not is_lazy(image):
        observed = np.asarray(observed)
        image = _known(image, observed)
        return in_layout(_inpainted(engine, progress, image, observed, _measured(image, observed, sigma)), channel_axis)

    image = by_tiles(_known, [image, observed], halo=0)
    units = later(_measured, sample(image), sample(observed), sigma)
    work, guess = functools.partial(_inpainted_tile, engine), rough_fill(image, observed, units)
    x = by_tiles(work, [image, observed, guess], units, halo=2 * DEPTH + DENOISER_REACH)
    return in_layout(x, channel_axis)


def _known(image: Array, observed: Array) -> Array:
    """The image with zeros under the mask."""
    image = np.where(observed, image, 0)
    if count := count_not_finite(image):
        raise ValueError(f"y has {count} NaN or infinite value{'s' * (count > 1)} outside missing; add them to it")
    return image


def _measured(image: Array, observed: Array, sigma: float | None) -> Units:
    if not observed.reshape(-1, observed.shape[-1]).any(axis=0).all():
        raise ValueError("missing covers every pixel, so there is nothing to fill from; it is true where one is lost")
    units = Units.of(image, sigma or 0.0, observed)
    if sigma is None:
        return dataclasses.replace(units, sigma=units.spread * noise_among(units.normalise(image), observed))
    return units


def _inpainted(
    engine: Engine, progress: bool, image: Array, observed: Array, units: Units, start: Array | None = None
) -> Array:
    """Inpaint an array with a last axis of channels. ``start`` is a fill in the normalised units."""
    if observed.all() and not units.sigma:
        return image.copy()
    start = smooth_fill(units.normalise(image), observed) if start is None else start
    shared, plain, f = SharedSamples(start, observed), Samples(start, observed), engine.in_units(units)
    x = units.restore(split(shared, f, start, _SCHEDULE, units.noise, "inpaint", progress, plain))
    return x if units.sigma else np.where(observed, image, x)


def _inpainted_tile(engine: Engine, image: Array, observed: Array, guess: Array, units: Units) -> Array:
    start = smooth_fill(*anchored(units.normalise(image), observed, guess))
    return _inpainted(engine, False, image, observed, units, start)


def _as_missing(missing: Any, shape: Shape, channel_axis: int | None) -> Array:
    """The mask with a last axis: of length 1, or of the image's channels if they differ."""
    if is_lazy(missing):
        mask = given = missing.map_blocks(as_mask, "missing", meta=np.empty((0,) * missing.ndim, bool))
    else:
        mask = given = as_mask(missing, "missing")
    if mask.shape == shape[:-1]:
        return mask[..., None]
    if channel_axis is not None and mask.ndim == len(shape):
        mask = np.moveaxis(mask, channel_axis, -1)
        if mask.shape in (shape, (*shape[:-1], 1)):
            return mask[..., :1] if not is_lazy(mask) and (mask == mask[..., :1]).all() else mask
    raise ValueError(f"missing must have the shape of y's pixels, {shape[:-1]}, not {given.shape}")
