"""Smoothing, sharpening and detail enhancement on two scales (Milanfar and Talebi, equation 17)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_choice, as_number, as_positive, in_layout, warn
from graphops.chunks import as_any_image, bridged, by_tiles, later, sample, split_missing, with_missing
from graphops.kernels.classic import NLM
from graphops.labels import labelled
from graphops.noise.level import noise_level
from graphops.noise.spread import spread_of
from graphops.weights.affinity import Differences

_RADIUS, _PATCH_RADIUS = 2, 1  # the paper's 5×5 window
# The finer scale has half the sigma_range, so its weights are the coarser one's to this power.
_FINER = 4
# On a flat 5×5 window the Laplacian's largest eigenvalue is 1.25 times the degree. With α · degree below this, the
# smoothers amplify nothing there, however few of the image's pixels are flat.
_LARGEST_STEP = 1.25
# The degrees of a large image are measured on a grid of blocks: their side, and that of the mosaic for 1, 2 and 3 axes.
_BLOCK = 24
_MOSAIC = {1: 2400 * _BLOCK, 2: 10 * _BLOCK, 3: 2 * _BLOCK}
# With a smaller share of the mosaic observed, all of it could lie on the seams, so the whole image is measured.
_LEAST_OBSERVED = 0.6


class _Preset(NamedTuple):
    gains: tuple[float, float]
    of_spread: float  # sigma_range, as a multiple of the standard deviation of the values
    of_noise: float = 0.0  # or of the noise


# The gains are the paper's, but for sharpening, where it gives none. The ranges were chosen on scikit-image's
# photographs: for the least error when denoising and sharpening, and by eye for the other two.
PRESETS = {
    "smooth": _Preset((0.2, 1.2), 0.6),
    "detail": _Preset((1.2, 3.0), 0.3),
    "sharpen": _Preset((1.5, 3.0), 1.0),
    "denoise": _Preset((0.05, 1.25), 0.0, 4.5),
}


@labelled()
def enhance(
    y: ArrayLike,
    preset: str = "detail",
    *,
    gains: tuple[float, float] | None = None,
    sigma_range: float | None = None,
    channel_axis: Any = None,
) -> Array:
    r"""Smooth, sharpen or bring out detail, without halos at strong edges.

    Two division-free NLM filters on a 5×5 window split the image into fine detail, coarse detail and a base:

    .. math:: z = \beta_1 (I - \hat W_1)\,y + \beta_2 (\hat W_1 - \hat W_2)\,y + \hat W_2\,y.

    :math:`\hat W_2` has the range ``sigma_range`` and :math:`\hat W_1` half of it. Both are applied in one pass.

    With three channels, only the brightness is ever amplified, so the hue stays as it is. A :math:`\beta_1` below 1
    smooths the colour too.

    Parameters
    ----------
    y : array
        A signal, an image or a volume, at any scale of values. A Dask array gives a lazy result, and a DataArray keeps
        its labels. Masked values are left out, and stay masked.
    preset : {"detail", "smooth", "sharpen", "denoise"}
        Sets the defaults of ``sigma_range`` and ``gains``. In the order above, the gains are (1.2, 3), (0.2, 1.2),
        (1.5, 3) and (0.05, 1.25).
    gains : (float, float), optional
        :math:`(\beta_1, \beta_2)`, in place of the preset's. (1, 1) changes nothing.
    sigma_range : float, optional
        The contrast that separates detail from edges, in the units of ``y``. By default it is a fraction of the image's
        standard deviation, or for "denoise" a multiple of the estimated noise.
    channel_axis : int or str, optional
        The axis of the colours, if there is one. For a DataArray it may be a dimension's name.

    Returns
    -------
    array
        Floats in the units and the layout of ``y``. They are not clipped to its range.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> y = np.repeat([0.0, 100.0], 50) + 6 * np.sin(2 * np.arange(100))
    >>> bool(gop.enhance(y, "smooth")[:40].std() < y[:40].std() < gop.enhance(y, "detail")[:40].std())
    True
    """
    values, observed = split_missing(y)
    image, chosen = as_any_image(values, channel_axis, "y"), PRESETS[as_choice(preset, "preset", PRESETS)]
    if gains is not None:
        chosen = chosen._replace(gains=_as_gains(gains))
    if sigma_range is not None:
        sigma_range = as_positive(sigma_range, "sigma_range")
    known = None
    if observed is not None:
        known = observed[..., None] if channel_axis is None else np.moveaxis(observed, channel_axis, -1)
        image, known = bridged(image, known, Enhancement.halo), sample(known)
    plan = later(Enhancement.of, sample(image), chosen, sigma_range, known)
    return with_missing(in_layout(by_tiles(_enhanced, [image], plan, halo=Enhancement.halo), channel_axis), observed)


def _enhanced(image: Array, plan: "Enhancement") -> Array:
    return plan.apply(image)


@dataclass(frozen=True)
class Enhancement:
    """All that :func:`enhance` takes from the image as a whole. With it, any part can be filtered on its own."""

    gains: tuple[float, float]
    sigma_range: float  # 0 if there is nothing to enhance
    alphas: tuple[float, float]

    halo = _RADIUS + _PATCH_RADIUS

    @classmethod
    def of(
        cls, image: Array, preset: _Preset, sigma_range: float | None, observed: Array | None = None
    ) -> "Enhancement":
        """Measure an array of shape ``(*dims, channels)``, where ``observed``, of the same shape, is true."""
        if observed is not None and not observed.any():
            warn("y is masked wherever it was measured, so it is left as it is; crop it to its data")
            return cls(preset.gains, 0.0, (0.0, 0.0))
        gains, (mosaic, whole), known = preset.gains, _mosaic(image), None
        if observed is not None and (known := _mosaic(observed)[0]).mean() < _LEAST_OBSERVED:
            mosaic, whole, known = image, (), observed
        if sigma_range is None and preset.of_noise:
            sigma_range = preset.of_noise * noise_level(mosaic, known)
        elif sigma_range is None:
            sigma_range = preset.of_spread * (spread_of(mosaic, known) or spread_of(image, observed))
        if not sigma_range:
            return cls(gains, 0.0, (0.0, 0.0))

        def alpha(sigma: float) -> float:
            K = NLM(sigma, _PATCH_RADIUS, _RADIUS).stencil(mosaic, store=False)
            degree = K.degree[whole].astype(np.float64)
            degree = degree if known is None else degree[known.max(axis=-1)[whole]]
            return min(float(degree.sum() / (degree * degree).sum()), _LARGEST_STEP / (2 * len(K.offsets) - 1))

        return cls(gains, sigma_range, (alpha(sigma_range / math.sqrt(_FINER)), alpha(sigma_range)))

    def apply(self, image: Array) -> Array:
        """Filter an array of shape ``(*dims, channels)``. A pixel's result depends on those within ``halo``."""
        if not self.sigma_range:
            return image.copy()
        K = NLM(self.sigma_range, _PATCH_RADIUS, _RADIUS, profile=self._profile).stencil(image, store=False)
        if image.shape[-1] != 3:
            return Differences(K, 1, -1) @ image
        # The same change in all three channels leaves their differences, and with them the hue.
        L, colour = Differences(K, 0, -1), min(max(1 - self.gains[0], 0), 1)
        if not colour:
            return image + L @ _brightness(image)
        mixing = (colour * np.eye(3) + (1 - colour) / 3).astype(image.dtype)
        change = ((L @ image).reshape(-1, 3) @ mixing).reshape(image.shape)
        return np.add(change, image, out=change)

    def _profile(self, u: Any) -> Any:
        """The weights of the one Laplacian that both scales add up to (the paper's footnote 1)."""
        (beta1, beta2), (alpha1, alpha2), k = self.gains, self.alphas, np.exp(-(u**2) / 2)
        return (beta1 - beta2) * alpha1 * k**_FINER + (beta2 - 1) * alpha2 * k


