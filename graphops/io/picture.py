"""The record that every reader returns and every writer takes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from graphops.arguments import is_lazy

from .alpha import resampled
from .calibration import Axis, Calibration, tidy, voxel_size, zoomed
from .rounding import Storage, can_mask, each_chunk

# How many of the channels each colour model uses. Any further ones are bands with no colour of their own.
PRIMARIES = {"grey": 1, "rgb": 3, "cmyk": 4}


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
    calibration : mapping, optional
        The step, unit and origin of each axis that has them: an `Axis` under the axis's letter. The next three are
        short forms of it, and follow it. If they are given, they set the steps along ``X``, ``Y`` and ``Z``.
    resolution : (float, float), optional
        Pixels per ``unit``, along x and along y.
    unit : str, optional
        A length, such as ``"inch"``, ``"cm"`` or ``"µm"``. Without one, ``resolution`` gives only a pixel's shape.
    slice_spacing : float, optional
        The step along ``Z``, in ``unit``.
    nodata : float, optional
        The value, which may be NaN, that marks a sample as missing. A masked array of pixels is filled with it.
    metadata : mapping, optional
        What only one kind of file can hold, under its name: ``"imagej"``, ``"ome"``, ``"tiff"``, ``"geotiff"``,
        ``"png"``, ``"npy"``, ``"zarr"``. ``"unread"`` names what the file held besides, and ``"doubt"`` says why
        the axes of its stack could not be told.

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
    calibration: Calibration = field(default_factory=dict)
    nodata: float | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    # The short forms as they last followed the calibration. dataclasses.replace passes both: this tells which is new.
    _followed: tuple[Any, ...] = (None, None, None)

    def __post_init__(self) -> None:
        pixels = self._unmasked(_as_array(self.pixels))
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
        self._calibrate()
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

    def _unmasked(self, pixels: Any) -> Any:
        """The pixels with the nodata value wherever they are masked."""
        Storage(pixels.dtype, nodata=self.nodata)  # checks it
        if not can_mask(pixels):
            return pixels
        if self.nodata is None and (is_lazy(pixels) or np.ma.is_masked(pixels)):
            if pixels.dtype.kind != "f":
                raise ValueError(f"masked pixels of {pixels.dtype} need a value to stand for them: pass nodata=")
            self._set(nodata=np.nan)
        return each_chunk(np.ma.filled, pixels, self.nodata or 0, dtype=pixels.dtype)

    def _calibrate(self) -> None:
        """Bring the calibration and its short forms into line."""
        axes = dict(self.calibration)
        if not all(isinstance(axis, Axis) and len(letter) == 1 for letter, axis in axes.items()):
            raise TypeError(f"calibration must map the letters of axes to graphops.io.Axis, found {self.calibration}")
        if self.resolution is not None and not usable(self.resolution):
            raise ValueError(f"resolution must be two positive numbers, found {self.resolution}")
        given = (self.resolution and tuple(self.resolution), self.unit, self.slice_spacing)
        short = _short_forms(axes)
        if given != self._followed:
            short = tuple(
                new if new != old else now for new, old, now in zip(given, self._followed, short, strict=True)
            )
            resolution, unit, spacing = short
            steps = [tidy(1 / each) for each in resolution] if resolution else [None, None]
            for letter, step in zip("XYZ", [*steps, spacing or None], strict=True):
                old = axes.pop(letter, Axis())
                old = old.to(self._followed[1]) or old
                if step or old.origin is not None or (unit and letter != "Z"):
                    axes[letter] = Axis(step and step * np.sign(old.step or 1), unit, old.origin)
        self._set(calibration=axes, resolution=short[0], unit=short[1], slice_spacing=short[2], _followed=short)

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

    @property
    def masked(self) -> Any:
        """The pixels to pass to a task. They are a masked array if any pixel is nodata or wholly transparent.

        Lazy pixels are not read to find that out: they are masked whenever such pixels are possible.
        """
        masks = [] if self.alpha is None else [(self.alpha == 0)[(..., None) if self.channel_axis else ...]]
        if self.nodata is not None:
            masks.append(np.isnan(self.pixels) if np.isnan(self.nodata) else self.pixels == self.nodata)
        if not masks or not any(is_lazy(mask) or mask.any() for mask in masks):
            return self.pixels
        from graphops.chunks import with_missing

        return with_missing(self.pixels, ~(masks[0] | masks[-1]))

    def with_pixels(self, pixels: ArrayLike, *, decimated: bool = False, dtype: DTypeLike | None = None) -> "Picture":
        """Return this picture with other pixels, rounded and clipped to its depth, and never stretched.

        If the size has changed, each feature keeps its place: alpha is interpolated, and the calibration follows.

        Parameters
        ----------
        pixels : array_like
            The new values, with the same axes. Masked ones become nodata, and no other does.
        decimated : bool
            How the two grids line up if the size has changed. By default an old pixel covers a block of new ones.
            If true, it lies on the first of that block, as after ``gop.upscale`` with a PSF.
        dtype : type, optional
            The type to hold them in, instead of the picture's. Only alpha is rescaled.
        """
        pixels = _as_array(pixels)
        if pixels.ndim != self.pixels.ndim:
            raise ValueError(f"pixels must have the axes {self.axes}, found the shape {pixels.shape}")
        grid, like = pixels.shape[: self.channel_axis], storage(self, dtype)
        zoom = {axis: new / old for axis, new, old in zip(self.axes, grid, self.grid, strict=False)}
        calibration = {key: zoomed(axis, zoom.get(key, 1), decimated) for key, axis in self.calibration.items()}
        alpha, metadata = self.alpha, dict(self.metadata)
        if alpha is not None:
            alpha = alpha if grid == self.grid else resampled(alpha, grid, decimated)
            alpha = alpha if like.white == white(self) else alpha * np.float64(like.white / white(self))
            alpha = replace(like, nodata=None).round(alpha)
        if dtype is not None and "tiff" in metadata:  # the values were turned over on reading, and stay so
            metadata["tiff"] = {**metadata["tiff"], "white_is_zero": False}

        if self.nodata is None and self.alpha is not None and can_mask(pixels):  # alpha says what is missing
            pixels = each_chunk(np.ma.getdata, pixels, dtype=pixels.dtype)
        pixels = like.round(pixels)
        return replace(self, pixels=pixels, alpha=alpha, bits=like.bits, calibration=calibration, metadata=metadata)


def _short_forms(axes: Calibration) -> tuple[Any, ...]:
    """The resolution, its unit and the slice spacing."""
    unit = next((axes[letter].unit for letter in "XYZ" if letter in axes), None)
    plane, spacing = voxel_size(axes, "XY", unit), voxel_size(axes, "Z", unit)
    return plane and (tidy(1 / plane[0]), tidy(1 / plane[1])), unit, spacing and spacing[0]


def annotated(picture: Picture, calibration: Calibration | None = None, *unread: str, **metadata: Any) -> Picture:
    """The picture with more that its file says: axes, the names of things that are not read, and metadata."""
    if unread:
        metadata["unread"] = (*picture.metadata.get("unread", ()), *unread)
    axes = {**picture.calibration, **(calibration or {})}
    return replace(picture, calibration=axes, metadata={**picture.metadata, **metadata})


def storage(picture: Picture, dtype: DTypeLike | None = None) -> Storage:
    """How a picture holds its samples, or would in another type."""
    if dtype is None:
        return Storage(picture.pixels.dtype, picture.bits, picture.nodata)
    return Storage(np.dtype(dtype), None, picture.nodata)


def _as_array(values: ArrayLike) -> Any:
    return values if is_lazy(values) or np.ma.isMaskedArray(values) else np.asarray(values)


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
    return storage(picture).white
