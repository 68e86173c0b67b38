"""From the arguments to a list of files to read and write, and through that list whatever fails."""

import os
from argparse import Namespace
from functools import partial
from pathlib import Path

import graphops as gop
from graphops.io import MAX_PIXELS, read_mask, read_psf
from graphops.io.writing import FORMATS

from .demo import demo
from .job import restore_file
from .report import attempt, note
from .sheet import draw_file, require_matplotlib

_READ_ONLY_SUFFIXES = (".bmp", ".gif", ".webp", ".pbm", ".pgm", ".ppm")


def run(options: Namespace) -> bool:
    """Do what the arguments ask, and tell whether every file was done."""
    if options.threads:
        gop.set_threads(options.threads)
    if options.command == "demo":
        demo(options.output, options.quality)
        return True

    options.max_pixels = options.max_pixels or MAX_PIXELS
    pairs = _pairs(options)
    _check_shared_inputs(options)
    job = draw_file if options.command == "spectrum" else restore_file
    inputs = [source for source, _ in pairs] + [getattr(options, name, None) for name in ("psf", "mask")]
    protected = {_identity(path): path for path in inputs if path and os.path.isfile(path)}
    written: dict[object, Path] = {}

    def do(source: Path, target: Path) -> None:
        identity = _identity(target)
        if identity in written:
            raise ValueError(f"{target} already holds the result for {written[identity]}")
        if identity in protected and identity != _identity(source):
            raise ValueError(f"the result would replace {protected[identity]}, which is another input")
        if identity in protected and not options.overwrite:
            raise ValueError("the result would replace the input; name another output, or pass --overwrite")
        job(source, target, options)
        written[_identity(target)] = source

    failures = sum(not attempt(partial(do, source, target), source) for source, target in pairs)
    if failures and len(pairs) > 1:
        note(f"{len(pairs) - failures} of {len(pairs)} files done")
    return not failures


def _identity(path: str | Path) -> tuple[int, int] | None:
    """What is the same for all the names of one file: links, and other cases where case is ignored."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _check_shared_inputs(options: Namespace) -> None:
    """Meet once, and before any work, a fault that would stop every file."""
    if options.command == "spectrum":
        require_matplotlib()
    if getattr(options, "psf", None) is not None:
        read_psf(options.psf, ndim=3 if os.path.exists(options.psf) else 2, max_pixels=options.max_pixels)
    if options.command == "inpaint":
        options.missing = read_mask(options.mask, max_pixels=options.max_pixels)
        if options.missing.all():
            raise ValueError(f"{options.mask}: the mask has no black, so every pixel would be missing")
        if not options.missing.any():
            note(f"warning: {options.mask}: the mask is all black or transparent, so no pixel is missing")


def _pairs(options: Namespace) -> list[tuple[Path, Path]]:
    """Pair each input with its output."""
    output = Path(options.output)
    many = len(options.inputs) > 1 or options.inputs[0].is_dir()
    if not (many or output.is_dir() or options.output.endswith(("/", os.sep))):
        if options.format and FORMATS.get(output.suffix.lower()) is not FORMATS[f".{options.format}"]:
            raise ValueError(f"{output}: its suffix disagrees with --format {options.format}")
        return [(options.inputs[0], output)]
    if not output.is_dir():
        cause = "not a folder" if output.exists() else "no such folder"
        raise ValueError(f"{options.output}: {cause}" + ", and several inputs need one for their results" * many)
    sources = [source for path in options.inputs for source in (_images_in(path) if path.is_dir() else [path])]
    suffix = options.format or ("png" if options.command == "spectrum" else None)
    return [(source, output / _output_name(source, suffix)) for source in dict.fromkeys(sources)]


def _images_in(folder: Path) -> list[Path]:
    visible = (path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    images = sorted(path for path in visible if path.suffix.lower() in (*FORMATS, *_READ_ONLY_SUFFIXES))
    if not images:
        raise ValueError(f"{folder}: the folder has no images")
    return images


def _output_name(source: Path, suffix: str | None) -> str:
    if suffix is None and source.suffix.lower() in FORMATS:
        return source.name
    return f"{source.stem}.{suffix or ('png' if source.suffix.lower() in _READ_ONLY_SUFFIXES else 'tif')}"