def _as_gains(gains: Any) -> tuple[float, float]:
    if not np.iterable(gains) or isinstance(gains, str) or len(pair := tuple(gains)) != 2:
        raise ValueError(f"gains must be a pair of numbers, such as (1.2, 3), not {gains!r}")
    return as_number(pair[0], "gains[0]"), as_number(pair[1], "gains[1]")


def _brightness(image: Array) -> Array:
    return (image[..., :1] + image[..., 1:2] + image[..., 2:]) / 3


def _mosaic(image: Array) -> tuple[Array, tuple[Array, ...]]:
    """Evenly spaced blocks, joined into a small image, and the index of its pixels that see no seam."""
    side, whole = _MOSAIC[image.ndim - 1], []
    for axis, length in enumerate(image.shape[:-1]):
        if length <= side:
            whole.append(np.ones(length, bool))
            continue
        starts = np.linspace(0, length - _BLOCK, 2 * (side // _BLOCK) + 1)[1::2].astype(int)
        starts -= starts % 8  # JPEG's grid survives, for the estimate of the noise
        image = image[(slice(None),) * axis + ((starts[:, None] + np.arange(_BLOCK)).ravel(),)]
        within = np.arange(side) % _BLOCK
        whole.append((within >= Enhancement.halo) & (within < _BLOCK - Enhancement.halo))
    return np.ascontiguousarray(image), np.ix_(*whole)
