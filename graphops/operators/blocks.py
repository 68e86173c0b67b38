"""Operators made of blocks: several on one input, or a whole table of them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from graphops.arguments import Array, Shape, is_lazy
from graphops.compiled.threads import in_parallel
from graphops.operators.algebra import Sum, normal
from graphops.operators.base import Operator, is_operator
from graphops.operators.foreign import aslinearoperator

# The parts of a stack run side by side for images of these sizes. A smaller one is done before a thread starts, and a
# larger one has threads within each product.
_THREADED_SIZES = range(2**14, 2**17)


def stack(operators: Iterable[Any]) -> Operator:
    """Several operators on one input. The adjoint adds up their adjoints.

    The stack keeps their structure: if all are periodic blurs, :func:`graphops.inverse.invert` solves
    ``H.H @ H + mu * I`` by FFT.

    Parameters
    ----------
    operators : sequence of arrays or operators
        All take the same shape.

    Returns
    -------
    Operator
        Its output holds theirs along a new first axis. If they differ in shape, it is flat: one after the other.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.stack([gop.Identity(2), 3 * gop.Identity(2)]) @ [1.0, 2.0]
    array([[1., 2.],
           [3., 6.]])
    """
    parts = [aslinearoperator(A) for A in _as_list(operators, "operators")]
    dims = _common_shape([A.dims for A in parts], "the operators of a stack must take one shape")
    return Stack([aslinearoperator(A, dims, dims if A.dimsd == A.dims != dims else A.dimsd) for A in parts])


def block(rows: Iterable[Iterable[Any]]) -> Operator:
    """The operator with the given blocks: output ``i`` is the sum over ``j`` of ``rows[i][j]`` applied to input ``j``.

    Parameters
    ----------
    rows : sequence of sequences of arrays, operators or None
        None is a block of zeros. Each row and each column needs at least one operator.

    Returns
    -------
    Operator
        Several inputs or outputs of one shape lie along a new first axis. If they differ in shape they are flat, one
        after the other. With one column this is :func:`stack`, and with one row the output has no new axis.

    Examples
    --------
    >>> import graphops as gop
    >>> I = gop.Identity(2)
    >>> gop.block([[I, I], [None, 2 * I]]) @ [[1.0, 2.0], [10.0, 20.0]]
    array([[11., 22.],
           [20., 40.]])
    """
    table = [
        [None if A is None else aslinearoperator(A) for A in _as_list(row, "each row")]
        for row in _as_list(rows, "rows")
    ]
    if len(lengths := {len(row) for row in table}) > 1:
        raise ValueError(f"all rows must have one length, not {sorted(lengths)}; write None for a block of zeros")
    outputs = [
        _common_shape([A.dimsd for A in row if A], f"the operators in row {i} must give one shape")
        for i, row in enumerate(table)
    ]
    inputs = [
        _common_shape([A.dims for A in column if A], f"the operators in column {j} must take one shape")
        for j, column in enumerate(zip(*table, strict=True))
    ]
    if len(inputs) == 1:
        return stack(row[0] for row in table)
    places = itertools.product(range(len(outputs)), range(len(inputs)))
    blocks = {(i, j): aslinearoperator(table[i][j], inputs[j], outputs[i]) for i, j in places if table[i][j]}
    return Block(blocks, inputs, outputs)


class Stack(Operator):
    """What :func:`stack` returns, for operators with the same ``dims``."""

    _takes_any_type = True

    def __init__(self, parts: Sequence[Operator], kind: str | None = None) -> None:
        self.parts = tuple(parts)
        kinds = list(dict.fromkeys(part.kind for part in parts))
        super().__init__(
            parts[0].dims,
            _joined_shape([part.dimsd for part in parts]),
            dtype=np.result_type(*(part.dtype for part in parts)),
            kind=kind or f"stack({len(parts)}: {', '.join(kinds[:3])}{', …' * (len(kinds) > 3)})",
        )

    def _forward(self, x: Array) -> Array:
        return _join(list(self.each(lambda k: self.parts[k]._times(x), x)))

    def _backward(self, y: Array) -> Array:
        pieces = _split(y, [part.dimsd for part in self.parts])
        return _total(self.each(lambda k: self.parts[k]._adjoint_times(pieces[k]), y))

    @functools.cached_property
    def _suits_threads(self) -> bool:
        """A user's operator may not be safe on several threads."""
        return self.shape[1] in _THREADED_SIZES and self.is_trusted

    def each(self, product: Callable[[int], Array], x: Array) -> Iterable[Array]:
        """``product(k)`` for each part, on threads where that pays. ``x`` is the input."""
        if is_lazy(x) or not self._suits_threads:
            return map(product, range(len(self.parts)))
        return in_parallel(product, range(len(self.parts)))

    def known_normal(self) -> Operator:
        return _StackNormal(self)

    def approximate_normal(self) -> Operator | None:
        return Sum([part.H @ part for part in self.parts]).approximation()

    def tocsr(self) -> scipy.sparse.csr_array:
        return scipy.sparse.vstack([part.tocsr() for part in self.parts], format="csr", dtype=self.dtype)


