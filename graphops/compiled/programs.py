"""Cutting a formula into stages, each of which is one loop over planes of a tile.

A stage computes as much of the formula as it can in registers. It travels along one axis, and can sum windows along
that axis as it goes; a window that lies under another one needs a stage of its own, and a plane for its result.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from graphops.arguments import Array
from graphops.compiled.formulas import Feature, Formula, sign, split_factor

# The columns of a program's table. The planes that a stage reads follow, each as (place, number).
AXIS, REACH, MARGIN_Z, MARGIN_Y, PLANE_COUNT, FIRST_CONSTANT, PLANES = range(7)
# The places of planes: a feature at either end, a result kept between stages, and the weights themselves.
NEAR, FAR, KEPT, WEIGHTS = range(4)

_LEAST_SHIFT = -100  # a weight's constant factor must not itself be too small for float32's loops

# One line of a stage: an operation and its arguments, which are mostly the numbers of earlier lines.
Line = tuple[Any, ...]


class Stage(NamedTuple):
    """What one loop computes. It holds no constant's value, so one compiled loop serves all of them."""

    axis: int  # 0 if it sums no window
    lines: tuple[Line, ...]  # the last one is the result


class Program:
    """The stages that compute the given formulas, for each of ``offset_count`` offsets.

    Attributes
    ----------
    stages : list
        In the order to run them. One that the compiler could not follow is a Python function.
    table : array
        A row for each stage: its axis, margins and planes, the result's first.
    constants : array
        A row for each offset.
    features : list of Feature
        What to load into the first planes of a tile.
    margin : tuple of int
        How far beyond an edge's ends the features are read, along z, y and x.
    """

    def __init__(self, formulas: Sequence[Formula], offset_count: int, dtype: np.dtype[Any]) -> None:
        self.dtype, self.sides, self.kept_count = dtype, len(formulas), 0
        self.stages: list[Stage | Callable[[Any], Any]] = []
        self.features: list[Feature] = []
        self._values: list[Array] = []
        self._rows: list[list[int]] = []
        self._reads: list[list[tuple[int, int, int]]] = []  # (stage read, axis, radius of the window over it)
        self._kept: dict[int, tuple[int, int]] = {}  # id of a formula -> (its stage, its plane)
        for side, formula in enumerate(formulas):
            self._add_stage(formula, WEIGHTS, side)

        margins = np.zeros((len(self.stages) + 1, 3), np.int64)  # the last row is for the features
        for reader in reversed(range(len(self.stages))):
            for source, axis, radius in self._reads[reader]:
                margins[source] = np.maximum(margins[source], margins[reader] + radius * (np.arange(-3, 0) == axis))
        self.margin = tuple(int(length) for length in margins.max(axis=0))
        width = max(map(len, self._rows))
        self.table = np.array([row + [0] * (width - len(row)) for row in self._rows], np.int64)
        self.table[:, [MARGIN_Z, MARGIN_Y]] = margins[:-1, :2]
        constants, largest = np.zeros((offset_count, len(self._values) + 1)), np.finfo(dtype).max
        for column, value in enumerate(self._values):
            constants[:, column] = value
        self.constants = constants.clip(-largest, largest).astype(dtype)

    def _add_stage(self, result: Formula, place: int, number: int) -> None:
        lines: list[Line] = []
        values: list[Array] = []
        planes, reads = [(place, number)], []
        written: dict[tuple[int, int], int] = {}
        travel = [0, 0]  # the axis and the widest window

        def write(x: Formula, window: int) -> int:
            """The line that holds ``x``. ``window`` is the radius of the window that it lies under, or 0."""
            if (id(x), window) not in written:
                lines.append(line_of(x, window))
                written[id(x), window] = len(lines) - 1
            return written[id(x), window]

        def constant(value: Array) -> int:
            values.append(value)
            lines.append(("constant", len(values) - 1))
            return len(lines) - 1

        def line_of(x: Formula, window: int) -> Line:
            if x.operation == "constant":
                values.append(x.detail)
                return ("constant", len(values) - 1)
            if x.operation in ("near", "far"):
                return read(-1, NEAR if x.operation == "near" else FAR, self._number(x.detail), window)
            blocked = x.operation == "window" and (window or travel[0] not in (0, x.detail[0]))
            if blocked or x.operation in ("kept", "python"):
                stage, plane = self._keep(x)
                return read(stage, KEPT, plane, window)
            if x.operation == "window":
                axis, radius = x.detail
                travel[:] = axis, max(travel[1], radius)
                return ("window", radius, *(write(operand, radius) for operand in x.operands))
            if x.operation == "multiply" and _is_scaled_decay(x):  # c 2**y = 2**(y + log2 c) saves a product
                c, y = x.operands[0].detail, x.operands[1].operands[0]
                shift, (rate, distance) = np.log2(c), split_factor(y)
                # As the result it may be less exact, since no later step magnifies its error.
                if x is result and rate is not None and sign(distance) > 0 and shift.min() >= _LEAST_SHIFT:
                    whole = np.round(shift)
                    return ("weight", write(distance, 0), *map(constant, (rate, whole, c / 2**whole)))
                lines.append(("add", constant(shift), write(y, window)))
                return ("decay", len(lines) - 1)
            operation = "decay" if x.operation == "exp2" and sign(x.operands[0]) < 0 else x.operation
            return (operation, *(write(operand, window) for operand in x.operands))

        def read(stage: int, source: int, plane: int, window: int) -> Line:
            planes.append((source, plane))
            reads.append((stage, travel[0], window))
            return ("plane", len(planes) - 1, window)

        write(result, 0)
        self._append(Stage(travel[0], tuple(lines)), travel, planes, reads)
        self._values += values

    def _append(self, stage: Any, travel: list[int], planes: list[tuple[int, int]], reads: list[Any]) -> None:
        self.stages.append(stage)
        self._rows.append([*travel, 0, 0, len(planes), len(self._values), *(n for plane in planes for n in plane)])
        self._reads.append(reads)

    def _keep(self, x: Formula) -> tuple[int, int]:
        """Give ``x`` a stage and a plane of its own, once."""
        if id(x) not in self._kept:
            plane, self.kept_count = self.kept_count, self.kept_count + 1
            self._add_stage(x if x.operation == "window" else x.operands[0], KEPT, plane)
            if x.operation == "python":  # it works in place, on its argument
                self._append(x.detail, [0, 0], [(KEPT, plane)], [(len(self.stages) - 1, 0, 0)])
            self._kept[id(x)] = len(self.stages) - 1, plane
        return self._kept[id(x)]

    def _number(self, feature: Feature) -> int:
        for number, known in enumerate(self.features):
            if known.array is feature.array and known[1:] == feature[1:]:
                return number
        self.features.append(feature)
        return len(self.features) - 1


def _is_scaled_decay(product: Formula) -> bool:
    """Whether it is ``c 2**y`` with ``y <= 0``, for a ``c`` that leaves tiny weights tiny."""
    c, power = product.operands
    if c.operation != "constant" or power.operation != "exp2" or sign(power.operands[0]) >= 0:
        return False
    return bool(c.detail.min() > 0 and 2**-8 <= c.detail.max() <= 2**8)
