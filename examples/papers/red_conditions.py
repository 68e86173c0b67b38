"""
RED's conditions on a denoiser
==============================

Are graphops' denoisers homogeneous and passive, as regularisation by denoising assumes? The first row is Figure 1 of
Romano, Elad and Milanfar: a homogeneous denoiser lies on the diagonal. The second row runs the power method of their
equation 22: a passive denoiser has a spectral radius of at most 1. The last row shows the change of the image that each
denoiser magnifies most. For the adaptive filters, that change is confined to a few pixels.

The settings are the paper's, σ = 5 and ε = 0.01, on a crop of scikit-image's camera with that much noise. Of the
paper's own denoisers, graphops has only NLM. The script saves red_conditions.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--image", help="a grey picture from 0 to 255, in place of the crop")
parser.add_argument("--quick", action="store_true", help="take a crop of 32×32 pixels")
options = parser.parse_args()

SIGMA, EPSILON = 5.0, 0.01
DENOISERS = {
    "Tikhonov": gop.denoisers.Wiener(weight=0.5),
    "median": gop.denoisers.Median(),
    "bilateral": gop.denoisers.Bilateral(),
    "NLM": gop.denoisers.FromKernel(lambda sigma: gop.NLM(1.5 * sigma, patch_radius=2, radius=5)),
    "patchwise NLM": gop.denoisers.NLM(),
}
crop = np.s_[120:152, 230:262] if options.quick else np.s_[100:196, 200:296]
x = gop.io.read(options.image).pixels if options.image else skimage.data.camera()[crop]
x = x + np.random.default_rng(0).normal(0, SIGMA, x.shape)

figure, axes = plt.subplots(3, len(DENOISERS), figsize=(2.7 * len(DENOISERS), 8), layout="constrained")
for (scatter, growth, mode), (name, f) in zip(axes.T, DENOISERS.items(), strict=True):
    print(f"{name}: {gop.analysis.red_conditions(f, x, SIGMA)}\n")
    scatter.plot(((1 + EPSILON) * f(x, SIGMA)).ravel(), f((1 + EPSILON) * x, SIGMA).ravel(), ".", markersize=2)
    deviation = gop.homogeneity(f, x, SIGMA, epsilon=EPSILON) / 255
    scatter.set(title=f"{name}\ndeviation / 255 = {deviation:.0e}", xlabel="(1 + ε) f(x)", ylabel="f((1 + ε) x)")
    power = gop.passivity(f, x, SIGMA)
    gop.plot.history(power, "gain", ax=growth).set_title(f"spectral radius {power.value:.3f}")
    growth.axhline(1, color="0.6", linewidth=0.8)
    peak = np.abs(power.x).max()
    mode.imshow(power.x, cmap="RdBu_r", vmin=-peak, vmax=peak)
    mode.set(title="most magnified change", xticks=[], yticks=[])
figure.savefig("red_conditions.png")
