"""
Kernels and their losses
========================

Which loss does a kernel stand for, and which kernel does a loss imply? These are Figures 3 and 4 of Ong, Milanfar and
Getreuer. A kernel that falls quickly belongs to a loss that levels off, and so spares edges.

The scale γ is 1, and the two are related by k(t) = ρ′(t) / t. The paper has another formula for the exponential
kernel's loss, which does not satisfy that relation. The script saves local_kernels_losses.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import graphops as gop

PROFILES = ["boxcar", "gaussian", "cauchy", "exponential"]
BETAS = {2: "2, quadratic", 1: "1, smoothed TV", 0.5: "0.5", 0: "0, Lorentzian", -2: "−2", -np.inf: "−∞, Welsch"}
FIGURES = {
    "Figure 3: common kernels": {name.capitalize(): gop.losses.implied_loss(name) for name in PROFILES},
    "Figure 4: Barron's family": {f"β = {name}": gop.losses.Barron(1, beta) for beta, name in BETAS.items()},
}
t = np.linspace(-5, 5, 1001)

figure = plt.figure(figsize=(11, 7), layout="constrained")
for row, (title, losses) in zip(figure.subfigures(2), FIGURES.items(), strict=True):
    left, right = row.subplots(1, 2)
    for label, loss in losses.items():
        left.plot(t, gop.kernelize(loss)(t))
        right.plot(t, loss(t), label=label)
    left.set(xlabel="difference t", ylabel="kernel k(t)")
    right.set(xlabel="difference t", ylabel="loss ρ(t)", ylim=(-0.1, 4))
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    row.suptitle(title)
figure.savefig("local_kernels_losses.png", dpi=100)
