"""Print every figure of the manual, one script after another. It needs Linux and an otherwise idle machine."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1]
# Each script, with its arguments, and whether it scores on the papers' images. Those on real captures come after.
RUNS = [
    ("benchmarks/operators.py", False),
    ("benchmarks/kernels.py", False),
    ("benchmarks/forward_models.py", False),
    ("benchmarks/denoising.py", True),
    ("benchmarks/restoration.py", True),
    ("benchmarks/restoration.py --quality best", True),
    ("benchmarks/composed.py", False),
    ("benchmarks/holes.py", False),
    ("benchmarks/start_up.py", False),
    ("benchmarks/instruments.py", False),
    ("benchmarks/multigrid.py", False),
    ("benchmarks/spectra.py", True),
    ("benchmarks/spectra.py --large", False),
    ("benchmarks/rkhs.py", False),
    ("benchmarks/scaling.py", False),
    ("benchmarks/scaling.py --quality best", False),
    ("benchmarks/cluster.py", False),
    ("papers/red.py --only rows", True),
    ("papers/local_kernels.py", False),
    ("papers/division_free.py", False),
    ("papers/rkhs.py", False),
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--images", metavar="DIR", type=Path, help="holds red/ and set12/; by default, scikit-image's")
images = parser.parse_args().images

failed = []
with tempfile.TemporaryDirectory() as folder:
    for run, takes_images in RUNS:
        script, *arguments = run.split()
        if images and takes_images:
            arguments += ["--images", images.resolve()]
        print(f"\n== {run}", flush=True)
        if subprocess.run([sys.executable, EXAMPLES / script, *arguments], cwd=folder, check=False).returncode:
            failed.append(run)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
