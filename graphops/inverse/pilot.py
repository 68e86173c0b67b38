"""A first, linear look at an inverse problem: a start, and the sizes that a schedule needs."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from graphops.arguments import Array
from graphops.forward.differences import grid_laplacian
from graphops.inverse.data_terms import Gaussian, Nearest
from graphops.linalg.inversion import invert
from graphops.noise.spread import spread_of
from graphops.operators.algebra import multiply
from graphops.operators.base import Operator
from graphops.priors.schedule import LEAST_NOISE
from graphops.solvers import Solution, Status
from graphops.solvers.recycling import RecyclingCG
from graphops.solvers.vectors import inner, norm

# The step between neighbouring pixels of a photograph, as a share of its spread: 0.2 to 0.5 in scikit-image's.
_ROUGHNESS = 0.3
# The smooth fit only starts an iteration, so CG ends when a step changes its data by this share of the noise, and its
# pixels by this share of their spread. The second matters where H hardly sees slow variations, as a gradient does.
_ERROR, _CHANGE, _MAXITER = 0.3, 0.01, 60
# The smoothing, as a share of ‖H‖², stays where that many steps of CG can solve for it.
_LEAST_SMOOTHING, MOST_SMOOTHING = 1e-2, 1e2
# With no noise level to go by, a fit has this share of ‖H‖² as its ridge.
_RIDGE = 1e-2
_NEARLY = 1e-3  # what rounding may take off a squared cosine


@dataclass(frozen=True, eq=False)
class Pilot:
    """What :func:`survey` finds."""

    x: Array
    spread: float
    """The standard deviation of the image's values, and at least the noise."""
    noise: float
    """The noise in the units of the image."""
    gain: float
    """``‖H‖``, which converts to those units."""


def first_guess(term: Gaussian, ridge: float | None = None) -> Array:
    """A start that needs no noise level: ``y`` if ``H`` only smears it, else the fit nearest to a constant."""
    H, shape = term.H, (*term.layout.dims, term.layout.channels)
    if H.dims == H.dimsd and np.allclose(H @ np.ones(H.dims, term.y.dtype), 1, atol=1e-3):
        y = term.y.reshape(shape)
        return y.copy() if term.weights is None or term.weights.all() else np.where(term.weights, y, term.flat)
    x = Nearest(term)(term.flat, _RIDGE * term.gain**2 if ridge is None else ridge)
    return term.flat if isinstance(x, Status) else x  # the first step meets the same failure, and reports it


class SmoothFit:
    """Solves ``(HᴴWH / gain² + αL) x = b`` for one smoothing ``α`` after another, each time from the last answers."""

    def __init__(self, term: Gaussian, gain: float) -> None:
        self.layout, self.normal, self.L = term.layout, term.normal / gain**2, grid_laplacian(term.layout.dims)
        self._recycling = RecyclingCG(self.normal.dot, self.L.dot)

    def solve(self, b: Array, smoothing: float, maxiter: int, **tolerances: float) -> Solution:
        """The tolerances are those of :meth:`RecyclingCG.solve`."""
        inverse = invert(self.layout.add([self.normal, multiply(self.L, scale=smoothing)]), maxiter=maxiter)
        if inverse.exact:
            return Solution(inverse @ b, Status.COMPLETED, 0, {})
        return self._recycling.solve(b, smoothing, maxiter=maxiter, M=inverse.preconditioner(), **tolerances)


def survey(term: Gaussian) -> Pilot:
    """Fit ``y`` by ``argmin ‖Hx − y‖² + α xᵀLx``, with ``α`` the square of the noise over the image's roughness."""
    gain, flat = term.gain, term.flat
    noise, fit = math.sqrt(term.variance) / gain, SmoothFit(term, gain)
    b = term.H.H @ (term.weighted(term.y - term.H @ flat) / gain) / gain
    x, spread, root = np.zeros_like(flat), max(spread_of(b), noise), math.sqrt(b.size)
    for _ in range(2):  # the back-projection understates the spread, and the first fit corrects it
        smoothing = np.clip((noise / (_ROUGHNESS * spread)) ** 2 if spread else 0, _LEAST_SMOOTHING, MOST_SMOOTHING)
        error, change = _ERROR * max(noise, LEAST_NOISE * spread), _CHANGE * spread
        solution = fit.solve(b, float(smoothing), _MAXITER, error=error * root, change=change * root)
        x = x if solution.failed else solution.x
        spread = max(spread_of(x), noise)
    return Pilot(flat + x, spread, noise, gain)


def coverage(term: Gaussian) -> float:
    """The number of measurements for each value of the unknown."""
    seen = measured(term.H)
    seen = np.broadcast_to(seen if seen.ndim == term.y.ndim else seen[..., None], term.y.shape)
    return np.count_nonzero(term.weighted(seen)) / (math.prod(term.layout.dims) * term.layout.channels)


@dataclass(frozen=True)
class Response:
    """What ``HᴴH`` does to a random image that is smoothed over about a pixel."""

    likeness: float
    """The squared cosine between the two. It is near 0.25 for projections, 0.5 for a wide blur, and 0.6 to 0.9 for
    bursts and for MRI with several coils. For a mask it is the share that was observed."""
    is_projection: bool
    """Whether a second product changes nothing more: ``H`` passes some of an image whole, and none of the rest."""

    @classmethod
    def of(cls, term: Gaussian, support: Array | None) -> "Response":
        def passed(x: Array) -> Array:
            x = term.normal @ x
            return x / (float(np.abs(x).max()) or 1)

        def likeness(u: Array, v: Array) -> float:
            return float(np.nan_to_num(inner(u, v) / (norm(u) * norm(v) or 1))) ** 2

        layout = term.layout
        white = np.random.default_rng(0).standard_normal((*layout.dims, layout.channels), term.y.real.dtype)
        smooth = scipy.ndimage.gaussian_filter(white, (*[1] * len(layout.dims), 0))
        smooth = smooth if support is None else smooth * support
        once = passed(smooth)
        return cls(likeness(smooth, once), likeness(once, passed(once)) > 1 - _NEARLY)


def measured(H: Operator) -> Array:
    """Which outputs of ``H`` measure anything. A mask has rows of zeros."""
    return H @ np.random.default_rng(0).standard_normal(H.dims) != 0
