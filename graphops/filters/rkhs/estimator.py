"""Algorithm 1 of Chakroborty and Das, with ``fit`` and ``predict``."""

from __future__ import annotations

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from graphops.arguments import Array, as_choice, as_integer, as_number, as_positive, as_real
from graphops.compiled.blas import serial_blas
from graphops.filters.rkhs.bandwidths import Tuning
from graphops.filters.rkhs.grid import GridSystem
from graphops.filters.rkhs.kernels import grid_axes, grid_points, kernel_matrix, kernel_operator
from graphops.filters.rkhs.scattered import Problem, System
from graphops.filters.rkhs.settings import Settings
from graphops.filters.rkhs.tiles import tune_on_grid
from graphops.filters.rkhs.validation import tune_on_points
from graphops.weights.point_pairs import as_points, extent

# The factorisation of a grid is dense along each axis. A longer or higher grid is treated as scattered points.
_LONGEST_AXIS, _MOST_AXES = 4096, 3
# Between these distances from the data, in bandwidths, the expansion gives way to an average of nearby fitted values.
# Its coefficients nearly cancel where there are data, and can be large where there are none.
_TRUSTED, _UNTRUSTED = 1.5, 3.0
_AVERAGED = 32
# Nearer than that, it may leave the range of the fitted values by this share of that range.
_OVERSHOOT = 0.5
# A query is brought within this many extents of the data, so that its squared distances keep their digits.
_HORIZON = 1e6
_QUERIES_AT_ONCE = 2**17


