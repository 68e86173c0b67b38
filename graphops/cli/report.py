"""How the command speaks: results on standard output, and one line on standard error for each mishap."""

import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

INTERRUPTED = 128 + signal.SIGINT  # as a shell reports it


def on_terminal() -> bool:
    """Tell whether someone is watching, so that a progress bar is of use."""
    return sys.stderr.isatty()


def say(text: str) -> None:
    """Print a result. A name that the terminal cannot show is escaped, as it is on standard error."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def note(text: str) -> None:
    """Print one line on standard error, over any progress bar."""
    erase = "\r\x1b[K" if on_terminal() else ""
    print(f"{erase}graphops: {' '.join(part.strip() for part in text.splitlines())}", file=sys.stderr, flush=True)


def attempt(work: Callable[[], bool | None], subject: Path | None = None) -> bool:
    """Do some work, report its warnings and its failure, and tell whether it succeeded.

    ``subject`` is the file that the messages are about. Work that returns False has reported its own failure.
    """
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:  # each slice of a stack may raise the same one
            seen.add(str(message))
            note(f"warning: {_about(subject, str(message))}")

    with warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        try:
            return work() is not False
        except Exception as error:
            if os.environ.get("GRAPHOPS_TRACEBACK"):
                raise
            note(f"error: {_about(subject, _cause(error))}")
            return False


def _cause(error: Exception) -> str:
    match error:
        case OSError(filename=name, strerror=cause) if name and cause:
            return f"{name}: {cause}"
        case MemoryError():
            return f"not enough memory ({error})" if str(error) else "not enough memory"
        case ValueError() | TypeError() | OSError() | ImportError():
            return str(error)
        case _:
            return f"unexpected {type(error).__name__}: {error} (set GRAPHOPS_TRACEBACK=1 to see where)"


def _about(subject: Path | None, text: str) -> str:
    text = re.sub(r"\bchannel_axis=", "--channel-axis ", text).replace("channel_axis", "--channel-axis")
    text = text.replace("graphops.inpaint", "graphops inpaint").replace(
        "graphops.prepare_psf recentres", "--recentre recentres"
    )
    return text if subject is None or text.startswith(str(subject)) else f"{subject}: {text}"


class _CompileNotice(logging.Handler):
    """Explains the wait of a first run, once."""

    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            note(f"warning: {record.getMessage()}")
        elif not self.said:
            self.said = True
            note("compiling for this machine; later runs will start faster")


@contextmanager
def notices() -> Iterator[None]:
    """While the block runs, say so when numba starts to compile."""
    logger, handler = logging.getLogger("graphops.compiled"), _CompileNotice()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let a request to terminate unwind the stack, as Ctrl-C does, so that no temporary file is left."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
