"""A denoiser in the place of a proximal map."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, as_number, as_positive
from graphops.denoisers.base import DenoiserFunction, Guarded
from graphops.priors.base import Prior, Term
from graphops.priors.layout import Layout


@dataclass(frozen=True)
class PlugIn(Prior):
    r"""A denoiser in the place of a prior's proximal map, with its schedule.

    At the level :math:`s`, a step ties the fit to the denoised image :math:`z` by the term
    :math:`\lambda \|x - z\|^2 / 2s^2`, and calls ``denoiser(x, s)``. A denoiser need not minimise any function, so this
    prior has no ``value``, and a run that reaches the end of its levels has the status ``"completed"``.

    Parameters
    ----------
    denoiser : callable
        ``f(x, sigma)``. It receives channels last. A denoiser from :mod:`graphops.denoisers` has its ``channel_axis``
        set to match.
    levels : sequence of float, optional
        :math:`s` for each step, in the units of the image. By default they fall from about the image's standard
        deviation to the error that the noise leaves, by a rule that holds at any scale.
    weight : float, optional
        :math:`\lambda`, a pure number. A larger weight gives a smoother result. By default about 0.65, less with fewer
        measurements than pixels, and more for projections of an object on an empty ground. A factor on the prior
        multiplies it.
    momentum : float
        For half-quadratic splitting: each step starts from the last result, plus this fraction of the last change.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> x = np.repeat([0.0, 100.0, 20.0], 40)
    >>> H = gop.Blur(np.ones(7) / 7, x.shape)
    >>> y = np.random.default_rng(0).normal(H @ x, 1)
    >>> estimate = gop.Problem(y, H, 1).solve(gop.priors.PlugIn(gop.denoisers.NLM())).x
    >>> bool(np.std(estimate - x) < np.std(y - x) / 4)
    True
    """

    denoiser: DenoiserFunction
    levels: Any = None
    _: KW_ONLY
    weight: float | None = None
    momentum: float = 0.0

    def __post_init__(self) -> None:
        Guarded(self.denoiser)
        if self.levels is not None:
            if np.ndim(self.levels) != 1 or not len(self.levels):
                raise ValueError(f"levels must be a sequence with one number for each step, not {self.levels!r}")
            object.__setattr__(self, "levels", tuple(as_positive(level, "each level") for level in self.levels))
        if self.weight is not None:
            as_positive(self.weight, "weight")
        if as_number(self.momentum, "momentum", minimum=0) >= 1:
            raise ValueError(f"momentum must be below 1, not {self.momentum}")

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Array]:
        raise TypeError("PlugIn has no value or gradient; graphops.priors.RedPrior makes a function of a denoiser")

    def terms(self, weight: float, layout: Layout, start: Array) -> list[Term]:
        denoise = Guarded(self.denoiser, layout.channel_axis is not None).for_run(start)
        return [Term("PlugIn", denoise=denoise, source=self, weight=weight)]
