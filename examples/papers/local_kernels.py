"""
One-shot filters against MAP estimates
======================================

How close does one pass of a kernel filter come to the MAP estimate that it stands for? These are Figures 2 and 5 to 11
of Ong, Milanfar and Getreuer.

The paper names neither its picture nor all of its parameters, so only the trends can be compared. Each experiment
states what it assumes. The script saves local_kernels.png.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize
import skimage.data
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import graphops as gop

ORDERS = (1, 2)
PAPER = {"huber": (37.10, 29.24), "gaussian": (48.48, 42.75), "boxcar": (44.09, 36.79), "exponential": (46.13, 44.07)}


def psnr(a, b):
    return peak_signal_noise_ratio(a, b, data_range=255)


def dirichlet(signal, responses, sweep):
    """Figures 2 and 11, with the penalty of equation 44 on a periodic signal: the picture's rows, end to end."""
    sigmas, scores, n = [0.05, 0.1, 0.2, 0.35, 0.5, 0.7], [], len(signal)
    print("Dirichlet energy: the three taps against the exact filter (the paper plots these, and gives no numbers)")
    print("  sigma  l1 distance   PSNR")
    for sigma in sigmas:
        exact, taps = np.fft.fftshift(gop.filters.dirichlet_response(sigma, n)), np.zeros(n)
        taps[n // 2 - 1 : n // 2 + 2] = sigma**2, 1 - 2 * sigma**2, sigma**2
        scores.append(psnr(*(gop.Blur(psf, (n,), boundary="periodic") @ signal for psf in (exact, taps))))
        print(f"{sigma:7.2f}{np.abs(exact - taps).sum():13.5f}{scores[-1]:7.1f}")
        if sigma in (0.2, 0.35, 0.5):
            [line] = responses.plot(range(-4, 5), exact[n // 2 - 4 : n // 2 + 5], label=f"σ = {sigma}")
            responses.plot(range(-4, 5), taps[n // 2 - 4 : n // 2 + 5], "o", color=line.get_color())
    responses.set(title="Dirichlet: exact (lines) and three taps (dots)", xlabel="offset", ylabel="weight")
    responses.legend()
    sweep.plot(sigmas, scores, marker="o")
    sweep.set(title="Dirichlet: three taps against exact", xlabel="σ", ylabel="PSNR, dB")


def huber(clean, sweep):
    """Figures 5 and 6: noise of 10, γ = 5 and an 11×11 window. The σ of equation 96 is not given, so it is swept."""
    y = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    loss, sigmas, scores = gop.losses.Huber(5), np.linspace(0.025, 0.25, 10), []
    penalty = gop.inverse.PairPenalty(loss)
    print("\nHuber: PSNR against the MAP estimate")
    print("  sigma  no filter  first order  second order")
    for sigma in sigmas:
        x = gop.map_denoise(y, loss, sigma).x
        with warnings.catch_warnings(record=True, action="always") as caught:
            scores.append([psnr(x, gop.inverse.one_shot_filter(y, penalty, sigma, order) @ y) for order in ORDERS])
        print(f"{sigma:7.3f}{psnr(x, y):11.2f}{scores[-1][0]:13.2f}{scores[-1][1]:14.2f}" + "  unstable" * bool(caught))
    first, second = np.transpose(scores)
    sigma = np.interp(-PAPER["huber"][0], -first, sigmas)
    print(
        f"The paper has {PAPER['huber'][0]:.2f} and {PAPER['huber'][1]:.2f}. Our first order has that score at "
        f"sigma = {sigma:.3f}, where the second has {np.interp(sigma, sigmas, second):.2f}."
    )
    sweep.plot(sigmas, scores, marker="o", label=["first order", "second order"])
    sweep.set(title="Huber: one shot against MAP", xlabel="σ", ylabel="PSNR, dB")
    sweep.legend()


def nearest_map(y, target, loss):
    """The PSNR of the MAP estimate nearest to the target, over the penalty's factor α, and that α."""

    def error(log_alpha):
        x = gop.map_denoise(y, loss, 1, weight=np.exp(log_alpha), sigma_spatial=10, rtol=1e-3, maxiter=60).x
        return -psnr(target, x)

    best = scipy.optimize.minimize_scalar(error, bounds=np.log([1e-3, 1]), options={"xatol": 0.1})
    return -best.fun, np.exp(best.x)


def bilateral(y, profile, sigmas, sweep):
    """Figures 7 to 10. We take σ for the range of the kernel, and α = 1 / mean degree in equation 101."""
    scores = []
    for sigma in sigmas:
        target = gop.graph(y, gop.Bilateral(10, sigma, radius=5, profile=profile)).filter("division_free") @ y
        found = [nearest_map(y, target, gop.losses.implied_loss(profile, sigma, order)) for order in ORDERS]
        scores.append([score for score, _ in found])
    cells = (
        f"{score:9.2f}{paper:7.2f}{alpha:7.3f}" for (score, alpha), paper in zip(found, PAPER[profile], strict=True)
    )
    print(f"{profile:12}" + "".join(cells))
    sweep.plot(sigmas, scores, marker="o", label=["first order", "second order"])
    sweep.scatter(
        [sigmas[-1]] * 2, PAPER[profile], 120, ["C0", "C1"], marker="*", label="the paper, on its own picture"
    )
    sweep.set(title=f"MAP against the bilateral filter, {profile}", xlabel="σ", ylabel="PSNR, dB")
    sweep.legend()


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--image", help="a picture in place of a crop of scikit-image's camera; it is taken as 8-bit grey")
parser.add_argument("--quick", action="store_true", help="take a crop of 32×32 pixels, and fewer values of σ")
options = parser.parse_args()
crop = np.s_[120:152, 230:262] if options.quick else np.s_[80:208, 190:318]
picture = Image.open(options.image).convert("L") if options.image else skimage.data.camera()[crop]
image = np.asarray(picture, np.float32)

figure, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
dirichlet(image.ravel().astype(float), *axes[0, :2])
huber(image, axes[0, 2])
print("\nThe bilateral filter against MAP at sigma = 30: PSNR, and the best alpha")
print(f"{'':12}" + "".join(f"{f'order {order}':>9}  paper  alpha" for order in ORDERS))
for name, ax in zip(["gaussian", "boxcar", "exponential"], axes[1], strict=True):
    bilateral(image, name, [5, 15, 30] if options.quick else [5, 10, 20, 30], ax)
figure.savefig("local_kernels.png", dpi=90)