class _StackNormal(Sum):
    """``HᴴH`` for a stack: the sum of its parts' normal operators."""

    def __init__(self, H: Stack) -> None:
        self.stack = H
        super().__init__([normal(part) for part in H.parts])

    def _part_by_part(self, x: Array) -> Array:
        return _total(self.stack.each(lambda k: self.terms[k]._times(x), x))


class Block(Operator):
    """What :func:`block` returns. ``blocks`` maps a row and a column to an operator."""

    _takes_any_type = True

    def __init__(self, blocks: dict[tuple[int, int], Operator], inputs: list[Shape], outputs: list[Shape]) -> None:
        self.places, self.parts, self.inputs, self.outputs = tuple(blocks), tuple(blocks.values()), inputs, outputs
        mirrored = inputs == outputs and all(
            A.symmetric if i == j else (j, i) in blocks and (A.H is blocks[j, i] or blocks[j, i].H is A)
            for (i, j), A in blocks.items()
        )
        super().__init__(
            _joined_shape(inputs),
            _joined_shape(outputs) if len(outputs) > 1 else outputs[0],
            dtype=np.result_type(*(A.dtype for A in self.parts)),
            kind=f"block({len(outputs)}×{len(inputs)})",
            symmetric=mirrored or None,
            semidefinite=mirrored and all(i == j and A.semidefinite for (i, j), A in blocks.items()),
        )

    def _entries(self) -> list[tuple[int, int, Operator]]:
        return [(i, j, A) for (i, j), A in zip(self.places, self.parts, strict=True)]

    def _forward(self, x: Array) -> Array:
        pieces, rows = _split(x, self.inputs), range(len(self.outputs))
        y = _join([_total(A._times(pieces[j]) for i, j, A in self._entries() if i == row) for row in rows])
        return y.reshape(*self.dimsd, -1)

    def _backward(self, y: Array) -> Array:
        pieces, columns = _split(y, self.outputs), range(len(self.inputs))
        return _join([_total(A._adjoint_times(pieces[i]) for i, j, A in self._entries() if j == k) for k in columns])

    def known_gram(self) -> Operator | None:
        return Stack([A.H for A in self.parts]).known_normal() if len(self.outputs) == 1 else None

    def known_diagonal(self) -> Array | None:
        if self.inputs != self.outputs:
            return None
        own = {i: A.known_diagonal() for i, j, A in self._entries() if i == j}
        diagonals = [own.get(i, np.zeros(shape, self.dtype)) for i, shape in enumerate(self.inputs)]
        known = [values[..., None] for values in diagonals if values is not None]
        return _join(known)[..., 0] if len(known) == len(diagonals) else None

    def tocsr(self) -> scipy.sparse.csr_array:
        table = np.full((len(self.outputs), len(self.inputs)), None)
        for i, j, A in self._entries():
            table[i, j] = A.tocsr()
        return scipy.sparse.block_array(table, format="csr", dtype=self.dtype)


def _as_list(items: Any, name: str) -> list[Any]:
    if is_operator(items) or not np.iterable(items):
        raise TypeError(f"{name} must be a list, not {items!r}")
    if not (items := list(items)):
        raise ValueError(f"{name} must hold at least one operator, but is empty")
    return items


def _common_shape(shapes: list[Shape], rule: str) -> Shape:
    """The shape that all have, or are flattened from."""
    shape = max(shapes, key=len, default=())
    if not shapes or any(other not in (shape, (math.prod(shape),)) for other in shapes):
        raise ValueError(f"{rule}, not {' and '.join(map(str, dict.fromkeys(shapes))) or 'all be None'}")
    return shape


def _joined_shape(shapes: Sequence[Shape]) -> Shape:
    return (len(shapes), *shapes[0]) if len(set(shapes)) == 1 else (sum(map(math.prod, shapes)),)


def _join(pieces: Sequence[Array]) -> Array:
    if len({piece.shape for piece in pieces}) == 1:
        return np.stack(pieces)
    return np.concatenate([piece.reshape(-1, piece.shape[-1]) for piece in pieces])


def _split(x: Array, shapes: Sequence[Shape]) -> list[Array]:
    """Undo :func:`_join`."""
    if len(set(shapes)) == 1:
        return list(x.reshape(len(shapes), *shapes[0], -1))
    edges = itertools.pairwise([0, *itertools.accumulate(map(math.prod, shapes))])
    return [x[start:stop].reshape(*shape, -1) for (start, stop), shape in zip(edges, shapes, strict=True)]


def _total(terms: Iterable[Array]) -> Array:
    """The sum of arrays, holding two at a time."""
    terms = iter(terms)
    return sum(terms, next(terms))
