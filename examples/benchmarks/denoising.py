"""PSNR and time of denoise at both qualities, in grey and colour, beside scikit-image, OpenCV and two BM3Ds.

vapoursynth-bm3dcpu needs Python 3.12 and vapoursynth==76, so it runs in the Python that --vapoursynth names. It is
timed on one thread, and in grey: compare it with --threads 1.
"""

import argparse
import importlib.util
import subprocess
import tempfile
import time
from pathlib import Path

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


def run(method, noisy, sigma):
    method(noisy[0][:64, :64].copy(), sigma)  # compile first
    start = time.perf_counter()
    results = [method(y, sigma) for y in noisy]
    return results, time.perf_counter() - start


def run_vapoursynth(python, noisy, sigma):
    with tempfile.TemporaryDirectory() as folder:
        given, returned = Path(folder, "noisy.npz"), Path(folder, "results.npz")
        np.savez(given, *noisy)
        command = [python, Path(__file__).with_name("vapoursynth_peer.py"), given, returned, str(sigma)]
        seconds = float(subprocess.check_output(command))
        with np.load(returned) as results:
            return list(results.values()), seconds


def score(part, folder, methods, vapoursynth):
    sigma, rng = PARTS[part], np.random.default_rng(0)
    images = list((protocol.set12 if part.startswith("grey") else protocol.colour_images)(folder).values())
    noisy = [(x + rng.normal(0, sigma, x.shape)).astype(np.float32) for x in images]
    peer = run_vapoursynth(vapoursynth, noisy, sigma) if vapoursynth and part.startswith("grey") else None

    def report(name, results, seconds):
        scores = list(map(protocol.psnr, images, results))
        ratio = f", {seconds / peer[1]:5.2f} of bm3dcpu's " if peer else " "
        line = f"{part:9} {name:13} {np.mean(scores):6.2f} dB {seconds:7.2f} s{ratio}"
        print(line, *(f"{s:.2f}" for s in scores), flush=True)

    if peer:
        report("bm3dcpu", *peer)
    for name in methods:
        report(name, *run(METHODS[name], noisy, sigma))


if __name__ == "__main__":
    installed = [name for name in METHODS if name != "bm3d" or importlib.util.find_spec("bm3d")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", metavar="DIR", help="holds red/ and set12/; by default, scikit-image's pictures")
    parser.add_argument("--only", nargs="+", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--methods", nargs="+", default=installed, choices=installed)
    parser.add_argument("--vapoursynth", metavar="PYTHON", help="a Python that has vapoursynth-bm3dcpu")
    parser.add_argument("--threads", type=int, help="for graphops and OpenCV; by default, all")
    options = parser.parse_args()
    if options.threads:
        gop.set_threads(options.threads)
        cv2.setNumThreads(options.threads)
    for part in options.only:
        score(part, options.images, options.methods, options.vapoursynth)
