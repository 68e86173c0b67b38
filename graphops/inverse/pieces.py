"""Boxes round the holes of an image, so that the cost of filling them follows the holes and not the picture."""

import math

import numpy as np

from graphops.arguments import Array, Shape
from graphops.chunks import Place

_THIN = 6  # a hole is cut only where it is at most this thick, for there its two parts do not bear on each other
_WORTH_A_CUT = 0.8  # the parts must cost less than this share of the whole


def pieces(missing: Array, halo: int) -> list[tuple[Place, Place]]:
    """Disjoint boxes that hold all the missing pixels, each with the larger box that it needs as its surroundings."""

    def widened(box: Place) -> Place:
        return tuple(
            slice(max(s.start - halo, 0), min(s.stop + halo, n)) for s, n in zip(box, missing.shape, strict=True)
        )

    def cost(boxes: list[Place]) -> int:
        return sum(math.prod(s.stop - s.start for s in widened(box)) for box in boxes)

    def cover(box: Place) -> list[Place]:
        if not (box := _tightened(missing, box)):
            return []
        lengths = [s.stop - s.start for s in box]
        if max(lengths) <= 2 * halo or np.count_nonzero(missing[box]) * halo > math.prod(lengths):
            return [box]  # it is small, or hardly any of it is far from a hole
        axis = int(np.argmax(lengths))
        cut = _thinnest(missing[box], axis) + box[axis].start
        on, near = ((*box[:axis], slice(max(cut - k, 0), cut + k), *box[axis + 1 :]) for k in (1, halo))
        if missing[on].all(axis=axis).any() and _is_thick(missing[near]):
            return [box]
        halves = (slice(box[axis].start, cut), slice(cut, box[axis].stop))
        parts = [part for half in halves for part in cover((*box[:axis], half, *box[axis + 1 :]))]
        return parts if cost(parts) < _WORTH_A_CUT * cost([box]) else [box]

    return [(box, widened(box)) for box in cover(tuple(slice(0, n) for n in missing.shape))]


def _others(axis: int, ndim: int) -> Shape:
    return tuple(k for k in range(ndim) if k != axis)


def _tightened(missing: Array, box: Place) -> Place:
    """The least box that holds the missing pixels of this one. Empty if there are none."""
    for axis in range(missing.ndim):
        [found] = np.nonzero(missing[box].any(axis=_others(axis, missing.ndim)))
        if not found.size:
            return ()
        box = (*box[:axis], slice(box[axis].start + found[0], box[axis].start + found[-1] + 1), *box[axis + 1 :])
    return box


def _thinnest(missing: Array, axis: int) -> int:
    """Where, in the middle half of an axis, a cut meets the fewest missing pixels; the nearest the middle of those."""
    counts = np.count_nonzero(missing, axis=_others(axis, missing.ndim)) if missing.ndim > 1 else missing.astype(int)
    places = np.arange(max(len(counts) // 4, 1), 3 * len(counts) // 4 + 1)
    crowding = counts[places] // _THIN + (counts[places] > 0)
    return int(places[np.lexsort((abs(places - len(counts) / 2), crowding))[0]])


def _is_thick(missing: Array) -> bool:
    """Whether a cube of more than the thin side fits within the missing pixels."""
    for axis in range(missing.ndim):
        if missing.shape[axis] > _THIN:
            missing = np.asarray(np.lib.stride_tricks.sliding_window_view(missing, _THIN + 1, axis).all(axis=-1))
    return bool(missing.any())
