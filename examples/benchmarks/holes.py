"""Filling one 4×300 scratch in a 1024² photograph, beside scikit-image's biharmonic inpainting."""

import numpy as np
from skimage.restoration import inpaint_biharmonic
from timing import photograph, race

import graphops as gop

x = photograph(1024, sigma=0)
missing = np.zeros(x.shape, bool)
missing[200:204, 150:450] = True
ours, theirs = (lambda: gop.inpaint(x, missing)), (lambda: inpaint_biharmonic(x, missing))
errors = [np.sqrt(np.mean((fill() - x)[missing] ** 2)) for fill in (ours, theirs)]
times = race(ours, theirs)
print(f"inpaint: {1e3 * times[0]:.0f} ms, {times[0] / times[1]:.2f} times the biharmonic fill's time")
print(f"Root mean square error in the scratch: {errors[0]:.1f} against {errors[1]:.1f}")
