"""The bases in which convolutions are diagonal, and the eigenvalues of a convolution in them."""

from typing import Any

import numpy as np
import scipy.fft

from graphops.arguments import Array, Shape, in_precision
from graphops.compiled.threads import get_threads
from graphops.operators.base import Basis, Operator

# Below this many values, starting threads costs more than they save.
_THREADED_FROM = 2**17


def fft_workers(size: int) -> int:
    """The number of threads for a transform of this many values."""
    return get_threads() if size >= _THREADED_FROM else 1


def multiply_in_basis(x: Array, gains: Array | float, basis: Basis, grid: Shape | None = None) -> Array:
    """Scale the coefficients of ``x``, of shape ``(*dims, channels)``, by ``gains``.

    In the Fourier basis ``x`` may be padded with zeros to ``grid``, which is then the shape of the result. ``gains``
    are laid out as by :func:`scipy.fft.rfftn` for a real ``x``, and as by :func:`scipy.fft.fftn` for a complex one.
    """
    if basis == "pixel":
        return x * in_precision(np.asarray(gains), x.dtype)[..., None]
    shape = grid or x.shape[:-1]
    workers = fft_workers(x[..., 0].size)

    def filtered(plane: Array) -> Array:
        if basis == "cosine":
            coefficients = scipy.fft.dctn(plane, workers=workers)
            coefficients *= gains
            return scipy.fft.idctn(coefficients, overwrite_x=True, workers=workers)
        if plane.dtype.kind == "c":
            # Along an axis on which the gains are constant, the transform and its inverse cancel.
            axes = None if grid else [axis for axis, n in enumerate(np.shape(gains)) if n > 1] or [0]
            coefficients = scipy.fft.fftn(plane, grid, axes, workers=workers)
            coefficients *= gains
            return scipy.fft.ifftn(coefficients, axes=axes, overwrite_x=True, workers=workers)
        coefficients = scipy.fft.rfftn(plane, shape, workers=workers)
        coefficients *= gains
        for axis in range(len(shape) - 1):  # in place: irfftn would take a copy, which is slow for a large image
            coefficients = scipy.fft.ifft(coefficients, axis=axis, overwrite_x=True, workers=workers)
        return scipy.fft.irfft(coefficients, shape[-1], workers=workers)

    if x.shape[-1] == 1:
        return filtered(x[..., 0])[..., None]
    # Channel by channel, so that the temporary arrays are those of a grey image.
    result = np.empty((*shape, x.shape[-1]), x.dtype)
    for channel in range(x.shape[-1]):
        result[..., channel] = filtered(x[..., channel])
    return result


def eigenvalues_of(A: Operator, basis: Basis, *, full: bool) -> Any:
    """``A.known_eigenvalues(basis)``, checked, and in the Fourier layout that ``full`` names."""
    values = A.known_eigenvalues(basis)
    return values if values is None or np.isscalar(values) else laid_out(values, A.dims, basis, full=full)


def laid_out(values: Any, dims: Shape, basis: Basis, *, full: bool) -> Array:
    """Eigenvalues with an axis for each of ``dims``. Fourier's are all there if ``full``, else ``rfftn``'s half."""
    n, half = dims[-1], dims[-1] // 2 + 1
    if np.ndim(values) != len(dims) or not hasattr(values, "shape"):
        values = np.array(values, ndmin=len(dims))
    allowed = [(1, length) for length in dims[:-1]] + [(1, n, half) if basis == "fourier" else (1, n)]
    if values.ndim != len(dims) or any(size not in sizes for size, sizes in zip(values.shape, allowed, strict=True)):
        raise ValueError(f"eigenvalues in the {basis} basis must broadcast against shape {dims}, not be {values.shape}")
    if basis != "fourier" or values.shape[-1] in (1, n if full else half):
        return values
    if not full:
        return values[..., :half]
    return np.concatenate([values, _negated(values[..., n - half : 0 : -1], values.ndim - 1).conj()], axis=-1)


def conjugate_eigenvalues(values: Any, basis: Basis) -> Any:
    """The eigenvalues of an operator with its entries conjugated, from its own in the full layout."""
    return (_negated(values, values.ndim) if basis == "fourier" and np.ndim(values) else values).conjugate()


def _negated(values: Array, ndim: int) -> Array:
    """The value of frequency ``−k`` in the place of ``k``, along the first ``ndim`` axes."""
    axes = tuple(range(ndim))
    return np.roll(np.flip(values, axes), 1, axes) if ndim else values


def fourier_eigenvalues(psf: Array, grid: Shape) -> Array:
    """The transfer function of a periodic convolution on ``grid``: for a real PSF, the half that ``rfftn`` keeps."""
    transform = scipy.fft.fft if psf.dtype.kind == "c" else scipy.fft.rfft
    values = transform(_wrapped(psf, grid[-1], psf.ndim - 1))
    for axis in range(psf.ndim - 1):
        values = scipy.fft.fft(_wrapped(values, grid[axis], axis), axis=axis, overwrite_x=True)
    return values


def cosine_eigenvalues(psf: Array, grid: Shape) -> Array:
    """The eigenvalues of a mirrored convolution whose PSF is even along each axis."""
    for axis, length in enumerate(grid):
        # A mirrored signal has twice the period.
        psf = scipy.fft.rfft(_wrapped(psf, 2 * length, axis), axis=axis).real.take(range(length), axis)
    return psf


def aliased(values: Array | float, grid: Shape, factors: Shape) -> Array:
    """The Fourier eigenvalues, in full, of ``S M Sᵀ``: ``M`` has ``values`` on ``grid``, and ``S`` decimates."""
    values = np.broadcast_to(laid_out(values, grid, "fourier", full=True), grid)
    folded = [length for n, factor in zip(grid, factors, strict=True) for length in (factor, n // factor)]
    return values.reshape(folded).mean(axis=tuple(range(0, len(folded), 2)))


def _wrapped(psf: Array, period: int, axis: int) -> Array:
    """``psf`` wound round a circle along one axis, with its centre at index 0."""
    size = psf.shape[axis]
    wound = np.zeros((*psf.shape[:axis], period, *psf.shape[axis + 1 :]), psf.dtype)
    np.add.at(np.moveaxis(wound, axis, 0), (np.arange(size) - size // 2) % period, np.moveaxis(psf, axis, 0))
    return wound
