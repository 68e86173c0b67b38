"""Files: images and stacks at full depth, point-spread functions and masks."""

from .calibration import Axis
from .guards import MAX_PIXELS
from .mask import read_mask
from .picture import Picture
from .psf import read_psf
from .reading import read, read_all
from .writing import check_writable, write

__all__ = ["MAX_PIXELS", "Axis", "Picture", "check_writable", "read", "read_all", "read_mask", "read_psf", "write"]
