"""Choosing the simplest law for the variance against the level."""

import math
from collections.abc import Iterator

import numpy as np

from graphops.arguments import Array
from graphops.noise.independent import Independent
from graphops.noise.models import Curve, PoissonGaussian, White
from graphops.noise.scatter import Scatter, joined

# A law is good enough if the variances miss it by less than this, in the root mean square of their logarithms. A
# denoiser loses under 0.05 dB to such an error, and the grain that a photograph had before stays below it.
TOLERANCE = 0.13
_SYSTEMATIC = 0.04  # no bin is trusted further than this
_CURVE_LEVELS = 8
_SKEWED = 0.12  # photon noise has a skewness of its gain over its standard deviation
# A tone curve raises the variance by less than 5 times its usual value, and texture often by more. Coloured noise is so
# like texture that less is believed.
_MOST_EXCESS = {False: 5.0, True: 1.5}


def misfit(scatter: Scatter, variance: Array) -> float:
    """How far the measured ranges are from these variances, beyond their statistical error."""
    variance = np.maximum(variance, 1e-3 * scatter.variance)
    distance = np.log(np.maximum(variance / scatter.variance, np.maximum(scatter.least / variance, 1)))
    return math.sqrt(np.average(np.maximum(distance - 1.5 * scatter.error, 0) ** 2, weights=scatter.weight))


def constant(scatter: Scatter) -> float:
    """The one variance that suits all levels best."""
    return math.exp(np.average(np.log(scatter.likely), weights=_precision(scatter) * scatter.trust * scatter.weight))


def ceiling(scatter: Scatter) -> float:
    """The largest standard deviation that every bin allows."""
    return math.sqrt((scatter.variance * np.exp(2 * scatter.error)).min())


def are_few_photons(scatter: Scatter, blocks: Array) -> bool:
    """Whether the noise is skewed, and grows, as that of a few photons does. The levels may be too close to show it."""
    if line(scatter)[0] < _SKEWED * math.sqrt(constant(scatter)):
        return False
    values = blocks.reshape(len(blocks), -1)
    deviations = values - values.mean(axis=1, keepdims=True)
    skews = (deviations**3).mean(axis=1) / (deviations**2).mean(axis=1) ** 1.5
    return bool(np.median(skews) > max(_SKEWED / 2, 8 * skews.std() / math.sqrt(len(skews))))


def credible(scatter: Scatter, coloured: bool) -> Scatter:
    """The scatter with each bin's excess over the usual variance believed only as far as the bin is trusted."""
    order = np.argsort(scatter.likely)
    shares = np.cumsum(scatter.weight[order])
    quiet = scatter.likely[order][np.searchsorted(shares, shares[-1] / 3)]
    excess = np.maximum(scatter.likely / min(constant(scatter), 2 * quiet), 1)
    believed = np.minimum(excess**scatter.trust, 1 + _MOST_EXCESS[coloured] * scatter.trust**2)
    # If most of the picture, dark and bright, has one variance, a hump between is a patch of fine texture.
    level = scatter.level[even := np.abs(np.log(scatter.likely / quiet)) < 2 * TOLERANCE]
    if scatter.weight[even].sum() > scatter.weight.sum() / 2:
        hump = (scatter.level > level.min()) & (scatter.level < level.max())
        believed = np.where(hump, np.minimum(believed, excess * quiet / scatter.likely), believed)
    return _divided(scatter, excess / believed)


def line(scatter: Scatter) -> tuple[float, float]:
    """The slope and the intercept of the variance, by least squares on relative errors that gives way to outliers."""
    precision, expected = _precision(scatter), scatter.likely
    weights = precision
    for _ in range(12):
        w = weights / expected**2
        level, variance = np.average(scatter.level, weights=w), np.average(scatter.likely, weights=w)
        spread = np.average((scatter.level - level) ** 2, weights=w)
        slope = np.average((scatter.level - level) * scatter.likely, weights=w) / spread if spread else 0.0
        fitted = np.maximum(variance + slope * (scatter.level - level), 0.3 * scatter.likely)
        expected = np.sqrt(expected * fitted)
        weights = precision / (1 + precision * np.log(scatter.likely / fitted) ** 2 / 4)  # Cauchy's loss
    return float(slope), float(variance - slope * level)


