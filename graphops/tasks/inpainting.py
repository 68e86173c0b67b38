"""Filling in missing pixels."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, count_not_finite, in_layout, is_lazy
from graphops.chunks import Place, as_any_image, by_tiles, later, sample, split_missing
from graphops.denoisers.base import DenoiserFunction
from graphops.forward.sampling import Mask, as_mask
from graphops.forward.shared_mask import SharedMask
from graphops.inverse.holes import DEPTH, anchored, rough_fill
from graphops.inverse.overlaps import DENOISER_REACH
from graphops.inverse.pieces import pieces
from graphops.inverse.problem import widened
from graphops.inverse.samples import noise_of_samples, observed_under, smooth_fill
from graphops.inverse.sizes import Sizes
from graphops.labels import labelled
from graphops.noise.base import NoiseModel
from graphops.noise.models import White
from graphops.noise.request import as_noise
from graphops.noise.typical import telling
from graphops.tasks.recipe import Recipe
from graphops.tasks.tuning import INPAINT

# Observed pixels with no noise stay as they are, so they carry nothing further than one pass of the fast filter does.
_PINNED_REACH = 14


@labelled()
def inpaint(
    y: ArrayLike,
    missing: ArrayLike,
    sigma: float | None = 0,
    *,
    noise: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Fill in scratches, holes, or pixels that are missing at random.

    It starts from the smoothest fill (the biharmonic one), and then runs the iteration of :func:`deblur` with a mask in
    place of the blur, which carries edges and texture into the gaps. The middle of a wide hole stays smooth.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. The values at ``missing`` are ignored, and may be NaN. A
        Dask array gives a lazy result. The masked values of a masked array are filled in too.
    missing : array
        True where a pixel is to be filled; 0 and 1, or 0 and 255, serve as booleans. It has the shape of ``y`` without
        the channel axis. Include that axis if different pixels are missing in each channel.
    sigma : float or None
        The standard deviation of the noise, in the units of ``y``. With 0 the observed pixels come back unchanged.
        Otherwise they are denoised too, which takes longer, since the whole picture is filtered. With None, a noise
        model is fitted.
    noise, bounds, channel_axis, quality, denoiser, progress
        As in :func:`deblur`. If you give ``noise``, the default ``sigma=0`` is ignored.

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
    y, seen = split_missing(y)
    image = as_any_image(y, channel_axis, "y", finite=False)
    observed = ~_as_missing(missing, image.shape, channel_axis)
    if seen is not None:
        observed = observed & ~_as_missing(~seen, image.shape, channel_axis)
    recipe = Recipe.of("inpaint", INPAINT, quality, denoiser, channel_axis, bounds, progress and not is_lazy(image))
    sigma = None if noise is not None and np.isscalar(sigma) and sigma == 0 else sigma
    wanted = as_noise(sigma, noise, in_layout(image, channel_axis).shape, channel_axis)
    is_exact, observed = wanted == White(0), observed_under(wanted, observed, image.shape)
    if is_lazy(image):
        image = by_tiles(_known, [image, observed], halo=0)
        sizes, guess = later(_measured, sample(image), sample(observed), wanted), rough_fill(image, observed)
        work = functools.partial(_inpainted_tile, recipe, is_exact)
        x = by_tiles(work, [image, observed, guess], sizes, halo=2 * DEPTH + DENOISER_REACH, located=True)
        return in_layout(x, channel_axis)

    observed = np.asarray(observed)
    image = _known(image, observed)
    sizes = _measured(image, observed, wanted)
    if not is_exact or denoiser is not None:  # a user's denoiser may have been made for the shape of the whole
        return in_layout(_inpainted(recipe, is_exact, smooth_fill(image, observed), observed, sizes), channel_axis)
    x = np.array(recipe.clipped(image))
    for box, around in pieces(np.asarray(~observed.all(axis=-1)), DENOISER_REACH if recipe.refines else _PINNED_REACH):
        filled = _inpainted(recipe, True, smooth_fill(image[around], observed[around]), observed[around], sizes)
        x[box] = filled[tuple(slice(b.start - a.start, b.stop - a.start) for b, a in zip(box, around, strict=True))]
    return in_layout(x, channel_axis)


def _known(image: Array, observed: Array) -> Array:
    """The image with zeros under the mask."""
    image = np.where(observed, image, 0)
    if count := count_not_finite(image):
        raise ValueError(f"y has {count} NaN or infinite value{'s' * (count > 1)} outside missing; add them to it")
    return image


def _measured(image: Array, observed: Array, noise: NoiseModel | str) -> Sizes:
    if not observed.reshape(-1, observed.shape[-1]).any(axis=0).all():
        raise ValueError("missing covers every pixel, so there is nothing to fill from; it is true where one is lost")
    return Sizes.of(image, noise_of_samples(image, observed, noise) if isinstance(noise, str) else noise, observed)


def _inpainted(recipe: Recipe, is_exact: bool, start: Array, observed: Array, sizes: Sizes) -> Array:
    """Inpaint an array with a last axis of channels, whose gaps hold a first fill."""
    x = start
    if not (is_exact and observed.all()):
        mask = observed[..., 0] if observed.shape[-1] == 1 else observed
        y = widened(start)
        shared, plain = (recipe.problem(y, H, sizes) for H in (SharedMask(mask, start.ndim - 1), Mask(mask)))
        x = recipe.restored(shared, _without_spikes(y, observed, sizes), sizes, plain).astype(start.dtype, copy=False)
    return recipe.clipped(np.where(observed, start, x)) if is_exact else x


def _without_spikes(start: Array, observed: Array, sizes: Sizes) -> Array:
    """The start, with the values filled in whose noise drowns them. A denoiser would take them for detail."""
    if not isinstance(sizes.noise, White) or (kept := telling(np.square(sizes.noise.sigma), sizes.spread)).all():
        return start
    return smooth_fill(start, observed & kept)


def _inpainted_tile(
    recipe: Recipe, is_exact: bool, image: Array, observed: Array, guess: Array, sizes: Sizes, place: Place
) -> Array:
    return _inpainted(recipe, is_exact, smooth_fill(*anchored(image, observed, guess)), observed, sizes.within(place))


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
