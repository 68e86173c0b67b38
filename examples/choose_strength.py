"""
Choosing the strength
=====================

How strongly should I denoise, with no clean image to compare with? Stein's unbiased risk estimate (SURE) predicts the
error from the noisy image alone, and its minimum is close to that of the true error.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

sigma = 20
clean = skimage.data.camera()[60:316, 130:386].astype(float)
noisy = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def nlm(x, bandwidth):
    return gop.graph(x, gop.NLM(bandwidth, patch_radius=2, radius=5)).W @ x


choice = gop.filters.choose_strength(nlm, noisy, sigma)
print(choice)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for ax, image, title in ((left, noisy, "noisy"), (right, choice.x, f"denoised, with bandwidth {choice.value:.1f}")):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set(title=title, xticks=[], yticks=[])
middle.semilogx(choice.tried, [np.mean((nlm(noisy, s) - clean) ** 2) for s in choice.tried], label="true error")
middle.semilogx(choice.tried, choice.estimates, "o", label="SURE")
middle.set(title="the estimate follows the true error", xlabel="bandwidth", ylabel="mean squared error")
middle.legend()
figure.savefig("choose_strength.png")
