"""The record that every reader returns and every writer takes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from graphops.arguments import is_lazy

# How many of the channels each colour model uses. Any further ones are bands with no colour of their own.
PRIMARIES = {"grey": 1, "rgb": 3, "cmyk": 4}

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "inch": 0.0254, "nm": 1e-9, "Å": 1e-10}
# ImageJ and OME spell the micrometre in all these ways.
METRES |= dict.fromkeys(["µm", "μm", "um", "micron", "microns", "\\u00B5m"], 1e-6)


@dataclass(frozen=True, eq=False, repr=False)
class Picture:
    """The pixels of a file, with what is needed to save them again.

    Parameters
    ----------
    pixels : ndarray
        The values, in the file's own type and units, without alpha. A Dask array stays lazy until it is written.
    axes : str, optional
        One letter an axis, as in tifffile. It ends in ``YX``, or in ``YXS`` when a pixel has several samples, such
        as red, green and blue. Before those come the axes of a stack: ``Z`` depth, ``T`` time, ``C`` separately
        recorded channels, ``I`` pages, ``Q`` unknown. A signal is ``X`` or ``XS``. By default there is no ``S``.
    alpha : ndarray, optional
        Opacity, of the type of ``pixels`` and of its shape without ``S``.
    bits : int, optional
        The depth, if it is less than the type's: 4 for values of 0 to 15 held as ``uint8``.
    colour : {"grey", "rgb", "cmyk"}, optional
        The meaning of the first samples. By default three samples are RGB.
    icc_profile : bytes, optional
        The colour profile.
    resolution : (float, float), optional
        Pixels per ``unit``, along x and along y.
    unit : str, optional
        A length, such as ``"inch"``, ``"cm"`` or ``"µm"``. Without one, ``resolution`` gives only a pixel's shape.
    slice_spacing : float, optional
        The step along ``Z``, in ``unit``.
    metadata : mapping, optional
        What only one kind of file can hold, under its name: ``"imagej"``, ``"ome"``, ``"tiff"``, ``"png"``, ``"npy"``,
        ``"zarr"``.

    Examples
    --------
    >>> picture = Picture(np.zeros((1, 3), np.uint8))
    >>> picture.with_pixels([[-4.0, 99.6, 300.0]]).pixels
    array([[  0, 100, 255]], dtype=uint8)
    """

    pixels: Any
    axes: str = ""
    _: KW_ONLY
    alpha: Any = None
    bits: int | None = None
    colour: str = ""
    icc_profile: bytes | None = None
    resolution: tuple[float, float] | None = None
    unit: str | None = None
    slice_spacing: float | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        pixels = _as_array(self.pixels)
        if pixels.dtype.kind not in "buif":
            raise TypeError(f"pixels must be real numbers, found the type {pixels.dtype}")
        if pixels.size == 0 or pixels.ndim == 0:
            raise ValueError(f"pixels must have an axis and a value at least, found the shape {pixels.shape}")
        if pixels.dtype == bool:
            pixels = pixels.astype(np.uint8)
            self._set(bits=1)
        self._set(pixels=pixels.astype(pixels.dtype.newbyteorder("="), copy=False))
        self._set(axes=self.axes or default_axes(pixels.ndim))
        self._check_axes()
        self._set(colour=self.colour or ("rgb" if self.samples == 3 else "grey"))
        if PRIMARIES.get(self.colour, np.inf) > self.samples:
            raise ValueError(f"colour must be 'grey', 'rgb' or 'cmyk' and fit {self.samples} samples: {self.colour!r}")
        if self.bits is not None and not (pixels.dtype.kind == "u" and 0 < self.bits <= 8 * pixels.itemsize):
            raise ValueError(f"bits must fit in an unsigned type, found {self.bits} for {pixels.dtype}")
        if self.resolution is not None and not usable(self.resolution):
            raise ValueError(f"resolution must be two positive numbers, found {self.resolution}")
        if self.alpha is not None:
            alpha = _as_array(self.alpha)
            if alpha.shape != self.grid or alpha.dtype.name != pixels.dtype.name:
                raise ValueError(
                    f"alpha must be {pixels.dtype} of shape {self.grid}, found {alpha.dtype} of shape {alpha.shape}"
                )
            self._set(alpha=alpha)

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _check_axes(self) -> None:
        grid = self.axes.removesuffix("S")
        well_ordered = grid == "X" or (grid.endswith("YX") and not set(grid[:-2]) & set("YXS"))
        if len(self.axes) != self.pixels.ndim or not well_ordered:
            raise ValueError(
                f"axes must name each axis of the shape {self.pixels.shape} and end in YX or YXS, found {self.axes!r}"
            )

    def __repr__(self) -> str:
        alpha = "" if self.alpha is None else " with alpha"
        return f"<Picture {self.axes} {self.pixels.shape}, {describe_depth(self)} {self.colour}{alpha}>"

    @property
    def channel_axis(self) -> int | None:
        """What to pass to a task with these pixels: -1 if there is an ``S`` axis, else None."""
        return -1 if self.axes.endswith("S") else None

    @property
    def samples(self) -> int:
        """The number of values in a pixel, without alpha."""
        return self.pixels.shape[-1] if self.channel_axis else 1

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape without the ``S`` axis."""
        return self.pixels.shape[: self.channel_axis]

    def with_pixels(self, pixels: ArrayLike, *, decimated: bool = False) -> "Picture":
        """Return this picture with other pixels, rounded and clipped to its depth, and never stretched.

        If the size has changed, the scene keeps its extent: alpha is interpolated, and the resolution follows.

        Parameters
        ----------
        pixels : array_like
            The new values, with the same axes.
        decimated : bool
            How the two grids line up if the size has changed. By default an old pixel covers a block of new ones.
            If true, it lies on the first of that block, as after ``gop.upscale`` with a PSF.
        """
        pixels = _as_array(pixels)
        if pixels.ndim != self.pixels.ndim:
            raise ValueError(f"pixels must have the axes {self.axes}, found the shape {pixels.shape}")
        grid = pixels.shape[: self.channel_axis]
        zoom = {axis: new / old for axis, new, old in zip(self.axes, grid, self.grid, strict=False)}
        alpha, resolution, spacing = self.alpha, self.resolution, self.slice_spacing
        if alpha is not None and grid != self.grid:
            alpha = quantize(_resample(alpha, grid, decimated), self)
        if resolution is not None:
            resolution = (resolution[0] * zoom["X"], resolution[1] * zoom.get("Y", 1))
        if spacing is not None:
            spacing /= zoom.get("Z", 1)
        return replace(self, pixels=quantize(pixels, self), alpha=alpha, resolution=resolution, slice_spacing=spacing)


