"""Iterations and time of CG on (I + weight L) x = y for a photograph's bilateral graph, by preconditioner."""

import argparse
import time

import numpy as np
import skimage.data

import graphops as gop
from graphops.solvers import cg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=512, help="the side of the image, at most 512")
parser.add_argument("--radius", type=int, default=2)
parser.add_argument("--weight", type=float, nargs="+", default=[100])
parser.add_argument("--kind", default="unnormalized", choices=["unnormalized", "normalized", "sinkhorn"])
options = parser.parse_args()

y = skimage.data.camera()[: options.size, : options.size].astype(float)
y += np.random.default_rng(0).normal(0, 5, y.shape)
L = gop.graph(y, gop.Bilateral(2, 20, radius=options.radius), store=True).laplacian(options.kind)
L.tocsr() @ (L @ y).ravel()  # compile before the clock starts
gop.multigrid(np.eye(2))

print("weight  preconditioner  iterations  of plain  set-up s  solve s  time of plain")
for weight in options.weight:
    A = gop.Identity(y.shape) + weight * L
    preconditioners = {
        "none": lambda A: None,
        "diagonal": lambda A: gop.Diagonal(1 / A.tocsr().diagonal().reshape(y.shape)),
        "multigrid": gop.multigrid,
    }
    for name, build in preconditioners.items():
        start = time.perf_counter()
        M = build(A)
        built = time.perf_counter()
        solution = cg(A, y, M=M, rtol=1e-6)
        end = time.perf_counter()
        if not solution.converged:
            raise SystemExit(f"{name}: {solution}")
        if M is None:
            plain_iterations, plain_time = solution.iterations, end - start
        print(
            f"{weight:6g}  {name:14}  {solution.iterations:10}  {solution.iterations / plain_iterations:8.3f}  "
            f"{built - start:8.2f}  {end - built:7.2f}  {(end - start) / plain_time:13.2f}"
        )
