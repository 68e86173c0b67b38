"""What is believed of an image before it is measured. Priors add and scale, and any sum goes to ``Problem.solve``."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
