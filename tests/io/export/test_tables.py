import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sph_app.engine.progress import Cancelled, Progress
from sph_app.image import ImageError
from sph_app.io.export import tables
from sph_app.io.export.tables import export_table


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    path = tmp_path / "out.csv"
    columns = [
        ("=1+1", ['Grès, "fin"\n100%', "-CD3", " @x"]),
        ("id", np.array([-1, 0, 2**40])),
        ("+µ", np.float32([-0.1, np.nan, np.inf])),
        ("mixed", [None, -2.5, np.int32(3)]),
    ]
    export_table(path, columns)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert read(path) == [
        ["'=1+1", "id", "'+µ", "mixed"],
        ['Grès, "fin"\n100%', "-1", "-0.1", ""],
        ["'-CD3", "0", "", "-2.5"],
        ["' @x", "1099511627776", "", "3"],
    ]


def test_blocks_join_up_and_can_be_cancelled(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 14)
    path, values = tmp_path / "out.csv", np.random.default_rng(0).normal(size=(30, 2))
    export_table(path, [("a", values[:, 0]), ("b", values[:, 1])])
    progress = Progress(lambda _, fraction: fraction > 0 and progress.cancel())
    with pytest.raises(Cancelled):
        export_table(path, [("a", values[:, 0])], progress=progress)
    assert_allclose(np.array(read(path)[1:], float), values, rtol=1e-14)


def test_ragged_columns_are_refused(tmp_path):
    with pytest.raises(ImageError, match="one length"):
        export_table(tmp_path / "out.csv", [("a", [1]), ("b", [1, 2])])
