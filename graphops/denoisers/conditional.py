"""The conditional expectation of Chakroborty and Das, as a denoiser."""

from dataclasses import KW_ONLY, dataclass

from graphops.arguments import Array, as_integer, as_positive
from graphops.denoisers.base import FilterDenoiser
from graphops.filters.rkhs.grid import rkhs_filter
from graphops.filters.rkhs.settings import Settings
from graphops.filters.rkhs.tiles import tune_on_grid
from graphops.operators.base import Operator


@dataclass(frozen=True)
class RKHS(FilterDenoiser):
    """Kernel ridge regression on the pixels' positions, in overlapping patches: :func:`graphops.filters.rkhs_filter`.

    It suits smooth fields. It knows nothing of edges, so on photographs :class:`NLM` is better.
    ``.filter(x, sigma)`` is the whole method as one operator, to apply to any other image of that shape.

    Parameters
    ----------
    bandwidth, ridge : float, optional
        By default, those of least estimated error (SURE) for the image and the noise at hand. With both given the
        denoiser is linear, and ignores ``sigma``.
    kernel, markov_bandwidth, presmoothing, spacing, patch
        As in :func:`graphops.filters.rkhs_filter`.
    channel_axis : int, optional
        All channels share one filter.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> clean = np.outer(*[np.cos(np.linspace(0, 9, 100))] * 2)
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> bool((gop.denoise(noisy, 0.1, denoiser=gop.denoisers.RKHS()) - clean).std() < 0.015)
    True
    """

    bandwidth: float | None = None
    _: KW_ONLY
    ridge: float | None = None
    kernel: str = "diffusion"
    markov_bandwidth: float = 0.0
    presmoothing: float = 0.0
    spacing: float | None = None
    patch: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settings()
        if self.spacing is not None:
            as_positive(self.spacing, "spacing")
        if self.patch is not None:
            as_integer(self.patch, "patch", minimum=2)
        object.__setattr__(self, "_needs_noise", self.bandwidth is None or self.ridge is None)

    def _settings(self) -> Settings:
        return Settings(self.bandwidth, self.ridge, self.kernel, self.markov_bandwidth, self.presmoothing)

    def _filter(self, image: Array, sigma: float) -> Operator:
        choice = tune_on_grid(image, sigma, self._settings(), spacing=self.spacing)
        return rkhs_filter(
            image.shape[:-1],
            choice.bandwidth,
            ridge=choice.ridge,
            kernel=self.kernel,
            markov_bandwidth=self.markov_bandwidth,
            presmoothing=self.presmoothing,
            spacing=self.spacing,
            patch=self.patch,
        )
