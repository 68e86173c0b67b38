"""Algorithm 1 on scattered points: the centres, the sparse system, and its two solvers."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from graphops.arguments import Array, warn
from graphops.filters.rkhs.kernels import NEGLIGIBLE, kernel_matrix
from graphops.filters.rkhs.settings import Settings
from graphops.memory import require_memory
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal, Identity
from graphops.operators.foreign import aslinearoperator
from graphops.solvers import cg
from graphops.solvers.low_rank import randomized_svd
from graphops.weights.point_pairs import compact_groups, gram, mean_neighbours

# Centres this many bandwidths apart leave a ripple of exp(−2π² / 1.3²), about 1e-5.
_SPACING = 1.3
# A kernel as wide as the data still needs enough centres to bend: this many for each axis, up to three axes.
_FEWEST_CENTRES = 64
# In many dimensions every centre reaches every point. They are then thinned to this many, or to this many weights.
_MOST_NEIGHBOURS = 800
_MOST_WEIGHTS = 2**25
# Up to this many centres, one decomposition for all ridges is quicker than CG for each.
_DECOMPOSE_UP_TO = 1000
# With this many points to a centre, the normal matrix has fewer entries than its factors, and repays its assembly.
_ASSEMBLE_FROM = 8
# The least weight that matters when fits are only compared.
ROUGH_FLOOR = 1e-6
_MAXITER = 10_000


@dataclasses.dataclass
class Problem:
    """The data, and all of Algorithm 1 that the bandwidth has no bearing on. It puts the data in its own order."""

    points: Array
    values: Array
    settings: Settings
    centres: int | Array | None
    solver: str
    rank: int | None
    rng: np.random.Generator

    def __post_init__(self) -> None:
        x = self.points[np.lexsort(self.points.T)]
        self.distinct = x[np.append(True, (x[1:] != x[:-1]).any(axis=1))]
        # With each group in one run, no matrix has to be reordered.
        groups = compact_groups(self.points)
        order = np.concatenate(groups)
        self.groups = np.split(np.arange(len(order)), np.cumsum([len(group) for group in groups[:-1]], dtype=int))
        self.points = x = self.points[order]
        self.values = self.values[order]
        self.P, self.G = (
            kernel_matrix("markov", x, x, width, groups=self.groups) if width else None
            for width in (self.settings.markov_bandwidth, self.settings.presmoothing)
        )
        if isinstance(self.centres, int):
            self.centres = _representatives(self.distinct, self.centres)

    def subset(self, indices: Array) -> Problem:
        return dataclasses.replace(self, points=self.points[indices], values=self.values[indices])

    @functools.cached_property
    def _few_centres(self) -> Array:
        return _representatives(self.distinct, _FEWEST_CENTRES * min(3, self.points.shape[1]))

    def centres_for(self, bandwidth: float) -> Array:
        """The user's centres, or a subset of the points that is spaced to suit the bandwidth."""
        if isinstance(self.centres, np.ndarray):
            return self.centres
        centres = _one_in_each_cell(self.distinct, _SPACING * bandwidth)
        if len(centres) < len(self._few_centres):
            return self._few_centres
        most = min(_MOST_NEIGHBOURS, max(len(self._few_centres), _MOST_WEIGHTS // len(self.points)))
        reach = bandwidth * math.sqrt(-2 * math.log(ROUGH_FLOOR))
        crowded = mean_neighbours(self.points, KDTree(centres), reach) > most
        return _representatives(self.distinct, most) if crowded else centres


class System:
    """Step 4 of Algorithm 1 for one bandwidth: ``(KᵀPᵀPK + θI) a = KᵀPᵀPG z``."""

    def __init__(self, problem: Problem, bandwidth: float, floor: float = NEGLIGIBLE) -> None:
        self.problem, self.centres = problem, problem.centres_for(bandwidth)
        self.K = kernel_matrix(problem.settings.kernel, problem.points, self.centres, bandwidth, floor, problem.groups)
        self.PK = self.K if problem.P is None else problem.P @ self.K
        n, m = self.K.shape
        self.solver = problem.solver
        if self.solver == "auto":
            self.solver = "svd" if m <= _DECOMPOSE_UP_TO or problem.rank else "cg"
        self.normal: Operator
        if m <= _DECOMPOSE_UP_TO or n >= _ASSEMBLE_FROM * m:
            self.normal = aslinearoperator(gram(self.PK, problem.groups))
        else:
            PK = aslinearoperator(self.PK)
            self.normal = PK.T @ PK
        self.last: Array | None = None

    def right_side(self, z: Array) -> Array:
        for smoother in (self.problem.G, self.problem.P):
            z = z if smoother is None else smoother @ z
        return self.PK.T @ z

    def solve(self, b: Array, ridge: float, rtol: float, maxiter: int) -> tuple[Array, bool]:
        """The coefficients, and whether they can be trusted. CG starts from its last answer."""
        if self.solver == "svd":
            eigenvalues, V = self._decomposition
            return V @ (V.T @ b / (eigenvalues[:, None] + ridge)), True
        A, M = self.normal + ridge * Identity(len(b)), Diagonal(1 / (self.known_diagonal + ridge))
        solution = cg(A, b, x0=self.last, M=M, rtol=rtol, maxiter=maxiter)
        self.last = solution.x
        return solution.x, solution.converged

    def coefficients(self, ridge: float, rtol: float) -> Array:
        a, converged = self.solve(self.right_side(self.problem.values), ridge, rtol, _MAXITER)
        if not converged:
            warn(f"CG did not reach rtol={rtol:g}; use a larger ridge than {ridge:g}, or solver='svd'", RuntimeWarning)
        return a

    @functools.cached_property
    def known_diagonal(self) -> Array:
        return np.bincount(self.PK.indices, np.square(self.PK.data), len(self.centres))

    @functools.cached_property
    def _decomposition(self) -> tuple[Array, Array]:
        m = len(self.centres)
        rank = min(self.problem.rank or m, m)
        require_memory(48 * m * rank, f"an SVD of rank {rank} on {m} centers", "give a smaller rank, or solver='cg'")
        factors: Any
        if rank < m:
            factors = randomized_svd(self.normal, rank, rng=self.problem.rng)
            return factors[1], factors[0]
        factors = np.linalg.eigh(self.normal.tocsr().toarray())  # at full rank there is nothing to sketch
        return np.maximum(factors[0], 0), factors[1]


def _representatives(points: Array, count: int) -> Array:
    """The most central point in each of ``count`` groups of equal size, or all the points if there are fewer."""
    if count >= len(points):
        return points
    groups = (points[group] for group in compact_groups(points, count))
    return np.array([x[np.square(x - x.mean(axis=0)).sum(axis=1).argmin()] for x in groups])


def _one_in_each_cell(points: Array, side: float) -> Array:
    """The point nearest to each node of a lattice, among those that round to it."""
    position = (points - points.min(axis=0)) / side
    cells = position.round()
    order = np.lexsort([np.square(position - cells).sum(axis=1), *cells.T])
    cells = cells[order]
    return points[order[np.append(True, (cells[1:] != cells[:-1]).any(axis=1))]]
