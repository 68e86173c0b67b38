"""Keeping BLAS to one thread while our own threads work.

Its idle threads spin for some time after each call, against the threads of the next product with a graph. That made a
block iteration three times slower on a busy machine, and the many small products of a kernel fit slower still.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_limit = contextlib.ExitStack()
if hasattr(os, "register_at_fork"):  # so that no child starts with the lock held by a thread that it lacks
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
_libraries = functools.cache(ThreadpoolController)  # listing them takes milliseconds


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """The limit holds for the whole process, so the first thread to enter sets it and the last to leave lifts it."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
