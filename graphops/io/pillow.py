"""The formats that Pillow codes: JPEG, and for reading also BMP, GIF, WebP and Netpbm.

Its plugins are called directly, because `PIL.Image.open` applies a limit on size that can be changed only for the
whole process.
"""

import re
import warnings
from collections.abc import Sequence
from io import BytesIO
from typing import BinaryIO

import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, Image, ImageFile, JpegImagePlugin, PpmImagePlugin, WebPImagePlugin

from .calibration import Calibration, from_density, whole_density
from .exif import apply_exif
from .guards import Unreadable, check_size, count_pixels
from .picture import Picture, depth, usable
from .samples import separate, widen

# With colour at full resolution, this leaves errors of a grey level or two. Above it, files grow for little gain.
JPEG_QUALITY = 95
_LONGEST_HEADER = 2**20  # bytes, with comments
_JFIF_UNITS = {1: "inch", 2: "cm"}


class _JpegWithoutExif(JpegImagePlugin.JpegImageFile):
    """Leaves the EXIF block to `apply_exif`, so that Pillow does not warn of a damaged one."""

    def getexif(self) -> Image.Exif:
        return Image.Exif()


PLUGINS: dict[str, type[ImageFile.ImageFile]] = {
    "JPEG": _JpegWithoutExif,
    "BMP": BmpImagePlugin.BmpImageFile,
    "GIF": GifImagePlugin.GifImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
    "Netpbm": PpmImagePlugin.PpmImageFile,
}


def read(kind: str, file: BinaryIO, max_pixels: float) -> list[Picture]:
    """Read a file of one of the kinds in `PLUGINS`."""
    opened = PLUGINS[kind](file)
    check_size(count_pixels(opened.size), max_pixels)
    top = _netpbm_white(file) if kind == "Netpbm" else 255
    if opened.mode == "RGB" and top > 255:
        raise Unreadable("16-bit colour Netpbm cannot be read at full depth; convert it to PNG or TIFF")
    if getattr(opened, "is_animated", False):
        warnings.warn(f"{file.name} is an animation: only its first frame is read", stacklevel=2)

    image: Image.Image = opened
    if image.has_transparency_data:
        image = image.convert("RGBA")
    elif image.mode == "P":
        image = image.convert("RGB")
    samples = np.array(image, dtype=np.uint16 if image.mode == "I" else None)
    bits = None
    if top not in (1 if image.mode == "1" else 255, 255, 65535):  # Pillow has stretched the values to its own white
        samples = np.rint(samples * (top / np.iinfo(samples.dtype).max)).astype(samples.dtype)
        bits = top.bit_length() if top.bit_length() % 8 else None
    pixels, alpha = separate(samples) if image.mode == "RGBA" else (samples, None)

    if kind == "JPEG":
        resolution, unit = opened.info.get("jfif_density", ()), _JFIF_UNITS.get(opened.info.get("jfif_unit", 0))
    else:
        resolution, unit = opened.info.get("dpi", ()), "inch"
    if not usable(resolution) or (unit is None and resolution == (1, 1)):
        resolution = unit = None
    picture = Picture(
        pixels,
        "YXS"[: pixels.ndim],
        alpha=alpha,
        bits=bits,
        colour="cmyk" if image.mode == "CMYK" else "",
        icc_profile=opened.info.get("icc_profile"),
        resolution=resolution,
        unit=unit,
    )
    return [apply_exif(picture, opened.info.get("exif"))]


def _netpbm_white(file: BinaryIO) -> int:
    """The greatest value that a Netpbm header allows."""
    start = file.tell()
    file.seek(0)
    kind, *fields = re.sub(rb"#[^\r\n]*", b"", file.read(_LONGEST_HEADER)).split(maxsplit=4)
    file.seek(start)
    return 1 if kind in (b"P1", b"P4") else int(fields[2])


def _jpeg_density(picture: Picture) -> tuple[int, ...] | None:
    return whole_density(picture.calibration, "inch", 65535)


def held_by_jpeg(picture: Picture) -> Calibration:
    """What a JPEG file keeps of the calibration."""
    return from_density(_jpeg_density(picture), "inch")


def write_jpeg(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    """Write one picture as JPEG."""
    (picture,) = pictures
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[picture.colour]
    height, width = picture.grid
    image = Image.frombytes(mode, (width, height), widen(picture.pixels, depth(picture), 8).tobytes())
    # Given a real file, Pillow writes to its descriptor and can overlook a short write on a full disk.
    encoded = BytesIO()
    dpi = _jpeg_density(picture) or (0, 0)
    image.save(encoded, "JPEG", quality=JPEG_QUALITY, subsampling=0, dpi=dpi, icc_profile=picture.icc_profile)
    file.write(encoded.getbuffer())
