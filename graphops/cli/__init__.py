"""The ``graphops`` command."""

import atexit
import gc
import sys
from collections.abc import Sequence

from .parser import parse
from .report import INTERRUPTED, attempt, interruptible, notices

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's own, and return its exit status.

    The status is 0 if all went well, 1 if any file failed, 2 for a mistake in the arguments, and 130 after Ctrl-C.
    """
    try:
        options = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:  # argparse has printed the help, the version or the mistake
        return int(stop.code or 0)
    if argv is None:
        # The process is ours. Its imports make many objects and no garbage, so searching them for cycles is a waste,
        # both while it starts and when it ends.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    try:
        with interruptible(), notices():
            from .batch import run  # NumPy and the rest are loaded only once there is work to do

            return 0 if attempt(lambda: run(options)) else 1
    except KeyboardInterrupt:
        return INTERRUPTED
