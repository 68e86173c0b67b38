"""Scores of deblur, upscale, inpaint and restore with their defaults, each beside a peer or a published figure."""

import argparse

import numpy as np
import protocol
import pylops
import pyproximal
import scipy.ndimage
import scipy.sparse.linalg
import skimage.data
from pyproximal.optimization.primaldual import PrimalDual
from skimage.restoration import inpaint_biharmonic
from skimage.transform import resize
from timing import photograph, race, timed

import graphops as gop

# RED with a trained network (Romano, Elad and Milanfar, Tables 1 and 4).
PUBLISHED = {"uniform": 30.40, "gaussian": 31.17, "x3": 28.65}


def report(title, scores, seconds, note):
    print(f"{title:10} {np.mean(scores):6.2f} dB  {seconds / len(scores):5.2f} s an image  {note}")
    print(" " * 10, *(f"{score:6.2f}" for score in scores), flush=True)


def table(name, folder, quality):
    """One of the paper's three problems."""
    problem, scores, seconds = protocol.PROBLEMS[name], [], 0.0
    for case in protocol.cases(problem, folder):
        x, spent = timed(protocol.restored, case, problem, quality)
        scores.append(protocol.psnr(case.truth, x))
        seconds += spent
    report(name, scores, seconds, f"RED with TNRD, on the paper's images: {PUBLISHED[name]:.2f}")


def inpainting(folder, quality):
    """80% of the pixels missing at random."""
    rng, scores, peer, seconds, peer_seconds = np.random.default_rng(0), [], [], 0.0, 0.0
    for image in protocol.set12(folder).values():
        missing = rng.random(image.shape) < 0.8
        y = np.where(missing, 0, image).astype(np.float32)
        x, spent = timed(gop.inpaint, y, missing, quality=quality)
        smooth, peer_spent = timed(inpaint_biharmonic, y, missing)
        scores.append(protocol.psnr(image, x))
        peer.append(protocol.psnr(image, smooth))
        seconds, peer_seconds = seconds + spent, peer_seconds + peer_spent
    gain = np.mean(scores) - np.mean(peer)
    report("inpaint", scores, seconds, f"{gain:+.2f} dB on biharmonic, in {seconds / peer_seconds:.2f} of its time")


def border(folder, quality):
    """The middle of a blurred picture, restored alone, against the same part blurred as if it were periodic."""
    for name in ("uniform", "gaussian"):
        problem, rng = protocol.PROBLEMS[name], np.random.default_rng(0)
        scores, periodic, seconds, crop = [], [], 0.0, np.s_[32:-32, 32:-32]
        for case in protocol.cases(problem, folder):
            truth = case.truth[crop]
            noise = rng.normal(0, problem.noise, truth.shape)
            cut = (scipy.ndimage.convolve(case.truth, problem.psf)[crop] + noise).astype(np.float32)
            wrapped = (scipy.ndimage.convolve(truth, problem.psf, mode="wrap") + noise).astype(np.float32)
            x, spent = timed(gop.deblur, cut, problem.psf, problem.noise, quality=quality)
            reference = gop.deblur(wrapped, problem.psf, problem.noise, boundary="periodic", quality=quality)
            scores.append(protocol.psnr(truth, x))
            periodic.append(protocol.psnr(truth, reference))
            seconds += spent
        gaps = np.subtract(scores, periodic)
        report("border", scores, seconds, f"{name}: {gaps.mean():+.2f} dB on periodic, at worst {gaps.min():+.2f}")


