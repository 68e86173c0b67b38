"""Rounding and clipping values to what a file can hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from graphops.arguments import is_lazy


@dataclass(frozen=True)
class Storage:
    """How samples are held: their type, their depth if it is less than the type's, and the value for no data."""

    dtype: np.dtype[Any]
    bits: int | None = None
    nodata: float | None = None

    def __post_init__(self) -> None:
        if self.nodata is not None and not holds(self.dtype, self.nodata):
            raise ValueError(f"nodata must be a value that {self.dtype} can hold, found {self.nodata:g}")

    @property
    def white(self) -> int:
        """The value of full intensity, and of an opaque alpha."""
        return 1 if self.dtype.kind == "f" else 2**self.bits - 1 if self.bits else int(np.iinfo(self.dtype).max)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value."""
        if self.dtype.kind == "f":
            return float(np.finfo(self.dtype).min), float(np.finfo(self.dtype).max)
        top = float(self.white)  # the largest 64-bit integers round up as floats, and would wrap
        return np.iinfo(self.dtype).min, top if top == self.white else float(np.nextafter(top, 0))

    def round(self, values: Any) -> Any:
        """Round and clip values, lazily if they are lazy. Masked ones become the nodata value, if there is one."""
        masked = can_mask(values)
        if values.dtype == self.dtype and self.bits is None and not masked:
            return values
        if is_lazy(values):
            meta = np.empty((0,) * values.ndim, self.dtype)
            return values.map_blocks(self.round, meta=np.ma.array(meta) if masked and self.nodata is None else meta)

        missing, values = np.ma.getmask(values), np.ma.filled(values, 0)
        if self.nodata is not None:
            missing = missing | np.isnan(values) | (not masked and values == self.nodata)
            values = np.where(missing, 0, values)
        if self.dtype.kind != "f" and (bad := np.count_nonzero(np.isnan(values))):
            raise ValueError(f"pixels has {bad} NaN values, which {self.dtype} cannot hold")
        wide = np.result_type(values.dtype, self.dtype, np.float32)
        result = values.astype(wide) if self.dtype.kind == "f" else np.rint(values, dtype=wide)
        result = np.clip(result, *self.limits, out=result).astype(self.dtype, copy=False)
        if self.nodata is None:
            return np.ma.array(result, mask=missing) if masked else result
        self._step_aside(result, values, self.nodata)
        result[missing] = self.nodata
        return result

    def _step_aside(self, result: NDArray[Any], values: NDArray[Any], nodata: float) -> None:
        """Move each value that was rounded or clipped onto the nodata value back, to the side that it came from."""
        taken, (low, high) = result == nodata, self.limits
        up = (nodata <= low) | ((values[taken] >= nodata) & (nodata < high))
        if self.dtype.kind == "f":
            result[taken] = np.nextafter(result[taken], np.where(up, high, low).astype(self.dtype))
        else:
            result[taken] = np.where(up, nodata + 1, nodata - 1)


def can_mask(values: Any) -> bool:
    """Tell whether this is a masked array, lazy or not."""
    if not is_lazy(values):
        return np.ma.isMaskedArray(values)
    from graphops.chunks import is_masked

    return is_masked(values)


def each_chunk(function: Callable[..., Any], values: Any, *arguments: Any, dtype: DTypeLike) -> Any:
    """``function(values, *arguments)``, which gives a plain array of the same shape; lazily, for a lazy array."""
    if is_lazy(values):
        return values.map_blocks(function, *arguments, meta=np.empty((0,) * values.ndim, dtype))
    return function(values, *arguments)


def holds(dtype: np.dtype[Any], value: float) -> bool:
    """Tell whether a type has this value, or for floats one near it."""
    if dtype.kind == "f":
        return not float(np.finfo(dtype).max) < abs(value) < np.inf
    return dtype.kind in "iu" and float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
