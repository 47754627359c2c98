from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from sph_app.io.reading.images import read_image, read_source
from sph_app.io.reading.survey import survey

PLANES = np.random.default_rng(0).integers(0, 999, (12, 6, 9), "u2")
MARKERS = ["DAPI", "CD3", "DAPI", "CD8", "DAPI", "Ki67"]


def assert_planes(image, planes):
    assert_array_equal(np.moveaxis(image.data, 2, 0), PLANES[planes])


@pytest.fixture
def write(tmp_path):
    def write(name, planes, names=None):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        values = PLANES[planes]
        described = {"axes": "CYX"[-values.ndim :], "PhysicalSizeX": 0.5}
        described |= {"Channel": {"Name": names}} if names else {}
        tifffile.imwrite(path, values, ome=True, metadata=described, photometric="minisblack")

    return write


@pytest.mark.parametrize("listed", [False, True])
def test_the_frames_of_a_hyperstack_may_be_cycles(tmp_path, listed):
    path = tmp_path / "x.tif"
    described = {"axes": "TCYX"} | ({} if listed else {"Labels": MARKERS})
    tifffile.imwrite(path, PLANES[:6].reshape(3, 2, 6, 9), imagej=True, metadata=described)
    if listed:
        (tmp_path / "channelNames.txt").write_text("\n".join(MARKERS))
    image, third = read_image(path), read_image(path, plane=2)
    assert_planes(image, slice(6))
    assert image.channel_names[1::2] == ["CD3", "CD8", "Ki67"] and not survey(path).needs_choice
    assert_planes(third, [4, 5])
    assert third.channel_names == ["DAPI", "Ki67"]


def test_cycles_keep_their_depths(tmp_path):
    labels = [name for at in (0, 2, 4) for name in MARKERS[at : at + 2] * 2]
    described = {"axes": "TZCYX", "Labels": labels}
    tifffile.imwrite(
        tmp_path / "x.tif", PLANES.reshape(3, 2, 2, 6, 9), imagej=True, metadata=described
    )
    assert_planes(read_image(tmp_path / "x.tif", plane=1), [2, 3, 6, 7, 10, 11])


def test_a_time_series_keeps_its_planes_and_each_its_labels(tmp_path):
    labels = [f"c:{c}/2 t:{t}/3" for t in (1, 2, 3) for c in (1, 2)]
    described = {"axes": "TCYX", "Labels": labels}
    tifffile.imwrite(
        tmp_path / "x.tif", PLANES[:6].reshape(3, 2, 6, 9), imagej=True, metadata=described
    )
    assert_planes(read_image(tmp_path / "x.tif"), [0, 1])
    assert read_image(tmp_path / "x.tif", plane=1).channel_names == labels[2:4]


@pytest.mark.parametrize(("stem", "named"), [("scan", True), ("cycle_", False)])
def test_a_file_for_each_cycle(tmp_path, write, stem, named):
    for at in (0, 2, 4):
        write(f"{stem}{at * 5}.ome.tif", [at, at + 1], MARKERS[at : at + 2] if named else None)
    image = read_image(tmp_path)
    assert_planes(image, slice(6))
    assert image.channel_names[3] == ("CD8" if named else "10 channel 2")
    assert image.pixel_size == (5e-7, 5e-7)


@pytest.mark.parametrize("folder", ["", "Cycle{}/"])
def test_macsima_files_give_their_own_names(tmp_path, write, folder):
    for plane, (cycle, scan, marker) in enumerate(
        [(1, "S", "CD3"), (2, "B", "Ki 67"), (2, "S", "Ki 67")]
    ):
        code = f"C-00{cycle}_S-000_{scan}_PE_R-01_W-A-1_ROI-02_A-{marker.replace(' ', '')}_C-REA6"
        write(f"{folder.format(cycle)}{code}.tif", plane, [marker])
    image = read_image(tmp_path)
    assert_planes(image, slice(3))
    assert image.channel_names == ["CD3", "Ki67 bleached", "Ki 67"]
    assert image.usable.tolist() == [True, False, True] and image.pixel_size == (5e-7, 5e-7)


def test_a_mask_among_the_channels_is_not_analysed(tmp_path, write):
    for plane, name in enumerate(("x_CD3_raw", "x_CD8_raw", "z_cell_mask")):
        write(f"{name}.tif", plane)
    image = read_image(tmp_path)
    assert image.channel_names == ["CD3", "CD8", "z_cell_mask"]
    assert image.usable.tolist() == [True, True, False] and "z_cell_mask" in image.notes[-1]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("{}_{}.tif", ["ROI_001", "ROI_002"]),
        ("{1}-{0}.tif", ["fov1", "fov2"]),
        ("{}_{}.tif", ["stroma", "tumour"]),
        ("{}/{}.tif", ["a", "b"]),
        ("{}/TIFs/{}.tif", ["Point2", "Point10"]),
        (None, ["left", "right"]),
    ],
)
def test_separate_images_are_series_and_are_found_again(tmp_path, write, pattern, names):
    for first, name in zip((0, 2), names, strict=True):
        for plane, marker in enumerate(("CD3", "CD8") if pattern else (), first):
            write("study/" + pattern.format(name, marker), plane)
        if not pattern:
            write(f"study/{name}.ome.tif", [first, first + 1], ["CD3", "CD8"])
    found = survey(tmp_path / "study")
    assert [series.name for series in found.series if not series.auxiliary] == names
    image = read_image(tmp_path / "study", series=1)
    assert_planes(image, [2, 3])
    assert image.channel_names == ["CD3", "CD8"]
    for file in found.series[0].files:
        file.unlink()
    moved = (tmp_path / "study").rename(tmp_path / "moved")
    again = read_source(replace(image.source, paths=(moved,)))
    assert_planes(again, [2, 3])
    assert again.source.options == image.source.options


def test_an_ome_companion_file(tmp_path):
    planes = "".join(
        f'<Channel Name="M{c}"/><TiffData FirstC="{c}" IFD="0">'
        f'<UUID FileName="{c}.ome.tif">urn:{c}</UUID></TiffData>'
        for c in range(2)
    )
    (tmp_path / "x.companion.ome").write_text(
        '<?xml version="1.0"?><OME UUID="urn:x"><Image><Pixels DimensionOrder="XYCZT" SizeX="9" '
        f'SizeY="6" SizeC="2" SizeZ="1" SizeT="1">{planes}</Pixels></Image></OME>'
    )
    for c in range(2):
        pointer = '<BinaryOnly MetadataFile="x.companion.ome"/>'
        xml = f'<?xml version="1.0"?><OME UUID="urn:{c}">{pointer}</OME>'
        tifffile.imwrite(tmp_path / f"{c}.ome.tif", PLANES[c], description=xml, metadata=None)
    for opened in ("x.companion.ome", "1.ome.tif", ""):
        image = read_image(tmp_path / opened)
        assert_planes(image, [0, 1])
        assert image.channel_names == ["M0", "M1"] and len(image.source.files) == 3
