"""Measuring the noise's spectrum in the flattest blocks, and telling coloured noise from texture.

Both have less power at high frequencies. But noise is the same in every block, so the flattest blocks are all alike,
and its spectrum levels off towards low frequencies. Texture differs from block to block, and its spectrum keeps rising.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from graphops.arguments import Array, Shape
from graphops.noise.blocks import block_shape, cut_blocks, unpainted
from graphops.noise.scatter import USUAL_SHARE

_SIDES = {1: 128, 2: 16, 3: 8}  # of a block, by the number of axes
_MOST_VALUES, _FEWEST_BLOCKS = 2**20, 25
# Six rings of frequency. The edges are in sixteenths of the Nyquist frequency, for an image.
_EDGES = (0.0, 2.3, 4.5, 7.0, 10.0, 14.0, math.inf)
_TELLING = np.array([0.3, 1, 1, 1, 0.3, 0.1])  # how much each ring counts in a block's flatness
_FLATTEST, _NEXT_FLATTEST = (0, 0.05), (0.1, 0.25)
_OUTLYING = 5  # times the median power: such a block holds an edge

# These separated noise from texture on scikit-image's pictures, sharp and blurred, with white, filtered and demosaiced
# noise, and on captures of three real cameras. Ratios are of power.
_COLOURED = 2.0  # between the middle and the highest frequencies. Below it, white noise is as good a model.
_STEADY = 1.22  # the next flattest blocks have less than this times the power of the flattest, if both are noise
_SURELY_NOISE, _SURELY_TEXTURE = (
    3.5,
    4.8,
)  # that ratio, times the growth in amplitude from the middle to low frequencies
_LEVELLING = 1.4  # the spectrum falls this much more in its upper half than in its lower
_STEEPEST = 80  # from the middle to low frequencies. What is smoother than this is a picture.
_PICTURE = 0.06  # the variance of the blocks' means against their low frequencies: 0.004 for white noise alone
_BLOTCHY = 2.5  # the colours of a picture never have this much more at low frequencies than its brightness
_SOFT, _SHARP = 1 / 800, 1 / 200  # what edges add to the highest frequencies, against what they add to low ones
_MOST_UNEVEN = 1.7  # of the usual noise over that in the flattest blocks
_CORRELATED = 0.35  # between channels. The grain that a photograph had before stays below it.


class Colour(NamedTuple):
    """What the noise in the decorrelated channels is like."""

    spectrum: Array | None  # (*frequencies, channels), each with a mean of 1; None if white
    channels: Array | None  # the correlation matrix of the image's own channels; None if they are independent
    most_uneven: float = 1.0  # the most by which its usual power may exceed that in the flattest blocks


def flat_spectra(image: Array, observed: Array | None) -> "Flats | None":
    """The measurements of an image, ``(*dims, channels)``, or None if it has too few whole blocks with noise."""
    ndim = image.ndim - 1
    size = block_shape(image.shape[:-1], _SIDES[ndim] ** ndim)
    most = _MOST_VALUES // math.prod(size) // -(-image.shape[-1] // 4)
    blocks = cut_blocks(image, size, most)
    usable = unpainted(blocks.sum(axis=-1))
    if observed is not None:
        usable &= cut_blocks(observed, size, most).reshape(len(blocks), -1).all(axis=1)
    if usable.sum() < _FEWEST_BLOCKS or len(np.unique(_rings(size)[1:])) < len(_TELLING):
        return None
    return Flats(blocks[usable])


class Flats:
    """The power of blocks, ``(count, *size, channels)``, in the decorrelated channels and in rings of frequency."""

    def __init__(self, blocks: Array) -> None:
        self.size, count = blocks.shape[1:-1], blocks.shape[-1]
        axes = tuple(range(1, blocks.ndim - 1))
        means = blocks.mean(axis=axes, keepdims=True, dtype=np.float64)
        centred = (blocks - means).astype(np.float32)
        coefficients = scipy.fft.dctn(centred, axes=(*axes, -1), norm="ortho", overwrite_x=True)
        self.coefficients = coefficients.reshape(len(blocks), -1, count)
        self.ring = _rings(self.size)
        members = np.equal.outer(range(len(_TELLING)), self.ring)
        self.counts = members.sum(axis=1)
        self.averaging = (members / self.counts[:, None]).astype(np.float32)
        rings = (self.averaging @ self.coefficients**2).astype(np.float64)
        rings += 1e-9 * rings[..., :1].mean(axis=1, keepdims=True) + 1e-60
        self.contrast = float(means.reshape(-1, count).var(axis=0).sum() / rings[:, :2].sum(axis=2).mean())
        self.scale = _dependence_on_level(means.reshape(-1, count).sum(axis=1), rings[..., 0])
        self.rings = rings / self.scale[:, None, None]
        brightness = self.rings[..., 0]
        self.roughness = brightness / np.quantile(brightness, 0.1, axis=0) * _TELLING

    @property
    def frequencies(self) -> Array:
        """The mean frequency of each ring, in cycles a pixel."""
        shares = np.indices(self.size).reshape(len(self.size), -1) / np.array(self.size)[:, None]
        return np.asarray(self.averaging @ np.sqrt((shares**2).sum(axis=0)) / 2)

    def ranked(self, shares: tuple[float, float], without: int | None = None) -> Array:
        """The blocks between two quantiles of flatness. Leaving a ring out of the ranking keeps it free of bias."""
        order = np.argsort(self.roughness.sum(axis=1) - (0 if without is None else self.roughness[:, without]))
        start = int(shares[0] * len(order))
        return order[start : max(int(shares[1] * len(order)), start + _FEWEST_BLOCKS // 2)]

    def typical(self, shares: tuple[float, float] = _FLATTEST) -> Array:
        """The power of those blocks, ``(rings, channels)``, from medians."""
        medians = [np.median(self.rings[self.ranked(shares, k), k], axis=0) for k in range(len(_TELLING))]
        return medians / (1 - 2 / (9 * self.counts[:, None])) ** 3  # a chi-square's median, by Wilson and Hilferty

    def colour(self) -> Colour:
        """The noise's spectrum and correlation, as far as they are surely not the picture's."""
        flattest = self.typical()
        share = _share_of_noise(flattest, self.typical(_NEXT_FLATTEST), self.contrast > _PICTURE)
        if not share and not (self.contrast > _PICTURE and self._is_blotchy()):
            white = flattest[2, 0] < _STEADY**2 * flattest[5, 0]
            return Colour(None, self._correlation(self.ring >= 4) if white else None)
        rings = self.rings[self.ranked((0, USUAL_SHARE))]
        usual = np.minimum(rings, _OUTLYING * np.median(rings, axis=0)).mean(axis=0)
        most_uneven = 1 + (_MOST_UNEVEN - 1) * self._softness() * share
        noise = _noise_in(flattest, usual, share, most_uneven)
        spectrum = self._detailed(noise)
        variances = spectrum.reshape(-1, spectrum.shape[-1]).mean(axis=0)
        return Colour(spectrum / variances, self._correlation(self.ring >= 1, variances), most_uneven)

    def _softness(self) -> float:
        """0 if the picture's edges reach the highest frequencies, and 1 if they are too soft for that."""
        rings = self.rings[..., 0] * self.scale[:, None]
        edges = rings[:, 1] > np.quantile(rings[:, 1], USUAL_SHARE)
        detail = rings[edges].mean(axis=0) - rings[~edges].mean(axis=0) if edges.any() else np.zeros(len(_TELLING))
        return float(np.interp(detail[5] / detail[1], (_SOFT, _SHARP), (1, 0))) if detail[1] else 0.0

    def _is_blotchy(self) -> bool:
        """Whether nine blocks in ten have far more at low frequencies in a colour than the brightness explains."""
        low = np.quantile(self.rings * self.scale[:, None, None], 0.1, axis=0)
        return bool((low[:2, 1:] > _BLOTCHY * np.maximum(low[:2, :1], low[5, 1:])).any())

    def _detailed(self, noise: Array) -> Array:
        """The power in each coefficient, smoothed, with each ring brought to ``noise``."""
        flat = self.ranked((0, 0.15))
        power = (self.coefficients[flat] ** 2 / self.scale[flat, None, None]).mean(axis=0)
        power += 1e-6 * power.mean(axis=0) + 1e-60
        power[0] = power[self.ring == 0].mean(axis=0)
        power *= (noise / (self.averaging @ power))[self.ring]
        power[self.ring <= 0] = noise[0]
        logarithm = np.log(power).reshape(*self.size, -1)
        for axis, length in enumerate(self.size):
            for _ in range(max(1, length // 16) ** 2):
                before, after = (logarithm.take(np.arange(length) + step, axis, mode="clip") for step in (-1, 1))
                logarithm = (before + 2 * logarithm + after) / 4
        power = np.exp(logarithm).reshape(power.shape)
        lost = noise / (self.averaging @ power)
        lost[1:] **= 0.5  # all of it would bring back the steps between the rings
        return np.asarray(power * lost[np.maximum(self.ring, 0)]).reshape(*self.size, -1)

    def _correlation(self, band: Array, variances: Array | None = None) -> Array | None:
        """Between the image's own channels, from one band of the flat blocks, given the decorrelated variances."""
        count = self.coefficients.shape[-1]
        if count == 1:
            return None
        flat = self.ranked((0, 0.15))
        values = (self.coefficients[flat][:, band] / np.sqrt(self.scale[flat, None, None])).reshape(-1, count)
        covariance = np.einsum("ni,nj->ij", values, values)
        if variances is not None:
            factors = np.sqrt(variances / np.maximum(np.diag(covariance), 1e-12 * covariance.max()))
            covariance *= np.outer(factors, factors)
        covariance = scipy.fft.idctn(covariance, norm="ortho")
        deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-12 * covariance.max()))
        R = covariance / np.outer(deviations, deviations)
        np.fill_diagonal(R, 1)
        return R if variances is not None or np.abs(R - np.eye(count)).max() > _CORRELATED else None


