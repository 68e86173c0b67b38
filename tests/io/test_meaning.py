"""What the pixels of a file mean: steps, units, places, missing data, and axes that cannot be told."""

import itertools
import json
import logging
import os
import warnings
from dataclasses import replace
from pathlib import Path

import dask.array as da
import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from graphops import io
from graphops.io import Axis, Picture
from graphops.io.chunking import Chunking
from graphops.io.reading import open_all

STACK = np.random.default_rng(0).integers(1, 200, (2, 3, 20, 24), np.uint16)
PLANE = STACK[0, 0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lazily(path):
    return open_all(path, None, None, Chunking(None, 16, always=True))[0]


def enlarged(picture, factor=3, decimated=False):
    axis = picture.axes.index("Y")
    return picture.with_pixels(picture.pixels.repeat(factor, axis).repeat(factor, axis + 1), decimated=decimated)


def ome_pixels(path):
    with tifffile.TiffFile(path) as tiff:
        return tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]


def ome_zarr(path, data, scales, version="0.5"):
    group = zarr.create_group(path, attributes={"ome": {"version": version, "multiscales": [scales]}})
    group.create_array("0", data=data)


# Each makes an empty file of one kind, so that a picture which is read from it is written in the same kind again.
KINDS = {
    "plain.tif": lambda path, data, axes: tifffile.imwrite(
        path, data, photometric="minisblack", metadata={"axes": axes}
    ),
    "imagej.tif": lambda path, data, axes: tifffile.imwrite(path, data, imagej=True, metadata={"axes": axes}),
    "ome.tif": lambda path, data, axes: tifffile.imwrite(
        path, data, photometric="minisblack", ome=True, metadata={"axes": axes}
    ),
    "own.zarr": lambda path, data, axes: io.write(path, Picture(data, axes)),
    "ome.zarr": lambda path, data, axes: ome_zarr(
        path,
        data,
        {
            "axes": [{"name": letter.lower(), "type": "time" if letter == "T" else "space"} for letter in axes],
            "datasets": [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1] * len(axes)}]}],
        },
    ),
    "flat.png": None,
    "flat.jpg": None,
    "bare.npy": None,
}


def passed_through(picture, kind, lazy):
    """The picture after a trip through one kind of file, and the warnings on the way."""
    metadata = {}
    if KINDS[kind]:
        os.mkdir(folder := str(len(os.listdir())))
        KINDS[kind](f"{folder}/{kind}", picture.pixels, picture.axes)
        metadata = io.read(f"{folder}/{kind}").metadata
    pixels = da.from_array(picture.pixels, 16) if lazy else picture.pixels
    with warnings.catch_warnings(record=True, action="always") as caught:
        io.write(kind, replace(picture, pixels=pixels, metadata=metadata))
    assert len(caught) <= 1
    return io.read(kind), "".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("seed", "pair"), list(enumerate(itertools.product(KINDS, KINDS))), ids=str)
def test_axes_pass_between_any_two_formats_or_are_named_as_lost(seed, pair):
    rng = np.random.default_rng(seed)
    letters = "TZYX" if KINDS[pair[0]] and KINDS[pair[1]] else "YX"
    stated = {}
    for letter in letters:
        step, unit = 10 ** rng.uniform(-2, 2), str(rng.choice(["s", "ms"] if letter == "T" else ["nm", "µm", "mm"]))
        stated[letter] = Axis(step, unit, None if letter == "T" else step * rng.uniform(-50, 50))
    picture = Picture((STACK if letters == "TZYX" else PLANE).astype(np.uint8), letters, calibration=stated)
    for kind in pair:
        result, said = passed_through(picture, kind, lazy=rng.random() < 0.3)
        assert not (KINDS[kind] and said)
        for letter, axis in picture.calibration.items():
            kept = result.calibration.get(letter, Axis()).to(axis.unit) or Axis()
            if kept.step is None:
                assert "resolution" in said
            else:
                assert kept.step == pytest.approx(axis.step, rel=1e-6 if KINDS[kind] else 2e-3)
            if axis.origin and "origin" not in said:
                assert kept.origin == pytest.approx(axis.origin, abs=1e-3 * axis.step)
        picture = result


