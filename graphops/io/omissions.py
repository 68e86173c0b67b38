"""Naming what a file will not keep of a picture, besides its pixels."""

from collections.abc import Iterator, Sequence

from tifffile import TIFF

from . import imagej, pillow, png, tiff_writer
from .calibration import Calibration, lost_calibration
from .picture import Picture

_TIFFS = ("tiff", "imagej", "ome")


def omitted(name: str, pictures: Sequence[Picture]) -> str | None:
    """One sentence on all that a file in the format of this name will not keep, if there is anything."""
    kind = tiff_writer.dialect(pictures) if name == "TIFF" else name
    lost = [*dict.fromkeys(each for picture in pictures for each in _lost(kind, picture))]
    if not lost:
        return None
    return f"a {name} file cannot keep this picture's {' or '.join(filter(None, [', '.join(lost[:-1]), lost[-1]]))}"


def _held(kind: str, picture: Picture) -> Calibration:
    if kind in _TIFFS:
        return tiff_writer.held(picture, kind)
    if kind == "Zarr":
        return picture.calibration
    return png.held(picture) if kind == "PNG" else pillow.held_by_jpeg(picture) if kind == "JPEG" else {}


def _lost(kind: str, picture: Picture) -> Iterator[str]:
    notes = picture.metadata
    tiff, ome, layout = notes.get("tiff", {}), notes.get("ome", {}), notes.get("zarr")
    if picture.icc_profile and kind == "NumPy":
        yield "colour profile"
    yield from lost_calibration(picture, _held(kind, picture))
    if picture.nodata is not None and kind not in (*_TIFFS, "Zarr"):
        yield f"nodata value ({picture.nodata:g})"
    if kind not in _TIFFS:
        yield from ["georeference"] * ("geotiff" in notes)
        if texts := tiff.get("texts"):
            yield f"TIFF tags ({', '.join(TIFF.TAGS[code] for code in texts)})"
    if kind != "tiff" and ("description" in tiff or "shaped" in tiff):
        yield "description"
    if "colormap" in tiff and not (kind in _TIFFS and picture.pixels.dtype == "uint8"):
        yield "lookup table"
    if kind != "imagej":
        yield from ["inverting lookup table"] * ("inverting_table" in tiff)
        if records := imagej.RECORDS & notes.get("imagej", {}).keys():
            yield f"ImageJ notes ({', '.join(sorted(records))})"
    if kind != "ome":
        yield from ["channel names"] * any("Name" in channel for channel in ome.get("Channel", ()))
        yield from ["description"] * ("Description" in ome) + ["date of acquisition"] * ("AcquisitionDate" in ome)
    if layout is not None and kind != "Zarr" and layout.records:
        yield f"Zarr attributes and arrays ({', '.join(layout.records)})"
    yield from notes.get("unread", ())
