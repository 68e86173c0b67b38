"""Compiling with numba: once for each signature, cached on disk where that is possible."""

import functools
import os
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from graphops.compiled.cache import attach_cache, entry_name, sources_digest

# The loops allocate nothing, so they do without reference counts, over which threads would fight.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}

if hasattr(os, "register_at_fork"):
    # A child that was forked in the middle of another thread's compilation would wait for that lock for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def inner(function: Callable[..., Any]) -> Any:
    """Mark a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a loop that Python calls. It is compiled on first use, for the types at hand, and releases the GIL.

    It cannot allocate arrays. An argument that it only reads should go through :func:`readable`.
    """
    variants: dict[tuple[Any, ...], Any] = {}
    sources_digest(function.__code__.co_filename)  # now, in case an upgrade replaces the files before the first call

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        # 0x503: the flags for C order, Fortran order, alignment and writability, which numba tells apart
        key = tuple([(a.dtype, a.ndim, a.flags.num & 0x503) if type(a) is np.ndarray else type(a) for a in arguments])
        if key not in variants:
            with global_compiler_lock:
                signature = tuple(numba.typeof(argument) for argument in arguments)
                variant = _variant(function, str(signature))
                compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(variant)
                attach_cache(compiled, variant)
                variants.setdefault(key, compiled)
                compiled.compile(signature)
        return variants[key](*arguments)

    return call


def callback(function: Callable[..., Any], signature: Any, variant: str) -> CFunc:
    """Compile a function with a C address. ``variant`` tells closures of one function apart."""
    options = {"error_model": "numpy", "_nrt": False}
    function = _variant(function, variant)
    compiled = CFunc(function, (signature.args, signature.return_type), {}, options)
    attach_cache(compiled, function)
    compiled.compile()
    return compiled


@intrinsic
def call_address(typingctx: Any, address: Any, arguments: Any) -> Any:
    """From compiled code, call a :func:`callback` that takes whole numbers and returns nothing."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * len(arguments))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), cgutils.unpack_tuple(builder, values[1]))

    return numba.void(numba.int64, numba.types.UniTuple(numba.int64, len(arguments))), write


def readable(array: Any) -> Any:
    """A read-only view, so that a loop is not compiled once for writable input and once more for the other kind."""
    view = array.view()
    view.flags.writeable = False
    return view


def _variant(function: Any, variant: str) -> Callable[..., Any]:
    """A copy to compile, with a name, and so an entry in the cache, of its own."""
    if numba.config.DISABLE_JIT:
        raise ValueError(
            "graphops cannot run while NUMBA_DISABLE_JIT is set, because its loops exist only as machine code; unset it"
        )
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__, None, function.__closure__)
    copy.__qualname__ = entry_name(function, variant)
    return copy
