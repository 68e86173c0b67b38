"""The parameters of Algorithm 1, which the estimator, the filter and the denoiser share."""

from dataclasses import dataclass

from graphops.arguments import as_choice, as_number, as_positive
from graphops.filters.rkhs.kernels import KERNELS


@dataclass(frozen=True)
class Settings:
    """Checked parameters. A bandwidth or a ridge of None is still to be chosen from the data."""

    bandwidth: float | None
    ridge: float | None
    kernel: str
    markov_bandwidth: float
    presmoothing: float

    def __post_init__(self) -> None:
        as_choice(self.kernel, "kernel", KERNELS)
        for name in ("bandwidth", "ridge"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_positive(getattr(self, name), name))
        for name in ("markov_bandwidth", "presmoothing"):
            object.__setattr__(self, name, as_number(getattr(self, name), name, minimum=0))

    def in_units_of(self, length: float) -> "Settings":
        """The same settings, for coordinates that were divided by ``length``."""
        bandwidth = None if self.bandwidth is None else self.bandwidth / length
        return Settings(bandwidth, self.ridge, self.kernel, self.markov_bandwidth / length, self.presmoothing / length)
