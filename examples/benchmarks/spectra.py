"""gop.spectrum beside SciPy's eigsh on an 11×11 NLM graph of a photograph, and how well SURE picks a strength."""

import argparse
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import protocol
import scipy.optimize
import skimage.data
import skimage.transform
from scipy.sparse.linalg import eigsh

import graphops as gop

CASES = ["filter", "laplacian", "sure"]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
parser.add_argument("--large", action="store_true", help="run the slow 1024² case alone, and report its memory")
parser.add_argument("--size", type=int, default=1024, help="the side of the image for --large")
parser.add_argument("--against", metavar="DIR", help="with --large: then time the checkout of graphops in this folder")
parser.add_argument("--sigma-range", type=float, default=20, help="the kernel's bandwidth, of 255")
parser.add_argument("--images", metavar="DIR", help="for SURE: a folder that holds set12/")
options = parser.parse_args()
KERNEL = gop.NLM(options.sigma_range, patch_radius=2, radius=5)


def timed(label, work):
    wall, processor = time.perf_counter(), time.process_time()
    result = work()
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print(f"  {label:22} {wall:7.2f} s, {processor:7.2f} s of processor time", flush=True)
    return result, wall


def photograph_graph(side):
    """In float64, and with its loops compiled. Above 512² the picture is enlarged, which makes it smoother."""
    image = skimage.transform.resize(skimage.data.camera(), (side, side), preserve_range=True)
    gop.spectrum(gop.graph(image[:40, :40], KERNEL).W, 2)
    return gop.graph(image, KERNEL, store=True)


def compare(A, k, end, matrix, **peer):
    """Ours includes its preconditioner. SciPy's does not include the assembly of its matrix."""
    modes, ours = timed("gop.spectrum", lambda: gop.spectrum(A, k, which=end))
    (values, vectors), theirs = timed("eigsh", lambda: eigsh(matrix, k, tol=1e-6, v0=start(matrix), **peer))
    print(
        f"  {theirs / ours:.1f} times eigsh's speed; {modes.iterations} steps; residuals {modes.residuals.max():.1e} "
        f"and {np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max():.1e}; "
        f"values differ by {np.abs(np.sort(modes.values) - np.sort(values)).max():.1e}"
    )


def start(matrix):
    return np.random.default_rng(0).standard_normal(matrix.shape[0])


def leading_pairs():
    print("16 leading pairs of the filter, 256²")
    g = photograph_graph(256)
    scaling = g.degree.reshape(-1, 1) ** -0.5
    compare(g.W, 16, "largest", (g.K.tocsr() * scaling * scaling.T).tocsr(), which="LA")


def smallest_pairs():
    print("8 smallest pairs of the Laplacian, 256², against shift-invert")
    L = photograph_graph(256).laplacian()
    compare(L, 8, "smallest", L.tocsr().tocsc(), sigma=-1e-3)


def large():
    print(f"16 leading pairs of the filter, {options.size}², by {Path(gop.__file__).parents[1]}")
    gop.spectrum(photograph_graph(364).W, 16, tol=1e-2)  # large images have loops of their own to compile
    W = photograph_graph(options.size).W
    modes, _ = timed("gop.spectrum", lambda: gop.spectrum(W, 16))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"  {modes}; {modes.iterations} steps; the process peaked at {peak / 1e9:.2f} GB", flush=True)
    if options.against:
        del W, modes
        arguments = ["--large", "--size", str(options.size), "--sigma-range", str(options.sigma_range)]
        subprocess.run(
            [sys.executable, __file__, *arguments], env={**os.environ, "PYTHONPATH": options.against}, check=True
        )


def sure_loss(f, clean, noisy, sigma):
    """The decibels between the best strength, found with the clean image, and the one that SURE picks."""
    choice = gop.filters.choose_strength(f, noisy, sigma)
    best = scipy.optimize.minimize_scalar(
        lambda s: -protocol.psnr(clean, f(noisy, s)), bounds=(sigma / 4, 4 * sigma), options={"xatol": 0.1}
    )
    return -best.fun - protocol.psnr(clean, choice.x)


def strengths(sigma=25):
    print(f"dB lost by SURE's strength at σ = {sigma}, on {'Set12' if options.images else 'bundled images'}")
    images, rng = protocol.set12(options.images).values(), np.random.default_rng(0)
    pairs = [(clean, (clean + rng.normal(0, sigma, clean.shape)).astype(np.float32)) for clean in images]
    denoisers = {
        "denoisers.NLM": gop.denoisers.NLM(),
        "plain NLM": gop.denoisers.FromKernel(lambda s: gop.NLM(s, patch_radius=2, radius=5)),
        "denoisers.Bilateral": gop.denoisers.Bilateral(),
    }
    for name, f in denoisers.items():
        losses = [sure_loss(f, clean, noisy, sigma) for clean, noisy in pairs]
        print(f"  {name:22} mean {np.mean(losses):.3f}, worst {np.max(losses):.3f}", flush=True)


runs = {"filter": leading_pairs, "laplacian": smallest_pairs, "sure": strengths}
for run in [large] if options.large else [runs[case] for case in options.cases]:
    run()
