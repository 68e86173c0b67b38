"""The command chunk by chunk, on threads and on a cluster, against the same command in memory."""

import os
import re
import signal
import socket
import subprocess
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from skimage.data import camera

import graphops as gop
from graphops.cli import main, scheduling
from graphops.io import chunking

CLEAN = camera()[100:196, 200:312]
Y = np.random.default_rng(0).normal(CLEAN, 8).astype(np.float32)
HOLES = np.random.default_rng(1).random(Y.shape) < 0.2


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array("in.zarr", data=Y, chunks=(24, 28))
    tifffile.imwrite("in.tif", Y, tile=(16, 32), compression="zlib")
    Image.fromarray(HOLES).save("mask.png")
    return sorted(os.listdir())


def run(line):
    assert main(line.split()) == 0


def load(name):
    return zarr.open_array(name, mode="r")[...] if name.endswith(".zarr") else tifffile.imread(name)


def refused(line, capsys, cause):
    before = sorted(os.listdir())
    assert main(line.split()) == 1
    assert re.fullmatch(f"graphops: error: .*{cause}.*", capsys.readouterr().err.splitlines()[-1])
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("source", ["in.zarr", "in.tif"])
@pytest.mark.parametrize("target", ["out.zarr", "out.tif"])
def test_denoise_in_chunks_equals_the_library_in_memory(files, capsys, source, target):
    run(f"denoise {source} {target} --chunk 48")
    np.testing.assert_allclose(load(target), gop.denoise(Y), atol=1e-2, strict=True)
    assert (
        capsys.readouterr().out == f"{source}: estimated sigma {gop.estimate_noise(Y):.4g} from {gop.noise.fit(Y)!r}\n"
    )
    assert sorted(os.listdir()) == sorted([*files, target])


@pytest.mark.parametrize(
    ("line", "task"),
    [
        ("enhance", gop.enhance),
        ("deblur --psf box:3 --sigma 8", lambda y: gop.deblur(y, np.ones((3, 3)), 8)),
        ("upscale --factor 2 --sigma 8", lambda y: gop.upscale(y, 2, 8)),
        ("inpaint --mask mask.png", lambda y: gop.inpaint(y, HOLES)),
    ],
)
def test_every_task_saves_what_the_library_makes_of_the_same_chunks(cluster, line, task):
    expected = task(da.from_array(Y, (48, 56))).compute(scheduler="sync")  # 48, in whole chunks of the store
    run(f"{line} in.zarr out.tif --chunk 48")
    run(f"{line} in.zarr out.zarr --chunk 48 --scheduler {cluster.scheduler.address}")
    for name in ("out.tif", "out.zarr"):
        np.testing.assert_allclose(load(name), expected, atol=1e-2, strict=True)


@pytest.mark.parametrize(
    ("line", "chunk"),
    [
        ("denoise", 16),
        ("denoise", 64),
        ("denoise --stack volume", 16),
        ("denoise --stack volume", 64),
        ("enhance", 64),
        ("upscale --factor 2 --sigma 5", 64),
        ("inpaint --mask small.png", 64),
    ],
)
@pytest.mark.parametrize("axes", ["ZCYX", "ZYXS"])
def test_a_stack_is_filtered_part_by_part_as_in_memory(capsys, line, chunk, axes):
    shape = (3, 2, 24, 32) if axes == "ZCYX" else (3, 24, 32, 3)
    stack = (100 + np.random.default_rng(0).normal(size=shape).T * [3, 6, 12]).T.astype(np.uint8)
    tifffile.imwrite("stack.tif", stack, imagej=True, metadata={"axes": axes})
    Image.fromarray(HOLES[:24, :32]).save("small.png")
    run(f"{line} stack.tif whole.tif")
    said = capsys.readouterr().out
    run(f"{line} stack.tif out.tif --chunk {chunk}")
    assert capsys.readouterr().out == said
    np.testing.assert_allclose(load("out.tif"), load("whole.tif"), atol=1, strict=True)
    assert np.mean(load("out.tif") != load("whole.tif")) < 1e-3
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.series[0].axes, tiff.is_ome, tiff.pages.first.is_tiled) == (axes, True, True)


def test_a_mask_in_chunks_serves_an_image_in_memory(monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 2**11)
    zarr.create_array("mask.zarr", data=HOLES, chunks=(32, 32))
    np.save("in.npy", Y)
    run("inpaint in.npy out.npy --mask mask.zarr")
    np.testing.assert_array_equal(np.load("out.npy"), gop.inpaint(Y, HOLES))


