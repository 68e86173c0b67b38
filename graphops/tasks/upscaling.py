"""Super-resolution of one image."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_shape, in_layout, is_lazy
from graphops.chunks import Place, as_any_image, by_tiles
from graphops.denoisers.base import DenoiserFunction
from graphops.forward.sampling import BlockMean, as_factors
from graphops.inverse.fidelity import LeastSquares
from graphops.inverse.open_frame import OpenFrame
from graphops.inverse.schedules import Schedule
from graphops.memory import require_memory
from graphops.tasks.overlaps import DENOISER_REACH, overlap
from graphops.tasks.refinement import Refinement
from graphops.tasks.splitting import Engine, IteratedNLM, as_psf, split
from graphops.tasks.units import Units, measure

# Tuned on scikit-image's photographs, for factors from 2 to 4, with and without a PSF, and noise from 0 to 12 in 255.
_SCHEDULE = Schedule(steps=14, first=1.0, last=0.1, power=0.25, weight=0.6, momentum=0.4)
# The arrays of the result's size that the iteration holds at once.
_WORKING_COPIES = 8


def upscale(
    y: ArrayLike,
    factor: int | Shape,
    sigma: float | None = None,
    *,
    psf: ArrayLike | None = None,
    shape: Shape | None = None,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Recover an image with ``factor`` times as many pixels along each axis.

    Without a ``psf``, each pixel of ``y`` is the mean of a block of the result, as from a camera or a resize. With
    one, ``y = Decimate(factor) @ Blur(psf) @ x``: pixel ``i`` of ``y`` is centred on pixel ``factor * i`` of the
    result, and what lies outside the frame is solved for. The iteration is that of :func:`deblur`.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. A Dask array gives a lazy one.
    factor : int or tuple of int
        For all axes but that of channels, or for each.
    sigma : float, optional
        The standard deviation of the noise, in the units of ``y``. It is estimated by default.
    psf : array, optional
        The blur before decimation, on the fine grid. It is normalised to sum to 1.
    shape : tuple of int, optional
        Of the result, if ``factor`` did not divide it. By default ``factor`` times that of ``y``.
    channel_axis, quality, denoiser, progress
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
    image = as_any_image(y, channel_axis, "y")
    factors = as_factors(factor, image.ndim - 1)
    dims = _fine_shape(shape, image.shape, factors, channel_axis)
    kernel = None if psf is None else as_psf(psf, dims)
    engine = Engine.choose(denoiser, quality, channel_axis, IteratedNLM(), Refinement())
    reaches = overlap(kernel) if kernel is not None and is_lazy(image) else (DENOISER_REACH,) * len(dims)
    halo = tuple(math.ceil(reach / f) + 2 for reach, f in zip(reaches, factors, strict=True))
    work = functools.partial(_upscaled, factors, kernel, dims, engine, progress and not is_lazy(image))
    x = by_tiles(work, [image], measure(image, sigma), halo=halo, factors=factors, located=True)
    return in_layout(x[tuple(map(slice, dims))], channel_axis)


def _upscaled(
    factors: Shape,
    psf: Array | None,
    whole: Shape,
    engine: Engine,
    progress: bool,
    image: Array,
    units: Units,
    place: Place,
) -> Array:
    """Upscale an array with a last axis of channels, at its place in the image, to ``factors`` times its shape."""
    dims = tuple(min(f * part.stop, n) - f * part.start for part, f, n in zip(place, factors, whole, strict=True))
    nbytes = _WORKING_COPIES * math.prod(dims) * image.shape[-1] * image.itemsize
    require_memory(nbytes, f"upscaling to shape {dims}", "use a smaller factor, or a Dask array with small chunks")
    y, f, schedule = units.normalise(image), engine.in_units(units), _SCHEDULE.thinned(1 / math.prod(factors))
    if psf is None:
        H = BlockMean(factors, dims)
        x = split(LeastSquares(y, H), f, H.interpolate(y), schedule, units.noise, "upscale", progress)
    else:
        scene = OpenFrame(y, psf, factors, dims)
        x = split(scene, f, scene.start(), schedule, units.noise, "upscale", progress)[scene.frame]
    lacking = [(0, -n % factor) for n, factor in zip(dims, factors, strict=True)]
    return units.restore(np.pad(x, [*lacking, (0, 0)]) if np.any(lacking) else x)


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