@dataclass(eq=False)
class ConditionalExpectation:
    r"""Estimate :math:`E[z \mid x]` from noisy samples, by Algorithm 1 of Chakroborty and Das.

    The estimate is :math:`\bar z + \sum_m a_m k(x, c_m)`, with the coefficients that minimise
    :math:`\|PKa - PG(z - \bar z)\|^2 + \theta \|a\|^2`. Lengths are in the units of the points, and distances are
    Euclidean: give the coordinates comparable scales.

    Parameters
    ----------
    bandwidth : float, optional
        The :math:`\sigma` of the kernel :math:`k`. By default it is chosen from the data.
    ridge : float, optional
        :math:`\theta`. By default it is chosen from the data.
    sigma : float, optional
        The noise in the values. With it the choices minimise SURE; without, generalised cross-validation.
    centers : int or array, optional
        The :math:`c_m`, or how many of the points to take. By default, points about a bandwidth apart.
    kernel : {"diffusion", "markov", "gaussian"}
        See :func:`graphops.filters.diffusion_kernel` and its siblings.
    markov_bandwidth, presmoothing : float
        The bandwidths of the Markov kernels :math:`P` and :math:`G`. At 0 they are the identity.
    intercept : bool
        Whether :math:`\bar z` is the mean of the values, or 0 as in the paper.
    solver : {"auto", "cg", "svd"}
        "auto" decomposes up to a thousand centres, and runs CG beyond. If the points fill a regular grid, and
        ``centers`` and ``rank`` are not given, it solves exactly, axis by axis.
    rank : int, optional
        Keep this many modes of a randomised SVD. By default the SVD is complete.
    rtol : float
        CG's tolerance.
    rng : int or numpy.random.Generator
        For the randomised SVD, and for the probes that estimate the degrees of freedom.

    Attributes
    ----------
    bandwidth_ : float
        The bandwidth that :meth:`fit` used.
    ridge_ : float
        The ridge that it used.
    centers_ : array of shape (m, d)
        The :math:`c_m`.
    coefficients_ : array
        The :math:`a_m`, with the columns of the values.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 6, 2000)
    >>> model = gop.ConditionalExpectation().fit(x, np.sin(x) + rng.normal(0, 0.2, 2000))
    >>> model.predict([np.pi / 2, 3 * np.pi / 2]).round(1)
    array([ 1., -1.])
    """

    bandwidth: float | None = None
    _: KW_ONLY
    ridge: float | None = None
    sigma: float | None = None
    centers: Any = None
    kernel: str = "diffusion"
    markov_bandwidth: float = 0.0
    presmoothing: float = 0.0
    intercept: bool = True
    solver: str = "auto"
    rank: int | None = None
    rtol: float = 1e-6
    rng: Any = 0

    def __post_init__(self) -> None:
        self._settings()

    def _settings(self) -> Settings:
        as_choice(self.solver, "solver", ("auto", "cg", "svd"))
        as_positive(self.rtol, "rtol")
        if self.sigma is not None:
            as_number(self.sigma, "sigma", minimum=0)
        if self.rank is not None and as_integer(self.rank, "rank", minimum=1) and self.solver == "cg":
            raise ValueError(f"rank={self.rank} needs solver='svd', not 'cg'")
        if self.centers is not None and np.ndim(self.centers) == 0:
            as_integer(self.centers, "centers", minimum=1)
        return Settings(self.bandwidth, self.ridge, self.kernel, self.markov_bandwidth, self.presmoothing)

    @serial_blas()
    def fit(self, points: ArrayLike, values: ArrayLike) -> ConditionalExpectation:
        """Find the coefficients, and return the estimator itself.

        Parameters
        ----------
        points : array
            Of shape ``(n, d)``, ``(n,)`` on a line, or ``(*dims, d)``. They may repeat.
        values : array
            One for each point, or a last axis of several. All columns share the bandwidth and the ridge.
            They must be finite: to fill holes, leave those points out and predict at them.

        Returns
        -------
        ConditionalExpectation
        """
        settings, x, z = self._settings(), as_points(points), as_real(values, "values")
        dims, dtype = x.shape[:-1], z.dtype
        if z.shape[: len(dims)] != dims or z.ndim > len(dims) + 1:
            raise ValueError(
                f"values must have shape {dims}, with or without a last axis of columns, for points of shape "
                f"{np.shape(points)}; they have shape {z.shape}"
            )
        columns, x = z.shape[len(dims) :], x.reshape(-1, x.shape[-1])
        order = np.lexsort(x.T[::-1])
        x, z = x[order], z.reshape(len(x), -1)[order].astype(np.float64)

        # The work is done at unit scale. Columns count alike, unless they are known to have the same noise.
        origin, unit = x.min(axis=0), extent(x)
        mean = z[0] + (z - z[0]).mean(axis=0) if self.intercept else np.zeros(z.shape[1])
        sizes = np.abs(z - mean).max(axis=0)
        sizes = np.where(sizes > 0, sizes, 1.0) if self.sigma is None else max(sizes.max(), self.sigma) or 1.0
        x, z, settings = (x - origin) / unit, (z - mean) / sizes, settings.in_units_of(unit)
        sigma = None if self.sigma is None else float(self.sigma / sizes)

        centres = self.centers
        if np.ndim(centres):
            centres = (_flat(as_points(centres, "centers"), x.shape[1], "centers") - origin) / unit
        if centres is None and self.solver == "auto" and self.rank is None and (axes := _regular_axes(x)):
            choice, centres, a, fitted = self._fit_grid(axes, z, sigma, settings)
        else:
            centres = centres if centres is None or np.ndim(centres) else int(centres)
            problem = Problem(x, z, settings, centres, self.solver, self.rank, np.random.default_rng(self.rng))
            choice = tune_on_points(problem, sigma, self.intercept)
            system = System(problem, choice.bandwidth)
            x, centres, a = problem.points, system.centres, system.coefficients(choice.ridge, self.rtol)
            fitted = system.K @ a

        self.bandwidth_, self.ridge_ = choice.bandwidth * unit, choice.ridge
        self.centers_, self.coefficients_ = origin + unit * centres, (a * sizes).reshape(-1, *columns)
        self._frame, self._mean, self._dtype = (origin, unit), mean, dtype
        self._expansion = _Expansion(settings.kernel, choice.bandwidth, centres, a * sizes, x, fitted * sizes)
        return self

    def _fit_grid(
        self, axes: list[Array], z: Array, sigma: float | None, settings: Settings
    ) -> tuple[Tuning, Array, Array, Array]:
        dims, steps = tuple(map(len, axes)), [float(axis[-1]) / (len(axis) - 1) for axis in axes]
        image = z.reshape(*dims, -1)
        choice = tune_on_grid(image, sigma, settings, steps, intercept=self.intercept)
        system = GridSystem(dims, dataclasses.replace(settings, bandwidth=choice.bandwidth), steps)
        centres = grid_points([axis.centres * step for axis, step in zip(system.axes, steps, strict=True)])
        a = system.solve(image, choice.ridge).reshape(len(centres), -1)
        return choice, centres, a, kernel_operator(settings.kernel, grid_points(axes), centres, choice.bandwidth) @ a

    def predict(self, points: ArrayLike) -> Array:
        """The estimate at any points, with the columns and the float type of the fitted values.

        More than 1.5 bandwidths from all the data the expansion is not to be trusted. There it gives way smoothly
        to an inverse-distance average of the nearest fitted values, which never leaves their range. Nearer, an
        extrapolation is cut off at half that range beyond its ends.

        Parameters
        ----------
        points : array
            As in :meth:`fit`.

        Returns
        -------
        array
        """
        if not hasattr(self, "_expansion"):
            raise ValueError("this ConditionalExpectation has no data yet: call fit(points, values) before predict")
        origin, unit = self._frame
        if np.shape(points) in ((0,), (0, len(origin))):
            return np.empty((0, *self.coefficients_.shape[1:]), self._dtype)
        x = as_points(points)
        with np.errstate(over="ignore"):
            queries = ((_flat(x, len(origin), "points") - origin) / unit).clip(-_HORIZON, _HORIZON)
        values = self._mean + self._expansion(queries)
        return values.astype(self._dtype, copy=False).reshape(*x.shape[:-1], *self.coefficients_.shape[1:])


