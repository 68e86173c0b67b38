"""
Filters without normalisation
=============================

How close does the division-free filter of Milanfar and Talebi come to the exact filter, for each choice of α?

The paper shows pictures and gives no scores. This script prints the PSNR between the two filters' results, and plots it
against ``sigma_range``. The results differ most where the degree is low. It saves division_free.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import graphops as gop

ALPHAS = {"exact": "equation 10", "ratio": "equation 11", "mean": "equation 13", "max": "safe to iterate"}
RANGES = [5, 10, 20, 40, 80]
SHOWN = 20
KERNELS = {
    "bilateral, 11×11": lambda sigma: gop.Bilateral(3, sigma, radius=5),
    "NLM, 5×5": lambda sigma: gop.NLM(sigma, patch_radius=1, radius=2),
}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--image", help="a picture in place of scikit-image's astronaut; it is taken as 8-bit grey")
parser.add_argument("--quick", action="store_true", help="take a smaller crop of the astronaut")
options = parser.parse_args()
crop = np.s_[20:190, 140:310] if options.quick else np.s_[:256, 100:356]
picture = Image.open(options.image) if options.image else Image.fromarray(skimage.data.astronaut()[crop])
y = np.asarray(picture.convert("L"), np.float32)

figure, axes = plt.subplots(2, 4, figsize=(13, 6.8), layout="constrained")
for (name, kernel), (plot, *panels) in zip(KERNELS.items(), axes, strict=True):
    print(f"{name}: PSNR in dB against the exact filter, and (1/α)")
    print("sigma_range  no filter" + "".join(f"{alpha:>15}" for alpha in ALPHAS))
    scores = []
    for sigma in RANGES:
        g = gop.graph(y, kernel(sigma))
        exact, filters = g.W @ y, [g.filter("division_free", alpha=alpha) for alpha in ALPHAS]
        scores.append([peak_signal_noise_ratio(exact, z, data_range=255) for z in [y, *(W @ y for W in filters)]])
        cells = (f"{score:8.2f} ({1 / W.gain:4.1f})" for score, W in zip(scores[-1][1:], filters, strict=True))
        print(f"{sigma:11}{scores[-1][0]:11.2f}" + "".join(cells))
    labels = ["no filter", *(f"{alpha}: {source}" for alpha, source in ALPHAS.items())]
    for column, label, style in zip(np.transpose(scores), labels, ["k:", "o-", "x--", "s-", "^-"], strict=True):
        plot.semilogx(RANGES, column, style, label=label)
    plot.set(title=name, xlabel="sigma_range", ylabel="PSNR against the exact filter, dB")
    plot.set_xticks(RANGES, map(str, RANGES))
    plot.minorticks_off()

    g = gop.graph(y, kernel(SHOWN))
    pictures = {f"exact, sigma_range {SHOWN}": g.W @ y, "division-free": g.filter("division_free") @ y}
    for ax, (title, z) in zip(panels, pictures.items(), strict=False):
        ax.imshow(z, cmap="gray", vmin=0, vmax=255)
        ax.set_title(title)
    figure.colorbar(panels[-1].imshow(g.degree, cmap="viridis"), shrink=0.8)
    panels[-1].set_title("degrees (Figure 1)")
    for ax in panels:
        ax.axis("off")
figure.legend(*plot.get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig("division_free.png", dpi=90)
