"""Edge weights on a grid, given by a formula, and either stored or recomputed in each product."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from graphops.arguments import Array, Shape
from graphops.compiled.formulas import Form, Formula, sign
from graphops.compiled.programs import Program
from graphops.memory import fits_in_memory, require_memory
from graphops.weights.affinity import Affinity

if TYPE_CHECKING:  # these load numba, which waits until there is something to compute
    from graphops.compiled.storage import Planes

Store: TypeAlias = bool | Literal["auto"]

# store="auto" keeps weights only if they take at most this share of the memory that is available.
_AUTO_SHARE = 0.25


def as_store(store: Any) -> Store:
    if isinstance(store, bool | np.bool_):
        return bool(store)
    if not isinstance(store, str) or store != "auto":
        raise ValueError(f"store must be True, False or 'auto', not {store!r}")
    return "auto"


def half_stencil(dims: Shape, radius: int) -> Array:
    """One of each pair of opposite offsets that fit in the image, up to ``radius``, in C order from the centre."""
    reach = [min(radius, length - 1) for length in dims]
    offsets = np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))), np.int64)
    return offsets[len(offsets) // 2 :]


class Stencil(Affinity):
    """The matrix with ``k[i, i + o] = k[i + o, i] = formula`` for each offset ``o``, between pixels of the image.

    Parameters
    ----------
    offsets : array
        Rows of :func:`half_stencil`, in order, the centre among them.
    formula : Formula
        The weight of an edge.
    reverse : Formula, optional
        ``k[i + o, i]``, for a matrix that is not symmetric. Its near end is still ``i``.
    store : bool or "auto"
        With "auto" the weights are stored at the second product, memory permitting.
    """

    _planes: Planes | None

    def __init__(
        self,
        dims: Shape,
        offsets: Array,
        formula: Formula,
        reverse: Formula | None = None,
        *,
        dtype: DTypeLike,
        store: Store = "auto",
        semidefinite: bool = False,
        kind: str = "affinity K",
    ) -> None:
        super().__init__(dims, dtype=dtype, kind=kind, symmetric=reverse is None, semidefinite=semidefinite)
        self.offsets, self.store = offsets, store
        self.formulas = (formula,) if reverse is None else (formula, reverse)
        self.nonnegative = all(sign(side) > 0 for side in self.formulas)
        self._offsets = np.pad(offsets, ((0, 0), (3 - len(dims), 0)))
        self._program = Program(self.formulas, len(offsets), self.dtype)
        self._forget()
        if store is True:
            self._planes = self._computed()

    def _forget(self) -> None:
        self._planes = None
        self._products = 0
        self._storing = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        # Weights are quicker to compute again than to send.
        state: Any = super().__getstate__()
        return {name: value for name, value in state.items() if name not in ("_planes", "_storing")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # From SciPy 1.18 on, LinearOperator has a state of its own to restore.
        restore: Any = getattr(super(), "__setstate__", self.__dict__.update)
        restore(state)
        self._forget()

    @property
    def stored(self) -> bool:
        """Whether the weights are in memory now."""
        return self._planes is not None

    def weights(self) -> Array:
        """The weight of each edge at its near end, read-only, with shape ``(formulas, offsets, *dims)``."""
        return (self._planes or self._computed()).view()

    def planes(self) -> Planes:
        """The weights as the loops read them. They are kept from now on, if ``store`` and the memory allow."""
        self._store()
        return self._planes or self._computed()

    def _empty_planes(self, count: int | None = None) -> Planes:
        from graphops.compiled.storage import Planes

        return Planes(self.dims, self._offsets[:count], len(self.formulas), self.dtype)

    def _computed(self, count: int | None = None) -> Planes:
        """The weights of the first ``count`` offsets, or of all."""
        planes = self._empty_planes(count)
        require_memory(planes.nbytes, "the graph's weights", "use products with store=False, or a smaller radius")
        planes.fill(self._program)
        return planes

    def _count_product(self) -> None:
        """Store the weights if it is time to."""
        self._products += 1
        # Weights that do not depend on the image are quicker to make than to read.
        if self.store is True or (self._products == 2 and self._program.features):
            self._store()

    def _store(self) -> None:
        """A thread that finds another one at it goes on without the weights."""
        if self.store and self._planes is None and self._storing.acquire(blocking=False):
            try:
                if self.store is True or fits_in_memory(self._empty_planes().nbytes, _AUTO_SHARE):
                    self._planes = self._computed()
            finally:
                self._storing.release()

    @functools.cached_property
    def _runs(self) -> Array:
        from graphops.compiled.products import runs_of

        return runs_of(self._offsets)

    def _product(self, x: Array, form: Form, transposed: bool = False) -> Array:
        from graphops.compiled.products import product

        return product(self._program, self._offsets, self._runs, self._planes, x, form, transposed)

    def combined(self, x: Array, form: Form, transposed: bool = False) -> Array:
        self._count_product()
        return self._product(x, form, transposed)

    def _forward(self, x: Array) -> Array:
        return self.combined(x, Form())

    def _backward(self, y: Array) -> Array:
        return self.combined(y, Form(), transposed=True)

    def _row_sums(self) -> Array:
        # Not counted: a filter that needs its degrees first is still one filtering pass.
        return self._product(np.ones((*self.dims, 1), self.dtype), Form())[..., 0]

    def mapped(self, function: Callable[[Any], Any]) -> Stencil:
        return Stencil(self.dims, self.offsets, *map(function, self.formulas), dtype=self.dtype, store=False)

    def known_diagonal(self) -> Array:
        return (self._planes or self._computed(1)).view()[0, 0]

    def _arrays(self) -> list[Array]:
        held = [feature.array for feature in self._program.features]
        held += [self.degree] if "degree" in vars(self) else []
        return [*held, self._planes.data] if self._planes else held

    def _assemble(self, left: Array | float, right: Array | float, diagonal: Array) -> scipy.sparse.csr_array:
        from graphops.compiled.csr import assemble

        factors = (np.broadcast_to(values, self.dims) for values in (left, right, diagonal))
        matrix = scipy.sparse.csr_array(assemble(self._planes or self._computed(), *factors), shape=self.shape)
        matrix.has_canonical_format = True
        return matrix

    def tocsr(self) -> scipy.sparse.csr_array:
        return self._assemble(1.0, 1.0, self.known_diagonal())
