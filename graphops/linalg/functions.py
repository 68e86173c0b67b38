"""Functions of an operator: :math:`f(A)` has the eigenvectors of ``A``, and the eigenvalues :math:`f(\\lambda)`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from graphops import solvers
from graphops.arguments import Array, as_integer, as_number, as_positive, warn
from graphops.linalg.symmetric_form import as_square, enclosing_interval, rounding, symmetric_form
from graphops.operators.base import Operator

# Arnoldi's answer counts as real if its imaginary part is under this share of it, or a hundred times the tolerance.
_IMAGINARY = 1e-4
_SEMIDEFINITE_KERNELS = "a filter has none if its kernel has window='triangle' and kernel.semidefinite is true"


def function_of(A: Any, function: Callable[[Array], Array], *, rtol: float = 1e-6) -> Operator:
    r"""The operator :math:`f(A)`, for a function that is smooth on the spectrum.

    Each product runs Lanczos's process on the symmetric form of ``A`` until the answer settles, and warns if it does
    not. An operator with no such form takes Arnoldi's, and ``function`` then receives complex values.

    Parameters
    ----------
    A : array or operator
        A filter, a Laplacian or any other square operator.
    function : callable
        Maps an array of eigenvalues to an array. For one that jumps, see :func:`band_pass`.
    rtol : float
        The relative accuracy of a product, and so how nearly linear the operator is.

    Returns
    -------
    Operator

    Examples
    --------
    >>> import numpy as np
    >>> function_of(np.diag([1.0, 100.0]), np.log10) @ [5.0, 5.0] + 1
    array([ 1., 11.])
    """
    if not callable(function):
        raise TypeError(f"function must be callable, such as np.exp, not {function!r}")
    A = as_square(A)
    return Function(A, function, as_positive(rtol, "rtol"), f"{getattr(function, '__name__', 'f')}({A.kind})")


def heat_kernel(L: Any, time: float, *, rtol: float = 1e-6) -> Operator:
    """The operator :math:`e^{-tL}`, which diffuses along the graph of the Laplacian ``L`` for a ``time``.

    Parameters
    ----------
    L : array or operator
    time : float
        At least 0.
    rtol : float
        As in :func:`function_of`.

    Returns
    -------
    Operator

    Examples
    --------
    >>> (heat_kernel([[1.0, -1.0], [-1.0, 1.0]], time=10) @ [8.0, 0.0]).round(3)
    array([4., 4.])
    """
    L, time = as_square(L, "L"), as_number(time, "time", minimum=0)
    return Function(L, functools.partial(_decay, time), as_positive(rtol, "rtol"), f"exp(−{time:g} {L.kind})")


def fractional_power(A: Any, exponent: float, *, rtol: float = 1e-6) -> Operator:
    """The operator :math:`A^p`, for any :math:`p \\ge 0`.

    Parameters
    ----------
    A : array or operator
        Unless :math:`p` is whole, no eigenvalue may be negative: a product that meets one raises ValueError.
    exponent : float
        :math:`p`.
    rtol : float
        As in :func:`function_of`.

    Returns
    -------
    Operator
    """
    A, exponent, rtol = as_square(A), as_number(exponent, "exponent", minimum=0), as_positive(rtol, "rtol")
    whole, fraction = divmod(exponent, 1)
    if not fraction:
        return A ** int(whole)
    # One whole power goes with the fraction: that smooths the root's corner at 0, and saves most of the steps.
    inside = fraction + min(whole, 1)
    root = Function(A, functools.partial(_power, inside, rounding(A)), rtol, f"({A.kind})^{inside:g}")
    return root @ A ** int(whole - 1) if whole > 1 else root


def band_pass(A: Any, low: float, high: float, *, degree: int = 100) -> Operator:
    r"""The operator that keeps the modes of ``A`` with eigenvalues from ``low`` to ``high``, and removes the others.

    It is a Chebyshev polynomial in ``A`` with Jackson's damping. So it is exactly linear, its gains stay within 0 and
    1, and each edge of the band is blurred over about :math:`\pi / \text{degree}` of the width of the spectrum.

    Parameters
    ----------
    A : array or operator
        Symmetric, or similar to a symmetric one as :math:`D^{-1}K` is.
    low, high : float
        Pass ``-inf`` or ``inf`` to keep an end of the spectrum whole: an eigenvalue on an edge has the gain ½.
    degree : int
        The number of products with ``A`` in each product.

    Returns
    -------
    Operator
    """
    A, degree = as_square(A), as_integer(degree, "degree", minimum=1)
    low, high = as_number(low, "low", infinite=True), as_number(high, "high", infinite=True)
    if low >= high:
        raise ValueError(f"low must be under high, not {low:g} with high={high:g}")
    if (S := symmetric_form(A)) is None:
        raise ValueError(f"a band needs real eigenvalues, and {A!r} has no symmetric form; take a band of A.T @ A")
    interval = enclosing_interval(S)
    start, stop = np.arccos(np.interp([high, low], interval, [-1, 1]))
    j, angle = np.arange(degree + 1), np.pi / (degree + 2)
    series = np.append(stop - start, 2 * (np.sin(j[1:] * stop) - np.sin(j[1:] * start)) / j[1:]) / np.pi
    damping = ((degree + 2 - j) * np.cos(j * angle) + np.sin(j * angle) / np.tan(angle)) / (degree + 2)
    return Polynomial(A, series * damping, interval, f"band {low:g} to {high:g} of {A.kind}")


def _decay(time: float, values: Array) -> Array:
    return np.exp(-time * values)


def _power(exponent: float, slack: float, values: Array) -> Array:
    if values.dtype.kind == "c":
        return values**exponent
    return nonnegative(values, slack, "a fractional power") ** exponent


def nonnegative(values: Array, slack: float, purpose: str) -> Array:
    """Eigenvalues with those that rounding made negative set to 0. Any that is truly negative is refused."""
    if values.min() < -slack * max(1.0, values.max()):
        raise ValueError(
            f"{purpose} needs an operator with no negative eigenvalue, but this one has {values.min():.3g} or less; "
            f"{_SEMIDEFINITE_KERNELS}"
        )
    return np.maximum(values, 0)


class Function(Operator):
    """``f(A)``, by a Krylov process on each channel of each product."""

    def __init__(self, A: Operator, function: Callable[[Array], Array], rtol: float, kind: str) -> None:
        self.operator, self.form, self.function, self.rtol = A, symmetric_form(A), function, rtol
        symmetric = self.form is not None and self.form.scaling is None
        super().__init__(A.dims, dtype=A.dtype, kind=kind, symmetric=symmetric or None)

    def known_symmetrizer(self) -> Array | None:
        return None if self.form is None else self.form.scaling

    def _forward(self, x: Array) -> Array:
        return self._product(self.operator, x, 1)

    def _backward(self, y: Array) -> Array:
        return self._product(self.operator.T, y, -1)

    def _product(self, A: Operator, x: Array, way: int) -> Array:
        scaling = self.known_symmetrizer()
        s = 1.0 if scaling is None else scaling**way
        out = np.empty_like(x)
        for channel in range(x.shape[-1]):
            found = solvers.matrix_function(
                self.form or A, self.function, s * x[..., channel], symmetric=self.form is not None, rtol=self.rtol
            )
            if np.linalg.norm(found.x.imag) > max(_IMAGINARY, 100 * self.rtol) * np.linalg.norm(found.x):
                raise ValueError(
                    f"{self.kind} is not real, as happens to a fractional power of an operator with negative "
                    f"eigenvalues; {_SEMIDEFINITE_KERNELS}"
                )
            if not found.converged:
                warn(f"{self.kind} did not reach rtol={self.rtol:g}: {found!r}", RuntimeWarning)
            out[..., channel] = found.x.real / s
        return out


class Polynomial(Operator):
    """A Chebyshev series in ``A``, over an interval that holds its eigenvalues."""

    def __init__(self, A: Operator, coefficients: Array, interval: tuple[float, float], kind: str) -> None:
        self.operator, self.coefficients, self.interval = A, coefficients, interval
        super().__init__(A.dims, dtype=A.dtype, kind=kind, symmetric=A.symmetric or None)

    def known_symmetrizer(self) -> Array | None:
        return self.operator.known_symmetrizer()

    def _forward(self, x: Array) -> Array:
        return self._series(self.operator._forward, x)

    def _backward(self, y: Array) -> Array:
        return self._series(self.operator._backward, y)

    def _series(self, product: Callable[[Array], Array], x: Array) -> Array:
        low, high = self.interval
        centre, radius = (high + low) / 2, (high - low) / 2
        first, second, *others = self.coefficients.tolist()
        previous, term = x, (product(x) - centre * x) / radius
        total = first * previous + second * term
        for coefficient in others:
            previous, term = term, (product(term) - centre * term) * (2 / radius) - previous
            total += coefficient * term
        return total


def shifted_inverse(S: Operator, interval: tuple[float, float], largest: bool) -> Polynomial:
    """A positive polynomial in ``S`` that is near the inverse of the distance from one end of the interval.

    It is what 15 steps of Chebyshev's iteration apply, aimed at all but the nearest hundredth of the interval.
    """
    steps, near = 15, 0.01

    def gain(u: Array) -> Array:
        distance = (1 - u if largest else 1 + u) / 2
        error = np.polynomial.Chebyshev.basis(steps, domain=[near, 1])
        return (1 - error(distance) / error(0)) / distance

    return Polynomial(S, np.polynomial.chebyshev.chebinterpolate(gain, steps - 1), interval, "Chebyshev preconditioner")
