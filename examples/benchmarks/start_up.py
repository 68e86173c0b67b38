"""The whole of `graphops denoise` on a 512² colour PNG, beside importing the libraries that it cannot do without."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from timing import photograph, race


def python(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


with tempfile.TemporaryDirectory() as folder:
    noisy, clean = Path(folder, "noisy.png"), Path(folder, "clean.png")
    Image.fromarray(photograph(512, colour=True).round().astype("uint8")).save(noisy)
    ours, bare = race(
        python("-m", "graphops", "denoise", noisy, clean), python("-c", "import numba, scipy.sparse.linalg"), repeats=5
    )
print(f"graphops denoise: {ours:.2f} s, {ours / bare:.2f} times the time of importing numba and scipy.sparse.linalg")
