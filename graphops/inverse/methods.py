"""Which method can solve which problem."""

from collections.abc import Callable

import numpy as np

from graphops.arguments import as_choice
from graphops.inverse import smooth_methods
from graphops.inverse.admm import admm
from graphops.inverse.half_quadratic import half_quadratic
from graphops.inverse.richardson_lucy import richardson_lucy
from graphops.inverse.run import Run
from graphops.solvers import Solution

# In the order of preference.
METHODS: dict[str, Callable[..., Solution]] = {
    "half_quadratic": half_quadratic,
    "richardson_lucy": richardson_lucy,
    "cg": smooth_methods.cg,
    "fixed_point": smooth_methods.fixed_point,
    "reweighted": smooth_methods.reweighted,
    "proximal_gradient": smooth_methods.proximal_gradient,
    "admm": admm,
    "descent": smooth_methods.descent,
    "heavy_ball": smooth_methods.heavy_ball,
}


def choose_method(run: Run, method: str) -> str:
    """The method that was named, if it can solve the problem, or the one that suits it best."""
    as_choice(method, "method", ("auto", *METHODS))
    able = [name for name in METHODS if not _obstacle(name, run)]
    # A gradient crawls where counts are low, and bounds cost a reweighting an iteration within an iteration.
    slow = {"proximal_gradient"} if run.has_counts else set()
    if run.constraints.bounds is not None and all(term.quadratic for term in run.terms):
        slow = slow | {"reweighted"}
    best = next(name for name in able if name not in slow)
    if method not in ("auto", *able):
        raise ValueError(f"method={method!r} {_obstacle(method, run)}; use method={best!r}, or leave it out")
    return best if method == "auto" else method


def _obstacle(method: str, run: Run) -> str | None:
    """Why the method cannot solve the problem, if it cannot."""
    terms = run.terms
    names = " + ".join(term.name for term in terms) or "no prior"
    if method == "admm":
        return None
    if method == "half_quadratic":
        return None if names == "PlugIn" else f"needs one PlugIn as the prior, not {names}"
    if method == "richardson_lucy":
        if not run.has_counts:
            return "needs counts, as with noise=graphops.noise.PoissonGaussian(1)"
        if terms:
            return f"takes no prior, and so not {names}"
        return "needs an H with no negative entry" if _has_negative_entries(run) else None
    if terms and not run.data.variance:
        return "cannot weigh a prior against data that have no noise"
    if run.has_counts and method in ("cg", "fixed_point", "reweighted"):
        return "needs Gaussian noise"
    rough = [term for term in terms if not term.gradient]
    if method == "proximal_gradient":
        if len(rough) > 1 or any(term.A or not term.prox for term in rough):
            return f"takes one prior that is not smooth, with a proximal map and no operator, and so not {names}"
        if rough and run.constraints and not rough[0].entrywise:
            return f"cannot join {names} with bounds or a support"
        return None
    if rough:
        return f"needs a smooth prior, which {rough[0].name} is not"
    if method == "cg":
        if not all(term.quadratic for term in terms):
            return f"needs a Quadratic prior or none, not {names}"
        return None if run.constraints.bounds is None else "cannot keep to bounds"
    if method == "fixed_point":
        return None if names == "RedPrior" else f"needs one RedPrior as the prior, not {names}"
    if method == "reweighted" and not all(term.curvature for term in terms):
        return f"needs priors whose curvature is known, such as the penalties, not {names}"
    return None


def _has_negative_entries(run: Run) -> bool:
    """Whether ``H`` turns a few bright points, or its adjoint a flat field, markedly negative anywhere."""
    H, y = run.data.H, run.data.y
    points = np.random.default_rng(0).random(run.start.shape, y.dtype) ** 16
    return any(image.min() < -1e-3 * np.abs(image).max() for image in (H @ points, H.H @ np.ones_like(y)))
