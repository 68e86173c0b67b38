"""
Denoising as a conditional expectation
======================================

Where does kernel ridge regression on the pixels' positions (RKHS) denoise well? These are the experiments of
Chakroborty and Das. The method beats a Gaussian blur on smooth patterns, and loses to non-local means on photographs.

The paper fixes the ridge near 0.01 and varies η₃, but gives neither η₂ nor the number of centres. Here η₂ is 32, the
centres are a bandwidth apart, and three of scikit-image's photographs stand in for the paper's. "RKHS, tuned" takes its
settings from the data, by Stein's unbiased risk estimate (SURE).
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
import skimage.data

import graphops as gop
from graphops.filters import lattice_bandwidth, rkhs_filter

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--quick", action="store_true", help="end the test of convergence at 256×256 pixels")
options = parser.parse_args()

SIGMA, ETA_2, ETAS_3 = 0.1, 32, (4, 16, 32, 64)
rng = np.random.default_rng(0)
tuned = gop.denoisers.RKHS()


def papers_filter(shape, eta_3):
    return rkhs_filter(shape, lattice_bandwidth(ETA_2), ridge=0.01, markov_bandwidth=lattice_bandwidth(eta_3))


def pattern(alpha, side=250):
    """Equation 32."""
    wave = np.cos(alpha * np.linspace(0, 1, side))
    return (1 + np.outer(wave, wave)) / 2


def with_noise(clean):
    return clean + rng.normal(0, SIGMA, clean.shape)


def error(x, clean):
    return np.sqrt(np.mean((x - clean) ** 2))


def best_blur(noisy, clean):
    blurs = (scipy.ndimage.gaussian_filter(noisy, width) for width in np.geomspace(0.4, 12, 20))
    return min(blurs, key=lambda x: error(x, clean))


def curves(ax, title, name, xs, errors):
    print(f"\n{title}\n{name:>22}" + "".join(f"{x:9.4g}" for x in xs))
    for label, values in errors.items():
        print(f"{label:>22}" + "".join(f"{value:9.4f}" for value in values))
        ax.loglog(xs, values, "o-", label=label)
    ax.set(title=title, xlabel=name, ylabel="RMS error")
    ax.set_xticks(xs, [f"{x:g}" for x in xs])
    ax.set_xticks([], minor=True)
    ax.legend()


def sheet(rows, filename):
    """Each row is a clean image, and its estimates by name."""
    shape = len(rows), len(rows[0][1])
    figure, axes = plt.subplots(
        *shape, figsize=(3 * shape[1], 3.5 * shape[0] + 0.3), layout="constrained", squeeze=False
    )
    for row, (clean, images) in zip(axes, rows, strict=True):
        for ax, (name, image) in zip(row, images.items(), strict=True):
            ax.imshow(image, cmap="gray", vmin=0, vmax=1)
            ax.set(title=f"{name}\nRMS error {error(image, clean):.4f}", xticks=[], yticks=[])
    figure.savefig(filename, dpi=100)


figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")

noises = {"Gaussian noise": with_noise(np.zeros((250, 250))), "uniform noise": rng.uniform(-SIGMA, SIGMA, (250, 250))}
errors = {name: [error(papers_filter(y.shape, eta) @ y, 0) for eta in ETAS_3] for name, y in noises.items()}
curves(axes[0, 0], "The zero signal (Figure 7)", "η₃", ETAS_3, errors)

alphas = (5, 10, 20, 40, 80, 160)
pairs = [(with_noise(pattern(alpha)), pattern(alpha)) for alpha in alphas]
errors = {f"η₃ = {eta}": [error(papers_filter(y.shape, eta) @ y, x) for y, x in pairs] for eta in ETAS_3}
errors["RKHS, tuned"] = [error(tuned(y, SIGMA), x) for y, x in pairs]
errors["best blur"] = [error(best_blur(y, x), x) for y, x in pairs]
curves(axes[0, 1], "The cosine pattern (Figure 8)", "frequency α", alphas, errors)

bandwidths, (noisy, clean) = (1, 2, 4, 8, 16, 32), pairs[alphas.index(20)]
errors = {
    "ridge 0.01": [error(rkhs_filter(clean.shape, h) @ noisy, clean) for h in bandwidths],
    "ridge 0.01, G = P": [
        error(rkhs_filter(clean.shape, h, markov_bandwidth=h / 2, presmoothing=h / 2) @ noisy, clean)
        for h in bandwidths
    ],
    "ridge by SURE": [error(gop.denoisers.RKHS(h)(noisy, SIGMA), clean) for h in bandwidths],
}
curves(axes[1, 0], "Error against bandwidth, α = 20", "bandwidth in pixels", bandwidths, errors)

sides = (32, 64, 128, 256) if options.quick else (32, 64, 128, 256, 512, 1024)
fields = [pattern(20, side) for side in sides]
errors = {
    "Gaussian noise": [error(tuned(with_noise(x), SIGMA), x) for x in fields],
    "uniform noise": [error(tuned(x + rng.uniform(-SIGMA, SIGMA, x.shape), SIGMA / np.sqrt(3)), x) for x in fields],
}
curves(axes[1, 1], "Convergence with the number of pixels (equation 18)", "side in pixels", sides, errors)
figure.savefig("rkhs_errors.png", dpi=100)

panels = {"noisy": noisy, **{f"η₃ = {eta}": papers_filter(noisy.shape, eta) @ noisy for eta in ETAS_3[::3]}}
sheet(
    [(clean, {**panels, "RKHS, tuned": tuned(noisy, SIGMA), "best blur": best_blur(noisy, clean)})], "rkhs_pattern.png"
)

print("\nPhotographs (Figures 1 to 3)")
rows = []
for name in ("camera", "brick", "moon"):
    clean = getattr(skimage.data, name)()[64:320, 128:384] / 255
    noisy = with_noise(clean)
    images = {"noisy": noisy, "RKHS, tuned": tuned(noisy, SIGMA), "best blur": best_blur(noisy, clean)}
    images["NLM"] = gop.denoisers.NLM()(noisy, SIGMA)
    rows.append((clean, images))
    print(f"{name:>22}  " + "  ".join(f"{label} {error(image, clean):.4f}" for label, image in images.items()))
sheet(rows, "rkhs_photographs.png")
