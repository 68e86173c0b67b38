"""Zarr and TIFF, read and written in chunks, against zarr and tifffile working on the whole."""

import errno
import os
import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from graphops.io import Picture, read, read_all, write
from graphops.io.chunking import CHUNK_VALUES, Chunking
from graphops.io.reading import open_all

rng = np.random.default_rng(0)
GREY = rng.integers(0, 2**16, (50, 70), np.uint16)
RGBA = rng.integers(0, 256, (50, 70, 4), np.uint8)
STACK = rng.normal(size=(5, 2, 50, 70)).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lazily(path, side=32, channel_axis=None, stack=None):
    (picture,) = open_all(path, channel_axis, None, Chunking(stack, side, always=True))
    assert picture.pixels.npartitions > 1
    return pickle.loads(pickle.dumps(picture))  # as a worker gets it


def assert_same(picture, expected):
    assert_array_equal(np.asarray(picture.pixels), expected.pixels, strict=True)
    assert_array_equal(np.asarray(picture.alpha), np.asarray(expected.alpha), strict=True)
    for name in ("axes", "bits", "colour", "icc_profile", "slice_spacing"):
        assert getattr(picture, name) == getattr(expected, name)


TIFFS = {
    "tiles": (GREY, {"tile": (16, 32), "compression": "lzw", "predictor": True}),
    "strips": (GREY, {"rowsperstrip": 7, "compression": "zstd"}),
    "raw, big-endian": (GREY, {"byteorder": ">"}),
    "tiles, big-endian": (GREY, {"byteorder": ">", "tile": (16, 16), "bigtiff": True}),
    "12 bits": (GREY >> 4, {"bitspersample": 12, "rowsperstrip": 9}),
    "bilevel": (GREY > 30000, {"tile": (16, 16)}),
    "white is zero": (GREY, {"tile": (16, 16), "photometric": "miniswhite"}),
    "palette": (RGBA[..., 0], {"tile": (16, 16), "colormap": rng.integers(0, 2**16, (3, 256), np.uint16)}),
    "alpha": (RGBA, {"tile": (32, 16)}),
    "grey and alpha": (RGBA[..., :2], {"tile": (16, 16), "photometric": "minisblack", "extrasamples": [2]}),
    "planar": (RGBA.transpose(2, 0, 1), {"tile": (16, 16), "photometric": "rgb", "planarconfig": "separate"}),
    "jpeg": (RGBA[..., :3], {"tile": (16, 16), "compression": "jpeg"}),
    "turned": (GREY, {"tile": (16, 16), "extratags": [(274, "H", 1, 6, True)]}),
    "pages": (STACK[:, 0], {"tile": (16, 16), "metadata": None}),
    "ome": (STACK, {"tile": (16, 16), "ome": True, "metadata": {"axes": "ZCYX", "PhysicalSizeZ": 2.0}}),
    "imagej": (STACK, {"imagej": True, "metadata": {"axes": "TCYX"}}),
    "deep tiles": (STACK[:, 0], {"tile": (2, 16, 16), "volumetric": True}),
}


@pytest.mark.parametrize("target", ["out.tif", "out.zarr"])
@pytest.mark.parametrize("kind", TIFFS)
def test_a_tiff_in_chunks_is_the_tiff_read_whole_and_is_saved_as_such(kind, target):
    data, options = TIFFS[kind]
    tifffile.imwrite("in.tif", data, **options)
    picture = lazily("in.tif", 24)
    assert_same(picture, read("in.tif"))
    write(target, picture)
    assert_same(read(target), read("in.tif"))
    assert sorted(os.listdir()) == ["in.tif", target]


