"""One solve: the data term, the constraints and the priors, as the methods see them."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from graphops.arguments import Array
from graphops.inverse.constraints import Constraints
from graphops.inverse.data_terms import Counts, Gaussian
from graphops.inverse.pilot import Pilot, first_guess
from graphops.noise.spread import spread_of
from graphops.operators.base import Operator
from graphops.priors.base import Term, parts_of
from graphops.priors.plug_in import PlugIn
from graphops.priors.red import RedPrior
from graphops.solvers.vectors import norm

_LEAST_FORCE = 1e-6  # as a share of the pull: a prior that pushes less than this at the solution does not matter


class Run:
    """Everything is on the scale of the data term, and arrays have a last axis of channels."""

    def __init__(
        self, data: Gaussian, constraints: Constraints, prior: Any, x0: Array | None, pilot: Callable[[], Pilot]
    ) -> None:
        self.data, self.constraints, self.layout = data, constraints, data.layout
        self.parts, self.has_counts = parts_of(prior), isinstance(data, Counts)
        self.plugged = [(weight, part) for weight, part in self.parts if isinstance(part, PlugIn)]
        if len(self.plugged) > 1:
            raise ValueError("prior must hold one PlugIn at most; compose the denoisers, or use RedPrior for each")
        self.x0, self._survey = x0, pilot
        self.start = constraints.project(self.own_start if x0 is None else x0)
        self._known: Array | None = None  # the gradient at the start, between its first use and its second
        scale = data.variance or 1.0
        self.terms: list[Term] = [
            term for weight, part in self.parts for term in part.terms(scale * weight, self.layout, self.start)
        ]

    @property
    def pilot(self) -> Pilot:
        return self._survey()

    @functools.cached_property
    def guess(self) -> Array:
        """A rough estimate. Tolerances refer to it, and not to the start, so that a far start cannot loosen them."""
        if self.plugged:
            return self.pilot.x
        ridge = sum(weight for weight, part in self.parts if isinstance(part, RedPrior)) * self.data.variance
        return first_guess(self.data, ridge or None)

    @property
    def own_start(self) -> Array:
        """The start if none is given."""
        x = self.guess
        if isinstance(self.data, Counts) and not self.plugged and self.data.photons(self.data.H @ x).min() <= 0:
            return self.data.flat  # where no light is predicted, the likelihood is too steep to start from
        return x

    @functools.cached_property
    def size(self) -> float:
        """The distance of a plausible image from a constant one. An offset does not add to it."""
        x = self.guess
        noise = math.sqrt(self.data.variance) / self.data.gain
        return max(spread_of(x), noise, self.rounding * norm(x) / math.sqrt(x.size)) * math.sqrt(x.size)

    @property
    def rounding(self) -> float:
        """The share of a quantity under which its changes are not trusted as a scale."""
        return math.sqrt(np.finfo(self.start.dtype).eps)

    @property
    def is_single(self) -> bool:
        return self.start.real.dtype == np.float32

    @functools.cached_property
    def pull(self) -> float:
        """The size of the data term's gradient at the best constant image."""
        return max(norm(self.data.gradient(self.data.flat)), self.rounding * norm(self.data.backprojection))

    def held_against(self, force: float) -> float:
        """The scale for a sum of gradients that should cancel, the largest of which has the size ``force``.

        With no prior nothing need balance the data term, whose gradient is then held against :attr:`pull`.
        """
        return max(force, (_LEAST_FORCE if self.terms else 1.0) * self.pull)

    @property
    def balance_rtol(self) -> float:
        """The default tolerance on that scale."""
        return (1e-3 if self.is_single else 1e-4) if self.terms else (1e-5 if self.is_single else 1e-7)

    def prior_gradient(self, x: Array) -> Any:
        """Of all smooth priors; 0 if there are none."""
        return sum(term.gradient(x) for term in self.terms if term.gradient)

    def gradient(self, x: Array) -> Array:
        """Of the data term and the smooth priors, within the support."""
        known, self._known = self._known, None
        if known is not None and np.array_equal(x, self.start):
            return known
        return self.constraints.inside(self.data.gradient(x) + self.prior_gradient(x))

    def linearised(self, x: Array) -> tuple[Array, list[Operator]]:
        """The smooth priors' gradient and curvatures. A penalty's gradient comes from its curvature at little cost."""
        gradient, curvatures = np.zeros_like(x), []
        for term in self.terms:
            if term.curvature:
                curvatures.append(term.curvature(x))
            if term.gradient:
                gradient += curvatures[-1] @ x if term.curvature and not term.denoise else term.gradient(x)
        return gradient, curvatures

    @functools.cached_property
    def first_gradient(self) -> float:
        """What a smooth method's gradient is held against: its size at :attr:`own_start`."""
        if self.x0 is None:
            self._known = gradient = self.gradient(self.start)
        else:  # in a run of its own, since a denoiser may have a state
            prior = sum(weight * part for weight, part in self.parts) or None
            other = Run(self.data, self.constraints, prior, None, self._survey)
            gradient = other.gradient(other.start)
        return max(norm(gradient), self.rounding * norm(self.data.backprojection))
