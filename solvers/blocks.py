"""A block of long vectors that is changed in place: a copy of one can take hundreds of megabytes."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from .products import product

Workers: TypeAlias = Callable[[Any, Any], Iterable[Any]]

# Dense products go run by run, so that they stay in the cache. Runs of 64 to 4096 were tried.
_RUN = 256
_RUNS_IN_JOB = 16
# Rows that start a power of two apart, as those of a 256² image would, fall on the same lines of the cache.
_STAGGER = 24
# An operator takes this many vectors at once, or fewer if they would hold more than this many entries.
_GROUP, _SMALLEST_GROUP, _GROUP_ENTRIES = 8, 4, 2**21
_COPIED = 2**13  # entries of each row


class Block:
    """``count`` vectors of ``length`` entries, as the ``rows`` of an array."""

    def __init__(self, count: int, length: int, workers: Workers) -> None:
        runs = -(-length // _RUN)
        padded = np.zeros((count, runs * _RUN + _STAGGER))
        self.rows, self._workers = padded[:, :length], workers
        self._runs = padded[:, :-_STAGGER].reshape(count, runs, _RUN).transpose(1, 0, 2)
        self._columns = np.empty(_GROUP * length)  # memory is taken only as far as it is written
        self._jobs = [slice(start, start + _RUNS_IN_JOB) for start in range(0, runs, _RUNS_IN_JOB)]

    def like(self) -> "Block":
        """A new block of zeros, of the same size."""
        return Block(self.rows.shape[0], self.rows.shape[1], self._workers)

    def inner(self, stop: int, other: "Block", first: int) -> np.ndarray:
        """``rows[:stop] @ other.rows[first:stop].T``."""

        def part(job: slice) -> np.ndarray:
            with np.errstate(all="ignore"):  # the caller looks at the result
                return (self._runs[job, :stop] @ other._runs[job, first:stop].mT).sum(axis=0)

        return np.sum(list(self._workers(part, self._jobs)), axis=0)

    def recombine(self, coefficients: np.ndarray, first: int = 0) -> None:
        """Overwrite the rows from ``first`` on with ``coefficients.T @ rows``."""
        (old, new), factors = coefficients.shape, np.ascontiguousarray(coefficients.T)

        def part(job: slice) -> None:
            self._runs[job, first : first + new] = factors @ self._runs[job, :old]

        list(self._workers(part, self._jobs))

    def apply(self, A: Any, name: str, first: int, stop: int, out: "Block") -> None:
        """Write the products of ``A`` with ``rows[first:stop]`` to the same rows of ``out``."""
        length = self.rows.shape[1]
        group = min(_GROUP, max(_SMALLEST_GROUP, _GROUP_ENTRIES // length))
        for start in range(first, stop, group):
            rows = slice(start, min(start + group, stop))
            shape = (length, rows.stop - start)
            columns = self._columns[: math.prod(shape)].reshape(shape)
            self._copy(self.rows[rows], columns.T)
            self._copy(product(A, columns, name, "x0")(columns).T, out.rows[rows])

    def _copy(self, source: np.ndarray, target: np.ndarray) -> None:
        """Copy rows of which one set is interleaved, in pieces that stay in the cache."""
        pieces = [np.s_[:, start : start + _COPIED] for start in range(0, source.shape[1], _COPIED)]
        list(self._workers(lambda piece: np.copyto(target[piece], source[piece]), pieces))