def _share_of_noise(power: Array, next_power: Array, in_a_picture: bool) -> float:
    """How much of the flattest blocks' brightness, beyond its white floor, is noise. Power is ``(rings, channels)``."""
    luma = power[:, 0]
    lower, upper = luma[1] / luma[3], luma[3] / luma[5]
    if luma[4] > _COLOURED * luma[2]:  # sharpened: no texture is like that
        return 1.0
    white_in_colour = (power[2, 1:] < _COLOURED * power[5, 1:]) & (_COLOURED * power[5, 1:] > luma[5])
    if luma[2] < _COLOURED * luma[5] or white_in_colour.any():
        return 0.0
    # A white floor is steady too, so it is taken off.
    growth = 1 + float(((next_power[:, 0] - luma) / luma)[1:4].sum() / (1 - luma.min() / luma[1:4]).sum())
    # Over a floor of white noise, something steady and smooth may as well be the picture, unless there is another.
    if growth < _STEADY and lower < _STEEPEST and (in_a_picture or luma[4] > _COLOURED * luma[5]):
        return 1.0
    if upper < _LEVELLING * lower:
        return 0.0
    share = (_SURELY_TEXTURE - growth * math.sqrt(lower)) / (_SURELY_TEXTURE - _SURELY_NOISE)
    return min(share, 1.0) if share > 1 / 3 else 0.0


