"""A mask of missing pixels, from any image."""

import numpy as np
from numpy.typing import NDArray

from .guards import MAX_PIXELS, StrPath
from .reading import kind_of, read

# JPEG turns the black beside a stroke into ripples, which at ordinary qualities stay under this share of the stroke.
_JPEG_BLACK = 0.25


def read_mask(path: StrPath, *, max_pixels: float = MAX_PIXELS) -> NDArray[np.bool_]:
    """Read a mask for ``gop.inpaint``: true, that is missing, wherever the image is not black.

    A wholly transparent pixel counts as black. So, in a JPEG file, does one under a quarter of the brightest value,
    since compression leaves no black exact.

    Parameters
    ----------
    path : str or path
        Any file that `read` takes.
    max_pixels : float
        As for `read`.
    """
    picture = read(path, max_pixels=max_pixels)
    if picture.colour == "cmyk":
        raise ValueError(f"{path}: a mask must be grey or RGB, found CMYK")
    with open(path, "rb") as file:
        lossy = kind_of(file) == "JPEG"
    samples = picture.pixels.reshape(*picture.grid, -1)
    lit = samples > _JPEG_BLACK * samples.max() if lossy else samples != 0
    missing = np.asarray(lit.any(axis=-1))
    return missing if picture.alpha is None else missing & (picture.alpha != 0)