def photons(scatter: Scatter, blocks: Array) -> PoissonGaussian:
    """The law of photons and read noise. If the variance does not grow, the gain is next to nothing."""
    gain, intercept = line(scatter)
    darkest, span = scatter.level.min(), np.ptp(scatter.level) + math.sqrt(scatter.variance.max())
    if gain < (least := 1e-3 * constant(scatter) / span):
        return PoissonGaussian(least, math.sqrt(constant(scatter)), darkest)
    dark_variance = gain * darkest + intercept
    read, error = _read_variance(blocks, gain, intercept)
    # The line leaves open how much of its intercept is read noise. Without evidence, either that or the offset is 0.
    if abs(read - max(intercept, 0)) < 3 * error:
        read = intercept
    read = max(min(read, dark_variance), 0)
    return PoissonGaussian(gain, math.sqrt(read), 0.0 if read == intercept else (read - intercept) / gain)


def _read_variance(blocks: Array, gain: float, intercept: float) -> tuple[float, float]:
    """The read noise's variance, and its error. Only photons skew the noise: by the gain times their variance."""
    values = blocks.reshape(len(blocks), -1)
    means, n = values.mean(axis=1), values.shape[1]
    dark = values[means <= np.quantile(means, 0.3)]
    variances = gain * dark.mean(axis=1) + intercept
    dark = dark[dark.var(axis=1) < 2 * variances + gain**2 / 4]  # the others hold an edge
    if len(dark) < 10 or n < 3:
        return 0.0, math.inf
    level = dark.mean(axis=1, keepdims=True)
    skew = ((dark - level) ** 3).sum(axis=1) * n / ((n - 1) * (n - 2))
    reads = dark.var(axis=1, ddof=1) - skew / gain
    error = math.hypot(2 * reads.std() / math.sqrt(len(dark)), _SYSTEMATIC * skew.mean() / gain)
    return float(reads.mean()), error


def curve(scatters: list[Scatter], shared: bool) -> Curve:
    """A smooth curve through each channel's bins. If ``shared``, the channels' curves differ only by a factor."""
    everything = joined(scatters)
    order = np.argsort(everything.level)
    ranked, shares = everything.level[order], np.cumsum(everything.weight[order])
    steps = np.linspace(0, 1, _CURVE_LEVELS)
    # Levels lie midway between even steps and even shares of the picture.
    levels = (np.interp(steps, (shares - shares[0]) / np.ptp(shares), ranked) + ranked[0] + steps * np.ptp(ranked)) / 2

    def smoothed(scatter: Scatter, scale: Array | float = 1.0) -> Array:
        distance = np.subtract.outer(np.arange(_CURVE_LEVELS), np.interp(scatter.level, levels, range(_CURVE_LEVELS)))
        weights = _precision(scatter) / (1 + (distance / 0.6) ** 2) ** 3
        return np.exp(np.average(np.broadcast_to(np.log(scatter.likely / scale), weights.shape), 1, weights))

    if not shared:
        return Curve(levels, np.sqrt(np.transpose([smoothed(scatter) for scatter in scatters])))
    factors = np.ones(len(scatters))
    for _ in range(3):
        common = smoothed(everything, np.repeat(factors, [len(scatter.level) for scatter in scatters]))
        factors = np.array([constant(_divided(one, np.interp(one.level, levels, common))) for one in scatters])
    return Curve(levels, np.sqrt(np.outer(common, factors)))


def _divided(scatter: Scatter, variance: Array) -> Scatter:
    return scatter._replace(variance=scatter.variance / variance, least=scatter.least / variance)


def _precision(scatter: Scatter) -> Array:
    return 1 / (scatter.doubt**2 + _SYSTEMATIC**2)


def candidates(scatters: list[Scatter], blocks: list[Array]) -> Iterator[list[Independent]]:
    """Laws of white noise and then of photons, one for each channel: first the same for all, then each its own."""
    everything, count = joined(scatters), len(scatters)
    yield [White(math.sqrt(constant(everything)))] * count
    if count > 1:
        yield [White(math.sqrt(constant(scatter))) for scatter in scatters]
    yield [photons(everything, np.concatenate(blocks))] * count
    if count > 1:
        yield [photons(*pair) for pair in zip(scatters, blocks, strict=True)]
