"""
Tomography
==========

How much of an object can 30 noisy projections show? Filtered back-projection (FBP) fills the picture with streaks.
``restore`` is told only that the density is not negative, and estimates the noise itself.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import resize

import graphops as gop

phantom = resize(skimage.data.shepp_logan_phantom(), (128, 128))
R = gop.Radon(phantom.shape, np.arange(0, 180, 6))
sinogram = np.random.default_rng(0).normal(R @ phantom, 0.3)

pictures = {
    "FBP": R.filtered_backprojection(sinogram),
    "restore": gop.restore(sinogram, R, bounds=(0, None)),
    "object": phantom,
}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
axes[0].imshow(sinogram, cmap="gray", aspect="auto", extent=(0, 128, 180, 0))
axes[0].set(title="measured", xlabel="detector", ylabel="angle in degrees")
for ax, (title, image) in zip(axes[1:], pictures.items(), strict=True):
    score = "" if image is phantom else f", {peak_signal_noise_ratio(phantom, image, data_range=1):.1f} dB"
    ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
    ax.set(title=title + score, xticks=[], yticks=[])
figure.savefig("tomography.png", dpi=100)
