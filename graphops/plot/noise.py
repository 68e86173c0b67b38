"""A model of noise beside what was measured."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array
from graphops.labels import labelled
from graphops.noise.base import NoiseModel
from graphops.noise.correlated import Correlated
from graphops.noise.evidence import Evidence, gather
from graphops.noise.level import as_masked_image, measured_part
from graphops.noise.request import as_noise, settled
from graphops.noise.scatter import unclipped
from graphops.plot.canvas import matplotlib_module

_COLOURS = ("tab:red", "tab:green", "tab:blue")
_MIXTURES = ("brightness", "red − blue", "green − magenta")
_MOST_NAMED = 6  # channels in a legend


@labelled("plain")
def noise_fit(
    y: ArrayLike, model: NoiseModel | None = None, *, channel_axis: int | None = None, axes: Any = None
) -> Any:
    """Draw the noise's variance against the level, and its spectrum. Dots are measured, and lines are the model.

    A bar below a dot shows how much of it may be texture. The spectrum's dots are of the flattest blocks, and so
    include what is left of the picture there, mostly at low frequencies.

    Parameters
    ----------
    y : array
        A real signal, image or volume.
    model : NoiseModel, optional
        By default that of :func:`graphops.noise.fit`. Its parameters must be the same for all pixels of a channel.
    channel_axis : int, optional
    axes : pair of matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    pair of matplotlib.axes.Axes
    """
    image, observed = as_masked_image(y, channel_axis)
    if image.dtype.kind == "c":
        raise TypeError(f"y must be real, not {image.dtype}; draw its real part")
    model = settled(as_noise(None, model, np.shape(y), channel_axis), image, observed).with_arrays(_by_channel)
    image, observed = measured_part(image, observed)
    evidence = gather(image, observed) if image.ndim > 1 else None
    if evidence is None or not evidence.live:
        raise ValueError(f"y must show noise to draw, but of shape {np.shape(y)} it is too small, or has none")
    if axes is None:
        axes = matplotlib_module("pyplot").subplots(1, 2, figsize=(9, 3.8), layout="constrained")[1]
    _draw_variance(axes[0], evidence, model, image.shape[-1])
    _draw_spectrum(axes[1], evidence, model, image)
    for ax in axes:
        if 1 < len(evidence.live) <= _MOST_NAMED and ax.lines:
            ax.legend()
    return axes


def _by_channel(values: Array) -> Array:
    if values.size > values.shape[-1]:
        raise ValueError(f"model must have one value of each parameter for each channel, not shape {values.shape}")
    return values.ravel()


def _draw_variance(ax: Any, evidence: Evidence, model: NoiseModel, count: int) -> None:
    unit, marginal = evidence.unit, model.marginal if isinstance(model, Correlated) else model
    low, high = getattr(marginal, "limits", None) or (-np.inf, np.inf)
    for k, recorded in zip(evidence.live, evidence.scatters, strict=True):
        scatter, colour = unclipped(recorded, (low / unit, high / unit)), _COLOURS[k] if count == 3 else f"C{k}"
        level, variance, least = unit * scatter.level, unit**2 * scatter.variance, unit**2 * scatter.least
        ax.errorbar(level, variance, [np.abs(variance - least), 0 * variance], fmt=".", color=colour, elinewidth=0.5)
        levels = np.linspace(level.min(), level.max(), 100)
        ax.plot(levels, model.variance(np.outer(levels, np.ones(count)))[:, k], color=colour, label=f"channel {k}")
    ax.set(xlabel="level", ylabel="variance", title=type(marginal).__name__, ylim=(0, None))


def _draw_spectrum(ax: Any, evidence: Evidence, model: NoiseModel, image: Array) -> None:
    ax.set(xlabel="cycles a pixel", ylabel="power", yscale="log")
    if (flats := evidence.flats) is None:
        ax.set(title="too few whole blocks for a spectrum")
        return
    ax.set(title="correlated" if isinstance(model, Correlated) else "independent")
    count, live = image.shape[-1], evidence.live
    sigmas = np.sqrt(model.variance(np.median(image.reshape(-1, count), axis=0)))[live]
    own: Any = model if isinstance(model, Correlated) else Correlated(model)  # type: ignore[arg-type]
    power = own.of_channels(live).power([np.arange(n) / n for n in flats.size], sigmas)
    expected, measured = flats.averaging @ power.reshape(-1, len(live)), evidence.unit**2 * flats.typical()
    ax.set_ylim(min(measured.min(), expected.min()) / 3, 3 * max(measured.max(), expected.max()))
    for k in range(len(live)):
        ax.plot(flats.frequencies, measured[:, k], ".", color=f"C{k}")
        ax.plot(
            flats.frequencies, expected[:, k], color=f"C{k}", label=_MIXTURES[k] if len(live) == 3 else f"cosine {k}"
        )
