"""Masks, as people save them."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from graphops import io

MISSING = np.zeros((24, 30), bool)
MISSING[5:7, 3:20] = MISSING[10:19, 13] = True
WHITE = Image.fromarray(MISSING)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [(mode, ".png") for mode in ("1", "L", "P", "LA", "RGB", "RGBA")]
    + [("1", ".tif"), ("F", ".tif"), ("1", ".bmp"), ("P", ".gif"), ("1", ".pbm"), ("L", ".jpg"), ("RGB", ".jpg")],
)
def test_white_on_black_gives_the_same_mask_in_every_form(tmp_path, mode, suffix):
    WHITE.convert(mode).save(tmp_path / f"mask{suffix}")
    np.testing.assert_array_equal(io.read_mask(tmp_path / f"mask{suffix}"), MISSING, strict=True)


@pytest.mark.parametrize(
    ("stroke", "ground"), [((0, 0, 1), (0, 0, 0)), ((255, 0, 0, 128), (255, 255, 255, 0))], ids=["faint", "layer"]
)
def test_any_visible_colour_marks_a_pixel(tmp_path, stroke, ground):
    Image.fromarray(np.where(MISSING[..., None], stroke, ground).astype(np.uint8)).save(tmp_path / "mask.png")
    np.testing.assert_array_equal(io.read_mask(tmp_path / "mask.png"), MISSING)


def test_black_is_what_looks_black_in_a_fax_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", ~MISSING, photometric="miniswhite")
    np.testing.assert_array_equal(io.read_mask(tmp_path / "mask.tif"), MISSING)


@pytest.mark.parametrize("dtype", [bool, int, float])
def test_an_array_is_a_mask(tmp_path, dtype):
    np.save(tmp_path / "mask.npy", MISSING.astype(dtype))
    np.testing.assert_array_equal(io.read_mask(tmp_path / "mask.npy"), MISSING)
