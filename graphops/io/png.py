"""PNG at every depth. libpng codes the pixels; the chunks around them are read and written here."""

import struct
import warnings
import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from .calibration import Calibration, from_density, symbol, whole_density
from .exif import apply_exif
from .guards import Unreadable, check_size, count_pixels, silenced
from .picture import Picture, annotated, depth, usable, white
from .samples import interleave, separate, widen

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBBBBB")  # width, height, depth, colour type, compression, filter, interlace
_END_OF_HEADER = len(SIGNATURE) + 12 + _HEADER.size
_GREY = 0
_COLOUR_CHUNKS = ("gAMA", "cHRM", "sRGB", "cICP")  # with the profile, these decide how the values are shown
_UNREAD_CHUNKS = {"sCAL": "physical scale", "oFFs": "offset", "pCAL": "calibration of values"}
_MOST_PIXELS_A_UNIT = 2**31 - 1
_LARGEST_PROFILE = 2**26  # bytes; a printer's profile, the largest kind, takes a few million


def read(file: BinaryIO, max_pixels: float) -> list[Picture]:
    """Read a PNG file. A palette becomes RGB, and a transparent colour becomes alpha."""
    start = file.read(_END_OF_HEADER)
    width, height, bits, colour_type, *_ = _HEADER.unpack_from(start, len(SIGNATURE) + 8)
    check_size(count_pixels((height, width)), max_pixels)
    data = start + file.read()
    chunks = _chunks(data)
    if "acTL" in chunks:
        warnings.warn(f"{file.name} is an animation: only its first frame is read", stacklevel=2)

    with silenced("imagecodecs"):
        samples = imagecodecs.png_decode(data)
    narrow = colour_type == _GREY and bits < 8
    if narrow:
        samples >>= 8 - bits  # libpng has stretched them to 8 bits
    pixels, alpha = separate(samples) if samples.shape[2:] in ((2,), (4,)) else (samples, None)

    resolution, unit = _resolution(chunks.get("pHYs", b""))
    picture = Picture(
        pixels,
        "YXS"[: pixels.ndim],
        alpha=alpha,
        bits=bits if narrow else None,
        icc_profile=_profile(chunks.get("iCCP", b"")),
        resolution=resolution,
        unit=unit,
        metadata={"png": {name: chunks[name] for name in _COLOUR_CHUNKS if name in chunks}},
    )
    picture = annotated(picture, None, *(name for chunk, name in _UNREAD_CHUNKS.items() if chunk in chunks))
    return [apply_exif(picture, chunks.get("eXIf"))]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    """Write one picture, at its own depth if PNG has it, else at the next above."""
    (picture,) = pictures
    samples, bits = interleave(picture), depth(picture)
    samples = samples.reshape(*picture.grid, -1)
    chunks = dict(picture.metadata.get("png", {}))
    if picture.alpha is not None and picture.metadata.get("tiff", {}).get("premultiplied"):
        opacity = np.maximum(picture.alpha, 1)[..., None] / white(picture)
        samples[..., :-1] = np.minimum(np.rint(samples[..., :-1] / opacity), white(picture))

    if bits in (1, 2, 4) and samples.shape[-1] == 1:
        data = _encode_narrow(samples[..., 0], bits)
    else:
        data = bytes(imagecodecs.png_encode(np.ascontiguousarray(widen(samples, bits, 8 if bits <= 8 else 16))))
        if bits not in (8, 16):
            chunks["sBIT"] = bytes([bits] * samples.shape[-1])

    if picture.icc_profile:
        chunks.pop("sRGB", None)  # the standard allows only one of the two
        chunks["iCCP"] = b"ICC profile\0\0" + zlib.compress(picture.icc_profile)
    if per_metre := whole_density(picture.calibration, "m", _MOST_PIXELS_A_UNIT):
        chunks["pHYs"] = struct.pack(">IIB", *per_metre, 1)
    elif shape := whole_density(picture.calibration, None, _MOST_PIXELS_A_UNIT):
        chunks["pHYs"] = struct.pack(">IIB", *shape, 0)
    file.write(data[:_END_OF_HEADER])
    file.writelines(_chunk(name, body) for name, body in chunks.items())
    file.write(data[_END_OF_HEADER:])


def held(picture: Picture) -> Calibration:
    """What a PNG file keeps of the calibration."""
    unit = "m" if symbol(picture.unit) else None
    return from_density(whole_density(picture.calibration, unit, _MOST_PIXELS_A_UNIT), unit)


def _chunks(data: bytes) -> dict[str, bytes]:
    """The intact chunks of a file by name, without the pixel data."""
    chunks: dict[str, bytes] = {}
    position = len(SIGNATURE)
    while position + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        start, position = position, position + length + 12
        if name == b"IEND":
            return chunks
        if name != b"IDAT" and data[position - 4 : position] == zlib.crc32(data[start + 4 : position - 4]).to_bytes(4):
            chunks[name.decode("latin-1")] = data[start + 8 : position - 4]
    raise Unreadable("truncated PNG file (it ends before its last chunk)")


def _chunk(name: str, body: bytes) -> bytes:
    content = name.encode() + body
    return len(body).to_bytes(4) + content + zlib.crc32(content).to_bytes(4)


def _profile(chunk: bytes) -> bytes | None:
    stream = zlib.decompressobj()
    with suppress(zlib.error):
        profile = stream.decompress(chunk.partition(b"\0")[2][1:], _LARGEST_PROFILE)
    return profile if stream.eof else None


def _resolution(chunk: bytes) -> tuple[tuple[float, float] | None, str | None]:
    x, y, metric = struct.unpack(">IIB", chunk) if len(chunk) == 9 else (0, 0, 0)
    return ((x, y), "m" if metric else None) if usable((x, y)) else (None, None)


def _encode_narrow(grey: NDArray[Any], bits: int) -> bytes:
    """Encode grey of 1, 2 or 4 bits, which neither imagecodecs nor Pillow writes in full."""
    height, width = grey.shape
    binary = np.unpackbits(grey.astype(np.uint8)[..., None], axis=-1)[..., -bits:]
    rows = np.pad(np.packbits(binary.reshape(height, -1), axis=-1), ((0, 0), (1, 0)))  # each begins "no filter"
    header = _HEADER.pack(width, height, bits, _GREY, 0, 0, 0)
    return SIGNATURE + _chunk("IHDR", header) + _chunk("IDAT", zlib.compress(rows.tobytes())) + _chunk("IEND", b"")
