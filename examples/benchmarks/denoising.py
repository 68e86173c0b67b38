"""PSNR and time of denoise at both qualities, in grey and colour, beside scikit-image, OpenCV and the bm3d package."""

import argparse
import importlib.util
import time

import cv2
import numpy as np
import protocol
from skimage.restoration import denoise_nl_means

import graphops as gop


def channel_axis(y):
    return -1 if y.ndim == 3 else None


def fast(y, sigma):
    return gop.denoise(y, sigma, channel_axis=channel_axis(y))


def best(y, sigma):
    return gop.denoise(y, sigma, channel_axis=channel_axis(y), quality="best")


def scikit_image(y, sigma):
    return denoise_nl_means(y, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=channel_axis(y))


def opencv(y, sigma):
    """It takes 8 bits, so its input is rounded and clipped. These settings beat its default windows at σ = 25."""
    rounded = np.clip(y.round(), 0, 255).astype(np.uint8)
    return cv2.fastNlMeansDenoising(rounded, None, 1.1 * sigma, 5 if y.ndim == 2 else 3, 11)


def bm3d(y, sigma):
    import bm3d as package  # not free for commercial use, so it is in none of the extras

    return (package.bm3d if y.ndim == 2 else package.bm3d_rgb)(y / 255, sigma / 255) * 255


METHODS = {method.__name__: method for method in (fast, best, scikit_image, opencv, bm3d)}
PARTS = {"grey25": 25, "grey15": 15, "grey50": 50, "colour25": 25}


def score(part, folder, methods):
    sigma, rng = PARTS[part], np.random.default_rng(0)
    images = list((protocol.set12 if part.startswith("grey") else protocol.colour_images)(folder).values())
    noisy = [(x + rng.normal(0, sigma, x.shape)).astype(np.float32) for x in images]
    for name in methods:
        METHODS[name](noisy[0][:64, :64].copy(), sigma)  # compile first
        start = time.perf_counter()
        results = [METHODS[name](y, sigma) for y in noisy]
        seconds = time.perf_counter() - start
        scores = list(map(protocol.psnr, images, results))
        print(
            f"{part:9} {name:13} {np.mean(scores):6.2f} dB {seconds:7.2f} s ", *(f"{s:.2f}" for s in scores), flush=True
        )


if __name__ == "__main__":
    installed = [name for name in METHODS if name != "bm3d" or importlib.util.find_spec("bm3d")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", metavar="DIR", help="holds red/ and set12/; by default, scikit-image's pictures")
    parser.add_argument("--only", nargs="+", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--methods", nargs="+", default=installed, choices=installed)
    options = parser.parse_args()
    for part in options.only:
        score(part, options.images, options.methods)
