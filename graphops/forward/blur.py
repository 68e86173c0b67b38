"""Convolution with a point spread function."""

import functools
import math

import numpy as np
import scipy
import scipy.fft
import scipy.sparse
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_choice, as_real, as_shape, in_precision, is_lazy, real_type
from graphops.chunks import by_tiles
from graphops.memory import require_memory
from graphops.operators.base import Basis, Operator
from graphops.operators.separable import outer
from graphops.operators.spectral import Spectral
from graphops.operators.transforms import cosine_eigenvalues, fourier_eigenvalues, multiply_in_basis

# The cost of a pixel, in units of one tap of a direct convolution. Timed on 256² to 2048² images in float32.
_FFT_COST = 14
_PASS_COST = 5  # of each call to scipy.ndimage, before its taps
_SEPARABLE_TAP_COST = 0.4
_SIGN_STRIDE = 997  # a few values mostly show that an array has negative ones, which saves a pass over it


class Blur(Operator):
    r"""Convolution with a point spread function, :math:`(Hx)_i = \sum_k h_k \, x_{i + c - k}`.

    The centre :math:`c` is ``psf.shape // 2``, as in :func:`scipy.ndimage.convolve`. The adjoint correlates with the
    PSF and adds what falls outside the frame to the pixels from which the boundary took it. Channels never mix.
    Products go by FFT, by one pass for each axis or directly, whichever is fastest for this PSF. If neither the PSF nor
    the image has a negative value, the result has none.

    Parameters
    ----------
    psf : array
        With as many axes as ``shape``. It is used as it is, not normalised, and may be complex.
    shape : tuple of int
        The shape of the sharp image, without channels.
    boundary : {"reflect", "periodic", "zero", "valid"}
        What lies outside the frame: the image mirrored (``d c b a | a b c d``), repeated, or zeros. ``"valid"``
        assumes nothing, and gives only the ``shape - psf.shape + 1`` pixels that do not depend on the outside.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.Blur([0.25, 0.5, 0.25], (5,)) @ [4.0, 0.0, 0.0, 8.0, 0.0]
    array([3., 1., 2., 4., 2.])
    """

    def __init__(self, psf: ArrayLike, shape: Shape | int, *, boundary: str = "reflect") -> None:
        dims = as_shape(shape)
        self.boundary = as_choice(boundary, "boundary", ("reflect", "periodic", "zero", "valid"))
        self.psf = np.array(as_real(psf, "psf", complex=True), order="C")
        self.psf.flags.writeable = False
        if self.psf.ndim != len(dims):
            raise ValueError(
                f"psf must have {len(dims)} axes, as shape {dims} has, but has shape {self.psf.shape}; "
                "leave channels out of both"
            )
        valid = boundary == "valid"
        dimsd = tuple(n - size + 1 for n, size in zip(dims, self.psf.shape, strict=True)) if valid else dims
        if min(dimsd) < 1:
            raise ValueError(f"psf of shape {self.psf.shape} must fit within shape {dims} for boundary='valid'")

        centred = np.pad(self.psf, [(0, 1 - size % 2) for size in self.psf.shape])
        real = self.psf.dtype.kind == "f"
        self._even = real and all(_alike(centred, np.flip(centred, axis)) for axis in range(len(dims)))
        self._nonnegative = real and bool(self.psf.min() >= 0)
        symmetric = self._even if boundary == "reflect" else not valid and _alike(centred, np.flip(centred).conj())
        kind = f"{boundary} Blur({'×'.join(map(str, self.psf.shape))})"
        # On a small grid an asymmetric PSF can still fold into a symmetric matrix, so the contrary is never claimed.
        super().__init__(dims, dimsd, dtype=self.psf.dtype, kind=kind, symmetric=symmetric or None)

        # Every boundary is a valid convolution of the image extended by these margins.
        self._margins = [(0, 0) if valid else ((size - 1) // 2, size // 2) for size in self.psf.shape]
        self._extended = tuple(n + size - 1 for n, size in zip(dimsd, self.psf.shape, strict=True))
        self._inner = tuple(
            slice((size - 1) // 2, (size - 1) // 2 + n) for n, size in zip(dimsd, self.psf.shape, strict=True)
        )
        fast = tuple(scipy.fft.next_fast_len(n, real=True) for n in self._extended)
        # Zeros on one side serve both, since the transform wraps round.
        padded = [n + size // 2 for n, size in zip(dims, self.psf.shape, strict=True)]
        grids = {"periodic": dims, "zero": tuple(scipy.fft.next_fast_len(n, real=True) for n in padded)}
        self._grid = grids.get(boundary, fast)
        self._factors = _separated(self.psf) if real else []
        self._method = self._fastest_method() if real else "fft"
        self._transfers: dict[np.dtype, Array] = {}

    def _fastest_method(self) -> str:
        costs = {
            "direct": _PASS_COST + float(np.count_nonzero(self.psf)),
            "fft": _FFT_COST * math.prod(self._grid) / math.prod(self._extended),
        }
        if self._factors:
            costs["separable"] = sum(_PASS_COST + _SEPARABLE_TAP_COST * factor.size for factor in self._factors)
        return min(costs, key=costs.__getitem__)

    @property
    def _needs_no_margins(self) -> bool:
        """Whether :meth:`_convolve` gives this boundary by itself."""
        return self.boundary == "zero" or (self.boundary == "periodic" and self._method == "fft")

    def _by_tiles(self, x: Array, adjoint: bool) -> Array:
        """A product with a Dask array. What a tile's own border adds stays within the halo."""
        inner, halo = (*self._inner, slice(None)), self.psf.shape
        boundary = "zero" if self.boundary == "zero" else "reflect"
        work = functools.partial(_blur_tile, psf=self.psf, boundary=boundary, adjoint=adjoint)
        if self.boundary == "periodic":
            return by_tiles(work, [x], halo=halo, boundary="periodic")
        if self.boundary != "valid":
            return by_tiles(work, [x], halo=halo)
        if adjoint:
            margins = [(part.start, n - part.stop) for part, n in zip(self._inner, self.dims, strict=True)]
            return by_tiles(work, [np.pad(x, [*margins, (0, 0)])], halo=halo)
        return by_tiles(work, [x], halo=halo)[inner]

    def _forward(self, x: Array) -> Array:
        if is_lazy(x):
            return self._by_tiles(x, adjoint=False)
        if self._needs_no_margins:
            return self._convolve(x)[tuple(map(slice, self.dims))]
        if self.boundary != "valid":
            x = self._extend(x, [*self._margins, (0, 0)])
        return self._convolve(x)[self._inner]

    def _backward(self, y: Array) -> Array:
        if is_lazy(y):
            return self._by_tiles(y, adjoint=True)
        if self._needs_no_margins:
            return self._convolve(y, adjoint=True)[tuple(map(slice, self.dims))]
        x = np.zeros((*self._extended, y.shape[-1]), y.dtype)
        x[self._inner] = y
        x = self._convolve(x, adjoint=True)[tuple(map(slice, self._extended))]
        for axis, (before, after) in enumerate(self._margins):
            x, n = np.moveaxis(x, axis, 0), self.dims[axis]
            sources = self._extend(np.arange(n), [(before, after)])
            outside = np.r_[:before, before + n : before + n + after]
            np.add.at(x, before + sources[outside], x[outside])
            x = np.moveaxis(x[before : before + n], 0, axis)
        return x

    def _extend(self, x: Array, margins: list[tuple[int, int]]) -> Array:
        return np.pad(x, margins, "wrap") if self.boundary == "periodic" else np.pad(x, margins, "symmetric")

    def _convolve(self, x: Array, adjoint: bool = False) -> Array:
        """Convolve, or correlate, about the centre. The result is right wherever the PSF lies within ``x``."""
        if self._method == "fft":
            transfer = self.transfer(x.dtype)
            blurred = multiply_in_basis(x, transfer.conj() if adjoint else transfer, "fourier", self._grid)
            # Rounding leaves values of either sign where the true result is zero.
            if self._nonnegative and x.flat[::_SIGN_STRIDE].min() >= 0 and blurred.min() < 0 <= x.min():
                np.maximum(blurred, 0, out=blurred)
            return blurred
        if self._method == "direct":
            # ndimage skips weights below float64's epsilon, whatever the scale of the PSF.
            peak = float(np.abs(self.psf).max()) or 1.0
            convolve = scipy.ndimage.correlate if adjoint else scipy.ndimage.convolve
            x = convolve(x, self.psf[..., None].astype(np.float64) / peak, mode="constant")
            x *= peak
            return x
        convolve1d = scipy.ndimage.correlate1d if adjoint else scipy.ndimage.convolve1d
        for axis, factor in enumerate(self._factors):
            x = convolve1d(x, factor, axis, mode="constant")
        x *= float(np.abs(self.psf).max())
        return x

    def transfer(self, dtype: np.dtype) -> Array:
        """The Fourier transform of the PSF on the grid of the products, in the precision of ``dtype``."""
        if (dtype := real_type(dtype)) not in self._transfers:
            self._transfers[dtype] = fourier_eigenvalues(in_precision(self.psf, dtype), self._grid)
        return self._transfers[dtype]

    def known_eigenvalues(self, basis: Basis) -> Array | float | None:
        if self.psf.size == 1:
            return self.psf.item()
        if basis == "fourier" and self.boundary == "periodic":
            return self.transfer(self.dtype)
        if basis == "cosine" and self.boundary == "reflect" and self._even:
            return cosine_eigenvalues(self.psf, self.dims)
        return None

    def approximate_normal(self) -> Operator | None:
        if self.is_complex or not (self.boundary == "zero" or (self.boundary == "reflect" and not self._even)):
            return None
        # The autocorrelation, weighted by the share of the image that has a pixel at each lag. That fills in the zeros
        # of the transfer function, as the border does. Without the weights CG is no faster than with no preconditioner.
        grid = [2 * size - 1 for size in self.psf.shape]
        power = np.abs(scipy.fft.rfftn(self.psf.astype(np.float64), grid)) ** 2
        lags = [np.abs(np.arange(1 - size, size)) for size in self.psf.shape]
        shares = outer([np.maximum(1 - lag / n, 0) for lag, n in zip(lags, self.dims, strict=True)])
        correlation = scipy.fft.fftshift(scipy.fft.irfftn(power, grid)) * shares
        return Spectral(np.maximum(cosine_eigenvalues(correlation, self.dims), 0), self.dims, "cosine")

    def known_window(self) -> tuple[tuple[slice, ...], Operator] | None:
        return (self._inner, Blur(self.psf, self.dims, boundary="periodic")) if self.boundary == "valid" else None

    def _arrays(self) -> list[Array]:
        return [self.psf, *self._transfers.values()]

    def tocsr(self) -> scipy.sparse.csr_array:
        flipped = np.flip(self.psf)
        taps, rows = np.nonzero(flipped), self.shape[0]
        count = rows * taps[0].size
        index = np.dtype(np.int32 if max(count, self.shape[1]) < 2**31 else np.int64)
        require_memory(
            count * (2 * index.itemsize + self.dtype.itemsize), "the sparse matrix", "use the operator's products"
        )
        pixels = np.arange(self.shape[1], dtype=index).reshape(self.dims)
        zero = self.boundary == "zero"
        pixels = np.pad(pixels, self._margins, constant_values=-1) if zero else self._extend(pixels, self._margins)
        columns = np.lib.stride_tricks.sliding_window_view(pixels, self.psf.shape)[..., flipped != 0]
        starts = np.arange(rows + 1, dtype=index) * taps[0].size
        values, columns = np.tile(flipped[taps], rows), columns.ravel()
        if zero:
            values[columns < 0], columns = 0, np.maximum(columns, 0)
        matrix = scipy.sparse.csr_array((values, columns, starts), shape=self.shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


def _blur_tile(x: Array, psf: Array, boundary: str, adjoint: bool) -> Array:
    H = Blur(psf, x.shape[:-1], boundary=boundary)
    return H._backward(x) if adjoint else H._forward(x)


def _alike(psf: Array, other: Array) -> bool:
    """Whether two PSFs differ by rounding at most."""
    return bool(np.abs(psf - other).max() <= 8 * np.finfo(psf.dtype).eps * np.abs(psf).max())


def _separated(psf: Array) -> list[Array]:
    """One vector for each axis, whose outer product is ``psf`` over its largest magnitude. Empty if there are none."""
    peak = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    if psf[peak] == 0:
        return []
    lines = [np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]] for axis in range(psf.ndim)]
    factors = [line.astype(np.float64) / psf[peak] for line in lines]
    factors[0] *= np.sign(psf[peak])
    return factors if _alike(psf, abs(psf[peak]) * functools.reduce(np.multiply.outer, factors)) else []
