"""The one loop that computes weights, specialised at compile time to a stage of a program.

Every stage has the C signature ``stage(planes, constants, count, length, step)``. ``planes`` holds addresses, the
result's first. A stage that travels along rows covers ``count`` consecutive values. One that travels across them
covers ``length`` such runs, ``step`` values apart, a column of vectors at a time.
"""

import ast
import ctypes
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from graphops.compiled.formulas import total
from graphops.compiled.jit import callback
from graphops.compiled.programs import Line, Stage
from graphops.compiled.tiles import LANES
from graphops.compiled.tracing import on_array
from graphops.compiled.vectors import ELEMENTS, Variable, Vector

# Along a row, reading a narrow window's values again is quicker than shifting them in registers.
_WIDEST_READ_WINDOW = 4
_WIDEST_UNROLLED_WINDOW = 3  # the history of a wider one does not fit the registers anyway
_INDEX = ir.IntType(64)
_PYTHON_STAGE = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_int64), *[ctypes.c_int64] * 4)


class Linked:
    """The addresses of a program's stages in this process. They hold for as long as this object lives."""

    def __init__(self, stages: Sequence[Any], dtype: np.dtype[Any]) -> None:
        self.errors: list[BaseException] = []
        self._functions = [
            _compile(repr((dtype.name, *stage))).ctypes
            if isinstance(stage, Stage)
            else _PYTHON_STAGE(functools.partial(_run_python, stage, dtype, self.errors))
            for stage in stages
        ]
        self.addresses = np.array([ctypes.cast(f, ctypes.c_void_p).value for f in self._functions], np.int64)

    def check(self) -> None:
        """Raise what a Python stage could not raise through the compiled loop that called it."""
        if self.errors:
            raise self.errors[0]


def _run_python(function: Any, dtype: Any, errors: list[Any], planes: Any, _: int, count: int, *unused: int) -> None:
    try:
        values = np.frombuffer((ctypes.c_char * (count * dtype.itemsize)).from_address(planes[0]), dtype)
        # The padding of a plane holds anything at all, and a profile may insist on a distance.
        values[:] = on_array(function, np.nan_to_num(np.abs(values), nan=0.0, posinf=0.0).astype(np.float64))
    except BaseException as error:
        errors.append(error)


@functools.cache
def _compile(text: str) -> Any:
    def stage(planes: int, constants: int, count: int, length: int, step: int) -> None:
        _body(text, planes, constants, count, length, step)

    return callback(stage, types.void(*[types.int64] * 5), text)


