"""The methods that follow the gradient of the data term. Each takes a run and the options of the solvers' driver."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import Array, as_number
from graphops.forward.sampling import Mask
from graphops.inverse.data_terms import Nearest
from graphops.inverse.run import Run
from graphops.linalg.inversion import invert
from graphops.operators.base import Operator
from graphops.solvers import Solution, Status, Step
from graphops.solvers.proximal_gradient import proximal_gradient_steps
from graphops.solvers.reweighting import reweighted_steps
from graphops.solvers.vectors import norm

# The weights change after each solve, so it need only cut its residual this much.
_INNER_RTOL, _INNER_MAXITER = 0.1, 100
# RED's descent is stable below a step of 2 / curvature. The rest is a margin for the estimate of the norm.
_STEP_SHARE = 1.8
_RED_STEPS = 200  # as in the paper's Table 2
_STIFF = 10  # the weight of a measurement, over the typical one. A rough fit leaves a hundredth of its residual.
_RESOLVED = 1e-3  # the share of the priors' gradient that a default tolerance may leave
MAXITER = 2000


def cg(run: Run, *, rtol: float | None, maxiter: int | None, M: Any = None, **options: Any) -> Solution:
    """Solve the normal equations, by a transform where one diagonalises them."""
    system = _within(run, run.layout.add([run.data.normal, *_curvatures(run)]))
    if rtol is None:
        rtol = _resolving(run, 1e-5 if run.is_single else 1e-8, norm(run.data.backprojection))
    b = run.constraints.inside(run.data.backprojection)
    if maxiter == 0:
        return solvers.cg(system, b, x0=run.start, rtol=rtol, maxiter=0, **options)
    return invert(system, M=M, rtol=rtol, maxiter=maxiter).solve(b, x0=None if run.x0 is None else run.start, **options)


def fixed_point(
    run: Run, *, rtol: float | None, maxiter: int | None, inner: dict[str, Any] | None = None, **options: Any
) -> Solution:
    """RED's equation 37: fit the data, near the denoised estimate. Its residual is the change that a step makes."""
    [prior] = run.terms
    nearest, system = Nearest(run.data, **inner or {}), run.layout.add([run.data.normal, *_curvatures(run)])
    # Where some measurements far outweigh others, a rough fit from the denoised image can land further off than it
    # began. A move from the estimate only ever goes downhill.
    weights = run.data.weights
    is_stiff = weights is not None and weights.size > run.layout.channels and weights.max() > _STIFF

    def steps(x: Array) -> Generator[Step, None, Status]:
        while True:
            if run.constraints or is_stiff:  # Figure 4 projects inside the solve
                move = _bounded_move(run, x, run.gradient(x), system, rtol=1e-2)
                new = move if isinstance(move, Status) else run.constraints.project(x + move)
            else:
                new = nearest(prior.denoise(x, prior.source.sigma), prior.weight)  # type: ignore[misc]
            if isinstance(new, Status):
                return new
            yield Step(new, norm(new - x), scale=run.size)
            x = new

    rtol = (1e-5 if run.is_single else 1e-8) if rtol is None else rtol
    maxiter = _RED_STEPS if maxiter is None else maxiter
    return solvers.iterate(steps(run.start), x0=run.start, rtol=rtol, maxiter=maxiter, **options)


def reweighted(run: Run, *, rtol: float | None, **options: Any) -> Solution:
    """Minimise the quadratic that touches the priors at the estimate, again and again."""

    def linearise(x: Array) -> tuple[Array, Operator]:
        gradient, curvatures = run.linearised(x)
        return run.data.gradient(x) + gradient, run.layout.add([run.data.normal, *curvatures])

    def measure(x: Array, gradient: Array) -> float:
        return norm(run.constraints.free(x, gradient))

    def descend(x: Array, gradient: Array, system: Operator) -> Array | Status:
        return _bounded_move(run, x, gradient, system, _INNER_RTOL)

    project, scale = run.constraints.project, run.first_gradient
    steps = reweighted_steps(linearise, descend, run.start, measure=measure, project=project, scale=scale)
    return solvers.iterate(steps, x0=next(steps), rtol=_smooth_rtol(run, rtol), **options)


