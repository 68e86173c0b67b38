"""A first, linear look at an inverse problem: a smooth estimate, and the sizes that a schedule needs."""

import math
from dataclasses import dataclass

import numpy as np

from graphops.arguments import Array, Shape
from graphops.forward.blur import Blur
from graphops.inverse.fidelity import LeastSquares, operator_norm
from graphops.linalg.inversion import invert
from graphops.operators.base import Operator

# The step between neighbouring pixels of a photograph, as a share of its spread: 0.2 to 0.5 in scikit-image's.
_ROUGHNESS = 0.3
# The smooth fit only starts an iteration, so it is rough work.
_RTOL, _MAXITER = 1e-3, 60
# The smoothing, as a share of ‖H‖², stays where that many steps of CG can solve for it. It must also stand above the
# tolerance, or CG stops before it has filled in what was not measured.
_LEAST_SMOOTHING, _MOST_SMOOTHING = 10 * _RTOL, 1e2
_EVIDENCE_ROUNDS = 6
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
    coverage: float
    """The number of measurements for each pixel."""


def grid_laplacian(shape: Shape) -> Operator:
    """The Laplacian of the graph that joins each pixel to its nearest neighbours."""
    stencil = np.zeros((3,) * len(shape), np.float32)
    for axis in range(len(shape)):
        np.moveaxis(stencil, axis, -1)[(1,) * (len(shape) - 1)] += (-1, 2, -1)
    return Blur(stencil, shape)


def spread_of(x: Array, ndim: int) -> float:
    """The root mean square distance of the values from their channel's mean, for an image with ``ndim`` axes."""
    return math.sqrt(np.var(x, axis=tuple(range(ndim)), dtype=np.float64).mean())


def first_guess(y: Array, H: Operator) -> Array:
    """A start that needs no noise level: ``y`` if ``H`` only smears it, else a damped fit."""
    return LeastSquares(y, H).start(_RIDGE * operator_norm(H) ** 2)


def survey(y: Array, H: Operator, sigma: float) -> Pilot:
    """Fit ``y`` by ``argmin ‖Hx − y‖² + α xᵀLx``, with ``α`` the square of the noise over the image's roughness."""
    norm, flat = operator_norm(H), LeastSquares(y, H, method="cg").flat_fit()
    noise, G, L = sigma / norm, H / norm, grid_laplacian(H.dims)
    b = G.T @ ((y - H @ flat) / norm)
    x, spread = np.zeros_like(flat), max(spread_of(b, len(H.dims)), noise)
    for _ in range(2):  # the back-projection understates the spread, and the first fit corrects it
        smoothing = np.clip((noise / (_ROUGHNESS * spread)) ** 2 if spread else 0, _LEAST_SMOOTHING, _MOST_SMOOTHING)
        solution = invert(G.T @ G + float(smoothing) * L, rtol=_RTOL, maxiter=_MAXITER).solve(b, x0=x)
        x = x if solution.failed else solution.x
        spread = max(spread_of(x, len(H.dims)), noise)
    return Pilot(flat + x, spread, noise, float(_measured(G).sum() / H.shape[1]))


def _measured(H: Operator) -> Array:
    """Which outputs of ``H`` measure anything. A mask has rows of zeros."""
    return H @ np.random.default_rng(0).standard_normal(H.dims) != 0


def noise_by_evidence(y: Array, H: Operator) -> float:
    """The noise under which ``y`` is most likely, for an image with independent Gaussian steps between neighbours.

    It needs no smoothness in ``y`` itself, but does need an ``H`` that damps some of what it measures, as a blur or a
    projection does: otherwise noise passes for detail. Each round solves for the data and for a random probe, which
    estimates how many degrees of freedom the fit has used.
    """
    G, L = H / operator_norm(H), grid_laplacian(H.dims)
    data = (y - H @ LeastSquares(y, H, method="cg").flat_fit()).reshape(*H.dimsd, -1).astype(np.float64)
    measured = _measured(G)[..., None]
    data, probe = data * measured, np.random.default_rng(0).choice([-1.0, 1.0], measured.shape) * measured
    size = math.sqrt(np.mean(data**2))
    if size == 0:
        return 0.0
    both = np.concatenate([data / size, probe], axis=-1)
    x, smoothing, variance = None, 1e-2, 0.0
    for _ in range(_EVIDENCE_ROUNDS):
        x = invert(G.T @ G + smoothing * L, rtol=_RTOL**2, maxiter=_MAXITER).solve(G.T @ both, x0=x).x
        residual = both - G @ x
        free = max(float(np.sum(probe * residual[..., -1:])), 1.0)
        variance = float(np.sum(residual[..., :-1] ** 2)) / free
        roughness = float(np.sum((x * (L @ x))[..., :-1])) / max(measured.sum() - free, 1.0)
        smoothing = float(np.clip(variance / roughness if roughness > 0 else 0, _LEAST_SMOOTHING**2, _MOST_SMOOTHING))
    return size * math.sqrt(variance / data.shape[-1])
