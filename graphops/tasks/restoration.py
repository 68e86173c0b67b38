"""Any linear inverse problem whose unknown is an image."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from graphops.arguments import Array, check_layout, warn
from graphops.denoisers.base import DenoiserFunction
from graphops.forward.mosaic import Mosaic
from graphops.forward.shared_mosaic import SharedMosaic
from graphops.inverse.data_terms import Counts, Gaussian, Nearest
from graphops.inverse.half_quadratic import INNER
from graphops.inverse.noise_level import sampling_gains
from graphops.inverse.pilot import Response, coverage
from graphops.inverse.problem import Problem, channels_within, constraints_of, pilot_of, term_of
from graphops.labels import labelled
from graphops.noise.models import PoissonGaussian, White
from graphops.noise.request import as_noise
from graphops.operators.foreign import aslinearoperator
from graphops.priors.schedule import LEAST_NOISE, Schedule
from graphops.solvers import Status
from graphops.solvers.vectors import random_like
from graphops.tasks.demosaicing import demosaiced
from graphops.tasks.recipe import Recipe
from graphops.tasks.tuning import RESTORE, RESTORE_COUNTS, RESTORE_DIRECT, RESTORE_MISFIT

# An unseen area is wide if squares of this side, lying wholly within it, cover this share of the image.
_WIDE, _WIDE_SHARE = 7, 0.01
# With a true model, a fit near the first result leaves a residual under the noise. Over this range, doubt grows.
_MISFITS = (1.0, 1.1)
_DETAIL = 0.1  # about the error of the first stage, as a share of the spread
_DIRECT_FROM = (0.35, 0.5)  # the range of an operator's likeness over which the second stage changes


@labelled("unknown")
def restore(
    y: ArrayLike,
    H: Any,
    sigma: float | None = None,
    *,
    noise: Any = None,
    bounds: tuple[Any, Any] | None = None,
    support: ArrayLike | None = None,
    real: bool = False,
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Recover an image ``x`` from ``y = H @ x`` and noise, for any linear operator.

    The data need not be an image, and ``H`` may have any norm. The method starts from a smooth fit to ``y``, and then
    alternates between fitting the data and denoising, as ``Problem(y, H, sigma).solve(PlugIn(denoiser))`` does. If
    ``H`` is a :class:`Mosaic`, the steps are adapted to demosaicing. If ``H`` only drops pixels, :func:`inpaint` does
    better.

    Parameters
    ----------
    y : array
        The measurements, real or complex, flat or shaped as the output of ``H``. Masked values are left out.
    H : array or operator
        The forward model. ``H.dims`` is the shape of the image. A matrix or a SciPy operator has no ``dims``, so wrap
        it as ``aslinearoperator(A, dims=...)``. Without that, a square one takes the shape of ``y``.
    sigma : float or array, optional
        The standard deviation of white Gaussian noise, in the units of ``y``. By default the noise is fitted.
    noise : {"auto", "gaussian", "poisson"} or model, optional
        With ``"poisson"``, ``y`` holds counts whose means are ``H @ x``, and the result is not negative. Put a gain or
        an exposure into ``H``, or give a model from :mod:`graphops.noise`. ``"gaussian"`` fits white noise.
    bounds, support, real
        As in :class:`Problem`. Without ``support``, pixels that ``H`` does not see are filled in from their neighbours.
    channel_axis : int, optional
        The channel axis of ``y``, and of the result. If ``H`` mixes the channels, give the channel axis of ``H.dims``.
    quality, denoiser, progress
        As in :func:`deblur`. The denoiser receives an image in the units of ``x``.

    Returns
    -------
    array
        Floats, of shape ``H.dims``, with any channels.

    Examples
    --------
    A signal of 100 values, from 40 random sums:

    >>> import numpy as np
    >>> import graphops as gop
    >>> x = np.repeat([1.0, 5.0, 2.0, 4.0], 25)
    >>> H = np.random.default_rng(0).normal(size=(40, 100))
    >>> bool(np.std(gop.restore(H @ x, H, sigma=0) - x) < 0.3)
    True
    """
    recipe = Recipe.of("restore", RESTORE, quality, denoiser, None, None, progress)
    H = aslinearoperator(H)
    if channel_axis is None:  # a column is one channel
        channel_axis = -1 if np.shape(y) == (H.shape[0], 1) != H.dimsd else channels_within(H, denoiser)
    if sigma is not None:
        as_noise(0.0 if np.ndim(sigma) else sigma, noise, np.shape(y), None)  # the two must not contradict each other
        noise = White(sigma)
    elif isinstance(noise, str) and noise == "poisson":
        noise, bounds = PoissonGaussian(1), _for_counts(y, bounds)
    if type(H) is Mosaic and min(H.dimsd) > 1 and np.size(y) == H.shape[0] and channel_axis in (None, -1, 2):
        H, channel_axis = SharedMosaic(H.dimsd, H.pattern), -1
    options: dict[str, Any] = {"bounds": bounds, "support": support, "real": real, "channel_axis": channel_axis}
    problem = Problem(y, H, noise, **options)
    term = term_of(problem)
    check_layout(problem.shape, term.layout.channel_axis, "H's input")
    if isinstance(H, SharedMosaic):
        return demosaiced(recipe, problem, y=y, **options)
    if support is None:
        _warn_if_unseen(term)
    pilot = pilot_of(problem)
    spread = pilot.spread or 1.0
    sizes = max(pilot.noise, LEAST_NOISE * spread), spread
    if isinstance(term, Counts):
        return replace(recipe, tuning=RESTORE_COUNTS).solved(problem, None, *sizes)
    x = recipe.first_stage().solved(problem, None, *sizes)
    if not recipe.refines:
        return x
    schedule, blend = _second_stage(problem, x, *sizes)
    refined = recipe.second_stage(schedule).solved(problem, x, *sizes)
    return refined + blend * (x - refined)


