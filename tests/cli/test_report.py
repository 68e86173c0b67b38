"""What the command says, when it says it, and what it loads."""

import logging
import os
import re
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import graphops as gop
from graphops.cli import main

PIXELS = np.random.default_rng(0).integers(0, 256, (12, 16), dtype=np.uint8)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(PIXELS).save("in.png")
    Image.fromarray(PIXELS.astype(np.uint16)).save("deep.png")
    Image.fromarray(PIXELS.T > 200).save("turned.png")
    Image.fromarray(PIXELS > 200).save("mask.png")
    Image.new("L", (16, 12), 255).save("white.png")
    tifffile.imwrite("stack.tif", np.stack([PIXELS] * 2))
    tifffile.imwrite("nan.tif", np.stack([PIXELS, np.full(PIXELS.shape, np.nan)]))
    Path("cut.png").write_bytes(Path("in.png").read_bytes()[:100])
    Path("zero.txt").write_text("1 -1")
    return sorted(os.listdir())


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("denoise absent.png out.png", 1, "absent.png: No such file"),
        ("denoise cut.png out.png", 1, "cut.png: truncated"),
        ("denoise zero.txt out.png", 1, "zero.txt: not an image"),
        ("denoise in.png absent/out.png", 1, "folder absent does not exist"),
        ("denoise in.png absent/", 1, "absent/: no such folder"),
        ("denoise in.png out.doc", 1, "out.doc: .*suffix"),
        ("denoise in.png out.png --format tif", 1, "disagrees"),
        ("denoise deep.png out.jpg", 1, "out.jpg: .*lose the 16-bit"),
        ("denoise stack.tif out.png", 1, "lose the stack"),
        ("denoise nan.tif out.tif", 1, "192 .*NaN.*inpaint"),
        ("denoise in.png out.png --max-pixels 100", 1, "limit of 100.*--max-pixels"),
        ("upscale in.png out.png --factor 5000", 1, "4,800,000,000 pixels.*--max-pixels"),
        ("deblur in.png out.png --psf gauss:2", 1, "gaussian:SIGMA.*'gauss:2'"),
        ("deblur in.png out.png --psf zero.txt", 1, "zero.txt: .*sums to 0"),
        ("deblur stack.tif out.tif --psf stack.tif", 1, "2-D; pass --stack volume"),
        ("inpaint in.png out.png --mask turned.png", 1, r"\(16, 12\).*\(12, 16\)"),
        ("inpaint in.png out.png --mask white.png", 1, "white.png: .*every pixel"),
        ("inpaint nan.tif out.tif --mask mask.png", 1, "NaN.*mask must cover"),
        ("demo absent/out.png", 1, "folder absent does not exist"),
        ("denoise in.png out.png --sigma -1", 2, "--sigma.*'-1'"),
        ("denoise in.png out.png --sigma nan", 2, "--sigma.*'nan'"),
        ("denoise in.png out.png --threads 0", 2, "--threads"),
        ("upscale in.png out.png --factor 1.5", 2, "--factor.*whole number"),
        ("deblur in.png out.png", 2, "--psf"),
        ("", 2, "COMMAND"),
    ],
)
def test_bad_input_gets_one_line_and_no_file_before_any_work(files, monkeypatch, capsys, line, status, cause):
    for name in ("estimate_noise", "denoise", "deblur", "upscale", "inpaint"):
        monkeypatch.setitem(vars(gop), name, lambda *_, **__: pytest.fail("the work began"))
    assert main(line.split()) == status
    out, err = capsys.readouterr()
    assert re.fullmatch(f"graphops: error: .*{cause}.*\n", err)
    assert (out, sorted(os.listdir())) == ("", files)


def test_a_refusal_by_the_library_is_one_line_too(files, capsys):
    assert main(["deblur", "in.png", "out.png", "--psf", "box:41", "--sigma", "1"]) == 1
    assert re.fullmatch(r"graphops: error: in\.png: .*psf.*\n", capsys.readouterr().err, re.IGNORECASE)
    assert sorted(os.listdir()) == files


@pytest.fixture
def during_denoise(monkeypatch):
    """Denoise the stack of two slices, with an event that happens in each."""

    def run(event):
        def denoise(y, *_, **__):
            event()
            return y

        monkeypatch.setitem(vars(gop), "denoise", denoise)
        return main(["denoise", "stack.tif", "out.tif", "--sigma", "1"])

    return run


def test_a_warning_is_one_line_and_is_not_repeated(during_denoise, capsys):
    assert during_denoise(lambda: warnings.warn("the solver\n  stalled", RuntimeWarning, stacklevel=1)) == 0
    assert capsys.readouterr().err == "graphops: warning: stack.tif: the solver stalled\n"


def test_compiling_is_announced_once_and_the_logger_is_left_as_it_was(during_denoise, capsys):
    logger = logging.getLogger("graphops.compiled")
    before = logger.level, list(logger.handlers)
    assert during_denoise(lambda: logger.info("compiling a loop")) == 0
    assert re.fullmatch("graphops: compiling.*\n", capsys.readouterr().err)
    assert (logger.level, logger.handlers) == before


def test_ctrl_c_ends_quietly(files, during_denoise, capsys):
    assert during_denoise(lambda: signal.raise_signal(signal.SIGINT)) == 130
    assert (capsys.readouterr().err, sorted(os.listdir())) == ("", files)


def test_termination_while_writing_leaves_no_partial_file(files, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        main(["denoise", "in.png", "out.png", "--sigma", "0"])
    assert sorted(os.listdir()) == files


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize("line", ["denoise stack.tif out.tif", "deblur in.png out.png --psf box:3"])
def test_a_progress_bar_is_shown_on_a_terminal_only(monkeypatch, capsys, line, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert main([*line.split(), "--sigma", "5"]) == 0
    assert ("%|" in capsys.readouterr().err) == terminal


def test_threads_are_set():
    before = gop.get_threads()
    try:
        assert main(["denoise", "in.png", "out.png", "--sigma", "0", "--threads", str(before + 1)]) == 0
        assert gop.get_threads() == before + 1
    finally:
        gop.set_threads(None)


def test_the_help_states_the_true_limit(capsys):
    assert main(["denoise", "--help"]) == 0
    assert float(re.search(r"larger\s+images\s+\(default:\s+(\S+)\)", capsys.readouterr().out)[1]) == gop.io.MAX_PIXELS


@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "import graphops"],
        ["-m", "graphops", "--help"],
        ["-m", "graphops", "deblur", "--help"],
        ["-m", "graphops", "denoise", "in.png", "out.png", "--sigma", "0"],
    ],
)
def test_starting_loads_nothing_heavy(arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(gop.__file__).parents[1])}
    command = [sys.executable, "-X", "importtime", *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True, env=environment).stderr
    loaded = set(re.findall(r"\| +(\w+)", report))
    assert "graphops" in loaded
    assert not loaded & {"numba", "pylops", "skimage", "scipy", "matplotlib"}
