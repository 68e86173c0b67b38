"""``graphops demo``: a restoration from end to end, with no file needed."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

import graphops as gop
from graphops.io import Picture, check_writable, read_psf, write

from .report import on_terminal, say

PSF = "motion:11:30"
SIGMA = 4.0
_CROP = np.s_[16:304, 80:368]  # the face; small enough to take a second or two
_MARGIN, _CAPTION = 8, 28  # pixels


def demo(target: Path, quality: str) -> None:
    """Blur a photograph and add noise, restore it, print the PSNR before and after, and save all three."""
    from scipy.ndimage import convolve
    from skimage.data import astronaut
    from skimage.metrics import peak_signal_noise_ratio

    scene = astronaut()
    original = Picture(scene[_CROP], "YXS")
    check_writable(target, original)

    # The whole scene is blurred and then cropped, so that light enters from beyond the frame, as in a camera.
    psf = read_psf(PSF)
    blurred = convolve(scene.astype(float), psf[..., None])[_CROP]
    degraded = original.with_pixels(np.random.default_rng(0).normal(blurred, SIGMA))
    say(f"A photograph, blurred by {PSF}, with noise of sigma {SIGMA:g}")
    estimate = gop.deblur(degraded.pixels, psf, SIGMA, channel_axis=-1, quality=quality, progress=on_terminal())

    panels = {"original": original.pixels}
    for name, picture in {"degraded": degraded, "restored": original.with_pixels(estimate)}.items():
        caption = f"{name}: PSNR {peak_signal_noise_ratio(original.pixels, picture.pixels):.2f} dB"
        panels[caption] = picture.pixels
        say(caption)
    write(target, _side_by_side(panels))
    say(f"saved {target}")


def _side_by_side(panels: dict[str, NDArray[Any]]) -> Picture:
    height, width, _ = next(iter(panels.values())).shape
    sheet = Image.new("RGB", (_MARGIN + len(panels) * (width + _MARGIN), _MARGIN + height + _CAPTION), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(_CAPTION // 2)
    for place, (caption, pixels) in enumerate(panels.items()):
        left = _MARGIN + place * (width + _MARGIN)
        sheet.paste(Image.fromarray(pixels), (left, _MARGIN))
        pen.text((left, _MARGIN + height + _CAPTION // 5), caption, fill="black", font=font)
    return Picture(np.asarray(sheet), "YXS")
