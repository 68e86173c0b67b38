"""Half-quadratic splitting, and the schedule of a ``PlugIn``."""

import dataclasses
import math
from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import Array, as_integer
from graphops.inverse.data_terms import Counts, Gaussian, Nearest
from graphops.inverse.pilot import Response, coverage
from graphops.inverse.run import Run
from graphops.noise.spread import spread_of
from graphops.priors.schedule import GENERAL, LEAST_NOISE, general_schedule
from graphops.solvers import Solution, Status
from graphops.solvers.half_quadratic import half_quadratic_steps

# The most steps of CG in one step of a splitting. On few-angle Radon transforms, 40 gained nothing.
INNER: dict[str, Any] = {"maxiter": 15}
# CG ends when a step moves the fit by less than this share of the denoiser's level, in the norm of its own system.
# Against a cut of the residual to a hundredth, that takes a third of the products, and loses under 0.02 dB. Projections
# need the first, smaller share. The last is for direct measurements, where CG leaves only detail that later steps find.
_ROUGHNESS = (0.008, 0.025, 0.1)
# The ranges of an operator's likeness, and of the noise as a share of the spread, over which the schedule changes.
_INDIRECT_UP_TO, _DIRECT_FROM, _NOISY_FROM = (0.35, 0.5), (0.55, 0.68), (0.005, 0.015)
# Bright counts weigh less than the mean count does, and the detail is among them, so the prior is this much lighter.
# It was the best share on five of scikit-image's pictures, blurred or not, with 1 to 60 counts a pixel.
_PRIOR_UNDER_COUNTS = 0.75
_GREATEST_WEIGHT = 100  # over the median. Under a blur, 100 cost nothing, and 10,000 more than doubled the error.
_LEAST_FREE = 0.2  # of the support: beyond that, a count of the pixels that cross a bound is too rough a guide
# Channels whose noise differs by more than this factor get levels of their own, which follow the noise to this power.
_UNLIKE_CHANNELS, _LEVEL_POWER = 2.0, 0.7


def half_quadratic(
    run: Run, *, rtol: float | None, maxiter: int | None, inner: dict[str, Any] = INNER, **options: Any
) -> Solution:
    """Fit the data near the estimate, and denoise the fit, once for each level of a ``PlugIn``."""
    plan = Plan(run, maxiter)
    nearest = Nearest(plan.data.within(run.constraints.support), error=plan.error, **inner)
    steps = half_quadratic_steps(
        nearest,
        lambda x, penalty: run.constraints.project(plan.denoise(x, penalty)),
        run.start,
        plan.penalties,
        momentum=plan.momentum,
        scale=run.size if rtol else None,
    )
    return plan.ended(solvers.iterate(steps, x0=run.start, rtol=rtol or 0, maxiter=plan.maxiter, **options))


class Plan:
    """The schedule of a ``PlugIn``: a penalty for each level, and the denoiser as a function of the penalty."""

    def __init__(self, run: Run, maxiter: int | None, steps: int | None = None) -> None:
        [(factor, prior)] = run.plugged
        [self._denoise] = (term.denoise for term in run.terms if term.source is prior)
        levels, weight, variance, self.momentum = prior.levels, prior.weight, run.data.variance, prior.momentum
        maxiter = None if maxiter is None else as_integer(maxiter, "maxiter")
        indirect = direct = 0.0
        if levels is None:
            spread = run.pilot.spread or 1.0
            noise = max(run.pilot.noise, LEAST_NOISE * spread)
            indirect, direct = _kind_of_operator(run, noise / spread)
            rule = general_schedule(coverage(run.data), _free_share(run), indirect, direct)
            levels = dataclasses.replace(rule, steps=maxiter or steps or rule.steps).levels(noise, spread)
            variance = (noise * run.pilot.gain) ** 2
        elif not variance:
            variance = (LEAST_NOISE * (spread_of(run.start) or run.pilot.spread or 1.0) * run.data.gain) ** 2
        if weight is None:
            weight = (rule if prior.levels is None else GENERAL.thinned(coverage(run.data))).weight
            weight *= _PRIOR_UNDER_COUNTS if run.has_counts else 1
        self._strength = factor * weight * variance
        self.error = float(np.interp(direct - indirect, (-1, 0, 1), _ROUGHNESS)) * math.sqrt(
            self._strength * run.start.size
        )
        self.penalties = [self._strength / level**2 for level in levels]
        self.maxiter = len(levels) if maxiter is None else min(maxiter, len(levels))
        self.data, self._scales = _with_channel_scales(_softened(run.data))

    def denoise(self, x: Array, penalty: float) -> Array:
        assert self._denoise
        level = math.sqrt(self._strength / penalty)
        return (
            self._denoise(x, level) if self._scales is None else self._scales * self._denoise(x / self._scales, level)
        )

    def ended(self, found: Solution) -> Solution:
        """The result, called completed if the levels ran out."""
        is_complete = found.status == Status.MAXITER and found.iterations == len(self.penalties)
        return dataclasses.replace(found, status=Status.COMPLETED) if is_complete else found


def _kind_of_operator(run: Run, noise: float) -> tuple[float, float]:
    """How indirect and how direct the measurements are, from 0 to 1. ``noise`` is a share of the spread.

    A short run would lose several dB on a flat object if the data are clean, or if a projection has left gaps. Counts
    need all steps too, since their weights follow the estimate.
    """
    if run.has_counts:
        return 0.0, 0.0
    response = Response.of(run.data, run.constraints.support)
    if response.is_projection:
        return 0.0, 0.0
    direct = np.interp(response.likeness, _DIRECT_FROM, (0, 1)) * np.interp(noise, _NOISY_FROM, (0, 1))
    return float(np.interp(response.likeness, _INDIRECT_UP_TO, (1, 0))), float(direct)


def _free_share(run: Run) -> float:
    """The share of the unknown that the constraints leave to be found: an empty background takes no measurements.

    Where the image lies on a bound, the pilot errs to either side, so it crosses the bound on half of those pixels.
    """
    support, bounds = run.constraints.support, run.constraints.bounds
    inside = 1.0 if support is None else float(support.mean())
    if bounds is None:
        return inside
    crossed = float(run.constraints.inside(run.pilot.x.clip(*bounds) != run.pilot.x).mean())
    return max(inside - 2 * crossed, _LEAST_FREE * inside)


def _softened(data: Gaussian) -> Gaussian:
    """The term with no measurement that far outweighs the rest of its channel: a few steps of CG could not fit it."""
    weights = data.weights
    if weights is None or weights.max() <= _GREATEST_WEIGHT:
        return data
    planes = weights.reshape(-1, weights.shape[-1] if data.H.dims == data.layout.dims else 1).T
    medians = np.array([np.median(plane[plane > 0]) if plane.any() else 0 for plane in planes], weights.dtype)
    return dataclasses.replace(data, weights=np.minimum(weights, _GREATEST_WEIGHT * medians))


def _with_channel_scales(data: Gaussian) -> tuple[Gaussian, Array | None]:
    """If some channels are far noisier than others: factors on their levels, and the data term to go with them."""
    weights = data.weights
    if isinstance(data, Counts) or weights is None or data.H.dims != data.layout.dims or weights.shape[-1] == 1:
        return data, None
    planes = weights.reshape(-1, weights.shape[-1]).T
    noise = np.array([np.mean(1 / plane[plane > 0]) if plane.any() else 1 for plane in planes], weights.dtype) ** 0.5
    if noise.max() <= _UNLIKE_CHANNELS * noise.min():
        return data, None
    scales = noise**_LEVEL_POWER
    return dataclasses.replace(data, weights=weights * scales**2), scales
