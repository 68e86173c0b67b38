"""A point-spread function from its name or from a file."""

import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .guards import MAX_PIXELS, StrPath
from .number_table import parse_table
from .picture import Picture, white
from .psf_shapes import USAGE, named_psf
from .reading import kind_at, read

_LONGEST_TEXT = 2**25  # bytes: a PSF of 1024 × 1024 as numpy.savetxt writes it takes 26 million


def read_psf(source: StrPath, *, ndim: int = 2, max_pixels: float = MAX_PIXELS) -> NDArray[np.float64]:
    """Return the point-spread function that a name or a file gives.

    Parameters
    ----------
    source : str or path
        ``gaussian:SIGMA``, ``box:SIZE``, ``disk:RADIUS`` or ``motion:LENGTH:ANGLE``, in pixels and in degrees
        anticlockwise from the horizontal: these sum to 1. ``gaussian:1,2,2`` has a width for each axis.
        Or a file, whose values are returned as they are: an image, a stack, a ``.npy`` array, or a table of numbers as
        text, in any usual encoding and with any usual separator.
    ndim : int
        The dimensions of the data to be blurred, 1 to 3. A Gaussian, box or disk extends along all of them. A flat
        PSF gains leading axes of length 1.
    max_pixels : float
        As for `read`.

    Raises
    ------
    ValueError
        If the source gives no usable PSF, or could be read in two ways.

    Examples
    --------
    >>> read_psf("motion:4:0")
    array([[0.125, 0.25 , 0.25 , 0.25 , 0.125]])
    """
    if ndim not in (1, 2, 3):
        raise ValueError(f"ndim must be 1, 2 or 3, found {ndim}")
    if os.path.exists(source) or not isinstance(source, str):
        psf = checked(_from_image(source, max_pixels) if kind_at(source) else _from_text(source), source)
    elif source.partition(":")[0].strip().lower() in USAGE:
        psf = named_psf(source, ndim)
    else:
        raise ValueError(f"psf must be {', '.join(USAGE.values())} or a file; found {source!r}, and no such file")
    return with_ndim(psf, ndim, source)


def with_ndim(psf: NDArray[Any], ndim: int, source: StrPath) -> NDArray[np.float64]:
    """The PSF with axes of length 1 added or dropped, so that it has ``ndim``."""
    shape = psf.shape if psf.ndim <= ndim else tuple(side for side in psf.shape if side > 1)
    if len(shape) > ndim:
        raise ValueError(f"{source}: the PSF has the shape {psf.shape}, but the data are filtered in {ndim}-D")
    return psf.reshape((1,) * (ndim - len(shape)) + shape)


def checked(psf: NDArray[Any], path: StrPath) -> NDArray[np.float64]:
    """The values of a file, if they can be a blur."""
    if bad := np.count_nonzero(~np.isfinite(psf)):
        raise ValueError(f"{path}: the PSF has {bad} values that are NaN or infinite")
    scaled = psf / (np.abs(psf).max() or 1)
    if abs(scaled.sum()) <= 1e-12 * np.abs(scaled).sum():
        raise ValueError(f"{path}: the PSF sums to 0, so it is not a blur")
    return psf


def _from_text(path: StrPath) -> NDArray[Any]:
    with open(path, "rb") as file:
        text = file.read(_LONGEST_TEXT + 1)
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"{path}: not an image, and too long for a PSF as text; save it as .npy")
    try:
        return parse_table(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_image(path: StrPath, max_pixels: float) -> NDArray[Any]:
    samples = weights_of(read(path, max_pixels=max_pixels), path)
    if samples.shape[-1] > 1 and (samples != samples[..., :1]).any():
        warnings.warn(f"{path}: the PSF's channels differ, and their mean is used for all", stacklevel=3)
    return samples.mean(axis=-1)


def weights_of(picture: Picture, path: StrPath) -> NDArray[np.float64]:
    """A picture as the values of a PSF, with a last axis of samples. What is missing or transparent weighs nothing."""
    if picture.colour == "cmyk":
        raise ValueError(f"{path}: a PSF must be grey or RGB, found CMYK")
    samples = np.ma.filled(picture.masked, 0).reshape(*picture.grid, -1).astype(np.float64)
    return samples if picture.alpha is None else samples * (picture.alpha / white(picture))[..., None]
