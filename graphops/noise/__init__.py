"""Models of noise, and fitting them to data.

A model is a frozen description of what a sensor adds to a picture. :func:`fit` finds one from the picture itself, and
every task but ``enhance`` takes one as ``noise=``.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
