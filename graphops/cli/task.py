"""A task of the library, with the command's arguments bound to it."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import graphops as gop
from graphops.io import MAX_PIXELS, read_psf

from .parser import DENOISERS
from .parts import Parts


@dataclass(frozen=True)
class Task:
    """What is the same for every part of a picture. It is small, and travels to the workers."""

    name: str
    keywords: dict[str, Any]

    @classmethod
    def of(cls, options: Namespace, parts: Parts) -> "Task":
        """Bind the arguments for this picture."""
        keywords: dict[str, Any] = {"channel_axis": parts.picture.channel_axis}
        if options.command == "enhance":
            keywords |= {"preset": options.preset, "gains": options.gains and tuple(options.gains)}
        else:
            denoiser = options.denoiser and getattr(gop.denoisers, DENOISERS[options.denoiser])()
            keywords |= {"quality": options.quality, "denoiser": denoiser}
            keywords |= {name: getattr(options, name) for name in ("boundary", "factor") if name in options}
        if getattr(options, "psf", None) is not None:
            keywords["psf"] = _psf(parts, options)
        return cls(options.command, keywords)

    @property
    def factor(self) -> int:
        """How many times longer each side of a part becomes."""
        return self.keywords.get("factor", 1)

    def __call__(self, y: Any, missing: Any, sigma: float | None, progress: bool = False) -> Any:
        if self.name == "enhance":
            return gop.enhance(y, sigma_range=sigma, **self.keywords)
        images = (y,) if missing is None else (y, missing)
        return getattr(gop, self.name)(*images, sigma=sigma, progress=progress, **self.keywords)


def _psf(parts: Parts, options: Namespace) -> NDArray[np.float64]:
    """Read the PSF for this picture's parts. Its faults and warnings have been met already, all but its shape."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return read_psf(options.psf, ndim=len(parts.shape), max_pixels=options.max_pixels or MAX_PIXELS)
        except ValueError as error:
            if len(parts.shape) == 2 and len(parts) > 1:
                raise ValueError(f"{error}; pass --stack volume") from None
            raise
