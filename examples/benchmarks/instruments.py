"""Scores of restore on real scans and on a simulated burst, each beside the field's usual method.

The scans are not part of the project. Their folder may hold:

mri.npz       kspace and sensitivities, (rows, columns, coils); masks sampled4 and sampled8. The noise is 0.008.
tooth.npz     TomoPy's tooth: counts, dark and flat, (exposures, rows, 640); degrees.
lensless.npz  DiffuserCam's hand: measured and psf. It has no truth, so lensless.png is written to be looked at.
"""

import argparse
from pathlib import Path

import numpy as np
import pywt
import skimage.data
import skimage.io
from skimage.transform import iradon
from timing import race

import graphops as gop

MRI_NOISE, TOOTH_AXIS = 0.008, 295.5


def decibels(errors, peak):
    return 20 * np.log10(peak / np.sqrt(np.mean(np.square(errors, dtype=float))))


def report(name, score, peer, *problem, **options):
    scores = [f"{quality} {score(gop.restore(*problem, quality=quality, **options)):.2f}" for quality in QUALITIES]
    print(f"{name:18}{', '.join(scores)} dB; {peer}", flush=True)


def cost_of_no_sigma(name, y, H, **options):
    sigma = gop.Problem(y, H, **options).noise.sigma
    given, found = race(lambda: gop.restore(y, H, sigma, **options), lambda: gop.restore(y, H, **options), repeats=2)
    print(f"{name:18}{given:.2f} s with sigma, {found / given:.2f} times that without; it finds {sigma:.3g}")


def fista(gradient, shrink, x, steps):
    """For a gradient whose Lipschitz constant is 1."""
    ahead = x
    for step in range(steps):
        x, before = shrink(ahead - gradient(ahead)), x
        ahead = x + step / (step + 3) * (x - before)
    return x


def l1_wavelet(spectra, coils, sampled, threshold):
    """60 steps of FISTA in NumPy and PyWavelets, in single precision, with no shift inside the loop."""
    spectra, coils, sampled = (np.fft.ifftshift(a, (-2, -1)) for a in (spectra * sampled, coils, sampled))
    rng, conjugates, wavelet = np.random.default_rng(0), coils.conj(), {"wavelet": "db4", "mode": "periodization"}

    def gradient(x):
        residual = sampled * np.fft.fft2(coils * x, norm="ortho") - spectra
        return (conjugates * np.fft.ifft2(residual, norm="ortho")).sum(axis=0)

    def shrink(x):
        spin = rng.integers(8, size=2)  # a new grid at each step hides its blocks
        coarse, *details = pywt.wavedec2(np.roll(x, spin, (0, 1)), level=3, **wavelet)
        details = [[band * (1 - threshold / np.maximum(abs(band), threshold)) for band in bands] for bands in details]
        return np.roll(pywt.waverec2([coarse, *details], **wavelet)[: x.shape[0], : x.shape[1]], -spin, (0, 1))

    return np.fft.fftshift(fista(gradient, shrink, np.zeros_like(coils[0]), 60))


def mri(path):
    scan = np.load(path)
    spectra, coils = (np.ascontiguousarray(np.moveaxis(scan[name], -1, 0)) for name in ("kspace", "sensitivities"))
    support = coils.any(axis=0)

    def encoding(sampled):
        return gop.stack([gop.Fourier(support.shape, sampled) @ gop.Diagonal(coil) for coil in coils])

    truth = abs(encoding(None).H @ spectra)

    def score(x):
        return decibels(abs(x) - truth, truth.max())

    for factor in (8, 4):
        sampled = scan[f"sampled{factor}"]
        y, H = spectra[:, sampled], encoding(sampled)
        peer = max(score(support * l1_wavelet(spectra, coils, sampled, share * MRI_NOISE)) for share in (0.15, 0.3))
        report(f"MRI at {factor}×", score, f"L1-wavelet {peer:.2f}", y, H, MRI_NOISE, support=support)
    ours, theirs = race(
        lambda: gop.restore(y, H, MRI_NOISE, support=support),
        lambda: l1_wavelet(spectra, coils, sampled, 0.3 * MRI_NOISE),
        repeats=2,
    )
    print(f"{'MRI at 4×':18}{ours / theirs:.2f} of the time of 60 steps of L1-wavelet")
    cost_of_no_sigma("MRI at 4×", y, H, support=support)


