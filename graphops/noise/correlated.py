"""Noise that is correlated between neighbouring pixels, or between channels."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_integer, as_real, check_layout, in_layout
from graphops.noise.base import NoiseModel, as_parameter
from graphops.noise.independent import Independent
from graphops.noise.models import Curve, PoissonGaussian, White
from graphops.operators.base import Operator
from graphops.operators.transforms import multiply_in_basis

_LEAST_POWER = 1e-6  # of the mean: a frequency or a mixture of channels with no noise could not be whitened
_LOW_AND_MIDDLE = 0.4  # of the Nyquist frequency


@dataclass(frozen=True, eq=False, repr=False)
class Correlated(NoiseModel):
    """Gaussian noise with a spatial spectrum and a correlation between channels, as demosaicing and resampling leave.

    White noise is mixed across the channels, filtered to the spectrum, and scaled to the variance of ``marginal``.

    Parameters
    ----------
    marginal : White, PoissonGaussian or Curve
        The variance of a single value, and any clipping.
    spectrum : array, optional
        The power at evenly spaced frequencies from 0 to half a cycle a pixel, with an axis for each axis of pixels
        that is longer than 1. Only its shape matters. A further, last axis gives a spectrum for each term of the
        cosine transform across the channels: for RGB, brightness and two opponent colours.
    channels : array, optional
        The correlation matrix of the channels.
    channel_axis : int, optional
        Of the arrays that the model's methods are given. A task uses its own.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> smooth = gop.noise.Correlated(gop.noise.White(3), spectrum=np.exp(-np.linspace(0, 2, 9) ** 2))
    >>> noise = smooth.sample(np.zeros(10_000), rng=0)
    >>> round(float(noise.std())), round(float((smooth.whitening(noise) @ noise).std()))
    (3, 1)
    """

    marginal: Independent
    spectrum: Any = None
    channels: Any = None
    channel_axis: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.marginal, Independent):
            raise TypeError(f"marginal must be a White, PoissonGaussian or Curve, not {self.marginal!r:.80}")
        if self.channel_axis is not None:
            as_integer(self.channel_axis, "channel_axis", minimum=-4)
        if self.spectrum is not None:
            object.__setattr__(self, "spectrum", as_parameter(self.spectrum, "spectrum", minimum=0))
            if not np.ndim(self.spectrum) or not self.spectrum.any():
                raise ValueError(f"spectrum must be an array with some power in it, not {self.spectrum!r:.80}")
        if self.channels is not None:
            R: Any = as_parameter(self.channels, "channels")
            square = np.ndim(R) == 2 and len(R) == len(R.T)
            if not (square and np.allclose(R, R.T) and np.allclose(np.diag(R), 1) and np.linalg.eigvalsh(R)[0] > -1e-6):
                raise ValueError(
                    f"channels must be a correlation matrix (symmetric, semidefinite, diagonal 1), not {R!r:.80}"
                )
            object.__setattr__(self, "channels", R)

    def variance(self, mean: ArrayLike) -> Array:
        return self.marginal.variance(mean)

    def stabilise(self, y: ArrayLike) -> Array:
        return self.marginal.stabilise(y)

    def unstabilise(self, z: ArrayLike) -> Array:
        return self.marginal.unstabilise(z)

    def sample(self, mean: ArrayLike, rng: Any = None) -> Array:
        mean = as_real(mean, "mean")
        noise = _Colouring(self, mean.shape, 0.5) @ np.random.default_rng(rng).standard_normal(mean.shape)
        y = mean + np.sqrt(np.nan_to_num(self.variance(mean), posinf=0)) * noise
        return np.clip(y, *self.marginal.limits or (-np.inf, np.inf)).astype(mean.dtype)

    def whitening(self, mean: ArrayLike) -> Operator:
        return _Colouring(self, np.shape(mean), -0.5) @ self.marginal.whitening(mean)

    def uncorrelated(self) -> Independent:
        model, factor = self.marginal, self._excess()
        if isinstance(model, PoissonGaussian):
            return replace(model, gain=model.gain * factor, sigma=model.sigma * math.sqrt(factor))
        if isinstance(model, Curve):
            return replace(model, sigmas=model.sigmas * math.sqrt(factor))
        return replace(model, sigma=model.sigma * math.sqrt(factor)) if isinstance(model, White) else model

    def _excess(self) -> float:
        """The power at low and middle frequencies, against that of white noise of the same variance."""
        if self.spectrum is None:
            return 1.0
        count = 1 if self.channels is None else len(self.channels)
        ndim = self.spectrum.ndim - (self.spectrum.shape[-1] == count)
        grid = np.linspace(0, 1, 33)
        low = functools.reduce(np.hypot, np.ix_(*[grid] * ndim)) <= _LOW_AND_MIDDLE
        return float(self.power([grid] * ndim, np.ones(count))[low].mean())

    def power(self, frequencies: list[Array], sigmas: Array) -> Array:
        """The spectrum in each decorrelated channel, if the image's channels have these standard deviations.

        ``frequencies`` holds shares of the Nyquist frequency for each axis. White noise has the power ``sigmas²``.
        """
        D = scipy.fft.dct(np.diag(sigmas), axis=0, norm="ortho")
        variances = np.diag(D @ D.T if self.channels is None else D @ self.channels @ D.T)
        return self._shapes(frequencies) * np.maximum(variances, _LEAST_POWER * variances.max())

    def autocovariance(self, dims: Shape, lags: int, sigmas: Array) -> Array:
        """The inverse transform of :meth:`power`, from ``−lags`` to ``lags`` along each of ``dims`` that is above 1."""
        grid = (np.arange(2 * lags) + 0.5) / (2 * lags)
        values = self.power([grid for n in dims if n > 1], sigmas)
        cosines = np.cos(np.pi * np.outer(np.arange(-lags, lags + 1), grid)) / len(grid)
        for axis in range(values.ndim - 1):
            values = np.moveaxis(np.tensordot(cosines, values, (1, axis)), 0, axis)
        return values.reshape(*(2 * lags + 1 if n > 1 else 1 for n in dims), -1)

    def _shapes(self, frequencies: list[Array]) -> Array:
        """The spectra at those frequencies, each with a mean of 1 over all frequencies."""
        if self.spectrum is None:
            return np.ones((*map(len, frequencies), 1))
        power = mean = self.spectrum if self.spectrum.ndim > len(frequencies) else self.spectrum[..., None]
        for axis, wanted in enumerate(frequencies):
            n = power.shape[axis]
            weights = np.array([np.interp(wanted, np.linspace(0, 1, n), row) for row in np.eye(n)])
            power = np.moveaxis(np.tensordot(power, weights, (axis, 0)), -1, axis)
            mean = (mean[1:] + mean[:-1]).mean(axis=0) / 2 if n > 1 else mean[0]
        return np.maximum(power / np.where(mean > 0, mean, 1), _LEAST_POWER)

    def channels_last(self, shape: Shape, channel_axis: int | None, name: str = "noise") -> Self:
        count = 1 if channel_axis is None else shape[channel_axis]
        ndim = sum(n > 1 for n in shape) - (count > 1)
        if self.channels is not None and len(self.channels) != count:
            raise ValueError(
                f"{name} has a correlation of {len(self.channels)} channels, but the data have {count}, "
                f"with shape {shape} and channel_axis={channel_axis}"
            )
        if self.spectrum is not None and not (
            self.spectrum.ndim == ndim or self.spectrum.shape[ndim:] in ((1,), (count,))
        ):
            raise ValueError(
                f"the spectrum of {name} must have {ndim} axes, and may have one more of length {count}, for data of "
                f"shape {shape} with channel_axis={channel_axis}, but has shape {self.spectrum.shape}"
            )
        channels = np.eye(count) if self.channels is None and count > 1 else self.channels
        return replace(super().channels_last(shape, channel_axis, name), channels=channels, channel_axis=-1)

    def in_layout(self, channel_axis: int | None) -> Self:
        return replace(super().in_layout(channel_axis), channel_axis=channel_axis)

    def with_arrays(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, marginal=self.marginal.with_arrays(change))

    def of_channels(self, channels: Any) -> Self:
        if self.channels is None or len(channels) == len(self.channels):
            return super().of_channels(channels)
        spectrum = self.spectrum
        if spectrum is not None and spectrum.shape[-1] == len(self.channels):  # the mixtures are no longer there
            grids = [np.linspace(0, 1, n) for n in spectrum.shape[:-1]]
            spectrum = self.power(grids, np.ones(len(self.channels))).mean(axis=-1)
        kept = self.channels[np.ix_(channels, channels)] if len(channels) > 1 else None
        return replace(super().of_channels(channels), spectrum=spectrum, channels=kept)


class _Colouring(Operator):
    """With a power of ½, white noise of variance 1 gains the model's correlation. With −½, this is the inverse."""

    def __init__(self, model: Correlated, shape: Shape, power: float) -> None:
        check_layout(shape, model.channel_axis, "mean")
        super().__init__(shape, kind="whitening" if power < 0 else "colouring")
        self._axis, self._mixes_first = model.channel_axis, power > 0
        model = model.channels_last(shape, self._axis, "the model")
        pixels = shape if self._axis is None else tuple(np.delete(shape, self._axis).tolist())
        count = math.prod(shape) // math.prod(pixels)
        shapes = model._shapes([np.arange(n) / n for n in pixels if n > 1])
        self._gains = np.broadcast_to(shapes.reshape(*pixels, -1) ** power, (*pixels, count))
        values, vectors = np.linalg.eigh(np.eye(1) if model.channels is None else model.channels)
        self._mixing = vectors * np.maximum(values, _LEAST_POWER) ** power @ vectors.T

    def _forward(self, x: Array) -> Array:
        return self._applied(x, self._mixes_first)

    def _backward(self, y: Array) -> Array:
        return self._applied(y, not self._mixes_first)

    def _applied(self, x: Array, mixes_first: bool) -> Array:
        steps = (self._mixed, self._filtered) if mixes_first else (self._filtered, self._mixed)
        columns = np.moveaxis(x, -1, 0)
        images = (
            column[..., None] if self._axis is None else np.moveaxis(column, self._axis, -1) for column in columns
        )
        return np.stack([in_layout(steps[1](steps[0](image)), self._axis) for image in images], axis=-1)

    def _mixed(self, image: Array) -> Array:
        return image @ self._mixing.astype(image.dtype)

    def _filtered(self, image: Array) -> Array:
        parts = scipy.fft.dct(image, norm="ortho")
        for k in range(parts.shape[-1]):
            parts[..., k : k + 1] = multiply_in_basis(parts[..., k : k + 1], self._gains[..., k], "cosine")
        return np.asarray(scipy.fft.idct(parts, norm="ortho", overwrite_x=True))
