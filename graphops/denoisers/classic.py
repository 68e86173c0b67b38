"""Denoisers that treat every place in the image alike."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy  # which loads its subpackages on first use

from graphops import kernels
from graphops.arguments import Array, as_integer, as_number
from graphops.denoisers.base import FilterDenoiser, SpacedDenoiser
from graphops.forward.differences import grid_laplacian
from graphops.graphs.image import graph
from graphops.kernels.spacing import stretches
from graphops.linalg.inversion import invert
from graphops.operators.base import Operator
from graphops.operators.diagonal import Identity
from graphops.operators.foreign import aslinearoperator

_WEIGHTS = (1e-4, 1e4)  # from a filter that does nothing to one that averages over a hundred pixels each way


@dataclass(frozen=True)
class Median(SpacedDenoiser):
    """The median of each channel over a square ``size`` pixels wide, mirrored at the border. It ignores ``sigma``."""

    size: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        as_integer(self.size, "size", minimum=1)

    def denoise_image(self, image: Array, sigma: float) -> Array:
        # Along a coarse axis the size is the nearest odd number.
        sizes = [
            2 * int(self.size / s / 2) + 1 if s > 1 else self.size for s in stretches(self.spacing, image.ndim - 1)
        ]
        return scipy.ndimage.median_filter(image, (*sizes, 1), mode="reflect")

    def halo(self, ndim: int, channels: int) -> int:
        return self.size // 2


@dataclass(frozen=True)
class Gaussian(SpacedDenoiser, FilterDenoiser):
    """A Gaussian blur of ``sigma_spatial`` pixels: the filter of :class:`graphops.Gaussian`. It ignores ``sigma``."""

    sigma_spatial: float = 1.0
    _needs_noise = False

    def __post_init__(self) -> None:
        super().__post_init__()
        kernels.Gaussian(self.sigma_spatial)

    def _filter(self, image: Array, sigma: float) -> Operator:
        return graph(image, kernels.Gaussian(self.sigma_spatial), channel_axis=-1, spacing=self.spacing).W

    def halo(self, ndim: int, channels: int) -> int | None:
        return kernels.Gaussian(self.sigma_spatial).halo


@dataclass(frozen=True)
class Wiener(FilterDenoiser):
    r"""Tikhonov's filter :math:`(I + \lambda B^\top B)^{-1}` (Romano, Elad and Milanfar, equation 73).

    It is symmetric and definite. By default :math:`B` is the gradient. A cosine transform then solves the system, and
    the result is the Wiener filter for an image whose power falls as :math:`1/|\omega|^2`.

    Parameters
    ----------
    weight : float, optional
        :math:`\lambda`. With a number the denoiser is linear, and ignores ``sigma``. By default it is the value of
        least estimated error (SURE) for the image and the noise at hand.
    B : operator, optional
        Any real operator or matrix on the pixels, which acts on each channel alike. It needs a ``weight``.
    """

    weight: float | None = None
    B: Any = field(default=None, kw_only=True)
    _needs_noise = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight is not None:
            as_number(self.weight, "weight", minimum=0)
        if self.B is not None:
            if aslinearoperator(self.B).is_complex:
                raise TypeError(f"B must be real, not {self.B!r:.80}")
            if self.weight is None:
                raise ValueError(
                    "weight must be a number when B is given, not None; it is only chosen for the gradient"
                )

    def _filter(self, image: Array, sigma: float) -> Operator:
        dims = image.shape[:-1]
        weight = self.weight if self.weight is not None else _least_risk_weight(image, sigma) if sigma else 0
        if self.B is None:
            L = grid_laplacian(dims)
            L.dtype = image.dtype  # which the filter's matrices then have
            return invert(Identity(dims) + weight * L)
        if (columns := aslinearoperator(self.B).shape[1]) != math.prod(dims):
            raise ValueError(f"B must have a column for each pixel of an image of shape {dims}, but has {columns}")
        B = aslinearoperator(self.B, dims)
        return invert(Identity(dims) + weight * (B.T @ B))


def _least_risk_weight(image: Array, sigma: float) -> float:
    dims = image.shape[:-1]
    power = (scipy.fft.dctn(image / np.float64(sigma), axes=range(len(dims)), norm="ortho") ** 2).mean(axis=-1)
    roughness = np.asarray(grid_laplacian(dims).known_eigenvalues("cosine"))
    power.flat[0] = 0  # the mean passes whole, and its size must not cost precision

    def risk(log_weight: float) -> float:
        gains = 1 / (1 + math.exp(log_weight) * roughness)
        return float(((1 - gains) ** 2 * power + 2 * gains).mean())

    return math.exp(scipy.optimize.minimize_scalar(risk, bounds=np.log(_WEIGHTS)).x)
