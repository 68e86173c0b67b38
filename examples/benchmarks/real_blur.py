"""Deblurring real captures with the defaults, and the time of deblurring beside Richardson–Lucy's.

The folder holds shake/*.npz (the arrays blurred, psf and sharp, from 0 to 1: Levin, Weiss, Durand and Freeman, 2009)
and stacks/ (bars_blurred, bars_psf, bars_truth, bead_blurred and bead_psf as TIFF: EPFL's Biomedical Imaging Group).
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import scipy.ndimage
import tifffile
from skimage.restoration import richardson_lucy
from timing import photograph, race

import graphops as gop

BORDER, REACH, PSF_SIZE = 15, 5, 31


def registered_psnr(x, truth):
    """PSNR without the border, after the best shift of up to REACH pixels, found to a quarter of a pixel."""
    x, inner = x.clip(0, 1), truth[BORDER:-BORDER, BORDER:-BORDER]

    def error(shift):
        (row, column), (down, right) = np.divmod(BORDER + np.array(shift), 1)
        part = x[int(row) :, int(column) :][: inner.shape[0] + 1, : inner.shape[1] + 1]
        part = part[:-1] + down * np.diff(part, axis=0)
        return np.mean((part[:, :-1] + right * np.diff(part, axis=1) - inner) ** 2)

    nearest = min(itertools.product(range(-REACH, REACH + 1), repeat=2), key=error)
    return -10 * np.log10(min(map(error, itertools.product(*(np.arange(-3, 4) / 4 + k for k in nearest)))))


def captures(folder):
    return [dict(np.load(path)) for path in sorted(Path(folder, "shake").glob("*.npz"))]


def report(title, found, restore):
    before = np.array([registered_psnr(each["blurred"], each["sharp"]) for each in found])
    after = np.array([registered_psnr(restore(each), each["sharp"]) for each in found])
    print(
        f"{title}: {before.mean():.2f} dB to {after.mean():.2f} dB; the least gain is {(after - before).min():.2f} dB"
    )


def measured(folder):
    for quality in ("fast", "best"):
        title = f"Shake, measured PSF, {quality}"
        report(title, captures(folder), lambda each, q=quality: gop.deblur(each["blurred"], each["psf"], quality=q))


def blind(folder):
    def restore(each):
        return gop.deblur(each["blurred"], gop.estimate_psf(each["blurred"], PSF_SIZE))

    report("Shake, estimated PSF", captures(folder), restore)


def blind_time(folder):
    y, psf = (captures(folder)[0][name] for name in ("blurred", "psf"))
    search, one = race(lambda: gop.estimate_psf(y, PSF_SIZE), lambda: gop.deblur(y, psf), repeats=1)
    print(f"estimate_psf: {search:.2f} s, or {search / one:.0f} fast deblurrings")


def stack(folder, name):
    return tifffile.imread(Path(folder, "stacks", f"{name}.tif"))


def bars(folder):
    y, truth = stack(folder, "bars_blurred"), stack(folder, "bars_truth")
    x = gop.deblur(y, stack(folder, "bars_psf"), bounds=(0, None))
    before, after = (np.corrcoef(each.ravel(), truth.ravel())[0, 1] for each in (y, x))
    print(f"Bars: a correlation of {before:.3f} to {after:.3f}, with {x.sum() / y.sum():.0%} of the light")


def bead(folder):
    y, psf = stack(folder, "bead_blurred"), stack(folder, "bead_psf")
    ours, peer = race(
        lambda: gop.deblur(y, psf, bounds=(0, None)),
        lambda: richardson_lucy(y, psf / psf.sum(), 50, clip=False),
        repeats=1,
    )
    print(f"Bead: {ours:.2f} s, and {peer:.2f} s for 50 steps of scikit-image's richardson_lucy")


def speed(_):
    psf = np.full((9, 9), 1 / 81, np.float32)
    y = scipy.ndimage.convolve(photograph(1024, sigma=0), psf)
    y += np.sqrt(2) * np.random.default_rng(0).standard_normal(y.shape, np.float32)
    given, fitted, peer = race(
        lambda: gop.deblur(y, psf, np.sqrt(2)),
        lambda: gop.deblur(y, psf),
        lambda: richardson_lucy(y, psf, 30, clip=False),
        repeats=2,
    )
    print(
        f"1024², 9×9: {peer / given:.2f} times the speed of 30 steps of richardson_lucy ({peer:.2f} s) with σ given, "
        f"and {peer / fitted:.2f} times with it fitted"
    )


PARTS = {part.__name__: part for part in (measured, blind, blind_time, bars, bead, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", metavar="DIR", help="holds shake/ and stacks/; without it, only the speed is timed")
    parser.add_argument("--only", nargs="+", choices=list(PARTS))
    arguments = parser.parse_args()
    for name in arguments.only or (PARTS if arguments.real else ["speed"]):
        if name != "speed" and not arguments.real:
            parser.error(f"{name} needs --real")
        PARTS[name](arguments.real)
