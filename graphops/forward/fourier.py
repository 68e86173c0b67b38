"""The Fourier transform, whole or sampled, as magnetic resonance measures it."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_shape
from graphops.forward.sampling import as_mask
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity
from graphops.operators.spectral import Spectral
from graphops.operators.transforms import fft_workers

_FULLEST = 0.8  # dropping the lines with no sample saves nothing if this share of them remains


class Fourier(Operator):
    """The centred, orthonormal Fourier transform, ``fftshift(fftn(ifftshift(x), norm="ortho"))``, or samples of it.

    The adjoint puts the samples among zeros, and transforms back. Channels never mix.

    Parameters
    ----------
    shape : tuple of int
        The shape of the image, without channels.
    sampled : array, optional
        True at the frequencies that are measured, with frequency zero at ``shape // 2``. An axis of length 1 is
        broadcast. The output is then the flat vector ``spectrum[sampled]``.

    Examples
    --------
    >>> import graphops as gop
    >>> abs(gop.Fourier((4,), [False, True, True, False]) @ [1.0, 1.0, 1.0, 1.0])
    array([0., 2.])
    """

    def __init__(self, shape: Shape | int, sampled: ArrayLike | None = None) -> None:
        dims = as_shape(shape)
        mask = np.ones(dims, bool) if sampled is None else np.array(as_mask(sampled, "sampled"))
        if mask.ndim != len(dims) or any(size not in (1, n) for size, n in zip(mask.shape, dims, strict=True)):
            raise ValueError(f"sampled must have shape {dims}, or length 1 along some axes, not shape {mask.shape}")
        if not mask.any():
            raise ValueError("sampled must be true at one frequency at least, but is false everywhere")
        self.sampled = np.broadcast_to(mask, dims)
        places = np.nonzero(self.sampled)
        super().__init__(dims, dims if sampled is None else places[0].shape, dtype=np.complex128)

        # No array is shifted: the shift of the spectrum is in the indices, and that of the image is a phase.
        self._lines, positions, turns = [], [], np.zeros(self.shape[0])
        for place, n in zip(places, dims, strict=True):
            frequency = (place - n // 2) % n
            used = np.bincount(frequency, minlength=n) > 0
            used |= used.mean() > _FULLEST
            self._lines.append(np.flatnonzero(used))
            positions.append((np.cumsum(used) - 1)[frequency])
            turns += frequency * (n // 2) % n / n
        self._grid = tuple(map(len, self._lines))
        self._indices = np.ravel_multi_index(positions, self._grid)
        self._phases = np.exp(2j * np.pi * turns)[:, None]
        self._single_phases = self._phases.astype(np.complex64)
        # Lines with no sample are dropped as soon as their axis is transformed, so the emptiest axis goes first.
        self._axes = sorted(range(len(dims)), key=lambda axis: self._grid[axis] / dims[axis])

    def _phases_like(self, y: Array) -> Array:
        return self._single_phases if y.dtype == np.complex64 else self._phases

    def _forward(self, x: Array) -> Array:
        for step, axis in enumerate(self._axes):
            x = scipy.fft.fft(x, axis=axis, norm="ortho", overwrite_x=step > 0, workers=fft_workers(x.size))
            if self._grid[axis] < self.dims[axis]:
                x = x.take(self._lines[axis], axis)
        y = x.reshape(-1, x.shape[-1]).take(self._indices, 0)
        y *= self._phases_like(y)
        return y.reshape(*self.dimsd, -1)

    def _backward(self, y: Array) -> Array:
        x = np.zeros((*self._grid, y.shape[-1]), y.dtype)
        samples = y.reshape(-1, y.shape[-1]) * self._phases_like(y).conj()
        for plane, values in zip(x.reshape(-1, y.shape[-1]).T, samples.T, strict=True):
            plane[self._indices] = values
        for axis in reversed(self._axes):
            if self._grid[axis] < self.dims[axis]:
                lines, x = x, np.zeros((*x.shape[:axis], self.dims[axis], *x.shape[axis + 1 :]), x.dtype)
                x[(slice(None),) * axis + (self._lines[axis],)] = lines
            x = scipy.fft.ifft(x, axis=axis, norm="ortho", overwrite_x=True, workers=fft_workers(x.size))
        return x

    def known_normal(self) -> Operator:
        if self.shape[0] == self.shape[1]:
            return Identity(self.dims)
        gains = np.fft.ifftshift(self.sampled)
        for axis in range(gains.ndim):  # whole lines need no transform along them
            if (gains == (first := gains.take([0], axis))).all():
                gains = first
        return Spectral(gains, self.dims, dtype=self.dtype)

    def known_gram(self) -> Operator:
        return Identity(self.dimsd)
