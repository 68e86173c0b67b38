"""Undoing a known blur."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_choice, as_real, in_layout, is_lazy
from graphops.chunks import Place, as_any_image, by_tiles, later, sample
from graphops.denoisers.base import DenoiserFunction
from graphops.forward.blur import Blur
from graphops.forward.open_frame import OpenFrame
from graphops.inverse.overlaps import overlap
from graphops.labels import labelled
from graphops.noise.request import as_noise
from graphops.tasks.recipe import Recipe, Sizes
from graphops.tasks.tuning import DEBLUR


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
    the next :math:`z`. The denoiser's level falls from step to step, by a rule that reads the noise and the spread of
    the values.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. A Dask array gives a lazy one.
    psf : array
        With the axes of ``y`` but for channels, and its centre at ``psf.shape // 2``. It is normalised to sum to 1.
    sigma : float, optional
        The standard deviation of the noise, in the units of ``y``. It is estimated by default.
    boundary : {"unknown", "periodic", "reflect"}
        What was outside the frame. In a real photograph that is unknown, and is solved for.
    noise : str or model, optional
        A model from :mod:`graphops.noise`, or the kind to fit: ``"auto"``, ``"gaussian"`` or ``"poisson"``.
    bounds : (low, high), optional
        The range of the result. Each side is a number or None.
    channel_axis : int, optional
        The axis of colour, if there is one.
    quality : {"fast", "best"}
        ``"best"`` goes on from the fast result with filters on groups of similar patches.
    denoiser : callable, optional
        Your own ``f(x, sigma)`` instead. It receives channels last, in the units of ``y``.
    progress : bool
        Show a bar.

    Returns
    -------
    array
        Floats, shaped like ``y``.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> x = np.kron([[0.0, 100.0], [100.0, 0.0]], np.ones((16, 16)))
    >>> y = gop.Blur(np.full((5, 5), 1 / 25), x.shape) @ x
    >>> bool(np.std(gop.deblur(y, np.ones((5, 5)), sigma=0.5) - x) < np.std(y - x) / 4)
    True
    """
    image = as_any_image(y, channel_axis, "y")
    kernel = as_psf(psf, image.shape[:-1])
    as_choice(boundary, "boundary", ("unknown", "periodic", "reflect"))
    recipe = Recipe.of("deblur", DEBLUR, quality, denoiser, channel_axis, bounds, progress and not is_lazy(image))
    wanted = as_noise(sigma, noise, in_layout(image, channel_axis).shape, channel_axis)
    sizes = later(Sizes.of, sample(image) if is_lazy(image) else image, wanted)
    continued, halo = "none", overlap(kernel) if is_lazy(image) else 0
    # No transform diagonalises a lopsided blur of a mirrored image, so there the margin is solved for as well.
    if boundary == "reflect" and not Blur(kernel, image.shape[:-1]).symmetric:
        boundary = "unknown"
    if is_lazy(image) and boundary != "unknown":
        # A tile's margin is always unknown. What is known beyond the image's border goes into its halo.
        continued, boundary = boundary, "unknown"
    work = functools.partial(_deblurred, kernel, boundary, recipe)
    return in_layout(by_tiles(work, [image], sizes, halo=halo, boundary=continued, located=True), channel_axis)


def _deblurred(psf: Array, boundary: str, recipe: Recipe, y: Array, sizes: Sizes, place: Place) -> Array:
    """Deblur an array with a last axis of channels, at its place in the image that ``sizes`` measured."""
    psf, dims, sizes = psf.astype(y.dtype), y.shape[:-1], sizes.within(place)
    if boundary != "unknown":
        return recipe.restored(recipe.problem(y, Blur(psf, dims, boundary=boundary), sizes), y, sizes)
    scene = OpenFrame.of(psf, dims, (1,) * len(dims), dims)
    return recipe.restored(recipe.problem(y, scene.H, sizes), scene.start(y), sizes)[scene.frame]


def as_psf(psf: ArrayLike, shape: Shape) -> Array:
    """A point spread function that sums to 1, for an image of that shape."""
    kernel = as_real(psf, "psf").astype(np.float64)
    if kernel.ndim != len(shape):
        raise ValueError(
            f"psf must have {len(shape)} axes, as the image of shape {shape} has, but has shape {kernel.shape}; "
            "for a colour image, pass channel_axis"
        )
    if any(size > length for size, length in zip(kernel.shape, shape, strict=True)):
        raise ValueError(f"psf of shape {kernel.shape} is larger than the image, of shape {shape}; crop it")
    total = kernel.sum()
    if abs(total) <= 1e-6 * np.abs(kernel).sum():
        raise ValueError("psf sums to 0, so it is no blur and cannot be normalised; for such an operator use restore")
    return kernel / total
