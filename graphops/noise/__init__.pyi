from .base import NoiseModel as NoiseModel
from .fitting import fit as fit
from .models import PoissonGaussian as PoissonGaussian
from .models import White as White
