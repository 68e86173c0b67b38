"""The formats that Pillow codes: JPEG, and for reading also BMP, GIF, WebP and Netpbm.

Its plugins are called directly, because `PIL.Image.open` applies a limit on size that can be changed only for the
whole process.
"""

import warnings
from collections.abc import Sequence
from io import BytesIO
from typing import BinaryIO

import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, Image, ImageFile, JpegImagePlugin, PpmImagePlugin, WebPImagePlugin

from .exif import apply_exif
from .guards import Unreadable, check_size, count_pixels
from .picture import Picture, depth, resolution_per, separate, usable, widen

# With colour at full resolution, this leaves errors of a grey level or two. Above it, files grow for little gain.
JPEG_QUALITY = 95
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
    if kind == "Netpbm" and opened.mode == "RGB" and _netpbm_white(opened) > 255:
        raise Unreadable("16-bit colour Netpbm cannot be read at full depth; convert it to PNG or TIFF")
    if getattr(opened, "is_animated", False):
        warnings.warn(f"{file.name} is an animation: only its first frame is read", stacklevel=2)

    image: Image.Image = opened
    if image.has_transparency_data:
        image = image.convert("RGBA")
    elif image.mode == "P":
        image = image.convert("RGB")
    samples = np.array(image, dtype=np.uint16 if image.mode == "I" else None)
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
        colour="cmyk" if image.mode == "CMYK" else "",
        icc_profile=opened.info.get("icc_profile"),
        resolution=resolution,
        unit=unit,
    )
    return [apply_exif(picture, opened.info.get("exif"))]


def _netpbm_white(image: ImageFile.ImageFile) -> int:
    arguments = image.tile[0].args
    return arguments[-1] if isinstance(arguments, tuple) else 255


def jpeg_dpi(picture: Picture) -> tuple[float, float] | None:
    """The resolution, if a JPEG header can hold it."""
    dpi = resolution_per(picture, "inch")
    return dpi if dpi and all(1 <= value <= 65535 for value in dpi) else None


def write_jpeg(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    """Write one picture as JPEG."""
    (picture,) = pictures
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[picture.colour]
    height, width = picture.grid
    image = Image.frombytes(mode, (width, height), widen(picture.pixels, depth(picture), 8).tobytes())
    # Given a real file, Pillow writes to its descriptor and can overlook a short write on a full disk.
    encoded = BytesIO()
    dpi = jpeg_dpi(picture) or (0, 0)
    image.save(encoded, "JPEG", quality=JPEG_QUALITY, subsampling=0, dpi=dpi, icc_profile=picture.icc_profile)
    file.write(encoded.getbuffer())
