"""The library inside other programs: threads, forks, signals, and folders that cannot be written."""

import copy
import os
import pickle
import shutil
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import graphops as gop

IMAGE = np.random.default_rng(0).uniform(0, 255, (150, 170)).astype(np.float32)
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def command(folder, program):
    (folder / "program.py").write_text(textwrap.dedent(program))
    return [sys.executable, str(folder / "program.py")]


def run(folder, program, **options):
    result = subprocess.run(command(folder, program), capture_output=True, text=True, timeout=300, **options)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_threads_that_share_an_operator_get_the_results_of_one():
    def work(W):
        return lambda k: (W @ (IMAGE + k), W.T @ IMAGE, gop.denoise(IMAGE[k:], 20))

    expected = list(map(work(gop.graph(IMAGE, gop.NLM(50, 1, 3), store=False).W), range(8)))
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(work(gop.graph(IMAGE, gop.NLM(50, 1, 3)).W), range(8)))
    for ours, theirs in zip(results, expected, strict=True):
        for a, b in zip(ours, theirs, strict=True):
            assert_array_equal(a, b)


def test_a_pickle_leaves_the_weights_behind_and_gives_the_same_bits():
    W = gop.graph(IMAGE, gop.NLM(50, 1, 3, profile=lambda u: 1 / (1 + u)), store=True).filter("sinkhorn")
    sent = pickle.dumps(W)
    assert len(sent) < 4 * IMAGE.nbytes < W.nbytes
    assert_array_equal(pickle.loads(sent) @ IMAGE, W @ IMAGE)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda g: pickle.loads(pickle.dumps(g))])
def test_a_copy_of_a_graph_is_a_whole_operator(duplicate):
    g = gop.graph(IMAGE, gop.Bilateral(1, 50), store=True)
    for K in (duplicate(g).K, duplicate(g.K)):
        assert_array_equal(K.matvec(IMAGE.ravel()), (g.K @ IMAGE).ravel())


@pytest.mark.parametrize("method", [pytest.param("fork", marks=posix), "spawn"])
def test_a_process_pool_works_after_the_parent_has_used_the_library(method, tmp_path):
    program = f"""
        import multiprocessing, operator, warnings
        import numpy as np
        import graphops as gop

        if __name__ == "__main__":
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork")  # Python's own, from 3.12
            x = np.random.default_rng(0).uniform(0, 255, (200, 200)).astype(np.float32)
            W, f = gop.graph(x, gop.NLM(50, 1, 3)).W, gop.denoisers.NLM()
            expected = W @ x, f(x, 20)
            with multiprocessing.get_context("{method}").Pool(2) as pool:
                results = pool.apply(operator.matmul, (W, x)), pool.apply(f, (x, 20))
            print(np.array_equal(results, expected))
    """
    assert run(tmp_path, program) == "True\n"


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # Permissions do not stop root, so a file stands wherever a cache folder would go.
    package = Path(gop.__file__).parent
    for source in {package, Path(gop.solvers.__file__).parent}:
        shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (tmp_path / "graphops" / "compiled" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    program = """
        import graphops as gop
        print(gop.__file__, gop.graph([1.0, 1.0, 1.0], gop.Bilateral(9e9, 1, 1), store=False).degree)
    """
    printed = run(tmp_path, program, env=environment | {"HOME": str(tmp_path / "home")})
    assert printed == f"{tmp_path / 'graphops' / '__init__.py'} [2. 3. 2.]\n"
    assert not list(tmp_path.rglob("*.nbi"))


def test_two_kinds_of_processor_share_a_cache_but_no_file_of_it(tmp_path):
    program = """
        from graphops.compiled.jit import loop

        print(loop(lambda x: x + 1)(1))
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        assert run(tmp_path, program, env=environment | processor) == "2\n"
    assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.rglob("*.nbc"))) == 2


def test_with_the_compiler_disabled_the_command_says_so_in_one_line(tmp_path):
    np.save(tmp_path / "in.npy", IMAGE)
    line = [sys.executable, "-m", "graphops", "denoise", "--sigma", "9", tmp_path / "in.npy", tmp_path / "out.npy"]
    result = subprocess.run(line, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    [message] = result.stderr.splitlines()
    assert result.returncode
    assert "cannot run while NUMBA_DISABLE_JIT is set" in message
    assert "unexpected" not in message


@posix
def test_ctrl_c_ends_a_product_that_would_take_hours(tmp_path):
    program = """
        import signal
        import numpy as np
        import graphops as gop

        signal.signal(signal.SIGINT, signal.default_int_handler)
        x = np.random.default_rng(0).uniform(0, 255, (3000, 3000)).astype(np.float32)
        small = gop.graph(x[:9, :9], gop.NLM(50, 1, 3)).W @ x[:9, :9]
        W = gop.graph(x, gop.NLM(50, 1, 20), store=False).W ** 5000
        try:
            print("started", flush=True)
            W @ x
        except KeyboardInterrupt:
            print("stopped", np.array_equal(small, gop.graph(x[:9, :9], gop.NLM(50, 1, 3)).W @ x[:9, :9]))
    """
    with subprocess.Popen(command(tmp_path, program), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped True\n"
        finally:
            process.kill()


def test_it_prints_nothing_and_changes_no_global_state(tmp_path):
    program = """
        import logging, os, random, signal, warnings
        import numba, numpy as np, pyamg, scipy.fft, scipy.optimize, scipy.spatial
        from PIL import Image

        def state():
            handlers = logging.root.handlers[:], signal.getsignal(signal.SIGINT), warnings.filters[:]
            generators = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
            return handlers, generators, dict(os.environ), np.geterr(), Image.MAX_IMAGE_PIXELS, scipy.fft.get_workers()

        before = state()
        import graphops as gop
        y = np.random.default_rng(0).uniform(0, 255, (40, 40)).astype(np.float32)
        gop.deblur(gop.denoise(y), np.ones((3, 3)))
        L = gop.graph(y, gop.Bilateral(2, 50)).laplacian()
        gop.multigrid(gop.Identity(y.shape) + L) @ y
        assert state() == before
    """
    assert run(tmp_path, program) == ""