@pytest.mark.parametrize(("source", "target"), [("big.zarr", "out.tif"), ("big.tif", "out.zarr")])
def test_a_large_file_goes_in_chunks_unasked_and_is_never_whole_in_memory(monkeypatch, source, target):
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 2**16)
    big = np.add.outer(np.arange(16384.0), np.arange(256.0))
    zarr.create_array("big.zarr", data=big, chunks=(256, 256))
    tifffile.imwrite("big.tif", big, tile=(256, 256))
    run(f"denoise in.zarr {target} --sigma 0 --chunk 48")  # so that imports are not counted
    monkeypatch.setattr(gop, "get_threads", lambda: 2)
    tracemalloc.start()
    try:
        run(f"denoise {source} {target} --sigma 0")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < big.nbytes / 3
    np.testing.assert_array_equal(load(target), big)


def test_the_workers_do_the_work(cluster):
    from distributed import get_task_stream

    with get_task_stream(cluster) as stream:
        run(f"denoise in.zarr out.zarr --sigma 8 --chunk 28 --scheduler {cluster.scheduler.address}")
    assert len({task["worker"] for task in stream.data}) == 2
    np.testing.assert_allclose(load("out.zarr"), gop.denoise(Y, 8), atol=1e-2)


def test_a_file_that_is_read_whole_is_sent_to_the_workers(cluster):
    pixels = np.dstack([CLEAN, CLEAN[::-1], 255 - CLEAN, CLEAN // 2])
    Image.fromarray(pixels).save("in.png")
    run("denoise in.png whole.png")
    run(f"denoise in.png out.png --scheduler {cluster.scheduler.address}")
    with Image.open("out.png") as result, Image.open("whole.png") as expected:
        np.testing.assert_allclose(result, expected, atol=1)


@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.parametrize("target", ["out.zarr", "out.tif"])
def test_a_fault_in_the_last_chunk_leaves_the_old_output(cluster, capsys, target, on_cluster):
    line = f"denoise in.zarr {target} --chunk 28" + f" --scheduler {cluster.scheduler.address}" * on_cluster
    run(f"{line} --sigma 0")
    zarr.open_array("in.zarr")[-1, -1] = np.nan
    refused(f"{line} --sigma 8", capsys, "in.zarr: .*1 NaN.*graphops inpaint")
    Path("in.zarr/c/3/3").write_bytes(b"damaged")
    refused(f"{line} --sigma 8", capsys, "in.zarr: truncated or damaged Zarr store")
    np.testing.assert_array_equal(load(target), Y)


def test_ctrl_c_does_not_wait_for_a_chunk_and_leaves_nothing(files):
    script = (
        "import signal, sys, time, graphops.cli, graphops.cli.task as t\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a background job inherits SIG_IGN
        "t.Task.__call__ = lambda *_: (print(flush=True), time.sleep(600))\n"
        "sys.exit(graphops.cli.main('denoise in.zarr out.zarr --sigma 8 --chunk 200'.split()))"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(gop.__file__).parents[1])}
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, env=environment) as process:
        try:
            process.stdout.readline()
            assert len(os.listdir()) > len(files)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert sorted(os.listdir()) == files


def test_a_scheduler_that_does_not_answer_is_one_line(capsys):
    with socket.socket() as unheard, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        refused(f"denoise in.zarr out.zarr --scheduler {address}", capsys, f"{address}: no Dask scheduler answers")


def test_a_cluster_without_graphops_is_refused(cluster, monkeypatch, capsys):
    monkeypatch.setattr(scheduling, "pkgutil", SimpleNamespace(resolve_name=lambda _: __import__("not_installed")))
    refused(f"denoise in.zarr out.zarr --scheduler {cluster.scheduler.address}", capsys, "install graphops for")


def test_a_cluster_with_another_version_is_refused(cluster, monkeypatch, capsys):
    monkeypatch.setattr(gop, "__version__", "99")
    refused(f"denoise in.zarr out.zarr --scheduler {cluster.scheduler.address}", capsys, "but this is 99")


@pytest.mark.parametrize(
    "line", ["in.zarr out.tif", "in.tif out.zarr", "in.tif out.tif --chunk 32", "in.tif out.tif --scheduler {}"]
)
def test_without_the_extra_it_says_how_to_get_it(cluster, monkeypatch, capsys, line):
    with monkeypatch.context() as patch:
        patch.setattr(chunking, "find_spec", lambda _: None)
        refused(f"denoise {line.format(cluster.scheduler.address)}", capsys, r"pip install 'graphops\[dask\]'")


