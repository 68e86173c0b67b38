"""What holds for every format: names, orientation, damage and size."""

import logging
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from graphops import io

RGB = np.random.default_rng(0).integers(0, 256, (6, 9, 3), dtype=np.uint8)


@pytest.mark.parametrize("name", ["PHOTO.JPG", "été à la mer.jpg", "no suffix", "array.npy"])
@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM"])
def test_content_decides_the_format(tmp_path, kind, name):
    Image.fromarray(RGB).save(tmp_path / name, kind)
    with Image.open(tmp_path / name) as image:
        np.testing.assert_array_equal(io.read(tmp_path / name).pixels, image.convert("RGB"))


@pytest.mark.parametrize("orientation", [*range(10), 65535])
@pytest.mark.parametrize("name", ["in.jpg", "in.png"])
def test_a_picture_comes_out_the_way_up_that_a_viewer_shows(tmp_path, name, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(RGB).save(tmp_path / name, exif=exif, dpi=(254, 127))
    io.write(tmp_path / "out.png", io.read(tmp_path / name))
    with Image.open(tmp_path / name) as before, Image.open(tmp_path / "out.png") as after:
        np.testing.assert_array_equal(ImageOps.exif_transpose(after), ImageOps.exif_transpose(before))
        assert after.info["dpi"] == pytest.approx((127, 254) if 5 <= orientation <= 8 else (254, 127))


def test_a_tiff_is_turned_with_its_alpha(tmp_path):
    rgba = np.dstack([RGB, RGB[..., 0]])
    tifffile.imwrite(tmp_path / "in.tif", rgba, extratags=[(274, "H", 1, 6)])
    picture = io.read(tmp_path / "in.tif")
    np.testing.assert_array_equal(np.dstack([picture.pixels, picture.alpha]), np.rot90(rgba, -1))


@pytest.mark.parametrize("block", [b"", b"nonsense", b"II*\0\xff\xff\0\0", b"II*\0\x08\0\0\0\x09\0\x12\x01"])
def test_damaged_exif_is_ignored_in_silence(tmp_path, caplog, block):
    Image.fromarray(RGB).save(tmp_path / "in.jpg", exif=b"Exif\0\0" + block)
    picture = io.read(tmp_path / "in.jpg")
    assert (picture.pixels.shape, picture.resolution, caplog.records) == (RGB.shape, None, [])


def test_cmyk_jpeg_stays_cmyk(tmp_path):
    Image.new("CMYK", (8, 8), (10, 80, 160, 40)).save(tmp_path / "in.jpg")
    picture = io.read(tmp_path / "in.jpg")
    assert picture.alpha is None
    io.write(tmp_path / "out.jpg", picture)
    with Image.open(tmp_path / "out.jpg") as image:
        assert image.getpixel((3, 3)) == pytest.approx((10, 80, 160, 40), abs=1)


def test_netpbm_is_read_at_full_depth_or_refused(tmp_path):
    (tmp_path / "grey.pgm").write_bytes(b"P5 2 1 65535\n\x01\x02\xff\xfe")
    np.testing.assert_array_equal(io.read(tmp_path / "grey.pgm").pixels, np.uint16([[258, 65534]]), strict=True)
    (tmp_path / "rgb.ppm").write_bytes(b"P6 1 1 65535\n" + bytes(6))
    with pytest.raises(ValueError, match="full depth"):
        io.read(tmp_path / "rgb.ppm")


WRITERS = {
    "a.png": lambda path: Image.fromarray(RGB).save(path),
    "a.jpg": lambda path: Image.fromarray(RGB).save(path),
    "a.npy": lambda path: np.save(path, RGB),
    "deflate.tif": lambda path: tifffile.imwrite(path, RGB, compression="zlib", rowsperstrip=2),
    "tags last.tif": lambda path: Image.fromarray(RGB).save(path, compression="tiff_lzw"),
    "pages.tif": lambda path: tifffile.imwrite(path, RGB.T, photometric="minisblack", metadata=None),
    "imagej.tif": lambda path: tifffile.imwrite(path, RGB.T, imagej=True, metadata={"axes": "ZYX"}),
    "ome.tif": lambda path: tifffile.imwrite(path, RGB.T, ome=True, metadata={"axes": "ZYX"}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_by_name_unless_all_its_pixels_remain(tmp_path, caplog, name):
    path = tmp_path / name
    WRITERS[name](path)
    data, whole, messages = path.read_bytes(), io.read(path).pixels, []
    lengths = range(0, len(data), 5)
    for length in lengths:
        path.write_bytes(data[:length])
        try:
            pixels = io.read(path).pixels
        except ValueError as error:
            messages.append(str(error))
        else:
            np.testing.assert_array_equal(pixels, whole, err_msg=f"cut at {length}")
    assert len(messages) > len(lengths) / 2
    assert all(message.startswith(f"{path}: ") for message in messages)
    assert not caplog.records


def claim_billions(path):
    side = 60_000
    if path.suffix == ".npy":
        with open(path, "wb") as file:
            np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (side, side)})
    elif path.suffix == ".tif":
        tifffile.imwrite(path, RGB, metadata=None, compression="zlib")
        with tifffile.TiffFile(path, mode="r+") as tiff:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                tiff.pages[0].tags[tag].overwrite(side)
    else:
        Image.fromarray(RGB).save(path)
        data = bytearray(path.read_bytes())
        if path.suffix == ".png":
            struct.pack_into(">II", data, 16, side, side)
            struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
        else:
            struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, side, side)
        path.write_bytes(data)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.npy"])
