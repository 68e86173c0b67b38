"""Removing noise."""

from numpy.typing import ArrayLike

from graphops.arguments import Array, as_image, as_number, in_layout
from graphops.denoisers.base import Denoiser, DenoiserFunction, checked
from graphops.tasks.choices import choose_denoiser
from graphops.tasks.noise import noise_level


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
        Of any real type, at any scale of values.
    sigma : float, optional
        The noise's standard deviation, in the units of ``y``. By default :func:`estimate_noise` finds it.
    channel_axis : int, optional
        The axis of the colours, if there is one.
    quality : {"fast", "best"}
        :class:`graphops.denoisers.NLM` or :class:`graphops.denoisers.PatchGroups`.
    denoiser : callable, optional
        Any ``f(x, sigma)`` to use instead. It receives channels last.
    progress : bool
        Show a progress bar.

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
    f, image = choose_denoiser(denoiser, quality, channel_axis), as_image(y, channel_axis, "y")
    sigma = noise_level(image) if sigma is None else as_number(sigma, "sigma", minimum=0)
    if sigma == 0:
        return in_layout(image.copy(), channel_axis)
    if isinstance(f, Denoiser):
        return in_layout(f._denoise(image, sigma), channel_axis)
    if channel_axis is None:
        return checked(f, image[..., 0], sigma)
    return in_layout(checked(f, image, sigma), channel_axis)
