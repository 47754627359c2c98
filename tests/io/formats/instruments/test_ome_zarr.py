import json

import numpy as np
import pytest
import zarr

from sph_app.io.reading.images import read_image, read_source
from sph_app.io.reading.survey import survey

NAMES = list("ABCDEFG")


def add_image(group, pixels, axes="cyx", names=NAMES, **storage):
    datasets = []
    for level in range(2):
        step = 2**level
        stored = pixels[..., ::step, ::step]
        array = group.create_array(
            str(level), shape=stored.shape, dtype="u2", chunks=(1,) * (len(axes) - 2) + (3, 9),
            **storage,
        )  # fmt: skip
        array[:] = stored
        scale = {"type": "scale", "scale": [1] * (len(axes) - 2) + [0.5 * step, 0.25 * step]}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    listed = [{"name": name, "unit": "micrometer"} for name in axes]
    described = {"multiscales": [{"axes": listed, "datasets": datasets}]}
    if names:
        described["omero"] = {"channels": [{"label": name} for name in names]}
    group.attrs.update({"ome": described} if group.metadata.zarr_format == 3 else described)


@pytest.mark.parametrize(("version", "storage"), [(2, {}), (3, {"shards": (1, 7, 1, 6, 9)})])
def test_planes_levels_names_and_pixel_size(tmp_path, cube, version, storage):
    path = tmp_path / "x.ome.zarr"
    pixels = np.stack([cube, cube + 1]).transpose(3, 0, 1, 2)[None]
    add_image(zarr.open_group(path, zarr_format=version), pixels, "tczyx", **storage)
    image = read_image(path, plane=1)
    assert np.array_equal(image.data, cube + 1)
    assert (image.name, image.channel_names, image.pixel_size) == ("x", NAMES, (0.25e-6, 0.5e-6))
    assert np.array_equal(read_image(path, resolution=1).data, cube[::2, ::2])
    assert np.array_equal(read_source(image.source).data, cube + 1)
    assert np.array_equal(read_image(image.source.files[0]).data, cube)


def test_a_window_decodes_only_its_chunks(tmp_path, cube, refusal):
    add_image(zarr.open_group(tmp_path / "x", zarr_format=2), cube.transpose(2, 0, 1))
    (tmp_path / "x/0/3.1.0").write_bytes(b"damaged" * 9)
    assert np.array_equal(read_image(tmp_path / "x", crop=(0, 0, 9, 3)).data, cube[:3])
    assert "damaged" in refusal(tmp_path / "x")


def test_fields_and_labels_are_series(tmp_path, cube):
    root, small = zarr.open_group(tmp_path / "x", zarr_format=2), cube[..., :2].transpose(2, 0, 1)
    for name in ("A/10/0", "A/2/0"):
        add_image(root.require_group(name), small)
    add_image(root.require_group("A/2/0/labels/cells"), cube[..., 0], "yx", None)
    found = [(each.name, each.auxiliary) for each in survey(tmp_path / "x").series]
    assert found == [("A/2/0", False), ("A/2/0/labels/cells", True), ("A/10/0", False)]


def test_bioformats2raw_names_its_channels_in_xml(tmp_path, cube):
    root = zarr.open_group(tmp_path / "x", zarr_format=2)
    add_image(root.require_group("0"), cube[..., :2].transpose(2, 0, 1), names=None)
    root.require_group("OME")
    (tmp_path / "x/OME/METADATA.ome.xml").write_text(
        '<OME><Image><Pixels><Channel Name="DNA"/><Channel Name="CD3"/></Pixels></Image></OME>'
    )
    assert read_image(tmp_path / "x").channel_names == ["DNA", "CD3"]


def test_a_bare_array(tmp_path, cube):
    zarr.create_array(tmp_path / "x.zarr", data=cube.T, dimension_names=["band", "x", "y"])
    assert np.array_equal(read_image(tmp_path / "x.zarr").data, cube)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("0/.zarray", {"filters": [{"id": "pickle"}]}, "“pickle”, which is never run"),
        ("0/.zarray", {"shape": [2, 10**6, 10**6]}, "of memory"),
        (".zattrs", {"multiscales": [{"datasets": [{"path": "../x/0"}]}]}, "outside itself"),
        (".zattrs", {"multiscales": [{"datasets": [{"path": "9"}]}]}, "are missing"),
    ],
)
def test_refusals(tmp_path, cube, refusal, file, change, message):
    add_image(zarr.open_group(tmp_path / "x", zarr_format=2), cube[..., :2].transpose(2, 0, 1))
    path = tmp_path / "x" / file
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert message in refusal(tmp_path / "x")
