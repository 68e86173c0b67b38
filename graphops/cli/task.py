"""A task of the library, with the command's arguments bound to it."""

import math
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

import graphops as gop
from graphops.arguments import float_type, is_lazy
from graphops.io import Picture
from graphops.io.calibration import voxel_size
from graphops.io.rounding import can_mask, each_chunk

from .parser import DENOISERS
from .parts import Parts, letters_of

_SAME_STEP = 0.01  # a voxel whose sides differ by less than this share is a cube


@dataclass(frozen=True)
class Task:
    """What is the same for every part of a picture. It is small, and travels to the workers."""

    name: str
    keywords: dict[str, Any]
    transparent: bool
    """Whether alpha tells which pixels of the result are missing, so that they need a colour and not a mask."""

    @classmethod
    def of(cls, options: Namespace, picture: Picture, parts: Parts) -> "Task":
        """Bind the arguments for this picture."""
        keywords: dict[str, Any] = {"channel_axis": picture.channel_axis}
        if options.command == "enhance":
            gains = options.gains and tuple(options.gains)
            keywords |= {"preset": options.preset, "gains": gains, "sigma_range": options.sigma}
        else:
            denoiser = options.denoiser and getattr(gop.denoisers, DENOISERS[options.denoiser])()
            keywords |= {"quality": options.quality, "denoiser": denoiser, "sigma": options.sigma}
            keywords |= {name: getattr(options, name) for name in ("boundary", "factor") if name in options}
            unsigned = options.command == "deblur" and picture.pixels.dtype.kind == "u"
            if (bounds := options.bounds or (0 if unsigned else None, None)) != (None, None):
                keywords["bounds"] = bounds
            if options.noise and options.sigma is None:
                keywords["noise"] = options.noise
        steps = voxel_size(picture.calibration, letters_of(picture, parts), picture.unit)
        if options.command == "denoise" and steps and not math.isclose(min(steps), max(steps), rel_tol=_SAME_STEP):
            keywords["spacing"] = steps
        return cls(options.command, keywords, picture.alpha is not None and picture.nodata is None)

    @property
    def factor(self) -> int:
        """How many times longer each side of a part becomes."""
        return self.keywords.get("factor", 1)

    def __call__(self, y: Any, missing: Any, own: dict[str, Any], progress: bool = False) -> Any:
        """Filter one part, with its own further keywords. What was missing stays so, unless it is to be inpainted."""
        if np.ma.isMaskedArray(y) and not np.ma.is_masked(y):
            y = y.data
        if is_blank(y):
            grid = y.shape[: self.keywords["channel_axis"]]
            x = np.ma.array(
                np.zeros([self.factor * n for n in grid] + [*y.shape[len(grid) :]], float_type(y.dtype)), mask=True
            )
        else:
            keywords = self.keywords | own | ({} if self.name == "enhance" else {"progress": progress})
            x = getattr(gop, self.name)(*((y,) if missing is None else (y, missing)), **keywords)
        return self._with_gaps(x, y, missing) if can_mask(y) else x

    def _with_gaps(self, x: Any, y: Any, missing: Any) -> Any:
        from graphops.chunks import bridged, split_missing, with_missing

        channels = (...,) if self.keywords["channel_axis"] else (..., None)
        x, observed = split_missing(x)
        if observed is None:  # inpaint has filled every gap
            observed = split_missing(y)[1] | (missing[..., None] if self.keywords["channel_axis"] else missing)
        if not self.transparent:
            return with_missing(x, observed)
        if self.factor == 1:
            return np.where(observed, x, each_chunk(np.ma.getdata, y, dtype=y.dtype).astype(x.dtype))
        # Interpolated alpha reaches a little into the gaps, and must find the visible colours there.
        return bridged(x[channels], observed[channels], self.factor).reshape(x.shape)


def is_blank(y: Any) -> bool:
    """Whether every value of a part in memory is missing."""
    return not is_lazy(y) and np.ma.is_masked(y) and not y.count()
