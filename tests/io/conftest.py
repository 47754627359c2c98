import numpy as np
import pytest

from sph_app.image import ImageError
from sph_app.io.reading.images import read_image

ENVI_CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
ENVI_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}


@pytest.fixture
def cube():
    """Every axis has its own length, and the channels are not the shortest."""
    return np.random.default_rng(0).integers(1, 200, (6, 9, 7)).astype(np.uint16)


@pytest.fixture
def write_envi(tmp_path):
    def write(pixels, extra="", interleave="bsq", names=("x.hdr", "x.img"), order=0, offset=0):
        height, width, bands = pixels.shape
        header, data = (tmp_path / name for name in names)
        stored = pixels.transpose(ENVI_AXES[interleave]).astype("<>"[order] + pixels.dtype.str[1:])
        data.write_bytes(b"\x07" * offset + stored.tobytes())
        header.write_text(
            f"ENVI\nsamples = {width}\nlines = {height}\nbands = {bands}\n"
            f"data type = {ENVI_CODES[pixels.dtype.str[1:]]}\ninterleave = {interleave}\n"
            f"byte order = {order}\nheader offset = {offset}\n{extra}\n",
            encoding="utf-8",
        )
        return header

    return write


@pytest.fixture
def refusal():
    """The one-line message with which reading a path fails."""

    def read(path, **options):
        with pytest.raises(ImageError) as caught:
            read_image(path, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return read
