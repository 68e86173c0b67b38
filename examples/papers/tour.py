"""
A tour of modern image filtering
================================

What does a filter's spectrum say about its error? These are Milanfar's figures on spectra, diffusion, twicing and
symmetrising. Lines are predicted from the spectrum, and crosses are simulated.

The paper gives neither its patches nor its bandwidths, so the script reproduces the trends, on 21×21 patches of
scikit-image's camera and grass. The noise has the paper's variance of 25, or 0.5 where the weights are noisy too.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop
from graphops import analysis

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--quick", action="store_true", help="take 15×15 patches, and fewer draws of the noise")
options = parser.parse_args()

SIGMA, PILOT_SIGMA = 5.0, np.sqrt(0.5)
TRIALS, PILOT_TRIALS = (20, 8) if options.quick else (100, 20)
STEPS = np.arange(11)
camera = skimage.data.camera().astype(float)
PATCHES = {
    "flat": camera[40:61, 400:421],
    "edge": camera[150:171, 52:73],
    "texture": skimage.data.grass()[100:121, 100:121].astype(float),
}
if options.quick:
    PATCHES = {name: patch[3:-3, 3:-3] for name, patch in PATCHES.items()}
KERNELS = {
    "LARK": gop.LARK(radius=5, sigma_spatial=1, sigma_range=8, window="triangle"),
    "NLM": gop.NLM(12, patch_radius=1, radius=5, window="triangle"),
}
METHODS = {"diffusion": gop.diffuse, "twicing": gop.twice}
rng = np.random.default_rng(0)


def panels(rows, title, width=12):
    figure, axes = plt.subplots(rows, 3, figsize=(width, 3 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, axes


def simulated(W, y, z, method):
    """The MSE at each step, for noisy copies of z that are the channels of y."""
    return np.array([np.mean((METHODS[method](W, y, k) - z[..., None]) ** 2) for k in STEPS])


def noisy(z, sigma, trials):
    return z[..., None] + rng.normal(0, sigma, (*z.shape, trials))


def spectra():
    """Figures 3, 4 and 18, and the bound of appendix B."""
    figure, axes = panels(3, "The spectra of two filters on three patches")
    for column, (patch, z) in zip(axes.T, PATCHES.items(), strict=True):
        column[0].imshow(z, cmap="gray", vmin=0, vmax=255)
        column[0].set(title=patch, xticks=[], yticks=[])
        for ax, (name, kernel) in zip(column[1:], KERNELS.items(), strict=True):
            g = gop.graph(z, kernel)
            gop.plot.eigenvalues(gop.spectrum(g.W), ax=ax, label=f"{name}, D⁻¹K")
            gop.plot.eigenvalues(
                gop.spectrum(g.filter("sinkhorn")), ax=ax, label="symmetrised", linestyle="--"
            ).legend()
            effect = analysis.symmetrization_effect(g)
            print(
                f"{patch:8} {name:5} symmetrising moves the eigenvalues by {effect.eigenvalue_change:.4f}, "
                f"under the bound {effect.eigenvalue_bound:.4f}"
            )
    figure.savefig("tour_spectra.png")


def iteration(method):
    """Figures 5 to 8 for diffusion, and 11 to 14 for twicing."""
    figure, axes = panels(2, f"The error of {method} at each step")
    for row, (name, kernel) in zip(axes, KERNELS.items(), strict=True):
        for ax, (patch, z) in zip(row, PATCHES.items(), strict=True):
            g, y = gop.graph(z, kernel), noisy(z, SIGMA, TRIALS)
            modes = analysis.modal_risk(g.filter("sinkhorn"), z, SIGMA)
            curve = modes.iterated(np.linspace(0, STEPS[-1], 101), method)
            gop.plot.risk(curve, ax=ax).set_title(f"{name}, {patch}")
            ax.plot(STEPS, simulated(g.filter("sinkhorn"), y, z, method), "+", label="simulated")
            ax.plot(STEPS, simulated(g.W, y, z, method), "x", label="simulated, D⁻¹K")
            ax.get_legend().remove()
            print(
                f"{patch:8} {name:5} one pass {modes.mse.mean():6.2f}; {method} {curve.mse.min():6.2f} after "
                f"{curve.steps[curve.mse.argmin()]:4.1f} steps; Wiener {modes.wiener_mse.mean():5.2f}; "
                f"the rule says {modes.advice}"
            )
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(f"tour_{method}.png")


def noisy_weights():
    """Figures 9, 10, 15 and 16, on the edge, and the trend of appendix C."""
    (figure, axes), z = panels(2, "The edge patch, with weights from a noisy image"), PATCHES["edge"]
    for row, (name, kernel) in zip(axes, KERNELS.items(), strict=True):
        modes = analysis.modal_risk(gop.graph(z, kernel).filter("sinkhorn"), z, PILOT_SIGMA)
        draws = [noisy(z, PILOT_SIGMA, 1) for _ in range(PILOT_TRIALS)]
        graphs = [gop.graph(y[..., 0], kernel) for y in draws]
        for ax, method in zip(row, METHODS, strict=False):
            ax.plot(STEPS, modes.iterated(STEPS, method).mse, "k", label="predicted, clean weights")
            for form, marker, label in (("sinkhorn", "+", "noisy weights"), ("row", "x", "noisy weights, D⁻¹K")):
                errors = [simulated(g.filter(form), y, z, method) for g, y in zip(graphs, draws, strict=True)]
                ax.plot(STEPS, np.mean(errors, axis=0), marker, label=label)
            ax.set(title=f"{name}, {method}", xlabel="steps", ylabel="mean squared error", ylim=(0, None))
            ax.legend()
        effect = analysis.pilot_effect(z, kernel, np.geomspace(0.25, 8, 6))
        row[2].loglog(effect.sigmas, effect.predicted, "k", label="c₁σ² + c₂σ⁴, fitted")
        row[2].errorbar(effect.sigmas, effect.change, effect.error, fmt="o", label="measured")
        row[2].set(title=f"{name}, exponent {effect.exponent:.2f}", xlabel="noise σ", ylabel="‖ΔW‖² / ‖W‖²")
        row[2].set_xticks(effect.sigmas, [f"{sigma:g}" for sigma in effect.sigmas])
        row[2].set_xticks([], minor=True)
        row[2].legend()
    figure.savefig("tour_noisy_weights.png")


def best_iterates():
    """Figure 17: each patch with noise, after one pass of LARK, and after the steps of least predicted error."""
    figure, axes = panels(3, "LARK: the best number of steps. Each column has its own grey scale", width=9)
    for column, z in zip(axes.T, PATCHES.values(), strict=True):
        W, y = gop.graph(z, KERNELS["LARK"]).filter("sinkhorn"), noisy(z, SIGMA, 1)[..., 0]
        modes = analysis.modal_risk(W, z, SIGMA)
        method = min(METHODS, key=lambda method, modes=modes: modes.iterated(STEPS, method).mse.min())
        steps = STEPS[modes.iterated(STEPS, method).mse.argmin()]
        images = {"noisy": y, "one pass": W @ y, f"{method}, step {steps}": METHODS[method](W, y, steps)}
        for ax, (title, x) in zip(column, images.items(), strict=True):
            ax.imshow(x, cmap="gray", vmin=y.min(), vmax=y.max())
            ax.set(title=f"{title}: MSE {np.mean((x - z) ** 2):.1f}", xticks=[], yticks=[])
    figure.savefig("tour_patches.png")


spectra()
for method in METHODS:
    iteration(method)
noisy_weights()
best_iterates()
