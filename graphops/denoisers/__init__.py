"""Denoisers: callables ``f(x, sigma)`` that pick a filter for the data and apply it.

Any such callable serves wherever graphops takes a denoiser. Ours are frozen dataclasses with a ``channel_axis``
field, and all but the median offer their matrix as ``.filter(x, sigma)``. They take complex images, for which
``sigma`` is that of each part. Those with a ``spacing`` field fit their windows to voxels that are not cubes.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
