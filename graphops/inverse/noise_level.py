"""Finding the noise in measurements that need not be an image."""

import math

import numpy as np

from graphops.arguments import Array, as_parts
from graphops.forward.mosaic import Mosaic
from graphops.inverse.data_terms import Gaussian
from graphops.inverse.pilot import MOST_SMOOTHING, SmoothFit, measured
from graphops.inverse.samples import noise_among
from graphops.noise.base import NoiseModel
from graphops.noise.level import noise_level
from graphops.noise.models import White
from graphops.noise.request import settled
from graphops.operators.base import Operator
from graphops.solvers import Status
from graphops.solvers.vectors import inner, norm, random_like

# The search for the most likely noise has so many rounds of so many steps of CG at most. CG ends when a step changes
# the fit by that share of the noise, and the search when a round changes the variance by that share.
_ROUNDS, _STEPS, _ROUGH, _SETTLED = 6, 12, 0.15, 0.15
_MOST_EXCESS = 1.5  # of a model that was fitted to the picture alone, over the level that H leaves unexplained
_FIRST_SMOOTHING, _LEAST_SMOOTHING = 1e-2, 1e-6


def fitted_noise(term: Gaussian, kind: str) -> NoiseModel:
    """A model of that kind for the data of a term, whose weights only say what was observed.

    Data that are a picture show how their noise depends on the signal. Any others are given white noise.
    """
    H, y = term.H, term.y
    is_picture = y.dtype.kind == "f" and len(H.dimsd) == len(H.dims) <= 3 and H.dims == term.layout.dims
    if kind == "poisson" or (kind == "auto" and is_picture and _keeps_constants(H)):
        model = settled(kind, y, None if term.weights is None else np.broadcast_to(term.weights > 0, y.shape))
        if kind == "poisson":
            return model
        if not isinstance(model, White) or np.ndim(model.sigma):
            if sampling_gains(term) is not None:
                return model
            # A blurred texture looks like correlated noise, but the blur explains it.
            level = _by_evidence(term)
            return model if model.level(y) <= _MOST_EXCESS * level else White(level)
    return White(_white_level(term))


def _keeps_constants(H: Operator) -> bool:
    response = H @ np.ones(H.dims)
    return bool(response.flat[0] and np.allclose(response / response.flat[0], 1, atol=1e-3))


def sampling_gains(term: Gaussian) -> Array | None:
    """The diagonal of ``HᴴH``, shaped as the unknown, if ``H`` only picks values and scales them alike."""
    probe = np.random.default_rng(0).uniform(1, 2, (*term.layout.dims, term.layout.channels))
    gains = (term.normal @ probe) / probe
    gain = np.abs(gains).max()
    return gains.real if gain > 0 and np.allclose(gains[gains != 0] / gain, 1) else None


def _white_level(term: Gaussian) -> float:
    """From the pixels themselves if ``H`` only picks some of them, and else from how well it can explain the data."""
    if isinstance(term.H, Mosaic) and term.weights is None and min(term.H.dimsd) > 1:
        rows, columns = (n // 2 for n in term.H.dimsd)  # each site of the pattern holds a smaller picture
        sites = term.y[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, -1).swapaxes(1, 2)
        return noise_level(sites.reshape(rows, columns, -1))
    if (gains := sampling_gains(term)) is None:
        return _by_evidence(term)
    pixels, observed = as_parts(term.backprojection) / math.sqrt(gains.max()), gains != 0
    if observed.all():
        return noise_level(pixels)
    return noise_among(pixels, np.tile(observed, pixels.shape[-1] // observed.shape[-1]))


def _by_evidence(term: Gaussian) -> float:
    """The noise under which ``y`` is most likely, for an image with independent Gaussian steps between neighbours.

    It needs no smoothness in ``y`` itself, but does need an ``H`` that damps some of what it measures, as a blur or a
    projection does: otherwise noise passes for detail. Each round solves for the data and for a random probe, which
    estimates how many degrees of freedom the fit has used.
    """
    H, y = term.H, term.y
    seen = measured(H)
    seen = term.weighted(np.broadcast_to(seen if seen.ndim == y.ndim else seen[..., None], y.shape)) != 0
    data = (y - H @ term.flat) * seen
    count, size = int(np.count_nonzero(seen)), float(np.abs(data).max())
    if size == 0:
        return 0.0
    data, probe = data / size, random_like(data) * seen
    probe *= math.sqrt(count) / norm(probe)
    b, pull = H.H @ data, H.H @ probe
    gain = norm(pull) / math.sqrt(count)  # the typical one, which costs no product
    if not 0 < gain < math.inf:
        return 0.0
    b, pull, fit, response = b / gain, pull / gain, SmoothFit(term, gain), SmoothFit(term, gain)
    smoothing, variance, free = _FIRST_SMOOTHING, inner(data, data) / count * _FIRST_SMOOTHING, count / 2
    for turn in range(_ROUNDS):
        solution = fit.solve(b, smoothing, _STEPS, error=_ROUGH * math.sqrt(variance * free))
        free = max(count - inner(pull, response.solve(pull, smoothing, _STEPS, error=_ROUGH * math.sqrt(free)).x), 1.0)
        x, before = solution.x, variance
        residual = (data - H @ x / gain) * seen
        variance, roughness = inner(residual, residual) / free, inner(x, fit.L @ x) / max(count - free, 1.0)
        is_solved = solution.status != Status.MAXITER
        if solution.failed or (turn and is_solved and abs(variance - before) <= _SETTLED * before):
            break
        smoothing = float(np.clip(variance / roughness if roughness > 0 else 0, _LEAST_SMOOTHING, MOST_SMOOTHING))
    return size * math.sqrt(variance / (2 if data.dtype.kind == "c" else 1))
