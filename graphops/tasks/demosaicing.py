"""What ``restore`` does for a Bayer mosaic. The general recipe would take the pattern of its errors for texture."""

import math
from dataclasses import replace

from graphops.arguments import Array
from graphops.inverse.data_terms import Nearest
from graphops.inverse.problem import Problem, constraints_of, pilot_of, term_of
from graphops.noise.spread import spread_of
from graphops.priors.schedule import LEAST_NOISE
from graphops.solvers import Status
from graphops.tasks.recipe import Recipe
from graphops.tasks.tuning import DEMOSAIC, DEMOSAIC_ERROR


def demosaiced(recipe: Recipe, problem: Problem) -> Array:
    """Solve a problem whose ``H`` is a ``SharedMosaic``: a linear demosaicing, the stages, and one more fit."""
    term = term_of(problem)
    nearest, noise = Nearest(term), math.sqrt(term.variance)

    def fitted(x: Array, penalty: float) -> Array:
        found = nearest(x, penalty)
        return x if isinstance(found, Status) else found

    has_gaps = term.weights is not None and not term.weights.all()
    start = fitted(pilot_of(problem).x if has_gaps else term.flat, LEAST_NOISE**2)
    spread = max(spread_of(start), noise) or 1.0
    x = replace(recipe, tuning=DEMOSAIC).solved(problem, start, max(noise, LEAST_NOISE * spread), spread)
    x = fitted(x.astype(start.dtype, copy=False), (noise / (DEMOSAIC_ERROR * spread)) ** 2)
    return constraints_of(problem).project(x).astype(problem.dtype, copy=False)
