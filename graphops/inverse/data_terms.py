"""The negative log-likelihood of the data, times their typical variance. Unknowns have a last axis of channels.

That factor gives the term the units of ``‖Hx − y‖²``, and lets the noise be 0. A prior is scaled by it too.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from graphops.arguments import Array
from graphops.forward.sampling import Mask
from graphops.linalg.least_squares import DampedFit
from graphops.linalg.norms import operator_norm
from graphops.noise.base import NoiseModel
from graphops.noise.models import PoissonGaussian, White
from graphops.noise.spread import spread_of
from graphops.noise.typical import typical_variance
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.priors.layout import Layout
from graphops.solvers import Status
from graphops.solvers.vectors import inner, norm

# A variance that depends on the signal is taken to be at least this share of its mean, where it is read from an
# estimate. Otherwise a measurement that is expected near 0 would weigh without limit.
_LEAST_VARIANCE = 0.1
_EXACT = 1e-6  # a variance of 0 among others counts as this share of the least of them
_FAINTEST = 1e-6  # below this share of the mean count, the likelihood of counts is continued by a parabola


@dataclass(frozen=True, eq=False)
class Gaussian:
    """``½ Σ w |Hx − y|²``, where ``w`` is the typical variance over each measurement's own."""

    y: Array
    H: Operator
    layout: Layout
    variance: float
    weights: Array | None = None
    """They broadcast against ``y``. None stands for 1."""

    def weighted(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def value(self, x: Array) -> float:
        residual = self.H @ x - self.y
        return inner(self.weighted(residual).astype(np.result_type(x, np.float64)), residual) / 2

    def gradient(self, x: Array) -> Array:
        if self.weights is None:
            return self.normal @ x - self.backprojection if self._is_noisy else self.H.H @ (self.H @ x - self.y)
        return self.H.H @ self.weighted(self.H @ x - self.y)

    @functools.cached_property
    def _is_noisy(self) -> bool:
        """Whether the noise hides the rounding of ``HᴴHx − Hᴴy``, which is cheaper than ``Hᴴ(Hx − y)``."""
        return self.variance * self.y.size > (1e4 * np.finfo(self.y.dtype).eps * norm(self.y)) ** 2

    @functools.cached_property
    def backprojection(self) -> Array:
        return self.H.H @ self.weighted(self.y)

    @functools.cached_property
    def normal(self) -> Operator:
        """``HᴴWH``."""
        H, weights = self.H, self.weights
        if weights is None:
            return H.H @ H
        if H.dims == self.layout.dims:
            H, weights = (H, weights[..., 0]) if weights.shape[-1] == 1 else (self.layout.whole(H), weights)
        return H.H @ Diagonal(np.broadcast_to(weights, H.dimsd)) @ H

    @functools.cached_property
    def gain(self) -> float:
        """``‖H‖``."""
        return operator_norm(self.H)

    @property
    def steepest(self) -> float:
        """About the greatest curvature."""
        return self.gain**2 * (1.0 if self.weights is None else float(self.weights.max()))

    def near(self, x: Array) -> "Gaussian":
        """The Gaussian term that stands for this one near ``x``."""
        return self

    def within(self, support: Array | None) -> "Gaussian":
        """The same term for an unknown that is 0 outside ``support``."""
        if support is None:
            return self
        if support.shape[-1] == 1 and self.H.dims == self.layout.dims:
            return replace(self, H=self.H @ Mask(support[..., 0]))
        H = self.layout.whole(self.H)
        return replace(self, H=H @ Mask(np.broadcast_to(support, H.dims)))

    @functools.cached_property
    def flat(self) -> Array:
        """The image, constant in each channel, that explains ``y`` best. Zero where ``H`` is blind to constants."""
        H, shape = self.H, (*self.layout.dims, self.layout.channels)
        probe = H @ np.random.default_rng(0).standard_normal(H.dims, self.y.real.dtype)
        blind, wide = 1e-8 * inner(probe, probe), np.result_type(self.y, np.float64)
        weights = np.broadcast_to(1.0 if self.weights is None else self.weights, self.y.shape)
        if H.dims == self.layout.dims:
            response = (H @ np.ones((*H.dims, 1), self.y.dtype)).astype(wide)
            power, fit = ((weights * response.conj() * v).reshape(-1, shape[-1]).sum(0) for v in (response, self.y))
            levels = np.divide(fit, power, out=np.zeros_like(fit), where=power.real > blind)
        else:
            units = np.eye(shape[-1], dtype=self.y.dtype)
            responses = np.stack([(H @ np.broadcast_to(unit, shape)).ravel() for unit in units]).astype(wide)
            weighted = responses.conj() * weights.ravel()
            levels = np.linalg.solve(weighted @ responses.T + (blind or 1) * units, weighted @ self.y.ravel())
        return np.full(shape, levels, self.y.dtype)


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(Gaussian):
    """The likelihood of photons and read noise, as that of counts ``n = (y − dark) / gain`` with means ``m``.

    The read noise counts as ``(σ / gain)²`` further photons, which gives the right mean and variance. The term is
    ``Σ m − n + n log(n / m)``. ``weights`` is 0 where nothing was observed, and 1 elsewhere.
    """

    step: Array | float
    """What one photon adds."""
    offset: Array | float
    """The data's mean without light."""
    dark: Array | float
    """The offset, less the photons that stand for the read noise."""

    @functools.cached_property
    def counts(self) -> Array:
        return np.maximum(self.photons(self.y), 0)

    def photons(self, values: Array) -> Array:
        return ((values - self.dark) / self.step).astype(values.dtype, copy=False)

    @functools.cached_property
    def _faintest(self) -> float:
        return _FAINTEST * (float(self.counts.mean(dtype=np.float64)) or 1.0)

    def value(self, x: Array) -> float:
        means, n = self.photons(self.H @ x).astype(np.float64), self.counts.astype(np.float64)
        m = np.maximum(means, self._faintest)
        terms = means - n + n * np.log(np.where(n > 0, n, 1) / m) + n * (m - means) / m
        terms += np.where(n > 0, n * ((m - means) / m) ** 2, np.minimum(means, 0) ** 2 / m) / 2
        return self.variance * float(self.weighted(terms).sum())

    def gradient(self, x: Array) -> Array:
        means, n = self.photons(self.H @ x), self.counts
        m = np.maximum(means, self._faintest)
        slopes = 1 - n / m + np.where(n > 0, n * (means - m) / m, np.minimum(means, 0)) / m
        return self.H.H @ self.weighted(slopes * (self.variance / self.step)).astype(x.dtype, copy=False)

    def prox(self, v: Array, penalty: float) -> Array:
        """The proximal map of the term as a function of ``Hx``: the positive root of a quadratic."""
        reach = self.variance / (penalty * np.square(self.step))
        half = (self.photons(v) - reach) / 2
        root = np.sqrt(half**2 + reach * self.counts)
        means = np.where(half >= 0, half + root, reach * self.counts / np.where(half < 0, root - half, 1))
        return (v + self.weighted(means * self.step + self.dark - v)).astype(v.dtype, copy=False)

    def near(self, x: Array) -> Gaussian:
        """Fisher's scoring: least squares, weighted by the variance that ``x`` predicts.

        Its gradient at ``x`` is the likelihood's. Weights from the counts themselves would bias the estimate towards 0.
        """
        variance = np.maximum(self.step * (self.H @ x - self.dark) / self.variance, _LEAST_VARIANCE)
        weights = self.weighted(1 / variance).astype(self.y.dtype, copy=False)
        return Gaussian(self.y, self.H, self.layout, self.variance, weights)


def data_term(y: Array, H: Operator, layout: Layout, noise: NoiseModel, observed: Array | None) -> Gaussian:
    """The term for a model whose parameters broadcast against ``y``. ``observed`` may leave measurements out."""
    real = y.real.dtype
    if isinstance(noise, White) and np.ndim(noise.sigma) == 0 and observed is None:
        return Gaussian(y, H, layout, noise.sigma**2)
    variance = np.square(noise.sigma) + np.zeros((1,) * y.ndim) if isinstance(noise, White) else noise.variance(y)
    seen = np.isfinite(variance) if observed is None else np.isfinite(variance) & observed
    if not seen.any():
        raise ValueError("y must have a measurement that was observed, but all are masked or have an infinite sigma")
    variance = np.broadcast_to(variance, seen.shape)
    typical = float(variance.mean(where=seen))
    if isinstance(noise, PoissonGaussian):
        dark = noise.offset - np.square(noise.sigma) / noise.gain
        weights = None if seen.all() else seen.astype(real)
        typical = typical or _FAINTEST * float(np.mean(np.square(noise.gain)))
        step, offset, dark = (np.asarray(v, real) if np.ndim(v) else float(v) for v in (noise.gain, noise.offset, dark))
        return Counts(y, H, layout, typical, weights, step=step, offset=offset, dark=dark)
    if isinstance(noise, White):
        known = np.where(seen, variance, np.inf)
        typical = typical_variance(known if H.dims == layout.dims else known[..., None], spread_of(y.reshape(-1, 1)))
    if not typical:
        return Gaussian(y, H, layout, 0.0, seen.astype(real))
    least = _EXACT * variance[variance > 0].min() if isinstance(noise, White) else _LEAST_VARIANCE * typical
    return Gaussian(y, H, layout, typical, np.where(seen, typical / np.maximum(variance, least), 0).astype(real))


class Nearest:
    """``argmin term(x) + μ/2 ‖x − z‖²`` for the steps of one run. It remembers its last answer, as a warm start.

    An iteration cuts its residual to a hundredth, or works to the ``error`` of :meth:`DampedFit.solve`.
    """

    def __init__(self, term: Gaussian, *, method: str = "auto", maxiter: int = 200, error: float | None = None) -> None:
        self.term, self.method, self.maxiter, self.error = term, method, maxiter, error
        self._corrections: dict[int, Array] = {}
        self._last: Gaussian | None = None
        self._fits: list[tuple[DampedFit, Array | None, float]] = []

    def __call__(self, z: Array, mu: float) -> Array | Status:
        if (term := self.term.near(z)) is not self._last:
            self._last, self._fits = term, [self._fit(term.H, weights) for weights in _by_channel(term)]
        residual, parts = term.y - term.H @ z, []
        if not math.isfinite(norm(residual)):
            return Status.NONFINITE
        for k, (fit, roots, weight) in enumerate(self._fits):
            part = residual if len(self._fits) == 1 else residual[..., [k]]
            # The correction changes little between steps, and lies in the range of Hᴴ. Starting from the last one keeps
            # an iteration in that range, away from the null space of H, where it would crawl.
            error = self.error and self.error / math.sqrt(weight * len(self._fits))
            part = part if roots is None else roots * part
            solution = fit.solve(part, mu / weight, x0=self._corrections.get(k), error=error)
            if solution.failed:
                return solution.status
            parts.append(solution.x)
            if not fit.exact:
                self._corrections[k] = solution.x
        return z + (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1))

    def _fit(self, H: Operator, weights: Array | None) -> tuple[DampedFit, Array | None, float]:
        """The fit, the factors of its residual, and the weight if it is the same wherever it is not 0."""
        roots: Array | None = None
        weight = 1.0

        def as_factors(values: Array) -> Array:
            return np.broadcast_to(values if values.ndim == len(H.dimsd) else values[..., 0], H.dimsd)

        if weights is not None and (top := float(weights.max())) and ((weights == top) | (weights == 0)).all():
            weight = top
            if not weights.all():  # a mask keeps more of the structure of H than other weights do
                roots = weights > 0
                H = Mask(as_factors(roots)) @ H
        elif weights is not None:
            roots = np.sqrt(weights)
            H = Diagonal(as_factors(roots)) @ H
        return DampedFit(H, method=self.method, rtol=1e-2, maxiter=self.maxiter), roots, weight


def _by_channel(term: Gaussian) -> list[Array | None]:
    """The weights of each channel, or of all at once if they are alike or ``H`` mixes them."""
    if term.weights is None or term.H.dims != term.layout.dims:
        return [term.weights]
    return list(np.split(term.weights, term.weights.shape[-1], axis=-1))
