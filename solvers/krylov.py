"""Lanczos's and Arnoldi's processes: Gauss quadrature on a spectrum, and a function of a matrix times a vector."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arguments import count
from .driver import Step, iterate
from .products import Map, product, require_symmetric, vector_for
from .solution import Solution, Status
from .vectors import add_scaled, inner, norm, vdot

# The Krylov space is exhausted when what is new in a product is this share of the operator's size.
_EXHAUSTED = 1e-13
# Lanczos vectors are kept up to this many bytes. A longer run makes them again, for twice the products.
_KEPT_BYTES = 2**28
# The answer is compared with the one before each time that the space has grown by this factor, and by 4 at least.
_GROWTH = 1.25
# If the answer has never been seen to move, the Ritz values may have missed all that the function does. Such an answer
# is believed from this many steps on.
_BELIEVE_STILL = 64
_EPS = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False, repr=False)
class Quadrature(Solution):
    r"""The result of :func:`lanczos`: :math:`v^\top f(A) v \approx \sum_j w_j f(x_j)` for the unit start :math:`v`.

    Attributes
    ----------
    x : ndarray
        The Ritz values, in rising order. They lie between the least and the greatest eigenvalue.
    weights : ndarray
        They sum to 1.
    errors : ndarray
        Each Ritz value has an eigenvalue within this distance.
    """

    weights: np.ndarray
    errors: np.ndarray


def _lanczos(A: Map, v: np.ndarray) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield each basis vector, its entry on the diagonal of the tridiagonal matrix, and the entry below that."""
    v, previous, below, size = v / norm(v), 0.0, 0.0, 0.0
    while True:
        r = A(v) - below * previous
        diagonal = inner(v, r)
        r = add_scaled(r, -diagonal, v)
        below = norm(r)
        if not math.isfinite(below):
            raise ValueError("A must be finite, but a product with it has NaN or infinite values")
        size = max(size, abs(diagonal), below)
        yield v, diagonal, below
        if below <= _EXHAUSTED * size:
            return
        v, previous = r / below, v


