"""Removing noise."""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, in_layout, is_lazy
from graphops.chunks import Place, bridged, by_tiles, later, sample, with_missing
from graphops.compiled.threads import reporting
from graphops.denoisers import real_noise
from graphops.denoisers.base import DenoiserFunction, Guarded, centre_of
from graphops.denoisers.groups import CosineGroups, PatchGroups
from graphops.kernels.spacing import as_spacing
from graphops.labels import labelled
from graphops.noise.base import NoiseModel
from graphops.noise.level import as_data
from graphops.noise.models import White
from graphops.noise.request import as_noise, settled
from graphops.tasks.recipe import as_quality, as_range

_DENOISERS = {"fast": CosineGroups(), "best": PatchGroups()}


@labelled()
def denoise(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    noise: NoiseModel | str | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Remove the noise from a signal, an image or a volume.

    By default :func:`graphops.noise.fit` finds a model of the noise, which may grow with the signal, be correlated
    between pixels and channels, and be clipped.

    Parameters
    ----------
    y : array
        Real or complex, at any scale of values. A Dask array gives a lazy one, and a ``DataArray`` keeps its labels.
        Masked values are not used, and stay masked.
    sigma : float or array, optional
        The standard deviation of white Gaussian noise, in the units of ``y``: one number, or one for each channel or
        pixel. A value whose ``sigma`` is infinite is filled in from its neighbours.
    noise : model or {"auto", "gaussian", "poisson"}, optional
        A model of :mod:`graphops.noise`, or the kind to fit: any, white noise, or photons with read noise.
    bounds : (low, high), optional
        The range of the result, with None for an open end.
    spacing : sequence of float, optional
        The size of a voxel along each axis of pixels. Only the ratios matter.
    channel_axis : int, optional
        The axis of the colours, if there is one.
    quality : {"fast", "best"}
        :class:`graphops.denoisers.CosineGroups` or :class:`graphops.denoisers.PatchGroups`.
    denoiser : callable, optional
        Any ``f(x, sigma)`` for white noise, to use instead. It receives channels last. Under another model it receives
        the image with its variance stabilised, within the range of ``y``.
    progress : bool
        Show a bar for each pass over the image that takes a while.

    Returns
    -------
    array
        Floats in the units and the layout of ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> clean = np.kron(np.eye(2), np.full((32, 32), 100.0))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> bool((gop.denoise(noisy) - clean).std() < 3)
    True
    """
    default = _DENOISERS[as_quality(quality, denoiser)]
    f = Guarded(default if denoiser is None else denoiser, channel_axis is not None)
    image, observed = as_data(y, channel_axis)
    wanted, limits = as_noise(sigma, noise, in_layout(image, channel_axis).shape, channel_axis), as_range(bounds)
    real_noise.check(wanted, image.dtype)
    if limits is not None and image.dtype.kind == "c":
        raise TypeError(f"bounds must be None for complex y, whose values have no order, not {bounds!r}")
    if spacing is not None:
        f = f.spaced(as_spacing(spacing, image.ndim - 1))
    tiles = real_noise.tiling(f, wanted, image.shape)

    unseen, known = np.isinf(wanted.sigma) if isinstance(wanted, White) else np.False_, observed
    if unseen.any():
        known = np.broadcast_to(~unseen, image.shape) & (True if observed is None else observed)
    if known is not None:
        image = bridged(image, known, max(tiles["halo"]))
    plan = later(_planned, wanted, sample(image), None if known is None else sample(known))
    work = functools.partial(_denoised, f, image.shape, tiles["halo"], progress and not is_lazy(image))
    result = by_tiles(work, [image], plan, located=True, **tiles)
    if unseen.any():
        from graphops.tasks.inpainting import inpaint  # slow to import

        result = inpaint(result, np.broadcast_to(unseen, image.shape), channel_axis=-1, quality=quality)
    if limits is not None:
        result = np.clip(result, *limits)
    return with_missing(
        in_layout(result, channel_axis), None if observed is None else in_layout(observed, channel_axis)
    )


def _planned(noise: NoiseModel | str, image: Array, observed: Array | None) -> real_noise.Plan:
    return replace(real_noise.plan(settled(noise, image, observed), image), centre=centre_of(image))


def _denoised(
    f: Guarded, shape: Shape, halo: Shape, progress: bool, tile: Array, plan: real_noise.Plan, place: Place
) -> Array:
    """One tile. Its ``halo`` serves any model that might have been fitted, and what is not needed is skipped."""
    needed = real_noise.tiling(f, plan.model, shape)
    spare = [(h - n) // needed["grid"] * needed["grid"] for h, n in zip(halo, needed["halo"], strict=True)]
    cuts = [(s * (p.start > 0), s * (p.stop < n)) for s, p, n in zip(spare, place, shape, strict=False)]
    inner = tuple(slice(a, n - b) for (a, b), n in zip(cuts, tile.shape, strict=False))
    with reporting("denoise" if progress else None):
        result = real_noise.denoised(
            f.centred(plan.centre), tile[inner], replace(plan, model=plan.model.cut(place).cut(inner))
        )
    return np.pad(result, [*cuts, (0, 0)]) if np.any(cuts) else result
