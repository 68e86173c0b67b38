"""Results are saved as they are, whole or not at all."""

import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from graphops import io

GREY = np.random.default_rng(0).integers(0, 256, (60, 90), dtype=np.uint8)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


@pytest.mark.parametrize("name", ["out.png", "OUT.TIFF"])
def test_a_result_is_rounded_and_clipped_and_never_stretched(tmp_path, name):
    for values, saved in [([100.4, 100.6, 102], [100, 101, 102]), ([-7, 254.6, 1e9], [0, 255, 255])]:
        io.write(tmp_path / name, io.Picture(GREY[:1, :3]).with_pixels([values]))
        with Image.open(tmp_path / name) as image:
            np.testing.assert_array_equal(image, [saved])


@pytest.mark.parametrize("dtype", ["i1", "u2", "i4", "u4", "i8", "u8", "f2"])
def test_extreme_values_do_not_wrap(dtype):
    limits = np.finfo(dtype) if dtype == "f2" else np.iinfo(dtype)
    pixels = io.Picture(np.zeros(2, dtype)).with_pixels(np.float32([-1e30, 1e30])).pixels
    assert pixels.dtype == dtype
    assert pixels.tolist() == pytest.approx([float(limits.min), float(limits.max)], rel=1e-15)


@pytest.mark.parametrize(("decimated", "row"), [(False, [0, 0, 30, 60, 90, 90]), (True, [0, 30, 60, 90, 90, 90])])
def test_alpha_and_resolution_follow_a_change_of_size(decimated, row):
    picture = io.Picture(GREY[:1, :2], alpha=np.uint8([[0, 90]]), resolution=(10, 20), unit="cm")
    larger = picture.with_pixels(np.zeros((3, 6)), decimated=decimated)
    np.testing.assert_array_equal(larger.alpha, [row] * 3)
    assert larger.resolution == (30, 60)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"axes": "XY"}, "axes"),
        ({"axes": "YXS"}, "axes"),
        ({"alpha": GREY.T}, "alpha"),
        ({"alpha": GREY / 255}, "alpha"),
        ({"bits": 12}, "bits"),
        ({"colour": "rgb"}, "colour"),
        ({"resolution": (0, 72)}, "resolution"),
        ({"pixels": np.ones((0, 2))}, "pixels"),
    ],
)
def test_a_picture_names_the_field_that_does_not_fit(fields, named):
    with pytest.raises(ValueError, match=f"^{named} must"):
        replace(io.Picture(GREY), **fields)


@pytest.mark.parametrize(
    ("name", "picture", "lost"),
    [
        ("a.jpg", GREY.astype(np.uint16), "16-bit"),
        ("a.jpg", io.Picture(GREY, alpha=GREY), "alpha"),
        ("a.jpg", np.zeros((1, 70_000), np.uint8), "65,500"),
        ("a.png", GREY.astype(np.float32), "float32"),
        ("a.png", GREY.astype(np.int16), "int16"),
        ("a.png", np.stack([GREY] * 3), "stack"),
        ("a.png", io.Picture(np.dstack([GREY] * 4), "YXS"), "4 channels"),
        ("a.png", io.Picture(np.dstack([GREY] * 4), "YXS", colour="cmyk"), "CMYK"),
        ("a.npy", [io.Picture(GREY), io.Picture(GREY.T)], "1 of the 2 pictures"),
        ("a.tif", GREY[0], r"signal; save it as \.npy"),
        ("a.xyz", GREY, "suffix"),
    ],
)
def test_a_format_that_cannot_hold_the_data_says_what_would_be_lost(tmp_path, name, picture, lost):
    for function in (io.check_writable, io.write):
        with pytest.raises(ValueError, match=f"{name}: .*{lost}"):
            function(tmp_path / name, picture)
    assert not any(tmp_path.iterdir())


def test_an_array_file_keeps_alpha_and_warns_of_the_rest(tmp_path):
    picture = io.Picture(GREY, alpha=~GREY, icc_profile=b"profile", resolution=(3, 3), unit="cm")
    with pytest.warns(UserWarning, match="colour profile or resolution"):
        io.write(tmp_path / "a.npy", picture)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), np.dstack([GREY, ~GREY]))


def test_a_destination_that_cannot_be_a_file_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"folder .*absent does not exist"):
        io.check_writable(tmp_path / "absent" / "a.png", GREY)
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(FileExistsError, match="not an ordinary file"):
        io.check_writable(tmp_path / "folder.png", GREY)


def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        io.write(tmp_path / "a.png", GREY)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@posix
@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.npy"])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, name):
    import resource

    io.write(tmp_path / name, GREY[:2])
    old, limits = (tmp_path / name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match=name):
            io.write(tmp_path / name, GREY)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


@posix
def test_a_new_file_has_ordinary_permissions_and_an_old_one_keeps_its_own(tmp_path):
    (tmp_path / "ordinary").touch()
    io.write(tmp_path / "a.png", GREY)
    assert (tmp_path / "a.png").stat().st_mode == (tmp_path / "ordinary").stat().st_mode

    (tmp_path / "a.png").chmod(0o640)
    (tmp_path / "link.png").symlink_to("a.png")
    io.write(tmp_path / "link.png", GREY.T)
    assert (tmp_path / "a.png").stat().st_mode & 0o777 == 0o640
    np.testing.assert_array_equal(io.read(tmp_path / "a.png").pixels, GREY.T)
