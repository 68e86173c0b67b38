"""The command's arguments. Nothing heavy is imported here, so that ``--help`` answers at once."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from graphops import __version__

# The names that --denoiser takes, and their classes in graphops.denoisers.
DENOISERS = {
    "median": "Median",
    "gaussian": "Gaussian",
    "wiener": "Wiener",
    "bilateral": "Bilateral",
    "nlm": "NLM",
    "groups": "PatchGroups",
    "rkhs": "RKHS",
}
_PSF = (
    "gaussian:SIGMA, gaussian:SZ,SY,SX, box:SIZE, disk:RADIUS, motion:LENGTH:ANGLE, or a file (text, .npy or an image)"
)
_TYPES = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "float16", "float32", "float64"]
_EXACT = 0.0  # inpaint's default sigma. This very object gives way to --noise; a 0 that the user typed does not.
_UNITS = "in the file's own units, such as 0 to 255"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"graphops: error: {message} (see {self.prog} --help)\n")


def _number(wanted: str, allowed: Callable[[float], bool], kind: type = float) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not allowed(value):
            raise argparse.ArgumentTypeError(f"must be {wanted}, found {text!r}")
        return kind(value)

    return convert


_count = _number("a whole number, 1 or more", lambda value: value >= 1 and value.is_integer(), int)
_level = _number("a number, 0 or more", lambda value: 0 <= value < math.inf)
_positive = _number("a number above 0", lambda value: 0 < value < math.inf)
_finite = _number("a number", math.isfinite)
_limit = _number("a number, 1 or more", lambda value: value >= 1)


def _address(text: str) -> str:
    if not text.strip():  # such as an unset variable of the shell
        raise argparse.ArgumentTypeError(f"must be an address such as tcp://HOST:8786, found {text!r}")
    return text


def _bounds(text: str) -> tuple[float | None, float | None]:
    try:
        low, high = (
            float(end) if end.strip() else sign * math.inf for end, sign in zip(text.split(":"), (-1, 1), strict=True)
        )
    except ValueError:
        low = high = math.nan
    if not low < high:
        raise argparse.ArgumentTypeError(f"must be LOW:HIGH with LOW below HIGH, such as 0:255 or 0:, found {text!r}")
    return low if low > -math.inf else None, high if high < math.inf else None


def _axes(text: str) -> str:
    if not re.fullmatch(r"(?!.*(.).*\1)[TZC]*(YXS?)?", text.upper()) or not text:
        raise argparse.ArgumentTypeError(f"must be any of T, Z and C, once each, and then YX; found {text!r}")
    return text.upper()


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse the command's arguments. A mistake in them is printed, and ends in SystemExit."""
    arguments = list(arguments)
    while "--bounds" in arguments[:-1]:  # argparse would take -1:1 for a flag
        at = arguments.index("--bounds")
        arguments[at : at + 2] = [f"--bounds={arguments[at + 1]}"]
    parser = build_parser()
    options = parser.parse_args(arguments)
    if getattr(options, "noise", None) and options.sigma is _EXACT:
        options.sigma = None
    if getattr(options, "noise", None) == "poisson" and options.sigma is not None:
        parser.error("--sigma gives white Gaussian noise, and cannot go with --noise poisson")
    if getattr(options, "recentre", False) and re.fullmatch(r"(auto(:\d*)?)?", options.psf or ""):
        parser.error("--recentre needs a PSF that is given with --psf, and not estimated")
    return options


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command and of all its subcommands."""
    parser = _Parser(prog="graphops", description="Restore and enhance images with filters built on their graphs.")
    parser.add_argument("--version", action="version", version=f"graphops {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    denoise = add("denoise", "remove noise")
    _add_restoration(denoise, "estimated and printed; 0 copies the pixels")

    deblur = add("deblur", "undo a blur")
    deblur.add_argument("--psf", required=True, help=f"the blur: {_PSF}; or auto[:SIZE], to estimate it")
    deblur.add_argument("--save-psf", type=Path, metavar="FILE", help="keep the PSF, as .tif, .npy, .png or .txt")
    _add_recentre(deblur)
    deblur.add_argument(
        "--boundary",
        choices=["unknown", "periodic", "reflect", "zero"],
        default="unknown",
        help="what lay beyond the frame (default: unknown, as in a real photograph)",
    )
    _add_restoration(deblur)

    upscale = add("upscale", "enlarge by a whole factor")
    upscale.add_argument("--factor", type=_count, required=True, metavar="N", help="how many times larger each way")
    upscale.add_argument("--psf", help=f"the blur before sampling, in output pixels: {_PSF} (default: block means)")
    _add_recentre(upscale)
    _add_restoration(upscale)

    inpaint = add("inpaint", "fill in missing pixels")
    inpaint.add_argument("--mask", required=True, metavar="FILE", help="an image: what is not black in it is missing")
    _add_restoration(inpaint, "0, or with --noise estimated and printed")
    inpaint.set_defaults(sigma=_EXACT)

    _add_enhancement(add("enhance", "smooth, sharpen or bring out detail"))

    spectrum = add("spectrum", "draw the eigenvalues and eigenvectors of an image's filter")
    spectrum.add_argument("--modes", type=_count, metavar="K", help="how many eigenvectors to find")
    _add_files(spectrum, stacks=False)

    demo = add("demo", "degrade a photograph, restore it, and save the pictures side by side")
    demo.add_argument(
        "output", nargs="?", type=Path, default="graphops-demo.png", metavar="OUT", help="default: %(default)s"
    )
    _add_quality(demo)
    _add_threads(demo)
    return parser


def _add_restoration(parser: argparse.ArgumentParser, default: str = "estimated and printed") -> None:
    parser.add_argument(
        "--sigma", type=_level, metavar="S", help=f"the noise's standard deviation, {_UNITS} (default: {default})"
    )
    parser.add_argument(
        "--noise", choices=["auto", "gaussian", "poisson"], help="the kind of noise to fit (default: auto, any kind)"
    )
    parser.add_argument(
        "--bounds",
        type=_bounds,
        metavar="LOW:HIGH",
        help="the range of the result; either end may be empty (default: none, but 0: to deblur an unsigned file)",
    )
    _add_quality(parser)
    parser.add_argument(
        "--denoiser", choices=DENOISERS, metavar="NAME", help=f"{', '.join(DENOISERS)} (default: set by --quality)"
    )
    _add_files(parser)


def _add_recentre(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recentre", action="store_true", help="move the PSF to the middle of its frame first")


def _add_enhancement(parser: argparse.ArgumentParser) -> None:
    presets = ["smooth", "detail", "sharpen", "denoise"]
    parser.add_argument("--preset", choices=presets, default="detail", help="default: detail")
    parser.add_argument(
        "--gains", type=_finite, nargs=2, metavar=("B1", "B2"), help="the gains β1 and β2, in place of the preset's"
    )
    parser.add_argument(
        "--sigma", type=_positive, metavar="S", help=f"the contrast that parts detail from edges, {_UNITS}"
    )
    _add_quality(parser, "accepted as for the other commands; enhance has one method for both")
    _add_files(parser)


def _add_quality(parser: argparse.ArgumentParser, text: str = "best takes longer (default: fast)") -> None:
    parser.add_argument("--quality", choices=["fast", "best"], default="fast", help=text)


def _add_threads(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--threads", type=_count, metavar="N", help="default: one for each core that may be used")


def _add_files(parser: argparse.ArgumentParser, *, stacks: bool = True) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="PNG, JPEG, TIFF, .npy or Zarr, or a folder")
    parser.add_argument("output", metavar="OUT", help="a file or a .zarr, or for several inputs a folder that exists")
    group = parser.add_argument_group("files and resources")
    if stacks:
        group.add_argument(
            "--stack",
            choices=["slices", "volume"],
            help="filter a stack slice by slice, or in 3-D (default: volume for .npy and plain Zarr, else slices)",
        )
        group.add_argument(
            "--axes", type=_axes, metavar="LETTERS", help="what the axes of a stack are, such as ZYX or TCZYX"
        )
        group.add_argument(
            "--dtype", choices=_TYPES, metavar="TYPE", help="of the result, such as float32 (default: the input's)"
        )
    group.add_argument("--channel-axis", type=int, metavar="N", help="the axis of channels in a .npy or Zarr array")
    group.add_argument(
        "--format",
        choices=["png", "jpg", "tif", "npy", "zarr"],
        help="of the files written to a folder (default: the input's)",
    )
    group.add_argument("--overwrite", action="store_true", help="let a result replace its input, or a Zarr group")
    group.add_argument("--max-pixels", type=_limit, metavar="N", help="refuse larger images (default: 1e9)")
    _add_threads(group)
    if stacks:
        _add_chunks(parser)


def _add_chunks(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "large images (with the dask extra)",
        "A large Zarr store or tiled TIFF is read and written chunk by chunk. With either flag, any input is.",
    )
    group.add_argument(
        "--chunk", type=_count, metavar="N", help="the side of a chunk, in input pixels (default: 2048 in a grey image)"
    )
    group.add_argument(
        "--scheduler",
        type=_address,
        metavar="ADDRESS",
        help="compute on the workers of this Dask scheduler, which must see IN and OUT under the same paths",
    )
