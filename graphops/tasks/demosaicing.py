"""What ``restore`` does for a Bayer mosaic. The general recipe would take the pattern of its errors for texture."""

import math
from dataclasses import replace
from typing import Any

from graphops.arguments import Array
from graphops.forward.shared_mosaic import SharedMosaic
from graphops.inverse.data_terms import Nearest
from graphops.inverse.problem import Problem, constraints_of, pilot_of, term_of
from graphops.noise.spread import spread_of
from graphops.priors.schedule import LEAST_NOISE
from graphops.solvers import Status
from graphops.tasks.recipe import Recipe
from graphops.tasks.tuning import DEMOSAIC, DEMOSAIC_ERROR


def demosaiced(recipe: Recipe, problem: Problem, **options: Any) -> Array:
    """Solve a problem whose ``H`` is a ``SharedMosaic``: a linear demosaicing, the stages, and one more fit.

    ``options`` are those with which the problem was made, but for its noise.
    """
    term, H = term_of(problem), problem.H
    assert isinstance(H, SharedMosaic)
    has_gaps = term.weights is not None and not term.weights.all()
    x = _fitted(problem, pilot_of(problem).x if has_gaps else term.flat, LEAST_NOISE**2)
    noise = math.sqrt(term.variance)
    spread = max(spread_of(x), noise) or 1.0
    sizes, penalty = (max(noise, LEAST_NOISE * spread), spread), (noise / (DEMOSAIC_ERROR * spread)) ** 2
    recipe = replace(recipe, tuning=DEMOSAIC)
    x = recipe.first_stage().solved(problem, x, *sizes)
    if recipe.refines:
        guided = SharedMosaic(H.dimsd, H.pattern, _fitted(problem, x, penalty))
        problem = Problem(H=guided, noise=problem.noise, **options)
        x = recipe.second_stage(DEMOSAIC.second).solved(problem, x, *sizes)
    return _fitted(problem, x, penalty)


def _fitted(problem: Problem, x: Array, penalty: float) -> Array:
    term = term_of(problem)
    fit = Nearest(term)(x.astype(term.y.dtype, copy=False), penalty)
    return constraints_of(problem).project(x if isinstance(fit, Status) else fit).astype(problem.dtype, copy=False)
