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


@pytest.fixture
def write_raster(tmp_path):
    """Through GDAL, with pixels of ``step`` metres, the first of them at ``east``."""

    def write(name, pixels, then=None, step=30, east=0, crs="EPSG:32633", driver="GTiff", **more):
        import rasterio

        path, pixels = tmp_path / name, np.atleast_3d(pixels)
        path.parent.mkdir(parents=True, exist_ok=True)
        height, width, count = pixels.shape
        grid = rasterio.Affine(step, 0, 400_000 + east, 0, -step, 5_800_000)
        with rasterio.open(
            path, "w", driver, width, height, count, crs, grid, pixels.dtype, **more
        ) as file:
            if then:
                then(file)
            file.write(pixels.transpose(2, 0, 1))
        return path

    return write
