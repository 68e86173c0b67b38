"""Any denoiser as a black box: its Jacobian, and the conditions of Romano, Elad and Milanfar (RED, section 3)."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, as_integer, as_number, as_pixels, as_positive, warn
from graphops.denoisers.base import DenoiserFunction, Guarded
from graphops.filters.rounding import rounding_step
from graphops.linalg.traces import Estimate
from graphops.operators.base import Operator, is_operator

# The largest change of a pixel in a central difference, as a share of the image's range: near the cube root of the
# rounding error, for a denoiser that works in float64 and for one that works in float32.
_STEP, _STEP_FLOAT32 = 1e-5, 2e-3
# A denoiser bends on the scale of the noise, however wide the range is: these shares of sigma are small enough.
_NOISE_STEP, _NOISE_STEP_FLOAT32 = 0.01, 0.1
# Rounding spoils an answer by up to this many eps. A step is at least that many, so that rounding is under 2% of it.
_ROUNDINGS, _FEWEST_ROUNDINGS = 4, 256
_LEVELS_IN_STEP = 8  # for a denoiser that rounds: a random direction then moves most pixels by a level or two
_MOST_FOR_ADJOINT = 64**2
# Most denoisers keep a constant, which the power method would take thousands of steps to tell from the smooth modes.
# This much of one in the start lets it do so sooner, and is too little to hide a mode that grows.
_CONSTANT_IN_START = 0.05
# What the report lets pass. The first two are about what the measurements can resolve. The third admits the
# paper's own denoisers, whose worst, 3.4e-4, is about 0.16 here for a photograph from 0 to 1.
_PASSIVE, _SYMMETRIC, _HOMOGENEOUS = 1.01, 0.02, 0.2


class Jacobian(Operator):
    """``∇f(x)`` by central differences."""

    def __init__(self, f: DenoiserFunction, x: ArrayLike, sigma: float, step: float | None = None) -> None:
        if not callable(f) or is_operator(f):
            raise TypeError(f"f must be a denoiser f(x, sigma), not {f!r}; a filter W is lambda x, _: W @ x")
        self.f, self.sigma = Guarded(f, name="f"), as_number(sigma, "sigma", minimum=0)
        self.x = np.array(as_pixels(x, "x"), np.float64, ndmin=1)
        super().__init__(self.x.shape, kind=f"Jacobian of {getattr(f, '__name__', type(f).__name__)}")
        self.step = self._default_step() if step is None else as_positive(step, "step")
        self.result = self.denoise(self.x)

    def denoise(self, x: Array) -> Array:
        return self.f(x, self.sigma)

    def _default_step(self) -> float:
        peak = float(np.abs(self.x).max())
        scale = max(float(np.ptp(self.x)), 1e-3 * peak) or self.sigma or 1.0
        if level := rounding_step(self.denoise, self.x, _STEP_FLOAT32 * scale):
            if _LEVELS_IN_STEP * level > _STEP_FLOAT32 * scale:
                warn(f"the denoiser rounds to steps of {level:.3g}, so its Jacobian is rough; run it in floats")
            return max(_LEVELS_IN_STEP * level, min(_STEP_FLOAT32 * scale, _NOISE_STEP_FLOAT32 * self.sigma))
        # The type of the answer does not tell: a wrapper may have converted it. Its digits do.
        answer = self.denoise(self.x + math.pi * _STEP * scale)
        with np.errstate(over="ignore"):
            single = np.array_equal(answer, answer.astype(np.float32))
        if single:
            return self._within_noise(_STEP_FLOAT32 * max(scale, peak), _NOISE_STEP_FLOAT32, np.float32)
        return self._within_noise(_STEP * scale, _NOISE_STEP, np.float64)

    def _within_noise(self, coarse: float, share: float, dtype: type) -> float:
        """Shrink a step to that share of sigma, unless both give the same slopes: the larger then rounds less."""
        rounding = float(np.finfo(dtype).eps) * _rms(self.x)
        fine = max(share * self.sigma, _FEWEST_ROUNDINGS * rounding)
        if not self.sigma or fine >= coarse:
            return coarse
        h = np.random.default_rng(0).uniform(-1, 1, self.x.shape)
        if _rms(self._slope(h, coarse) - self._slope(h, fine)) <= _ROUNDINGS * rounding / fine:
            return coarse
        if fine > self.sigma:
            warn(f"the denoiser cannot resolve sigma={self.sigma:g} at values this large, so its Jacobian is rough")
        return fine

    def _slope(self, h: Array, step: float) -> Array:
        return (self.denoise(self.x + step * h) - self.denoise(self.x - step * h)) / (2 * step)

    def _forward(self, h: Array) -> Array:
        out = np.zeros_like(h)
        for channel in range(h.shape[-1]):
            if peak := float(np.abs(h[..., channel]).max()):
                out[..., channel] = peak * self._slope(h[..., channel].astype(np.float64) / peak, self.step)
        return out

    @functools.cached_property
    def _matrix(self) -> Array:
        if self.x.size > _MOST_FOR_ADJOINT:
            raise ValueError(
                f"a black box has no adjoint but that of its whole matrix, which takes two calls for each of the "
                f"{self.x.size} values of x; take a crop of at most {_MOST_FOR_ADJOINT}, or see analysis.asymmetry"
            )
        return self.toarray()

    def _backward(self, y: Array) -> Array:
        return (self._matrix.T @ y.reshape(self.x.size, -1)).reshape(y.shape)


def jacobian(f: DenoiserFunction, x: ArrayLike, sigma: float, *, step: float | None = None) -> Operator:
    r"""The Jacobian of a denoiser at ``x``, as an operator: :math:`Jh \approx (f(x + th) - f(x - th)) / 2t`.

    For a filter made from its own input this is not :math:`W`, because the weights move too. Each product takes two
    calls, on float64 arrays. The adjoint needs the whole matrix, so it is there for up to 64² values only.

    Parameters
    ----------
    f : callable
        ``f(x, sigma)``.
    x : array
        Its whole shape, channels included, is the operator's ``dims``.
    sigma : float
        What ``f`` is told of the noise.
    step : float, optional
        The largest change of any value in :math:`th`, in the units of ``x``. By default it is 1e-5 of the range of
        ``x``, or 2e-3 if ``f`` has only float32's precision. A smaller step, 0.01 or 0.1 of ``sigma``, is taken if it
        gives different slopes. If ``f`` rounds its result more coarsely, the step spans 8 rounding levels, with a
        warning.

    Returns
    -------
    Operator

    Examples
    --------
    >>> import graphops as gop
    >>> gop.jacobian(lambda x, sigma: x**2, [1.0, 3.0], 0).toarray().round(6)
    array([[2., 0.],
           [0., 6.]])
    """
    return Jacobian(f, x, sigma, step)


def homogeneity(f: DenoiserFunction, x: ArrayLike, sigma: float, *, epsilon: float = 0.01) -> float:
    r"""The root mean square of :math:`f((1 + \epsilon)x) - (1 + \epsilon)f(x)`, in the units of ``x``.

    It is 0 for a denoiser that meets RED's first condition. The paper's Figure 1 gives the standard deviation, which
    is the same but for a constant offset.

    Parameters
    ----------
    f, x, sigma
        As in :func:`jacobian`.
    epsilon : float
        The change of scale.

    Returns
    -------
    float

    Examples
    --------
    >>> import graphops as gop
    >>> gop.homogeneity(gop.denoisers.Median(), [1.0, 7.0, 2.0, 5.0], 0)
    0.0
    """
    return _homogeneity(Jacobian(f, x, sigma, 1.0), as_positive(epsilon, "epsilon"))


def _homogeneity(J: Jacobian, epsilon: float) -> float:
    return _rms(J.denoise((1 + epsilon) * J.x) - (1 + epsilon) * J.result)


def passivity(
    f: DenoiserFunction,
    x: ArrayLike,
    sigma: float,
    *,
    step: float | None = None,
    rtol: float = 1e-4,
    maxiter: int = 100,
    rng: Any = 0,
    progress: bool = False,
) -> solvers.EigenSolution:
    r"""The spectral radius of a denoiser's :func:`jacobian`, by the power method (RED, equations 19 to 22).

    RED's second condition is that it be at most 1.

    Parameters
    ----------
    f, x, sigma, step
        As in :func:`jacobian`.
    rtol : float
        The accuracy of the radius. A mode on one of :math:`n` values has a share of :math:`1/\sqrt n` in the start, so
        the residual must fall to ``rtol`` times that.
    maxiter, rng, progress
        As in :func:`graphops.solvers.power_method`. An iteration takes two calls. If the run ends with a mode still
        emerging, up to a quarter more follow that mode alone.

    Returns
    -------
    EigenSolution
        ``value`` is the radius, and ``x`` the image that grows most. Where no eigenvalue stands apart, as in a plain
        blur, the status is ``"maxiter"``, and ``value`` is the mean growth over the second half of the run.

    Examples
    --------
    >>> import graphops as gop
    >>> round(gop.passivity(lambda x, sigma: -1.5 * x, [1.0, 2.0], 0).value, 6)
    1.5
    """
    maxiter = as_integer(maxiter, "maxiter", minimum=1)
    return _passivity(Jacobian(f, x, sigma, step), rng, rtol=rtol, maxiter=maxiter, progress=progress)


def _passivity(J: Jacobian, rng: Any, rtol: float, maxiter: int, progress: bool = False) -> solvers.EigenSolution:
    start = np.random.default_rng(rng).standard_normal(J.dims) + _CONSTANT_IN_START
    options: dict[str, Any] = {"rtol": as_number(rtol, "rtol", minimum=0) / math.sqrt(J.x.size), "progress": progress}
    found = solvers.power_method(J, x0=start, maxiter=maxiter, **options)
    if found.converged or not found.iterations:
        return replace(found, value=abs(found.value))
    middle, residuals = found.iterations // 2, found.history["residual"]
    radius = math.exp(np.log(found.history["gain"][middle:]).mean())
    # The residual holds the modes that have not settled. One that grows may stand out there long before it does in x.
    if residuals[-1] > residuals[middle]:
        emerging = solvers.power_method(J, x0=J @ found.x - found.value * found.x, maxiter=1 + maxiter // 4, **options)
        if emerging.converged or emerging.history["residual"][-1] < abs(emerging.value) - radius:
            return replace(emerging, value=max(radius, abs(emerging.value)))
    return replace(found, value=radius)


def asymmetry(
    f: DenoiserFunction, x: ArrayLike, sigma: float, *, step: float | None = None, probes: int = 24, rng: Any = 0
) -> Estimate:
    r"""The ratio :math:`\|J - J^\top\|_F / \|J\|_F` for a denoiser's Jacobian, from 0 to 2.

    Only if it is 0 is :math:`x - f(x)` the gradient of RED's prior, or of any function. No adjoint is needed: for
    random signs :math:`u` and :math:`v`, the mean of :math:`(u^\top J v - v^\top J u)^2` is :math:`\|J - J^\top\|_F^2`,
    and every pair of the ``probes`` is used.

    Parameters
    ----------
    f, x, sigma, step
        As in :func:`graphops.jacobian`.
    probes : int
        Each takes two calls. The result is exact for an image of at most this many values.
    rng : int, Generator or None

    Returns
    -------
    Estimate
    """
    return _asymmetry(Jacobian(f, x, sigma, step), as_integer(probes, "probes", minimum=3), rng)


def _asymmetry(J: Jacobian, probes: int, rng: Any) -> Estimate:
    if J.x.size <= probes:
        matrix = J.toarray()
        return Estimate(float(np.linalg.norm(matrix - matrix.T) / (np.linalg.norm(matrix) or 1)), 0.0)
    signs = 2 * np.random.default_rng(rng).integers(2, size=(probes, J.x.size), dtype=np.int8) - 1
    gram, squared_norm = np.empty((probes, probes)), 0.0
    for row, u in zip(gram, signs, strict=True):
        image = J.matvec(u.astype(np.float64))
        row[:] = np.einsum("ij,j->i", signs, image)
        squared_norm += float(np.mean(image**2)) * image.size / probes
    # Each pair is in two of these means. The scatter of such a statistic is about √2 times that of their mean.
    means = ((gram - gram.T) ** 2).sum(axis=1) / (probes - 1) / (squared_norm or 1)
    value = math.sqrt(means.mean())
    return Estimate(value, float(means.std(ddof=1) * math.sqrt(2 / probes) / (2 * value or 1)))


@dataclass(frozen=True, repr=False)
class RedConditions:
    r"""What :func:`red_conditions` measured. Print it for the report.

    Attributes
    ----------
    homogeneity : float
        :func:`graphops.homogeneity` over :math:`\epsilon` times the deviation of :math:`f(x)`. So it is the error of
        :math:`\nabla f(x)\,x = f(x)` (equation 14), as a share of the image's contrast.
    radius : float
        From :func:`graphops.passivity`.
    asymmetry : Estimate
        From :func:`asymmetry`.
    """

    homogeneity: float
    radius: float
    asymmetry: Estimate

    @property
    def homogeneous(self) -> bool:
        """Whether ``homogeneity`` is at most 0.2."""
        return self.homogeneity <= _HOMOGENEOUS

    @property
    def passive(self) -> bool:
        """Whether ``radius`` is at most 1.01."""
        return self.radius <= _PASSIVE

    @property
    def symmetric(self) -> bool:
        """Whether ``asymmetry`` is at most 0.02."""
        return self.asymmetry.value <= _SYMMETRIC

    @property
    def hold(self) -> bool:
        """Whether all three do."""
        return self.homogeneous and self.passive and self.symmetric

    def __repr__(self) -> str:
        skew = f"{self.asymmetry.value:.3g} ± {self.asymmetry.error:.1g}"
        rows = [
            ("homogeneous", self.homogeneous, f"∇f(x) x is off f(x) by {self.homogeneity:.2g} of its contrast"),
            ("passive", self.passive, f"the Jacobian's spectral radius is {self.radius:.4g}"),
            ("symmetric", self.symmetric, f"‖J − Jᵀ‖ / ‖J‖ is {skew}"),
        ]
        lines = [f"RED's conditions {'hold' if self.hold else 'do not all hold'} at this image:"]
        lines += [f"  {name:12} {'yes' if holds else 'no':4} {detail}" for name, holds, detail in rows]
        if not (self.homogeneous and self.symmetric):
            lines.append("x − f(x) is not the gradient of RED's prior: judge a run by its residual, not its objective.")
        if not self.passive:
            lines.append("Some small changes of the image grow under the denoiser: convergence is not assured.")
        return "\n".join(lines)


def red_conditions(
    f: DenoiserFunction, x: ArrayLike, sigma: float, *, step: float | None = None, rng: Any = 0
) -> RedConditions:
    """Test at ``x`` whether a denoiser is homogeneous and passive, and has a symmetric Jacobian.

    It takes up to 310 calls, so give a slow denoiser a crop.

    Parameters
    ----------
    f, x, sigma, step
        As in :func:`graphops.jacobian`.
    rng : int, Generator or None

    Returns
    -------
    RedConditions

    Examples
    --------
    >>> import numpy as np
    >>> print(red_conditions(lambda x, sigma: 2 * x, np.arange(4.0), 1))
    RED's conditions do not all hold at this image:
      homogeneous  yes  ∇f(x) x is off f(x) by 0 of its contrast
      passive      no   the Jacobian's spectral radius is 2
      symmetric    yes  ‖J − Jᵀ‖ / ‖J‖ is 0 ± 0
    Some small changes of the image grow under the denoiser: convergence is not assured.
    """
    J, rng, epsilon = Jacobian(f, x, sigma, step), np.random.default_rng(rng), 0.01
    contrast = max(float(J.result.std()), 1e-3 * _rms(J.result)) or 1.0
    return RedConditions(
        _homogeneity(J, epsilon) / (epsilon * contrast),
        _passivity(J, rng, rtol=1e-4, maxiter=100).value,
        _asymmetry(J, 24, rng),
    )


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))
