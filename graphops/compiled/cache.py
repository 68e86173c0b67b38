"""Compiled code on disk. A full disk or a damaged file costs a compilation, and never gives the wrong code.

numba writes an index, and then the code under a number that it uses again. If the second write fails, or two processes
write at once, the index points to other code. So each entry here has files of its own, whose name covers all that the
code depends on.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_log = logging.getLogger("graphops.compiled")

_FOLDER = Path(__file__).parent
# What follows "graphops.compiled" in an import. Parsing the files instead would slow the start of every process.
_IMPORT = re.compile(r"^ *(?:from|import) graphops\.compiled\b([^(\n]*(?:\([^)]*\))?)", re.MULTILINE)


def entry_name(function: Callable[..., Any], variant: str) -> str:
    """A name that changes with the variant, the sources, the processor, and the compiler and its settings."""
    settings = [getattr(numba.config, name, None) for name in ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")]
    compiler = numba.__version__, llvmlite.__version__, cpu_target.target_context.codegen().magic_tuple(), settings
    key = repr((variant, sources_digest(function.__code__.co_filename), compiler))
    return f"{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:20]}"


@functools.cache
def sources_digest(file: str) -> str | None:
    """Of a file, and of the modules of this folder that it imports, directly or not. None if one cannot be read."""
    paths = [Path(file)]
    try:
        for path in paths:
            paths += [imported for imported in _read(path)[1] if imported not in paths]
    except OSError:
        return None
    return hashlib.sha256(b"".join(_read(path)[0] for path in paths)).hexdigest()


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the modules of this folder that it imports."""
    source = path.read_bytes()
    names = set(re.findall(r"\w+", " ".join(_IMPORT.findall(source.decode()))))
    return source, [module for name in sorted(names) if (module := _FOLDER / f"{name}.py").exists()]


def attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Have numba keep ``function`` on disk. Where that cannot be done, it is compiled in memory."""
    # No folder may be writable; and numba has no public way to replace its cache, so another release may refuse ours.
    with contextlib.suppress(Exception):
        if sources_digest(function.__code__.co_filename) is not None and hasattr(compiled, "_cache"):
            compiled._cache = _Cache(function)
            return
    _log.info("compiling %s", function.__name__)


class _CheckedCode(CompileResultCacheImpl):
    """Code with a checksum. Damaged machine code can unpickle without an error, and crash the process later."""

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        code = dumps(super().reduce(compiled))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, code = payload
        if hashlib.sha256(code).digest() != checksum:
            raise ValueError("the cached code is damaged")
        return super().rebuild(target_context, pickle.loads(code))


class _Cache(FunctionCache):
    _impl_class = _CheckedCode

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.function_name = function.__name__

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # numba would first register all that it can compile, which takes 0.16 s. Loading needs only its runtime.
            rtsys.initialize(target_context)
            if (compiled := self._load_overload(sig, target_context)) is not None:
                return compiled
        _log.info("compiling %s", self.function_name)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            self.flush()  # numba would read the old index first, and fail for ever on a damaged one
            super().save_overload(sig, data)
