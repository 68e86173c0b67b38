"""PSFs by name, as images and as text."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from scipy import ndimage

from graphops import io

PSF = np.array([[0.0, 0.125, -0.05], [0.25, 0.5, 2.0]])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("psf") / "psf.txt"

    def parse(text, encoding="utf-8"):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return io.read_psf(path)

    return parse


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("sigma", [0.01, 0.7, 1.6])
def test_gaussian_is_that_of_scipy(sigma, ndim):
    psf = io.read_psf(f"gaussian:{sigma}", ndim=ndim)
    impulse = np.pad(np.ones((1,) * ndim), 8)
    blurred = ndimage.convolve(impulse, psf, mode="constant")
    np.testing.assert_allclose(blurred, ndimage.gaussian_filter(impulse, sigma), atol=1e-15)


def test_box_and_level_motion_are_uniform():
    np.testing.assert_allclose(io.read_psf("box:4"), np.full((4, 4), 1 / 16), strict=True)
    np.testing.assert_allclose(io.read_psf("motion:9:180"), np.full((1, 9), 1 / 9), strict=True)
    np.testing.assert_allclose(io.read_psf(" Motion : 9 : 90", ndim=3), np.full((1, 9, 1), 1 / 9), strict=True)


@pytest.mark.parametrize("radius", [2.5, 4])
def test_disk_weighs_each_pixel_by_its_area_inside(radius):
    psf = io.read_psf(f"disk:{radius}")
    fine = (np.arange(40 * len(psf)) + 0.5) / 40 - len(psf) / 2
    area = (np.hypot(fine, fine[:, None]) < radius).reshape(len(psf), 40, len(psf), 40).mean(axis=(1, 3))
    assert area.sum() == pytest.approx(np.pi * radius**2, rel=1e-2)
    np.testing.assert_allclose(psf / psf.max(), area, atol=0.06)


@pytest.mark.parametrize("angle", [30, 45, 100, -20])
def test_motion_has_the_moments_of_a_centred_line(angle):
    psf = io.read_psf(f"motion:21:{angle}")
    rows, columns = np.indices(psf.shape).reshape(2, -1) - np.array(psf.shape)[:, None] // 2
    np.testing.assert_allclose(psf, psf[::-1, ::-1])
    spreads, directions = np.linalg.eigh(np.cov(columns, -rows, aweights=psf.ravel(), bias=True))
    assert np.sqrt(12 * spreads[1]) == pytest.approx(21, abs=0.5)
    assert np.degrees(np.arctan2(*directions[::-1, 1])) % 180 == pytest.approx(angle % 180, abs=0.5)


@pytest.mark.parametrize(
    "spec", ["gaussian", "gaussian:0", "gaussian:nan", "gaussian:1e9", "box:2.5", "disk:-1", "motion:9", "airy:2", ""]
)
def test_a_bad_name_is_quoted_back(spec):
    with pytest.raises(ValueError, match=f"^psf.*{re.escape(repr(spec))}"):
        io.read_psf(spec)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_gives_the_same_psf_in_every_encoding_and_line_ending(parse, encoding, newline):
    text = "Réponse à 2 µm\n\n0;0,125;-0,05\n;;\n0,25;0,5;2\n\n".replace("\n", newline)
    np.testing.assert_array_equal(parse(text, encoding), PSF)


@pytest.mark.parametrize(
    "text",
    [
        "0,0.125,-0.05\n0.25,0.5,2",
        "0, .125, -.05,\n.25, .5, 2.,\n,,,\n",
        "\t0\t0.125\t-0.05\t\n\t0.25\t0.5\t2\t\n",
        "  0     0.125 −0.05\n  0.25  0.5\xa0 2\n",
        "0 0,125 -0,05\n0,25 0,5 2",
        "0\t0,125\t-0,05\n0,25\t0,5\t2",
        "sep=;\n0; 0.125; -0.05\n0.25; 0.5; 2",
        '"0","0,125","-0,05"\n"0,25","0,5","2"',
        "# 2 3\n0 1.25E-1 -5d-2  # top\n% 1 2 3\n1/4 50% +2",
        "PSF 2 x 3\n0 0.125 -0.05\n0.25 0.5 2",
        "[[ 0.     0.125 -0.05 ]\n [ 0.25   0.5    2.   ]]",
        "psf = np.array([[0, 0.125, -0.05], [0.25, 0.5, 2]])",
        "h = [0 0.125 -0.05; 0.25 0.5 2];",
        ",0,1,2\n0,0,0.125,-0.05\n1,0.25,0.5,2",
        '"","V1","V2","V3"\n"1",0,0.125,-0.05\n"2",0.25,0.5,2',
    ],
)
def test_text_gives_the_same_psf_however_it_is_laid_out(parse, text):
    np.testing.assert_array_equal(parse(text), PSF)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,25\n0,5\n0,25", "line 1.*ambiguous"),
        ("0,05,0,9,0,05", "line 1.*ambiguous"),
        ("12;1,024;12\n3;12;3", "line 1.*ambiguous.*thousands"),
        ("12\t1.024\t12", "line 1.*ambiguous.*thousands"),
        ("about 1,2,1\n2,4,2", "line 1 is ambiguous.*'about'"),
        ("0,5;0.25", "ambiguous.*one decimal mark"),
        ("0,1,2\n0.1,0.2,0.1", "line 1 is ambiguous"),
        ("1 2 1\n\n2 4", "line 3 has 2 values"),
        ("1,2,1\n2,,2", "line 2.*empty cell"),
        ("O.1 0.2 0.1\n1 2 1", "line 1.*'O.1'"),
        ("nan nan\n1 2", "line 1.*'nan'"),
        ("1 1e999", "finite"),
        ("1 -2 1", "sums to 0"),
        ("only words", "no row of numbers"),
        ("", "no row of numbers"),
    ],
)
def test_doubtful_text_is_refused_with_its_cause(parse, text, cause):
    with pytest.raises(ValueError, match=rf"psf\.txt: .*{cause}"):
        parse(text)


def test_an_image_or_an_array_is_a_psf(tmp_path):
    values = np.uint8([[0, 10, 0], [40, 255, 20]])
    Image.fromarray(values).convert("RGBA").save(tmp_path / "psf.png")
    np.save(tmp_path / "psf.npy", values[None])
    for name in ("psf.png", "psf.npy"):
        np.testing.assert_array_equal(io.read_psf(str(tmp_path / name)), values.astype(float), strict=True)


def test_a_volume_is_no_psf_for_a_plane(tmp_path):
    np.save(tmp_path / "psf.npy", np.ones((2, 3, 5)))
    assert io.read_psf(tmp_path / "psf.npy", ndim=3).shape == (2, 3, 5)
    with pytest.raises(ValueError, match=r"\(2, 3, 5\).*2-D"):
        io.read_psf(tmp_path / "psf.npy")


def psf_or_message(read, source):
    try:
        psf = read(source)
    except ValueError as error:
        return str(error)
    assert psf.ndim == 2
    assert np.isfinite(psf).all()
    assert psf.any()
    return None


PIECES = [*"0123456789.,;|\t \n\r\"'[]()#%/-+edx=\0−\ufeff", "nan", "1e308", "0.5", "V1", "title"]


@seeded
@given(st.one_of(st.binary(), st.text(), st.lists(st.sampled_from(PIECES), max_size=30).map("".join)))
def test_any_text_gives_a_psf_or_one_line_that_names_the_file(parse, text):
    message = psf_or_message(parse, text)
    assert message is None or re.fullmatch(r".*psf\.txt: .+", message)


@seeded
@given(
    st.sampled_from(["gaussian", "box", "disk", "motion", "BOX ", "x"]),
    st.lists(
        st.one_of(
            st.floats(max_value=30), st.floats(min_value=1e4), st.integers(-1, 9), st.text("1e.,-\0 ", max_size=2)
        )
    ),
)
def test_any_name_gives_a_psf_or_one_line(name, fields):
    message = psf_or_message(io.read_psf, ":".join([name, *map(str, fields[:3])]))
    assert message is None or re.fullmatch("psf .+", message)


@seeded
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(1e-9, 1e9)),
    st.sampled_from(
        [(",", "."), (", ", "."), (" ", "."), ("\t", "."), (";", "."), (";", ","), ("\t", ","), (" ", ",")]
    ),
)
def test_a_saved_table_is_read_exactly_or_called_ambiguous(parse, table, marks):
    text = "\n".join(marks[0].join(str(value).replace(".", marks[1]) for value in row) for row in table.tolist())
    if message := psf_or_message(parse, text):
        assert "ambiguous" in message
        assert (table.shape[1], marks[1]) == (1, ",")
    else:
        np.testing.assert_array_equal(parse(text), table)
