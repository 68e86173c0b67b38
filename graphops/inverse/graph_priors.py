"""Restorations in which a graph's filter or Laplacian is the prior."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

from numpy.typing import ArrayLike

from graphops import solvers
from graphops.arguments import Array, Shape, as_integer, as_pixels, as_positive
from graphops.inverse.pilot import first_guess
from graphops.inverse.problem import Problem, problem_of, solve, term_of
from graphops.operators.base import Operator, is_operator
from graphops.operators.foreign import aslinearoperator
from graphops.priors.convex import Quadratic
from graphops.solvers.vectors import norm

# A graph is rebuilt this often unless the caller says otherwise. Most of the gain comes from the first few.
_REBUILDS = 5


def laplacian_least_squares(
    y: ArrayLike,
    H: Any,
    laplacian: Any,
    *,
    weight: float,
    rebuilds: int | None = None,
    x0: ArrayLike | None = None,
    M: Any = None,
    rtol: float = 1e-5,
    maxiter: int | None = None,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Minimise :math:`\|Hx - y\|^2 + \lambda\, x^\top L x`, by solving :math:`(H^\top H + \lambda L)\,x = H^\top y`.

    Parameters
    ----------
    y, H
        As in :func:`graphops.red`.
    laplacian : operator or callable
        A symmetric :math:`L`; or a function that builds one from an image, such as
        ``lambda x: gop.graph(x, kernel).laplacian()``. The graph is then built from the start, and rebuilt from each
        solution.
    weight : float
        :math:`\lambda`.
    rebuilds : int, optional
        With a function, the most graphs to build; 5 by default.
    x0 : array, optional
        The start. By default ``y`` if ``H`` is a blur, else a smooth fit to ``y``.
    M : operator, optional
        A preconditioner, such as :func:`graphops.multigrid` of the system.
    rtol, maxiter
        For each linear solve. Rebuilding also stops once a solution changes by less than ``rtol`` of its
        distance from a constant.
    callback, progress
        As in :func:`graphops.solvers.iterate`.

    Returns
    -------
    Solution
        An iteration is a step of CG for a fixed graph, and a whole solve for a rebuilt one.

    Examples
    --------
    >>> import numpy as np
    >>> import graphops as gop
    >>> L = np.array([[1.0, -1.0], [-1.0, 1.0]])
    >>> gop.inverse.laplacian_least_squares([0.0, 3.0], np.eye(2), L, weight=1).x
    array([1., 2.])
    """
    weight = as_positive(weight, "weight")
    fixed = is_operator(laplacian) or not callable(laplacian)
    if fixed and rebuilds is not None:
        raise ValueError("rebuilds needs laplacian to be a function of the image, not a fixed operator")
    rebuilds = _REBUILDS if rebuilds is None else as_integer(rebuilds, "rebuilds", minimum=1)
    problem, start = problem_of(as_pixels(y, "y"), H, 1.0, x0)

    def solved(L: Any, x: Array | None, **options: Any) -> solvers.Solution:
        L = _as_square(L, problem.H.dims, "laplacian")
        if L.symmetric is False:
            raise ValueError(f"laplacian must be symmetric, and {L!r} is not; take the unnormalized or Sinkhorn kind")
        return solve(problem, weight * Quadratic(L), "cg", x, M=M, rtol=rtol, maxiter=maxiter, **options)

    def steps(x: Array) -> Generator[solvers.Step, None, solvers.Status | None]:
        for _ in range(rebuilds):
            solution = solved(laplacian(x), x)
            if solution.failed:
                return solution.status
            # A solve that fell short may leave x as it is, which would pass for convergence.
            change = max(norm(solution.x - x), 0.0 if solution.converged else 2 * rtol * size)
            x = solution.x
            yield solvers.Step(x, change, scale=size)
        return None

    if fixed:
        return solved(laplacian, start, callback=callback, progress=progress)
    size = norm((guess := _start(problem, None)) - guess.mean())
    start = guess if start is None else _start(problem, start)
    return solvers.iterate(
        steps(start), x0=start, rtol=rtol, maxiter=rebuilds + 1, callback=callback, progress=progress
    )


def residual_iteration(
    y: ArrayLike,
    H: Any,
    W: Any,
    steps: int,
    *,
    step: float = 1.0,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], Any] | None = None,
    progress: bool | str = False,
) -> solvers.Solution:
    r"""Deblur by projecting filtered residuals back: :math:`x \leftarrow x + H^\top W (y - Hx)`.

    This is equation 73 of Milanfar's tour. Its limit, :math:`(H^\top W H)^{-1} H^\top W y`, is as noisy as a plain
    inverse, so the number of steps is what regularises. It is stable if :math:`W` has no negative eigenvalue, as with a
    triangular window, and ``step`` is below :math:`2 / \|H^\top W H\|`.

    Parameters
    ----------
    y, H
        As in :func:`graphops.red`.
    W : array or operator
        A filter for arrays like ``y``.
    steps : int
        The number of corrections.
    step : float
        A factor on each correction, for an ``H`` whose norm is not 1.
    x0 : array, optional
        The start. By default ``y`` if ``H`` is a blur, else a smooth fit to ``y``.
    callback, progress
        As in :func:`graphops.solvers.iterate`.

    Returns
    -------
    Solution
        Its status is ``"completed"`` unless the iteration diverged.
    """
    steps, step = as_integer(steps, "steps"), as_positive(step, "step")
    problem, start = problem_of(as_pixels(y, "y"), H, 1.0, x0)
    H, start = problem.H, _start(problem, start)
    y = problem.y.reshape(H.dimsd + problem.shape[len(H.dims) :])
    backproject = step * H.H @ _as_square(W, H.dimsd, "W")

    def corrections(x: Array) -> Iterator[Array]:
        for _ in range(steps):
            x = x + backproject @ (y - H @ x)
            yield x

    return solvers.iterate(
        corrections(start), x0=start, rtol=0, maxiter=steps + 1, callback=callback, progress=progress
    )


def _start(problem: Problem, x0: Array | None) -> Array:
    if x0 is None:
        term = term_of(problem)
        x0 = term.layout.outward(first_guess(term))
    elif x0.size != math.prod(problem.shape) or (x0.shape != problem.shape and x0.shape[0] != problem.H.shape[1]):
        raise ValueError(f"x0 must have shape {problem.shape}, not {x0.shape}")
    return x0.reshape(problem.shape).astype(problem.dtype)


def _as_square(A: Any, dims: Shape, name: str) -> Operator:
    A, size = aslinearoperator(A), math.prod(dims)
    if A.shape != (size, size):
        raise ValueError(f"{name} must be {size}×{size}, to act on arrays of shape {dims}, not {A!r}")
    return aslinearoperator(A, dims, dims) if len(A.dims) == 1 else A
