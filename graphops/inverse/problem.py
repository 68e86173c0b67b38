"""An inverse problem: data, a forward operator, a model of the noise, and where the unknown may lie."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_pixels, as_real, in_precision, require_finite
from graphops.chunks import split_missing
from graphops.denoisers.base import Denoiser
from graphops.inverse.constraints import Constraints
from graphops.inverse.data_terms import Gaussian, data_term
from graphops.inverse.measurements import Geometry, RealParts, check_adjoint
from graphops.inverse.methods import METHODS, choose_method
from graphops.inverse.noise_level import fitted_noise
from graphops.inverse.pilot import Pilot, survey
from graphops.inverse.run import Run
from graphops.noise.base import NoiseModel
from graphops.noise.models import PoissonGaussian, White
from graphops.noise.request import as_noise
from graphops.noise.spread import spread_of
from graphops.operators.base import Operator
from graphops.operators.foreign import aslinearoperator
from graphops.priors.base import parts_of
from graphops.solvers import Solution

# Single precision gives way to double if the data's mean is this many times their standard deviation, for then their
# differences have lost five bits or more; or if their squares would come near the ends of its range.
_LARGEST_OFFSET, _LARGEST_SCALE = 32, 1e12
_SAMPLED_VALUES = 2**16
_LEAST_SINGLE_NOISE = 0.01  # as a share of the standard deviation of the data


@dataclass(frozen=True, eq=False, repr=False)
class ProblemSolution(Solution):
    """What :meth:`Problem.solve` returns: a :class:`graphops.solvers.Solution` that also names its ``method``."""

    method: str

    def __repr__(self) -> str:
        return f"<Solution by {self.method}:{super().__repr__().partition(':')[2]}"


class Problem:
    r"""Measurements :math:`y = Hx + \text{noise}` of an unknown :math:`x`. :meth:`solve` finds it under any prior.

    Parameters
    ----------
    y : array
        The measurements: a flat vector, or an array shaped as the output of ``H``, with or without channels. Masked
        values are left out. The array is not copied, so leave it unchanged while the problem is in use.
    H : array or operator, optional
        The forward model; the identity by default. ``H.dims`` is the shape of the unknown. A plain matrix has no
        ``dims``, so wrap it as ``aslinearoperator(A, dims=...)``. Without that, a square matrix takes the shape of
        ``y``.
    noise : float, array, model or str, optional
        A standard deviation; an array of them that broadcasts against ``y``, with ``inf`` where nothing was observed;
        or a model from :mod:`graphops.noise`. With 0 the data are fitted exactly. By default a model is fitted to
        ``y``; ``"gaussian"`` or ``"poisson"`` chooses its kind.
    bounds : (low, high), optional
        The range of the unknown. Each side is a number, an array or None.
    support : array, optional
        True where the unknown may differ from 0.
    real : bool
        Keep the unknown real, even if ``H`` or ``y`` is complex.
    channel_axis : int, optional
        If ``H`` acts on each channel separately, give the channel axis of ``y``. If ``H`` mixes the channels, as
        :class:`Mosaic` does, give the channel axis of ``H.dims``.

    Attributes
    ----------
    y, H
        The measurements as an array, and the forward model as an operator.
    shape, dtype
        The shape and the type of the unknown.

    Warns
    -----
    UserWarning
        If an operator of your own, or of another library, fails a dot test, which checks its adjoint.

    Examples
    --------
    >>> import graphops as gop
    >>> problem = gop.Problem([-3.0, 1.0, 9.0, 11.0], noise=1, bounds=(0, None))
    >>> solution = problem.solve(2 * gop.priors.TV() + gop.priors.L1(), rtol=1e-8)
    >>> solution.x.round(3), solution.method, solution.converged
    (array([0., 0., 8., 8.]), 'admm', True)
    """

    def __init__(
        self,
        y: ArrayLike,
        H: Any = None,
        noise: Any = None,
        *,
        bounds: tuple[Any, Any] | None = None,
        support: ArrayLike | None = None,
        real: bool = False,
        channel_axis: int | None = None,
    ) -> None:
        y, observed = split_missing(y)
        self.y = as_real(y, "y", finite=False, complex=True)
        self._geometry = geometry = Geometry.of(self.y.shape, H, channel_axis)
        self.H, self._layout, self.shape = geometry.H, geometry.layout, geometry.layout.shape
        self._wanted = as_noise(None, noise, self.y.shape, geometry.data_axis)

        data = self._inward(self.y)
        self._observed = None if observed is None or np.all(observed) else self._inward(np.asarray(observed))
        if isinstance(self._wanted, White) and np.isinf(self._wanted.sigma).any():
            data = np.where(geometry.inward(np.isinf(self._wanted.sigma)), 0, data)
        require_finite(data, "y")
        is_complex = data.dtype.kind == "c" or self.H.is_complex
        precision = _precision(data)
        self._data = data.astype(np.result_type(precision, np.complex64) if is_complex else precision, copy=False)
        self._by_parts = is_complex and bool(real)
        single = data.real.dtype
        self.dtype = np.result_type(single, np.complex64) if is_complex and not real else single
        self._constraints = Constraints(bounds, support, self._layout, np.result_type(self.dtype, precision))
        if is_complex and (self._wanted == "poisson" or not isinstance(self._wanted, White | str)):
            raise ValueError(f"noise must be white for complex data or a complex H, not {noise!r}")
        if not self.H.is_trusted:
            check_adjoint(self.H)

    def __repr__(self) -> str:
        noise = self._wanted if isinstance(self._wanted, str) and "noise" not in vars(self) else self.noise
        limits = [name for name in ("bounds", "support") if getattr(self._constraints, name) is not None]
        facts = [f"{self.dtype} {self.shape} from {self.y.shape}", f"H = {self.H.kind}", f"noise {noise!r}", *limits]
        return f"<Problem: {', '.join(facts)}>"

    @functools.cached_property
    def noise(self) -> NoiseModel:
        """The model of the noise: the one that was given, or one fitted to the data on first use."""
        if not isinstance(self._wanted, str):
            return self._wanted.in_layout(self._geometry.data_axis)
        model = fitted_noise(self._term_of(White(1.0)), self._wanted)
        return model.in_layout(self._geometry.data_axis)

    def value(self, x: ArrayLike) -> float:
        r"""The negative log-likelihood, less a constant: :math:`\frac12 \|(Hx - y) / \sigma\|^2` for Gaussian noise.

        For ``PoissonGaussian`` it is :math:`\sum m - n + n \log(n / m)`, where :math:`n` and :math:`m` are ``y`` and
        ``Hx`` in photons, each plus :math:`(\sigma / \text{gain})^2`. ``x`` may be flat. Bounds play no part.
        """
        return self._term.value(self._as_unknown(x, "x")) / self._variance

    def gradient(self, x: ArrayLike) -> Array:
        """The gradient of :meth:`value`, shaped like ``x``."""
        gradient = self._term.gradient(self._as_unknown(x, "x")) / self._variance
        return self._layout.outward(gradient).reshape(np.shape(x))

    def solve(
        self,
        prior: Any = None,
        *,
        method: str = "auto",
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        maxiter: int | None = None,
        callback: Callable[[Array], Any] | None = None,
        progress: bool | str = False,
    ) -> ProblemSolution:
        """Minimise ``self.value(x) + prior.value(x)`` within the bounds and the support.

        ``"auto"`` takes the first of these methods that can handle the noise, the prior and the bounds, and the result
        names it. For a quadratic prior with bounds it skips ``"reweighted"``, which is slow there.

        =========================  ============================================================================
        ``"half_quadratic"``       One ``PlugIn``.
        ``"richardson_lucy"``      Counts, no prior, no negative entry in ``H``. By default it takes 100 steps.
        ``"cg"``                   Quadratic priors or none, Gaussian noise, no bounds. By FFT where that is exact.
        ``"fixed_point"``          One ``RedPrior``, Gaussian noise.
        ``"reweighted"``           Penalties and smooth priors with a known curvature, Gaussian noise.
        ``"proximal_gradient"``    Smooth priors, and at most one with a proximal map of its own, such as ``L1()``.
        ``"admm"``                 Anything. For counts it comes before ``"proximal_gradient"``.
        ``"descent"``              Smooth priors. Only by name.
        ``"heavy_ball"``           The same, with momentum.
        =========================  ============================================================================

        Parameters
        ----------
        prior : Prior, optional
            From :mod:`graphops.priors`, or a PyProximal operator. With none, the most likely ``x`` is sought.
        method : str
            ``"auto"``, or a name from the table. If that method cannot solve the problem, the error names one that can.
        x0 : array, optional
            The start. By default a smooth fit to ``y``; or ``y`` itself if ``H`` is a blur and there is no ``PlugIn``.
        rtol : float, optional
            The relative tolerance on the method's residual, which :doc:`/inverse-problems` defines. Each method has a
            default.
        maxiter, callback, progress
            As in :func:`graphops.solvers.iterate`. A ``PlugIn`` runs to the end of its levels.

        Returns
        -------
        Solution
            With ``method`` as a further attribute.
        """
        return solve(self, prior, method, x0, rtol=rtol, maxiter=maxiter, callback=callback, progress=progress)

    @functools.cached_property
    def _term(self) -> Gaussian:
        return self._term_of(self.noise.uncorrelated().channels_last(self.y.shape, self._geometry.data_axis))

    @functools.cached_property
    def _pilot(self) -> Pilot:
        return survey(self._term.within(self._constraints.support))

    @property
    def _variance(self) -> float:
        if not self._term.variance:
            raise ValueError("the noise is 0, so the data have no finite likelihood; give Problem a noise above 0")
        return self._term.variance

    def _term_of(self, noise: NoiseModel) -> Gaussian:
        y, H, observed = self._data, self._layout.adapt(self.H, "H"), self._observed
        noise = noise.with_arrays(self._geometry.inward)
        if self._by_parts:
            y, H, noise = np.stack([y.real, y.imag]), RealParts(H), noise.with_arrays(lambda values: values[None])
            observed = None if observed is None else observed[None]
        return data_term(y, H, self._layout, noise, observed)

    def _inward(self, values: Array) -> Array:
        axis = self._geometry.data_axis
        return self._geometry.inward(values[..., None] if axis is None else np.moveaxis(values, axis, -1))

    def _as_unknown(self, x: ArrayLike, name: str) -> Array:
        """With a last axis of channels, in the type in which the problem is solved, or a wider one."""
        x = as_pixels(x, name, complex=self.dtype.kind == "c")
        size = int(np.prod(self.shape))
        flat = [(size,), (size, 1), (size // self._layout.channels, self._layout.channels)]
        if x.shape != self.shape and x.shape not in flat[: 2 + (self._layout.channel_axis == len(self._layout.dims))]:
            hint = "; graphops.aslinearoperator(H, dims) gives a matrix the shape of its image" * (x.size == size)
            raise ValueError(f"{name} must have shape {self.shape}, or be that flattened, not {x.shape}{hint}")
        dtype = np.result_type(x, self.dtype, self._data.real.dtype)
        return self._layout.inward(x.reshape(self.shape)).astype(dtype, copy=False)


def solve(problem: Problem, prior: Any, method: str, x0: ArrayLike | None, **options: Any) -> ProblemSolution:
    """:meth:`Problem.solve`, with any options of the method itself."""

    def outward(x: Array) -> Array:
        return problem._layout.outward(x).astype(problem.dtype, copy=False)

    if method == "richardson_lucy" and problem._wanted == "auto" and problem.dtype.kind == "f":
        term = problem._term_of(PoissonGaussian(1))  # its steps do not depend on the gain
    else:
        term = problem._term
    if any(not hasattr(part, "denoiser") for _, part in parts_of(prior)) and _is_clean(term):
        term = replace(term, y=in_precision(term.y, np.float64))
    start = None if x0 is None else problem._as_unknown(x0, "x0").astype(term.y.dtype)
    if callable(callback := options.get("callback")):
        options["callback"] = lambda x: callback(outward(x))
    run = Run(term, problem._constraints, prior, start, lambda: problem._pilot)
    method = choose_method(run, method)
    found = METHODS[method](run, **options)
    return ProblemSolution(outward(found.x), found.status, found.iterations, found.history, method)


def _is_clean(term: Gaussian) -> bool:
    """Whether the data term may so outweigh a prior that single precision would lose the prior in their sum."""
    least = term.variance / (1.0 if term.weights is None else float(term.weights.max()))
    return least < (_LEAST_SINGLE_NOISE * spread_of(term.y.reshape(-1, 1))) ** 2


def widened(y: Array) -> Array:
    """``y`` in the precision in which a problem works on it, for a task that must not round between its stages."""
    return in_precision(y, _precision(y))


def term_of(problem: Problem) -> Gaussian:
    """The problem's data term, for a method of this package that is no minimisation."""
    return problem._term


