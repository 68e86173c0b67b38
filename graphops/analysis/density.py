"""How all the eigenvalues of a large operator are distributed, without finding any."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from graphops import solvers
from graphops.analysis.eigenpairs import DENSE_SIZE, dense_matrix
from graphops.arguments import Array, as_integer
from graphops.linalg.symmetric_form import as_square, rounding, symmetric_form
from graphops.linalg.traces import sign_probes

_STEPS_PER_BIN = 2  # Gauss nodes are sparsest in the middle of the spectrum, where this leaves more than one a bin


@dataclass(frozen=True, eq=False)
class Density:
    """A histogram of eigenvalues.

    Attributes
    ----------
    edges : array of shape (bins + 1,)
        From the least eigenvalue to the greatest, as far as they were seen.
    counts : array of shape (bins,)
        They sum to the size of the operator.
    error : array of shape (bins,)
        The standard error of each count, from the scatter between probes. 0 if they are exact.
    """

    edges: Array
    counts: Array
    error: Array


def spectral_density(A: Any, bins: int = 40, *, probes: int = 8, rng: Any = 0) -> Density:
    """The histogram of all the eigenvalues: exact for a small operator, else by stochastic Lanczos quadrature.

    The estimate takes ``2 * bins * probes`` products. Besides its random error, it blurs the histogram by about a bin.

    Parameters
    ----------
    A : array or operator
        With real eigenvalues: symmetric, or similar to a symmetric one. For any other, such as the patchwise filter,
        the density of ``A.T @ A`` is that of the squared singular values.
    bins : int
        They divide the spectrum evenly.
    probes : int
        The number of random starts.
    rng : int, Generator or None

    Returns
    -------
    Density

    Examples
    --------
    >>> import numpy as np
    >>> spectral_density(np.diag([0.0, 0.1, 1.0]), bins=2).counts
    array([2., 1.])
    """
    A, bins, probes = as_square(A), as_integer(bins, "bins", minimum=1), as_integer(probes, "probes", minimum=2)
    if (S := symmetric_form(A)) is None:
        raise ValueError(
            f"a density needs real eigenvalues, and {A!r} has no symmetric form; "
            "pass A.T @ A for its squared singular values"
        )
    if (n := A.shape[0]) <= DENSE_SIZE:
        values = scipy.linalg.eigvalsh(dense_matrix(S))
        edges = _edges(values[0], values[-1], bins, rounding(A))
        return Density(edges, np.histogram(values, edges)[0].astype(float), np.zeros(bins))

    starts = (v for group in sign_probes(A.dims, probes, rng) for v in np.moveaxis(group, -1, 0))
    rules = [solvers.lanczos(S, v, max(_STEPS_PER_BIN * bins, 20)) for v in starts]
    edges = _edges(min(rule.x[0] for rule in rules), max(rule.x[-1] for rule in rules), bins, rounding(A))
    counts = np.array([n * np.diff(_share_below(rule, edges)) for rule in rules])
    return Density(edges, counts.mean(axis=0), counts.std(axis=0, ddof=1) / np.sqrt(probes))


def _edges(low: float, high: float, bins: int, slack: float) -> Array:
    room = 0.5 if high - low <= slack * max(-low, high) else 0  # one eigenvalue alone
    return np.linspace(low - room, high + room, bins + 1)


def _share_below(rule: Any, edges: Array) -> Array:
    """Spread each node's weight as far as its neighbours, or as far as its error bound if that is nearer."""
    middles = np.concatenate([edges[:1], (rule.x[1:] + rule.x[:-1]) / 2, edges[-1:]])
    low, high = np.maximum(middles[:-1], rule.x - rule.errors), np.minimum(middles[1:], rule.x + rule.errors)
    width = np.maximum(high - low, 1e-12 * np.ptp(edges))
    return np.concatenate([[0], np.clip((edges[1:-1, None] - low) / width, 0, 1) @ rule.weights, [1]])