def _second_stage(problem: Problem, x: Array, noise: float, spread: float) -> tuple[Schedule, float]:
    """Its schedule, and the share of the first stage's result ``x`` in the answer."""
    term, constraints, sigma = term_of(problem), constraints_of(problem), noise * pilot_of(problem).gain
    # What the denoiser took away, a fit puts back. The residual that remains is the model's own.
    x = term.layout.inward(x).astype(term.y.dtype, copy=False)
    fit = Nearest(term.within(constraints.support), **INNER)(x, (sigma / (_DETAIL * spread)) ** 2)
    count = coverage(term) * x.size * (2 if term.y.dtype.kind == "c" else 1)
    misfit = math.sqrt(2 * term.value(x if isinstance(fit, Status) else constraints.project(fit)) / count) / sigma
    doubt = float(np.interp(misfit, _MISFITS, (0, 1))) if term.variance else 0.0
    response = Response.of(term, constraints.support)
    direct = 0.0 if response.is_projection else float(np.interp(response.likeness, _DIRECT_FROM, (0, 1)))
    schedule = RESTORE.second.towards(RESTORE_MISFIT.second, doubt).towards(RESTORE_DIRECT.second, direct)
    return schedule, (1 - direct) * doubt * RESTORE_MISFIT.blend + direct * RESTORE_DIRECT.blend


def _for_counts(y: Any, bounds: Any) -> Any:
    """Check the counts, and give the bounds a lower side of 0 if they have none."""
    if np.size(y) and not np.iscomplexobj(y) and (least := np.min(y)) < 0:
        raise ValueError(f"y must hold counts with noise='poisson', but its least value is {least:g}")
    if bounds is None or (isinstance(bounds, tuple | list) and len(bounds) == 2 and bounds[0] is None):
        return 0, None if bounds is None else bounds[1]
    return bounds


def _warn_if_unseen(term: Gaussian) -> None:
    """Filling in is right behind a mask. Where an instrument sees nothing, there mostly is nothing."""
    response = np.abs(term.H.H @ random_like(term.y)).max(axis=-1)
    unseen = response <= 10 * np.finfo(response.dtype).eps * response.max()
    if not unseen.any() or unseen.all():
        return
    share = scipy.ndimage.minimum_filter(unseen, _WIDE).mean()
    if share > _WIDE_SHARE and sampling_gains(replace(term, weights=None)) is None:
        warn(
            f"H does not see {unseen.mean():.0%} of the image, which restore fills in from the pixels around; "
            "if the image is 0 there, pass support=, a mask that is true elsewhere"
        )
