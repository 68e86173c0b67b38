"""
Regularisation by denoising
===========================

How do RED's three schemes converge, and how do their settings matter? These are Figures 5 and 10 of "The Little Engine
that Could" (Romano, Elad and Milanfar), and the rows of its Tables 1 and 4 that use the median filter.

With ``--images DIR`` the script uses the paper's images. Without it, a small picture from scikit-image stands in, and
the scores cannot be compared with the paper's. It saves red_figure_5.png and red_figure_10.png.

Differences from the paper:

- NLM stands in for the trained denoiser TNRD, with a level and weights that suit NLM. At low levels NLM leaves strong
  edges alone, and RED's PSNR then drifts down after its peak.
- Figure 10 is drawn for one image, and not the mean of nine.
- The paper does not say which noise level it used for the luminance of a colour image. Each row is run with the level
  that was added, and with the lower one that is left in the luminance. Each is also run with the weight divided by 8.
- The step is 2 / (1/σ² + λ), and the x3 row starts from a cubic interpolation that is aligned with the samples.
"""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage

import graphops as gop

sys.path.insert(0, str(Path(sys.argv[0]).resolve().parents[1] / "benchmarks"))  # sphinx-gallery sets no __file__
import protocol

# The weight, the iterations and the mean PSNR of steepest descent with the 3×3 median.
MEDIAN_ROWS = {"uniform": (0.12, 400, 27.18), "gaussian": (0.225, 200, 29.09), "x3": (0.0325, 50, 27.32)}
MEDIAN, BOUNDS = gop.denoisers.Median(3), (0, 255)
# The plain filter, with soft weights. With the sharper gop.denoisers.NLM, RED drifts more.
NLM = gop.denoisers.FromKernel(lambda sigma: gop.NLM(2 * sigma, patch_radius=1, radius=3, sigma_spatial=1.5))
SCHEMES = {
    "steepest descent": {"method": "descent"},
    "ADMM, $m_2 = 1$": {"method": "admm"},
    "ADMM, $m_2 = 3$": {"method": "admm", "denoiser_steps": 3},
    "fixed point": {"method": "fixed_point"},
}


def cases(name, folder, quick):
    problem = protocol.PROBLEMS[name]
    if folder:
        return protocol.cases(problem, folder)
    image = protocol.bundled_images()["astronaut"][np.s_[72:108, 88:124] if quick else np.s_[60:132, 70:142]]
    return [protocol.degrade("astronaut", image, problem, np.random.default_rng(0))]


def model(name, case):
    """The data, the operator and the start."""
    problem, shape, y = protocol.PROBLEMS[name], case.truth.shape, case.y.astype(np.float32)
    H = gop.Blur(problem.psf, shape, boundary=problem.boundary)
    if problem.factor == 1:
        return y, H, y
    start = scipy.ndimage.map_coordinates(y, np.indices(shape) / problem.factor, mode="nearest")
    return y, gop.Decimate(problem.factor, shape) @ H, start


def median_rows(folder, quick):
    print("RED by steepest descent with the 3×3 median: mean PSNR in dB")
    if not folder:
        print("The paper's column is for other images, so compare only the last three")
    print(f"{'':10}{'paper':>8}{'σ added':>10}{'σ left':>10}{'σ left, λ/8':>14}")
    for name, (weight, steps, published) in MEDIAN_ROWS.items():
        scores, steps = [], min(steps, 50) if quick else steps
        for case in cases(name, folder, quick):
            y, H, x0 = model(name, case)
            scores.append([])
            for sigma, share in [(protocol.PROBLEMS[name].noise, 1), (case.sigma, 1), (case.sigma, 1 / 8)]:
                step = 2 / (1 / sigma**2 + share * weight)
                options = {"method": "descent", "step": step, "x0": x0, "bounds": BOUNDS, "maxiter": steps, "rtol": 0}
                x = gop.red(y, H, MEDIAN, sigma, weight=share * weight, denoiser_sigma=0, **options).x
                scores[-1].append(protocol.psnr(case.truth, x))
        added, left, lighter = np.mean(scores, axis=0)
        print(f"{name:10}{published:8.2f}{added:10.2f}{left:10.2f}{lighter:14.2f}", flush=True)


