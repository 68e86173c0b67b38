"""What stands between a decoder and the user: the limit on size, and one kind of error for a damaged file."""

import logging
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

StrPath = str | os.PathLike[str]

#: The default limit on the pixels of a file, over all its slices: five times the largest camera frames, or a
#: stack of 238 slices of 2048 × 2048.
MAX_PIXELS = 1_000_000_000

NOT_SHARED = "it is gone, or a worker cannot see it; all workers need the input and the output under the same paths"

_filters_lock = threading.Lock()


class Unreadable(ValueError):
    """A reader's own reason to refuse a file. `decoding` adds the file's name."""


def is_store(path: StrPath) -> bool:
    """Tell whether a path is the folder of a Zarr array or group."""
    return any(os.path.isfile(os.path.join(path, name)) for name in ("zarr.json", ".zarray", ".zgroup"))


def count_pixels(grid: tuple[int, ...], samples: int = 1) -> int:
    """Count pixels for the limit. One with more than four samples counts once for every four."""
    return math.prod(map(int, grid)) * math.ceil(samples / 4)


def check_size(count: int, max_pixels: float) -> None:
    """Refuse a file whose header claims too many pixels."""
    if count > max_pixels:
        raise Unreadable(
            f"it claims {count:,} pixels, above the limit of {max_pixels:,.0f}; "
            "raise the limit with --max-pixels (max_pixels= in Python)"
        )


@contextmanager
def decoding(path: StrPath, kind: str) -> Iterator[None]:
    """Turn whatever a decoder raises into a ValueError that names the file."""
    try:
        yield
    except Unreadable as error:
        raise ValueError(f"{path}: {error}") from None
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:  # on damaged data, decoders raise anything from KeyError to struct.error
        noun = "store" if kind == "Zarr" else "file"
        raise ValueError(f"{path}: truncated or damaged {kind} {noun} ({error or type(error).__name__})") from error


@contextmanager
def silenced(name: str) -> Iterator[None]:
    """Drop what a library logs from this thread, which would otherwise be printed."""
    logger, thread = logging.getLogger(name), threading.get_ident()

    def from_elsewhere(_: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    # The list is replaced, not changed: another thread may be walking through it.
    with _filters_lock:
        logger.filters = [from_elsewhere, *logger.filters]
    try:
        yield
    finally:
        with _filters_lock:
            logger.filters = [other for other in logger.filters if other is not from_elsewhere]
