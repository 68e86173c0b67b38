"""
A large image in chunks
=======================

Does a mosaic that is denoised chunk by chunk, from Zarr to Zarr, show where the chunks meet? Not as a Dask array: each
chunk is read with a margin, and all chunks share one estimate of the noise. This script needs the ``dask`` extra.
"""

import tempfile
from pathlib import Path

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

CHUNK = 256
scene = da.tile(da.from_array(skimage.data.camera().astype(np.float32), CHUNK), (2, 2))
noise = da.random.default_rng(0).standard_normal(scene.shape, chunks=CHUNK, dtype=np.float32)

with tempfile.TemporaryDirectory() as folder:
    source, target = Path(folder, "noisy.zarr"), Path(folder, "clean.zarr")
    gop.io.write(source, scene + 20 * noise)

    lazy = gop.denoise(da.from_zarr(source))  # nothing is computed yet, not even the noise level
    gop.io.write(target, lazy)  # each chunk is read, denoised with its halo, and saved

    noisy, chunked = gop.io.read(source).pixels, gop.io.read(target).pixels

# This mosaic is small enough to check against the whole, and against chunks that know nothing of each other.
whole = gop.denoise(noisy)
apart = np.block([[gop.denoise(chunk) for chunk in np.hsplit(row, 4)] for row in np.vsplit(noisy, 4)])

figure, axes = plt.subplots(1, 4, figsize=(12, 3.5), layout="constrained")
corner = np.s_[CHUNK - 128 : CHUNK + 64, CHUNK - 96 : CHUNK + 96]
for ax, (title, image) in zip(
    axes[:2], {"noisy, where four chunks meet": noisy, "denoised": chunked}.items(), strict=True
):
    ax.imshow(image[corner], cmap="gray", vmin=0, vmax=255)
    ax.set_title(title)
for ax, (title, image) in zip(axes[2:], {"with Dask": chunked, "chunks alone": apart}.items(), strict=True):
    difference = ax.imshow((image - whole)[corner], cmap="RdBu_r", vmin=-5, vmax=5)
    ax.set_title(f"{title} − whole\nlargest difference {np.abs(image - whole).max():.2g}")
figure.colorbar(difference, shrink=0.7, label="grey levels")
for ax in axes:
    ax.set(xticks=[], yticks=[])
figure.savefig("large_image.png", dpi=100)
