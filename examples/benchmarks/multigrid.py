"""Solves with a graph's Laplacian, in float64 to a relative residual of 1e-6, beside PyAMG and scikit-image."""

import argparse
import tracemalloc

import numpy as np
import pyamg
import scipy.sparse.linalg
import skimage.data
import skimage.segmentation
import skimage.transform
from timing import photograph, race, timed

import graphops as gop
from graphops.solvers import cg

RTOL = 1e-6
KERNELS = {
    "bilateral": gop.Bilateral(2, 20, radius=2),
    "gaussian": gop.Gaussian(2, radius=2),
    "nlm": gop.NLM(20, patch_radius=1, radius=2),
    "lark": gop.LARK(radius=2),
}
CASES = ["peer", "steps", "memory", "plain", "scribbles"]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
parser.add_argument("--size", type=int, default=1024, help="the side of the image")
parser.add_argument("--sizes", type=int, nargs="+", default=[256, 1024, 3200], help="the sides for counting steps")
parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=list(KERNELS), help="for the race with PyAMG")
options = parser.parse_args()


def problem(side, kernel="bilateral"):
    y = photograph(side).astype(float)
    return gop.graph(y, KERNELS[kernel], store=True), y


def system(g, weight=100):
    return gop.Identity(g.dims) + weight * g.laplacian()


def converged(solution):
    if not solution.converged:
        raise SystemExit(repr(solution))
    return solution


def ours(A, y):
    return converged(cg(A, y, M=gop.multigrid(A), rtol=RTOL))


def by_pyamg(build, matrix, y):
    x, failed = scipy.sparse.linalg.cg(matrix, y.ravel(), M=build(matrix).aspreconditioner(), rtol=RTOL, maxiter=1000)
    return None if failed else x.reshape(y.shape)


def peer():
    print(f"(I + 100 L) x = y at {options.size}², with the set-up. PyAMG is given its CSR matrix")
    for kernel in options.kernels:
        g, y = problem(300, kernel)
        ours(system(g), y)  # compile before the clock starts
        g, y = problem(options.size, kernel)
        solution, time = timed(ours, system(g), y)
        matrix, times = system(g).tocsr(), []
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        for build in (pyamg.smoothed_aggregation_solver, pyamg.ruge_stuben_solver):
            x, theirs = timed(by_pyamg, build, matrix, y)
            times.append(np.inf if x is None else theirs)
        print(
            f"  {kernel:10} {time:5.2f} s in {solution.iterations} steps; aggregation {times[0]:5.2f} s, "
            f"Ruge-Stüben {times[1]:5.2f} s: {min(times) / time:.1f} times the speed of the faster",
            flush=True,
        )


def steps():
    print("Steps of CG with multigrid, for the weights 1, 100 and 10,000")
    for side in options.sizes:
        g, y = problem(side)
        print(f"  {side:5}²", *(f"{ours(system(g, w), y).iterations:4}" for w in (1, 100, 10_000)), flush=True)


def memory():
    g, y = problem(options.size)
    ours(system(g), y)
    tracemalloc.start()
    ours(system(g), y)
    print(f"Peak memory beyond the stored weights: {tracemalloc.get_traced_memory()[1] / y.nbytes:.1f} vectors")
    tracemalloc.stop()


def plain(count=40):
    g, y = problem(options.size)
    A = system(g)
    solve, products = race(
        lambda: cg(A, y, rtol=0, maxiter=count), lambda: [(g.K @ y).size for _ in range(count)], repeats=3
    )
    print(f"A step of plain CG takes {solve / products:.2f} products with K, of {1000 * products / count:.1f} ms each")


def scribbled(side):
    image = skimage.transform.resize(skimage.data.camera(), (side, side))
    seeds, unit = np.zeros(image.shape, int), side // 64
    seeds[28 * unit : 55 * unit, 8 * unit : 9 * unit] = 1
    seeds[4 * unit : 5 * unit, 5 * unit : 59 * unit] = seeds[33 * unit : 60 * unit, 57 * unit : 58 * unit] = 2
    return image, seeds


def our_labels(image, seeds, beta=130):
    """On the graph of random_walker: four neighbours, and the weights exp(−beta t² / (10 std)) + 1e-10."""
    edges = gop.Bilateral(np.inf, (5 * image.std() / beta) ** 0.5, 1, window="disk")
    g = gop.graph(image, edges + 1e-10 * gop.Gaussian(np.inf, 1, window="disk"))
    return 1 + (converged(gop.propagate(g, (seeds == 2).astype(float), seeds > 0, rtol=RTOL)).x > 0.5)


def scribbles():
    print(f"Two labels from scribbles at {options.size}², with the graph and the set-up")
    our_labels(*scribbled(320))
    image, seeds = scribbled(options.size)
    labels, time = timed(our_labels, image, seeds)
    for tol in (RTOL, 1e-3):
        other, theirs = timed(skimage.segmentation.random_walker, image, seeds, mode="cg_mg", tol=tol)
        print(
            f"  {time:.2f} s; random_walker with tol={tol:g} {theirs:.2f} s: {theirs / time:.1f} times its speed; "
            f"{np.count_nonzero(labels != other)} labels differ",
            flush=True,
        )


for case in options.cases:
    {"peer": peer, "steps": steps, "memory": memory, "plain": plain, "scribbles": scribbles}[case]()