def test_a_small_file_that_claims_billions_of_pixels_is_refused(tmp_path, name):
    claim_billions(tmp_path / name)
    with pytest.raises(ValueError, match=r"3,600,000,000 pixels.*limit of 1,000,000,000.*--max-pixels"):
        io.read(tmp_path / name)


@pytest.mark.parametrize(("name", "count"), [("a.png", 54), ("a.jpg", 54), ("deflate.tif", 54), ("pages.tif", 162)])
def test_the_limit_is_ours_and_counts_all_slices(tmp_path, monkeypatch, name, count):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1)
    assert io.read(tmp_path / name, max_pixels=count).pixels.size == RGB.size
    with pytest.raises(ValueError, match="limit"):
        io.read(tmp_path / name, max_pixels=count - 1)
    assert Image.MAX_IMAGE_PIXELS == 1


def test_threads_read_at_once_and_leave_the_loggers_as_they_were(tmp_path):
    WRITERS["deflate.tif"](tmp_path / "a.tif")
    with ThreadPoolExecutor(4) as pool:
        pictures = list(pool.map(io.read, [tmp_path / "a.tif"] * 40))
    np.testing.assert_array_equal([picture.pixels for picture in pictures], [RGB] * 40)
    assert not logging.getLogger("tifffile").filters


@pytest.mark.parametrize("channel_axis", [None, 0, 1, -1])
def test_an_array_goes_back_in_the_layout_that_it_came_in(tmp_path, channel_axis):
    array = np.asfortranarray(RGB).astype(">f4")
    np.save(tmp_path / "in.npy", array)
    picture = io.read(tmp_path / "in.npy", channel_axis=channel_axis)
    assert picture.samples == (1 if channel_axis is None else array.shape[channel_axis])
    io.write(tmp_path / "out.npy", picture)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), array.astype("f4"), strict=True)


@pytest.mark.parametrize(
    ("array", "cause"),
    [(np.ones(3, complex), "complex"), (np.array([{}]), "object"), (np.ones((0, 3)), "shape"), (np.array(1), "shape")],
)
def test_an_array_that_is_no_image_is_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=rf"a\.npy: .*{cause}"):
        io.read(tmp_path / "a.npy")