def _as_array(values: ArrayLike) -> Any:
    return values if is_lazy(values) else np.asarray(values)


def contiguous(array: Any) -> Any:
    """An array in C order, or a lazy one as it is."""
    return array if is_lazy(array) else np.ascontiguousarray(array)


def default_axes(ndim: int) -> str:
    """Name the axes of an array that has no names of its own."""
    return "ZYX"[-ndim:].rjust(ndim, "Q")


def usable(resolution: tuple[float, ...]) -> bool:
    """Tell whether a resolution means anything. Files often hold zeros."""
    return len(resolution) == 2 and all(0 < value < np.inf for value in resolution)


def depth(picture: Picture) -> int:
    """The number of bits in a sample."""
    return picture.bits or 8 * picture.pixels.itemsize


def describe_depth(picture: Picture) -> str:
    """The type of a sample, as a message gives it."""
    return f"{depth(picture)}-bit" if picture.pixels.dtype.kind == "u" else picture.pixels.dtype.name


def white(picture: Picture) -> int:
    """The value of full intensity, and of an opaque alpha."""
    dtype = picture.pixels.dtype
    return 1 if dtype.kind == "f" else 2 ** (depth(picture) - (dtype.kind == "i")) - 1


def resolution_per(picture: Picture, unit: str) -> tuple[float, float] | None:
    """The resolution in pixels per ``unit``, or None if it is not known in any length."""
    if picture.resolution is None or picture.unit not in METRES:
        return None
    ratio = METRES[unit] / METRES[picture.unit]
    return picture.resolution[0] * ratio, picture.resolution[1] * ratio


