"""A first, linear look at an inverse problem: a start, and the sizes that a schedule needs."""

import math
from dataclasses import dataclass

import numpy as np

from graphops.arguments import Array
from graphops.forward.differences import grid_laplacian
from graphops.inverse.data_terms import Gaussian, Nearest
from graphops.linalg.inversion import invert
from graphops.noise.spread import spread_of
from graphops.operators.base import Operator
from graphops.solvers import Status

# The step between neighbouring pixels of a photograph, as a share of its spread: 0.2 to 0.5 in scikit-image's.
_ROUGHNESS = 0.3
# The smooth fit only starts an iteration, so it is rough work.
RTOL, MAXITER = 1e-3, 60
# The smoothing, as a share of ‖H‖², stays where that many steps of CG can solve for it. It must also stand above the
# tolerance, or CG stops before it has filled in what was not measured.
LEAST_SMOOTHING, MOST_SMOOTHING = 10 * RTOL, 1e2
# With no noise level to go by, a fit has this share of ‖H‖² as its ridge.
_RIDGE = 1e-2


@dataclass(frozen=True, eq=False)
class Pilot:
    """What :func:`survey` finds."""

    x: Array
    spread: float
    """The standard deviation of the image's values, and at least the noise."""
    noise: float
    """The noise in the units of the image."""


def first_guess(term: Gaussian, ridge: float | None = None) -> Array:
    """A start that needs no noise level: ``y`` if ``H`` only smears it, else the fit nearest to a constant."""
    H, shape = term.H, (*term.layout.dims, term.layout.channels)
    if H.dims == H.dimsd and np.allclose(H @ np.ones(H.dims, term.y.dtype), 1, atol=1e-3):
        y = term.y.reshape(shape)
        return y.copy() if term.weights is None or term.weights.all() else np.where(term.weights, y, term.flat)
    x = Nearest(term)(term.flat, _RIDGE * term.gain**2 if ridge is None else ridge)
    return term.flat if isinstance(x, Status) else x  # the first step meets the same failure, and reports it


def survey(term: Gaussian) -> Pilot:
    """Fit ``y`` by ``argmin ‖Hx − y‖² + α xᵀLx``, with ``α`` the square of the noise over the image's roughness."""
    gain, flat, L = term.gain, term.flat, grid_laplacian(term.layout.dims)
    noise, normal = math.sqrt(term.variance) / gain, term.normal / gain**2
    b = term.H.H @ (term.weighted(term.y - term.H @ flat) / gain) / gain
    x, spread = np.zeros_like(flat), max(spread_of(b), noise)
    for _ in range(2):  # the back-projection understates the spread, and the first fit corrects it
        smoothing = np.clip((noise / (_ROUGHNESS * spread)) ** 2 if spread else 0, LEAST_SMOOTHING, MOST_SMOOTHING)
        system = term.layout.add([normal, float(smoothing) * L])
        solution = invert(system, rtol=RTOL, maxiter=MAXITER).solve(b, x0=x)
        x = x if solution.failed else solution.x
        spread = max(spread_of(x), noise)
    return Pilot(flat + x, spread, noise)


def coverage(term: Gaussian) -> float:
    """The number of measurements for each value of the unknown."""
    seen = measured(term.H)
    seen = np.broadcast_to(seen if seen.ndim == term.y.ndim else seen[..., None], term.y.shape)
    return np.count_nonzero(term.weighted(seen)) / (math.prod(term.layout.dims) * term.layout.channels)


def measured(H: Operator) -> Array:
    """Which outputs of ``H`` measure anything. A mask has rows of zeros."""
    return H @ np.random.default_rng(0).standard_normal(H.dims) != 0
