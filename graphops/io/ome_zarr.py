"""The axes and coordinates that OME-Zarr, from version 0.1 to 0.6, states in the attributes of a group."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .calibration import UNIT_NAMES, Axis, symbol, tidy


def multiscale(attributes: Mapping[str, Any]) -> Any:
    """OME's description of a group's pyramid, or None. Version 0.5 moved it under a key of its own."""
    return (attributes.get("ome", attributes).get("multiscales") or [None])[0]


def stated_axes(scales: Mapping[str, Any], dataset: Mapping[str, Any], ndim: int) -> list[Any] | None:
    """The axes of one level, each with a name and perhaps a type and a unit, or None if they cannot be told.

    Before version 0.3 they were always TCZYX. Since 0.6 they belong to the coordinate system that a level maps to.
    """
    axes = scales.get("axes")
    if systems := scales.get("coordinateSystems"):
        outputs = [each.get("output") for each in dataset.get("coordinateTransformations", ())]
        names = [each.get("name") if isinstance(each, Mapping) else each for each in outputs]
        chosen = [system for system in systems if system.get("name") in names or len(systems) == 1]
        axes = chosen[0].get("axes") if chosen else None
    elif axes is None and (ndim in (2, 5) or str(scales.get("version")) in ("0.1", "0.2")):
        axes = "tczyx"[-ndim:]
    if axes is None or len(axes) != ndim:
        return None
    return [axis if isinstance(axis, Mapping) else {"name": axis} for axis in axes]


def letters(axes: Sequence[Mapping[str, Any]]) -> str:
    """A letter for each axis: Q for one of an unknown kind."""
    types = {"time": "T", "channel": "C"}
    found = [types.get(axis.get("type", ""), str(axis.get("name")).upper()) for axis in axes]
    if found.count("Y") == found.count("X") == 1:
        spatial = [axis.get("type") == "space" and "Z" not in found for axis in axes]
        return "".join(
            each if each in tuple("TCZYX") else "Z" if space else "Q"
            for each, space in zip(found, spatial, strict=True)
        )
    left, result = list("ZYX"), ""
    for letter, axis in zip(found[::-1], axes[::-1], strict=True):
        spatial_or_plane = axis.get("type") == "space" or len(left) > 1
        result += letter if letter in ("T", "C") else left.pop() if left and spatial_or_plane else "Q"
    return result[::-1]


def calibration(scales: Mapping[str, Any], dataset: Mapping[str, Any], axes: Sequence[Any]) -> list[Axis] | None:
    """The coordinates along each axis of a level, or None if they are more than a scale and a translation."""
    # Since 0.6, the pyramid's own transformations lead on to other coordinate systems.
    holders = [dataset] if "coordinateSystems" in scales else [dataset, scales]
    found = _composed([each for holder in holders for each in holder.get("coordinateTransformations", ())], len(axes))
    if found is None or not np.isfinite(found).all():
        return None
    return [
        Axis(step or None, symbol(axis.get("unit")), origin) for axis, step, origin in zip(axes, *found, strict=True)
    ]


def _flattened(transformations: Sequence[Any]) -> Iterator[Any]:
    for each in transformations:
        yield from _flattened(each["transformations"]) if "transformations" in each else [each]


def _composed(transformations: Sequence[Any], ndim: int) -> tuple[NDArray[Any], NDArray[Any]] | None:
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for each in _flattened(transformations):
        if len(each.get("scale", ())) == ndim:
            scale, shift = scale * each["scale"], shift * each["scale"]
        elif len(each.get("translation", ())) == ndim:
            shift = shift + each["translation"]
        elif each.get("type") != "identity":
            return None
    return scale, shift


def one_scale(attributes: Mapping[str, Any], maps: Any, units: Mapping[int, str | None]) -> dict[str, Any]:
    """A group's attributes, with any pyramid cut down to its first level, on a new grid.

    ``maps`` has the :func:`~.calibration.pixel_map` of each axis, and ``units`` those that have changed.
    """
    attributes = copy.deepcopy(dict(attributes))
    if not (scales := multiscale(attributes)):
        return attributes
    del attributes.get("ome", attributes)["multiscales"][1:], scales["datasets"][1:]
    dataset, (a, b) = scales["datasets"][0], np.transpose(maps)
    for index, unit in units.items():
        axis = (stated_axes(scales, dataset, len(maps)) or [{}] * len(maps))[index]
        axis.pop("unit", None)
        axis.update({"unit": UNIT_NAMES.get(symbol(unit) or "", unit)} if unit else {})

    old = dataset.get("coordinateTransformations", ())
    if old and (np.any(a != 1) or b.any()) and (found := _composed(old, len(maps))):
        scale, shift = ([*map(tidy, each)] for each in (found[0] * a, found[1] + found[0] * b))
        new: list[Any] = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        if ends := {key: old[0][key] for key in ("input", "output", "name") if key in old[0]}:
            new = [{"type": "sequence", "transformations": new} | ends]
        dataset["coordinateTransformations"] = new
    return attributes
