"""Removing noise."""

import functools

from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, in_layout, is_lazy
from graphops.chunks import as_any_image, by_tiles, later, sample
from graphops.compiled.threads import reporting
from graphops.denoisers.base import Denoiser, DenoiserFunction, checked
from graphops.noise.level import noise_level
from graphops.tasks.choices import choose_denoiser, tiling


def denoise(
    y: ArrayLike,
    sigma: float | None = None,
    *,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Remove white Gaussian noise from a signal, an image or a volume.

    Parameters
    ----------
    y : array
        Of any real type, at any scale of values. A Dask array gives a lazy one.
    sigma : float, optional
        The noise's standard deviation, in the units of ``y``. By default :func:`estimate_noise` finds it.
    channel_axis : int, optional
        The axis of the colours, if there is one.
    quality : {"fast", "best"}
        :class:`graphops.denoisers.NLM` or :class:`graphops.denoisers.PatchGroups`.
    denoiser : callable, optional
        Any ``f(x, sigma)`` to use instead. It receives channels last.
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
    f, image = choose_denoiser(denoiser, quality, channel_axis), as_any_image(y, channel_axis, "y")
    level = later(noise_level, sample(image)) if sigma is None else as_number(sigma, "sigma", minimum=0)
    work = functools.partial(_denoised, f, channel_axis is not None, progress and not is_lazy(image))
    return in_layout(by_tiles(work, [image], level, **tiling(f, image.shape)), channel_axis)


def _denoised(f: DenoiserFunction, has_channels: bool, progress: bool, image: Array, sigma: float) -> Array:
    if sigma == 0:
        return image.copy()
    with reporting("denoise" if progress else None):
        if isinstance(f, Denoiser):
            return f.denoise_image(image, sigma)
        return checked(f, image, sigma) if has_channels else checked(f, image[..., 0], sigma)[..., None]
