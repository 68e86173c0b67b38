"""Finding the model of the noise in one picture."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_choice
from graphops.labels import labelled
from graphops.noise import marginal
from graphops.noise.base import NoiseModel
from graphops.noise.correlated import Correlated
from graphops.noise.evidence import Evidence, gather
from graphops.noise.independent import Independent
from graphops.noise.level import as_masked_image, channel_levels, measured_part, overall
from graphops.noise.models import Curve, PoissonGaussian, White
from graphops.noise.scatter import Scatter, find_limits, joined, unclipped

KINDS = ("auto", "gaussian", "poisson")

_SAME_LEVEL = 1.2  # channels whose standard deviations are within this ratio share one
_LEAST_OF_ESTIMATE = 0.88  # a JPEG has little at the frequencies that the bins measure
_MOSTLY_CLIPPED = 0.5  # with this share of the blocks near a limit, too few are clear of it to measure there alone


@labelled("plain")
def fit(y: ArrayLike, *, channel_axis: int | None = None, kind: str = "auto") -> NoiseModel:
    """The simplest model that explains the noise in a signal, an image or a volume.

    The variance is constant (:class:`White`), grows linearly with the signal (:class:`PoissonGaussian`), or follows a
    :class:`Curve`. If neighbouring pixels or the channels share noise, that model is the marginal of a
    :class:`Correlated`. The noise is measured in the flattest blocks at each brightness, so texture that covers the
    whole picture and is as fine as noise counts as noise. Above four megapixels, evenly spaced windows are measured.

    Parameters
    ----------
    y : array
        Masked values are left out. Complex data get white noise.
    channel_axis : int, optional
        The axis of the colours, if there is one.
    kind : {"auto", "gaussian", "poisson"}
        ``"gaussian"`` gives ``White(estimate_noise(y))``, and ``"poisson"`` always a :class:`PoissonGaussian`.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> light = np.tile(np.linspace(100, 600, 300), (200, 1))
    >>> y = gop.noise.PoissonGaussian(gain=2, sigma=3, offset=100).sample(light, rng=0)
    >>> model = gop.noise.fit(y)
    >>> type(model).__name__, round(model.gain, 1)
    ('PoissonGaussian', 2.0)
    """
    as_choice(kind, "kind", KINDS)
    image, observed = as_masked_image(y, channel_axis)
    return fit_image(image, kind, observed).in_layout(channel_axis)


def fit_image(image: Any, kind: str = "auto", observed: Any = None) -> NoiseModel:
    """:func:`fit` for a checked image of shape ``(*dims, channels)``. The model has its channels last too."""
    shape, is_complex = image.shape, image.dtype.kind == "c"
    image, observed = measured_part(image, observed)
    if is_complex and kind == "poisson":
        raise TypeError("y must be real with noise='poisson', not complex; the noise of complex data is white")
    model: NoiseModel
    if kind == "gaussian":
        model = White(overall(channel_levels(image, observed)))
    elif is_complex:
        model = _white(np.hypot(*np.split(channel_levels(image, observed), 2)) / math.sqrt(2))
    elif image.ndim == 1:
        model = White(0)
    else:
        model = _fitted(image, observed, kind)
    return model.channels_last(shape, -1)


def _fitted(image: Array, observed: Array | None, kind: str) -> NoiseModel:
    evidence = gather(image, observed, correlation=kind == "auto")
    if not evidence.live:
        return _white(channel_levels(image, observed))
    model, (spectrum, channels, _) = _marginal(image, observed, evidence, kind), evidence.colour
    if spectrum is None and channels is None:
        return model
    if spectrum is not None:  # a block's cosines stop one step short of the Nyquist frequency
        spectrum = np.pad(spectrum, [(0, 1)] * (image.ndim - 1) + [(0, 0)], "edge")
    count, live = image.shape[-1], evidence.live
    if len(live) < count:  # the mixtures that were measured are not those of all the channels
        spectrum = None if spectrum is None else spectrum.mean(axis=-1, keepdims=True)
        channels, among_live = np.eye(count), channels
        channels[np.ix_(live, live)] = 1 if among_live is None else among_live
    return Correlated(model, spectrum, channels)


def _marginal(image: Array, observed: Array | None, evidence: Evidence, kind: str) -> Independent:
    """The law of a single value."""
    unit, live, blocks, scatters, _, colour = evidence
    limits, coloured = find_limits(np.concatenate(blocks)), colour.spectrum is not None
    laws = _simplest([unclipped(scatter, limits) for scatter in scatters], blocks, kind)
    if laws is None:  # a curve can follow texture too, so it needs better evidence than a line does
        scatters = [marginal.credible(scatter, coloured) for scatter in scatters]
        laws = _simplest([unclipped(scatter, limits) for scatter in scatters], blocks, kind)
    if laws is None:  # it describes the values as they were recorded, so it needs no limits
        curve = marginal.curve(scatters, shared=colour.channels is not None)
        return Curve(unit * curve.levels, unit * _for_all(curve.sigmas, live, image.shape[-1], curve.sigmas.min()))

    model = _as_one(laws, live, image.shape[-1], unit)
    if isinstance(model, White) and not coloured and not _mostly_clipped(blocks, laws, limits):
        levels = channel_levels(image, observed)  # from the flattest blocks of all, where least is texture
        if levels[live].all():
            # The picture's own grain adds to that, but the noise is no stronger than it is in the quietest bin.
            ceilings = [unit * marginal.ceiling(unclipped(scatter, limits)) for scatter in scatters]
            levels[live] = np.clip(ceilings, _LEAST_OF_ESTIMATE * levels[live], levels[live])
            model = _white(levels)
    if isinstance(model, PoissonGaussian) and _are_counts(image, unit, scatters, model):
        model = PoissonGaussian(1)
    return replace(model, limits=(unit * limits[0], unit * limits[1]))


def _simplest(scatters: list[Scatter], blocks: list[Array], kind: str) -> list[Independent] | None:
    """The first law, for each channel, that the scatters allow. None if it takes a curve."""
    photons = kind == "poisson" or all(map(marginal.are_few_photons, scatters, blocks))
    for laws in marginal.candidates(scatters, blocks):
        if photons and isinstance(laws[0], White):
            continue
        variances = [law.variance(scatter.level) for law, scatter in zip(laws, scatters, strict=True)]
        if marginal.misfit(joined(scatters), np.concatenate(variances)) <= marginal.TOLERANCE:
            return laws
    return laws if kind == "poisson" or len(joined(scatters).level) < 3 * len(scatters) else None


def _as_one(laws: list[Any], live: list[int], count: int, unit: float) -> Independent:
    """The channels' laws as one model, in the units of the data."""

    def gathered(name: str, empty: float | None = None) -> Any:
        values = unit * np.array([getattr(law, name) for law in laws])
        values = _for_all(values, live, count, values[0] if empty is None else empty)
        return values if np.ptp(values) else values[0]

    if isinstance(laws[0], White):
        return White(gathered("sigma", 0))
    return PoissonGaussian(gathered("gain"), gathered("sigma"), gathered("offset"))


def _for_all(values: Array, live: list[int], count: int, empty: float) -> Array:
    result = np.full((*values.shape[:-1], count), empty, float)
    result[..., live] = values
    return result


def _white(levels: Array) -> White:
    return White(overall(levels) if levels.max() <= _SAME_LEVEL * levels.min() else levels)


def _mostly_clipped(blocks: list[Array], laws: list[Any], limits: tuple[float, float]) -> bool:
    means = [own.reshape(len(own), -1).mean(axis=1) for own in blocks]
    room = [np.minimum(own - limits[0], limits[1] - own) / law.sigma for own, law in zip(means, laws, strict=True)]
    return bool((np.concatenate(room) < 2).mean() > _MOSTLY_CLIPPED)


def _are_counts(image: Array, unit: float, scatters: list[Scatter], model: PoissonGaussian) -> bool:
    """Whether the values are whole numbers whose variance is their mean."""
    scatter = joined(scatters)
    if image.min() < 0 or np.abs(np.log(model.gain)).max() > 0.1 or (image % 1).any():
        return False
    return marginal.misfit(scatter, scatter.level / unit) <= marginal.TOLERANCE / 3
