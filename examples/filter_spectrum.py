"""
The spectrum of a filter
========================

What does a non-local means filter keep of a photograph? Its leading eigenvectors are the regions of the picture. Their
eigenvalues are close to 1, so the filter leaves them almost unchanged.
"""

import matplotlib.pyplot as plt
import skimage.data
import skimage.transform

import graphops as gop

image = skimage.transform.downscale_local_mean(skimage.data.camera(), 4)
W = gop.graph(image, gop.NLM(sigma_range=25, patch_radius=1, radius=5)).W
modes = gop.spectrum(W, k=7)
print(modes)

figure, axes = plt.subplots(2, 4, figsize=(11, 6.2), layout="constrained")
axes[0, 0].imshow(image, cmap="gray")
axes[0, 0].set(title="image", xticks=[], yticks=[])
gop.plot.eigenvectors(modes, axes=axes.flat[1:])
figure.suptitle("The seven leading eigenvectors: red is positive, and blue is negative")
figure.savefig("filter_spectrum.png")
