"""Half-quadratic splitting for a prior on ``Ax`` that is not convex, where a rising penalty picks the minimum."""

from collections.abc import Callable, Iterator, Sequence

from graphops import solvers
from graphops.arguments import Array
from graphops.inverse.problem import Problem, term_of
from graphops.linalg.inversion import invert
from graphops.operators.base import Operator


def continuation(
    problem: Problem, A: Operator, prox: Callable[[Array, float], Array], penalties: Sequence[float], x0: Array
) -> solvers.Solution:
    """For each ``β``: ``z = prox(Ax, β)``, and then ``x = argmin ‖Hx − y‖² + β‖Ax − z‖²`` (Geman and Yang).

    Arrays have a last axis of channels. The problem has Gaussian noise and no bounds.
    """
    data, normal = term_of(problem), A.H @ A

    def steps(x: Array) -> Iterator[Array]:
        for penalty in penalties:
            x = invert(data.normal + penalty * normal) @ (data.backprojection + penalty * (A.H @ prox(A @ x, penalty)))
            yield x

    return solvers.iterate(steps(x0), x0=x0, rtol=0, maxiter=len(penalties))
