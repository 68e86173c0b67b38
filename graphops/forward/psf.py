"""Point spread functions as they are measured: over a pedestal, off centre, too large, or on another grid."""

import math
from typing import Any

import numpy as np
import scipy.interpolate
import scipy.ndimage
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_image, as_number, as_positive, as_real, as_shape, in_layout, warn
from graphops.forward.bead import bead_offset, find_floor, is_wrapped, without_floor
from graphops.labels import labelled

_LEAST_FLOOR_SHARE = 0.01  # of the PSF's sum. A floor that holds less does no visible harm.
_LARGEST_OFFSET = 1.5  # pixels. Conventions for the centre of an array differ by up to one.
_LEAST_SHIFT = 0.05  # pixels. A smaller shift is not worth an interpolation.
_TAILS = 0.03  # of the peak. A Gaussian has 3% of its light below that.
_CROPPED_SHARE = 1e-5  # of the light, which may be lost along each axis


@labelled("plain")
def prepare_psf(
    psf: ArrayLike,
    *,
    pedestal: float | None = None,
    recentre: bool = True,
    zoom: Any = 1.0,
    shape: Shape | int | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Turn a measured point spread function, such as the image of a bead, into one that :func:`deblur` can use.

    Parameters
    ----------
    psf : array
        With 1, 2 or 3 axes besides any channels.
    pedestal : float, optional
        The level that the camera records without light. By default it is the level far from the peak, if that is
        constant; a halo, which falls with distance, is kept. The noise around the spot is removed with the pedestal.
        Give 0 to leave the values as they are.
    recentre : bool
        Move the centre to ``shape // 2``: that of a bead exactly, and the centre of mass of any other PSF to the
        nearest pixel. A PSF that wraps around the corners, as after ``ifftshift``, is put together first.
    zoom : float, or one for each axis
        The PSF's pixel size over the image's. With 0.5, two pixels of the PSF become one.
    shape : int or tuple of int, optional
        The shape of the result, without channels. By default it is the smallest that holds the light.
    channel_axis : int, optional
        The axis of channels, each of which is prepared by itself.

    Returns
    -------
    array
        In float64. Each channel sums to 1.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> bead = np.full(21, 100.0)
    >>> bead[4:7] += [500, 1000, 500]
    >>> gop.prepare_psf(bead)
    array([0.25, 0.5 , 0.25])
    """
    planes = np.moveaxis(as_image(psf, channel_axis, "psf").astype(np.float64), -1, 0)
    ndim = planes.ndim - 1
    pedestal = None if pedestal is None else as_number(pedestal, "pedestal")
    zooms = [as_positive(factor, "zoom") for factor in _for_each_axis(zoom, ndim, "zoom")]
    lengths = None if shape is None else as_shape(_for_each_axis(shape, ndim, "shape"))
    prepared = [_prepared(plane, pedestal, recentre, zooms) for plane in planes]
    lengths = lengths or tuple(np.max([plane.shape for plane in prepared], axis=0))
    return in_layout(np.stack([_normalised(resized(plane, lengths)) for plane in prepared], -1), channel_axis)


def _for_each_axis(value: Any, ndim: int, name: str) -> tuple[Any, ...]:
    values = tuple(value) if np.iterable(value) else (value,) * ndim
    if len(values) != ndim:
        raise ValueError(f"{name} must be one number, or one for each of the PSF's {ndim} axes, not {value!r}")
    return values


def _prepared(psf: Array, pedestal: float | None, recentre: bool, zooms: list[float]) -> Array:
    wrapped = is_wrapped(psf)
    psf = np.fft.fftshift(psf) if wrapped else psf
    floor = find_floor(psf)
    if pedestal:
        if pedestal >= psf.max():
            raise ValueError(f"pedestal must be below the peak of psf, {psf.max():g}, not {pedestal:g}")
        psf = without_floor(psf, pedestal, floor.noise if floor else 0.0)
    elif pedestal is None and floor and floor.may_be_constant:
        psf = without_floor(psf, floor.level, floor.noise)
    psf = _normalised(np.fft.ifftshift(psf) if wrapped and not recentre else psf)
    offset = bead_offset(psf) if recentre else np.zeros(psf.ndim)
    if offset is None:
        offset = np.round(np.subtract(scipy.ndimage.center_of_mass(np.abs(psf)), np.array(psf.shape) // 2))
    for axis, factor in enumerate(zooms):
        psf = _resampled(psf, axis, psf.shape[axis] // 2 + offset[axis], factor)
    return trimmed(psf, _CROPPED_SHARE)


def _resampled(psf: Array, axis: int, centre: float, zoom: float) -> Array:
    """The light that falls on each pixel of a new grid, whose middle pixel lies on ``centre``."""
    length = psf.shape[axis]
    radius = math.ceil((max(centre, length - 1 - centre) + 0.5) * zoom - 0.5)
    if zoom == 1 and abs(centre - round(centre)) < _LEAST_SHIFT:
        padded = np.pad(psf, [(radius, radius) if k == axis else (0, 0) for k in range(psf.ndim)])
        return padded.take(round(centre) + np.arange(2 * radius + 1), axis)
    light = np.insert(psf.cumsum(axis), 0, 0, axis)  # up to each border between pixels
    borders = centre + 0.5 + (np.arange(2 * radius + 2) - radius - 0.5) / zoom
    spline = scipy.interpolate.CubicSpline(np.arange(length + 1), light, axis)
    result = np.diff(spline(borders.clip(0, length)), axis=axis)
    return np.maximum(result, 0) if psf.min() >= 0 else result


def resized(psf: Array, shape: Shape) -> Array:
    """The PSF cropped, or padded with zeros, about its centre."""
    starts = [old // 2 - new // 2 for old, new in zip(psf.shape, shape, strict=True)]
    padded = np.pad(psf, [(max(-start, 0), new) for start, new in zip(starts, shape, strict=True)])
    return padded[tuple(slice(max(start, 0), max(start, 0) + new) for start, new in zip(starts, shape, strict=True))]


def trimmed(psf: Array, share: float = 0.0) -> Array:
    """The PSF without the outer pixels that hold at most ``share`` of its light along each axis. The centre stays."""
    lengths = []
    for axis, length in enumerate(psf.shape):
        light = np.abs(np.moveaxis(psf, axis, 0)).reshape(length, -1).sum(axis=1)
        beyond = np.bincount(np.abs(np.arange(length) - length // 2), light)[:0:-1].cumsum()
        lengths.append(min(2 * int(np.count_nonzero(beyond > share * light.sum())) + 1, length))
    return resized(psf, tuple(lengths))


def core_of(psf: Array) -> tuple[Shape, float]:
    """The extent of the PSF without its faint tails, and the share of the light that lies in that core."""
    core = psf >= _TAILS * psf.max()
    return tuple(int(np.ptp(index)) + 1 for index in np.nonzero(core)), float(psf[core].sum() / psf.sum())


def _normalised(psf: Array) -> Array:
    total = psf.sum()
    if abs(total) <= 1e-6 * np.abs(psf).sum():
        raise ValueError("psf sums to 0, so it is no blur and cannot be normalised; for such an operator use restore")
    return psf / total


def checked_psf(psf: ArrayLike, shape: Shape) -> Array:
    """A user's PSF for an image of that shape, with a sum of 1.

    A noisy, constant floor is removed, and a bead that is off centre is reported. Both give a warning.
    """
    kernel = as_real(psf, "psf").astype(np.float64)
    if kernel.ndim != len(shape):
        raise ValueError(
            f"psf must have {len(shape)} axes, as the image of shape {shape} has, but has shape {kernel.shape}; "
            "for a colour image, pass channel_axis"
        )
    if all(size > length for size, length in zip(kernel.shape, shape, strict=True)) and kernel.size > 4 * math.prod(
        shape
    ):
        raise ValueError(
            f"psf of shape {kernel.shape} is larger than the image, of shape {shape}; are the two swapped?"
        )
    wrapped = is_wrapped(kernel)
    kernel = np.fft.fftshift(kernel) if wrapped else kernel
    floor = find_floor(kernel)
    if floor and floor.is_pedestal and (share := floor.level * kernel.size / kernel.sum()) > _LEAST_FLOOR_SHARE:
        warn(
            f"psf lies on a noisy pedestal of {floor.level:.4g}, which holds {share:.0%} of its sum; the pedestal was "
            "removed. graphops.prepare_psf lets you choose its level"
        )
        kernel = without_floor(kernel, floor.level, floor.noise)
    kernel = _normalised(np.fft.ifftshift(kernel) if wrapped else kernel)
    offset = -(np.array(kernel.shape) // 2) if wrapped else bead_offset(kernel)
    if offset is not None and np.abs(offset).max() > _LARGEST_OFFSET:
        pixels = ", ".join(f"{round(float(each), 1) + 0:g}" for each in offset)
        harm = "it wraps around the corners, as after ifftshift" if wrapped else "the result moves by as much"
        warn(f"psf is off centre by an offset of ({pixels}) pixels: {harm}. graphops.prepare_psf recentres it")
    return kernel
