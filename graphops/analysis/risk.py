"""The error of a fixed filter on a known image. Equations are those of Milanfar, *A tour of modern image filtering*."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.analysis.eigenpairs import spectrum
from graphops.arguments import Array, as_choice, as_integer, as_number, as_pixels, as_positive, as_real
from graphops.filters.diffusion import METHODS, diffuse, iterates, twice
from graphops.linalg.functions import nonnegative
from graphops.linalg.symmetric_form import acting_on, rounding, symmetric_form
from graphops.linalg.traces import sign_probes, squared_norm
from graphops.operators.base import Operator


@dataclass(frozen=True, eq=False)
class Risk:
    """An expected squared error, as a mean over the values of the image. The tour's sums are ``n`` times these.

    Attributes
    ----------
    squared_bias : float or array
        The error that the filter makes without noise.
    variance : float or array
        The noise that it lets through.
    error : float or array
        The standard error of the variance, and so of the MSE. 0 where it is exact.
    steps : array or None
        For an iteration, the numbers of steps that the other arrays follow.
    """

    squared_bias: Any
    variance: Any
    error: Any
    steps: Array | None = None

    @property
    def mse(self) -> Any:
        """The squared bias plus the variance."""
        return self.squared_bias + self.variance


def risk(W: Any, clean: ArrayLike, sigma: float, *, probes: int = 32, rng: Any = 0) -> Risk:
    r"""The bias and variance of :math:`Wy`, where :math:`y` is ``clean`` plus white noise of deviation ``sigma``.

    .. math:: \mathrm{bias}^2 = \|(W - I)z\|^2 / n, \qquad \mathrm{variance} = \sigma^2 \|W\|_F^2 / n

    Parameters
    ----------
    W : array or operator
        Any filter that does not depend on the noise.
    clean : array
        :math:`z`, with channels last if it has any.
    sigma : float
        In the units of ``clean``.
    probes : int
        The variance is exact for a graph's filters and for matrices. Otherwise this many random vectors estimate it.
    rng : int, Generator or None

    Returns
    -------
    Risk

    Examples
    --------
    >>> risk([[0.5, 0.5], [0.5, 0.5]], clean=[0.0, 2.0], sigma=2)
    Risk(squared_bias=1.0, variance=2.0, error=0.0, steps=None)
    """
    W, z, sigma = _problem(W, clean, sigma)
    squares, scale = squared_norm(W, as_integer(probes, "probes", minimum=2), rng), sigma**2 / W.shape[0]
    return Risk(float(np.mean((W @ z - z) ** 2)), scale * squares.value, scale * squares.error)


def iteration_risk(
    W: Any,
    clean: ArrayLike,
    sigma: float,
    steps: ArrayLike,
    *,
    method: str = "diffusion",
    probes: int = 16,
    rng: Any = 0,
) -> Risk:
    """The :func:`risk` of :func:`graphops.diffuse` or :func:`graphops.twice` against the number of steps.

    It serves any filter of any size; for a small symmetric one :func:`modal_risk` is exact and quicker.

    Parameters
    ----------
    W, clean, sigma
        As in :func:`risk`.
    steps : sequence of float
        Such as ``range(20)``. Whole numbers share their products; each fraction is computed on its own.
    method : {"diffusion", "twicing"}
    probes, rng
        The variance is estimated from this many random vectors, the same for every step.

    Returns
    -------
    Risk
        With one entry for each of ``steps``.
    """
    W, z, sigma = _problem(W, clean, sigma)
    steps, method = _as_steps(steps), as_choice(method, "method", METHODS)
    probes = as_integer(probes, "probes", minimum=2)

    def mean_squares(x: Array, target: Array | float) -> Array:
        """For each number of steps, and each channel of ``x``."""
        whole = itertools.islice(iterates(W, x, method), int(steps[steps % 1 == 0].max(initial=-1)) + 1)
        apply = diffuse if method == "diffusion" else twice
        results = itertools.chain(enumerate(whole), ((k, apply(W, x, k)) for k in steps[steps % 1 > 0]))
        found = {k: ((result - target) ** 2).reshape(W.shape[0], -1).mean(axis=0) for k, result in results}
        return np.array([found[k] for k in steps])

    samples = sigma**2 * np.hstack([mean_squares(v, 0) for v in sign_probes(W.dims, probes, rng)])
    return Risk(mean_squares(z, z).mean(axis=1), samples.mean(axis=1), samples.std(axis=1, ddof=1) / probes**0.5, steps)


@dataclass(frozen=True, eq=False, repr=False)
class ModalRisk:
    r"""A symmetric filter's error, mode by mode. Each array has one entry a mode, and its mean is that of the image.

    Attributes
    ----------
    values : array
        The eigenvalues :math:`\lambda_i`, from the largest.
    energy : array
        :math:`b_i^2`, the square of the clean image's coefficient, averaged over the channels.
    sigma : float
        The deviation of the noise.
    """

    values: Array
    energy: Array
    sigma: float

    def __repr__(self) -> str:
        return (
            f"<ModalRisk: {len(self.values)} modes, MSE {self.mse.mean():.4g}, "
            f"Wiener's {self.wiener_mse.mean():.4g}, best improved by {self.advice}>"
        )

    @property
    def snr(self) -> Array:
        r""":math:`b_i^2 / \sigma^2`."""
        return self.energy / self.sigma**2

    @property
    def squared_bias(self) -> Array:
        r""":math:`(\lambda_i - 1)^2 b_i^2` (equation 18)."""
        return (self.values - 1) ** 2 * self.energy

    @property
    def variance(self) -> Array:
        r""":math:`\sigma^2 \lambda_i^2`."""
        return (self.sigma * self.values) ** 2

    @property
    def mse(self) -> Array:
        """Their sum (equation 19)."""
        return self.squared_bias + self.variance

    @property
    def wiener(self) -> Array:
        r"""The eigenvalues of least error for these vectors, :math:`b_i^2 / (b_i^2 + \sigma^2)` (equation 20)."""
        return self.energy / (self.energy + self.sigma**2)

    @property
    def wiener_mse(self) -> Array:
        """The error with those eigenvalues. No function of the filter does better."""
        return self.sigma**2 * self.wiener

    @property
    def diffusion_helps(self) -> Array:
        """Where diffusion starts by lowering the error, as the eigenvalue is above Wiener's (equations 36, 38)."""
        return (self.values > self.wiener) & (self.values < 1)

    @property
    def twicing_helps(self) -> Array:
        """Where twicing starts by lowering the error, as the eigenvalue is below Wiener's (equations 52, 53)."""
        return (self.values < self.wiener) & (self.values > 0)

    @property
    def advice(self) -> str:
        """Which of ``"diffusion"`` and ``"twicing"`` lowers the whole error faster from one pass, or ``"neither"``.

        It sums the slopes of the modes (equations 34 and 51).
        """
        inside = (self.values > 0) & (self.values < 1)
        value, excess = self.values[inside], ((self.snr + 1) * (self.values - self.wiener))[inside]
        slopes = {
            "neither": 0.0,
            "diffusion": np.sum(value * np.log(value) * excess),
            "twicing": -np.sum((1 - value) * np.log1p(-value) * excess),
        }
        return min(slopes, key=slopes.__getitem__)

    def best_steps(self, method: str = "diffusion") -> Array:
        """For each mode, the steps that take its eigenvalue to Wiener's (equations 39 and 54).

        Under twicing it is negative where one pass already keeps too much. It is NaN where no step changes the mode.

        Parameters
        ----------
        method : {"diffusion", "twicing"}

        Returns
        -------
        array
        """
        diffusion = as_choice(method, "method", METHODS) == "diffusion"
        values = np.where((self.values > 0) & (self.values < 1), self.values, np.nan)
        with np.errstate(divide="ignore"):
            return np.log(self.wiener) / np.log(values) if diffusion else -np.log1p(self.snr) / np.log1p(-values) - 1

    def iterated(self, steps: ArrayLike, method: str = "diffusion") -> Risk:
        """The exact error of the image against the number of steps, whole or not (equations 30 and 49).

        Parameters
        ----------
        steps, method
            As in :func:`iteration_risk`.

        Returns
        -------
        Risk
        """
        steps, diffusion = _as_steps(steps), as_choice(method, "method", METHODS) == "diffusion"
        gains = self.values ** steps[:, None] if diffusion else 1 - (1 - self.values) ** (steps[:, None] + 1)
        bias, variance = ((gains - 1) ** 2 * self.energy).mean(axis=1), ((self.sigma * gains) ** 2).mean(axis=1)
        return Risk(bias, variance, np.zeros(len(steps)), steps)