def test_without_the_extra_a_large_tiled_tiff_is_read_whole(monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 2**10)
    monkeypatch.setattr(chunking, "find_spec", lambda _: None)
    monkeypatch.setitem(sys.modules, "dask.array", None)
    run("denoise in.tif out.tif --sigma 0")
    np.testing.assert_array_equal(load("out.tif"), Y)


def test_the_default_limit_spares_a_file_in_chunks_unless_it_is_too_small_for_its_claim(monkeypatch, capsys):
    zarr.create_array("empty.zarr", shape=(10**6, 10**6), chunks=(1000, 1000), dtype="u1")
    refused("denoise empty.zarr out.zarr", capsys, "1,000,000,000,000 pixels.*--max-pixels")
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 2**12)
    monkeypatch.setattr(chunking, "MAX_PIXELS", 5000)
    for source in ("in.zarr", "in.tif"):
        run(f"denoise {source} out.tif --sigma 0")
    refused("denoise in.zarr out.zarr --max-pixels 5000", capsys, "limit of 5,000")


def test_a_format_that_is_written_whole_is_refused_if_it_cannot_fit(capsys):
    zarr.create_array("empty.zarr", shape=(10**6, 10**7), chunks=(1000, 1000), dtype="u1")
    refused("denoise empty.zarr out.npy --chunk 100000", capsys, "written whole.*save it as .zarr or .tif")


def test_stores_are_images_in_a_batch_and_not_folders(capsys):
    os.mkdir("out")
    os.remove("mask.png")
    run("denoise . out --sigma 0")
    assert sorted(os.listdir("out")) == ["in.tif", "in.zarr"]
    run("denoise in.tif out --sigma 8 --format zarr")
    assert load("out/in.zarr").std() < Y.std()
    run("denoise in.zarr/ out/in.zarr/ --sigma 0")
    np.testing.assert_array_equal(load("out/in.zarr"), Y)
    refused("denoise in.zarr in.tif out/in.zarr", capsys, "a Zarr store, not a folder")


def test_a_store_is_replaced_only_when_asked_and_never_for_one_of_its_arrays(capsys):
    refused("denoise in.zarr in.zarr", capsys, "--overwrite")
    run("denoise in.zarr in.zarr --overwrite --sigma 8 --chunk 48")
    np.testing.assert_allclose(load("in.zarr"), gop.denoise(Y, 8), atol=1e-2)
    zarr.create_group("group.zarr").create_array("raw", data=Y)
    refused("denoise group.zarr/raw group.zarr --overwrite", capsys, "holds the input")


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_of_several_arrays_is_not_taken_for_an_earlier_result(capsys, version):
    group = zarr.create_group("group.zarr", zarr_format=version)
    for name in ("raw", "labels/cells"):
        group.create_array(name, data=Y)
    refused("denoise in.zarr group.zarr --sigma 0", capsys, "all 2 arrays.*--overwrite")
    run("denoise in.zarr group.zarr/result.zarr --sigma 0")
    np.testing.assert_array_equal(load("group.zarr/result.zarr"), group["raw"][...])
    run("denoise in.zarr group.zarr --sigma 0 --overwrite")
    np.testing.assert_array_equal(load("group.zarr"), Y)


def test_a_progress_bar_counts_the_tasks_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run("denoise in.zarr out.zarr --sigma 8 --chunk 48")
    assert "task/s" in capsys.readouterr().err


@pytest.mark.parametrize(("line", "target", "tasks"), [("enhance", "out.zarr", 2), ("denoise --sigma 8", "out.tif", 1)])
def test_cramped_workers_keep_no_chunk_between_tasks(cluster, monkeypatch, line, target, tasks):
    from distributed import get_task_stream

    from graphops.cli import rereading

    tifffile.imwrite("in.tif", Y, tile=(16, 16))
    run(f"{line} in.tif whole.tif")
    monkeypatch.setattr(rereading, "is_cramped", lambda _: True)
    with get_task_stream(cluster) as stream:
        run(f"{line} in.tif {target} --chunk 48 --scheduler {cluster.scheduler.address}")
    np.testing.assert_allclose(load(target), load("whole.tif"), atol=1e-2)
    assert not any("tile" in str(task["key"]) for task in stream.data)
    assert sum("whole" in str(task["key"]) for task in stream.data) == tasks
