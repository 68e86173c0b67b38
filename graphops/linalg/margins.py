"""The damped fit to part of a periodic model, as when a blur reaches outside the frame or pixels are missing."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from graphops import solvers
from graphops.arguments import Array, Shape, complex_type, count_not_finite, in_precision
from graphops.linalg.inversion import SpectralInverse, spectral_inverse
from graphops.operators.algebra import Product, gram
from graphops.operators.base import Operator
from graphops.operators.transforms import laid_out, multiply_in_basis

# For a tolerance of _ROUGH, CG takes this many steps times the fourth root of the condition number of GGᴴ + μI: a few
# for a noisy photograph, twenty at first for a clean one. Over box, Gaussian and motion blurs, more steps gained under
# 0.1 dB where there was noise.
_MARGIN_STEPS = 0.7
_ROUGH = 1e-2
_MARGIN_RTOL = 1e-5  # of the continuation's own equation, which ends CG early
_STRIP_STEPS = 0.45  # the same on a picture that is large enough for strips, where more gained nothing
_GAP_STEPS = 2  # times as many, if pixels inside the box are missing too
# A strip is wide enough if at most this share of the energy of the inverse's kernel wraps around it. The kernel is
# sampled on about so many lines. Strips are used if together they cover at most this share of the grid.
_WRAPPED_ENERGY, _SAMPLED_LINES, _STRIP_SHARE = 1e-4, 32, 0.6


def margin_fit(H: Operator, rtol: float, maxiter: int | None) -> "MarginFit | None":
    """The fit for ``H``, if that keeps some values of an operator ``G`` for which a transform diagonalises ``GGᴴ``.

    ``H`` may be a window on ``G``, a mask times ``G``, or a mask times such a window.
    """
    mask = None
    if isinstance(H, Product) and len(H.factors) > 1 and H.factors[0].dims == H.factors[1].dimsd:
        values = H.factors[0].known_eigenvalues("pixel")
        if isinstance(values, np.ndarray) and ((values == 0) | (values == 1)).all():
            mask, H = np.broadcast_to(values == 1, H.dimsd), Product(H.factors[1:], H.scale)
    if (window := H.known_window()) is None and mask is None:
        return None
    box, G = window or (tuple(slice(0, n) for n in H.dimsd), H)
    inverse = spectral_inverse(gram(G))
    return MarginFit(G, box, mask, inverse, rtol, maxiter) if inverse and inverse.basis != "pixel" else None


class MarginFit:
    """``argmin ‖Gd − r‖² + μ‖d‖²``, over the values that lie in ``box`` and in ``mask``. The rest is the margin.

    The answer is ``Gᴴw``, where ``(GGᴴ + μI) w = r`` at the measured values and ``w = 0`` on the margin. That is one
    FFT solve, once ``r`` is continued over the margin in the way that makes ``w`` vanish there. CG seeks that
    continuation, on the margin alone.
    """

    def __init__(
        self,
        G: Operator,
        box: tuple[slice, ...],
        mask: Array | None,
        inverse: SpectralInverse,
        rtol: float,
        maxiter: int | None,
    ) -> None:
        self.G, self.box, self.basis, self.power = G, box, inverse.basis, inverse.values
        self.rtol, self.maxiter = rtol, maxiter
        self.has_gaps = mask is not None and not mask.all()
        outside = np.ones(G.dimsd, bool)
        outside[box] = False if mask is None else ~mask
        self.margin, self.inner_shape = np.flatnonzero(outside), outside[box].shape
        own = spectral_inverse(G)
        self.transfer = own.values if own and own.basis == self.basis else None
        self._strips: dict[tuple[int, int], _Strip] = {}
        self._last: tuple[Array, Array] | None = None

    def solve(self, r: Array, mu: float, x0: Array | None) -> solvers.Solution:
        """The fit to ``r``, for ``μ > 0``. The margin is first continued by ``G @ x0``, or by zeros."""
        G, channels = self.G, r.shape[len(self.inner_shape) :]
        dtype = complex_type(r.dtype) if G.is_complex else r.dtype
        whole = np.zeros((*G.dimsd, math.prod(channels)), dtype)
        whole[self.box] = r.reshape(*self.inner_shape, -1)
        flat = whole.reshape(-1, whole.shape[-1])
        flat[self.margin] = 0 if x0 is None else self._continuation(x0)
        values = self._laid_out(self.power, dtype) + mu
        gains = 1 / values
        solution = solvers.Solution(whole, solvers.Status.COMPLETED, 0, {})
        leak = multiply_in_basis(whole, gains, self.basis).reshape(flat.shape)[self.margin]
        if count_not_finite(leak):
            solution = dataclasses.replace(solution, status=solvers.Status.NONFINITE)
        elif leak.size:
            solution = self._stopping(leak, gains, values, mu)
            flat[self.margin] -= solution.x
        if self.transfer is None:
            d = G.H @ multiply_in_basis(whole, gains, self.basis)
        else:
            d = multiply_in_basis(whole, self._laid_out(self.transfer, dtype).conj() * gains, self.basis)
        self._last = d.reshape(*G.dims, *channels), flat[self.margin]
        return dataclasses.replace(solution, x=self._last[0])

    def _laid_out(self, values: Array, dtype: np.dtype) -> Array:
        return laid_out(in_precision(values, dtype), self.G.dimsd, self.basis, full=dtype.kind == "c")

    def _continuation(self, x: Array) -> Array:
        """``Gx`` on the margin. For the last answer that is known."""
        if self._last and x is self._last[0]:
            return self._last[1]
        return (self.G @ x).reshape(self.G.shape[0], -1)[self.margin]

    def _stopping(self, leak: Array, gains: Array, values: Array, mu: float) -> solvers.Solution:
        """The change of the continuation that stops ``w`` from leaking onto the margin."""

        def by(product: Callable[[Array, Array], Array], effort: float) -> solvers.Solution:
            A, M = (functools.partial(product, each) for each in (gains, values))
            return solvers.cg(A, leak, M=M, rtol=min(self.rtol, _MARGIN_RTOL), maxiter=self._steps(mu, effort))

        if strips := self._strips_for(gains):
            solution = by(functools.partial(_on_strips, strips), _STRIP_STEPS)
            if not solution.failed:
                return solution
        return by(self._on_margin, _MARGIN_STEPS)

    def _steps(self, mu: float, effort: float) -> int | None:
        if self.rtol < _ROUGH:
            return self.maxiter
        # A decimation lowers the eigenvalues of GGᴴ by its factor.
        largest = float(self.power.max()) * self.G.shape[1] / self.G.shape[0]
        steps = max(1, math.ceil(effort * (largest / (float(self.power.min()) + mu)) ** 0.25))
        steps *= _GAP_STEPS if self.has_gaps else 1
        return min(steps, self.maxiter or steps)

    def _on_margin(self, gains: Array, values: Array) -> Array:
        """A convolution, from the margin to the margin."""
        plane, result = np.zeros((*self.G.dimsd, 1), values.dtype), np.empty_like(values)
        for channel in range(values.shape[-1]):
            plane.ravel()[self.margin] = values[:, channel]
            result[:, channel] = multiply_in_basis(plane, gains, self.basis).ravel()[self.margin]
        return result

    def _strips_for(self, gains: Array) -> list["_Strip"]:
        """Strips along the borders on which a rough solve can convolve, or none if the whole grid is needed."""
        grid = self.G.dimsd
        if self.rtol < _ROUGH or self.has_gaps or self.basis != "fourier" or min(gains.shape) == 1 or self.G.is_complex:
            return []
        bands = [n - inner for n, inner in zip(grid, self.inner_shape, strict=True)]
        if sum(2 * band / n for band, n in zip(bands, grid, strict=True)) > _STRIP_SHARE:
            return []
        keys = [(axis, _strip_width(gains, grid, axis, band)) for axis, band in enumerate(bands) if band]
        if sum(width / grid[axis] for axis, width in keys) > _STRIP_SHARE:
            return []
        self._strips = {key: self._strips.get(key) or _Strip.of(self.margin, grid, self.box, *key) for key in keys}
        return list(self._strips.values())


def _strip_width(gains: Array, grid: Shape, axis: int, band: int) -> int:
    """The least divisor of the grid's length on which the kernel of ``gains`` hardly wraps back into the band."""
    length, step = (
        grid[axis],
        max(round((gains.size / gains.shape[axis] / _SAMPLED_LINES) ** (1 / max(len(grid) - 1, 1))), 1),
    )
    lines = np.moveaxis(gains, axis, -1)[(slice(None, None, step),) * (len(grid) - 1)]
    kernel = (scipy.fft.ifft if lines.shape[-1] == length else scipy.fft.irfft)(lines, length)
    energy = np.abs(kernel.reshape(-1, length)[:, : length // 2]) ** 2
    beyond = energy.sum(axis=0, dtype=np.float64)[::-1].cumsum()
    reach = int(np.count_nonzero(beyond > _WRAPPED_ENERGY * beyond[-1]))
    return next((n for n in range(band + max(reach, band), length) if length % n == 0), length)


@dataclasses.dataclass(frozen=True, eq=False)
class _Strip:
    """The margin along one axis with some pixels on either side, as a periodic grid of its own."""

    shape: Shape
    frequencies: tuple[slice, ...]
    """Those of the whole grid that the strip has too."""
    inputs: tuple[Array, Array]
    """The margin's values that lie in the strip, and their flat places in it."""
    outputs: tuple[Array, Array]
    """The same for the values that lie outside the box along this axis."""

    @classmethod
    def of(cls, margin: Array, grid: Shape, box: tuple[slice, ...], axis: int, width: int) -> "_Strip":
        length, shape = grid[axis], (*grid[:axis], width, *grid[axis + 1 :])
        start, stop, _ = box[axis].indices(length)
        band = length - (stop - start)
        places = list(np.unravel_index(margin, grid))
        beyond = (places[axis] - stop) % length
        places[axis] = (beyond + (width - band) // 2) % length
        inputs, outputs = (
            (chosen, np.ravel_multi_index([index[chosen] for index in places], shape))
            for chosen in (np.flatnonzero(places[axis] < width), np.flatnonzero(beyond < band))
        )
        return cls(shape, (*[slice(None)] * axis, slice(None, None, length // width)), inputs, outputs)


def _on_strips(strips: list[_Strip], gains: Array, values: Array) -> Array:
    """:meth:`MarginFit._on_margin`, but for the far tails of the kernel."""
    result = np.empty_like(values)
    for strip in strips:
        (sources, starts), (targets, ends) = strip.inputs, strip.outputs
        plane = np.zeros((*strip.shape, 1), values.dtype)
        for channel in range(values.shape[-1]):
            plane.ravel()[starts] = values[sources, channel]
            result[targets, channel] = multiply_in_basis(plane, gains[strip.frequencies], "fourier").ravel()[ends]
    return result
