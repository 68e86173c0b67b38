"""
Tomography
==========

How much of an object can 30 noisy projections show? Least squares against ``restore``, on a PyLops operator.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import scipy.sparse.linalg
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import resize

import graphops as gop

n, angles = 96, 30
phantom = resize(skimage.data.shepp_logan_phantom(), (n, n))

# PyLops sums along lines of slope -1 to 1. The image turned by a right angle gives the steeper ones.
axis, slopes = np.arange(float(n)), np.tan(np.linspace(-np.pi / 4, np.pi / 4, angles // 2, endpoint=False))
shallow = pylops.signalprocessing.Radon2D(axis, axis, slopes, engine="numba").H
steep = shallow @ pylops.Flip((n, n), axis=0) @ pylops.Transpose((n, n), (1, 0))
R = gop.aslinearoperator(pylops.VStack([shallow, steep]), dims=(n, n), dimsd=(angles, n))

sinogram = R @ phantom
sigma = 0.01 * sinogram.max()
sinogram += np.random.default_rng(0).normal(0, sigma, sinogram.shape)

least_squares = scipy.sparse.linalg.lsqr(R, sinogram.ravel(), iter_lim=12)[0].reshape(n, n)
restored = gop.restore(sinogram, R, sigma)

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
axes[0].imshow(sinogram, cmap="gray", aspect="auto")
axes[0].set(title="measured", xlabel="position", ylabel="projection")
for ax, title, image in zip(axes[1:], ["LSQR", "restore", "object"], [least_squares, restored, phantom], strict=True):
    score = "" if image is phantom else f", {peak_signal_noise_ratio(phantom, image, data_range=1):.1f} dB"
    ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
    ax.set(title=title + score, xticks=[], yticks=[])
figure.savefig("tomography.png", dpi=110)
