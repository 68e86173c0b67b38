"""ADMM over all the terms of a problem."""

import dataclasses
import functools
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import Array, warn
from graphops.forward.differences import GridGradient
from graphops.inverse.data_terms import Counts, Gaussian, Nearest
from graphops.inverse.half_quadratic import INNER, Plan
from graphops.inverse.measurements import RealParts
from graphops.inverse.run import Run
from graphops.inverse.smooth_methods import MAXITER
from graphops.linalg.inversion import Inverse, invert
from graphops.noise.spread import spread_of
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity
from graphops.operators.spectral import Spectral
from graphops.priors.base import Term
from graphops.solvers import Solution, Status, Step
from graphops.solvers.consensus import Split, consensus_steps
from graphops.solvers.vectors import norm, random_like

_INNER_RTOL = 0.1
# ADMM's first penalty gives a term this share of the data term's greatest curvature. It is then tuned as it goes.
_FIRST_PENALTY = 0.02
_RED_PENALTY = 0.125  # as a share of the weight. The paper's lies between 1/20 and 1/8.
_PLUGGED_ADMM_STEPS = 30
_LEAST_SIZE = 0.01  # of Ax, as a share of what a random image would give: a prior may drive Ax to 0


def admm(
    run: Run,
    *,
    rtol: float | None,
    maxiter: int | None,
    inner: dict[str, Any] = INNER,
    penalty: float | None = None,
    denoiser_steps: int = 1,
    **options: Any,
) -> Solution:
    """Give each term that has a proximal map a copy of the unknown, and drive the copies together."""
    plan = Plan(run, maxiter, _PLUGGED_ADMM_STEPS) if run.plugged else None
    if plan and plan.momentum:
        warn("the momentum of a PlugIn is ignored by ADMM; it serves method='half_quadratic', with no other prior")
    terms = [_splittable(term, run, plan, denoiser_steps) for term in run.terms if not term.gradient or term.denoise]
    data = plan.data if plan else run.data
    is_split = not plan and (run.has_counts or (bool(run.terms) and not data.variance))
    outlet = _Outlet(run)
    terms = [*map(outlet.watching, _with_constraints(terms, run)), *[_data_as_term(data)] * is_split]
    splits = [_split(term, run, plan, penalty) for term in terms]
    smooth = _SmoothPart(run, None if is_split else data, terms, inner)
    least_force = sum(split.lag for split in splits) * run.size

    def gradient(x: Array) -> tuple[Array, float]:
        slope, force = smooth.gradient(x)
        return slope, max(run.held_against(force), least_force)

    relaxed = not any(term.denoise for term in run.terms) and smooth.is_quadratic
    schedule = plan and plan.penalties
    steps = consensus_steps(smooth.minimise, gradient, splits, run.start, schedule=schedule, relaxed=relaxed)
    projected = outlet.steps(steps)
    if plan:
        return plan.ended(solvers.iterate(projected, x0=run.start, rtol=rtol or 0, maxiter=plan.maxiter, **options))
    rtol, maxiter = run.balance_rtol if rtol is None else rtol, MAXITER if maxiter is None else maxiter
    return solvers.iterate(projected, x0=run.start, rtol=rtol, maxiter=maxiter, **options)


class _Outlet:
    """Turns ADMM's own iterate, which meets the constraints only in the limit, into the estimate."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.member: Array | None = None
        """The copy of the unknown that lies in a prior's set."""
        self.clipped: Array | None = None
        """The copy of a term that acts on each pixel. It shows which lie at a bound or at 0."""

    def watching(self, term: Term) -> Term:
        """The same term, with a note taken of its copy if that can tell what the iterate cannot."""
        if term.A or term.denoise or not (term.entrywise or term.is_set) or not (prox := term.prox):
            return term

        def noted(v: Array, penalty: float) -> Array:
            copy = prox(v, penalty)
            if term.is_set:
                self.member = copy
            else:
                self.clipped = copy
            return copy

        return dataclasses.replace(term, prox=noted)

    def steps(self, steps: Generator[Step, None, Status]) -> Generator[Step, None, Status]:
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                return end.value
            step.x = self.run.constraints.project(step.x if self.member is None else self.member)
            if self.member is None and self.clipped is not None:
                held = [self.clipped == side for side in (0, *(self.run.constraints.bounds or ()))]
                step.x = np.where(np.any(held, axis=0), self.clipped, step.x)
            yield step


