import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sph_app.io.reading.images import read_image

HEADER = (
    "key\tvalue\nwidth\t9\nheight\t6\ndepth\t7\noffset\t0\ndata-length\t2\ndata-type\tunsigned\n"
    "byte-order\tlittle-endian\nrecord-by\tvector\n"
)


@given(
    kind=st.sampled_from(["u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"]),
    order=st.sampled_from("<>"),
    record=st.sampled_from(["vector", "IMAGE"]),
    gap=st.sampled_from(["\t", " \t ", "  "]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "latin-1"]),
    half=st.sampled_from(["x.RPL", "x.raw"]),
)
def test_every_layout(tmp_path, cube, kind, order, record, gap, encoding, half):
    stored = cube if record == "vector" else cube.transpose(2, 0, 1)
    (tmp_path / "x.raw").write_bytes(b"abc" + stored.astype(order + kind).tobytes())
    entries = {
        ";a": "comment", "Width": 9, "height": "6 ; rows", "depth": 7, "offset": 3,
        "data-Length": kind[1],
        "data-type": {"u": "unsigned", "i": "signed", "f": "Float"}[kind[0]],
        "byte-order": "little-endian" if order == "<" else "big-endian", "record-by": record,
        "ev-per-chan": 10, "width-scale": 2, "width-units": "µm", "height-scale": "0,5",
        "height-units": "mm",
    }  # fmt: skip
    text = "\r\n".join(f"{key}{gap}{value}" for key, value in entries.items())
    (tmp_path / "x.RPL").write_bytes(text.encode(encoding))
    image = read_image(tmp_path / half)
    assert np.array_equal(image.data, cube) and image.pixel_size == (2e-6, 5e-4)
    assert (image.axis.values[3], image.axis.unit, image.channel_names[3]) == (30, "eV", "30 eV")


def test_a_calibrated_depth(tmp_path, cube):
    cube.tofile(tmp_path / "x.raw")
    (tmp_path / "x.rpl").write_text(
        HEADER + "depth-origin\t-0.2\ndepth-scale\t0.1\ndepth-units\tkeV"
    )
    assert read_image(tmp_path / "x.raw").channel_names[1:4] == ["-0.1 keV", "0 keV", "0.1 keV"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("depth\t7", "depth\t8", "expected 864 bytes"),
        ("width\t9", "", "gives no width"),
        ("height\t6", "height\t-6", "not a whole number"),
        ("unsigned", "float", "unknown data-type"),
        ("vector", "dont-care", "vector or image"),
    ],
)
def test_refusals(tmp_path, cube, refusal, old, new, message):
    (tmp_path / "x.rpl").write_text(HEADER.replace(old, new))
    assert "x.raw, is missing" in refusal(tmp_path / "x.rpl")
    cube.tofile(tmp_path / "x.raw")
    assert message in refusal(tmp_path / "x.rpl")
