"""One figure that shows what a non-local means filter does to an image."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import analysis
from graphops.arguments import Array, as_image, as_integer
from graphops.graphs.image import graph
from graphops.kernels import NLM
from graphops.plot import curves, maps
from graphops.plot.canvas import matplotlib_module

_MOST_PIXELS = 160**2  # about as many as a panel shows
_PATCH_RADIUS, _RADIUS = 1, 4
# The bandwidth is this share of the image's deviation. With it, the leading modes of scikit-image's photographs
# outline their objects.
_BANDWIDTH = 0.4
_COLUMNS = 6
_PANEL_INCHES = 2.5


def spectrum_sheet(image: ArrayLike, *, k: int = 12, channel_axis: int | None = None) -> Any:
    """Draw an image's degrees, a pixel's weights, and the spectrum and leading modes of its NLM filter.

    A large image is first shrunk by block means, to about 160² pixels. Of a volume, the middle slice is taken. The
    title gives the kernel, whose bandwidth follows the image's contrast.

    Parameters
    ----------
    image : array
    k : int
        The number of modes; at most one for each pixel is drawn.
    channel_axis : int, optional

    Returns
    -------
    matplotlib.figure.Figure
        Made without pyplot, so it needs no display. Use its ``savefig``.
    """
    figures, k = matplotlib_module("figure"), as_integer(k, "k", minimum=1)
    image = as_image(image, channel_axis)
    small, factor = _shrunk(image[len(image) // 2] if image.ndim == 4 else image)
    contrast = math.sqrt(small.reshape(-1, small.shape[-1]).var(axis=0).mean())
    g = graph(small, NLM(_BANDWIDTH * contrast or 1, _PATCH_RADIUS, _RADIUS), channel_axis=-1, store=True)
    modes = analysis.spectrum(g.W, min(k, g.degree.size), tol=1e-5)

    rows = math.ceil(len(modes.values) / _COLUMNS)
    aspect = np.clip(g.dims[0] / g.dims[-1], 0.5, 1.5)
    heights = [1.2 * _PANEL_INCHES, rows * (aspect * _PANEL_INCHES + 0.3)]
    figure = figures.Figure((_COLUMNS * _PANEL_INCHES, sum(heights) + 0.4), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=heights)
    picture, degrees, weights, leading, everything = top.subplots(1, 5)
    # A pixel of middling degree lies near an edge, where the weights have something to show.
    pixel = np.unravel_index(np.argsort(g.degree, axis=None, kind="stable")[g.degree.size // 4], g.dims)
    _show(picture, small, pixel)
    picture.set_title("image" if factor == 1 else f"image, shrunk {factor} times")
    maps.degree(g, ax=degrees)
    maps.pixel_weights(g.W, pixel, ax=weights)
    curves.eigenvalues(modes, ax=leading).set_title("leading eigenvalues")
    curves.density(analysis.spectral_density(g.W, 30, probes=4), ax=everything).set_title("all eigenvalues")
    maps.eigenvectors(modes, axes=bottom.subplots(rows, _COLUMNS))
    figure.suptitle(
        f"W = D⁻¹K for NLM(sigma_range={g.kernel.sigma_range:.3g}, patch_radius={_PATCH_RADIUS}, radius={_RADIUS}) "
        f"on {'×'.join(map(str, g.dims))} pixels: {analysis.trace(g.W).value:,.0f} degrees of freedom"
    )
    return figure


def _shrunk(image: Array) -> tuple[Array, int]:
    """Means over blocks, and the side of a block."""
    dims, factor = image.shape[:-1], 1
    while math.prod(-(-length // factor) for length in dims) > _MOST_PIXELS:
        factor += 1
    for axis, length in enumerate(dims):
        starts = np.arange(0, length, factor)
        sizes = np.diff(starts, append=length).reshape(-1, *[1] * (image.ndim - 1 - axis))
        image = np.add.reduceat(image, starts, axis) / sizes
    return image, factor


def _show(ax: Any, image: Array, pixel: tuple[Any, ...]) -> None:
    """The image from its least value to its greatest, with a ring round the pixel."""
    if image.ndim == 2 or min(image.shape[:2]) == 1:
        ax.plot(image.reshape(-1, image.shape[-1]))
        return
    shown = image if image.shape[-1] == 3 else image.mean(axis=-1)
    ax.imshow((shown - shown.min()) / (np.ptp(shown) or 1), cmap="gray")
    ax.plot(*pixel[::-1], "o", color="red", fillstyle="none", markersize=9)
    ax.set(xticks=[], yticks=[])