def test_the_released_attributes_follow_the_calibration_and_set_it():
    picture = Picture(STACK[0], calibration={"X": Axis(0.1, "µm", 5), "Y": Axis(-0.2, "µm"), "Z": Axis(300, "nm")})
    assert (picture.resolution, picture.unit, picture.slice_spacing) == ((10, 5), "µm", 0.3)
    changed = replace(picture, resolution=(2, 4))
    assert changed.calibration == {"X": Axis(0.5, "µm", 5), "Y": Axis(-0.25, "µm"), "Z": Axis(0.3, "µm")}
    assert replace(changed, calibration={"X": Axis(4, "m"), "Y": Axis(2, "m")}).resolution == (0.25, 0.5)
    assert replace(picture, slice_spacing=None).calibration.keys() == {"X", "Y"}


def test_a_store_of_the_first_release_opens():
    own = {"bits": 12, "colour": "grey", "resolution": [8.0, 4.0], "unit": "µm", "slice_spacing": 0.5, "axes": "ZYXS"}
    own |= {"icc_profile": "cHJvZmlsZQ==", "alpha": "straight"}
    zarr.create_array("a.zarr", data=np.stack(STACK, -1), dimension_names=list("zyxs"), attributes={"graphops": own})
    io.write("b.zarr", io.read("a.zarr"))
    for picture in map(io.read, ["a.zarr", "b.zarr"]):
        assert (picture.axes, picture.bits, picture.icc_profile) == ("ZYX", 12, b"profile")
        assert (picture.resolution, picture.unit, picture.slice_spacing) == ((8, 4), "µm", 0.5)
        assert_array_equal([picture.pixels, picture.alpha], STACK)
    assert zarr.open_array("b.zarr").attrs["graphops"].items() >= own.items()
    zarr.open_array("b.zarr").attrs["graphops"] = own | {"version": 3}
    with pytest.raises(ValueError, match=r"version 3.*upgrade"):
        io.read("b.zarr")


@pytest.mark.parametrize("name", ["run#2", "what?", "a::b"])
def test_a_zarr_path_is_a_path(name):
    os.mkdir(name)
    io.write(f"{name}/{name}.zarr", da.from_array(PLANE, 16))
    assert (os.listdir(), os.listdir(name)) == ([name], [f"{name}.zarr"])
    assert_array_equal(io.read(f"{name}/{name}.zarr").pixels, PLANE)


@pytest.mark.parametrize("reader", [io.read, lazily])
def test_one_page_is_one_picture_whatever_its_bands(reader):
    bands = np.dstack([PLANE] * 5)
    tifffile.imwrite("a.tif", bands, photometric="minisblack", planarconfig="contig", metadata=None)
    assert (reader("a.tif").axes, reader("a.tif").pixels.shape) == ("YXS", bands.shape)


CUT = {
    "pages": {"metadata": None},
    "compressed pages": {"metadata": None, "compression": "zlib"},
    "shaped": {},
    "one directory": {"truncate": True},
    "big tiles": {"tile": (16, 16), "bigtiff": True},
    "imagej": {"imagej": True},
    "imagej, one directory": {"imagej": True, "truncate": True},
    "ome": {"ome": True},
}


@pytest.mark.parametrize("reader", [io.read, lazily])
@pytest.mark.parametrize("kind", CUT)
def test_a_tiff_cut_short_is_refused_with_the_log_silenced(monkeypatch, kind, reader):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    tifffile.imwrite("a.tif", STACK[0], photometric="minisblack", **CUT[kind])
    data = Path("a.tif").read_bytes()
    assert_array_equal(reader("a.tif").pixels, STACK[0])
    for length in range(8, len(data) - 40, 53):
        Path("a.tif").write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"a\.tif: truncated"):
            reader("a.tif")


@pytest.mark.parametrize("description", ['{"shape": [5, 20, 24]}', "ImageJ=1.54f\nimages=5\nslices=5\n"])
def test_a_tiff_that_was_closed_before_its_last_slice_is_refused(description):
    options = {"photometric": "minisblack", "compression": "zlib", "metadata": None}
    tifffile.imwrite("a.tif", STACK[0], description=description, **options)
    with pytest.raises(ValueError, match="truncated"):
        io.read("a.tif")


def test_imagej_micrometres_are_escaped_once():
    description = "ImageJ=1.54f\nunit=\\u00B5m\n"
    tifffile.imwrite("a.tif", PLANE, description=description, metadata=None, resolution=(8, 8), resolutionunit=1)
    io.write("b.tif", io.read("a.tif"))
    assert b"\nunit=\\u00B5m\n" in Path("b.tif").read_bytes()
    assert io.read("b.tif").unit == "µm"


