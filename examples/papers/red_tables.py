"""
RED's tables, image by image
============================

How do ``deblur`` and ``upscale`` score on the three problems of "The Little Engine that Could" (Romano, Elad and
Milanfar)?

With ``--images DIR`` the script uses the paper's images, and adds three rows of its Tables 1 and 4: the best method
without training, plug-and-play, and the best of the three RED schemes. Without it, scikit-image's pictures stand in. It
saves red_tables.png.
"""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

sys.path.insert(0, str(Path(sys.argv[0]).resolve().parents[1] / "benchmarks"))  # sphinx-gallery sets no __file__
import protocol

TITLES = {"uniform": "Uniform blur, 9×9", "gaussian": "Gaussian blur", "x3": "Upscaling by 3"}
PUBLISHED = {
    "uniform": {
        "NCSR": [29.68, 31.08, 28.62, 34.31, 31.95, 29.96, 28.10, 30.28, 29.66, 29.98],
        "plug-and-play, TNRD": [30.32, 31.19, 28.73, 33.90, 31.86, 30.13, 27.21, 30.27, 30.11, 30.08],
        "RED, TNRD": [30.41, 31.12, 28.76, 33.76, 31.83, 30.02, 27.27, 30.57, 30.12, 30.13],
    },
    "gaussian": {
        "NCSR": [30.84, 31.49, 28.34, 33.63, 33.39, 31.26, 27.91, 32.27, 30.16, 31.57],
        "plug-and-play, TNRD": [31.73, 31.67, 28.08, 33.95, 33.43, 31.52, 27.11, 32.71, 30.94, 32.18],
        "RED, TNRD": [31.66, 31.55, 28.38, 33.74, 33.33, 31.39, 26.76, 32.49, 30.51, 31.93],
    },
    "x3": {
        "NCSR": [26.86, 28.08, 32.03, 26.38, 29.51, 28.03, 23.80, 29.94, 31.73],
        "plug-and-play, TNRD": [27.13, 28.23, 32.08, 26.50, 29.65, 27.95, 24.04, 30.30, 31.78],
        "RED, TNRD": [27.37, 28.23, 32.08, 26.54, 29.43, 27.98, 24.04, 30.36, 31.79],
    },
}


def print_row(label, scores):
    print(f"{label:20}", *(f"{score:9.2f}" for score in [*scores, np.mean(scores)]), flush=True)


def small_cases(problem):
    rng, images = np.random.default_rng(0), list(protocol.bundled_images().items())[:3]
    return [protocol.degrade(name, image[72:120, 72:120], problem, rng) for name, image in images]


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--images", metavar="DIR", help="holds red/; without it, our rows alone on scikit-image's pictures")
parser.add_argument("--quick", action="store_true", help="without --images, take three crops of 48×48 pixels")
options = parser.parse_args()

figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for ax, (name, problem) in zip(axes, protocol.PROBLEMS.items(), strict=True):
    cases = small_cases(problem) if options.quick and not options.images else protocol.cases(problem, options.images)
    rows = dict(PUBLISHED[name]) if options.images else {}
    for quality in ("fast", "best"):
        scores = [protocol.psnr(case.truth, protocol.restored(case, problem, quality)) for case in cases]
        rows[f"graphops, {quality}"] = scores

    print(f"\n{name + ', PSNR in dB':20}", *(f"{case.name:>9}" for case in cases), f"{'mean':>9}")
    for (label, scores), marker in zip(rows.items(), "ox+s^", strict=False):
        print_row(label, scores)
        ax.plot(scores, [case.name for case in cases], marker, label=label)
    ax.set(title=TITLES[name], xlabel="PSNR, dB", ylim=(len(cases) - 0.5, -0.5))
    ax.grid(axis="y")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig("red_tables.png", dpi=100)
