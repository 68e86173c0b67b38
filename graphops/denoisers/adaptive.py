"""Denoisers whose weights come from the graph of the image itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from graphops import kernels
from graphops.arguments import Array, as_choice, as_integer, as_positive
from graphops.denoisers.base import FilterDenoiser, SpacedDenoiser
from graphops.filters.patchwise import patchwise_filter
from graphops.graphs.graph import NORMALIZATIONS
from graphops.graphs.image import graph
from graphops.kernels.base import Kernel, as_kernel
from graphops.kernels.spacing import patch_radii, stretches
from graphops.operators.base import Operator

# NLM's rules gave the best mean PSNR on crops of scikit-image's photographs, grey and colour, with noise from 8 to
# 50 in 255.
_PATCH_VALUES = {1: 13, 2: 25, 3: 27}  # by the number of axes, and over all channels
_SEARCH_RADIUS = {1: 30, 2: 5, 3: 2}  # about a hundred offsets
_MOST_GROWTH = 2  # of the patch and the search, on voxels that are not cubes: then they are those of an image
_BANDWIDTH = 1.3  # times sigma, over the fourth root of the values in a patch: more of them scatter less
_SPATIAL_SHARE = 0.6  # sigma_spatial, as a share of the radius
_NOISE_ALLOWANCE = 1.05  # times sigma, taken off the distances


@dataclass(frozen=True)
class FromKernel(SpacedDenoiser, FilterDenoiser):
    """The filter of any kernel, on the graph of the image that it denoises.

    Parameters
    ----------
    kernel : Kernel or callable
        A kernel, which is used whatever the noise, or a function from ``sigma`` to a kernel.
    normalization, alpha
        As in :meth:`graphops.Graph.filter`.

    Examples
    --------
    >>> import graphops as gop
    >>> f = gop.denoisers.FromKernel(lambda sigma: gop.NLM(sigma, 1, 3), "sinkhorn")
    >>> f([1.0, 2.0, 1.0, 9.0, 8.0, 9.0], 0.5).shape
    (6,)
    """

    kernel: Kernel | Callable[[float], Kernel]
    normalization: str = "row"
    alpha: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        as_choice(self.normalization, "normalization", NORMALIZATIONS)
        if not callable(self.kernel):
            as_kernel(self.kernel)
        object.__setattr__(self, "_needs_noise", callable(self.kernel))

    def _filter(self, image: Array, sigma: float) -> Operator:
        kernel = self.kernel(sigma) if callable(self.kernel) else self.kernel
        return graph(image, kernel, channel_axis=-1, spacing=self.spacing).filter(self.normalization, alpha=self.alpha)


@dataclass(frozen=True)
class Bilateral(SpacedDenoiser, FilterDenoiser):
    """The bilateral filter, with ``sigma_range = strength * sigma`` over the cube root of the number of channels.

    The defaults gave the best mean PSNR on scikit-image's photographs, over noise from 5 to 50 in 255.
    """

    sigma_spatial: float = 1.5
    strength: float = 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._kernel(as_positive(self.strength, "strength"))

    def _kernel(self, sigma: float) -> Kernel:
        return kernels.Bilateral(self.sigma_spatial, self.strength * sigma, window="disk").spaced(self.spacing)

    def _filter(self, image: Array, sigma: float) -> Operator:
        return graph(image, self._kernel(sigma / image.shape[-1] ** (1 / 3)), channel_axis=-1).W

    def halo(self, ndim: int, channels: int) -> int | None:
        return self._kernel(1).halo


@dataclass(frozen=True)
class NLM(SpacedDenoiser, FilterDenoiser):
    """Patchwise non-local means, with the noise taken off the distances: :func:`graphops.filters.patchwise_filter`.

    Parameters
    ----------
    patch_radius, radius : int, optional
        Of the patch and of the search window. By default they suit the number of axes and of channels.
    strength : float
        Multiplies the kernel's bandwidth. Above 1 it smooths more.
    """

    patch_radius: int | None = None
    radius: int | None = None
    strength: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        as_positive(self.strength, "strength")
        for name in ("patch_radius", "radius"):
            if getattr(self, name) is not None:
                as_integer(getattr(self, name), name)

    def _kernel(self, ndim: int, channels: int, sigma: float) -> kernels.NLM:
        # Lengths count pixels of the finest axis, so they grow where other axes are coarse, to hold as many pixels.
        growth = min(float(stretches(self.spacing, ndim).prod()) ** (1 / ndim), _MOST_GROWTH)

        patch_radius = self.patch_radius
        if patch_radius is None:
            width = (_PATCH_VALUES[ndim] / channels) ** (1 / ndim)
            patch_radius = max(1, round((width * growth - 1) / 2))
        radius = round(_SEARCH_RADIUS[ndim] * growth) if self.radius is None else self.radius
        values = channels * math.prod(2 * r + 1 for r in patch_radii(patch_radius, self.spacing, ndim))
        return kernels.NLM(
            self.strength * _BANDWIDTH * sigma / values**0.25,
            patch_radius,
            radius,
            sigma_spatial=_SPATIAL_SHARE * max(radius, 1),
            sigma_noise=_NOISE_ALLOWANCE * sigma,
        ).spaced(self.spacing)

    def _filter(self, image: Array, sigma: float) -> Operator:
        return patchwise_filter(image, self._kernel(image.ndim - 1, image.shape[-1], sigma), channel_axis=-1)

    def halo(self, ndim: int, channels: int) -> int:
        kernel = self._kernel(ndim, channels, 1)
        return kernel.radius + 2 * kernel.patch_radius  # the degree of a patch's centre, and that centre's own patches
