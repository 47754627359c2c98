import numpy as np
import pytest
import tifffile

from sph_app.image import Notes
from sph_app.io.reading.annotations.legends import read_legend

SIDECAR = (
    "<PAMDataset><PAMRasterBand><CategoryNames><Category/><Category>침엽수림</Category>"
    "</CategoryNames></PAMRasterBand></PAMDataset>"
)
HEADER = "ENVI\nsamples = 2\nclass names = {none, 침엽수림}\n"
TAG = '<GDALMetadata><Item name="CLASS_1">침엽수림</Item></GDALMetadata>'


@pytest.mark.parametrize("encoding", ["cp949", "utf-8"])
@pytest.mark.parametrize("name", ["x.tif", "x.tif.aux.xml", "x.hdr"])
def test_a_guessed_encoding_is_noted(tmp_path, name, encoding):
    tags = [(42112, "s", 0, TAG.encode(encoding), True)] if name == "x.tif" else []
    tifffile.imwrite(tmp_path / "x.tif", np.ones((2, 2), np.uint8), extratags=tags)
    if not tags:
        (tmp_path / name).write_text(HEADER if name == "x.hdr" else SIDECAR, encoding)
    legend = read_legend([tmp_path / name.removesuffix(".aux.xml")], notes := Notes())
    assert legend[1][0] == "침엽수림"
    assert [name in note and "Korean" in note for note in map(str, notes)] == [True] * (
        encoding == "cp949"
    )
