"""
A lensless camera
=================

Can a picture be taken through a diffuser in place of a lens? Each point of the scene casts a web of caustics as large
as the sensor. That is a convolution with darkness outside the frame, and ``restore`` undoes it.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import resize

import graphops as gop

rng, shape = np.random.default_rng(0), (128, 128)
scene = np.pad(resize(skimage.data.camera(), (80, 80)), 24)
surface = scipy.ndimage.gaussian_filter(rng.normal(size=shape), 4)
psf = np.exp(-((surface / (0.06 * surface.std())) ** 2)) * np.pad(np.ones((96, 96)), 16)

H = gop.Blur(psf / psf.sum(), shape, boundary="zero")
measured = rng.normal(H @ scene, 0.001)
restored = gop.restore(measured, H, bounds=(0, None))

score = peak_signal_noise_ratio(scene, restored, data_range=1)
pictures = {"PSF": psf, "measured": measured, f"restore, {score:.1f} dB": restored, "scene": scene}
figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, pictures.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=None if image is measured else 1)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("lensless.png", dpi=100)
