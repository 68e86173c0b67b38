"""How far the tiles of an iterative task overlap, so that what goes wrong at their borders stays in the halo."""

import numpy as np
import scipy.fft

from graphops.arguments import Array, Shape

# How far a schedule of denoisers carries a fault, in pixels. Their weights fade long before their windows end.
DENOISER_REACH = 24
# Undoing a blur rings: for a few pixels under a Gaussian, for ten lengths under a streak. The ringing is that of the
# Wiener filter for a clean photograph, and is followed until this share of its energy is left. With box, disk,
# Gaussian and motion blurs, tiles then score within 0.03 dB of the whole.
_NOISE_TO_SIGNAL, _ENERGY_LEFT = 1e-3, 1e-3
_GRID_WIDTHS, _GRID_PIXELS = 64, 2**22  # the ringing is computed over so many widths of the PSF, if they fit


def overlap(psf: Array) -> Shape:
    """The halo along each axis, for a PSF that sums to 1."""
    side = round(_GRID_PIXELS ** (1 / psf.ndim))
    grid = [scipy.fft.next_fast_len(max(min(_GRID_WIDTHS * size, side), 3 * size), True) for size in psf.shape]
    power = np.abs(scipy.fft.rfftn(psf.astype(np.float32), grid)) ** 2
    energy = scipy.fft.irfftn(_NOISE_TO_SIGNAL / (power + _NOISE_TO_SIGNAL), grid) ** 2
    energy.flat[0] = 0
    halos = []
    for axis, size in enumerate(psf.shape):
        along = np.moveaxis(energy, axis, 0)[: grid[axis] // 2].sum(axis=tuple(range(1, psf.ndim)), dtype=np.float64)
        ringing = np.count_nonzero(np.cumsum(along[::-1]) > _ENERGY_LEFT * energy.sum()) if size > 1 else 0
        halos.append(max(int(ringing), size) + DENOISER_REACH)
    return tuple(halos)