def quantize(values: Any, like: Picture) -> Any:
    """Round and clip values to what a picture's type and depth can hold."""
    dtype = like.pixels.dtype
    if values.dtype == dtype and like.bits is None:
        return values
    if is_lazy(values):
        return values.map_blocks(quantize, Picture(np.zeros(1, dtype), bits=like.bits), meta=np.empty(0, dtype))
    if dtype.kind == "f":
        return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    if bad := np.count_nonzero(np.isnan(values)):
        raise ValueError(f"pixels has {bad} NaN values, which {dtype} cannot hold")
    # The largest 64-bit integers round up as floats, and would wrap.
    top = float(white(like)) if depth(like) <= 53 else np.nextafter(float(white(like)), 0)
    rounded = np.rint(values, dtype=np.result_type(values.dtype, dtype, np.float32))
    return np.clip(rounded, np.iinfo(dtype).min, top, out=rounded).astype(dtype)


def interleave(picture: Picture, position: int | None = None) -> Any:
    """The pixels with alpha among their samples: last, or at ``position``."""
    if picture.alpha is None:
        return picture.pixels
    samples, position = with_samples(picture), position or picture.samples
    return _joined(samples[..., :position], picture.alpha[..., None], samples[..., position:])


def with_samples(picture: Picture) -> Any:
    """The pixels with a last axis of samples, even if there is only one."""
    return picture.pixels if picture.channel_axis else picture.pixels[..., None]


def _joined(*groups: Any) -> Any:
    """Groups of samples side by side. A lazy pixel is kept in one chunk."""
    samples: Any = np.concatenate([group for group in groups if group.shape[-1]], axis=-1)
    return samples.rechunk({-1: -1}) if is_lazy(samples) else samples


def separate(samples: NDArray[Any], position: int = -1) -> tuple[NDArray[Any], NDArray[Any]]:
    """Split samples into pixels and alpha. A single sample that remains loses its axis."""
    position %= samples.shape[-1]
    pixels = _joined(samples[..., :position], samples[..., position + 1 :])
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels, samples[..., position].copy()


def widen(samples: NDArray[Any], bits: int, target: int) -> NDArray[Any]:
    """Express samples of ``bits`` bits in ``target`` bits, 8 or 16, so that white stays white. Nothing is lost."""
    if bits != target:
        samples = np.rint(samples * ((2**target - 1) / (2**bits - 1)))
    return samples.astype(f"u{target // 8}", copy=False)


def _resample(alpha: Any, grid: tuple[int, ...], decimated: bool) -> Any:
    if is_lazy(alpha):
        return _enlarge_lazily(alpha, grid, decimated)
    from scipy.ndimage import affine_transform  # slow to import, and seldom needed

    step = np.divide(alpha.shape, grid)
    offset = 0 if decimated else (step - 1) / 2
    return affine_transform(alpha.astype(float), step, offset, grid, order=1, mode="nearest")


def _enlarge_lazily(alpha: Any, grid: tuple[int, ...], decimated: bool) -> Any:
    from dask.array.overlap import overlap

    factors, remainders = np.divmod(grid, alpha.shape)
    if remainders.any():
        raise ValueError(f"a lazy alpha of shape {alpha.shape} can grow only by whole factors, not to {grid}")

    def enlarge(block: NDArray[Any]) -> NDArray[Any]:
        inner = tuple(slice(factor, -factor) if factor > 1 else slice(None) for factor in factors)
        return _resample(block, tuple(block.shape * factors), decimated)[inner]

    chunks = tuple(tuple(n * int(factor) for n in sides) for sides, factor in zip(alpha.chunks, factors, strict=True))
    haloed = overlap(alpha, {axis: int(factor > 1) for axis, factor in enumerate(factors)}, "nearest")
    return haloed.map_blocks(enlarge, chunks=chunks, meta=np.empty(0))
