"""The two problems between which blind deblurring alternates: the scene for a given PSF, and the PSF for a scene.

Both live on a periodic grid that is larger than the picture. Values are in standard deviations of the picture.
"""

import functools
import math

import numpy as np
import scipy.fft
import scipy.ndimage

from graphops.arguments import Array, Shape
from graphops.forward.blur import Blur
from graphops.inverse.continuation import continuation
from graphops.inverse.problem import Problem
from graphops.operators.base import Operator
from graphops.operators.spectral import Spectral
from graphops.operators.transforms import fourier_eigenvalues, multiply_in_basis

# The constants of this file were chosen on simulated shakes of scikit-image's pictures, and checked on real ones.
# The least jump that counts as an edge falls geometrically, so the strongest edges find their places first.
_JUMPS = np.geomspace(2.8, 0.07, 9)
# The weights of ‖k‖² and ‖∇k‖², as shares of the energy of the scene's edges. They keep noise out of the PSF.
_RIDGE, _SMOOTHNESS = 0.02, 0.008
# A longer PSF is fainter, and a JPEG's blocks draw its light into a spike, so above this size the weights grow.
_SHORT = 35
_PSF_STEPS = 25
# Values below this share of the peak are dropped, and so are specks that hold less than this share of the light.
_FAINTEST, _SMALLEST_SPECK = 0.01, 0.01


def sharp_scene(y: Array, H: Operator, cost: float) -> Array:
    """Minimise ``‖Hx − y‖² + cost · (the number of pixels at which x jumps)``, as Xu, Zheng and Jia do.

    This is the graph of nearest neighbours, in which each edge is either cut at that cost or holds its ends together.
    Unlike total variation, the prior prefers a step to the same step blurred.
    """

    def cut(differences: Array, penalty: float) -> Array:
        return differences * (differences[0] ** 2 + differences[1] ** 2 > cost / penalty)

    penalties = [float(cost / jump**2) for jump in _JUMPS]
    return continuation(Problem(y, H, 1.0), _PeriodicDifferences(y.shape), cut, penalties, y[..., None]).x[..., 0]


def fitted_psf(y: Array, scene: Array, start: Array, emphasis: Array | float = 1.0) -> Array:
    """The non-negative PSF that best turns the edges of ``scene`` into those of ``y``, scaled to sum to 1.

    ``emphasis`` weighs the frequencies. The sum is set afterwards: held at 1 during the fit, it would favour no blur
    at all (Perrone and Favaro).
    """
    roughness = _PeriodicDifferences(y.shape).power
    weights = roughness * emphasis
    spectrum = scipy.fft.rfft2(scene)
    power = weights * (spectrum.real**2 + spectrum.imag**2)
    energy = float(power.mean())
    if not energy:
        return start
    # The weighted residual and both penalties are sums over frequencies, so together they are one least-squares term.
    gains = np.sqrt(power / energy + max(len(start) / _SHORT, 1) ** 3 * (_RIDGE + _SMOOTHNESS * roughness))
    target = scipy.fft.irfft2(weights * spectrum.conj() * scipy.fft.rfft2(y) / (energy * gains), y.shape)
    problem = Problem(target, _FilteredPsf(gains, start.shape, y.shape), 1.0, bounds=(0, None))
    psf = problem.solve(method="proximal_gradient", x0=start, maxiter=_PSF_STEPS).x
    return _pruned(psf) if psf.any() else start


def _pruned(psf: Array) -> Array:
    pieces, _ = scipy.ndimage.label(psf > _FAINTEST * psf.max(), np.ones((3, 3)))
    light = np.bincount(pieces.ravel(), psf.ravel())
    light[0] = 0
    psf = psf * (light[pieces] >= min(_SMALLEST_SPECK * light.sum(), light.max()))
    return psf / psf.sum()


class _PeriodicDifferences(Operator):
    """The differences to the next pixel along each of two axes, on a periodic grid."""

    def __init__(self, dims: Shape) -> None:
        super().__init__(dims, (2, *dims), dtype=np.float32)

    def _forward(self, x: Array) -> Array:
        differences = np.stack([np.roll(x, -1, 0), np.roll(x, -1, 1)])
        differences -= x
        return differences

    def _backward(self, y: Array) -> Array:
        return np.roll(y[0], 1, 0) + np.roll(y[1], 1, 1) - y[0] - y[1]

    @functools.cached_property
    def power(self) -> Array:
        """The Fourier eigenvalues of the normal operator, which is the grid's Laplacian."""
        frequencies = scipy.fft.fftfreq(self.dims[0]), scipy.fft.rfftfreq(self.dims[1])
        return np.add.outer(*(4 * np.sin(math.pi * each, dtype=np.float32) ** 2 for each in frequencies))

    def known_normal(self) -> Operator:
        return Spectral(self.power, self.dims, dtype=self.dtype)


class _FilteredPsf(Operator):
    """A PSF of odd shape ``dims``, as the unknown, laid about the origin of ``grid`` and filtered by ``gains``."""

    def __init__(self, gains: Array, dims: Shape, grid: Shape) -> None:
        super().__init__(dims, grid, dtype=gains.dtype)
        self.gains = gains

    def _forward(self, x: Array) -> Array:
        planes = [fourier_eigenvalues(psf, self.dimsd) * self.gains for psf in np.moveaxis(x, -1, 0)]
        return np.stack([scipy.fft.irfft2(plane, self.dimsd) for plane in planes], -1)

    def _backward(self, y: Array) -> Array:
        return _about_origin(multiply_in_basis(y, self.gains, "fourier"), self.dims)

    def known_normal(self) -> Operator:
        return self._normal

    @functools.cached_property
    def _normal(self) -> Operator:
        """A convolution on the PSF's own pixels, so a step of the fit does not depend on the size of the picture."""
        lags = _about_origin(scipy.fft.irfft2(self.gains**2, self.dimsd), tuple(2 * size - 1 for size in self.dims))
        return Blur(lags, self.dims, boundary="zero")


def _about_origin(plane: Array, shape: Shape) -> Array:
    return plane[np.ix_(*((np.arange(size) - size // 2) % n for size, n in zip(shape, plane.shape, strict=False)))]
