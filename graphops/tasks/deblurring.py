"""Undoing a known blur."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_choice, as_real, float_type, in_layout, is_lazy
from graphops.chunks import Place, as_any_image, by_tiles, later, sample, split_missing, with_missing
from graphops.denoisers.base import DenoiserFunction
from graphops.forward.blur import Blur
from graphops.forward.open_frame import OpenFrame
from graphops.forward.psf import checked_psf
from graphops.inverse.blur_survey import Survey
from graphops.inverse.overlaps import overlap
from graphops.inverse.problem import widened
from graphops.inverse.sizes import Sizes
from graphops.inverse.sparse_light import with_flux
from graphops.labels import labelled
from graphops.noise.base import NoiseModel
from graphops.noise.models import PoissonGaussian, White
from graphops.noise.request import as_noise
from graphops.tasks.recipe import Recipe
from graphops.tasks.tuning import DEBLUR, DEBLUR_COUNTS, Tuning

# The PSF's error repeats the scene's edges, and patch groups take what repeats for signal. With them, its variance
# counts so many times.
_PSF_ERROR_IN_GROUPS = 1.9
# The prior's weight if the fit passed on all noise, and the least weight. They were chosen on box, Gaussian, disk,
# shake, haze and power-law PSFs, under noise of 0.5 to 10 in 255.
_FULL_WEIGHT, _LEAST_WEIGHT = 1.2, 0.15
_LEAST_GRID = 64


@labelled()
def deblur(
    y: ArrayLike,
    psf: ArrayLike,
    sigma: float | None = None,
    *,
    boundary: str = "unknown",
    noise: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    r"""Recover :math:`x` from :math:`y = h * x + \text{noise}`, for a known point spread function :math:`h`.

    Each step solves :math:`\min_x \|h * x - y\|^2 + \mu \|x - z\|^2` by FFT or DCT, and denoises the result to give
    the next :math:`z`. The denoiser is weakened from step to step, at a rate that depends on the noise and the image's
    contrast. If you give a lower bound and no ``denoiser``, scenes of points or thin lines and wide-field microscope
    stacks get accelerated Richardson–Lucy steps instead. See :doc:`/blur`.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. A Dask array gives a lazy result. Masked, NaN, hot and
        saturated pixels are left out of the fit. Masked pixels stay masked, and the other three kinds are filled in.
    psf : array
        The point spread function (PSF), with its centre at ``psf.shape // 2``. It has the spatial axes of ``y``, and
        may also have the channel axis, to give each channel its own PSF. It is normalised to sum to 1.
        :func:`prepare_psf` makes a PSF from the image of a bead, and :func:`estimate_psf` from a shaken photograph.
    sigma : float or array, optional
        The standard deviation of the noise, in the units of ``y``. By default a noise model is fitted to ``y``. Without
        ``sigma``, any mismatch found between the PSF and the picture's blur counts as further noise.
    boundary : {"unknown", "periodic", "reflect", "zero"}
        How the scene continues outside the frame. ``"unknown"`` suits real pictures: it solves for that margin too.
    noise : str or model, optional
        A model from :mod:`graphops.noise`, or the kind to fit: ``"auto"``, ``"gaussian"`` or ``"poisson"``.
    bounds : (low, high), optional
        The range of the result. Each side is a number or None.
    channel_axis : int, optional
        The axis of colour, if there is one.
    quality : {"fast", "best"}
        ``"best"`` refines the fast result with filters on groups of similar patches, which takes longer.
    denoiser : callable, optional
        Your own ``f(x, sigma)``, in place of the denoisers that ``quality`` chooses. It receives an image in the units
        of ``y``, with any channels last.
    progress : bool
        Show a progress bar.

    Returns
    -------
    array
        Floats, shaped like ``y``.

    Warns
    -----
    UserWarning
        If the PSF has a noisy, constant background, which is then subtracted. Also if the PSF is the image of a bead
        that is off centre: the bead is not moved, so the result is shifted.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> x = np.kron([[0.0, 100.0], [100.0, 0.0]], np.ones((16, 16)))
    >>> y = gop.Blur(np.full((5, 5), 1 / 25), x.shape) @ x
    >>> bool(np.std(gop.deblur(y, np.ones((5, 5)), sigma=0.5) - x) < np.std(y - x) / 4)
    True
    """
    values, unmasked = split_missing(y)
    image = as_any_image(values if unmasked is None else _with_nan(values, unmasked), channel_axis, "y", finite=False)
    psfs = _psfs(psf, image.shape, channel_axis)
    as_choice(boundary, "boundary", ("unknown", "periodic", "reflect", "zero"))
    recipe = Recipe.of("deblur", DEBLUR, quality, denoiser, channel_axis, bounds, progress and not is_lazy(image))
    wanted = as_noise(sigma, noise, in_layout(image, channel_axis).shape, channel_axis)
    if isinstance(wanted, White) and np.isinf(wanted.sigma).any():
        image = _with_nan(image, np.isfinite(wanted.sigma))
    error_weight = 0.0 if sigma is not None else _PSF_ERROR_IN_GROUPS if recipe.refines else 1.0
    if len(psfs) == 1:
        x = _deblurred(image, psfs[0], boundary, recipe, wanted, error_weight)
    else:
        noises = [wanted if isinstance(wanted, str) else wanted.of_channels([k]) for k in range(len(psfs))]
        parts = [_deblurred(image[..., [k]], h, boundary, recipe, noises[k], error_weight) for k, h in enumerate(psfs)]
        x = np.concatenate(parts, axis=-1)
    return with_missing(in_layout(x, channel_axis), unmasked)


def _with_nan(values: Any, observed: Any) -> Any:
    return np.where(observed, values.astype(float_type(values.dtype)), np.nan)


def _psfs(psf: ArrayLike, shape: Shape, channel_axis: int | None) -> list[Array]:
    """One checked PSF for all channels, or one for each."""
    kernel, (*dims, channels) = as_real(psf, "psf"), shape
    if channel_axis is None or kernel.ndim != len(shape):
        return [checked_psf(kernel, tuple(dims))]
    planes = np.moveaxis(kernel, channel_axis, 0)
    if len(planes) not in (1, channels):
        raise ValueError(
            f"psf must have {len(dims)} axes, or also the {channels} channels of y on axis {channel_axis}, "
            f"but has shape {kernel.shape}"
        )
    return [checked_psf(plane, tuple(dims)) for plane in (planes[:1] if (planes == planes[0]).all() else planes)]


def _deblurred(
    image: Any, psf: Array, boundary: str, recipe: Recipe, wanted: NoiseModel | str, error_weight: float
) -> Any:
    """Survey an image with a last axis of channels, and deblur it whole or tile by tile."""
    low = recipe.bounds[0] if recipe.bounds and recipe.denoiser is None else None
    survey = later(
        Survey.of, sample(image) if is_lazy(image) else image, psf, wanted, error_weight, low, not is_lazy(image)
    )
    continued, halo = "none", overlap(psf) if is_lazy(image) else 0
    # No transform diagonalises an asymmetric blur of a mirrored image, so there the margin is solved for as well.
    if boundary == "reflect" and not Blur(psf, image.shape[:-1]).symmetric:
        boundary = "unknown"
    if is_lazy(image) and boundary in ("periodic", "reflect"):
        # A tile's margin is always unknown. What is known beyond the image's border goes into its halo.
        continued, boundary = boundary, "unknown"
    work = functools.partial(_tile, psf, boundary, recipe, image.shape[:-1])
    return by_tiles(work, [image], survey, halo=halo, boundary=continued, located=True)


def _tile(psf: Array, boundary: str, recipe: Recipe, whole: Shape, y: Array, survey: Survey, place: Place) -> Array:
    """Deblur an array with a last axis of channels, at its place in an image of the shape ``whole``."""
    survey, dims = survey.within(place), y.shape[:-1]
    y, trusted = survey.sifted or survey.sensor.sifted(y, psf)
    if not trusted.any():
        return recipe.clipped(y)
    dtype, y = y.dtype, widened(y)
    if boundary == "zero":
        trusted = trusted & _clear_of_other_tiles(place, whole, psf.shape)
    if boundary == "unknown":
        scene = OpenFrame.of(psf.astype(y.dtype), dims, (1,) * len(dims), dims, narrow=survey.sparse is not None)
        H, start, frame = scene.H, scene.start(y), scene.frame
    else:
        H, start, frame = Blur(psf.astype(y.dtype), dims, boundary=boundary), y, ()
    if survey.sparse:
        problem = recipe.problem(y, H, replace(survey.sizes, noise=survey.sparse.counts), trusted)
        x = survey.sparse.most_likely(problem, y, trusted, recipe.progress and recipe.task)
    else:
        recipe = replace(recipe, tuning=_tuning(survey.sizes, psf)) if recipe.denoiser is None else recipe
        x = recipe.restored(recipe.problem(y, H, survey.sizes, trusted), start, survey.sizes)
        if isinstance(noise := survey.sensor.noise, PoissonGaussian) and not isinstance(survey.sizes.noise, White):
            x = with_flux(x, H, y, trusted, noise.offset, noise.offset)
    return recipe.clipped(x[frame]).astype(dtype, copy=False)


def _tuning(sizes: Sizes, psf: Array) -> Tuning:
    """The tuning, with a prior that is as light as the blur allows.

    A fit passes on the share ``4μ|H|² / (|H|² + μ)²`` of the most noise that it could, and the prior must hold that
    back. Under a haze or strong noise the share is small.
    """
    if not isinstance(sizes.noise, White):
        return DEBLUR_COUNTS
    sigma, spread, first = sizes.sigma, sizes.spread, DEBLUR.first
    assert first
    grid = [max(2 * size, _LEAST_GRID) if size > 1 else 1 for size in psf.shape]
    power = np.abs(scipy.fft.rfftn(psf, grid)) ** 2
    penalties = [first.weight * (sigma / level) ** 2 for level in first.levels(sigma, spread)]
    passed = np.mean([np.mean(4 * mu * power / (power + mu) ** 2) for mu in penalties])
    return replace(DEBLUR, first=replace(first, weight=max(_FULL_WEIGHT * math.sqrt(passed), _LEAST_WEIGHT)))


def _clear_of_other_tiles(place: Place, whole: Shape, reach: Shape) -> Array:
    """Where a tile gets no light from the rest of the image. It has a last axis of length 1."""
    lines = []
    for part, length, size in zip(place, whole, reach, strict=True):
        index = np.arange(part.start, part.stop)
        near_start, near_end = index < part.start + size // 2, index >= part.stop - size // 2
        lines.append(~(near_start & (part.start > 0)) & ~(near_end & (part.stop < length)))
    return functools.reduce(np.logical_and.outer, lines)[..., None]
