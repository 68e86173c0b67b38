"""Any linear inverse problem whose unknown is an image."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_choice, as_integer, as_number, check_layout, in_layout
from graphops.denoisers.base import DenoiserFunction
from graphops.inverse.counts import Counts
from graphops.inverse.fidelity import Fidelity, LeastSquares, as_data, as_problem, operator_norm
from graphops.inverse.pilot import noise_by_evidence, survey
from graphops.inverse.samples import noise_among
from graphops.inverse.schedules import GENERAL, Schedule
from graphops.noise.level import noise_level
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.tasks.refinement import Refinement
from graphops.tasks.splitting import Engine, IteratedNLM, split
from graphops.tasks.units import Units

# With few measurements the schedule is up to this many times longer. Beyond that, photographs are smoothed too much.
_STRETCH = 2.5
# The most steps of CG in one step of the splitting. On few-angle Radon transforms, 40 gained nothing.
_INNER_STEPS = 15
# Bright counts weigh less than the mean count does, and the detail is among them, so the prior is this much lighter.
# It was the best share on five of scikit-image's pictures, blurred or not, with 1 to 60 counts a pixel.
_PRIOR_UNDER_COUNTS = 0.75
# The second stage's prior is light already. On the same pictures it must be heavier, or bright noise builds up.
_BEST_FOR_COUNTS = Refinement(replace(Refinement.schedule, weight=0.4))
# What was not measured leaves an error even with no noise. The denoiser's level stays above this share of the spread,
# times the share of measurements that is lacking. Chosen on masks, decimations and random projections.
_LEVEL_OF_THE_UNSEEN = 0.08


def restore(
    y: ArrayLike,
    H: Any,
    sigma: float | None = None,
    *,
    noise: str = "gaussian",
    channel_axis: int | None = None,
    quality: str = "fast",
    denoiser: DenoiserFunction | None = None,
    progress: bool = False,
) -> Array:
    """Recover an image ``x`` from ``y = H @ x`` and noise, for any linear operator.

    The data need not be an image, and ``H`` may have any norm. It starts from a smooth fit, and runs the iteration of
    :func:`deblur`, with the linear solves of :func:`graphops.inverse.invert`. For missing pixels alone,
    :func:`inpaint` does better.

    Parameters
    ----------
    y : array
        The measurements, flat or shaped as the output of ``H``.
    H : array or operator
        It acts on one channel, and its ``dims`` give the shape of the image. Give a matrix or a SciPy operator its
        shape by ``aslinearoperator(A, dims=...)``, unless it is square and ``y`` has that shape.
    sigma : float, optional
        The standard deviation of Gaussian noise, in the units of ``y``. It is estimated by default.
    noise : {"gaussian", "poisson"}
        With ``"poisson"``, ``y`` holds counts whose means are ``H @ x``, and the result is not negative. Put a gain or
        an exposure into ``H``.
    channel_axis : int, optional
        The axis of channels in ``y``, if there is one, and so in the result.
    quality, denoiser, progress
        As in :func:`deblur`. The denoiser receives the units of ``x``.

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
    poisson = as_choice(noise, "noise", ("gaussian", "poisson")) == "poisson"
    y, H = as_data(y, "y"), aslinearoperator(H)
    if channel_axis is None and y.shape == (H.shape[0], 1) != H.dimsd:  # a column is one channel
        channel_axis = -1
    data, H, result_axis = _as_measurements(y, H, channel_axis)
    engine = Engine.choose(
        denoiser, quality, channel_axis, IteratedNLM(), _BEST_FOR_COUNTS if poisson else Refinement()
    )
    if poisson:
        sigma = _noise_of_counts(data, sigma)
    elif sigma is None:
        sigma = _estimated_noise(data, H)
    pilot = survey(data, H, as_number(sigma, "sigma", minimum=0))
    x = pilot.x
    if pilot.spread:
        # With H scaled to a norm of 1, the data have the units of the image.
        norm, units = operator_norm(H), Units(Units.of(x, 0.0).offset, pilot.spread, pilot.noise)
        G, f = H / norm, engine.in_units(units)
        schedule = _schedule(pilot.coverage, units.noise, poisson)
        fit: Fidelity
        if poisson:
            fit = _InUnits(Counts(data / norm, G, _INNER_STEPS), units)
        else:
            explained = H @ np.broadcast_to(units.offset, x.shape)
            fit = LeastSquares((data - explained) / (norm * units.spread), G, maxiter=_INNER_STEPS)
        x = units.restore(split(fit, f, units.normalise(x), schedule, units.noise, "restore", progress))
    return in_layout(np.maximum(x, 0) if poisson else x, result_axis)


