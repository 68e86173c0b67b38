"""A mask of missing pixels, from any image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .guards import MAX_PIXELS, StrPath
from .picture import Picture
from .reading import kind_at, read
from .samples import with_samples

# JPEG turns the black beside a stroke into ripples, which at ordinary qualities stay under this share of the stroke.
_JPEG_BLACK = 0.25


def read_mask(path: StrPath, *, max_pixels: float = MAX_PIXELS) -> NDArray[np.bool_]:
    """Read a mask for ``gop.inpaint``: true, that is missing, wherever the image is not black.

    A nodata or wholly transparent pixel counts as black. JPEG compression does not keep black exact, so in a JPEG file
    any value under a quarter of the brightest counts as black too. In an ImageJ file the stored values count, whatever
    its colours.

    Parameters
    ----------
    path : str or path
        Any file that `read` takes.
    max_pixels : float
        As for `read`.
    """
    return missing_in(read(path, max_pixels=max_pixels), path)


def missing_in(picture: Picture, path: StrPath) -> Any:
    """The mask that the picture of a file stands for. It is lazy if the picture is."""
    if picture.colour == "cmyk":
        raise ValueError(f"{path}: a mask must be grey or RGB, found CMYK")
    if (indices := picture.metadata.get("tiff", {}).get("indices")) is not None:
        return indices != 0
    samples, lossy = with_samples(picture), kind_at(path) == "JPEG"
    if picture.nodata is not None:
        samples = np.where(np.isnan(samples) | (samples == picture.nodata), 0, samples)
    lit = samples > _JPEG_BLACK * samples.max() if lossy else samples != 0
    missing = lit.any(axis=-1)
    return missing if picture.alpha is None else missing & (picture.alpha != 0)
