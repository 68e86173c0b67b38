"""A blur that reaches outside the frame: the unseen margin joins the unknowns."""

import functools
import math

import numpy as np
import scipy.fft

from graphops import solvers
from graphops.arguments import Array, Shape
from graphops.forward.blur import Blur
from graphops.forward.sampling import Decimate
from graphops.operators.base import Operator
from graphops.operators.transforms import decimated_power, multiply_in_basis

# CG takes this many steps times the fourth root of the condition number of GGᵀ + μI: a few for a noisy photograph,
# twenty at first for a clean one. Over box, Gaussian and motion blurs, more steps gained under 0.1 dB where there was
# noise.
_MARGIN_STEPS = 0.7


class OpenFrame:
    """The fit to ``y``, a window on a blurred and perhaps decimated scene. Arrays have a last axis of channels.

    The unknown is a scene larger than the frame by the reach of the PSF, so that a periodic model ``G`` wraps only
    where nothing was measured. Then ``x = z + Gᵀw``, where ``(GGᵀ + μI) w = y − Gz`` inside the frame and ``w = 0``
    outside. That is one FFT solve, once the right-hand side is continued over the margin in the way that makes ``w``
    vanish there. CG seeks that continuation, on the margin alone.
    """

    def __init__(self, y: Array, psf: Array, factors: Shape, shape: Shape) -> None:
        self.y, self.factors = y, factors
        reaches = [math.ceil(size // 2 / factor) for size, factor in zip(psf.shape, factors, strict=True)]
        lengths = y.shape[:-1]
        coarse = [
            scipy.fft.next_fast_len(n + 2 * r, real=True) if r else n for n, r in zip(lengths, reaches, strict=True)
        ]
        starts = [(total - n) // 2 for total, n in zip(coarse, lengths, strict=True)]
        self.window = tuple(slice(start, start + n) for start, n in zip(starts, lengths, strict=True))
        self.frame = tuple(slice(start * f, start * f + n) for start, f, n in zip(starts, factors, shape, strict=True))
        scene = tuple(n * factor for n, factor in zip(coarse, factors, strict=True))
        blur = Blur(psf.astype(y.dtype), scene, boundary="periodic")
        self.G: Operator = Decimate(factors, scene) @ blur if max(factors) > 1 else blur
        self._gram = decimated_power(blur.transfer(y.dtype), scene, factors).astype(y.dtype, copy=False)
        outside = np.ones(coarse, bool)
        outside[self.window] = False
        self._margin = np.nonzero(outside)

    def start(self) -> Array:
        """``y`` continued by its border values, and interpolated linearly."""
        pads = [(part.start, n - part.stop) for part, n in zip(self.window, self.G.dimsd, strict=True)]
        x = np.pad(self.y, [*pads, (0, 0)], "edge")
        if max(self.factors) == 1:
            return x
        tent = math.prod(np.meshgrid(*(np.bartlett(2 * f + 1)[1:-1] for f in self.factors), indexing="ij", sparse=True))
        return Blur(tent, self.G.dims, boundary="periodic") @ (Decimate(self.factors, self.G.dims).T @ x)

    def nearest(self, z: Array, mu: float) -> Array:
        residual = self.G @ z
        np.subtract(self.y, residual[self.window], out=residual[self.window])
        residual[self._margin] = 0
        values = self._gram + mu
        gains = 1 / values
        if self._margin[0].size:
            leak = multiply_in_basis(residual, gains, "fourier")[self._margin]
            steps = math.ceil(_MARGIN_STEPS * float(values.min()) ** -0.25)
            A, M = (functools.partial(self._on_margin, each) for each in (gains, values))
            residual[self._margin] = -solvers.cg(A, leak, M=M, maxiter=steps).x
        residual = multiply_in_basis(residual, gains, "fourier")
        x = self.G.T @ residual
        x += z
        return x

    def _on_margin(self, gains: Array, values: Array) -> Array:
        """A convolution, from the margin to the margin."""
        plane, result = np.zeros((*self.G.dimsd, 1), values.dtype), np.empty_like(values)
        for channel in range(values.shape[-1]):
            plane[self._margin] = values[:, [channel]]
            result[:, [channel]] = multiply_in_basis(plane, gains, "fourier")[self._margin]
        return result
