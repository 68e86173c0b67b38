"""What the restoring tasks share: a ``Problem``, solved under one ``PlugIn`` or two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphops.arguments import Array, in_layout, warn
from graphops.denoisers.base import DenoiserFunction
from graphops.inverse.problem import Problem
from graphops.inverse.sizes import Sizes
from graphops.operators.base import Operator
from graphops.priors.plug_in import PlugIn
from graphops.priors.schedule import Schedule
from graphops.tasks.options import as_quality, as_range
from graphops.tasks.tuning import Tuning


@dataclass(frozen=True)
class Recipe:
    """A task's checked options."""

    task: str
    tuning: Tuning
    denoiser: DenoiserFunction | None
    """The user's."""
    refines: bool
    has_channels: bool
    bounds: tuple[Any, Any] | None
    progress: bool

    @classmethod
    def of(
        cls,
        task: str,
        tuning: Tuning,
        quality: str,
        denoiser: DenoiserFunction | None,
        channel_axis: int | None,
        bounds: Any,
        progress: bool,
    ) -> "Recipe":
        refines = as_quality(quality, denoiser) == "best"
        return cls(task, tuning, denoiser, refines, channel_axis is not None, as_range(bounds), progress)

    def problem(self, y: Array, H: Operator, sizes: Sizes, observed: Array | None = None) -> Problem:
        """For data with a last axis of channels, which the unknown has only if the user's image does."""
        axis = -1 if self.has_channels else None
        if observed is not None and not observed.all():
            y = np.ma.MaskedArray(y, np.broadcast_to(~observed, y.shape))
        return Problem(in_layout(y, axis), H, sizes.noise.in_layout(axis), bounds=self.bounds, channel_axis=axis)

    def restored(self, problem: Problem, start: Array, sizes: Sizes, second: Problem | None = None) -> Array:
        """:meth:`solved`, from a start with a last axis of channels to a result with one."""
        x = self.solved(problem, start if self.has_channels else start[..., 0], sizes.sigma, sizes.spread, second)
        return x if self.has_channels else x[..., None]

    def solved(
        self, problem: Problem, x: Array | None, noise: float, spread: float, second: Problem | None = None
    ) -> Array:
        """Run the stages from ``x``, and warn if one breaks down. The second may have a problem of its own."""
        tuning, denoiser = self.tuning, self.tuning.fast if self.denoiser is None else self.denoiser
        prior = tuning.first.prior(denoiser, noise, spread) if tuning.first else PlugIn(denoiser)
        solution = problem.solve(prior, x0=x, progress=self.progress and self.task)
        x = solution.x
        if self.refines and not solution.failed:
            prior = tuning.second.prior(tuning.best, noise, spread)
            solution = (second or problem).solve(prior, x0=x, progress=self.progress and f"{self.task}, second stage")
            x = self.clipped(solution.x + tuning.blend * (x - solution.x)) if tuning.blend else solution.x
        if solution.failed:
            warn(
                f"{self.task} broke down after {solution.iterations} steps ({solution.status}), and returns "
                "its last sound estimate; check the operator, its adjoint and the denoiser",
                RuntimeWarning,
            )
        return x

    def first_stage(self) -> "Recipe":
        """The same without a second stage."""
        return replace(self, refines=False)

    def second_stage(self, schedule: Schedule) -> "Recipe":
        """The second stage alone, for a task that plans it from the result of the first."""
        tuning, task = replace(self.tuning, first=schedule), f"{self.task}'s second stage"
        return replace(self, task=task, tuning=tuning, denoiser=self.tuning.best, refines=False)

    def clipped(self, x: Array) -> Array:
        """``x`` within the bounds."""
        return x if self.bounds is None else np.clip(x, *self.bounds)