def radon(n, angles):
    """PyLops' sums along lines, of the image and of the image turned by a right angle."""
    axis, slopes = np.arange(float(n)), np.tan(np.linspace(-np.pi / 4, np.pi / 4, angles // 2, endpoint=False))
    shallow = pylops.signalprocessing.Radon2D(axis, axis, slopes, engine="numba").H
    steep = shallow @ pylops.Flip((n, n), axis=0) @ pylops.Transpose((n, n), (1, 0))
    return gop.aslinearoperator(pylops.VStack([shallow, steep]), dims=(n, n), dimsd=(angles, n))


def total_variation(y, H, weight):
    """argmin ‖Hx − y‖²/2 + weight TV(x), by PyProximal's primal-dual method, for values from 0 to 255."""
    norm = 1.02 * scipy.sparse.linalg.svds(H, 1, return_singular_vectors=False, tol=1e-3, rng=0)[0]
    K = pylops.VStack(
        [pylops.aslinearoperator(H / norm), 0.3 * pylops.Gradient(H.dims, kind="forward")], forceflat=True
    )
    terms = [pyproximal.L2(b=y.ravel() / norm), pyproximal.L21(2, sigma=weight / norm**2 / 0.3)]
    g = pyproximal.VStack(terms, nn=[y.size, 2 * H.shape[1]])
    x = PrimalDual(pyproximal.Box(), g, K, np.zeros(H.shape[1]), tau=5, mu=1 / (5 * (1 + 8 * 0.3**2)), niter=600)
    return x.reshape(H.dims)


def tomography(folder, quality):
    """30 projections, with noise of 1% of the largest. The peers are stopped or tuned by looking at the truth."""
    H = radon(128, 30)
    for name, picture in [("phantom", 255 * skimage.data.shepp_logan_phantom()), ("camera", skimage.data.camera())]:
        truth = resize(picture.astype(float), H.dims)
        sigma = 0.01 * (H @ truth).max()
        y = H @ truth + np.random.default_rng(0).normal(0, sigma, H.dimsd)
        x, seconds = timed(gop.restore, y, H, sigma, quality=quality)
        stopped = (scipy.sparse.linalg.lsqr(H, y.ravel(), iter_lim=steps)[0] for steps in range(2, 30))
        lsqr = max(protocol.psnr(truth, each.reshape(H.dims)) for each in stopped)
        tv = [protocol.psnr(truth, total_variation(y, H, share * sigma)) for share in np.geomspace(0.5, 32, 10)]
        score, edge = protocol.psnr(truth, x), " (at the end of its range)" * (np.argmax(tv) in (0, len(tv) - 1))
        report(
            "tomography",
            [score],
            seconds,
            f"{name}: {score - lsqr:+.2f} dB on LSQR, {score - max(tv):+.2f} on TV{edge}",
        )


def cost(folder, quality):
    """The time of each task on a 256² image, in denoisings of that image."""
    y, psf, options = photograph(256, sigma=2), protocol.gaussian_psf(9, 1.6), {"quality": quality}
    missing = np.random.default_rng(0).random(y.shape) < 0.8
    tasks = {
        "denoise": lambda: gop.denoise(y, 25, **options),
        "deblur": lambda: gop.deblur(y, psf, 2, **options),
        "upscale": lambda: gop.upscale(y[::2, ::2], 2, 2, psf=psf, **options),
        "inpaint": lambda: gop.inpaint(y, missing, **options),
    }
    unit, *others = race(*tasks.values(), repeats=3)
    shares = ", ".join(f"{name} {seconds / unit:.1f}" for name, seconds in zip(list(tasks)[1:], others, strict=True))
    print(f"{'cost':10} denoise takes {unit:.3f} s; in those, {shares}")


PARTS = {
    **{name: lambda *options, name=name: table(name, *options) for name in protocol.PROBLEMS},
    "inpaint": inpainting,
    "border": border,
    "tomography": tomography,
    "cost": cost,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", metavar="DIR", help="holds red/ and set12/; by default, scikit-image's pictures")
    parser.add_argument("--quality", default="fast", choices=["fast", "best"])
    parser.add_argument("--only", nargs="+", default=list(PARTS), choices=list(PARTS))
    options = parser.parse_args()
    gop.deblur(np.eye(64, dtype=np.float32), np.ones((3, 3)), 0.1, quality=options.quality)  # compile first
    for part in options.only:
        PARTS[part](options.images, options.quality)
