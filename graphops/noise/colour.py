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

_SIDES = {1: 128, 2: 16, 3: 8}  # of a block, by the number of axes
_MOST_VALUES, _FEWEST_BLOCKS = 2**20, 25
# Six rings of frequency. The edges are in sixteenths of the Nyquist frequency, for an image.
_EDGES = (0.0, 2.3, 4.5, 7.0, 10.0, 14.0, math.inf)
_TELLING = np.array([0.3, 1, 1, 1, 0.3, 0.1])  # how much each ring counts in a block's flatness
_FLATTEST, _NEXT_FLATTEST, _FLAT_IN_COLOUR = (0, 0.05), (0.1, 0.25), (0, 0.3)

# These separated noise from texture on scikit-image's pictures, sharp and blurred, with white, filtered and demosaiced
# noise, and are checked on real cameras. Ratios are of power.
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
_CORRELATED = 0.35


class Colour(NamedTuple):
    """What the noise in the decorrelated channels is like."""

    spectrum: Array | None  # (*frequencies, channels), each with a mean of 1; None if white
    channels: Array | None  # the correlation matrix of the image's own channels; None if they are independent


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

    def ranked(self, shares: tuple[float, float], without: int | None = None) -> Array:
        """The blocks between two quantiles of flatness. Leaving a ring out of the ranking keeps it free of bias."""
        order = np.argsort(self.roughness.sum(axis=1) - (0 if without is None else self.roughness[:, without]))
        start = int(shares[0] * len(order))
        return order[start : max(int(shares[1] * len(order)), start + _FEWEST_BLOCKS // 2)]

    def typical(self, shares: tuple[float, float]) -> Array:
        """The power of those blocks, ``(rings, channels)``, from medians."""
        medians = [np.median(self.rings[self.ranked(shares, k), k], axis=0) for k in range(len(_TELLING))]
        return medians / (1 - 2 / (9 * self.counts[:, None])) ** 3  # a chi-square's median, by Wilson and Hilferty

    def colour(self) -> Colour:
        """The noise's spectrum and correlation, as far as they are surely not the picture's."""
        power = self.typical(_FLATTEST)
        growth = float((self.typical(_NEXT_FLATTEST) / power)[1:4, 0].mean())
        power[:, 1:] = self.typical(_FLAT_IN_COLOUR)[:, 1:]
        noise = _noise_in(power, growth, self._is_blotchy(power[5]), self.contrast)
        if noise is None:
            white = power[2, 0] < _STEADY**2 * power[5, 0]
            return Colour(None, self._correlation(self.ring >= 4) if white else None)
        spectrum = self._detailed(noise)
        variances = spectrum.reshape(-1, spectrum.shape[-1]).mean(axis=0)
        return Colour(spectrum / variances, self._correlation(self.ring >= 1, variances))

    def _is_blotchy(self, floor: Array) -> bool:
        """Whether nine blocks in ten have far more at low frequencies in a colour than the brightness explains."""
        low = np.quantile(self.rings[:, 1], 0.1, axis=0)
        return bool((low[1:] > _BLOTCHY * np.maximum(low[0], floor[1:])).any())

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
        return np.asarray(power * np.sqrt(noise / (self.averaging @ power))[self.ring]).reshape(*self.size, -1)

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


def _noise_in(power: Array, growth: float, blotchy: bool, contrast: float) -> Array | None:
    """The noise's part of the flattest blocks' power, ``(rings, channels)``, or None if the noise is white."""
    luma, floor = power[:, 0], power.min(axis=0)
    lower, upper = luma[1] / luma[3], luma[3] / luma[5]
    falls, rises = luma[2] > _COLOURED * luma[5], luma[4] > _COLOURED * luma[2]
    steady = growth < _STEADY
    # Over a floor of white noise, something steady and smooth may as well be the picture, unless there is another.
    in_a_picture = contrast > _PICTURE
    white_colours = any((power[2, 1:] < _COLOURED * power[5, 1:]) & (_COLOURED * power[5, 1:] > luma[5]))

    trust = 0.0
    if rises or (falls and steady and lower < _STEEPEST and (in_a_picture or luma[4] > _COLOURED * luma[5])):
        trust = 1.0
    elif falls and upper > _LEVELLING * lower and not white_colours:
        doubt = growth * math.sqrt(lower)
        trust = min((_SURELY_TEXTURE - doubt) / (_SURELY_TEXTURE - _SURELY_NOISE), 1)
    if trust < 0.3:
        if not (in_a_picture and blotchy):
            return None
        trust = 0.0

    noise = power.copy()
    # Towards low frequencies, the spectrum of filtered noise rises ever more slowly. What rises faster is the picture.
    noise[1, 0] = min(noise[1, 0], noise[2, 0] * max(noise[2, 0] / noise[3, 0], 1) ** 0.7)
    noise[0] = np.minimum(noise[0], noise[1] * np.clip(noise[1] / noise[2], 1, 10) ** 0.6)
    noise[:, 0] = floor[0] + trust * (noise[:, 0] - floor[0])
    # A picture has less power in its colours than in its brightness, so whatever the colours have more is noise.
    noise[0, 1:] = np.maximum(noise[0, 1:], power[0, 1:] - max(luma[0] - noise[0, 0], 0))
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