def test_imagej_units_of_depth_and_time_survive_chunks():
    notes = {"axes": "TZYX", "unit": "um", "spacing": 300, "zunit": "nm", "finterval": 2.5}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(8, 8), metadata=notes)
    io.write("b.tif", lazily("a.tif"))
    expected = {"PhysicalSizeZ": 0.3, "PhysicalSizeZUnit": "µm", "TimeIncrement": 2.5, "TimeIncrementUnit": "s"}
    assert ome_pixels("b.tif").items() >= expected.items()


@pytest.mark.parametrize(("decimated", "origins"), [(False, (30, -12)), (True, (29, -13))])
def test_an_imagej_origin_stays_on_its_feature(decimated, origins):
    tifffile.imwrite(
        "a.tif", PLANE, imagej=True, resolution=(8, 8), metadata={"unit": "um", "xorigin": 10, "yorigin": -4}
    )
    io.write("b.tif", enlarged(io.read("a.tif"), decimated=decimated))
    with tifffile.TiffFile("b.tif") as tiff:
        assert (tiff.imagej_metadata["xorigin"], tiff.imagej_metadata["yorigin"]) == origins


def test_in_an_imagej_mask_the_stored_values_count():
    mask = (PLANE > 190).astype(np.uint8) * 255
    tifffile.imwrite("a.tif", mask, photometric="miniswhite", description="ImageJ=1.54f\n", metadata=None)
    assert_array_equal(io.read_mask("a.tif"), mask != 0)
    io.write("b.tif", io.read("a.tif"))
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        assert_array_equal(tiff.asarray(), mask)
    table = np.random.default_rng(0).integers(1, 2**16, (3, 256), np.uint16)
    tifffile.imwrite("c.tif", mask, imagej=True, colormap=table)
    assert_array_equal(io.read_mask("c.tif"), mask != 0)


def test_a_pixel_too_small_for_png_is_named_and_never_misstated():
    picture = Picture(PLANE, resolution=(20, 20), unit="nm")
    with pytest.warns(UserWarning, match="cannot keep this picture's resolution"):
        io.write("a.png", picture)
    assert io.read("a.png").resolution is None
    io.write("a.tif", replace(picture, unit="pm"))
    assert io.read("a.tif").calibration["X"].to("pm").step == pytest.approx(0.05)


def rewrite_ome(path, change):
    tifffile.tiffcomment(path, change(tifffile.tiffcomment(path)).encode())


def test_an_ome_image_without_pixels_is_passed_over():
    tifffile.imwrite("a.tif", PLANE, ome=True, metadata={"PhysicalSizeX": 0.25})
    sizes = 'SizeX="8" SizeY="8" SizeZ="1" SizeC="1" SizeT="1" PhysicalSizeX="9"'
    first = f'<Image ID="Image:9"><Pixels DimensionOrder="XYZCT" Type="uint8" {sizes}><MetadataOnly/></Pixels></Image>'
    rewrite_ome("a.tif", lambda text: text.replace("<Image ", first + "<Image "))
    assert io.read("a.tif").resolution == (4, 4)


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (
            lambda text: text.replace("</Pixels>", '<TiffData><UUID FileName="b.tif">b</UUID></TiffData></Pixels>'),
            "part",
        ),
        (lambda text: text[: text.index("<Image")] + '<BinaryOnly MetadataFile="b.ome" UUID="b"/></OME>', "part"),
        (lambda text: text.replace("<Pixels", "<<Pixels"), "do not fit"),
    ],
)
def test_ome_pages_whose_axes_cannot_be_told_are_marked(change, doubt):
    tifffile.imwrite("a.tif", STACK, ome=True, photometric="minisblack", metadata={"axes": "CZYX"})
    rewrite_ome("a.tif", change)
    picture = io.read("a.tif")
    assert (picture.axes, len(picture.pixels)) == ("IYX", 6)
    assert doubt in picture.metadata["doubt"]


def test_ome_planes_that_the_axes_cannot_give_are_named():
    planes = {"PositionZ": [7, 6.5, 6], "PositionZUnit": ["µm"] * 3, "ExposureTime": [1, 2, 3]}
    tifffile.imwrite("a.tif", STACK[0], ome=True, metadata={"axes": "ZYX", "PhysicalSizeZ": 0.5, "Plane": planes})
    with pytest.warns(UserWarning, match=r"OME records \(ExposureTime\)"):
        io.write("b.tif", io.read("a.tif"))
    assert [plane["PositionZ"] for plane in ome_pixels("b.tif")["Plane"]] == [7, 6.5, 6]


@pytest.mark.parametrize(("pixels", "axes", "written"), [(STACK[0], "IYX", "ZYX"), (STACK, "QZYX", "QZYX")])
def test_a_slice_spacing_is_written_whatever_the_axes(pixels, axes, written):
    io.write("a.tif", Picture(pixels, axes, slice_spacing=2))
    picture = io.read("a.tif")
    assert (picture.axes, picture.slice_spacing, picture.unit) == (written, 2, None)


