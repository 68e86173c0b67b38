"""The pool of threads that runs the compiled loops.

numba's own ``parallel=True`` aborts the process when two threads enter it at once, or after a fork, depending on
its threading layer. So the loops only release the GIL, and this pool runs them.
"""

import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from graphops.arguments import as_integer
from graphops.cgroups import core_quota

Job = TypeVar("Job")

_MOST_THREADS = 256  # a pool starts a thread only when it has no idle one, so this costs nothing
_BAR_DELAY = 0.2  # seconds
_requested: int | None = None
_pool: ThreadPoolExecutor
_this_thread = threading.local()


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="graphops")


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)  # the child has none of the parent's threads


def set_threads(count: int | None) -> None:
    """Set the number of threads that graphops uses in this process. None restores the default.

    The default is the number of cores that the process may run on. The CPU quota of a container or a batch job
    lowers it, and so does ``NUMBA_NUM_THREADS``.
    """
    global _requested
    _requested = None if count is None else as_integer(count, "the number of threads", minimum=1)


def get_threads() -> int:
    """The number of threads that graphops uses. See :func:`set_threads`."""
    if getattr(_this_thread, "alone", False):
        return 1
    if _requested is not None:
        return _requested
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = math.ceil(min(cores, core_quota()))
    limit = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Within this, the calling thread does all its work itself. Other threads are not affected."""
    before, _this_thread.alone = getattr(_this_thread, "alone", False), True
    try:
        yield
    finally:
        _this_thread.alone = before


@contextlib.contextmanager
def reporting(label: str | None) -> Iterator[None]:
    """Within this, each :func:`for_each` of the calling thread that takes a while shows a bar. None shows none."""
    before, _this_thread.label = getattr(_this_thread, "label", None), label
    try:
        yield
    finally:
        _this_thread.label = before


def in_parallel(work: Callable[[Job], Any], jobs: Iterable[Job]) -> list[Any]:
    """The result of ``work`` for each job, in the order of the jobs."""
    listed, results = list(jobs), {}
    for_each(lambda k: results.update({k: work(listed[k])}), range(len(listed)))
    return [results[k] for k in range(len(listed))]


def for_each(work: Callable[[Job], object], jobs: Sequence[Job]) -> None:
    """Call ``work`` on every job, in parallel and in any order.

    The calling thread takes jobs too, so it sees Ctrl-C between two of them, and calls may nest. After an error no
    further job starts.
    """
    if label := getattr(_this_thread, "label", None):
        from tqdm.auto import tqdm

        with reporting(None), tqdm(total=len(jobs), desc=label, unit="tile", leave=False, delay=_BAR_DELAY) as bar:
            return for_each(lambda job: (work(job), bar.update()), jobs)
    threads = min(get_threads(), len(jobs)) if len(jobs) > 1 else 1
    if threads == 1:
        for job in jobs:
            work(job)
        return None
    pending, failed = iter(jobs), threading.Event()

    def drain() -> None:
        try:
            for job in pending:
                if failed.is_set():
                    return
                work(job)
        except BaseException:
            failed.set()
            raise

    helpers = []
    try:
        for _ in range(threads - 1):
            helpers.append(_pool.submit(drain))
    except RuntimeError:  # the interpreter is shutting down, or may start no more threads: do with fewer
        pass
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return None
