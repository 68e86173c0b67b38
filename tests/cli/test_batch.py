"""Many files at once, and the care taken of inputs."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from graphops.cli import main

PIXELS = np.random.default_rng(0).integers(0, 256, (12, 16), dtype=np.uint8)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("in", "out"):
        os.mkdir(name)
    for name in ("in/a.png", "in/b é.TIF", "in/c.bmp"):
        Image.fromarray(PIXELS).save(name)


def copy(*arguments):
    return main(["denoise", "--sigma", "0", *arguments])


def test_one_bad_file_is_reported_and_the_others_are_done(capsys):
    Path("in/bad.png").write_bytes(Path("in/a.png").read_bytes()[:60])
    assert copy("in/a.png", "in/bad.png", "in/b é.TIF", "out") == 1
    assert sorted(os.listdir("out")) == ["a.png", "b é.TIF"]
    error, summary = capsys.readouterr().err.splitlines()
    assert "bad.png: truncated" in error
    assert "2 of 3" in summary


@pytest.mark.parametrize(
    ("flags", "names"), [([], ["a.png", "b é.TIF", "c.png"]), (["--format", "tif"], ["a.tif", "b é.tif", "c.tif"])]
)
def test_a_folder_stands_for_its_images(flags, names):
    Path("in/notes.txt").touch()
    assert copy("in", "out", *flags) == 0
    assert sorted(os.listdir("out")) == names
    for name in names:
        with Image.open(f"out/{name}") as image:
            np.testing.assert_array_equal(image, PIXELS)


def test_two_inputs_of_one_name_do_not_share_an_output(capsys):
    Image.fromarray(PIXELS.T).save("a.png")
    assert copy("in/a.png", "a.png", "out") == 1
    assert "already holds" in capsys.readouterr().err
    with Image.open("out/a.png") as image:
        np.testing.assert_array_equal(image, PIXELS)


def test_a_forgotten_folder_does_not_cost_the_last_input(capsys):
    before = Path("in/b é.TIF").read_bytes()
    assert copy("in/a.png", "in/c.bmp", "in/b é.TIF") == 1
    assert "not a folder" in capsys.readouterr().err
    assert Path("in/b é.TIF").read_bytes() == before


@pytest.mark.parametrize("output", ["in/a.png", "out/../in/a.png", "in", "link.png"])
def test_the_input_is_replaced_only_when_asked(capsys, output):
    os.symlink("in/a.png", "link.png")
    before = os.stat("in/a.png").st_ino
    assert copy("in/a.png", output) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert os.stat("in/a.png").st_ino == before
    assert copy("in/a.png", output, "--overwrite") == 0
    assert os.stat("in/a.png").st_ino != before


def test_a_psf_is_never_replaced(capsys):
    assert main(["deblur", "in/c.bmp", "in/a.png", "--psf", "in/a.png", "--overwrite"]) == 1
    assert "another input" in capsys.readouterr().err


def test_an_earlier_result_is_replaced():
    Path("out/a.png").write_bytes(b"old")
    assert copy("in/a.png", "out/a.png") == 0
    assert Path("out/a.png").read_bytes().startswith(b"\x89PNG")