@pytest.mark.parametrize("seed", range(8))
def test_any_chunks_make_the_same_tiff_and_the_same_store(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(1, 4, rng.integers(3)), *rng.integers(1, 400, 2))
    data = rng.uniform(0, 100, shape).astype(rng.choice(["u1", "i2", "u4", "f2", "f8"]))
    lazy = da.from_array(data, [int(rng.integers(n // 4, n)) + 1 for n in shape])
    write("out.tif", lazy)
    write("out.zarr", lazy)
    assert_array_equal(tifffile.imread("out.tif"), data, strict=True)
    assert_array_equal(zarr.open_array("out.zarr")[...], data, strict=True)


def test_tiles_that_a_sparse_tiff_leaves_out_are_blank():
    tiles = iter([GREY[:16, :16], None, None, GREY[16:32, 16:32]])
    tifffile.imwrite("in.tif", tiles, shape=(32, 32), dtype="u2", tile=(16, 16), compression="zlib")
    assert_array_equal(lazily("in.tif", 16).pixels, GREY[:32, :32] * np.kron(np.eye(2), np.ones((16, 16))))


@pytest.mark.parametrize("order", "CF")
def test_an_array_file_is_read_in_chunks(order):
    np.save("in.npy", np.asarray(STACK.astype(">f4"), order=order))
    assert_array_equal(lazily("in.npy", channel_axis=1).pixels, np.moveaxis(STACK, 1, -1))


@pytest.mark.parametrize("reader", [lazily, read])
@pytest.mark.parametrize("options", [{"zarr_format": 2}, {"dimension_names": list("zcyx")}, {"shards": (2, 2, 32, 32)}])
def test_a_store_is_written_as_it_was_laid_out(options, reader):
    old = zarr.create_array("in.zarr", data=STACK, chunks=(1, 1, 16, 16), attributes={"by": "me"}, **options)
    picture = reader("in.zarr", channel_axis=1)
    assert_array_equal(picture.pixels, np.moveaxis(STACK, 1, -1))
    write("out.zarr", picture)
    new = zarr.open_array("out.zarr")
    assert_array_equal(new[...], STACK, strict=True)
    assert (new.chunks, dict(new.attrs), bool(new.shards)) == (old.chunks, {"by": "me"}, bool(old.shards))
    for name in ("zarr_format", "dimension_names"):
        assert getattr(new.metadata, name, None) == getattr(old.metadata, name, None)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_axes_and_its_scale_follows_the_size(version):
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    levels = [
        {"path": str(k), "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 2, step, step]}]}
        for k, step in enumerate([0.5, 1])
    ]
    notes = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group("in.zarr", zarr_format=version, attributes=notes if version == 2 else {"ome": notes})
    data = STACK.swapaxes(0, 1)[None]
    group.create_array("0", data=data)
    group.create_array("1", data=data[..., ::2, ::2])

    picture = lazily("in.zarr")
    assert (picture.axes, picture.resolution, picture.unit, picture.slice_spacing) == ("CZYX", (2, 2), "µm", 2)
    write("out.zarr", picture.with_pixels(picture.pixels.repeat(2, -1)))
    result = zarr.open_group("out.zarr")
    assert_array_equal(result["0"][...], data.repeat(2, -1))
    (level,) = result.attrs.get("ome", result.attrs)["multiscales"][0]["datasets"]
    assert level["coordinateTransformations"][0]["scale"] == [1, 1, 2, 0.5, 0.25]

    write("out.tif", picture)
    assert_same(read("out.tif"), read("in.zarr"))


def test_a_group_is_read_if_it_has_one_image():
    group = zarr.create_group("in.zarr")
    with pytest.raises(ValueError, match="holds no array"):
        read("in.zarr")
    group.create_array("x", data=np.arange(70))
    group.create_array("scans/first", data=GREY)
    assert_array_equal(read("in.zarr").pixels, GREY)
    group.create_array("second", data=GREY + 1)
    with pytest.raises(ValueError, match=r"2 images \(scans/first, second\)"):
        read("in.zarr")
    assert_array_equal(read("in.zarr/second").pixels, GREY + 1)


def test_pages_of_different_sizes_are_written_in_chunks():
    write("out.tif", [Picture(da.from_array(GREY, 20)), Picture(da.from_array(RGBA[:30, :, :3], 20), "YXS")])
    first, second = read_all("out.tif")
    assert_array_equal(first.pixels, GREY)
    assert_array_equal(second.pixels, RGBA[:30, :, :3])


@pytest.mark.parametrize("decimated", [False, True])
def test_a_lazy_alpha_is_enlarged_as_one_in_memory(decimated):
    tifffile.imwrite("in.tif", RGBA)
    larger = np.zeros((150, 210, 3))
    lazy, whole = (each.with_pixels(larger, decimated=decimated) for each in (lazily("in.tif"), read("in.tif")))
    assert_array_equal(lazy.alpha, whole.alpha)


@pytest.mark.parametrize("target", ["out.tif", "out.zarr"])
def test_a_full_disk_leaves_the_old_output_and_nothing_else(monkeypatch, target):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    write(target, GREY)
    monkeypatch.setattr(tifffile, "imwrite", full)
    monkeypatch.setattr(zarr.Array, "__setitem__", full)
    with pytest.raises(OSError, match=f"No space.*{target}"):
        write(target, da.from_array(GREY + 1, 16))
    assert os.listdir() == [target]
    assert_array_equal(read(target).pixels, GREY)


def test_a_folder_that_is_no_store_is_never_replaced():
    os.makedirs("out.zarr/notes")
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        write("out.zarr", GREY)
    assert os.listdir("out.zarr") == ["notes"]


def test_a_store_that_has_gone_is_not_taken_for_a_blank_one():
    write("in.zarr", GREY)
    picture = lazily("in.zarr")
    os.rename("in.zarr", "moved.zarr")
    with pytest.raises(FileNotFoundError, match="same paths"):
        picture.pixels.compute()


@pytest.mark.parametrize(
    ("shape", "axes", "tile", "stack"),
    [
        ((10**5, 10**5), "YX", (500, 500), None),
        ((10**5, 10**5, 3), "YXS", (256, 256, 3), None),
        ((100, 10**7), "YX", (1, 10**7), None),
        ((10**5, 128, 128), "TYX", (1, 128, 128), None),
        ((2000, 2000, 2000), "ZYX", (64, 64, 64), "volume"),
    ],
)
def test_default_chunks_have_about_the_same_size_and_are_whole_tiles(shape, axes, tile, stack):
    chunks = Chunking(stack).shape(shape, axes, tile, bare=False)
    assert 0.5 < np.prod(chunks) / CHUNK_VALUES < 2
    assert all(side % step == 0 for side, step in zip(chunks, tile, strict=True) if step <= side)
