"""
A burst of frames
=================

How much detail do four small frames hold, if the camera moved between them? Each frame samples the scene at other
places. With the shifts known, ``restore`` joins the frames on a grid three times as fine.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio

import graphops as gop

scene = skimage.data.camera()[90:240, 190:340].astype(np.float32)
sensor = gop.BlockMean(3, scene.shape)
H = gop.stack([sensor @ gop.Warp(scene.shape, shift) for shift in [(0, 0), (0.4, 1.6), (1.3, 0.3), (1.8, 1.9)]])
frames = np.random.default_rng(0).normal(H @ scene, 2)

pictures = {
    "upscale of one frame": gop.upscale(frames[0], 3, 2),
    "restore of all four": gop.restore(frames, H, 2),
    "scene": scene,
}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
axes[0].imshow(frames[0], cmap="gray", vmin=0, vmax=255)
axes[0].set(title="one frame", xticks=[], yticks=[])
for ax, (title, image) in zip(axes[1:], pictures.items(), strict=True):
    score = "" if image is scene else f", {peak_signal_noise_ratio(scene, image, data_range=255):.1f} dB"
    ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set(title=title + score, xticks=[], yticks=[])
figure.savefig("burst.png", dpi=100)