def constraints_of(problem: Problem) -> Constraints:
    """The problem's bounds and support."""
    return problem._constraints


def pilot_of(problem: Problem) -> Pilot:
    """The smooth fit from which a ``PlugIn`` starts, and the sizes that its schedule follows."""
    return problem._pilot


def problem_of(
    y: ArrayLike, H: Any, sigma: float, x0: Any = None, denoiser: Any = None, **options: Any
) -> tuple[Problem, Array | None]:
    """The problem and the start for a function that has no ``channel_axis``.

    An axis of ``y`` beyond the output of ``H`` holds channels. A matrix takes the shape of the image from ``x0``.
    """
    y, H = as_pixels(y, "y", complex=True), aslinearoperator(H)
    rows, columns = H.shape
    is_grey = y.shape == H.dimsd or (y.size == rows and y.shape[:-1] not in (H.dimsd, (rows,)))
    channels: Shape = () if is_grey else y.shape[-1:]
    start = None if x0 is None else as_pixels(x0, "x0", complex=True)
    if start is not None and len(H.dims) == 1 and start.size == columns * int(np.prod(channels)):
        H = _with_dims(H, start.shape[: start.ndim - len(channels)])
    axis = -1 if channels else channels_within(H, denoiser)
    return Problem(y, H, White(sigma), channel_axis=axis, **options), start


def channels_within(H: Operator, denoiser: Any) -> int | None:
    """The axis of channels in the input of ``H``, if one of our denoisers was given one."""
    return denoiser.channel_axis if isinstance(denoiser, Denoiser) and len(H.dims) > 1 else None


def _with_dims(H: Operator, dims: Shape) -> Operator:
    return aslinearoperator(H, dims, H.dimsd) if len(dims) > 1 else H


def _precision(data: Array) -> np.dtype:
    """The real type in which to work on these data."""
    values = data.flat[:: max(1, data.size // _SAMPLED_VALUES) | 1]
    values = values[values != 0].astype(np.result_type(data, np.float64))  # a mask leaves zeros, whatever the offset
    if not values.size:
        return data.real.dtype
    size = float(np.abs(values).mean())
    is_safe = abs(values.mean()) <= _LARGEST_OFFSET * values.std() and 1 / _LARGEST_SCALE < size < _LARGEST_SCALE
    return data.real.dtype if is_safe else np.dtype(np.float64)
