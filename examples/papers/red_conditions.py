"""Romano, Elad and Milanfar, section 3.2: are denoisers homogeneous (Figure 1) and passive (equation 22)?

The paper's σ = 5 and ε = 0.01, on a crop of scikit-image's camera with that much noise. Its denoisers but NLM are not
here. The last row draws the change of the image that each denoiser magnifies most.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--image", help="a grey picture from 0 to 255, in place of the crop")
options = parser.parse_args()

SIGMA, EPSILON = 5.0, 0.01
DENOISERS = {
    "Tikhonov": gop.denoisers.Wiener(weight=0.5),
    "median": gop.denoisers.Median(),
    "bilateral": gop.denoisers.Bilateral(),
    "NLM": gop.denoisers.FromKernel(lambda sigma: gop.NLM(1.5 * sigma, patch_radius=2, radius=5)),
    "patchwise NLM": gop.denoisers.NLM(),
}
x = gop.io.read(options.image).pixels if options.image else skimage.data.camera()[100:196, 200:296]
x = x + np.random.default_rng(0).normal(0, SIGMA, x.shape)

figure, axes = plt.subplots(3, len(DENOISERS), figsize=(3 * len(DENOISERS), 9), layout="constrained")
for (scatter, growth, mode), (name, f) in zip(axes.T, DENOISERS.items(), strict=True):
    print(f"{name}: {gop.analysis.red_conditions(f, x, SIGMA)}\n")
    scatter.plot(((1 + EPSILON) * f(x, SIGMA)).ravel(), f((1 + EPSILON) * x, SIGMA).ravel(), ",")
    deviation = gop.homogeneity(f, x, SIGMA, epsilon=EPSILON) / 255
    scatter.set(title=f"{name}\n{deviation:.1e} of 255", xlabel="(1 + ε) f(x)", ylabel="f((1 + ε) x)")
    power = gop.passivity(f, x, SIGMA)
    gop.plot.history(power, "gain", ax=growth).set_title(f"spectral radius {power.value:.3f}")
    growth.axhline(1, color="0.6", linewidth=0.8)
    peak = np.abs(power.x).max()
    mode.imshow(power.x, cmap="RdBu_r", vmin=-peak, vmax=peak)
    mode.set(xticks=[], yticks=[])
figure.savefig("red_conditions.png")
