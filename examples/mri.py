"""
MRI
===

What do four coils show from a quarter of the spectrum? Each coil sees the complex image through its own sensitivity.
Filling the missing samples with zeros leaves blur and aliasing, which ``restore`` removes.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import resize

import graphops as gop

rng, shape = np.random.default_rng(0), (160, 160)
rows, columns = np.indices(shape) / 160 - 0.5
head = resize(skimage.data.shepp_logan_phantom(), shape)
support = np.hypot(rows / 0.49, columns / 0.39) < 1
coils = np.array([np.exp((3 + 2j) * (a * rows + b * columns)) for a, b in [(1, 0), (-1, 0), (0, 1), (0, -1)]])
coils *= support / np.linalg.norm(coils, axis=0)
sampled = rng.random(shape) < 0.14 + np.exp(-((np.hypot(rows, columns) / 0.18) ** 2))

E = gop.stack([gop.Fourier(shape, sampled) @ gop.Diagonal(coil) for coil in coils])
samples = E @ (head * np.exp(2j * columns)) + rng.normal(0, 0.01, (*E.dimsd, 2)) @ [1, 1j]

pictures = {
    "zero filling": abs(E.H @ samples),
    "restore": abs(gop.restore(samples, E, support=support)),
    "object": head,
}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
axes[0].imshow(sampled, cmap="gray")
axes[0].set(title=f"{sampled.mean():.0%} of the spectrum", xticks=[], yticks=[])
for ax, (title, image) in zip(axes[1:], pictures.items(), strict=True):
    score = "" if image is head else f", {peak_signal_noise_ratio(head, image, data_range=1):.1f} dB"
    ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
    ax.set(title=title + score, xticks=[], yticks=[])
figure.savefig("mri.png", dpi=100)
