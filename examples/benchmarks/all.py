"""Print every figure of the manual, one script after another. It needs Linux and an otherwise idle machine."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1]
# Each script, with its arguments, and whether it scores on the papers' images.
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
# The scripts that score real captures, and the flag by which each takes their folder.
ON_CAPTURES = {
    "benchmarks/real_noise.py": "--captures",
    "benchmarks/real_blur.py": "--real",
    "benchmarks/instruments.py": "--scans",
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--images", metavar="DIR", type=Path, help="holds red/ and set12/; by default, scikit-image's")
parser.add_argument("--real", metavar="DIR", type=Path, help="holds the real captures; without it they are left out")
options = parser.parse_args()
images, real = options.images, options.real

failed = []
with tempfile.TemporaryDirectory() as folder:
    for run, takes_images in RUNS + [(script, script.endswith("noise.py")) for script in ON_CAPTURES]:
        script, *arguments = run.split()
        if images and takes_images:
            arguments += ["--images", images.resolve()]
        if real and script in ON_CAPTURES:
            arguments += [ON_CAPTURES[script], real.resolve()]
        if images and script.endswith("instruments.py") and (images / "mcmaster").is_dir():
            arguments += ["--mosaics", (images / "mcmaster").resolve()]
        print(f"\n== {run}", flush=True)
        if subprocess.run([sys.executable, EXAMPLES / script, *arguments], cwd=folder, check=False).returncode:
            failed.append(run)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
