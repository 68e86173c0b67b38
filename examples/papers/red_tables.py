"""Tables 1 and 4 of "The Little Engine that Could" (Romano, Elad, Milanfar), with graphops' rows, image by image.

Of the paper's rows it prints the best without training, plug-and-play, and the best of the three RED schemes.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import protocol

PUBLISHED = {
    "uniform": {
        "NCSR": [29.68, 31.08, 28.62, 34.31, 31.95, 29.96, 28.10, 30.28, 29.66, 29.98],
        "plug-and-play, TNRD": [30.32, 31.19, 28.73, 33.90, 31.86, 30.13, 27.21, 30.27, 30.11, 30.08],
        "RED, TNRD": [30.41, 31.12, 28.76, 33.76, 31.83, 30.02, 27.27, 30.57, 30.12, 30.13],
    },
    "gaussian": {
        "NCSR": [30.84, 31.49, 28.34, 33.63, 33.39, 31.26, 27.91, 32.27, 30.16, 31.57],
        "plug-and-play, TNRD": [31.73, 31.67, 28.08, 33.95, 33.43, 31.52, 27.11, 32.71, 30.94, 32.18],
        "RED, TNRD": [31.66, 31.55, 28.38, 33.74, 33.33, 31.39, 26.76, 32.49, 30.51, 31.93],
    },
    "x3": {
        "NCSR": [26.86, 28.08, 32.03, 26.38, 29.51, 28.03, 23.80, 29.94, 31.73],
        "plug-and-play, TNRD": [27.13, 28.23, 32.08, 26.50, 29.65, 27.95, 24.04, 30.30, 31.78],
        "RED, TNRD": [27.37, 28.23, 32.08, 26.54, 29.43, 27.98, 24.04, 30.36, 31.79],
    },
}


def print_row(label, scores):
    print(f"{label:20}", *(f"{score:9.2f}" for score in [*scores, np.mean(scores)]), flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--images", metavar="DIR", help="holds red/; without it, our rows alone on scikit-image's pictures")
folder = parser.parse_args().images

for name, problem in protocol.PROBLEMS.items():
    cases = protocol.cases(problem, folder)
    print(f"\n{name + ', PSNR in dB':20}", *(f"{case.name:>9}" for case in cases), f"{'mean':>9}")
    if folder:
        for label, scores in PUBLISHED[name].items():
            print_row(label, scores)
    for quality in ("fast", "best"):
        scores = [protocol.psnr(case.truth, protocol.restored(case, problem, quality)) for case in cases]
        print_row(f"graphops, {quality}", scores)
