"""
Enhancing detail
================

What do the four presets of ``enhance`` do to a photograph, and where do they act?
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

photo = skimage.data.astronaut()[20:220, 130:330] / 255
noisy = photo + np.random.default_rng(0).normal(0, 0.04, photo.shape)

figure, axes = plt.subplots(3, 4, figsize=(12, 9.6), layout="constrained")
for column, preset in zip(axes.T, ["smooth", "detail", "sharpen", "denoise"], strict=True):
    y = noisy if preset == "denoise" else photo
    result = gop.enhance(y, preset, channel_axis=-1)
    pictures = {
        "noisy input" if y is noisy else "input": y,
        preset: result,
        "the change, times 3": 0.5 + 3 * (result - y),
    }
    for ax, (title, picture) in zip(column, pictures.items(), strict=True):
        ax.imshow(picture.clip(0, 1))
        ax.set_title(title)
        ax.axis("off")
figure.savefig("enhance_detail.png", dpi=100)
