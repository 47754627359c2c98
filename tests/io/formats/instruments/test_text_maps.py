import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from sph_app.io.reading.images import read_image

CLUTTER = {
    "markers.csv": "channel,cycle,marker\n1,1,DNA\n2,1,CD3\n3,2,CD4\n",
    "cells.csv": "id,area,x,y\n1,20,3.5,4\n2,31,5.5,9\n3,12,8,1\n",
    "spots.txt": "x y counts\n1 20 3\n2 31 5\n7 12 8\n",
    "spectrum.txt": "0.1\t5\n0.2\t9\n0.3\t4\n",
    "readme.txt": "Mapped at 15 kV, 20 nA.\n\nSee the report.\n",
    "empty.tsv": "",
}


@settings(max_examples=150)
@given(
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    comma=st.booleans(),
    title=st.sampled_from(["", "Fe Ka map, 15 kV\n\n", "# counts\n", "Width{0}9\nHeight{0}6\n"]),
    ending=st.sampled_from(["\n", "\r\n", "{0}\n"]),
    labels=st.sampled_from(["", "corner", "headings"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_matrices_as_people_save_them(
    tmp_path, cube, separator, comma, title, ending, labels, encoding
):
    pixels = cube[..., 0] / 4 - 9
    rows = [[str(value) for value in row] for row in pixels]
    if comma:
        quote = '"' if "," in separator else ""
        rows = [[f"{quote}{cell.replace('.', ',')}{quote}" for cell in row] for row in rows]
    if labels == "corner":
        rows = [["y/x", *range(9)], *([5 * index, *row] for index, row in enumerate(rows))]
    elif labels:
        rows.insert(0, [f"V{number}" for number in range(1, 10)])
    text = title + "".join(separator.join(map(str, row)) + ending for row in rows)
    (tmp_path / "Fe.txt").write_bytes(text.format(separator).encode(encoding))
    assert np.array_equal(read_image(tmp_path / "Fe.txt").data[..., 0], pixels)


def test_empty_cells_are_missing(tmp_path):
    (tmp_path / "x.csv").write_text(",2,9,4\n5,NA,7,\n,,,\n1,3,1,8\n")
    valid = read_image(tmp_path / "x.csv").valid
    assert valid.tolist() == [[0, 1, 1, 1], [1, 0, 1, 0], [0, 0, 0, 0], [1, 1, 1, 1]]


@pytest.mark.parametrize("suffix", [".csv", ".tif"])
def test_lists_and_notes_beside_the_channels_are_passed_over(tmp_path, cube, suffix):
    for name, text in CLUTTER.items():
        (tmp_path / name).write_text(text)
    for index, name in enumerate(["Ca", "Fe", "Si"]):
        if suffix == ".csv":
            np.savetxt(tmp_path / f"{name}.csv", cube[..., index], "%d", ",")
        else:
            tifffile.imwrite(tmp_path / f"{name}.tif", cube[..., index])
    image = read_image(tmp_path)
    assert np.array_equal(image.data, cube[..., :3])
    assert (image.channel_names, image.notes) == (["Ca", "Fe", "Si"], ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLUTTER["cells.csv"], "named columns"),
        (CLUTTER["readme.txt"], "no matrix"),
        ("5,2,3\n4,5,6\n7,8\n", "line 3 has 2 values"),
        ("5,2,3\n4,x,6\n7,8,9\n", "line 2 has “x”"),
        ("5,x,3\n4,5,6\n7,8,9\n1,1,1\n", "line 1 has “x”"),
        ("987;1,234;5\n1;2;3\n", "thousands"),
        ("987;1.234;5\n1;2;3\n", "thousands"),
        ("9.5;1.234,5;5\n1;2;3\n", "thousands"),
    ],
)
def test_refusals(tmp_path, refusal, text, message):
    (tmp_path / "x.csv").write_text(text)
    assert message in refusal(tmp_path / "x.csv")