def _noise_in(flattest: Array, usual: Array, share: float, most_uneven: float) -> Array:
    """The noise's power, ``(rings, channels)``, from that of the flattest blocks and that of most blocks.

    A camera's noise differs from place to place, and is least in the flattest blocks. A picture has little in its
    colours, and a soft one has little at high frequencies, so there most blocks can tell the usual level.
    """
    luma, noise = flattest[:, 0].copy(), usual.copy()
    # Towards low frequencies, the spectrum of filtered noise rises ever more slowly. What rises faster is the picture.
    luma[1] = min(luma[1], luma[2] * max(luma[2] / luma[3], 1) ** 0.7)
    uneven = np.clip(usual[3:5, 0].sum() / luma[3:5].sum(), 1, most_uneven)
    noise[:, 0] = uneven * (luma.min() + share * (luma - luma.min()))
    noise[0] = np.minimum(noise[0], noise[1] * np.clip(noise[1] / noise[2], 1, 10) ** 0.6)
    # A picture has less power in its colours than in its brightness, so whatever the colours have more is noise.
    picture = max(flattest[0, 0] - noise[0, 0], 0) * (1 if share else 1 / _BLOTCHY**2)
    noise[0, 1:] = np.maximum(noise[0, 1:], flattest[0, 1:] - picture)
    return noise


def _rings(size: Shape) -> Array:
    """The ring of each coefficient of a block; −1 for its mean."""
    shares = np.indices(size).reshape(len(size), -1) / np.array(size)[:, None]
    radius = 16 * np.sqrt(2 * (shares**2).mean(axis=0))
    if len(size) == 3:  # its blocks are short, and would leave the first rings empty
        radius = np.where(radius > 0, np.maximum(radius - 0.5, 0.1), 0)
    return np.searchsorted(_EDGES, radius) - 1


def _dependence_on_level(levels: Array, rings: Array) -> Array:
    """Roughly, how much noise each block has for its level, against the others."""
    order = np.argsort(levels)
    bins = np.array_split(order, max(1, min(6, len(order) // 40)))
    flats = [members[np.argsort(rings[members, :3].sum(axis=1))[: len(members) // 8 + 1]] for members in bins]
    scale = np.interp(levels, [levels[flat].mean() for flat in flats], [rings[flat, 3:5].mean() for flat in flats])
    return np.asarray(scale / np.median(scale))
