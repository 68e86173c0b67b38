"""The images, degradations and score of the tables of Romano, Elad and Milanfar, for other scripts to import.

A folder of images holds red/ (butterfly.tif, ...) and set12/ (01.png, ...). Without one, crops of the pictures inside
scikit-image stand in: those are the pictures on which the defaults were tuned.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.ndimage
import skimage.data
from PIL import Image

import graphops as gop

DEBLURRING_IMAGES = "butterfly boats cameraman house parrots lena barbara starfish peppers leaves"
UPSCALING_IMAGES = "butterfly flower girl parthenon parrots raccoon bike hat plants"


def gaussian_psf(size, sigma):
    line = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
    return np.outer(line, line) / line.sum() ** 2


@dataclass(frozen=True, eq=False)
class Problem:
    """A blur, its border, a decimation and a level of noise, with the images on which the paper scores it."""

    psf: np.ndarray
    boundary: str
    factor: int
    noise: float
    names: str


PROBLEMS = {
    "uniform": Problem(np.full((9, 9), 1 / 81), "periodic", 1, np.sqrt(2), DEBLURRING_IMAGES),
    "gaussian": Problem(gaussian_psf(25, 1.6), "periodic", 1, np.sqrt(2), DEBLURRING_IMAGES),
    "x3": Problem(gaussian_psf(7, 1.6), "reflect", 3, 5.0, UPSCALING_IMAGES),
}


@dataclass(frozen=True, eq=False)
class Case:
    """One image of a problem: the luminance of the original, what was observed of it, and the noise left in that."""

    name: str
    truth: np.ndarray
    y: np.ndarray
    sigma: float


def read(path):
    with Image.open(path) as image:
        return np.asarray(image if image.mode == "L" else image.convert("RGB"), float)


def bundled_images():
    """256² parts of scikit-image's own pictures, by name."""
    corners = {"astronaut": (20, 100), "coffee": (30, 150), "chelsea": (20, 100), "coins": (20, 60), "brick": (0, 0)}
    return {
        name: getattr(skimage.data, name)()[top : top + 256, left : left + 256].astype(float)
        for name, (top, left) in corners.items()
    }


def set12(folder):
    """The twelve grey images, from 0 to 255, by name."""
    if folder is None:
        return {name: luminance(image) for name, image in bundled_images().items()}
    return {f"{number:02}": read(Path(folder, "set12", f"{number:02}.png")) for number in range(1, 13)}


def colour_images(folder):
    """Those of the paper's images that are in colour, by name."""
    if folder is None:
        images = bundled_images()
    else:
        names = sorted({*DEBLURRING_IMAGES.split(), *UPSCALING_IMAGES.split()})
        images = {name: read(Path(folder, "red", f"{name}.tif")) for name in names}
    return {name: image for name, image in images.items() if image.ndim == 3}


def luminance(image):
    """The Y of YCbCr, rounded, for a colour image. A grey one is its own."""
    return image if image.ndim == 2 else np.round(16 + image @ [65.481, 128.553, 24.966] / 255)


def degrade(name, image, problem, rng):
    """Blur and decimate each channel, add noise, round and clip to 8 bits, and keep the luminance."""
    psf = problem.psf if image.ndim == 2 else problem.psf[..., None]
    blurred = scipy.ndimage.convolve(image, psf, mode="wrap" if problem.boundary == "periodic" else "reflect")
    sampled = blurred[:: problem.factor, :: problem.factor]
    observed = np.clip(np.round(sampled + rng.normal(0, problem.noise, sampled.shape)), 0, 255)
    sigma = np.sqrt(problem.noise**2 + 1 / 12)  # each rounding adds a variance of 1/12
    if image.ndim == 3:
        sigma = np.sqrt((0.574 * sigma) ** 2 + 1 / 12)
    return Case(name, luminance(image), luminance(observed), float(sigma))


def cases(problem, folder):
    """The problem's images, degraded with a fixed seed."""
    if folder is None:
        images = bundled_images()
    else:
        images = {name: read(Path(folder, "red", f"{name}.tif")) for name in problem.names.split()}
    rng = np.random.default_rng(0)
    return [degrade(name, image, problem, rng) for name, image in images.items()]


def restored(case, problem, quality):
    """What the task for that problem makes of it, with its defaults."""
    y, common = case.y.astype(np.float32), {"psf": problem.psf, "sigma": case.sigma, "quality": quality}
    if problem.factor == 1:
        return gop.deblur(y, boundary=problem.boundary, **common)
    return gop.upscale(y, problem.factor, shape=case.truth.shape, **common)


def psnr(truth, estimate):
    """In dB, with a peak of 255, after clipping the estimate to 0 to 255."""
    return float(10 * np.log10(255**2 / np.mean((np.clip(estimate, 0, 255) - truth) ** 2)))
