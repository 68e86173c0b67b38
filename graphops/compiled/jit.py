"""Compiling with numba: once for each signature, cached on disk where that is possible."""

import contextlib
import functools
import hashlib
import logging
import os
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

_log = logging.getLogger("graphops.compiled")

# The loops allocate nothing, so they do without reference counts, over which threads would fight.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}

# numba drops a cached loop when its own file changes, but not when code that it inlines from these files does.
_SHARED_SOURCES = ("vectors.py", "tiles.py", "programs.py", "stages.py", "evaluation.py", "dense.py", "accumulation.py")

if hasattr(os, "register_at_fork"):
    # A child that was forked in the middle of another thread's compilation would wait for that lock for ever.
    os.register_at_fork(
        before=global_compiler_lock._lock.acquire,
        after_in_parent=global_compiler_lock._lock.release,
        after_in_child=global_compiler_lock._lock.release,
    )


def inner(function: Callable[..., Any]) -> Any:
    """Mark a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a loop that Python calls. It is compiled on first use, for the types at hand, and releases the GIL.

    It cannot allocate arrays. An argument that it only reads should go through :func:`readable`.
    """
    variants: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        # 0x503: the flags for C order, Fortran order, alignment and writability, which numba tells apart
        key = tuple([(a.dtype, a.ndim, a.flags.num & 0x503) if type(a) is np.ndarray else type(a) for a in arguments])
        if key not in variants:
            with global_compiler_lock:
                signature = tuple(numba.typeof(argument) for argument in arguments)
                compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(_renamed(function, str(signature)))
                _attach_cache(compiled, compiled.py_func)
                variants.setdefault(key, compiled)
                compiled.compile(signature)
        return variants[key](*arguments)

    return call


def callback(function: Callable[..., Any], signature: Any, variant: str) -> CFunc:
    """Compile a function with a C address. ``variant`` tells closures of one function apart."""
    options = {"error_model": "numpy", "_nrt": False}
    compiled = CFunc(_renamed(function, variant), (signature.args, signature.return_type), {}, options)
    _attach_cache(compiled, compiled._pyfunc)
    compiled.compile()
    return compiled


def readable(array: Any) -> Any:
    """A read-only view, so that a loop is not compiled once for writable input and once more for the other kind."""
    view = array.view()
    view.flags.writeable = False
    return view


class _Cache(FunctionCache):
    """numba's cache, for which a full disk or a damaged file costs a compilation and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            if (compiled := super().load_overload(sig, target_context)) is not None:
                return compiled
        _log.info("compiling %s", self._py_func.__name__)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def _attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # no folder can be written: compile in memory
        _log.info("compiling %s", function.__name__)


def _renamed(function: Any, variant: str) -> Callable[..., Any]:
    """A copy with a name, and so a cache file, of its own.

    Variants that share a file can be mixed up when two processes compile at once. The name also covers what numba's
    key leaves out.
    """
    digest = hashlib.sha256(f"{variant} {numba.config.BOUNDSCHECK} {_sources_digest()}".encode()).hexdigest()
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__, None, function.__closure__)
    copy.__qualname__ = f"{function.__name__}_{digest[:20]}"
    return copy


@functools.cache
def _sources_digest() -> str:
    paths = [Path(__file__).with_name(name) for name in _SHARED_SOURCES]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths if path.exists())).hexdigest()
