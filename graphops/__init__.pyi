from . import io as io
from . import solvers as solvers

__version__: str
