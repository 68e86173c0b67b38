"""The bases in which convolutions are diagonal, and the eigenvalues of a convolution in them."""

import numpy as np
import scipy.fft

from graphops.arguments import Array, Shape
from graphops.compiled.threads import get_threads
from graphops.operators.base import Basis

# Below this many values, starting threads costs more than they save.
_THREADED_FROM = 2**17


def multiply_in_basis(x: Array, gains: Array | float, basis: Basis, grid: Shape | None = None) -> Array:
    """Scale the coefficients of ``x``, of shape ``(*dims, channels)``, by ``gains``.

    In the Fourier basis ``x`` may be padded with zeros to ``grid``, which is then the shape of the result.
    """
    if basis == "pixel":
        return x * np.asarray(gains, x.dtype)[..., None]
    grid = grid or x.shape[:-1]
    workers = get_threads() if x[..., 0].size >= _THREADED_FROM else 1

    def filtered(plane: Array) -> Array:
        if basis == "fourier":
            coefficients = scipy.fft.rfftn(plane, grid, workers=workers)
            coefficients *= gains
            for axis in range(len(grid) - 1):  # in place: irfftn would take a copy, which is slow for a large image
                coefficients = scipy.fft.ifft(coefficients, axis=axis, overwrite_x=True, workers=workers)
            return scipy.fft.irfft(coefficients, grid[-1], workers=workers)
        coefficients = scipy.fft.dctn(plane, workers=workers)
        coefficients *= gains
        return scipy.fft.idctn(coefficients, overwrite_x=True, workers=workers)

    if x.shape[-1] == 1:
        return filtered(x[..., 0])[..., None]
    # Channel by channel, so that the temporary arrays are those of a grey image.
    result = np.empty((*grid, x.shape[-1]), x.dtype)
    for channel in range(x.shape[-1]):
        result[..., channel] = filtered(x[..., channel])
    return result


def fourier_eigenvalues(psf: Array, grid: Shape) -> Array:
    """The transfer function of a periodic convolution on ``grid``, laid out as by :func:`scipy.fft.rfftn`."""
    values = scipy.fft.rfft(_wrapped(psf, grid[-1], psf.ndim - 1))
    for axis in range(psf.ndim - 1):
        values = scipy.fft.fft(_wrapped(values, grid[axis], axis), axis=axis, overwrite_x=True)
    return values


def cosine_eigenvalues(psf: Array, grid: Shape) -> Array:
    """The eigenvalues of a mirrored convolution whose PSF is even along each axis."""
    for axis, length in enumerate(grid):
        # A mirrored signal has twice the period.
        psf = scipy.fft.rfft(_wrapped(psf, 2 * length, axis), axis=axis).real.take(range(length), axis)
    return psf


def decimated_power(transfer: Array | float, grid: Shape, factors: Shape) -> Array:
    """The Fourier eigenvalues of ``GGᵀ``, where ``G`` applies ``transfer`` on ``grid`` and then decimates."""
    power = np.broadcast_to(np.abs(transfer) ** 2, (*grid[:-1], grid[-1] // 2 + 1))
    if max(factors) == 1:
        return power
    correlation = scipy.fft.irfftn(power.astype(np.complex128), grid, overwrite_x=True)
    return np.maximum(scipy.fft.rfftn(correlation[tuple(slice(None, None, factor) for factor in factors)]).real, 0)


def _wrapped(psf: Array, period: int, axis: int) -> Array:
    """``psf`` wound round a circle along one axis, with its centre at index 0."""
    size = psf.shape[axis]
    wound = np.zeros((*psf.shape[:axis], period, *psf.shape[axis + 1 :]), psf.dtype)
    np.add.at(np.moveaxis(wound, axis, 0), (np.arange(size) - size // 2) % period, np.moveaxis(psf, axis, 0))
    return wound
