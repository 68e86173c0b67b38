from .adaptive import NLM as NLM
from .adaptive import Bilateral as Bilateral
from .adaptive import FromKernel as FromKernel
from .classic import Gaussian as Gaussian
from .classic import Median as Median
from .classic import Wiener as Wiener
from .conditional import RKHS as RKHS
from .groups import PatchGroups as PatchGroups
