"""Measuring the noise's variance against the level, in the flattest blocks of each level."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from graphops.arguments import Array
from graphops.noise.blocks import cosine_transform, frequencies
from graphops.noise.level import CLIPPED, HIGH_FREQUENCY

_LOW_FREQUENCY = 0.3
# Coloured noise is read at lower frequencies: the highest hold little but rounding, which does not follow the level.
_COLOURED_BANDS = (0.16, 0.3, 0.6)
USUAL_SHARE = 0.75  # of the blocks, in which uneven noise is read
_BINS, _FEWEST_BLOCKS = 10, 4
_FLAT_SHARE = 0.12
_AS_FLAT = 1.5  # pure noise seldom has more power than this, against its variance, in a block's low frequencies
_TINY, _GEOMETRIC_MEAN = 1e-3, 0.31  # of some 30 squares of standard normal values, with that much added to each
_NEARLY_WHITE = 0.25  # the most by which independent noise is raised to its level at middle frequencies
# Differences of this order leave under 1/20 of a smooth object's middle frequencies, and 1/5 of a sharp edge's.
_ORDER, _SMOOTH, _MOST_SMOOTH = 5, 20, 200
_CONVINCING = 8  # flat blocks
_COUNTED = 0.4  # values further apart than this many sigmas are counts, whose least is common without any clipping


class Scatter(NamedTuple):
    """One entry for each bin of levels. Where even the flattest blocks have texture, the variance is a range."""

    level: Array
    variance: Array  # as measured: noise and any texture
    least: Array  # with the most taken off that could be texture
    error: Array  # of the variance's logarithm, from the number of values
    weight: Array  # grows with the share of the picture that is at this level
    trust: Array  # from 0 to 1: whether there were many blocks, and they held nothing but noise

    @property
    def likely(self) -> Array:
        """The best guess of the variance."""
        return (self.variance + self.least) / 2

    @property
    def doubt(self) -> Array:
        """The uncertainty of the logarithm of :attr:`likely`."""
        return np.hypot(self.error, 1 - self.least / self.variance)


def joined(scatters: list[Scatter]) -> Scatter:
    """The bins of several channels as one set."""
    return Scatter(*map(np.concatenate, zip(*scatters, strict=True)))


def measure(blocks: Array, spectrum: Array | None = None, most_uneven: float = 1.0) -> Scatter:
    """The scatter of some blocks. ``spectrum`` is the power of noise of variance 1 in each of their coefficients.

    Coloured noise is read in most blocks, but as no more than ``most_uneven`` times that of the flattest.
    """
    if not len(blocks):
        return Scatter(*np.empty((6, 0)))
    frequency = frequencies(blocks.shape[1:])
    edges = (_LOW_FREQUENCY, HIGH_FREQUENCY, 1) if spectrum is None else _COLOURED_BANDS
    bands = np.array([(frequency > a) & (frequency <= b) for a, b in zip((0, *edges), edges, strict=False)])
    bands = np.vstack([bands, bands[0] & (frequency > frequency.min())])  # even shading fills only the very lowest
    bands[~bands.any(axis=1)] = True  # the blocks of a tiny image have too few frequencies to tell apart
    power, expected = cosine_transform(blocks) ** 2, np.ones(len(frequency)) if spectrum is None else spectrum
    low, middle, high, detail = (power[:, band].sum(axis=1) / expected[band].sum() for band in bands)
    roughness = low if spectrum is None else (low + middle) / 2
    means = blocks.reshape(len(blocks), -1).mean(axis=1)

    rows = []
    for members in _bins(means):
        members = members[np.argsort(roughness[members])]
        count = max(math.ceil(_FLAT_SHARE * len(members)), min(len(members), _FEWEST_BLOCKS - 1))
        flat = members[: max(count, np.searchsorted(roughness[members], _AS_FLAT * high[members[:count]].mean()))]
        if not (variance := high[flat].mean()):
            continue
        _, middle_error, error, _ = np.sqrt(4 / (bands.sum(axis=1) * len(flat)))  # blocks overlap: each counts half
        trust = len(flat) / (len(flat) + _CONVINCING) / (1 + (2 * max(detail[flat].mean() / variance - 1, 0)) ** 2)
        even = _even_power(power[flat][:, bands[2]] / expected[bands[2]]) * (1.1 + 2 * error)
        excess = middle[flat].mean() - variance
        excess = math.copysign(max(abs(excess) - variance * math.hypot(middle_error, error), 0), excess)
        if spectrum is None:
            # A picture's power at least halves from band to band. What does not is noise that is not quite white.
            texture = np.clip((detail[flat].mean() - middle[flat].mean()) / 2, 0, max(excess, 0))
            growth = 1 + min((excess - texture) / variance, _NEARLY_WHITE)
            texture = max(excess - (growth - 1) * variance, 0)
        else:
            texture = max(excess, 0)
            growth = max(high[members[: math.ceil(USUAL_SHARE * len(members))]].mean() / variance, 1)
            trust /= min(growth, 2) ** 2  # texture can have the spectrum of this noise, but differs from block to block
            growth = min(growth, most_uneven)
        least = max(min(variance - texture, even), 0)
        row = (means[flat].mean(), growth * variance, growth * least, error)
        if spectrum is None and least < variance / 2:
            row = _under_smooth_objects(blocks[members[:_MOST_SMOOTH]], middle[members[:_MOST_SMOOTH]].mean()) or row
        rows.append((*row, math.sqrt(len(members)), trust))
    return Scatter(*np.reshape(rows, (-1, 6)).T)


def _under_smooth_objects(blocks: Array, middle: float) -> tuple[float, float, float, float] | None:
    """The level, variance, least variance and error in blocks that are steep but smooth, or None if they are not.

    The flank of a bright bead fills all of a block's cosines, through its border. High differences are blind to it.
    """
    if min(blocks.shape[1:]) < 4:
        return None
    variances = []
    for fewer in (1, 0):
        differences, levels = blocks, blocks
        for axis, length in enumerate(blocks.shape[1:], start=1):
            D = np.diff(np.eye(length), min(length - 1, _ORDER) - fewer, axis=0)
            D /= np.linalg.norm(D[0])
            differences = np.moveaxis(np.tensordot(differences, D, (axis, 1)), -1, axis)
            levels = np.moveaxis(np.tensordot(levels, D**2, (axis, 1)), -1, axis)
        variances.append(float(np.mean(differences**2)))
    rougher, variance = variances
    if not 0 < variance < middle / _SMOOTH:
        return None
    error = math.sqrt(3 / len(blocks))  # a block's differences are nearly one value, and blocks overlap
    return float(levels.mean()), variance, max(variance - max(rougher - variance * (1 + error), 0), 0), error


def _even_power(power: Array) -> float:
    """The mean of rows of squares, from their geometric means: edges and stripes fill a few, and noise fills all."""
    floor = _TINY * power.mean(axis=1, keepdims=True) + np.finfo(float).tiny
    return float(np.exp(np.log(power + floor).mean(axis=1)).mean() / _GEOMETRIC_MEAN)


def _bins(means: Array) -> list[Array]:
    """The blocks by level: in bins of equal counts, cut further so that a few bright objects have bins of their own."""
    order = np.argsort(means)
    ranked = means[order]
    steps = np.linspace(0, 1, _BINS + 1)[1:-1]
    top = ranked[max(len(ranked) - _FEWEST_BLOCKS, 0)]
    edges = np.concatenate([np.quantile(ranked, steps), ranked[0] + (top - ranked[0]) * steps**1.5])
    cuts, fewest = [0], max(_FEWEST_BLOCKS, len(means) // 2000)
    for cut in np.sort(np.searchsorted(ranked, edges)):
        if min(cut - cuts[-1], len(means) - cut) >= fewest:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def find_limits(blocks: Array) -> tuple[float, float]:
    """The values at which noise was clipped: infinite at an end where it was not."""

    def limit(sign: int) -> float:
        values = sign * blocks.reshape(len(blocks), -1)
        at_end = values == values.min()
        if at_end.mean() <= CLIPPED or at_end.all():
            return -sign * math.inf
        end, following = values.min(), values.min(where=~at_end, initial=np.inf)
        touching = blocks[at_end.any(axis=1)]
        sigma = np.median(np.diff(touching[:: -(-len(touching) // 500)]).std(axis=tuple(range(1, blocks.ndim))))
        piled = at_end.sum() > max(np.count_nonzero(values == following), _FEWEST_BLOCKS**2)
        return sign * (end if piled and following - end < _COUNTED * sigma / math.sqrt(2) else -math.inf)

    return (limit(1), limit(-1)) if len(blocks) else (-math.inf, math.inf)


def unclipped(scatter: Scatter, limits: tuple[float, float]) -> Scatter:
    """The levels and variances of the Gaussians that clipping would turn into these. Bins beyond a limit go."""
    if np.isinf(limits).all():
        return scatter
    level, sigma = scatter.level, np.sqrt(scatter.variance)
    for _ in range(40):
        a, b = (np.clip((limit - level) / sigma, -8, 8) for limit in limits)
        below, above = ndtr(a), ndtr(-b)
        density_a, density_b = np.exp(-np.square([a, b]) / 2) / math.sqrt(2 * math.pi)
        mean = a * below + b * above + density_a - density_b
        square = a * a * below + b * b * above + 1 - below - above + a * density_a - b * density_b
        level = scatter.level - sigma * mean
        sigma = np.sqrt(scatter.variance / np.maximum(square - mean**2, 0.1))
    growth = sigma**2 / scatter.variance
    inside = (np.minimum(-a, b) > -0.3) & (growth < 5)
    error = np.hypot(scatter.error, 0.1 * (growth - 1))
    corrected = scatter._replace(level=level, variance=sigma**2, least=scatter.least * growth, error=error)
    return Scatter(*(column[inside] for column in corrected)) if inside.any() else scatter
