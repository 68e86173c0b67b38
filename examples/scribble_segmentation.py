"""
Segmenting from scribbles
=========================

Which pixels belong to the photographer? A few scribbles spread along the graph, and stop at the picture's edges.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

image = skimage.data.camera().astype(float)
scribbles = np.zeros(image.shape, int)
scribbles[220:440, 60:66] = scribbles[90:200, 190:196] = scribbles[440:500, 100:106] = scribbles[130:190, 222:228] = 1
scribbles[30:36, 40:470] = scribbles[60:230, 400:406] = scribbles[260:480, 460:466] = scribbles[340:480, 205:211] = 2

g = gop.graph(image, gop.Bilateral(sigma_spatial=2, sigma_range=8, radius=2))
probability = gop.propagate(g, scribbles == 1, known=scribbles > 0).x

figure, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
axes[0].imshow(image, cmap="gray")
axes[0].imshow(np.ma.masked_equal(scribbles, 0), cmap="bwr_r", interpolation="nearest")
figure.colorbar(axes[1].imshow(probability, cmap="RdBu_r", vmin=0, vmax=1), shrink=0.8)
axes[2].imshow(np.where(probability > 0.5, image, 255), cmap="gray")
for ax, title in zip(axes, ("Scribbles", "Probability of the red label", "Where it is over a half"), strict=True):
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("scribble_segmentation.png", dpi=100)
