"""Pictures of filters, graphs, solvers and noise. They need matplotlib: ``pip install 'graphops[plot]'``.

Each function draws on the axes that it is given, or on a new figure, and returns the axes.
"""

from graphops.plot.curves import density, eigenvalues, history, risk
from graphops.plot.maps import degree, eigenvectors, pixel_weights
from graphops.plot.noise import noise_fit
from graphops.plot.sheet import spectrum_sheet

__all__ = [
    "degree",
    "density",
    "eigenvalues",
    "eigenvectors",
    "history",
    "noise_fit",
    "pixel_weights",
    "risk",
    "spectrum_sheet",
]