class _Expansion:
    """``Σ a k(x, c)`` near the data, and an average of its values there further out."""

    def __init__(self, kernel: str, bandwidth: float, centres: Array, a: Array, points: Array, fitted: Array) -> None:
        self.kernel, self.bandwidth, self.centres, self.a = kernel, bandwidth, centres, a
        self.data = KDTree(points, balanced_tree=False)
        anchors = np.unique(self.data.query(centres)[1])
        self.anchors, self.anchor_values = KDTree(points[anchors], balanced_tree=False), fitted[anchors]
        margin = _OVERSHOOT * np.ptp(fitted, axis=0)
        self.bounds = fitted.min(axis=0) - margin, fitted.max(axis=0) + margin

    def __call__(self, x: Array) -> Array:
        gaps = self.data.query(x, distance_upper_bound=_UNTRUSTED * self.bandwidth)[0] / self.bandwidth
        doubt = ((gaps - _TRUSTED) / (_UNTRUSTED - _TRUSTED)).clip(0, 1)
        doubt = (doubt**2 * (3 - 2 * doubt))[:, None]
        if grid_axes(self.centres) and grid_axes(x):
            values = kernel_operator(self.kernel, x, self.centres, self.bandwidth) @ self.a
        else:
            values = np.zeros((len(x), self.a.shape[1]))
            for batch in _batches(doubt < 1):
                values[batch] = kernel_matrix(self.kernel, x[batch], self.centres, self.bandwidth) @ self.a
        values = values.clip(*self.bounds)
        for batch in _batches(doubt > 0):
            values[batch] = (1 - doubt[batch]) * values[batch] + doubt[batch] * self._average(x[batch])
        return values

    def _average(self, x: Array) -> Array:
        # Franke and Nielson's weights fall to zero at the last neighbour, so nothing jumps when that one changes.
        distances, nearest = self.anchors.query(x, range(1, min(_AVERAGED, self.anchors.n) + 1))
        weights = (distances[:, :1] / distances - distances[:, :1] / distances[:, -1:]) ** 2 + 1e-30
        return np.einsum("ij,ijk->ik", weights / weights.sum(axis=1, keepdims=True), self.anchor_values[nearest])


def _batches(chosen: Array) -> list[Array]:
    indices = np.flatnonzero(chosen)
    return [indices[start : start + _QUERIES_AT_ONCE] for start in range(0, len(indices), _QUERIES_AT_ONCE)]


def _flat(points: Array, d: int, name: str) -> Array:
    if points.shape[-1] != d:
        raise ValueError(
            f"{name} must have shape (n, {d}), like the fitted points, but have {points.shape[-1]} coordinate"
            f"{'s' * (points.shape[-1] > 1)} each"
        )
    return points.reshape(-1, d)


def _regular_axes(x: Array) -> list[Array] | None:
    """The axes of an evenly spaced grid that is worth solving as one."""
    axes = grid_axes(x)
    if axes is None or len(axes) > _MOST_AXES or not all(1 < len(axis) <= _LONGEST_AXIS for axis in axes):
        return None
    even = all(np.allclose(axis, np.linspace(0, axis[-1], len(axis)), 0, 1e-6 * axis[-1]) for axis in axes)
    return axes if even else None
