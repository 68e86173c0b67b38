"""The most likely image behind counts."""

from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import Array
from graphops.inverse.data_terms import Counts, Gaussian
from graphops.inverse.run import Run
from graphops.solvers.richardson_lucy import richardson_lucy_steps

# Noise grows with each step, so the count of steps is what regularises.
_MAXITER, _RTOL = 100, 1e-6


def richardson_lucy(
    run: Run, *, rtol: float | None, maxiter: int | None, callback: Any, **options: Any
) -> solvers.Solution:
    """Accelerated Richardson–Lucy, on the light above a floor: the lower bound, or the level that gives no counts."""
    data, H, constraints = run.data, run.data.H, run.constraints
    assert isinstance(data, Counts)
    weights = data.weighted(np.ones_like(data.y))
    seen = H.H @ (weights / data.step).astype(data.y.dtype)
    floor = Gaussian(np.broadcast_to(data.offset, data.y.shape).astype(data.y.dtype), H, run.layout, 0.0).flat
    if constraints.bounds is not None:
        floor = np.minimum(np.maximum(floor, constraints.bounds[0]), constraints.bounds[1])
    floor = constraints.inside(floor)
    background = np.maximum(data.photons(H @ floor), 0)
    unseen, tiny = seen <= 1e-6 * seen.max(), np.finfo(data.y.dtype).eps * (float(data.counts.max()) or 1.0)
    seen, counts = np.where(unseen, 1, seen), weights * data.counts / data.step

    def ratio(light: Array) -> Array:
        means = H @ light / data.step + background
        return np.where(unseen, 1, np.maximum(H.H @ (counts / np.maximum(means, tiny)), 0) / seen)

    def project(light: Array) -> Array:
        return constraints.project(light + floor) - floor if constraints else light

    # A pixel that starts with no light would never gain any.
    level = max(float((data.flat - floor).mean(dtype=np.float64)), float(tiny))
    light = np.full_like(floor, level) if run.x0 is None else np.maximum(run.start - floor, 1e-6 * level)
    steps = richardson_lucy_steps(ratio, project(light), project=project)

    def image(light: Array) -> Array:
        return constraints.project(light + floor)

    found = solvers.iterate(
        steps,
        x0=next(steps),
        rtol=_RTOL if rtol is None else rtol,
        maxiter=_MAXITER if maxiter is None else maxiter,
        callback=(lambda light: callback(image(light))) if callable(callback) else callback,
        **options,
    )
    return solvers.Solution(image(found.x), found.status, found.iterations, found.history)
