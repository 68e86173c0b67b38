"""From the arguments to a list of files to read and write, and through that list whatever fails."""

import os
from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import graphops as gop
from graphops.io.guards import is_store
from graphops.io.mask import missing_in
from graphops.io.reading import only, open_all
from graphops.io.writing import FORMATS
from graphops.io.zarr_reader import arrays_in

from .blurs import check_psf
from .job import chunking_for, restore_file
from .report import attempt, note
from .scheduling import computing, connected
from .sheet import draw_file, require_matplotlib

_READ_ONLY_SUFFIXES = (".bmp", ".gif", ".webp", ".pbm", ".pgm", ".ppm")


def run(options: Namespace) -> bool:
    """Do what the arguments ask, and tell whether every file was done."""
    if options.threads:
        gop.set_threads(options.threads)
    if options.command == "demo":
        from .demo import demo  # it loads Pillow's fonts

        demo(options.output, options.quality)
        return True

    pairs = _pairs(options)
    if saved := getattr(options, "save_psf", None):
        if len(pairs) > 1:
            raise ValueError(f"--save-psf names one file, but there are {len(pairs)} inputs; deblur them one by one")
        for other in (*pairs[0], Path(options.psf)):
            if saved.resolve() == other.resolve() or (saved.exists() and _identity(saved) == _identity(other)):
                raise ValueError(f"--save-psf would replace {other}; name another file")
    with connected(getattr(options, "scheduler", None)):
        _check_shared_inputs(options)
        return _do_all(pairs, options)


def _do_all(pairs: list[tuple[Path, Path]], options: Namespace) -> bool:
    job = draw_file if options.command == "spectrum" else restore_file
    inputs = [source for source, _ in pairs] + [getattr(options, name, None) for name in ("psf", "mask")]
    protected = {_identity(path): path for path in inputs if path and os.path.exists(path)}
    written: dict[object, Path] = {}

    def do(source: Path, target: Path) -> None:
        identity = _identity(target)
        if identity in written:
            raise ValueError(f"{target} already holds the result for {written[identity]}")
        if identity in protected and identity != _identity(source):
            raise ValueError(f"the result would replace {protected[identity]}, which is another input")
        if identity in protected and not options.overwrite:
            raise ValueError("the result would replace the input; name another output, or pass --overwrite")
        if is_store(target) and (inner := _within(target, protected.values())):
            raise ValueError(f"the result would replace all of {target}, which holds the input {inner}")
        # No result has several images, so this is no earlier one: the user may have meant to add to the group.
        if is_store(target) and not options.overwrite and len(arrays_in(target).keys() - _coordinates(source)) > 1:
            count, inside = len(arrays_in(target)), target / "result.zarr"
            raise ValueError(f"the result would replace all {count} arrays of {target}; name {inside}, or --overwrite")
        job(source, target, options)
        written[_identity(target)] = source

    failures = sum(not attempt(partial(do, source, target), source) for source, target in pairs)
    if failures and len(pairs) > 1:
        note(f"{len(pairs) - failures} of {len(pairs)} files done")
    return not failures


def _coordinates(source: Path) -> set[str]:
    """The small arrays of a store, which its result has too."""
    return {path for path, ndim in arrays_in(source).items() if ndim < 2} if is_store(source) else set()


def _identity(path: str | Path) -> tuple[int, int] | None:
    """What is the same for all the names of one file: links, and other cases where case is ignored."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _within(store: Path, paths: Iterable[str | Path]) -> str | Path | None:
    """One of the paths that lies inside the store, if any does."""
    identity = _identity(store)
    return next((path for path in paths if identity in map(_identity, Path(path).resolve().parents)), None)


def _check_shared_inputs(options: Namespace) -> None:
    """Meet once, and before any work, a fault that would stop every file."""
    if options.command == "spectrum":
        require_matplotlib()
    if getattr(options, "psf", None) is not None:
        check_psf(options)
    if options.command == "inpaint":
        picture = only(open_all(options.mask, None, options.max_pixels, chunking_for(options)), options.mask)
        options.missing = missing_in(picture, options.mask)
        with computing(options, options.missing):
            count = int(options.missing.sum())
        if count == options.missing.size:
            raise ValueError(f"{options.mask}: the mask has no black, so every pixel would be missing")
        if not count:
            note(f"warning: {options.mask}: the mask is all black or transparent, so no pixel is missing")


def _pairs(options: Namespace) -> list[tuple[Path, Path]]:
    """Pair each input with its output."""
    output = Path(options.output)
    many = len(options.inputs) > 1 or _is_folder(options.inputs[0])
    slash = options.output.endswith(("/", os.sep)) and output.suffix.lower() != ".zarr"  # a shell completes a store so
    if not (many or _is_folder(output) or slash):
        if options.format and FORMATS.get(output.suffix.lower()) is not FORMATS[f".{options.format}"]:
            raise ValueError(f"{output}: its suffix disagrees with --format {options.format}")
        return [(options.inputs[0], output)]
    if not _is_folder(output):
        cause = "a Zarr store, not a folder" if is_store(output) else "not a folder"
        cause = cause if output.exists() else "no such folder"
        raise ValueError(f"{options.output}: {cause}" + ", and several inputs need one for their results" * many)
    sources = [source for path in options.inputs for source in (_images_in(path) if _is_folder(path) else [path])]
    suffix = options.format or ("png" if options.command == "spectrum" else None)
    return [(source, output / _output_name(source, suffix)) for source in dict.fromkeys(sources)]


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)


def _images_in(folder: Path) -> list[Path]:
    visible = (path for path in folder.iterdir() if (path.is_file() or is_store(path)) and path.name[0] != ".")
    images = sorted(path for path in visible if path.suffix.lower() in (*FORMATS, *_READ_ONLY_SUFFIXES))
    if not images:
        raise ValueError(f"{folder}: the folder has no images")
    return images


def _output_name(source: Path, suffix: str | None) -> str:
    if suffix is None and source.suffix.lower() in FORMATS:
        return source.name
    if suffix is None and is_store(source):  # an array within a group
        return f"{source.resolve().name}.zarr"
    return f"{source.stem}.{suffix or ('png' if source.suffix.lower() in _READ_ONLY_SUFFIXES else 'tif')}"