@pytest.mark.parametrize(("top", "bits"), [(4095, 12), (1000, 10), (15, 4), (200, None)])
def test_netpbm_keeps_its_own_units(top, bits):
    values = np.arange(top + 1).astype(">u2" if top > 255 else "u1")
    Path("a.pgm").write_bytes(f"P5\n# 7 7\n{top + 1} 1\n{top}\n".encode() + values.tobytes())
    picture = io.read("a.pgm")
    assert (picture.pixels[0].tolist(), picture.bits) == (values.tolist(), bits)


@pytest.mark.parametrize("reader", [io.read, lazily])
def test_planes_of_ycbcr_become_rgb(reader):
    rgb = np.broadcast_to(np.arange(32)[:, None, None] * [2, -5, 7] + [20, 200, 10], (32, 32, 3)).astype(np.uint8)
    planes = np.moveaxis(np.array(Image.fromarray(rgb).convert("YCbCr")), -1, 0)
    strips = (imagecodecs.jpeg8_encode(np.ascontiguousarray(plane), 100) for plane in planes)
    layout = {"photometric": "ycbcr", "planarconfig": "separate", "subsampling": (1, 1), "rowsperstrip": 32}
    tifffile.imwrite("a.tif", strips, shape=planes.shape, dtype="u1", compression="jpeg", **layout)
    assert_allclose(reader("a.tif").pixels, rgb.astype(float), atol=4)


PLACES = {
    "scale": {33550: (30, 20, 0), 33922: (2, 1, 0, 5e5, 4e6, 0)},
    "rotated": {34264: (30, 4, 0, 5e5, 3, -20, 0, 4e6, 0, 0, 0, 0, 0, 0, 0, 1)},
    "points": {33922: (0, 0, 0, 5e5, 4e6, 0, 24, 0, 0, 5.1e5, 4e6, 0, 0, 20, 0, 5e5, 3.9e6, 0)},
}


def on_the_map(path, column, row):
    with tifffile.TiffFile(path) as tiff:
        tags = tiff.pages.first.tags
        at = np.add([column, row], 0.5 if tags.valueof(34735)[7] == 1 else 0)
        if 34264 in tags:
            return np.reshape(tags.valueof(34264), (4, 4))[:2] @ [*at, 0, 1]
        points = np.reshape(tags.valueof(33922), (-1, 6))
        if 33550 in tags:
            return points[0, 3:5] + (at - points[0, :2]) * tags.valueof(33550)[:2] * [1, -1]
        return [*at, 1] @ np.linalg.solve(np.c_[points[:, :2], [1, 1, 1]], points[:, 3:5])


@pytest.mark.parametrize(("reader", "decimated"), [(io.read, False), (lazily, True)])
@pytest.mark.parametrize("raster", [1, 2])
@pytest.mark.parametrize("kind", PLACES)
def test_a_map_keeps_its_place_and_its_nodata(kind, raster, reader, decimated):
    kept = {34735: (1, 1, 0, 1, 1025, 0, 1, raster), 34737: "WGS 84|", 42113: "-9999", 42112: "<GDALMetadata/>"}
    types = {34735: "H", 34737: "s", 42112: "s", 42113: "s"}
    tags = [(code, types.get(code, "d"), len(value), value) for code, value in (PLACES[kind] | kept).items()]
    tifffile.imwrite("a.tif", np.where(PLANE > 190, -9999, PLANE.astype("f4")), extratags=tags, metadata=None)
    picture = reader("a.tif")
    assert_array_equal(np.ma.getmaskarray(da.asarray(picture.masked).compute()), PLANE > 190)
    io.write("same.tif", picture)
    io.write("larger.tif", enlarged(picture, decimated=decimated))
    with tifffile.TiffFile("same.tif") as tiff:
        assert {code: tiff.pages.first.tags.valueof(code) for code in PLACES[kind] | kept} == PLACES[kind] | kept
    first = 0 if decimated else 1
    assert_allclose(on_the_map("larger.tif", 15 + first, 21 + first), on_the_map("a.tif", 5, 7), atol=1e-3, rtol=0)
    with pytest.warns(UserWarning, match=r"nodata value \(-9999\), georeference or TIFF tags \(GDAL_METADATA\)"):
        io.write("b.npy", picture)


