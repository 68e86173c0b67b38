"""Spectra, errors and histories, as curves."""

from typing import Any

import numpy as np

from graphops.analysis import Density, Risk, Spectrum
from graphops.arguments import as_choice
from graphops.plot.canvas import axes_or_new, require_type
from graphops.solvers import Solution

_MOST_MARKERS = 64


def eigenvalues(modes: Spectrum, *, ax: Any = None, **style: Any) -> Any:
    """Draw the values of a :func:`graphops.spectrum` against their rank, or in the plane if they are complex.

    Parameters
    ----------
    modes : Spectrum
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **style
        For matplotlib's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(modes, "modes", Spectrum, "graphops.spectrum")
    ax, values = axes_or_new(ax), modes.values
    if np.iscomplexobj(values):
        ax.plot(values.real, values.imag, **{"marker": ".", "linestyle": "none", **style})
        ax.set(xlabel="real part", ylabel="imaginary part")
    else:
        ax.plot(
            np.arange(1, len(values) + 1), values, **{"marker": "." if len(values) <= _MOST_MARKERS else "", **style}
        )
        ax.set(xlabel="mode", ylabel="eigenvalue")
        ax.xaxis.get_major_locator().set_params(**{"integer": True} if ax.get_xscale() == "linear" else {})
        if ax.get_yscale() == "linear":
            ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def density(histogram: Density, *, ax: Any = None, **style: Any) -> Any:
    """Draw a :func:`graphops.analysis.spectral_density` on a logarithmic scale, with its error bars.

    Parameters
    ----------
    histogram : Density
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **style
        For matplotlib's ``stairs``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(histogram, "histogram", Density, "graphops.analysis.spectral_density")
    ax, edges = axes_or_new(ax), histogram.edges
    ax.stairs(histogram.counts, edges, **{"fill": True, "alpha": 0.7, **style})
    if histogram.error.any():
        ax.errorbar((edges[1:] + edges[:-1]) / 2, histogram.counts, histogram.error, fmt="none", color="0.2", lw=0.8)
    ax.set(xlabel="eigenvalue", ylabel="number of modes", yscale="log")
    ax.set_ylim(bottom=0.5)
    return ax


def risk(curve: Risk, *, ax: Any = None) -> Any:
    """Draw the squared bias, the variance and the MSE against the step, with a dot on the least MSE.

    Parameters
    ----------
    curve : Risk
        From :func:`graphops.analysis.iteration_risk` or :meth:`graphops.analysis.ModalRisk.iterated`.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(curve, "curve", Risk, "graphops.analysis.iteration_risk")
    if curve.steps is None:
        raise ValueError("curve must come from graphops.analysis.iteration_risk: this one is of a single pass")
    ax = axes_or_new(ax)
    ax.plot(curve.steps, curve.squared_bias, "--", label="bias²")
    ax.plot(curve.steps, curve.variance, ":", label="variance")
    ax.plot(curve.steps, curve.mse, "-ok", markevery=[int(np.argmin(curve.mse))], label="MSE")
    ax.set(xlabel="steps", ylabel="mean squared error")
    ax.legend()
    return ax


def history(solution: Solution, quantity: str = "relative_residual", *, ax: Any = None, **style: Any) -> Any:
    """Draw one quantity of a solver's history against the iteration. Residuals are on a logarithmic scale.

    Parameters
    ----------
    solution : Solution
    quantity : str
        A key of ``solution.history``.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **style
        For matplotlib's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_type(solution, "solution", Solution, "a solver")
    if not solution.history:
        raise ValueError(f"solution has no history, since it was found in one step: {solution!r}")
    values = solution.history[as_choice(quantity, "quantity", solution.history)]
    ax = axes_or_new(ax)
    ax.plot(np.arange(1, len(values) + 1), values, **style)
    ax.set(xlabel="iteration", ylabel=quantity.replace("_", " "))
    if quantity.endswith("residual") and (values > 0).any():
        ax.set_yscale("log")
    return ax