def modal_risk(W: Any, clean: ArrayLike, sigma: float) -> ModalRisk:
    """Split the error of a small symmetric filter among its modes, and compare it with the Wiener filter's.

    It takes the full spectrum, so it suits patches of up to about 64².

    Parameters
    ----------
    W : array or operator
        Symmetric, with eigenvalues from 0 to 1, as ``graph.filter("sinkhorn")`` is for a kernel with
        ``window="triangle"``.
    clean, sigma
        As in :func:`risk`. The noise must be above 0.

    Returns
    -------
    ModalRisk

    Examples
    --------
    >>> modes = modal_risk([[0.75, 0.25], [0.25, 0.75]], clean=[3.0, -3.0], sigma=1)
    >>> modes.mse, modes.advice
    (array([1.  , 4.75]), 'twicing')
    """
    W, z, sigma = _problem(W, clean, as_positive(sigma, "sigma"))
    require_orthogonal_modes(W, "the error mode by mode")
    modes = spectrum(W)
    values = nonnegative(modes.values, rounding(W), "the error mode by mode")
    if values[0] > 1 + rounding(W):
        raise ValueError(f"W must be a smoothing filter, with no eigenvalue above 1, but has {values[0]:.6g}")
    coefficients = modes.vectors.reshape(W.shape) @ z.reshape(W.shape[0], -1)
    return ModalRisk(np.where(values > 1 - rounding(W), 1, values), (coefficients**2).mean(axis=1), sigma)


def require_orthogonal_modes(W: Operator, purpose: str) -> None:
    if (S := symmetric_form(W)) is None or S.scaling is not None:
        raise ValueError(f"{purpose} needs a symmetric W, and {W!r} is not; graph.filter('sinkhorn') is")


def _problem(W: Any, clean: ArrayLike, sigma: float) -> tuple[Operator, Array, float]:
    z = as_pixels(clean, "clean").astype(np.float64)
    return acting_on(W, z), z, as_number(sigma, "sigma", minimum=0)


def _as_steps(steps: ArrayLike) -> Array:
    values = as_real(steps, "steps").astype(np.float64)
    if values.ndim != 1 or values.min() < 0:
        raise ValueError(f"steps must be a sequence of numbers of at least 0, such as range(20), not {steps!r}")
    return values
