"""
Upsampling a depth map
======================

How sharp can a depth map get, with one sample in each block of 8×8 pixels? The samples spread along the graph of a
photograph of the scene, so the result takes the photograph's edges.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
import skimage.data

import graphops as gop

photograph, _, disparity = skimage.data.stereo_motorcycle()
measured, known = np.isfinite(disparity), np.zeros(disparity.shape, bool)
known[4::8, 4::8] = measured[4::8, 4::8]

g = gop.graph(photograph.astype(float), gop.Bilateral(sigma_spatial=2, sigma_range=6, radius=2), channel_axis=-1)
guided = gop.propagate(g, disparity, known, fill=np.nan).x
nearest = disparity[tuple(scipy.ndimage.distance_transform_edt(~known, return_indices=True)[1])]

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
detail = np.s_[90:350, 300:640]
axes[0].imshow(photograph[detail])
axes[0].set(title="Photograph, a detail", xticks=[], yticks=[])
for ax, estimate, title in zip(axes[1:], (nearest, guided), ("Nearest sample", "Along the graph"), strict=True):
    shown = ax.imshow(estimate[detail], vmin=10, vmax=60)
    error = np.sqrt(np.nanmean((estimate[measured] - disparity[measured]) ** 2))
    ax.set(title=f"{title}: RMS error {error:.2f} px", xticks=[], yticks=[])
figure.colorbar(shown, label="disparity (px)", shrink=0.7)
figure.savefig("depth_upsampling.png", dpi=100)