def _schedule(coverage: float, noise: float, poisson: bool) -> Schedule:
    schedule = GENERAL.thinned(coverage, _STRETCH)
    last = max(schedule.last, _LEVEL_OF_THE_UNSEEN * (1 - coverage) / noise**schedule.power)
    return replace(schedule, last=last, weight=schedule.weight * (_PRIOR_UNDER_COUNTS if poisson else 1))


def _estimated_noise(data: Array, H: Operator) -> float:
    """From the pixels themselves if ``H`` only picks some of them, and else from how well it can explain the data."""
    probe = np.random.default_rng(0).uniform(1, 2, H.dims)
    gains = H.T @ (H @ probe) / probe
    gain, observed = gains.max(), gains != 0
    if not (gain > 0 and np.allclose(gains[observed] / gain, 1)):
        return noise_by_evidence(data, H)
    pixels = H.T @ data / math.sqrt(gain)
    return noise_level(pixels) if observed.all() else noise_among(pixels - pixels[observed][0], observed[..., None])


@dataclass(frozen=True)
class _InUnits:
    """A fit to counts, which cannot be shifted, for an iteration on normalised images."""

    fit: Counts
    units: Units

    def nearest(self, z: Array, mu: float) -> Array:
        return self.units.normalise(self.fit.nearest(np.maximum(self.units.restore(z), 0), mu))


def _as_measurements(y: Array, H: Operator, channel_axis: int | None) -> tuple[Array, Operator, int | None]:
    """The data with a last axis of channels, the operator for one channel, and the result's axis of channels."""
    if channel_axis is not None and not -y.ndim <= as_integer(channel_axis, "channel_axis", minimum=-math.inf) < y.ndim:
        raise ValueError(f"channel_axis must name an axis of y, of shape {y.shape}, not {channel_axis}")
    data = y[..., None] if channel_axis is None else np.moveaxis(y, channel_axis, -1)
    if data[..., 0].size != H.shape[0]:
        raise ValueError(
            f"y must have the shape {H.dimsd} that H gives, in each channel, but has shape {y.shape} "
            f"with channel_axis={channel_axis}"
        )
    _, H, _ = as_problem(data[..., 0], H)
    # The result may have other axes than y. Channels that came last stay last, and others count from the front.
    axis = None if channel_axis is None else -1 if channel_axis % y.ndim == y.ndim - 1 else channel_axis % y.ndim
    if axis is not None and axis > len(H.dims):
        raise ValueError(f"channel_axis={channel_axis} names no axis of the result; put y's channels first or last")
    check_layout(H.dims if axis is None else (*H.dims, 1), None if axis is None else -1, "H's input")
    return data.reshape(*H.dimsd, -1), H, axis


def _noise_of_counts(counts: Array, sigma: float | None) -> float:
    if sigma is not None:
        raise ValueError(f"sigma must be None with noise='poisson', where the counts give the noise, not {sigma!r}")
    if counts.min() < 0:
        raise ValueError(f"y must hold counts with noise='poisson', but its least value is {counts.min():g}")
    return math.sqrt(counts.mean(dtype=np.float64))