def _ritz(entries: list[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import eigh_tridiagonal

    diagonal, below = np.array(entries).T
    try:
        return eigh_tridiagonal(diagonal, below[:-1])
    except np.linalg.LinAlgError:  # the fast driver of SciPy 1.15 can fail on the copies of a converged Ritz value
        return eigh_tridiagonal(diagonal, below[:-1], lapack_driver="stev")


def lanczos(A: Any, x0: Any, steps: int) -> Quadrature:
    """Take Lanczos steps on a symmetric ``A``, and return the Gauss quadrature of its spectrum as ``x0`` sees it.

    The rule is exact for polynomials of degree under ``2 * steps``. Its outer nodes approach the ends of the spectrum.

    Parameters
    ----------
    A : array, sparse array, linear operator or function
    x0 : array
        The start. It must not be zero.
    steps : int
        The most products to take. The process ends sooner if the Krylov space is exhausted.

    Returns
    -------
    Quadrature

    Examples
    --------
    >>> rule = lanczos([[1.0, 0.0], [0.0, 3.0]], [1.0, 1.0], 2)
    >>> rule.x, rule.weights
    (array([1., 3.]), array([0.5, 0.5]))
    """
    require_symmetric(A, "A", "lanczos", "use a symmetric form of it")
    x0 = vector_for(x0, "x0", A, dtype=np.dtype(np.float64))
    if not count(steps, "steps") or not norm(x0):
        raise ValueError(f"lanczos needs steps >= 1 and an x0 that is not zero, found {steps} and norm {norm(x0)}")
    entries = [(a, b) for _, a, b in itertools.islice(_lanczos(product(A, x0, "A", "x0"), x0), steps)]
    values, vectors = _ritz(entries)
    errors = entries[-1][1] * np.abs(vectors[-1])
    return Quadrature(values, Status.COMPLETED, len(entries), {}, vectors[0] ** 2, errors)


def _mapped(function: Callable, values: np.ndarray) -> np.ndarray:
    if (result := np.asarray(function(values))).shape != values.shape:
        raise ValueError(f"function must give one value for each of {len(values)} eigenvalues, found {result.shape}")
    return result


def _sensitivity(function: Callable, values: np.ndarray, below: float) -> np.ndarray:
    """How far the function moves when its argument is off by rounding, or by what ended the Krylov space."""
    size = np.abs(values).max()
    shift = max(_EPS * size, below if below <= _EXHAUSTED * size else 0)
    # Towards the middle of the spectrum, since the function may end where the spectrum does.
    moved = _mapped(function, values + shift * np.sign((values.mean() - values).real))
    return np.abs(np.subtract(moved, _mapped(function, values), dtype=complex))


class _Symmetric:
    """A Krylov space by the three-term recurrence."""

    def __init__(self, A: Map, b: np.ndarray) -> None:
        self.A, self.b = A, b
        self.entries: list[tuple[float, float]] = []
        self.kept: list[np.ndarray] = []

    def grow(self) -> Iterator[None]:
        for v, diagonal, below in _lanczos(self.A, self.b):
            self.entries.append((diagonal, below))
            self.kept = [*self.kept, v] if len(self.entries) * v.nbytes <= _KEPT_BYTES else []
            yield

    def coefficients(self, function: Callable) -> np.ndarray:
        values, vectors = _ritz(self.entries)
        return vectors @ (_mapped(function, values) * vectors[0])

    def rounding_error(self, function: Callable) -> float:
        values, vectors = _ritz(self.entries)
        return float(np.linalg.norm(_sensitivity(function, values, self.entries[-1][1]) * vectors[0]))

    def basis(self) -> Iterator[np.ndarray]:
        return iter(self.kept) if self.kept else (v for v, _, _ in _lanczos(self.A, self.b))


class _General:
    """A Krylov space by Arnoldi's process, which keeps every vector."""

    def __init__(self, A: Map, b: np.ndarray) -> None:
        self.A, self.kept = A, [b / norm(b)]
        self.H = np.zeros((1, 0), b.dtype)

    def grow(self) -> Iterator[None]:
        while True:
            r, self.H = self.A(self.kept[-1]).copy(), np.pad(self.H, (0, 1))
            for row, v in enumerate(self.kept):
                self.H[row, -1] = vdot(v, r)
                r = add_scaled(r, -self.H[row, -1], v)
            self.H[-1, -1] = below = norm(r)
            if not math.isfinite(below):
                raise ValueError("A must be finite, but a product with it has NaN or infinite values")
            yield
            if below <= _EXHAUSTED * np.abs(self.H).max() or len(self.kept) == r.size:
                return
            self.kept.append(r / below)

    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Ritz values, their vectors, and the share of each in the start."""
        values, vectors = np.linalg.eig(self.H[:-1])
        try:
            return values.astype(complex), vectors, np.linalg.solve(vectors, np.eye(len(values), 1)[:, 0])
        except np.linalg.LinAlgError:
            raise ValueError("A must have a full set of eigenvectors, and has a Jordan block") from None

    def coefficients(self, function: Callable) -> np.ndarray:
        values, vectors, start = self._modes()
        return vectors @ (_mapped(function, values) * start)

    def rounding_error(self, function: Callable) -> float:
        """Nearly parallel eigenvectors have huge shares, which cancel."""
        values, _, start = self._modes()
        errors = _EPS * np.abs(_mapped(function, values)) + _sensitivity(function, values, abs(self.H[-1, -1]))
        return float(errors @ np.abs(start))

    def basis(self) -> Iterator[np.ndarray]:
        return iter(self.kept)


def _function_steps(
    space: _Symmetric | _General, function: Callable, limit: int, answers: list[np.ndarray]
) -> Generator[Step, None, Status]:
    """Yield how far the coefficients of the answer have moved, at ever longer intervals."""
    growth, size, change = space.grow(), 0, 0.0

    def confirm() -> Step | None:
        is_settling = len(answers) > 3 and max(change, _EXHAUSTED * scale) < last_change
        if not (is_exhausted or is_settling or size >= _BELIEVE_STILL):
            return None
        return Step(np.array([scale]), max(change, space.rounding_error(function)))

    while size < limit:
        wanted = min(max(4, int((_GROWTH - 1) * size)), limit - size)
        grown = sum(1 for _ in itertools.islice(growth, wanted))
        size, is_exhausted, last_change = size + grown, grown < wanted, change
        new = space.coefficients(function)
        if not np.isfinite(new).all():
            raise ValueError("function must be finite from the least eigenvalue to the greatest, and is not")
        change = 0.0 if is_exhausted else float(np.linalg.norm(new - np.pad(answers[-1], (0, size - len(answers[-1])))))
        answers.append(new)
        scale = float(np.linalg.norm(new))
        yield Step(np.array([scale]), change, scale=scale, confirm=confirm, products=size)
    return Status.MAXITER


def matrix_function(
    A: Any, function: Callable, b: Any, *, symmetric: bool = True, rtol: float = 1e-6, maxiter: int | None = None
) -> Solution:
    r"""Compute :math:`f(A)\,b` as :math:`\|b\|\,V f(V^\top A V)\,e_1`, for a basis :math:`V` of the Krylov space.

    Parameters
    ----------
    A : array, sparse array, linear operator or function
    function : callable
        Maps an array of eigenvalues to an array. The smoother it is on the spectrum, the fewer the steps.
    b : array
    symmetric : bool
        True takes Lanczos's process. False takes Arnoldi's, which keeps a vector for each step, hands ``function``
        complex values, and needs an ``A`` that can be diagonalised.
    rtol : float
        Stop when a quarter more steps change the answer by less than this share of its norm. There is no
        residual to check, so a narrow feature of ``function`` that no Ritz value has come near can be missed. The
        status is ``"stalled"`` if rounding, as in a nearly defective ``A``, moves the answer by more.
    maxiter : int, optional
        The most products to take: by default 2000 for Lanczos and 300 for Arnoldi.

    Returns
    -------
    Solution
        ``x`` is float64, or complex if an argument is or ``symmetric`` is false. An iteration is one test for
        convergence; ``history["products"]`` counts the steps.

    Examples
    --------
    >>> import numpy as np
    >>> matrix_function([[4.0, 0.0], [0.0, 9.0]], np.sqrt, [1.0, 1.0]).x
    array([2., 3.])
    """
    if symmetric:
        require_symmetric(A, "A", "Lanczos's process", "pass symmetric=False")
    b = vector_for(b, "b", A, dtype=np.dtype(np.float64))
    limit = (2000 if symmetric else 300) if maxiter is None else count(maxiter, "maxiter")
    apply = product(A, b, "A", "b")
    if not norm(b):
        return Solution(np.zeros_like(b), Status.CONVERGED, 0, {})
    space, answers = (_Symmetric if symmetric else _General)(apply, b), [np.zeros(0)]
    found = iterate(_function_steps(space, function, limit, answers), x0=Step(np.zeros(1), 1.0), rtol=rtol)
    x = np.zeros(b.shape, np.result_type(b, answers[-1]))
    for coefficient, v in zip(norm(b) * answers[-1], space.basis(), strict=False):
        x += coefficient * v
    return Solution(x, found.status, found.iterations, found.history)
