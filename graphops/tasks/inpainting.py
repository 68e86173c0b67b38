"""Filling in missing pixels."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_image, as_number, count_not_finite, in_layout
from graphops.inverse.fidelity import LeastSquares
from graphops.inverse.pilot import grid_laplacian
from graphops.inverse.priors import Denoise
from graphops.inverse.schedules import Schedule
from graphops.operators.sampling import BlockMean, Mask, as_mask
from graphops.tasks.splitting import Engine, IteratedNLM, split
from graphops.tasks.units import Units

SCHEDULE = Schedule(steps=12, first=0.5, last=0.15, power=0.0, weight=0.5)
_TRUST = 8.0
# The steps of CG at each scale of the smooth fill. Each scale has only the detail of one octave left to find.
_FILL_STEPS = 30
_TENSION = 0.0


def inpaint(
    y: ArrayLike,
    missing: ArrayLike,
    sigma: float | None = 0,
    *,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: Denoise | None = None,
    progress: bool = False,
) -> Array:
    """Fill in scratches, holes, or pixels that are missing at random.

    It starts from the smoothest fill (the biharmonic one), and then runs the iteration of :func:`deblur` with a mask
    for the blur, which carries edges and texture into the gaps. The middle of a wide hole stays smooth.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. What it holds under the mask, NaN too, is ignored.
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
    image = as_image(np.ma.getdata(y), channel_axis, "y", finite=False)
    observed = ~_as_missing(missing, image.shape, channel_axis)
    if np.ma.is_masked(y):
        observed = observed & ~_as_missing(np.ma.getmaskarray(y), image.shape, channel_axis)
    if not observed.reshape(-1, observed.shape[-1]).any(axis=0).all():
        raise ValueError("missing covers every pixel, so there is nothing to fill from; it is true where one is lost")
    image = np.where(observed, image, 0)
    if count := count_not_finite(image):
        raise ValueError(f"y has {count} NaN or infinite value{'s' * (count > 1)} outside missing; add them to it")
    engine = Engine.choose(denoiser, quality, channel_axis)
    units = Units.of(image, 0.0 if sigma is None else as_number(sigma, "sigma", minimum=0), observed)
    if sigma is None:
        units = dataclasses.replace(units, sigma=units.spread * _noise_in(units.normalise(image), observed))
    return in_layout(inpainted(image, observed, units, engine, progress), channel_axis)


def inpainted(image: Array, observed: Array, units: Units, engine: Engine, progress: bool) -> Array:
    """Inpaint an array with a last axis of channels: the whole that ``units`` measured, or a part of it."""
    if observed.all() and not units.sigma:
        return image.copy()
    start = smooth_fill(units.normalise(image), observed)
    f = engine.in_units(units)
    if isinstance(engine.denoiser, IteratedNLM):
        f = _trusting(engine.denoiser, observed)
    fit = LeastSquares(start, Mask(np.broadcast_to(observed, start.shape)))
    x = units.restore(split(fit, f, start, SCHEDULE, units.noise, "inpaint", progress))
    return x if units.sigma else np.where(observed, image, x)


def smooth_fill(y: Array, observed: Array) -> Array:
    """Fill in the pixels that make ``‖Lx‖`` least, from coarse to fine, so that the time is linear for any hole."""
    if observed.shape[-1] > 1:
        return np.concatenate([smooth_fill(y[..., [k]], observed[..., [k]]) for k in range(y.shape[-1])], axis=-1)
    if observed.all() or not observed.any():
        return np.where(observed, y, 0)
    dims = y.shape[:-1]
    halve, L, gaps = BlockMean((2,) * len(dims), dims), grid_laplacian(dims), Mask(~observed[..., 0])
    share = halve @ observed.astype(y.dtype)
    coarse = smooth_fill(halve @ np.where(observed, y, 0) / np.where(share > 0, share, 1), share > 0)
    x = np.where(observed, y, halve.interpolate(coarse))
    bending = L @ L + _TENSION * L if _TENSION else L @ L
    return x - solvers.cg(gaps @ bending @ gaps, gaps @ (bending @ x), rtol=1e-4, maxiter=_FILL_STEPS).x


def _trusting(denoiser: IteratedNLM, observed: Array) -> Denoise:
    """The same filter, but counting a pixel that was observed several times in each average."""
    denoiser = dataclasses.replace(denoiser, channel_axis=-1)

    def f(x: Array, sigma: float) -> Array:
        trust = np.where(observed, _TRUST, 1).astype(x.dtype)
        sums = denoiser.filter(x, sigma) @ np.concatenate([trust * x, trust], axis=-1)
        return sums[..., : x.shape[-1]] / sums[..., x.shape[-1] :]

    return f


def _noise_in(y: Array, observed: Array) -> float:
    """The noise among scattered pixels: how hard they bend the smooth fill, against how hard unit noise does."""
    L, kept = grid_laplacian(y.shape[:-1]), np.broadcast_to(observed, y.shape)
    unit = np.random.default_rng(0).standard_normal(y.shape, y.dtype)
    found, reference = (np.median(np.abs(L @ (L @ smooth_fill(x, observed)))[kept]) for x in (y, unit))
    return float(found / reference) if reference > math.sqrt(np.finfo(y.dtype).eps) else 0.0


def _as_missing(missing: ArrayLike, shape: tuple[int, ...], channel_axis: int | None) -> Array:
    """The mask with a last axis: of length 1, or of the image's channels if they differ."""
    mask = given = as_mask(missing, "missing")
    if mask.shape == shape[:-1]:
        return mask[..., None]
    if channel_axis is not None and mask.ndim == len(shape):
        mask = np.moveaxis(mask, channel_axis, -1)
        if mask.shape in (shape, (*shape[:-1], 1)):
            return mask[..., :1] if (mask == mask[..., :1]).all() else mask
    raise ValueError(f"missing must have the shape of y's pixels, {shape[:-1]}, not {given.shape}")
