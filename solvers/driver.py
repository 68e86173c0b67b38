"""The one loop: stopping, history, failure, callback and progress for every method."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, TypeAlias

import numpy as np

from .arguments import count
from .solution import Solution, Status
from .tolerance import Tolerance
from .vectors import Vector, epsilon, float_type, is_lazy, is_single, norm, persist, snapshot

Callback: TypeAlias = Callable[[Any], Any]

DEFAULT_MAXITER = 1000
# The residual of CG can rise by the root of the condition number on its way down: 1e8 at the limit of float64.
_BLOW_UP = 1e8
# A run that ends this many times above its start, and rose in each of that many last steps, was diverging slowly.
_SLOW_RISE = 10
# When a residual fails its confirmation, the run goes on for this share of its steps so far, which at its rate so far
# gains a factor of 4 or so. It has stalled if the next confirmation leaves more than that share of the residual.
_RETRY_AFTER, _NO_GAIN = 1 / 8, 0.9


class Step:
    """An iterate with its residual and anything else to record: what a method yields to :func:`iterate`.

    Parameters
    ----------
    x : array
        The iterate.
    residual : float, optional
        A norm that is zero at the solution. By default, the norm of the change in ``x``.
    scale : float, optional
        What ``rtol`` multiplies. By default the first residual, or the norm of ``x`` if there is no ``residual``.
    confirm : callable, optional
        For a ``residual`` that is only an estimate, such as that of a recurrence. It is called when the estimate meets
        the tolerance, and returns a Step that was measured afresh, or None if it is too early to tell. The run ends as
        ``"stalled"`` if the fresh residual stays too large, or if single precision cannot resolve the tolerance.
    **records : float
        Further quantities for the history, by name.
    """

    __slots__ = ("confirm", "records", "residual", "scale", "x")

    def __init__(
        self,
        x: Vector,
        residual: float | None = None,
        *,
        scale: float | None = None,
        confirm: "Callable[[], Step | None] | None" = None,
        **records: complex,
    ) -> None:
        self.x, self.residual, self.scale, self.confirm, self.records = x, residual, scale, confirm, records

    def __repr__(self) -> str:
        fields = {"residual": self.residual, "scale": self.scale, **self.records}
        return f"Step(x of shape {np.shape(self.x)}, {', '.join(f'{k}={v}' for k, v in fields.items())})"


def _scalar(value: Any) -> complex:
    return complex(value) if np.iscomplexobj(value) else float(value)


class _Monitor:
    """Measures each step, and keeps the history and the last sound iterate."""

    def __init__(self, tolerance: Tolerance) -> None:
        self.tolerance = tolerance
        self.x: Vector = None
        self.rows: list[dict[str, Any]] = []
        self.first_residual: float | None = None
        self.reference = 0.0
        self.refuted, self.retry_at = math.inf, 0

    def observe(self, item: Any, *, record: bool) -> Status | None:
        """Take in what a method yielded, and return the status if the run ends with it."""
        step = item if isinstance(item, Step) else Step(item)
        x = self._iterate_of(step)
        if step.residual is None:
            size = norm(x)
            residual = size if self.x is None else norm(x - self.x)
            scale = size if step.scale is None else float(step.scale)
            # With no tolerance at all, a schedule must go on past a step that happens to change nothing.
            can_converge = self.x is not None and bool(self.tolerance)
            x = snapshot(x)
        else:
            residual, can_converge = float(step.residual), True
            if self.first_residual is None:
                self.first_residual = residual
            scale = self.first_residual if step.scale is None else float(step.scale)

        status = Status.CONVERGED if can_converge and residual <= self.tolerance(scale) else None
        if status and step.confirm is not None:
            status, residual, scale = self._confirm(step.confirm, x, residual, scale)
        if not (math.isfinite(residual) and math.isfinite(scale)):
            self.x = x if self.x is None else self.x
            return Status.NONFINITE
        self.x = x
        if record:
            relative = residual / scale if scale else math.inf if residual else 0.0
            records = {name: _scalar(value) for name, value in step.records.items()}
            self.rows.append({"residual": residual, "relative_residual": relative, **records})
        if status:
            return status
        # A bare start says nothing of the size of the steps to come.
        if not self.reference and (record or step.residual is not None):
            self.reference = max(residual, scale)
        return Status.DIVERGED if 0 < _BLOW_UP * self.reference < residual else None

    def _confirm(
        self, confirm: Callable[[], Step | None], x: Vector, estimate: float, scale: float
    ) -> tuple[Status | None, float, float]:
        """Have an estimate that meets the tolerance measured afresh. Return the status, the residual and its scale."""
        if (estimate and len(self.rows) < self.retry_at) or (fresh := confirm()) is None:
            return None, estimate, scale
        residual = estimate if fresh.residual is None else float(fresh.residual)
        scale = scale if fresh.scale is None else float(fresh.scale)
        if residual <= (tolerance := self.tolerance(scale)):
            # In single precision a residual can round to zero while the true one is far above such a tolerance.
            is_resolved = not is_single(x) or tolerance >= epsilon(x) * scale
            return Status.CONVERGED if is_resolved else Status.STALLED, residual, scale
        if not estimate or residual > _NO_GAIN * self.refuted:
            return Status.DIVERGED if 0 < self.reference < residual else Status.STALLED, residual, scale
        self.refuted, self.retry_at = residual, math.ceil((1 + _RETRY_AFTER) * len(self.rows))
        return None, residual, scale

    def _iterate_of(self, step: Step) -> Vector:
        if isinstance(step.x, tuple) or step.x is None:
            raise TypeError(f"steps must yield arrays or Step(x, residual), found {type(step.x).__name__}")
        x = persist(step.x) if is_lazy(step.x) else np.asarray(step.x)
        if self.x is not None and x.shape != self.x.shape:
            raise ValueError(f"iteration {len(self.rows) + 1} gave shape {x.shape}, where {self.x.shape} was expected")
        return x if x.dtype.kind in "fc" else x.astype(float_type(x.dtype, "an iterate"))

    def is_rising(self) -> bool:
        """Tell whether the residual is far above its start and still growing."""
        last = [row["residual"] for row in self.rows[-_SLOW_RISE - 1 :]]
        return len(last) > _SLOW_RISE and last[-1] > _SLOW_RISE * self.reference and last == sorted(set(last))

    def history(self) -> dict[str, np.ndarray]:
        """Return the records by name, with NaN where a step left one out."""
        names = dict.fromkeys(["residual", "relative_residual", *(name for row in self.rows for name in row)])
        return {name: np.array([row.get(name, math.nan) for row in self.rows]) for name in names}


def _wants_to_stop(callback: Callback, x: Vector) -> bool:
    try:
        answer = callback(snapshot(x))
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _advance(steps: Iterator[Any], monitor: _Monitor) -> Status | None:
    # Overflow and NaN are reported by the status; NumPy's warnings would only repeat it.
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            item = next(steps)
        except StopIteration as end:
            return Status.COMPLETED if end.value is None else Status(end.value)
        return monitor.observe(item, record=True)


def iterate(
    steps: Iterable[Any],
    *,
    x0: Any = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    progress: bool | str = False,
) -> Solution:
    r"""Run a method, given as a generator of its steps, until ``residual <= max(atol, rtol * scale)``.

    Parameters
    ----------
    steps : iterable
        Yields a :class:`Step` or a bare iterate for each iteration. A bare iterate is measured by its change:
        the residual is :math:`\|x_k - x_{k-1}\|` and the scale :math:`\|x_k\|`. A generator that ends gives the
        status ``"completed"``, or the :class:`Status` that it returns.
    x0 : array or Step, optional
        The start, which is not counted as an iteration. The first change is measured from it, and it is the answer
        if no step succeeds. A :class:`Step` that already meets the tolerance ends the run at once.
    rtol, atol : float
        Relative and absolute tolerance. With both 0, bare iterates run to the end or to ``maxiter``.
    maxiter : int, optional
        The most steps to take; 1000 by default.
    callback : callable, optional
        Called as ``callback(x)`` with a copy of each iterate. Returning True or raising StopIteration ends the run.
    progress : bool or str
        Show a bar on standard error. A string is its label.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import numpy as np
    >>> def heron(a, x):
    ...     while True:
    ...         x = (x + a / x) / 2
    ...         yield x
    >>> solution = iterate(heron(np.array([4.0, 9.0]), 1.0), rtol=1e-12)
    >>> solution.x, solution.converged
    (array([2., 3.]), True)
    """
    monitor = _Monitor(Tolerance(rtol, atol))
    maxiter = DEFAULT_MAXITER if maxiter is None else count(maxiter, "maxiter")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, found {type(callback).__name__}")
    if not isinstance(steps, Iterable):
        raise TypeError(f"steps must be a generator or another iterable, found {type(steps).__name__}")
    steps = iter(steps)

    status = None if x0 is None else monitor.observe(x0, record=False)
    with ExitStack() as stack:
        if progress:
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=maxiter, desc=progress if isinstance(progress, str) else None))
        while status is None and (done := len(monitor.rows)) < maxiter:
            status = _advance(steps, monitor)
            if len(monitor.rows) == done:
                break
            if progress:
                bar.set_postfix_str(f"residual {monitor.rows[-1]['relative_residual']:.1e}", refresh=False)
                bar.update()
            if callback is not None and _wants_to_stop(callback, monitor.x):
                status = status or Status.STOPPED
        if progress and status in (Status.CONVERGED, Status.COMPLETED):
            bar.total = bar.n

    if monitor.x is None:
        raise ValueError("there is no iterate to return: give x0, or at least one step and maxiter >= 1")
    if status in (None, Status.COMPLETED) and monitor.is_rising():
        status = Status.DIVERGED
    status = status or Status.MAXITER
    # A method's own residual can stay finite while its iterate does not.
    if status != Status.DIVERGED and not math.isfinite(norm(monitor.x)):
        status = Status.NONFINITE
    return Solution(monitor.x, status, len(monitor.rows), monitor.history())
