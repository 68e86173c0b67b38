"""Total variation plus an ℓ1 norm with x ≥ 0, on a 256² deblurring: the time to reach PyProximal's objective.

PyProximal runs its primal-dual method, with the best of several ratios between its two steps. Both sides work in
float64, and use the same periodic blur by FFT.
"""

import argparse

import numpy as np
import pylops
import pyproximal
import scipy.fft
import skimage.data
from protocol import gaussian_psf
from timing import race

import graphops as gop

SIGMA, TV_WEIGHT, L1_WEIGHT = 2.0, 0.05, 0.002


class NonNegativeL1(pyproximal.ProxOperator):
    def __call__(self, x):
        return L1_WEIGHT * x.sum()

    def prox(self, x, tau):
        return np.maximum(x - tau * L1_WEIGHT, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, nargs="+", default=[100, 300], help="of PyProximal")
    parser.add_argument("--ratios", type=float, nargs="+", default=[3, 10, 30, 100], help="to try for its steps")
    arguments = parser.parse_args()
    x = (skimage.data.camera()[::2, ::2] - 30.0).clip(0)
    H = gop.Blur(gaussian_psf(9, 1.6), x.shape, boundary="periodic")
    y = np.random.default_rng(0).normal(H @ x, SIGMA)
    problem = gop.Problem(y, H, SIGMA, bounds=(0, None))
    prior = TV_WEIGHT * gop.priors.TV() + L1_WEIGHT * gop.priors.L1()

    def objective(u):
        return problem.value(u) + prior.value(u.reshape(x.shape))

    def filtered(gains):
        return lambda u: scipy.fft.irfft2(gains * scipy.fft.rfft2(u.reshape(x.shape)), x.shape).ravel()

    transfer = H.known_eigenvalues("fourier")
    blur = pylops.FunctionOperator(filtered(transfer), filtered(transfer.conj()), x.size)
    K = pylops.VStack([blur, pylops.Gradient(x.shape, kind="forward")])
    terms = [pyproximal.L2(b=y.ravel(), sigma=SIGMA**-2), pyproximal.L21(2, TV_WEIGHT)]
    g = pyproximal.VStack(terms, nn=[x.size, 2 * x.size])

    def peer(steps, ratio):
        solve = pyproximal.optimization.primaldual.PrimalDual
        return solve(NonNegativeL1(), g, K, y.ravel().clip(0), tau=ratio / 3, mu=1 / (3 * ratio), niter=steps)

    for steps in arguments.steps:
        goal, ratio = min((objective(peer(steps, ratio)), ratio) for ratio in arguments.ratios)
        needed = problem.solve(prior, callback=lambda u, goal=goal: objective(u) <= goal)
        theirs, ours = race(
            lambda steps=steps, ratio=ratio: peer(steps, ratio),
            lambda needed=needed: problem.solve(prior, maxiter=needed.iterations),
            repeats=2,
        )
        print(
            f"PyProximal, {steps} steps at its best ratio of {ratio:g}: {goal:.1f} in {theirs:.2f} s. "
            f"graphops: {objective(needed.x):.1f} after {needed.iterations} steps, {ours / theirs:.2f} times the time."
        )


if __name__ == "__main__":
    main()
