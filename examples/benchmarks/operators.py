"""The compiled loops beside their peers, and beside the machine's limits. Needs opencv-python-headless."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
from skimage.restoration import denoise_nl_means
from timing import photograph, race

import graphops as gop

grey, colour = photograph(1024), photograph(1024, colour=True)
NLM, BILATERAL = gop.NLM(20, patch_radius=3, radius=10), gop.Bilateral(3, 20, radius=5, window="disk")
THREADS = gop.get_threads()
cv2.setNumThreads(THREADS)


def filtering(image, kernel, channel_axis=None):
    return lambda: gop.graph(image, kernel, channel_axis=channel_axis).W @ image


def faster(name, ours, peer, target, repeats=7):
    mine, theirs = race(ours, peer, repeats=repeats)
    print(
        f"{name:52}{1e3 * mine:8.1f}{1e3 * theirs:9.1f}   {theirs / mine:5.2f} times the speed ({target})", flush=True
    )
    return mine


def slower(name, ours, limit, target, repeats=15):
    mine, least = race(ours, limit, repeats=repeats)
    print(f"{name:52}{1e3 * mine:8.1f}{1e3 * least:9.1f}   {mine / least:5.2f} times the time ({target})", flush=True)


def peak_flops():
    """Of float32 arithmetic on all cores, as a large matrix product reaches it."""
    A = np.ones((2048, 2048), np.float32)
    return 2 * len(A) ** 3 / race(lambda: A @ A, repeats=5)[0]


def filters():
    """Returns the floating-point operations per second of the grey NLM and bilateral filters."""
    grey8, colour8 = grey.round().astype(np.uint8), colour.round().astype(np.uint8)
    nlm = faster("NLM / OpenCV", filtering(grey, NLM), lambda: cv2.fastNlMeansDenoising(grey8, None, 20, 7, 21), 7)
    faster(
        "NLM, colour / OpenCV",
        filtering(colour, NLM, -1),
        lambda: cv2.fastNlMeansDenoising(colour8, None, 20, 7, 21),
        7,
        3,
    )
    bilateral = faster(
        "bilateral / OpenCV", filtering(grey, BILATERAL), lambda: cv2.bilateralFilter(grey, 11, 20, 3), 1.3, 30
    )
    faster(
        "bilateral, colour / OpenCV",
        filtering(colour, BILATERAL, -1),
        lambda: cv2.bilateralFilter(colour, 11, 20, 3),
        2,
    )
    volume = np.stack([grey[k : k + 128, 2 * k : 2 * k + 128] for k in range(128)])
    faster(
        "NLM, 128³, radius 3, 3³ patches / scikit-image",
        filtering(volume, gop.NLM(20, 1, 3)),
        lambda: denoise_nl_means(volume, 3, 3, h=20.0),
        15,
        repeats=1,
    )
    # For each weight: 2 for the square, 10 for the patch's sums, 15 for exp, and 8 to use it at both ends.
    return 35 * 220 * grey.size / nlm, 25 * 40 * grey.size / bilateral


def stored():
    K = gop.graph(grey, gop.Bilateral(3, 20, radius=5), store=True).K
    matrix, x, columns = K.tocsr(), grey.ravel(), np.repeat(grey.reshape(-1, 1), 8, axis=1)
    faster("stored 11×11 K / SciPy's CSR", lambda: K @ x, lambda: matrix @ x, 8)
    csr_bytes = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes
    print(f"{'  its memory, MB':52}{K.nbytes / 1e6:8.0f}{csr_bytes / 1e6:9.0f}   {K.nbytes / csr_bytes:5.0%} (30%)")
    parts = np.array_split(np.ones(K.nbytes // 4, np.int32), THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        slower("  / reading as many bytes", lambda: K @ x, lambda: list(pool.map(np.max, parts)), 1.5)
    slower("  8 columns / 1 column", lambda: K @ columns, lambda: K @ x, 4)
    slower("  tocsr / copying the matrix", K.tocsr, matrix.copy, 3, repeats=2)


def fixed_costs():
    """With the least window, a product is mostly the moving of its input, its weights and its result."""
    nearest = gop.Bilateral(3, 20, radius=1)
    slower("bilateral, radius 1 / radius 5", filtering(grey, nearest), filtering(grey, BILATERAL), "none")
    x = grey.astype(np.float64)
    L = gop.graph(x, nearest, store=True).laplacian()
    # The four planes of weights, the input and the result.
    parts = np.array_split(np.ones(6 * x.size, np.int64), THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        slower(
            "stored 3×3 float64 L / reading as many bytes", lambda: L @ x, lambda: list(pool.map(np.max, parts)), "none"
        )


def threads():
    def on(count, work):
        return lambda: (gop.set_threads(count), work(), gop.set_threads(None))

    for name, kernel in (("NLM", NLM), ("bilateral", BILATERAL)):
        work = filtering(grey, kernel)
        faster(f"{name}, 2 threads / 1 thread", on(2, work), on(1, work), 1.8, repeats=10)


def first_run():
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "in.npy"), grey)
        command = [sys.executable, "-m", "graphops", "denoise", "in.npy", "out.npy"]
        times = []
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run(
                command, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True
            )
            times.append(time.perf_counter() - start)
    first, later = times[0], min(times[1:])
    name = "graphops denoise, first run / later run"
    print(f"{name:52}{1e3 * first:8.0f}{1e3 * later:9.0f}   {first / later:5.2f} times the time (6)")


print(f"1024², float32, {THREADS} threads. Targets are in brackets.\n{'':52}{'ours, ms':>8}{'peer, ms':>9}")
rates = filters()
stored()
fixed_costs()
threads()
first_run()
peak = peak_flops()
for name, rate in zip(("NLM", "bilateral"), rates, strict=True):
    print(f"{name}: {rate / 1e9:.0f} GFLOP/s, {rate / peak:.0%} of the {peak / 1e9:.0f} of a matrix product")
