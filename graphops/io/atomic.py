"""Writing a file so that its name shows either the old content or all of the new."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .guards import StrPath


def check_destination(path: StrPath) -> None:
    """Raise the OSError that writing would meet, where it can be foreseen."""
    name, target = os.fspath(path), Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"the folder {Path(path).parent} does not exist", name)
    if target.exists() and not target.is_file():
        raise FileExistsError(errno.EEXIST, "it exists, and is not an ordinary file", name)
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "its folder cannot be written to", name)
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only", name)


@contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """Open a temporary file beside ``path``, which takes its place if the block succeeds and is removed if not."""
    target = Path(os.path.realpath(path))  # a link stays a link
    # Not tempfile: its files are private to their owner, whatever the umask.
    temporary = target.with_name(f".graphops-{secrets.token_hex(8)}.part")
    try:
        with open(temporary, "x+b") as file:
            with suppress(OSError):  # there is no old file, or the file system has no modes
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        cause = error.strerror or f"could not be written in full, the disk may be full ({error})"
        raise OSError(error.errno, cause, os.fspath(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
