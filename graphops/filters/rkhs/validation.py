"""Choosing the bandwidth and the ridge for scattered points, at a cost in proportion to their number."""

import math

import numpy as np
from scipy.spatial import KDTree

from graphops.arguments import Array
from graphops.filters.rkhs.bandwidths import Risk, Tuning, least_risk, risk
from graphops.filters.rkhs.scattered import ROUGH_FLOOR, Problem, System
from graphops.weights.point_pairs import compact_groups, extent

# Comparing risks takes few digits. A ridge for which CG needs more steps than this is passed over.
_RTOL, _MAXITER = 1e-4, 150
# The trace is exact up to the root of this many points. Beyond, random probes with this many values estimate it.
_PROBE_VALUES = 2**16
# Each probe costs CG a solve; but CG is for many centres, where the trace is large and its relative error small.
_PROBES_FOR_CG = 2
# With several times this many points, a random sample of them bounds the bandwidth from above.
_PILOT = 4096
# Then a few windows, at the full density, stand for the whole, once they hold this many centres and points.
_WINDOWS, _CENTRES_IN_WINDOWS, _POINTS_IN_WINDOWS = 8, 500, 8192


def tune_on_points(problem: Problem, sigma: float | None, intercept: bool) -> Tuning:
    """The bandwidth and ridge of least risk."""
    n, settings, widest = len(problem.points), problem.settings, extent(problem.points)
    if settings.bandwidth is not None and settings.ridge is not None:
        return Tuning(0, settings.bandwidth, settings.ridge)
    if len(problem.distinct) < n:
        # Mere copies of samples would pass for evidence that there is no noise.
        first = np.unique(np.hstack([problem.points, problem.values]), axis=0, return_index=True)[1]
        if len(first) == len(problem.distinct):
            choice = tune_on_points(problem.subset(first), sigma, intercept)
            return choice._replace(ridge=settings.ridge or choice.ridge * n / len(first))
    if n >= 4 * _PILOT and problem.centres is None:
        if settings.bandwidth is None:
            pilot = problem.subset(problem.rng.choice(n, _PILOT, replace=False))
            widest = _search(pilot, widest, sigma, intercept, refinements=0).bandwidth
        centres = len(problem.centres_for(settings.bandwidth or widest))
        share = max(_CENTRES_IN_WINDOWS / centres, _POINTS_IN_WINDOWS / n)
        if share <= 0.5:
            windows = compact_groups(problem.points, int(_WINDOWS / share))
            chosen = problem.rng.choice(len(windows), _WINDOWS, replace=False)
            problem = problem.subset(np.concatenate([windows[k] for k in chosen]))
    return _search(problem, widest, sigma, intercept, refinements=1)


def _search(problem: Problem, widest: float, sigma: float | None, intercept: bool, refinements: int) -> Tuning:
    x, n = problem.points, len(problem.points)
    scale = math.sqrt(np.square(problem.values).mean()) or 1.0  # CG weighs the values against the probes
    z, variance = problem.values / scale, None if sigma is None else (sigma / scale) ** 2
    count = max(1, _PROBE_VALUES // n)
    signs = problem.rng.choice([-1.0, 1.0], (n, min(count, n)))

    def risk_at(bandwidth: float) -> Risk:
        system = System(problem, bandwidth, ROUGH_FLOOR)
        probes = signs[:, :_PROBES_FOR_CG] if system.solver == "cg" else signs
        probes = np.eye(n) if count >= n else probes / math.sqrt(probes.shape[1])
        b = system.right_side(np.hstack([z, probes - probes.mean(axis=0) if intercept else probes]))
        seen = system.K.T @ probes

        def at(ridge: float) -> float:
            a, converged = system.solve(b, ridge, _RTOL, _MAXITER)
            residual = np.square(z - system.K @ a[:, : z.shape[1]]).mean()
            trace = intercept + np.vdot(seen, a[:, z.shape[1] :])
            return risk(float(residual), float(trace) / n, variance) if converged else math.inf

        return at

    # No narrower kernel can do much better than the noise, and differences between neighbours measure that.
    nearest = KDTree(x).query(x, [1, 2])[1].clip(max=n - 1)
    enough = float(np.square(z[nearest[:, 0]] - z[nearest[:, 1]]).mean()) / 2 * (1 + 4 / math.sqrt(n))
    narrowest = max(_close_spacing(problem.distinct) / 2, 1e-14 * widest)
    return least_risk(risk_at, problem.settings, widest, narrowest, refinements=refinements, enough=enough)


def _close_spacing(points: Array) -> float:
    """The distance to a neighbour where distinct points are dense."""
    gaps = KDTree(points).query(points[:: 1 + len(points) // 1000], [2])[0]
    return float(np.quantile(gaps, 0.25, method="lower"))
