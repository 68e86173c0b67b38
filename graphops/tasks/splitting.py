"""The iteration under ``deblur``, ``upscale``, ``inpaint`` and ``restore``: half-quadratic splitting."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from graphops import kernels, solvers
from graphops.arguments import Array, Shape, as_real, warn
from graphops.denoisers.base import DenoiserFunction, FilterDenoiser
from graphops.filters.patchwise import patchwise_filter
from graphops.inverse.fidelity import Fidelity
from graphops.inverse.plug_play import half_quadratic_steps
from graphops.inverse.priors import guarded
from graphops.inverse.schedules import Schedule
from graphops.operators.base import Operator
from graphops.tasks.choices import choose_denoiser
from graphops.tasks.refinement import Refinement, TrackingGroups
from graphops.tasks.units import Units


@dataclass(frozen=True)
class IteratedNLM(FilterDenoiser):
    """Patchwise non-local means for the inside of an iteration, with softer weights than one pass wants.

    What a fit to the data leaves is not white noise, and a patch that found no match would keep all of it. The
    defaults were tuned with the schedule of ``deblur``.
    """

    reaches: tuple[tuple[int, int, float], ...] = ((3, 16, 12.0), (2, 4, 2.3), (1, 2, 1.6))
    """The patch's radius, the search's radius and ``sigma_spatial``, for a signal, an image and a volume."""
    bandwidth: float = 0.6
    discount: float = 0.7
    """The share of ``sigma`` that is taken off the distances."""

    def _filter(self, image: Array, sigma: float) -> Operator:
        patch_radius, radius, spatial = self.reaches[image.ndim - 2]
        kernel = kernels.NLM(
            self.bandwidth * sigma, patch_radius, radius, sigma_spatial=spatial, sigma_noise=self.discount * sigma
        )
        return patchwise_filter(image, kernel, channel_axis=-1)

    def halo(self, ndim: int, channels: int) -> int:
        patch_radius, radius, _ = self.reaches[ndim - 1]
        return radius + 2 * patch_radius


@dataclass(frozen=True)
class Engine:
    """The denoiser that a task runs, how it must be called, and the second stage if there is one."""

    denoiser: DenoiserFunction
    is_default: bool
    has_channels: bool
    refinement: Refinement | None

    @classmethod
    def choose(
        cls,
        denoiser: DenoiserFunction | None,
        quality: str,
        channel_axis: int | None,
        fast: IteratedNLM,
        best: Refinement,
    ) -> "Engine":
        """Check a task's arguments, and take the user's denoiser or the defaults for that quality."""
        is_default = denoiser is None
        chosen = choose_denoiser(fast if is_default else denoiser, quality, channel_axis)
        return cls(chosen, is_default, channel_axis is not None, best if is_default and quality == "best" else None)

    def in_units(self, units: Units) -> "Engine":
        """The engine for one run, whose denoiser takes normalised arrays with a last axis of channels."""
        call = guarded(self.denoiser)

        def with_channels(x: Array, sigma: float) -> Array:
            return call(x, sigma) if self.has_channels else call(x[..., 0], sigma)[..., None]

        def in_data_units(x: Array, sigma: float) -> Array:
            return units.normalise(with_channels(units.restore(x), sigma * units.spread))

        # The user's denoiser may have been made for the values of the data, so it sees those.
        return replace(self, denoiser=with_channels if self.is_default else in_data_units, has_channels=True)


def split(
    fit: Fidelity,
    engine: Engine,
    start: Array,
    schedule: Schedule,
    noise: float,
    task: str,
    progress: bool,
    second_fit: Fidelity | None = None,
) -> Array:
    """Run the schedule and any second stage on normalised data, and warn if the iteration broke down."""
    rules = engine.refinement
    total = schedule.steps + (rules.schedule.steps if rules else 0)

    def stage(fit: Fidelity, f: DenoiserFunction, x: Array, plan: Schedule) -> Iterator[Array]:
        return half_quadratic_steps(fit, f, x, plan.levels(noise, 1.0), plan.weight * noise**2, plan.momentum)

    def steps(x: Array) -> Generator[Array, None, solvers.Status]:
        done = 0
        for first in stage(fit, engine.denoiser, x, schedule):
            done += 1
            yield first
        if rules and done == schedule.steps:
            for second in stage(second_fit or fit, TrackingGroups(first, rules), first, rules.schedule):
                done += 1
                yield second + rules.blend * (first - second) if rules.blend else second
        return solvers.Status.COMPLETED if done == total else solvers.Status.NONFINITE

    solution = solvers.iterate(steps(start), x0=start, rtol=0, maxiter=total, progress=progress and task)
    if solution.failed:
        warn(
            f"{task} broke down after {solution.iterations} of {total} steps ({solution.status}), and returns "
            "its last sound estimate; check the operator, its adjoint and the denoiser",
            RuntimeWarning,
        )
    return solution.x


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
