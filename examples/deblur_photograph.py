"""
Deblurring up to the border
===========================

What does it cost to pretend that a photograph is periodic? A blur brings in light from outside the frame. A periodic
model cannot explain that light, and ripples spread from the border. By default ``deblur`` solves for the margin too.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio

import graphops as gop

scene = skimage.data.astronaut()[10:290, 80:360].astype(np.float32)
psf = np.eye(13) / 13

# As in a camera, the blur brings in light from outside the frame.
sharp = scene[6:-6, 6:-6]
blurred = gop.Blur(psf, scene.shape[:2], boundary="valid") @ scene
blurred += np.random.default_rng(0).normal(0, 2, blurred.shape)

pictures = {
    "blurred": blurred,
    'boundary="periodic"': gop.deblur(blurred, psf, boundary="periodic", channel_axis=-1),
    'boundary="unknown"': gop.deblur(blurred, psf, channel_axis=-1),
}

figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture.clip(0, 255) / 255)
    ax.set_title(f"{title}, {peak_signal_noise_ratio(sharp, picture, data_range=255):.1f} dB")
    ax.axis("off")
figure.savefig("deblur_photograph.png", dpi=100)