def _splittable(term: Term, run: Run, plan: Plan | None, denoiser_steps: int) -> Term:
    """The term with a proximal map, or with what a denoiser offers in its place."""
    if term.prox:
        return term
    if plan and not term.gradient:
        return dataclasses.replace(term, prox=plan.denoise, entrywise=True)
    v = run.start

    def near_prior(z: Array, penalty: float) -> Array:  # RED's equation 33
        nonlocal v
        for _ in range(denoiser_steps):
            denoised = term.denoise(v, term.source.sigma)  # type: ignore[misc]
            v = run.constraints.project((term.weight * denoised + penalty * z) / (term.weight + penalty))
        return v

    return dataclasses.replace(term, prox=near_prior, entrywise=True)


def _with_constraints(terms: list[Term], run: Run) -> list[Term]:
    """The constraints join a term whose proximal map can simply be clipped, or else become one more."""
    if not run.constraints:
        return terms
    for k, term in enumerate(terms):
        if term.entrywise and term.A is None and (prox := term.prox):
            joined = dataclasses.replace(term, prox=lambda v, penalty: run.constraints.project(prox(v, penalty)))
            return [*terms[:k], joined, *terms[k + 1 :]]
    return [*terms, Term("bounds", prox=lambda v, _: run.constraints.project(v), entrywise=True)]


def _data_as_term(data: Gaussian) -> Term:
    """Counts, or data with no noise, as a function of ``Hx``."""
    prox = data.prox if isinstance(data, Counts) else lambda v, _: v + data.weighted(data.y - v)
    return Term("data", prox=prox, A=data.H)


def _split(term: Term, run: Run, plan: Plan | None, penalty: float | None) -> Split:
    assert term.prox
    prox, A, is_real, gain = term.prox, term.A, run.start.dtype.kind == "f", 1.0
    if A is not None:
        probe = random_like(run.start)
        gain = norm(A @ probe) / norm(probe) or 1.0
    if plan:
        penalty = 1 / gain**2
        # At its first, high levels a denoiser holds the image only loosely. Another prior at its full weight would
        # wipe out what the data do not see, so that weight grows with the penalty, and is full at the last step.
        prox = prox if term.denoise else _at_penalty(prox, penalty * plan.penalties[-1])
    elif term.gradient:
        penalty = penalty or _RED_PENALTY * term.weight
    else:
        penalty = 1.0 if term.name == "data" else _FIRST_PENALTY * run.data.gain**2 / gain**2
    lag = term.weight if term.gradient else 0.0
    if A is None:
        return Split(prox, penalty, run.size, lag=lag)
    image = A @ run.guess
    size = max(spread_of(image.reshape(-1, 1)) * math.sqrt(image.size), _LEAST_SIZE * gain * run.size)
    adjoint = A.H
    return Split(prox, penalty, size, A.dot, lambda v: (adjoint @ v).real if is_real else adjoint @ v)


def _at_penalty(prox: Callable[[Array, float], Array], penalty: float) -> Callable[[Array, float], Array]:
    return lambda v, _: prox(v, penalty)


def _is_periodic(A: Operator) -> bool:
    return A.known_eigenvalues("fourier") is not None and A.known_eigenvalues("cosine") is None


