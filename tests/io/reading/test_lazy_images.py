import os
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from sph_app.engine.progress import Progress
from sph_app.image import ImageError, ReadOptions
from sph_app.image.lazy_array import LazyArray
from sph_app.io.formats.tiff_pages import PageReader
from sph_app.io.project.image_record import read_origin, write_image
from sph_app.io.project.origin import SourceChanged
from sph_app.io.project.records import Record
from sph_app.io.project.watch import SourceWatch
from sph_app.io.reading import pixels
from sph_app.io.reading.identity import Summed
from sph_app.io.reading.images import open_lazily, read_image
from sph_app.io.reading.lazy import cache, file_pixels

VALUES = np.random.default_rng(0).integers(1, 999, (150, 110, 5)).astype(np.int16)
TILED = {"photometric": "minisblack", "planarconfig": "contig", "tile": (32, 48)}
PACKED = TILED | {"compression": "zlib"}


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr(file_pixels, "MOST_HELD", 1)
    monkeypatch.setattr(file_pixels, "_BLOCK_SIDE", 40)


def checksum(image):
    return Summed(image.pixels).checksum(Progress())


def lazily(path, **options):
    image = open_lazily(path, ReadOptions(**options), Progress())
    assert isinstance(image.data, LazyArray)
    return image


@pytest.mark.parametrize("nodata", [0, -9999])
@pytest.mark.parametrize("layout", [TILED, TILED | {"byteorder": ">"}, PACKED, "pages", "bil"])
def test_windows_and_validity_are_those_of_the_file(gaps_of, tmp_path, write_envi, layout, nodata):
    values, path = VALUES.copy(), tmp_path / "x.tif"
    values[:20, :30] = values[70, 70, 0] = nodata
    tags = [(42113, "s", 0, str(nodata))]
    if layout == "bil":
        path = write_envi(values, f"data ignore value = {nodata}", "bil", order=1)
    elif layout == "pages":
        planar = {"planarconfig": "separate", "tile": None, "rowsperstrip": 7}
        tifffile.imwrite(path, values.transpose(2, 0, 1), extratags=tags, **PACKED | planar)
    else:
        tifffile.imwrite(path, values, extratags=tags, **layout)
    image, part = lazily(path, crop=(5, 9, 100, 140)), values[9:149, 5:105]
    for key in (np.s_[:], np.s_[3:99:7, 50::2, [4, 1]], np.s_[::2, -1], np.s_[8, 9, 2]):
        assert_array_equal(image.data[key], part[key], strict=True)
    lacking = (part == nodata).sum(axis=2)
    assert_array_equal(image.glimpse(np.s_[0:140:4, 0:100:4], [2])[1], lacking[::4, ::4] < 5)
    assert_array_equal(image.valid, lacking < (1 if nodata else 5))
    if nodata:
        assert_array_equal(gaps_of(image), lacking == 1)
    assert_array_equal(lazily(path, binning=3).data, read_image(path, binning=3).data)


def test_chunks_are_decoded_once_for_a_build_and_its_checksum(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "x.tif", VALUES, **PACKED)
    expected, decoded, read = (
        checksum(read_image(tmp_path / "x.tif")),
        [],
        PageReader.read,
    )
    monkeypatch.setattr(PageReader, "read", lambda *given: decoded.append(1) or read(*given))
    watch = SourceWatch(image := lazily(tmp_path / "x.tif"), Progress())
    assert not decoded and watch.identified(image).source.checksum is None
    data = watch.followed(image).data
    data[:, :70], data[:, 50:]
    monkeypatch.setattr(cache, "shared", cache.ChunkCache(0))
    assert not watch.files_have_changed(Progress())
    assert watch.identified(image).source.checksum == expected and len(decoded) == 5 * 3


def test_the_cache_keeps_to_its_size():
    chunks = cache.ChunkCache(250)
    for key in range(9):
        chunks.get(0, key, lambda _: np.zeros(100, np.uint8))
    assert chunks.size == 200


def test_a_glimpse_comes_from_the_pyramid(tmp_path):
    with tifffile.TiffWriter(tmp_path / "x.tif") as file:
        file.write(VALUES, subifds=1, **PACKED)
        file.write(-VALUES[::2, ::2], subfiletype=1, **PACKED)
    image = lazily(tmp_path / "x.tif")
    assert_array_equal(image.glimpse(np.s_[8:150:4, 0:110:4], [3])[0], -VALUES[8::4, ::4, [3]])
    assert_array_equal(image.glimpse(np.s_[8:20, 0:9], [3])[0], VALUES[8:20, :9, [3]])


@pytest.mark.skipif(os.name == "nt", reason="Windows does not let a mapped file be cut")
def test_a_mapped_file_that_is_cut_is_named(write_envi, monkeypatch):
    monkeypatch.setattr(pixels, "SMALLEST_MAPPED", 0)
    header = write_envi(VALUES)
    images = lazily(header), read_image(header)
    os.truncate(header.with_suffix(".img"), 10)
    for image in images:
        with pytest.raises(
            ImageError, match=r"x\.img: it has been cut short|x\.hdr: the data is cut short"
        ):
            image.read(np.s_[100:101, 100:101])


def test_a_project_trusts_only_untouched_files(tmp_path, write_envi, monkeypatch):
    image = lazily(write_envi(VALUES))
    identified = replace(image, source=replace(image.source, checksum=checksum(image)))
    origin, unsummed = (
        read_origin(Record(write_image(each, tmp_path)), tmp_path) for each in (identified, image)
    )
    with monkeypatch.context() as patch:
        patch.delattr(Summed, "checksum")
        assert origin.read(Progress(), lazily=True).source.checksum == identified.source.checksum
    os.utime(tmp_path / "x.img", (5, 5))
    origin.read(Progress(), lazily=True)
    with pytest.raises(SourceChanged):
        unsummed.read(Progress(), lazily=True)
    changed = VALUES.copy()
    changed[99, 99, 3] += 1
    write_envi(changed)
    with pytest.raises(SourceChanged):
        origin.read(Progress(), lazily=True)
