"""Super-resolution of one image."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_shape, in_layout, is_lazy
from graphops.chunks import as_any_image, by_tiles, later, sample, split_missing, with_missing
from graphops.denoisers.base import DenoiserFunction
from graphops.forward.open_frame import OpenFrame
from graphops.forward.psf import checked_psf
from graphops.forward.sampling import BlockMean, as_factors
from graphops.inverse.overlaps import DENOISER_REACH, overlap
from graphops.inverse.problem import widened
from graphops.inverse.samples import observed_under, smooth_fill
from graphops.inverse.sizes import Sizes
from graphops.labels import labelled
from graphops.memory import require_memory
from graphops.noise.base import NoiseModel
from graphops.noise.request import as_noise
from graphops.tasks.recipe import Recipe
from graphops.tasks.tuning import UPSCALE

# The arrays of the result's size that the iteration holds at once.
_WORKING_COPIES = 8


@labelled("enlarged")
def upscale(
    y: ArrayLike,
    factor: int | Shape,
    sigma: float | None = None,
    *,
    psf: ArrayLike | None = None,
    shape: Shape | None = None,
    noise: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Recover an image with ``factor`` times as many pixels along each axis.

    Without a ``psf``, each pixel of ``y`` is the mean of a block of the result, as from a camera or a resize. With a
    ``psf``, ``y = Decimate(factor) @ Blur(psf) @ x``: pixel ``i`` of ``y`` is centred on pixel ``factor * i`` of the
    result, and what lies outside the frame is solved for. The iteration is that of :func:`deblur`.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. A Dask array gives a lazy result. Masked values are left
        out, and their blocks are masked in the result.
    factor : int or tuple of int
        The enlargement: one number for all spatial axes, or one for each.
    sigma : float, optional
        The standard deviation of the noise, in the units of ``y``. By default a noise model is fitted to ``y``.
    psf : array, optional
        The blur before decimation, on the fine grid. It is normalised to sum to 1.
    shape : tuple of int, optional
        The shape of the result, if its sides are not multiples of ``factor``. By default it is ``factor`` times the
        shape of ``y``.
    noise, bounds, channel_axis, quality, denoiser, progress
        As in :func:`deblur`.

    Returns
    -------
    array
        Floats, with channels where ``y`` has them.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> gop.upscale(np.eye(8), 3, sigma=0).shape
    (24, 24)
    """
    y, seen = split_missing(y)
    image = as_any_image(y, channel_axis, "y")
    factors = as_factors(factor, image.ndim - 1)
    dims = _fine_shape(shape, image.shape, factors, channel_axis)
    kernel = None if psf is None else checked_psf(psf, dims)
    tuning = replace(UPSCALE, first=UPSCALE.first and UPSCALE.first.thinned(1 / math.prod(factors)))
    recipe = Recipe.of("upscale", tuning, quality, denoiser, channel_axis, bounds, progress and not is_lazy(image))
    wanted = as_noise(sigma, noise, in_layout(image, channel_axis).shape, channel_axis)
    if seen is not None:
        seen = seen[..., None] if channel_axis is None else np.moveaxis(seen, channel_axis, -1)
    observed = observed_under(wanted, seen, image.shape)
    images = [image] if observed is None else [image, observed]
    sizes = later(_measured, wanted, *(map(sample, images) if is_lazy(image) else images))
    reaches = overlap(kernel) if kernel is not None and is_lazy(image) else (DENOISER_REACH,) * len(dims)
    halo = tuple(math.ceil(reach / f) + 2 for reach, f in zip(reaches, factors, strict=True))
    work = functools.partial(_upscaled, factors, kernel, dims, recipe)
    x = by_tiles(work, images, sizes, halo=halo, factors=factors, located=True)[tuple(map(slice, dims))]
    return in_layout(with_missing(x, seen, (*factors, 1)), channel_axis)


def _measured(noise: NoiseModel | str, image: Array, observed: Array | None = None) -> Sizes:
    return Sizes.of(image, noise, observed)


def _upscaled(factors: Shape, psf: Array | None, whole: Shape, recipe: Recipe, y: Array, *rest: Any) -> Array:
    """Upscale an array with a last axis of channels to ``factors`` times its shape.

    ``rest`` is which of its values were observed, if not all; the sizes of the image; and the array's place in it.
    """
    *seen, sizes, place = rest
    observed = seen[0] if seen else None
    dims = tuple(min(f * part.stop, n) - f * part.start for part, f, n in zip(place, factors, whole, strict=True))
    nbytes = _WORKING_COPIES * math.prod(dims) * y.shape[-1] * y.itemsize
    require_memory(nbytes, f"upscaling to shape {dims}", "use a smaller factor, or a Dask array with small chunks")
    dtype, y, sizes = y.dtype, widened(y), sizes.within(place)
    if observed is not None:
        y, observed = smooth_fill(y, observed), observed if observed.any() else None
    if psf is None:
        H = BlockMean(factors, dims)
        x = recipe.restored(recipe.problem(y, H, sizes, observed), H.interpolate(y), sizes)
    else:
        scene = OpenFrame.of(psf.astype(y.dtype), y.shape[:-1], factors, dims)
        x = recipe.restored(recipe.problem(y, scene.H, sizes, observed), scene.start(y), sizes)[scene.frame]
    x = x.astype(dtype, copy=False)
    lacking = [(0, -n % factor) for n, factor in zip(dims, factors, strict=True)]
    return np.pad(x, [*lacking, (0, 0)]) if np.any(lacking) else x


def _fine_shape(shape: Shape | None, coarse: Shape, factors: Shape, channel_axis: int | None) -> Shape:
    """The shape of the result without channels. The user may give it with them."""
    largest = tuple(n * factor for n, factor in zip(coarse[:-1], factors, strict=True))
    if shape is None:
        return largest
    dims = as_shape(shape)
    if channel_axis is not None and len(dims) == len(coarse) and dims[channel_axis] == coarse[-1]:
        dims = tuple(np.delete(dims, channel_axis).tolist())
    smallest = tuple(n - factor + 1 for n, factor in zip(largest, factors, strict=True))
    if len(dims) != len(largest) or not all(a <= n <= b for a, n, b in zip(smallest, dims, largest, strict=True)):
        raise ValueError(f"shape must lie between {smallest} and {largest} for this y and factor, not {shape}")
    return dims
