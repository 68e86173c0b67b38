"""The damped fit to a window on a periodic model, as when a blur reaches outside the frame."""

import dataclasses
import functools
import math

import numpy as np

from graphops import solvers
from graphops.arguments import Array, complex_type, count_not_finite, in_precision
from graphops.linalg.inversion import SpectralInverse, spectral_inverse
from graphops.operators.algebra import gram
from graphops.operators.base import Operator
from graphops.operators.transforms import laid_out, multiply_in_basis

# For a tolerance of _ROUGH, CG takes this many steps times the fourth root of the condition number of GGᴴ + μI: a few
# for a noisy photograph, twenty at first for a clean one. Over box, Gaussian and motion blurs, more steps gained under
# 0.1 dB where there was noise.
_MARGIN_STEPS = 0.7
_ROUGH = 1e-2
_MARGIN_RTOL = 1e-5  # of the continuation's own equation, which ends CG early


def margin_fit(H: Operator, rtol: float, maxiter: int | None) -> "MarginFit | None":
    """The fit for ``H``, if that is a window on an operator ``G`` for which a transform diagonalises ``GGᴴ``."""
    if (window := H.known_window()) is None:
        return None
    box, G = window
    inverse = spectral_inverse(gram(G))
    return MarginFit(G, box, inverse, rtol, maxiter) if inverse and inverse.basis != "pixel" else None


class MarginFit:
    """``argmin ‖(Gd)[box] − r‖² + μ‖d‖²``.

    The answer is ``Gᴴw``, where ``(GGᴴ + μI) w = r`` inside the box and ``w = 0`` outside. That is one FFT solve, once
    ``r`` is continued over the margin in the way that makes ``w`` vanish there. CG seeks that continuation, on the
    margin alone.
    """

    def __init__(
        self, G: Operator, box: tuple[slice, ...], inverse: SpectralInverse, rtol: float, maxiter: int | None
    ) -> None:
        self.G, self.box, self.basis, self.power = G, box, inverse.basis, inverse.values
        self.rtol, self.maxiter = rtol, maxiter
        outside = np.ones(G.dimsd, bool)
        outside[box] = False
        self.margin, self.inner_shape = np.nonzero(outside), outside[box].shape

    def solve(self, r: Array, mu: float, x0: Array | None) -> solvers.Solution:
        """The fit to ``r``, for ``μ > 0``. The margin is first continued by ``G @ x0``, or by zeros."""
        G, channels = self.G, r.shape[len(self.inner_shape) :]
        dtype = complex_type(r.dtype) if G.is_complex else r.dtype
        whole = np.zeros((*G.dimsd, *channels), dtype) if x0 is None else (G @ x0).astype(dtype, copy=False)
        whole[self.box] = r
        whole = whole.reshape(*G.dimsd, -1)
        values = laid_out(in_precision(self.power, dtype), G.dimsd, self.basis, full=dtype.kind == "c") + mu
        gains = 1 / values
        solution = solvers.Solution(whole, solvers.Status.COMPLETED, 0, {})
        leak = multiply_in_basis(whole, gains, self.basis)[self.margin]
        if count_not_finite(leak):
            solution = dataclasses.replace(solution, status=solvers.Status.NONFINITE)
        elif leak.size:
            A, M = (functools.partial(self._on_margin, each) for each in (gains, values))
            solution = solvers.cg(A, leak, M=M, rtol=min(self.rtol, _MARGIN_RTOL), maxiter=self._steps(mu))
            whole[self.margin] -= solution.x
        d = G.H @ multiply_in_basis(whole, gains, self.basis)
        return dataclasses.replace(solution, x=d.reshape(*G.dims, *channels))

    def _steps(self, mu: float) -> int | None:
        if self.rtol < _ROUGH:
            return self.maxiter
        # A decimation lowers the eigenvalues of GGᴴ by its factor.
        largest = float(self.power.max()) * self.G.shape[1] / self.G.shape[0]
        steps = max(1, math.ceil(_MARGIN_STEPS * (largest / (float(self.power.min()) + mu)) ** 0.25))
        return min(steps, self.maxiter or steps)

    def _on_margin(self, gains: Array, values: Array) -> Array:
        """A convolution, from the margin to the margin."""
        plane, result = np.zeros((*self.G.dimsd, 1), values.dtype), np.empty_like(values)
        for channel in range(values.shape[-1]):
            plane[self.margin] = values[:, [channel]]
            result[:, [channel]] = multiply_in_basis(plane, gains, self.basis)[self.margin]
        return result
