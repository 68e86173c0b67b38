"""The data's side of a splitting: the estimate that fits the measurements and stays near a given image."""

import dataclasses
import functools
import math
from typing import Any, Protocol, get_args

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_choice, as_integer, as_real, require_finite
from graphops.linalg.inversion import invert
from graphops.operators.base import Basis, Operator
from graphops.operators.foreign import aslinearoperator
from graphops.solvers import Solution, Status, power_method

# An inner iteration is warm-started and corrected again at the next step, so it need only cut its residual this much.
_INNER_RTOL = 1e-2
_INNER_MAXITER = 200
_NORM_PRODUCTS = 30


class Fidelity(Protocol):
    """What a splitting needs to know of the data."""

    def nearest(self, z: Array, mu: float) -> Array:
        """``argmin ‖Hx − y‖² + μ ‖x − z‖²``, or the like for another noise, as a new array. NaN if the solve fails."""


def as_data(values: ArrayLike, name: str) -> Array:
    """A finite float array of any shape: an image, or measurements of one. Never write to it."""
    array = as_real(values, name, finite=False)
    require_finite(array, name)
    return array


def as_problem(y: ArrayLike, H: Any, x0: ArrayLike | None = None) -> tuple[Array, Operator, Array | None]:
    """Check ``y = Hx``, and shape it so that the unknown is an image, with channels last if ``y`` has any.

    A matrix knows no shapes: it takes that of ``x0``, or that of ``y`` if it is square.
    """
    y, H = as_data(y, "y"), aslinearoperator(H)
    start = None if x0 is None else as_real(x0, "x0").astype(y.dtype, copy=False)
    rows, columns = H.shape
    is_grey = y.shape == H.dimsd or (y.size == rows and y.shape[:-1] not in (H.dimsd, (rows,)))
    channels = () if is_grey else y.shape[-1:]
    measured = y.shape[: y.ndim - len(channels)]
    if math.prod(measured) != rows or (measured != H.dimsd and min(len(measured), len(H.dimsd)) > 1):
        raise ValueError(
            f"y must have the shape {H.dimsd} that H gives, with or without a last axis of channels, not {y.shape}"
        )
    dims, dimsd = H.dims, max(H.dimsd, measured, key=len)
    if len(dims) == 1 and start is not None and start.size == columns * math.prod(channels):
        dims = start.shape[: start.ndim - len(channels)]
    elif len(dims) == 1 and rows == columns:
        dims = dimsd
    if start is not None:
        if start.shape not in (dims + channels, (columns, *channels)):
            raise ValueError(f"x0 must have shape {dims + channels}, not {start.shape}")
        start = start.reshape(dims + channels)
    return y.reshape(dimsd + channels), aslinearoperator(H, dims, dimsd), start


class LeastSquares:
    """The fit under Gaussian noise. One object serves one run: it remembers its last answer, as a warm start."""

    def __init__(self, y: Array, H: Operator, *, method: str = "auto", maxiter: int | None = None) -> None:
        as_choice(method, "inner", ("auto", "cg", "richardson"))
        maxiter = _INNER_MAXITER if maxiter is None else as_integer(maxiter, "inner_maxiter", minimum=1)
        self.y, self.H = y, H
        self.shape: Shape = H.dims + y.shape[len(H.dimsd) :]
        self._inverse = invert(H.T @ H, method=method, rtol=_INNER_RTOL, maxiter=maxiter)
        self.exact = self._inverse.exact
        self._failure: Status | None = None
        self.correction: Array | float = 0.0

    @functools.cached_property
    def _backprojection(self) -> Array:
        return self.H.T @ self.y

    def nearest(self, z: Array, mu: float) -> Array:
        if self.exact:
            return self._inverse.solve(self._backprojection + mu * z, shift=mu).x
        # x − z lies in the range of Hᵀ, and changes little between steps. Starting from the last one keeps the
        # iteration in that range, away from the null space of H, where it would crawl.
        residual = self.H.T @ (self.y - self.H @ (z + self.correction)) - mu * self.correction
        if np.isfinite(residual).all():
            solution = self._inverse.solve(residual, shift=mu)
            if not solution.failed:
                self.correction = self.correction + solution.x
                return z + self.correction
            self._failure = solution.status
        return np.full_like(z, np.nan)

    def explained(self, solution: Solution) -> Solution:
        """A run's result, with the status of the inner solve if that is what ended it."""
        return dataclasses.replace(solution, status=self._failure) if solution.failed and self._failure else solution

    def flat_fit(self) -> Array:
        """The constant image, in each channel, that explains ``y`` best. Zero if ``H`` is blind to constants."""
        response = (self.H @ np.ones(self.H.dims, self.y.dtype)).ravel().astype(np.float64)
        probe = self.H @ np.random.default_rng(0).standard_normal(self.H.dims, self.y.dtype)
        blind = response @ response <= 1e-8 * np.square(probe, dtype=np.float64).sum()
        level = 0.0 if blind else response @ self.y.reshape(response.size, -1) / (response @ response)
        return np.full(self.shape, level, self.y.dtype)

    def start(self, mu: float) -> Array:
        """A first estimate: ``y`` if ``H`` only smears it, else the fit nearest to a constant."""
        if self.H.dims == self.H.dimsd and np.allclose(self.H @ np.ones(self.H.dims, self.y.dtype), 1, atol=1e-3):
            return self.y.copy()
        flat = self.flat_fit()
        x = self.nearest(flat, mu)
        return x if np.isfinite(x).all() else flat  # the first step meets the same failure, and reports it


def operator_norm(H: Operator) -> float:
    """The largest singular value of ``H``: exact if a transform diagonalises ``H``, else estimated from below."""
    for basis in get_args(Basis):
        if (values := H.known_eigenvalues(basis)) is not None:
            norm = float(np.abs(values).max())
            break
    else:
        # Most forward models respond most to a smooth image, so the start leans towards a constant.
        start = 1 + np.random.default_rng(0).standard_normal(H.dims)
        norm = math.sqrt(abs(power_method(H.T @ H, x0=start, rtol=1e-2, maxiter=_NORM_PRODUCTS).value))
    if not 0 < norm < math.inf:
        raise ValueError(f"H must have a finite norm above 0, but {H!r} has {norm}")
    return norm