@intrinsic(prefer_literal=True)
def _body(typingctx: Any, text: Any, planes: Any, constants: Any, count: Any, length: Any, step: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        dtype, axis, lines = ast.literal_eval(text.literal_value)
        _LoopWriter(builder, ELEMENTS[dtype], axis, lines, *arguments[1:3]).write(*arguments[3:])

    return types.void(text, planes, constants, count, length, step), write


class _LoopWriter:
    """Writes the instructions of one stage."""

    def __init__(
        self, builder: Any, element: Any, axis: int, lines: tuple[Line, ...], planes: Any, values: Any
    ) -> None:
        self.builder, self.element, self.lines, self.across = builder, element, lines, axis < -1

        def item(address: Any, number: int, kind: ir.Type) -> Any:
            pointer = builder.gep(builder.inttoptr(address, kind.as_pointer()), [_INDEX(number)], source_etype=kind)
            return builder.load(pointer, typ=kind)

        self.planes = {
            number: builder.inttoptr(item(planes, number, _INDEX), element.as_pointer())
            for number in [0] + [line[1] for line in lines if line[0] == "plane"]
        }
        self.constants = {
            number: Vector.filled(builder, item(values, line[1], element), LANES)
            for number, line in enumerate(lines)
            if line[0] == "constant"
        }
        self.radius = max((line[1] for line in lines if line[0] == "window"), default=0)
        # What one pass leaves for the next. Every copy of the pass asks for them in the same order.
        self.carried: dict[int, Variable] = {}
        self.asked = itertools.count()

    def write(self, count: Any, length: Any, step: Any) -> None:
        if self.across:
            with cgutils.for_range_slice(self.builder, _INDEX(0), count, _INDEX(LANES)) as (column, _):
                self._write_column(column, length, step)
        else:
            self._write_row(count)

    def _write_column(self, column: Any, length: Any, step: Any) -> None:
        builder, result = self.builder, len(self.lines) - 1

        def place(row: Any) -> Any:
            return builder.add(column, builder.mul(row, step))

        # A window's sum trails the values that enter it, so the loop starts early, and stores nothing at first.
        with cgutils.for_range_slice(builder, _INDEX(-2 * self.radius), _INDEX(0), _INDEX(1)) as (row, _):
            self._pass(place(row), step, result)
        # After this many passes each carried value is back in the register where it began, so none has to be moved.
        copies = 2 * self.radius if self.radius <= _WIDEST_UNROLLED_WINDOW else 1
        done = builder.append_basic_block()
        with cgutils.for_range_slice(builder, _INDEX(0), length, _INDEX(copies)) as (first, _):
            for copy in range(copies):
                row, more = builder.add(first, _INDEX(copy)), builder.append_basic_block()
                builder.cbranch(builder.icmp_signed("<", row, length), more, done)
                builder.position_at_end(more)
                self._pass(place(row), step, result).store(self.planes[0], place(row))
        builder.branch(done)
        builder.position_at_end(done)

    def _write_row(self, count: Any) -> None:
        builder, lanes, (operation, *arguments) = self.builder, _INDEX(LANES), self.lines[-1]
        # The exponential of a weight runs one pass after its distance. In the same pass, the chain of instructions
        # would be too long for the processor to overlap with the next.
        late = operation == "weight"
        line = arguments[0] if late else len(self.lines) - 1

        def finish(index: Any) -> None:
            result = held.get().weight(*(self.constants[number] for number in arguments[1:])) if late else held.get()
            result.store(self.planes[0], index)

        # The passes before the first fill the history of a window.
        for index in range(-2 * self.radius // LANES * LANES, 1, LANES):
            first = self._pass(_INDEX(index), _INDEX(1), line)
        held = Variable(first)
        held.set(first)
        end = builder.and_(builder.sub(count, _INDEX(1)), _INDEX(-LANES))
        with cgutils.for_range_slice(builder, _INDEX(0), end, lanes) as (at, _):
            following = self._pass(builder.add(at, lanes), _INDEX(1), line)
            finish(at)
            held.set(following)
        finish(end)

    def _pass(self, index: Any, step: Any, result: int) -> Vector:
        """Write one pass of a loop, and return the value of the line ``result``."""
        builder, known, self.asked = self.builder, dict(self.constants), itertools.count()

        def load(plane: int, ahead: int) -> Vector:
            at = builder.add(index, builder.mul(step, _INDEX(ahead)))
            return Vector.load(builder, self.planes[plane], at, self.element, LANES)

        def window(radius: int, entering: int, *taps: int) -> Vector:
            operation, *arguments = self.lines[entering]
            if operation == "plane" and not self.across and (taps or radius <= _WIDEST_READ_WINDOW):
                terms = [load(arguments[0], shift) for shift in range(-radius, radius + 1)]
            elif taps:
                terms = list(map(self._delays(value(entering)), range(2 * radius, -1, -1)))
            else:
                terms = self._partial_sums(value(entering), 2 * radius + 1)
            if not taps:
                return total(terms)
            return functools.reduce(Vector.add, (value(tap) * term for tap, term in zip(taps, terms, strict=True)))

        def value(number: int) -> Vector:
            if number not in known:
                operation, *arguments = self.lines[number]
                if operation == "plane":
                    known[number] = load(*arguments)
                elif operation == "window":
                    known[number] = window(*arguments)
                else:
                    known[number] = value(arguments[0]).apply(operation, *map(value, arguments[1:]))
            return known[number]

        for number, line in enumerate(self.lines):
            if line[0] == "window":
                value(number)
        return value(result)

    def _partial_sums(self, entering: Vector, size: int) -> list[Vector]:
        """A few sums that add up to the last ``size`` values.

        Unlike a running sum they never subtract, so a large value leaves no rounding error behind it.
        """
        # Sums of 1, 2, 4, … values, each from two of the one before; then those that the bits of the size name.
        sums = [self._delays(entering)]
        while 2 ** len(sums) <= size:
            sums.append(self._delays(sums[-1](0) + sums[-1](2 ** (len(sums) - 1))))
        return [sums[bit](size % 2**bit) for bit in range(len(sums)) if size >> bit & 1]

    def _delays(self, entering: Vector) -> Callable[[int], Vector]:
        """A function of ``k``: the value that was ``entering`` ``k`` pixels earlier along the way."""
        history = [entering]

        def earlier(passes: int) -> Vector:
            while len(history) <= passes:
                if (number := next(self.asked)) not in self.carried:
                    self.carried[number] = Variable(entering)
                carried = self.carried[number]
                history.append(carried.get())
                carried.set(history[-2])
            return history[passes]

        def delayed(pixels: int) -> Vector:
            passes, lanes = (pixels, 0) if self.across else divmod(pixels, LANES)
            if not lanes:
                return earlier(passes)
            return earlier(passes + 1).shuffled(earlier(passes), range(LANES - lanes, 2 * LANES - lanes))

        return delayed
