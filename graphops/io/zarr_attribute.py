"""The attribute ``graphops`` of a Zarr array, which holds what a picture has besides its pixels.

Version 1 is unmarked. Version 2 adds ``calibration`` and ``nodata``, and keeps every key of version 1.
"""

import base64
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from .calibration import Axis
from .guards import Unreadable
from .picture import Picture

NAME, VERSION = "graphops", 2
_SHORT_FORMS = ("resolution", "unit", "slice_spacing")


def encoded(picture: Picture, axes: str) -> dict[str, Any]:
    """The attribute for a picture that is stored with these axes."""
    own = {name: value for name in ("bits", "colour", *_SHORT_FORMS) if (value := getattr(picture, name)) is not None}
    own |= {"version": VERSION, "axes": axes}
    own["calibration"] = {letter: asdict(axis) for letter, axis in picture.calibration.items()}
    if picture.nodata is not None:
        own["nodata"] = f"{picture.nodata:.17g}"  # JSON has no NaN
    if picture.icc_profile:
        own["icc_profile"] = base64.b64encode(picture.icc_profile).decode()
    if picture.alpha is not None:
        own["alpha"] = "premultiplied" if picture.metadata.get("tiff", {}).get("premultiplied") else "straight"
    return own


def decoded(own: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a picture that the attribute gives, but for its axes and alpha."""
    if (version := own.get("version", 1)) > VERSION:
        raise Unreadable(f"its attribute {NAME!r} has version {version}, and this graphops knows {VERSION}; upgrade it")
    names = ("bits", "colour") if "calibration" in own else ("bits", "colour", *_SHORT_FORMS)
    fields = {name: own[name] for name in names if name in own}
    if "calibration" in own:
        fields["calibration"] = {letter: Axis(**axis) for letter, axis in own["calibration"].items()}
    if "nodata" in own:
        fields["nodata"] = float(own["nodata"])
    if "icc_profile" in own:
        fields["icc_profile"] = base64.b64decode(own["icc_profile"])
    return fields
