"""PNG, against pypng and Pillow."""

import numpy as np
import png
import pytest
from PIL import Image, ImageCms

from graphops import io


def noise(shape, bits):
    return np.random.default_rng(0).integers(0, 2**bits, shape, dtype=np.uint16 if bits > 8 else np.uint8)


def save(path, samples, **options):
    height, width = samples.shape[:2]
    with open(path, "wb") as file:
        png.Writer(width, height, **options).write(file, samples.reshape(height, -1).tolist())
    return path


def load(path):
    width, height, rows, info = png.Reader(bytes=path.read_bytes()).asDirect()
    return np.array(list(rows)).reshape(height, width, -1), info


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(("bits", "planes"), [(1, 1), (2, 1), (4, 1), *((b, p) for b in (8, 16) for p in (1, 2, 3, 4))])
def test_every_depth_and_colour_type_is_read_and_written_exactly(tmp_path, caplog, bits, planes, interlace):
    samples, alpha = noise((6, 11, planes), bits), planes in (2, 4)
    options = {"bitdepth": bits, "greyscale": planes < 3, "alpha": alpha, "interlace": interlace, "gamma": 0.5}
    picture = io.read(save(tmp_path / "in.png", samples, **options))
    np.testing.assert_array_equal(picture.pixels, samples[..., : planes - alpha].squeeze())
    np.testing.assert_equal(picture.alpha, samples[..., -1] if alpha else None)

    io.write(tmp_path / "out.png", picture)
    written, info = load(tmp_path / "out.png")
    np.testing.assert_array_equal(written, samples)
    assert (info["bitdepth"], info["alpha"], info["gamma"]) == (bits, alpha, 0.5)
    assert not caplog.records


@pytest.mark.parametrize("planes", [3, 4])
@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_a_palette_becomes_colours_and_alpha(tmp_path, bits, planes):
    palette, indices = noise((2**bits, planes), 8), noise((5, 7), bits)
    picture = io.read(save(tmp_path / "in.png", indices, bitdepth=bits, palette=list(map(tuple, palette.tolist()))))
    np.testing.assert_array_equal(picture.pixels, palette[indices, :3])
    np.testing.assert_equal(picture.alpha, palette[indices, 3] if planes == 4 else None)


@pytest.mark.parametrize(("bits", "planes"), [(2, 1), (8, 1), (16, 1), (8, 3), (16, 3)])
def test_a_transparent_colour_becomes_alpha(tmp_path, bits, planes):
    samples = noise((5, 7, planes), bits)
    key = tuple(samples[2, 3].tolist())
    source = save(tmp_path / "in.png", samples, bitdepth=bits, greyscale=planes == 1, transparent=key)
    io.write(tmp_path / "out.png", io.read(source))
    np.testing.assert_array_equal(load(tmp_path / "out.png")[0], load(source)[0])
    assert io.read(source).alpha[2, 3] == 0


def test_twelve_bits_are_widened_so_that_white_stays_white(tmp_path):
    samples = np.array([[0, 1, 2048, 4095]], np.uint16)
    io.write(tmp_path / "out.png", io.Picture(samples, bits=12))
    assert io.read(tmp_path / "out.png").pixels.max() == 65535
    written, info = load(tmp_path / "out.png")
    assert info["bitdepth"] == 12
    np.testing.assert_array_equal(written[..., 0], samples)


@pytest.mark.parametrize("output", ["out.png", "out.jpg", "out.tif"])
@pytest.mark.parametrize("source", ["in.png", "in.jpg", "in.tif"])
def test_profile_and_resolution_pass_between_formats(tmp_path, source, output):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(noise((5, 7, 3), 8)).save(tmp_path / source, icc_profile=profile, dpi=(300, 150))
    io.write(tmp_path / output, io.read(tmp_path / source))
    with Image.open(tmp_path / output) as image:
        assert image.info["icc_profile"] == profile
        assert tuple(map(float, image.info["dpi"])) == pytest.approx((300, 150), abs=0.02)


def test_an_animation_gives_its_first_frame_and_a_warning(tmp_path):
    first, second = (Image.fromarray(frame) for frame in noise((2, 5, 7), 8))
    first.save(tmp_path / "in.png", save_all=True, append_images=[second])
    with pytest.warns(UserWarning, match="first frame"):
        np.testing.assert_array_equal(io.read(tmp_path / "in.png").pixels, first)
