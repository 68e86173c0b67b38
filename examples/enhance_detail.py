"""What do the presets of enhance do to a photograph, and where do they act?"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

photo = skimage.data.astronaut()[20:220, 130:330] / 255

figure, axes = plt.subplots(2, 4, figsize=(12, 6.4), layout="constrained")
axes[0, 0].imshow(photo)
axes[0, 0].set_title("original")
for column, preset in enumerate(["smooth", "detail", "sharpen"], start=1):
    result = gop.enhance(photo, preset, channel_axis=-1)
    axes[0, column].imshow(result.clip(0, 1))
    axes[0, column].set_title(preset)
    axes[1, column].imshow(np.clip(0.5 + 3 * (result - photo), 0, 1))
    axes[1, column].set_title("the change, times 3")
for ax in axes.flat:
    ax.axis("off")
figure.savefig("enhance_detail.png", dpi=100)
