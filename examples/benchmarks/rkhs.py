"""The conditional expectation: its error beside its peers, the cost of a second image, and how time and memory grow."""

import argparse
import multiprocessing
import resource
import sys

import numpy as np
import scipy.interpolate
import scipy.ndimage
from timing import race, timed

import graphops as gop

SIGMA = 0.1


def pattern(points):
    """Equation 32 of Chakroborty and Das, with α = 20."""
    return (1 + np.cos(20 * points[..., 0]) * np.cos(20 * points[..., 1])) / 2


def image(side, seed=0):
    axis = np.linspace(0, 1, side)
    clean = pattern(np.dstack(np.meshgrid(axis, axis)))
    return clean, clean + np.random.default_rng(seed).normal(0, SIGMA, clean.shape)


def samples(n):
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    return points, pattern(points) + rng.normal(0, SIGMA, n)


def error(x, clean):
    return np.sqrt(np.mean((x - clean) ** 2))


def accuracy():
    clean, noisy = image(250)
    ours = error(gop.denoisers.RKHS()(noisy, SIGMA), clean)
    blur = min(error(scipy.ndimage.gaussian_filter(noisy, width), clean) for width in np.geomspace(0.5, 12, 60))
    print(f"250² pattern: error {ours:.4f}, best Gaussian blur {blur:.4f}, ratio {ours / blur:.2f}")

    points, values = samples(2000)
    queries = np.random.default_rng(1).random((5000, 2))
    ours = error(gop.ConditionalExpectation().fit(points, values).predict(queries), pattern(queries))
    splines = (scipy.interpolate.RBFInterpolator(points, values, smoothing=s) for s in np.geomspace(1e-3, 0.1, 5))
    spline = min(error(f(queries), pattern(queries)) for f in splines)
    print(f"2,000 points: error {ours:.4f}, best thin-plate spline {spline:.4f}, ratio {ours / spline:.2f}")


def products(W, first, second):
    """The second takes milliseconds, so it is the best of several."""
    return timed(lambda: W @ first)[1], race(lambda: W @ second)[0]


def reuse():
    gop.denoisers.RKHS()(image(20)[1], SIGMA)  # import before the clock starts
    for side in (250, 1024, 2048):
        first, second = image(side)[1], image(side, seed=1)[1]
        W, build = timed(lambda first=first: gop.denoisers.RKHS().filter(first, SIGMA))
        once, again = products(W, first, second)
        print(f"{side}²: first {build + once:.4f} s, second {again:.4f} s, ratio {(build + once) / again:.1f}")
        W, build = timed(lambda side=side: gop.filters.rkhs_filter((side, side), side / 25))
        once, again = products(W, first, second)
        print(f"  with the bandwidth given, and so no search: ratio {(build + once) / again:.1f}")


def run(kind, size):
    """Seconds, error and peak bytes of a whole process."""
    gop.ConditionalExpectation().fit(*samples(20))  # import before the clock starts
    if kind == "points":
        points, values = samples(size)
        clean = pattern(points)
        x, seconds = timed(lambda: gop.ConditionalExpectation().fit(points, values).predict(points))
    else:
        clean, noisy = image(round(size**0.5))
        denoiser = gop.denoisers.RKHS()
        x, seconds = timed(lambda: denoiser(noisy, SIGMA))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, error(x, clean), peak


def growth():
    for kind, size in (("points", 200_000), ("pixels", 2048**2)):
        times = []
        for count in (size // 10, size):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, rms, peak = pool.apply(run, (kind, count))
            times.append(seconds)
            print(f"{count:9,} {kind}: {seconds:6.2f} s, {peak / 1e9:.2f} GB, error {rms:.4f}")
        print(f"ten times the {kind} cost {times[1] / times[0]:.1f} times the time")


if __name__ == "__main__":
    # Growth comes first: on Linux a child's peak memory starts from its parent's.
    parts = {part.__name__: part for part in (growth, accuracy, reuse)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
