from .base import NoiseModel as NoiseModel
from .correlated import Correlated as Correlated
from .fitting import fit as fit
from .models import Curve as Curve
from .models import PoissonGaussian as PoissonGaussian
from .models import White as White
