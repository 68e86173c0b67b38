"""Both stages of vapoursynth-bm3dcpu on one thread, for denoising.py. It runs in a Python of its own, without graphops.

    python vapoursynth_peer.py NOISY.npz RESULTS.npz SIGMA

NOISY.npz holds grey images from 0 to 255. It prints the seconds that they took.
"""

import sys
import time

import numpy as np
import vapoursynth as vs


def denoised(y, sigma):
    """Its sigma is not the noise's standard deviation: these multiples gave its best PSNR at σ = 25."""
    blank = vs.core.std.BlankClip(width=y.shape[1], height=y.shape[0], format=vs.GRAYS, length=1)

    def filled(n, f):
        frame = f.copy()
        np.asarray(frame[0])[:] = y / 255
        return frame

    clip = vs.core.std.ModifyFrame(blank, blank, filled)
    pilot = vs.core.bm3dcpu.BM3D(clip, sigma=1.6 * sigma, block_step=4, bm_range=9)
    result = vs.core.bm3dcpu.BM3D(clip, ref=pilot, sigma=1.3 * sigma, block_step=4, bm_range=9)
    return np.array(result.get_frame(0)[0]) * 255


if __name__ == "__main__":
    vs.core.num_threads = 1
    noisy, sigma = list(np.load(sys.argv[1]).values()), float(sys.argv[3])
    denoised(noisy[0][:64, :64], sigma)
    start = time.perf_counter()
    results = [denoised(y, sigma) for y in noisy]
    print(time.perf_counter() - start)
    np.savez(sys.argv[2], *results)
