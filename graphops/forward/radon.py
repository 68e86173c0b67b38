"""Parallel-beam tomography."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from graphops.arguments import Array, Shape, as_integer, as_number, as_real, as_shape
from graphops.compiled.jit import readable
from graphops.compiled.projection import PHASES, line_length, project, refine, smear
from graphops.compiled.threads import for_each
from graphops.forward.blur import Blur
from graphops.operators.base import Operator
from graphops.operators.diagonal import Diagonal
from graphops.operators.spectral import Spectral

_JOB = 2**21  # pixels times angles: under a millisecond, and well above the cost of handing it to a thread
_FINE_VALUES = 2**19  # the adjoint takes the angles in groups whose fine grids hold about this many values
_SPARE = 2  # detectors at each end, which the compiled loops write to in place of a test for the border
# A gap between angles is a missing wedge, for which no projection stands, from this many degrees and median gaps on.
_WEDGE_DEGREES, _WEDGE_GAPS = 20, 4


class Radon(Operator):
    """Line integrals through an image along parallel rays, in units of a pixel's side. The output is the sinogram.

    The geometry is that of scikit-image's ``radon(circle=True)``, transposed: the image turns about the pixel
    ``shape // 2``, and at 0° the projection sums each column. A detector is one pixel wide, and records the area that
    its strip shares with each pixel. The adjoint is the unfiltered back-projection. No matrix is stored.

    Parameters
    ----------
    shape : tuple of int
        ``(rows, columns)``, which gives ``(angles, detectors)``; or ``(slices, rows, columns)``, which gives
        ``(slices, angles, detectors)``.
    degrees : array
        The angles, in any order and with any spacing.
    detectors : int, optional
        By default as many as the shorter side has pixels, so that every angle sees the inscribed circle.
    centre : float, optional
        The detector on which the axis of rotation falls, ``detectors // 2`` by default. It may be fractional.

    Examples
    --------
    >>> import graphops as gop
    >>> gop.Radon((3, 3), [0, 90]) @ [[1.0, 2.0, 3.0], [0.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
    array([[1., 2., 4.],
           [1., 0., 6.]])
    """

    def __init__(
        self, shape: Shape, degrees: ArrayLike, *, detectors: int | None = None, centre: float | None = None
    ) -> None:
        dims = as_shape(shape)
        if len(dims) not in (2, 3):
            raise ValueError(f"shape must be (rows, columns) or (slices, rows, columns), not {dims}")
        self.degrees = np.array(as_real(degrees, "degrees"), np.float64)
        self.degrees.flags.writeable = False
        if self.degrees.ndim != 1:
            raise ValueError(
                f"degrees must be a list of angles, such as np.arange(180), not of shape {self.degrees.shape}"
            )
        count = min(dims[-2:]) if detectors is None else as_integer(detectors, "detectors", minimum=1)
        self.centre = float(count // 2) if centre is None else as_number(centre, "centre")
        super().__init__(dims, (*dims[:-2], len(self.degrees), count))

        # Rounded, so that the quarter turns are exact.
        cosine, sine = (np.round(wave(np.radians(self.degrees % 360)), 15) for wave in (np.cos, np.sin))
        origin = self.centre + sine * (dims[-2] // 2) - cosine * (dims[-1] // 2)
        # The loops run along the axis that is nearer to the detector's: for the other angles, the image is transposed.
        level = np.abs(cosine) >= np.abs(sine)
        self._groups = [
            (transposed, np.flatnonzero(chosen), np.stack([along, across, origin], axis=-1)[chosen])
            for transposed, chosen, along, across in ((False, level, cosine, -sine), (True, ~level, -sine, cosine))
            if chosen.any()
        ]

    def _forward(self, x: Array) -> Array:
        images = np.moveaxis(x, -1, 0).reshape(-1, *self.dims[-2:])
        sinograms = np.empty((len(images), *self.dimsd[-2:]), x.dtype)
        for_each(lambda k: self._project(images[k], sinograms[k]), range(len(images)))
        return np.moveaxis(sinograms.reshape(-1, *self.dimsd), 0, -1)

    def _backward(self, y: Array) -> Array:
        sinograms = np.moveaxis(y, -1, 0).reshape(-1, *self.dimsd[-2:])
        images = np.zeros((len(sinograms), *self.dims[-2:]), y.dtype)
        for_each(lambda k: self._backproject(sinograms[k], images[k]), range(len(images)))
        return np.moveaxis(images.reshape(-1, *self.dims), 0, -1)

    def _project(self, image: Array, sinogram: Array) -> None:
        def work(job: tuple[Array, Array, Array]) -> None:
            turned, angles, geometry = job
            lines = np.zeros((len(angles), sinogram.shape[1] + 2 * _SPARE))
            project(turned, readable(geometry), np.empty((PHASES, line_length(*image.shape)), image.dtype), lines)
            sinogram[angles] = lines[:, _SPARE:-_SPARE]

        jobs = []
        for transposed, angles, geometry in self._groups:
            turned = readable(np.ascontiguousarray(image.T if transposed else image))
            jobs += [(turned, angles[part], geometry[part]) for part in _parts(len(angles), _JOB / image.size)]
        for_each(work, jobs)

    def _backproject(self, sinogram: Array, image: Array) -> None:
        def work(group: tuple[bool, Array, Array]) -> None:
            transposed, angles, geometry = group
            lines = np.zeros((len(angles), sinogram.shape[1] + 2 * _SPARE))
            lines[:, _SPARE:-_SPARE] = sinogram[angles]
            for part in _parts(len(angles), _FINE_VALUES / (PHASES * line_length(*image.shape))):
                _add_backprojection(lines[part], readable(geometry[part]), turned if transposed else image)

        turned = np.zeros(image.shape[::-1], image.dtype)
        for_each(work, self._groups)
        image += turned.T

    def approximate_normal(self) -> Operator:
        # The inverse of the ramp filter: a frequency ν is measured by angles / (π ν side) projections. Those that are
        # measured at all are so at least once, and the mean by every projection.
        rows, columns = self.dims[-2:]
        angles, side = len(self.degrees), math.sqrt(rows * columns)
        frequency = np.hypot(np.arange(rows)[:, None] / (2 * rows), np.arange(columns) / (2 * columns))
        projections = angles / (np.pi * frequency * side + np.exp(-2 * frequency * side))
        return Spectral(side * np.maximum(projections, 1), self.dims, "cosine")

    def filtered_backprojection(self, sinogram: ArrayLike) -> Array:
        """The classic reconstruction: the ramp filter along the detectors, and then the adjoint.

        Each projection is weighted by the range of angles that it stands for, so they need not be evenly spaced. The
        result holds inside the circle that every angle sees.
        """
        return (self.T @ self._ramp) @ sinogram

    @functools.cached_property
    def _ramp(self) -> Operator:
        # The ramp is sampled in space, so that the mean comes out right.
        count = self.dimsd[-1]
        distance = np.abs(np.arange(1 - count, count))
        ramp = np.where(distance == 0, 0.25, -(distance % 2) / (np.pi * np.maximum(distance, 1)) ** 2)
        weights = np.broadcast_to(_angular_weights(self.degrees)[:, None], self.dimsd)
        return Diagonal(weights) @ Blur(np.array(ramp, ndmin=len(self.dimsd)), self.dimsd, boundary="zero")


def _add_backprojection(lines: Array, geometry: Array, image: Array) -> None:
    rows, columns = image.shape
    fine = np.empty((len(lines), PHASES, line_length(rows, columns)), image.dtype)
    angles, bands = _parts(len(lines), _JOB / image.size), _parts(rows, _JOB / (len(lines) * columns))
    for_each(lambda part: refine(lines[part], geometry[part], rows, columns, fine[part]), angles)
    for_each(lambda band: smear(fine, geometry, band.start, band.stop, image), bands)


def _parts(length: int, most: float) -> list[slice]:
    """A range cut into equal parts, each about ``most`` long or less."""
    count = min(length, math.ceil(length / most))
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]


def _angular_weights(degrees: Array) -> Array:
    """The radians that each projection stands for. Projections from one direction, or its opposite, share them."""
    directions, which, repeats = np.unique(np.round(degrees % 180, 6) % 180, return_inverse=True, return_counts=True)
    gaps = np.diff(directions, append=directions[0] + 180)
    usual = np.median(gaps)
    gaps = np.where(gaps > max(_WEDGE_GAPS * usual, _WEDGE_DEGREES), usual, gaps)
    return np.radians((gaps + np.roll(gaps, 1)) / 2 / repeats)[which]
