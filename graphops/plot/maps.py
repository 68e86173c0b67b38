"""One value for each node, as a picture: a line for a signal, the middle slice of a volume, dots for points."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops import analysis
from graphops.arguments import Array, as_real
from graphops.graphs.graph import Graph
from graphops.plot.canvas import axes_or_new, matplotlib_module, require_type

# A mode that lives on a few pixels would leave the rest of its picture blank. Colours saturate at this percentile.
_SATURATION = 99.5
_CONTEXT = 3  # pixels shown round a pixel's weights


def eigenvectors(modes: analysis.Spectrum, *, points: ArrayLike | None = None, axes: Any = None) -> Array:
    """Draw the vectors of a :func:`graphops.spectrum`, red above zero and blue below; of complex ones, the real part.

    Parameters
    ----------
    modes : Spectrum
    points : array of shape (n, d), optional
        The positions of the nodes of a point graph. The first two coordinates are drawn.
    axes : array of matplotlib axes, optional
        One for each vector to draw. By default a new grid for the first 16.

    Returns
    -------
    array of matplotlib.axes.Axes
    """
    require_type(modes, "modes", analysis.Spectrum, "graphops.spectrum")
    if axes is None:
        count = min(len(modes.values), 16)
        columns = min(count, 4)
        rows = math.ceil(count / columns)
        grid = {"squeeze": False, "figsize": (2.4 * columns, 2.5 * rows), "layout": "constrained"}
        axes = matplotlib_module("pyplot").subplots(rows, columns, **grid)[1]
    axes = np.atleast_1d(axes)
    for ax, value, vector in zip(axes.flat, modes.values, modes.vectors.real, strict=False):
        peak = np.abs(vector).max()
        limit = max(np.percentile(np.abs(vector), _SATURATION), peak / 100)
        draw(ax, vector, points, cmap="RdBu_r", vmin=-limit, vmax=limit)
        ax.set_title(f"λ = {value:.6g}", fontsize="medium")
    for ax in axes.flat[len(modes.values) :]:
        ax.set_axis_off()
    return axes


def pixel_weights(W: Any, pixel: int | tuple[int, ...], *, points: ArrayLike | None = None, ax: Any = None) -> Any:
    """Draw the weights that make one output pixel, close up.

    Parameters
    ----------
    W, pixel
        As in :func:`graphops.analysis.pixel_weights`.
    points : array of shape (n, d), optional
        As in :func:`eigenvectors`.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    weights, ax = analysis.pixel_weights(W, pixel), axes_or_new(ax)
    index = np.unravel_index(
        np.arange(weights.size).reshape(weights.shape if np.size(pixel) > 1 else -1)[pixel], weights.shape
    )
    weights = weights[index[:-2]]
    peak = np.abs(weights).max() or 1
    signed = weights.min() < -1e-6 * peak
    _colour_bar(ax, draw(ax, weights, points, cmap="RdBu_r" if signed else "magma", vmin=-peak * signed, vmax=peak))
    if points is None and weights.any():
        spans = [
            (max(used.min() - _CONTEXT, 0) - 0.5, min(used.max() + _CONTEXT, length - 1) + 0.5)
            for used, length in zip(np.nonzero(weights), weights.shape, strict=True)
        ]
        if min(weights.shape) > 1:
            ax.set(xlim=spans[-1], **{"ylim": spans[0][::-1]} if len(spans) == 2 else {})
    ax.set_title(f"weights of {tuple(int(i) for i in index) if len(index) > 1 else int(index[0])}")
    return ax


def degree(graph: Graph, *, points: ArrayLike | None = None, ax: Any = None) -> Any:
    """Draw the degree of each node: how many others like it its window holds.

    Parameters
    ----------
    graph : Graph
    points : array of shape (n, d), optional
        As in :func:`eigenvectors`.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(graph, "graph", Graph, "graphops.graph or graphops.point_graph")
    ax = axes_or_new(ax)
    _colour_bar(ax, draw(ax, graph.degree, points, cmap="viridis"))
    ax.set_title("degree")
    return ax


def draw(ax: Any, values: Array, points: ArrayLike | None = None, **colours: Any) -> Any:
    """Draw the values, and return what a colour bar can describe: None for a line."""
    if points is not None:
        positions = as_real(points, "points")
        if positions.shape[:1] != (values.size,) or positions.ndim > 2:
            raise ValueError(f"points must have shape ({values.size}, d), a row for each node, not {positions.shape}")
        positions = positions.reshape(values.size, -1)
        if positions.shape[1] > 1:
            return ax.scatter(*positions.T[:2], c=values.ravel(), s=10, **colours)
        ax.plot(positions[:, 0], values.ravel(), ".")
        return None
    values = values.squeeze()
    if values.ndim < 2:
        ax.plot(np.atleast_1d(values))
        return None
    ax.set(xticks=[], yticks=[])
    return ax.imshow(values[tuple(length // 2 for length in values.shape[:-2])], **colours)


def _colour_bar(ax: Any, drawn: Any) -> None:
    if drawn is not None:
        ax.figure.colorbar(drawn, ax=ax, shrink=0.8)