def proximal_gradient(run: Run, *, rtol: float | None, maxiter: int | None, **options: Any) -> Solution:
    """FISTA. Its residual is a subgradient, against the data term's gradient, which the priors must balance."""
    shrink = next((term.prox for term in run.terms if not term.gradient and term.prox), lambda v, _: v)
    quadratic = not run.has_counts and all(term.quadratic for term in run.terms if term.gradient)
    force = 0.0

    def gradient(x: Array) -> Array:
        nonlocal force
        force = norm(slope := run.data.gradient(x))
        return slope + run.prior_gradient(x)

    steps = proximal_gradient_steps(
        gradient,
        lambda v, curvature: run.constraints.project(shrink(v, curvature)),
        run.start,
        run.data.steepest,
        quadratic=quadratic,
        project=run.constraints.project,
        scale=lambda x: run.held_against(force),
    )
    rtol, maxiter = run.balance_rtol if rtol is None else rtol, MAXITER if maxiter is None else maxiter
    return solvers.iterate(steps, x0=run.start, rtol=rtol, maxiter=maxiter, **options)


def descent(run: Run, *, step: Any = None, **options: Any) -> Solution:
    """Steepest descent: with a line search, or for RED with a step that is stable for any passive denoiser."""
    if step is None and not run.has_counts and [term.name for term in run.terms] == ["RedPrior"]:
        step = _STEP_SHARE / (run.data.steepest + _steepest(run))
    return solvers.gradient_descent(run.gradient, step=step, **_gradient_options(run, **options))


def heavy_ball(run: Run, **options: Any) -> Solution:
    """Descent with momentum."""
    # A robust loss curves far more at the smooth minimum than at the noisy start, where the solver would measure it.
    greatest = math.inf if run.has_counts else run.data.steepest + _steepest(run)
    values = run.data.normal.known_eigenvalues("pixel")
    least = 0.0 if values is None else min(float(np.asarray(values).real.min()), greatest)
    curvature = (least, greatest) if greatest < math.inf else None
    return solvers.heavy_ball(run.gradient, curvature=curvature, **_gradient_options(run, **options))


def _steepest(run: Run) -> float:
    return sum(term.steepest(run.start) if term.steepest else math.inf for term in run.terms)


def _curvatures(run: Run) -> list[Operator]:
    return [term.curvature(run.start) for term in run.terms if term.curvature]


def _smooth_rtol(run: Run, rtol: float | None) -> float:
    return _resolving(run, 1e-4 if run.is_single else 1e-6, run.first_gradient) if rtol is None else rtol


def _resolving(run: Run, rtol: float, scale: float) -> float:
    """A default tolerance, lowered until the residual is small beside the priors, however light they are."""
    if not scale or not run.terms or any(term.denoise for term in run.terms):
        return rtol
    share = _RESOLVED * norm(run.prior_gradient(run.guess)) / scale
    return min(rtol, max(share, (1e-5 if run.is_single else 1e-12))) if share else rtol


def _gradient_options(run: Run, *, rtol: float | None, maxiter: int | None, **options: Any) -> dict[str, Any]:
    tolerance = {"rtol": 0.0, "atol": as_number(_smooth_rtol(run, rtol), "rtol", minimum=0) * run.first_gradient}
    limits = {"bounds": run.constraints.bounds, "maxiter": MAXITER if maxiter is None else maxiter}
    return {"x0": run.start, **tolerance, **limits, **options}


def _within(run: Run, system: Operator) -> Operator:
    """The system for the pixels of the support."""
    if (support := run.constraints.support) is None:
        return system
    if support.shape[-1] > 1:
        system = run.layout.whole(system)
    mask = Mask(support[..., 0] if system.dims == run.layout.dims else np.broadcast_to(support, system.dims))
    return mask @ system @ mask


def _bounded_move(run: Run, x: Array, gradient: Array, system: Operator, rtol: float) -> Array | Status:
    """About the minimum of ``⟨gradient, d⟩ + ½⟨d, system d⟩``, among the moves ``d`` that the constraints allow."""
    if run.constraints.bounds is None:
        inverse = invert(_within(run, system), rtol=rtol, maxiter=_INNER_MAXITER)
        found = inverse.solve(-run.constraints.inside(gradient))
    else:
        low, high = (side - x for side in run.constraints.bounds)
        steps = proximal_gradient_steps(
            lambda d: gradient + system @ d, lambda d, _: d.clip(low, high), 0 * x, run.data.steepest, quadratic=True
        )
        tolerance = rtol * norm(run.constraints.free(x, gradient))
        found = solvers.iterate(steps, x0=0 * x, rtol=0, atol=tolerance, maxiter=_INNER_MAXITER)
    return found.status if found.failed else found.x
