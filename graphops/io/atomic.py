"""Writing a file or a store so that its name shows either the old content or all of the new."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from .guards import NOT_SHARED, StrPath, is_store

_PATIENCE = 5.0  # seconds to wait for a task that is writing its chunk. One that takes longer has died.


def check_destination(path: StrPath, *, store: bool = False) -> None:
    """Raise the OSError that writing would meet, where it can be foreseen."""
    name, target = os.fspath(path), Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"the folder {Path(path).parent} does not exist", name)
    if store and target.exists() and not is_store(target):
        raise FileExistsError(errno.EEXIST, "it exists, and is not a Zarr store, so it is not replaced", name)
    if not store and target.exists() and not target.is_file():
        raise FileExistsError(errno.EEXIST, "it exists, and is not an ordinary file", name)
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "its folder cannot be written to", name)
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only", name)


@contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """Open a temporary file beside ``path``, which takes its place if the block succeeds and is removed if not."""
    target, temporary = _names(path)
    try:
        with open(temporary, "x+b") as file:
            with suppress(OSError):  # there is no old file, or the file system has no modes
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise _named(error, path) from error
    finally:
        temporary.unlink(missing_ok=True)


@dataclass(frozen=True)
class Staging:
    """A temporary folder, in which tasks on any machine put together a result."""

    folder: Path

    @property
    def result(self) -> Path:
        """The file or store that will take the output's place."""
        return self.folder / "result"

    @property
    def door(self) -> Path:
        """A folder with an entry for each task that is writing. Once it is removed, no other can begin."""
        return self.folder / "writing"

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Write within this. A cancelled task runs on, and zarr would make the removed folders again for it."""
        entry = self.door / secrets.token_hex(8)
        try:
            entry.touch()
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, NOT_SHARED, os.fspath(self.folder)) from None
        try:
            yield
        finally:
            entry.unlink(missing_ok=True)

    def close(self) -> None:
        """Wait for the tasks that are writing, and shut out the rest."""
        deadline = time.monotonic() + _PATIENCE
        while self.door.exists() and time.monotonic() < deadline:
            try:
                self.door.rmdir()
            except OSError:
                time.sleep(0.005)


@contextmanager
def staged(path: StrPath, *, store: bool) -> Iterator[Staging]:
    """Make a temporary folder beside ``path``. If the block succeeds, the result in it takes the place of ``path``."""
    target, folder = _names(path)
    staging, old = Staging(folder), folder / "old"
    try:
        staging.door.mkdir(parents=True)
        yield staging
        check_destination(path, store=store)  # again, since hours may have passed
        with suppress(OSError):
            shutil.copymode(target, staging.result)
        if store and target.exists():  # a folder cannot be renamed over another
            os.replace(target, old)
        os.replace(staging.result, target)
    except OSError as error:
        if error.errno is None or (error.filename and not os.fspath(error.filename).startswith(str(folder))):
            raise  # it comes from the input, or from the cluster
        raise _named(error, path) from error
    finally:
        if old.exists() and not target.exists():
            os.replace(old, target)
        staging.close()
        shutil.rmtree(folder, ignore_errors=True)


def _names(path: StrPath) -> tuple[Path, Path]:
    """What is to be replaced, and a temporary name beside it."""
    target = Path(os.path.realpath(path))  # a link stays a link
    # Not tempfile: its files are private to their owner, whatever the umask.
    return target, target.with_name(f".graphops-{secrets.token_hex(8)}.part")


def _named(error: OSError, path: StrPath) -> OSError:
    cause = error.strerror or f"could not be written in full, the disk may be full ({error})"
    return OSError(error.errno, cause, os.fspath(path))
