"""TIFF: layouts, depths, stacks and calibration."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

from graphops import io


def noise(shape, dtype=np.uint8, top=256):
    return (np.random.default_rng(0).random(shape) * top).astype(dtype)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.tif"


@pytest.fixture
def copied(source, tmp_path):
    """Pass the source through graphops, after an optional change, and open the result with tifffile."""
    opened = []

    def copy(change=lambda picture: picture):
        io.write(tmp_path / "out.tif", [change(picture) for picture in io.read_all(source)])
        opened.append(tifffile.TiffFile(tmp_path / "out.tif"))
        return opened[-1]

    yield copy
    for tiff in opened:
        tiff.close()


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"tile": (16, 16)}, {"bigtiff": True}, {"byteorder": ">"}]
    + [{"compression": name} for name in ("lzw", "zlib", "zstd", "packbits")],
    ids=str,
)
def test_every_layout_reads_as_the_plain_file(source, options, planar):
    rgb = noise((20, 35, 3), np.uint16, 65536)
    stored, layout = (np.moveaxis(rgb, -1, 0), "separate") if planar else (rgb, "contig")
    tifffile.imwrite(source, stored, photometric="rgb", planarconfig=layout, **options)
    picture = io.read(source)
    assert picture.axes == "YXS"
    np.testing.assert_array_equal(picture.pixels, rgb, strict=True)


def test_jpeg_compression_reads_as_libtiff_reads_it(source):
    ramp = np.broadcast_to(np.arange(32)[:, None, None] * [2, 5, 7], (32, 32, 3)).astype(np.uint8)
    tifffile.imwrite(source, ramp, compression="jpeg")
    with Image.open(source) as image:
        np.testing.assert_allclose(io.read(source).pixels, np.asarray(image, float), atol=2)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8"])
def test_every_type_is_kept(source, copied, dtype):
    data = noise((5, 7), dtype, 100) - (0 if dtype[0] == "u" else 50)
    tifffile.imwrite(source, data)
    np.testing.assert_array_equal(copied().asarray(), data, strict=True)


@pytest.mark.parametrize("bits", [1, 2, 4, 12, 14])
def test_odd_depths_are_kept_and_clipped_to(source, copied, bits):
    data = noise((5, 7), np.uint8 if bits < 8 else np.uint16, 2**bits)
    tifffile.imwrite(source, data, bitspersample=bits, photometric="minisblack")
    page = copied(lambda picture: picture.with_pixels(picture.pixels + 1.0)).pages[0]
    assert page.bitspersample == bits
    np.testing.assert_array_equal(page.asarray(), np.minimum(data + 1, 2**bits - 1))


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_white_is_zero_reads_as_it_looks_and_is_written_as_it_was(source, copied, dtype):
    data = noise((5, 7), top=2).astype(dtype)
    tifffile.imwrite(source, data, photometric="miniswhite")
    with Image.open(source) as image:
        np.testing.assert_array_equal(io.read(source).pixels, image)
    page = copied().pages[0]
    assert page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    np.testing.assert_array_equal(page.asarray(), data)


@pytest.mark.parametrize(("fill", "gain"), [(1, 1), (256, 1), (257, 1), (201, 201)])
def test_a_palette_becomes_colours_of_the_depth_that_it_has(source, fill, gain):
    table, indices = noise((3, 256), np.uint16), noise((5, 7))
    tifffile.imwrite(source, indices, colormap=table * fill)
    np.testing.assert_array_equal(io.read(source).pixels, (table * gain).T[indices])


def test_an_imagej_lookup_table_leaves_measurements_as_they_are(source, copied):
    table, counts = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16), noise((2, 5, 7))
    tifffile.imwrite(source, counts, imagej=True, colormap=table, metadata={"axes": "ZYX"})
    np.testing.assert_array_equal(io.read(source).pixels, counts)
    tiff = copied()
    np.testing.assert_array_equal(tiff.pages[0].colormap, table)
    np.testing.assert_array_equal(tiff.asarray(), counts)


@pytest.mark.parametrize(
    ("photometric", "primaries", "extras", "alpha"),
    [
        ("rgb", 3, (2,), 3),
        ("rgb", 3, (1,), 3),
        ("rgb", 3, (0, 2, 0), 4),
        ("rgb", 3, (0, 0, 0, 0), None),
        ("minisblack", 1, (2,), 1),
        ("minisblack", 1, (0, 0), None),
        ("separated", 4, (), None),
    ],
)
def test_only_a_sample_tagged_as_alpha_is_alpha(source, copied, photometric, primaries, extras, alpha):
    data = noise((5, 7, primaries + len(extras)))
    tifffile.imwrite(source, data, photometric=photometric, planarconfig="contig", extrasamples=extras or None)
    np.testing.assert_equal(io.read(source).alpha, None if alpha is None else data[..., alpha])
    page = copied().pages[0]
    assert (page.photometric.name.lower(), page.extrasamples) == (photometric, extras)
    np.testing.assert_array_equal(page.asarray(), data)


def test_premultiplied_colours_are_divided_for_png(source, tmp_path):
    tifffile.imwrite(source, np.full((2, 2, 4), [10, 20, 40, 51], np.uint8), extrasamples=["assocalpha"])
    io.write(tmp_path / "out.png", io.read(source))
    with Image.open(tmp_path / "out.png") as image:
        assert image.getpixel((0, 0)) == (50, 100, 200, 51)


@pytest.mark.parametrize("shape", [(3, 5, 7), (5, 7, 3), (4, 5, 4)])
@pytest.mark.parametrize("writer", ["pillow", "tifffile", "page by page"])
def test_a_stack_is_a_stack_even_with_a_side_of_three(source, copied, writer, shape):
    stack = noise(shape)
    if writer == "pillow":
        first, *rest = map(Image.fromarray, stack)
        first.save(source, save_all=True, append_images=rest)
    else:
        for part in [stack] if writer == "tifffile" else stack:
            tifffile.imwrite(source, part, photometric="minisblack", append=True)
    assert io.read(source).channel_axis is None
    np.testing.assert_array_equal(io.read(source).pixels, stack)
    with Image.open(copied().filehandle.path) as image:
        np.testing.assert_array_equal([np.array(page) for page in ImageSequence.Iterator(image)], stack)


def test_pages_of_different_sizes_keep_their_order(source, copied):
    pages = [noise((8, 12)), noise((4, 6)), noise((8, 12))[::-1]]
    for page in pages:
        tifffile.imwrite(source, page, append=True, metadata=None)
    np.testing.assert_equal([page.asarray() for page in copied().pages], pages)
    with pytest.raises(ValueError, match=r"3 pictures.*read_all"):
        io.read(source)


def test_a_preview_is_not_a_picture(source):
    with tifffile.TiffWriter(source) as tiff:
        tiff.write(noise((4, 6)), subfiletype=1, metadata=None)
        tiff.write(noise((16, 24)), metadata=None)
    assert io.read(source).pixels.shape == (16, 24)


def doubled(picture):
    pixels = picture.pixels
    for axis in "ZYX":
        pixels = pixels.repeat(2, picture.axes.index(axis))
    return picture.with_pixels(pixels)


def test_an_imagej_hyperstack_keeps_axes_and_calibration(source, copied):
    data = noise((2, 4, 3, 5, 7), np.uint16, 65536)
    notes = {"axes": "TZCYX", "unit": "um", "spacing": 0.5, "finterval": 2.5, "mode": "composite", "Info": "a note"}
    tifffile.imwrite(source, data, imagej=True, resolution=(8, 4), metadata=notes)
    picture = io.read(source)
    assert (picture.axes, picture.resolution, picture.unit, picture.slice_spacing) == ("TZCYX", (8, 4), "um", 0.5)

    tiff = copied()
    np.testing.assert_array_equal(tiff.asarray(), data)
    assert (tiff.imagej_metadata | {"axes": tiff.series[0].axes}).items() >= notes.items()
    assert tiff.pages[0].resolution == (8, 4)
    tiff = copied(doubled)
    assert (tiff.imagej_metadata["spacing"], tiff.pages[0].resolution) == (0.25, (16, 8))


def test_calibration_outlives_a_type_that_imagej_lacks(source, copied):
    notes = {"axes": "ZYX", "unit": "micron", "spacing": 0.5}
    tifffile.imwrite(source, noise((2, 5, 7)), imagej=True, resolution=(8, 8), metadata=notes)
    tiff = copied(lambda picture: replace(picture, pixels=picture.pixels.astype(float)))
    pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeZ"], pixels["PhysicalSizeZUnit"]) == (0.125, 0.5, "µm")


@pytest.mark.parametrize("axes", ["TCZYX", "CZTYX"])
def test_an_ome_hyperstack_keeps_axes_calibration_and_names(source, copied, axes):
    data, names = noise((2, 2, 3, 5, 7), np.float32), ["DAPI & <β>", "GFP"]
    notes = {"PhysicalSizeX": 0.11, "PhysicalSizeY": 0.22, "TimeIncrement": 3.0}
    more = {"axes": axes, "Channel": {"Name": names}, "PhysicalSizeZ": 500, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite(source, data, ome=True, photometric="minisblack", metadata=notes | more)

    tiff = copied()
    assert tiff.series[0].axes == axes
    np.testing.assert_array_equal(tiff.asarray(), data)
    pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert pixels.items() >= (notes | {"PhysicalSizeZ": 0.5, "PhysicalSizeZUnit": "µm"}).items()
    assert [channel["Name"] for channel in pixels["Channel"]] == names
    pixels = tifffile.xml2dict(copied(doubled).ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.055, 0.11, 0.25]


def test_each_image_of_an_ome_file_keeps_its_own_calibration(source, copied):
    with tifffile.TiffWriter(source, ome=True) as tiff:
        tiff.write(noise((5, 7, 3)), metadata={"PhysicalSizeX": 1.5})
        tiff.write(noise((2, 6, 8)), metadata={"PhysicalSizeX": 2.5, "axes": "ZYX"})
    tiff = copied()
    assert [series.axes for series in tiff.series] == ["YXS", "ZYX"]
    images = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    assert [image["Pixels"]["PhysicalSizeX"] for image in images] == [1.5, 2.5]


def test_an_unknown_colour_space_is_named(source):
    tifffile.imwrite(source, noise((5, 7, 3)), photometric="cielab")
    with pytest.raises(ValueError, match=r"in\.tif.*CIELAB"):
        io.read(source)