def test_a_mask_page_tells_what_is_missing():
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(PLANE, metadata=None)
        tiff.write(PLANE < 190, subfiletype=4, photometric="mask", metadata=None)
    assert_array_equal(io.read("a.tif").masked.mask, PLANE >= 190)


def test_only_a_masked_value_becomes_nodata():
    values = np.ma.array([-3, 0.2, 7, 7], mask=[0, 0, 0, 1])
    assert Picture(np.zeros(4, np.uint8), nodata=0).with_pixels(values).pixels.tolist() == [1, 1, 7, 0]
    io.write("a.zarr", values)
    assert io.read("a.zarr").masked.tolist() == values.tolist()
    with pytest.raises(ValueError, match="pass nodata="):
        Picture(values.astype(int))


def test_tags_that_are_left_behind_are_named():
    tifffile.imwrite("a.tif", PLANE, extratags=[(315, "s", 0, "An observatory"), (65000, "d", 1, 2.5)])
    with pytest.warns(UserWarning, match=r"TIFF tags \(65000\)$"):
        io.write("b.tif", io.read("a.tif"))
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.pages.first.tags.valueof("Artist") == "An observatory"


@pytest.mark.parametrize("output", ["physical", {"name": "physical"}])
def test_ome_zarr_with_coordinate_systems_is_read_as_stated(output):
    axes = [{"name": "c", "type": "channel"}] + [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    steps = [{"type": "scale", "scale": [1, 60, 30]}, {"type": "translation", "translation": [0, 100, 200]}]
    level = {"type": "sequence", "transformations": steps, "input": {"path": "0"}, "output": output}
    systems = [{"name": "other", "axes": [{"name": name} for name in "zyx"]}, {"name": "physical", "axes": axes}]
    scales = {"coordinateSystems": systems, "datasets": [{"path": "0", "coordinateTransformations": [level]}]}
    ome_zarr("a.zarr", STACK[0], scales, "0.6")
    for path in ("a.zarr", "a.zarr/0"):
        picture = io.read(path)
        assert (picture.axes, picture.calibration) == ("CYX", {"Y": Axis(60, "nm", 100), "X": Axis(30, "nm", 200)})
    io.write("b.zarr", enlarged(io.read("a.zarr")))
    steps[0]["scale"], steps[1]["translation"] = pytest.approx([1, 20, 10]), pytest.approx([0, 80, 190])
    assert zarr.open_group("b.zarr").attrs["ome"]["multiscales"] == [scales]

    ome_zarr("c.zarr", STACK[0], {"datasets": [{"path": "0"}]}, "0.9")
    assert "OME metadata" in io.read("c.zarr").metadata["doubt"]


@pytest.mark.parametrize(
    ("names", "axes"), [("band lat lon", "CYX"), ("time y x", "TYX"), ("y x channel", "YXS"), ("member y x", "QYX")]
)
def test_the_names_of_dimensions_say_what_the_axes_are(names, axes):
    zarr.create_array("a.zarr", data=STACK[0], dimension_names=names.split())
    picture = io.read("a.zarr")
    assert (picture.axes, "doubt" in picture.metadata) == (axes, "Q" in axes)


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_from_xarray_keeps_its_coordinates_and_its_gaps(version):
    coords = {"y": ("y", 90.0 - 3 * np.arange(20), {"units": "m"}), "x": np.arange(24.0) ** 2, "crs": 4326}
    heights = xr.DataArray(np.where(PLANE > 190, np.nan, PLANE), coords, ("y", "x"), "h")
    heights.to_zarr("a.zarr", zarr_format=version, consolidated=False, encoding={"h": {"_FillValue": -9999}})
    picture = io.read("a.zarr")
    assert (picture.nodata, picture.calibration["Y"]) == (-9999, Axis(-3, "m", 90))
    io.write("same.zarr", picture)
    io.write("larger.zarr", enlarged(picture))
    same, larger = (xr.open_zarr(name, consolidated=False).h.compute() for name in ("same.zarr", "larger.zarr"))
    xr.testing.assert_identical(same, heights)
    xr.testing.assert_allclose(larger[1::3, 1::3], heights)


@pytest.mark.parametrize("reader", [io.read, lazily])
def test_with_no_fill_value_every_chunk_is_written(reader):
    zarr.create_array("a.zarr", data=np.zeros((32, 32), "u2"), chunks=(16, 16), zarr_format=2, fill_value=None)
    io.write("b.zarr", reader("a.zarr"))
    assert json.loads(Path("b.zarr/.zarray").read_text())["fill_value"] is None
    assert {"0.0", "0.1", "1.0", "1.1"} <= set(os.listdir("b.zarr"))