def tooth(path):
    """The first row, with 220 bins of two detectors, from every sixth angle. The truth is made from all angles."""
    scan = np.load(path)
    dark, flat = (scan[name][:, 0].mean(axis=0) for name in ("dark", "flat"))
    integrals = np.log((flat - dark) / (scan["counts"][:, 0] - dark))
    first = round(TOOTH_AXIS - 220.5)
    sinogram = gop.BlockMean((1, 2), (len(integrals), 440)) @ integrals[:, first : first + 440].astype(np.float32)
    truth = iradon(sinogram.T, scan["degrees"])
    circle = np.hypot(*np.ogrid[-110:110, -110:110]) < 109

    def score(x):
        return decibels((x - truth)[circle], truth.max())

    y, H = sinogram[::6], gop.Radon(truth.shape, scan["degrees"][::6])
    problem = gop.Problem(y, H, 0.01, bounds=(0, None))
    peer = max(score(problem.solve(weight * gop.priors.TV(), maxiter=60).x) for weight in (300, 600, 1200))
    report("tooth, 31 angles", score, f"TV {peer:.2f}", y, H, bounds=(0, None))
    cost_of_no_sigma("tooth, 31 angles", y, H, bounds=(0, None))


def lensless(path):
    scan = np.load(path)
    y, psf = (scan[name] - scan["psf"][5:15, 5:15].mean() for name in ("measured", "psf"))
    H = gop.Blur(psf / psf.sum(), y.shape, boundary="zero")
    peer = fista(lambda x: H.T @ (H @ x - y), lambda x: x.clip(0), np.zeros_like(y), 300)
    pair = np.hstack([peer, gop.restore(y, H, bounds=(0, None))]) / peer.max()
    skimage.io.imsave("lensless.png", (255 * np.sqrt(pair.clip(0, 1))).astype(np.uint8))
    print(f"{'lensless':18}lensless.png shows non-negative least squares, then restore, at a gamma of 2")


def mosaics(folder):
    scores = []
    for path in sorted(folder.glob("*.png")):
        truth = skimage.io.imread(path)[..., :3].astype(np.float32)
        H = gop.Mosaic(truth.shape[:2])
        results = (gop.restore(H @ truth, H, 0, channel_axis=-1, quality=quality) for quality in QUALITIES)
        scores.append([decibels((x.clip(0, 255) - truth)[10:-10, 10:-10], 255) for x in results])
    means = [f"{quality} {mean:.2f}" for quality, mean in zip(QUALITIES, np.mean(scores, axis=0), strict=True)]
    print(f"{f'{len(scores)} mosaics':18}{', '.join(means)} dB")


def burst(name, truth, sigma=2):
    """Four shifted frames at a third of the size. TV is tuned on the truth."""
    shifts = [(0, 0), (0.4, 1.6), (1.3, 0.7), (2.2, 1.9)]
    H = gop.stack([gop.BlockMean(3, truth.shape) @ gop.Warp(truth.shape, shift) for shift in shifts])
    y = np.random.default_rng(0).normal(H @ truth, sigma).astype(np.float32)

    def score(x):
        return decibels(x.clip(0, 255) - truth, 255)

    problem = gop.Problem(y, H, sigma)
    peer = max(score(problem.solve(share / sigma * gop.priors.TV(), maxiter=60).x) for share in (0.06, 0.1, 0.16))
    report(f"burst, {name}", score, f"TV {peer:.2f}", y, H, sigma)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--scans", metavar="DIR", type=Path, help="the folder of real scans")
parser.add_argument("--mosaics", metavar="DIR", type=Path, help="colour PNGs to mosaic, such as the McMaster set")
parser.add_argument("--no-bursts", action="store_true")
parser.add_argument("--quality", nargs="+", choices=["fast", "best"], default=["fast", "best"])
arguments = parser.parse_args()
QUALITIES = arguments.quality

if arguments.scans:
    for instrument in (mri, tooth, lensless):
        if (path := arguments.scans / f"{instrument.__name__}.npz").exists():
            instrument(path)
        else:
            print(f"{path} is missing")
if arguments.mosaics:
    if not any(arguments.mosaics.glob("*.png")):
        parser.error(f"{arguments.mosaics} holds no PNG")
    mosaics(arguments.mosaics)
if not arguments.no_bursts:
    burst("camera", skimage.data.camera()[60:252, 160:352].astype(np.float32))
    burst("astronaut", skimage.data.astronaut()[30:222, 130:322].mean(axis=-1, dtype=np.float32))
