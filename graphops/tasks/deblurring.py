"""Undoing a known blur."""

import dataclasses
import functools

from numpy.typing import ArrayLike

from graphops.arguments import Array, as_choice, in_layout, is_lazy
from graphops.chunks import as_any_image, by_tiles
from graphops.denoisers.base import DenoiserFunction
from graphops.forward.blur import Blur
from graphops.inverse.fidelity import LeastSquares
from graphops.inverse.open_frame import OpenFrame
from graphops.inverse.schedules import Schedule
from graphops.tasks.overlaps import overlap
from graphops.tasks.refinement import Refinement
from graphops.tasks.splitting import Engine, IteratedNLM, as_psf, split
from graphops.tasks.units import Units, measure

# Tuned on scikit-image's photographs, over box, Gaussian, disk and motion blurs from 1 to 11 pixels wide, with noise
# from 0.4 to 25 in 255. More steps do not help: they let noise build up under a mild blur.
_SCHEDULE = Schedule(steps=12, first=0.95, last=0.4, power=0.7, weight=0.63)
# After a blur the fast result is nearer the truth than after a decimation, so the second stage starts lower.
_BEST = Refinement(dataclasses.replace(Refinement.schedule, steps=20, first=0.4, weight=0.33, momentum=0.7))


def deblur(
    y: ArrayLike,
    psf: ArrayLike,
    sigma: float | None = None,
    *,
    boundary: str = "unknown",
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
    engine = Engine.choose(denoiser, quality, channel_axis, IteratedNLM(), _BEST)
    continued = "none"
    if is_lazy(image):
        # A tile's margin is always unknown. What is known beyond the image's border goes into its halo.
        if boundary == "periodic" or (boundary == "reflect" and Blur(kernel, image.shape[:-1]).symmetric):
            continued = boundary
        boundary, progress = "unknown", False
    work = functools.partial(_deblurred, kernel, boundary, engine, progress)
    x = by_tiles(
        work, [image], measure(image, sigma), halo=overlap(kernel) if is_lazy(image) else 0, boundary=continued
    )
    return in_layout(x, channel_axis)


def _deblurred(psf: Array, boundary: str, engine: Engine, progress: bool, image: Array, units: Units) -> Array:
    """Deblur an array with a last axis of channels: the whole that ``units`` measured, or a part of it."""
    y, f, dims = units.normalise(image), engine.in_units(units), image.shape[:-1]
    if boundary != "unknown":
        fit = LeastSquares(y, Blur(psf.astype(y.dtype), dims, boundary=boundary))
        # No transform diagonalises a lopsided blur of a mirrored image, so there the margin is solved for as well.
        if fit.exact:
            return units.restore(split(fit, f, y, _SCHEDULE, units.noise, "deblur", progress))
    scene = OpenFrame(y, psf, (1,) * len(dims), dims)
    return units.restore(split(scene, f, scene.start(), _SCHEDULE, units.noise, "deblur", progress)[scene.frame])
