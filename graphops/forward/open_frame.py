"""A blur that reaches outside the frame: the unseen margin joins the unknown."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from graphops.arguments import Array, Shape
from graphops.forward.blur import Blur
from graphops.forward.sampling import Crop, Decimate
from graphops.operators.base import Operator


@dataclass(frozen=True, eq=False)
class OpenFrame:
    """Data that are a window on a blurred, and perhaps decimated, scene.

    The scene is larger than the frame by the reach of the PSF, so that a periodic blur wraps only where nothing was
    measured, and its FFTs are of a fast length.
    """

    H: Operator
    frame: tuple[slice, ...]
    """The place of the wanted image in the scene."""
    factors: Shape
    pads: list[tuple[int, int]]

    @classmethod
    def of(cls, psf: Array, measured: Shape, factors: Shape, wanted: Shape, *, narrow: bool = False) -> "OpenFrame":
        """For data of the shape ``measured``, and an image of the shape ``wanted``.

        With ``narrow``, opposite sides share the margin of a PSF that is about as large as the frame. Only its faint
        tails then join the two sides, and light from within the frame still never wraps into it.
        """
        reaches = [math.ceil(size // 2 / factor) for size, factor in zip(psf.shape, factors, strict=True)]
        if narrow:
            reaches = [max(min(r, n // 4), math.ceil(r / 2)) for n, r in zip(measured, reaches, strict=True)]
        coarse = [scipy.fft.next_fast_len(n + 2 * r, True) if r else n for n, r in zip(measured, reaches, strict=True)]
        pads = [((total - n) // 2, (total - n + 1) // 2) for total, n in zip(coarse, measured, strict=True)]
        scene = tuple(n * factor for n, factor in zip(coarse, factors, strict=True))
        G: Operator = Blur(psf, scene, boundary="periodic")
        G = Decimate(factors, scene) @ G if max(factors) > 1 else G
        window = tuple(slice(before, before + n) for (before, _), n in zip(pads, measured, strict=True))
        frame = tuple(slice(w.start * f, w.start * f + n) for w, f, n in zip(window, factors, wanted, strict=True))
        return cls(Crop(G.dimsd, window) @ G, frame, factors, pads)

    def start(self, y: Array) -> Array:
        """``y``, which has a last axis of channels, continued by its border values and interpolated linearly."""
        x = np.pad(y, [*self.pads, (0, 0)], "edge")
        if max(self.factors) == 1:
            return x
        tent = math.prod(np.meshgrid(*(np.bartlett(2 * f + 1)[1:-1] for f in self.factors), indexing="ij", sparse=True))
        offset = x[(0,) * (x.ndim - 1)]
        spikes = Decimate(self.factors, self.H.dims).T @ (x - offset)
        return Blur(tent, self.H.dims, boundary="periodic") @ spikes + offset
