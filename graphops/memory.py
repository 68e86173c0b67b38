"""Refusing an allocation that cannot succeed, before the system kills the process for it."""

import psutil

from graphops.cgroups import memory_left

# Asking the system costs more than a small allocation does.
_ALWAYS_FITS = 64 * 10**6


class TooLargeError(ValueError, MemoryError):
    """The request needs more memory than is available."""


def format_bytes(count: float) -> str:
    """A size as people write it, such as ``257 MB``."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def available_memory() -> int:
    """The bytes that this process can expect to allocate, on this machine and in its container or batch job."""
    return int(max(0, min(psutil.virtual_memory().available, memory_left(psutil.Process().memory_info().rss))))


def fits_in_memory(nbytes: int, share: float = 1.0) -> bool:
    """Whether ``nbytes`` is within that share of the available memory."""
    return nbytes <= _ALWAYS_FITS or nbytes <= share * available_memory()


def require_memory(nbytes: int, what: str, alternative: str) -> None:
    """Raise unless ``nbytes`` can be allocated, naming the size and the alternative."""
    if not fits_in_memory(nbytes):
        raise TooLargeError(
            f"{what} would take {format_bytes(nbytes)}, but {format_bytes(available_memory())} of memory is "
            f"available; {alternative}"
        )