def trace(restoration, measure, *args, **options):
    """``measure`` of each iterate."""
    values = []
    restoration(*args, rtol=0, bounds=BOUNDS, callback=lambda x: values.append(measure(x)), **options)
    return np.arange(1, len(values) + 1), values


def figure_5(case, steps):
    y, H, _ = model("gaussian", case)
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for axis, (title, f, weight) in zip(axes, [("median", MEDIAN, 0.03), ("NLM", NLM, 0.02)], strict=True):
        energy = gop.inverse.Energy(y, H, gop.inverse.RedPrior(f, 5), case.sigma, weight=weight)
        for label, scheme in SCHEMES.items():
            options = {"weight": weight, "denoiser_sigma": 5, "maxiter": steps, **scheme}
            axis.loglog(*trace(gop.red, energy.value, y, H, f, case.sigma, **options), label=label)
        axis.set(title=f"RED with {title}, Gaussian blur", xlabel="iteration", ylabel="energy")
    axes[0].legend()
    figure.suptitle("Figure 5")
    figure.savefig("red_figure_5.png", dpi=110)


def figure_10(case, steps):
    y, H, x0 = model("x3", case)
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained", sharey=True)
    (both, plugged), (penalties, levels) = axes

    def plot(axis, label, restoration, **options):
        def score(x):
            return protocol.psnr(case.truth, x)

        axis.plot(*trace(restoration, score, y, H, NLM, case.sigma, x0=x0, maxiter=steps, **options), label=label)

    red = {"weight": 0.002, "denoiser_sigma": 15}
    for label, scheme in SCHEMES.items():
        plot(both, f"RED, {label}", gop.red, **red, **scheme)
    plot(both, "plug-and-play", gop.plug_and_play, weight=0.36, penalty=0.001, growth=1.02)  # Table 6
    for penalty, growth in [(1e-3, 1), (1e-3, 1.02), (1e-3, 1.1), (1e-2, 1), (1e-2, 1.02), (1e-1, 1.02)]:
        label = f"$β_0$ = {penalty:g}, α = {growth:g}"
        plot(plugged, label, gop.plug_and_play, weight=0.36, penalty=penalty, growth=growth)
    for penalty, calls in [(2e-4, 1), (1e-3, 1), (1e-3, 3), (5e-3, 1)]:
        label = f"β = {penalty:g}, $m_2$ = {calls}"
        plot(penalties, label, gop.red, **red, method="admm", penalty=penalty, denoiser_steps=calls)
    for level in (5, 8, 15, 25):
        plot(levels, f"$σ_f$ = {level}", gop.red, **red | {"denoiser_sigma": level})
    titles = ["RED and plug-and-play", "Plug-and-play's penalty", "RED's penalty", "RED's denoiser level"]
    for axis, title in zip(axes.flat, titles, strict=True):
        axis.set(title=title, xlabel="iteration", ylabel="PSNR, dB")
        axis.legend(loc="lower right", fontsize="small", ncols=2)
    both.set_ylim(bottom=protocol.psnr(case.truth, x0) - 1)
    figure.suptitle("Figure 10: upscaling by 3")
    figure.savefig("red_figure_10.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--images", metavar="DIR", help="holds red/")
    parser.add_argument("--only", choices=["rows", "figures"])
    parser.add_argument("--quick", action="store_true", help="take a smaller stand-in, and fewer steps")
    arguments = parser.parse_args()
    folder, quick = arguments.images, arguments.quick
    if arguments.only != "figures":
        median_rows(folder, quick)
    if arguments.only != "rows":
        iterations = 20 if quick else 200 if folder else 60
        figure_5(cases("gaussian", folder, quick=False)[-1], iterations)  # Leaves, as in the paper
        figure_10(cases("x3", folder, quick)[0], iterations)
