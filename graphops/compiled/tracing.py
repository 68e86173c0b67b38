"""From a plain Python function of one number to a formula.

The function is called on a formula in place of a number. Where it branches on that, it is called again for the other
way, and the results are joined by a selection. One that cannot be followed is called from the loop, on arrays.
"""

import contextvars
import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from graphops.arguments import Array
from graphops.compiled.formulas import Formula, as_formula

_DEEPEST_BRANCH = 6

# The answers that the next branches get, in order. None outside a trace.
_answers: contextvars.ContextVar[list[bool] | None] = contextvars.ContextVar("answers", default=None)

# The functions of math insist on a float, so the traced function is shown NumPy's in their place.
_FROM_MATH = {"pow": np.power, "atan": np.arctan, "erf": scipy.special.erf, "erfc": scipy.special.erfc} | {
    name: getattr(np, name)
    for name in ("exp", "expm1", "log", "log1p", "log2", "sqrt", "fabs", "hypot", "tanh", "cosh", "sin", "cos", "floor")
}


class _BranchError(BaseException):
    """The function branched where no answer was ready. Its own ``except Exception`` must not catch this."""

    def __init__(self, condition: Formula) -> None:
        self.condition = condition


def decide(condition: Formula) -> bool:
    """The way to take at a branch on ``condition``."""
    answers = _answers.get()
    if answers is None:
        raise TypeError("a formula is neither true nor false; use np.where")
    if not answers:
        raise _BranchError(condition)
    return answers.pop(0)


def trace(function: Callable[[Any], Any], x: Formula) -> Formula:
    """``function(x)`` as a formula."""
    try:
        return _follow(_with_numpy_for_math(function), x, [])
    except Exception:  # whatever the function did with a formula, it may still work on numbers
        return Formula("python", x, detail=function)


def on_array(function: Callable[[Any], Any], x: Array) -> Array:
    """``function`` at each value of ``x``, whether it takes arrays or only numbers."""
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(np.asarray(function(x), dtype=np.float64), x.shape)
        except (TypeError, ValueError):
            return np.vectorize(function, otypes=[np.float64])(x)


def _follow(function: Callable[[Any], Any], x: Formula, answers: list[bool]) -> Formula:
    token = _answers.set(list(answers))
    try:
        return as_formula(function(x))
    except _BranchError as branch:
        if len(answers) == _DEEPEST_BRANCH:
            raise TypeError("too many branches") from None
        return Formula("where", branch.condition, *(_follow(function, x, [*answers, way]) for way in (True, False)))
    finally:
        _answers.reset(token)


def _with_numpy_for_math(function: Any) -> Any:
    """A copy of the function that sees NumPy's functions where it names those of math, as do those that it calls."""
    if isinstance(function, functools.partial):
        return functools.partial(_with_numpy_for_math(function.func), *function.args, **function.keywords)
    if isinstance(function, types.MethodType):
        return types.MethodType(_with_numpy_for_math(function.__func__), function.__self__)
    if callable(function) and isinstance(call := type(function).__call__, types.FunctionType):
        return types.MethodType(_with_numpy_for_math(call), function)
    if not isinstance(function, types.FunctionType):
        return function

    def replaced(value: Any) -> Any:
        if value is math:
            return types.SimpleNamespace(**(vars(math) | _FROM_MATH))
        if isinstance(value, types.FunctionType):  # copied when it is called, as it may name itself
            return lambda *arguments, **options: _with_numpy_for_math(value)(*arguments, **options)
        return next((ours for name, ours in _FROM_MATH.items() if value is getattr(math, name)), value)

    names = function.__globals__
    copy = types.FunctionType(
        function.__code__,
        names | {name: replaced(names[name]) for name in function.__code__.co_names if name in names},
        function.__name__,
        function.__defaults__,
        tuple(types.CellType(replaced(cell.cell_contents)) for cell in function.__closure__ or ()),
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