class _SmoothPart:
    """The terms that ADMM keeps with the unknown itself, and the linear solve that moves it."""

    def __init__(self, run: Run, data: Gaussian | None, terms: list[Term], inner: dict[str, Any]) -> None:
        self.run, self.data, self.terms, self.inner = run, data, terms, inner
        self.priors = [term for term in run.terms if term.gradient and not term.denoise]
        self.is_quadratic = all(term.quadratic for term in self.priors)
        is_plain = data is not None and terms and not self.priors and all(term.A is None for term in terms)
        self.nearest = Nearest(data, **inner) if data and is_plain else None
        self.normals = [self._normal(term.A) for term in terms]
        self._inverse: tuple[list[float], Inverse] | None = None
        self._last: tuple[Array, Array] | None = None
        self._bound = 0.0

    def _normal(self, A: Operator | None) -> Operator:
        if A is None:
            return Identity(self.run.layout.dims)
        if isinstance(A, GridGradient) and self.data and _is_periodic(self.data.normal):
            # With the edges that wrap round, the matrix is only larger. ADMM allows that, and one FFT then solves it.
            waves = [np.fft.fftfreq(n) for n in A.dims[:-1]] + [np.fft.rfftfreq(A.dims[-1])]
            values = functools.reduce(np.add.outer, [4 * np.sin(np.pi * wave) ** 2 for wave in waves])
            return Spectral(values.astype(self.run.start.real.dtype), A.dims, "fourier")
        A = RealParts(A) if A.is_complex and self.run.start.dtype.kind == "f" else A
        return A.H @ A

    def gradient(self, x: Array) -> tuple[Array, float]:
        """The gradient, and the size of the largest of its parts."""
        parts = [term.gradient(x) for term in self.priors if term.gradient]
        self._watch(x, [part for part, term in zip(parts, self.priors, strict=True) if not term.curvature])
        parts += [self.data.near(x).gradient(x)] if self.data else []
        return sum(parts[1:], parts[0]) if parts else np.zeros_like(x), max(map(norm, parts), default=0.0)

    def _watch(self, x: Array, gradients: list[Array]) -> None:
        """Bound the curvature of the priors that do not know theirs, by the steepest secant so far."""
        if gradients:
            slope = sum(gradients[1:], gradients[0])
            if self._last is None:
                moved = x + random_like(x) * (0.01 * self.run.size / math.sqrt(x.size))
                slopes = [term.gradient(moved) for term in self.priors if term.gradient and not term.curvature]
                self._last = moved, sum(slopes[1:], slopes[0])
            if (distance := norm(x - self._last[0])) > self.run.rounding * norm(x):
                self._bound = max(self._bound, 1.5 * norm(slope - self._last[1]) / distance)
            self._last = x, slope

    def minimise(self, x: Array, slope: Array, targets: list[Array], penalties: list[float]) -> Array | Status:
        if self.nearest:
            total = sum(penalties)
            shares = [penalty / total * target for penalty, target in zip(penalties, targets, strict=True)]
            return self.nearest(sum(shares[1:], shares[0]), total)
        for term, target, penalty in zip(self.terms, targets, penalties, strict=True):
            pull = x - target if term.A is None else term.A.H @ (term.A @ x - target)
            slope = slope + penalty * (pull.real if x.dtype.kind == "f" else pull)
        if (inverse := self._system(x, penalties)).exact:
            return x - inverse @ slope
        found = inverse.solve(slope)
        return found.status if found.failed else x - found.x

    def _system(self, x: Array, penalties: list[float]) -> Inverse:
        near = self.data and self.data.near(x)
        if self._inverse is None or self._inverse[0] != penalties or not self.is_quadratic or near is not self.data:
            parts = [normal * penalty for penalty, normal in zip(penalties, self.normals, strict=True)]
            parts += [term.curvature(x) for term in self.priors if term.curvature]
            parts += [near.normal] if near else []
            parts += [Identity(self.run.layout.dims) * self._bound] if self._bound else []
            self._inverse = list(penalties), invert(self.run.layout.add(parts), rtol=_INNER_RTOL, **self.inner)
        return self._inverse[1]
