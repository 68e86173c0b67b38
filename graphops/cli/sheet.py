"""``graphops spectrum``: one sheet of figures for a file."""

import warnings
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import graphops as gop
from graphops.arguments import is_lazy
from graphops.io import MAX_PIXELS, Picture, check_writable, write
from graphops.io.chunking import Chunking
from graphops.io.guards import check_size, count_pixels
from graphops.io.reading import open_all

from .scheduling import computing


def require_matplotlib() -> None:
    """Say how to get matplotlib, if it is missing."""
    if find_spec("matplotlib") is None:
        raise ImportError("spectrum draws with matplotlib, which the plot extra installs: pip install 'graphops[plot]'")


def draw_file(source: Path, target: Path, options: Namespace) -> None:
    """Draw the spectrum of the filter of a file's image, or of the middle slice of its stack."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    picture, *others = open_all(source, options.channel_axis, options.max_pixels, Chunking("slices"))
    check_size(count_pixels(picture.grid[-2:], picture.samples), options.max_pixels or MAX_PIXELS)
    check_writable(target, Picture(np.zeros((1, 1, 3), np.uint8), "YXS"))
    if "npy" in picture.metadata and picture.axes == "ZYX" and picture.grid[-1] in (3, 4):
        raise ValueError(f"the shape {picture.grid} looks like colour; if it is, pass --channel-axis -1")
    middle = tuple(side // 2 for side in picture.grid[:-2])
    if middle or others:
        warnings.warn(f"it holds several images; only the {'middle' if middle else 'first'} one is drawn", stacklevel=1)

    with computing(options, picture.pixels):
        plane = picture.masked[middle]
        plane = plane.compute() if is_lazy(plane) else plane
    if np.ma.is_masked(plane):
        warnings.warn("its missing or transparent pixels are inpainted for the drawing", stacklevel=1)
        plane = gop.inpaint(plane, np.zeros(plane.shape[:2], bool), channel_axis=picture.channel_axis)
    modes = {"k": options.modes} if options.modes else {}
    canvas = FigureCanvasAgg(gop.plot.spectrum_sheet(np.asarray(plane), channel_axis=picture.channel_axis, **modes))
    canvas.draw()
    write(target, Picture(np.asarray(canvas.buffer_rgba())[..., :3], "YXS"))
