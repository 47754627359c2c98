"""What ImageJ's description and OME-XML say is used, or named."""

import json
import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from sph_app.io.export.maps import export_mask
from sph_app.io.reading.images import read_image, read_source

STACK = np.random.default_rng(0).integers(1, 200, (3, 6, 8)).astype(np.uint16)
NAMES = ["DAPI", "FITC", "Cy5"]


@pytest.fixture
def imagej(tmp_path):
    def read(values=STACK, resolution=None, resolutionunit=None, **said):
        options = {"resolution": resolution, "resolutionunit": resolutionunit}
        said = {"axes": "CYX"} | said
        tifffile.imwrite(tmp_path / "x.tif", values, imagej=True, metadata=said, **options)
        return read_image(tmp_path / "x.tif")

    return read


@pytest.fixture
def ome(tmp_path):
    def read(**said):
        options = {"photometric": "minisblack", "metadata": {"axes": "CYX"} | said}
        tifffile.imwrite(tmp_path / "x.ome.tif", STACK, **options)
        return read_image(tmp_path / "x.ome.tif")

    return read


@pytest.mark.parametrize(
    ("dtype", "said", "line"),
    [
        ("u2", {"cf": 0, "c0": -32768.0, "c1": 1.0}, (1, -32768)),
        ("u1", {"cf": 0, "c0": 0.5, "c1": 2.5e-5}, (2.5e-5, 0.5)),
        ("u2", {"cf": 1, "c0": 3, "c1": 2, "c2": 0.0}, (2, 3)),
        ("u2", {"cf": 0, "c0": 3, "c1": 2, "zeroclip": True}, (2, 3)),
        ("i2", {"cf": 0, "c0": -32768.0, "c1": 2.0}, (2, 32768)),
        ("u2", {"cf": 1, "c0": 3, "c1": 2, "c2": 0.1}, None),
        ("u2", {"cf": 4, "c0": 3, "c1": 2}, None),
        ("u1", {"cf": 21}, None),
        ("u2", {"cf": 0, "c0": -3, "c1": 2, "zeroclip": True}, None),
        ("u2", {"cf": 0, "c0": "x", "c1": 2}, None),
        ("f4", {"cf": 0, "c0": 3, "c1": 2}, None),
    ],
)
def test_imagej_s_calibration_is_the_scale_or_is_named(imagej, dtype, said, line):
    image = imagej(STACK.astype(dtype), vunit="\\u00B5g", **said)
    if line:
        assert {(each.scale, each.offset, each.unit) for each in image.channels} == {(*line, "µg")}
    else:
        assert image.calibration is None and "cf" in image.notes[0]


def test_cycles_keep_imagej_s_calibration(imagej):
    labels = [*NAMES, "DAPI2", "CD3", "CD8"]
    image = imagej(np.stack([STACK, STACK]), axes="TCYX", Labels=labels, cf=0, c0=-7.0, c1=1.0)
    assert image.channel_names == labels and image.calibration.offsets.tolist() == [-7] * 6


@pytest.mark.parametrize(
    ("said", "size"),
    [
        ({"unit": "um", "resolution": (2e4, 2e4), "resolutionunit": 3}, (5e-7, 5e-7)),
        ({"unit": "um", "resolution": (50, 50), "resolutionunit": 3}, (2e-4, 2e-4)),
        ({"unit": "micron", "resolution": (2e4, 2e4), "resolutionunit": 3}, (5e-7, 5e-7)),
        ({"unit": "micron", "resolution": (2, 2), "resolutionunit": 3}, (5e-7, 5e-7)),
        ({"unit": "um", "resolution": (1, 1), "resolutionunit": 3}, None),
        ({"unit": "\\u00C5", "resolution": (2, 4)}, (5e-11, 2.5e-11)),
        ({"unit": "mm", "yunit": "um", "resolution": (2, 4)}, (5e-4, 2.5e-7)),
        ({"unit": "inch", "resolution": (2540, 2540)}, (1e-5, 1e-5)),
        ({"unit": "pixel", "resolution": (2, 2)}, None),
    ],
)
def test_imagej_s_units(imagej, said, size):
    image = imagej(**said)
    assert image.pixel_size == (size and pytest.approx(size)) and not image.notes


@pytest.mark.parametrize(
    ("said", "word"),
    [
        ({"unit": "furlong", "resolution": (2, 2)}, "furlong"),
        ({"unit": "inch", "resolution": (300, 300)}, "per inch"),
        ({"spacing": 2.0}, "spacing"),
        ({"inverty": True}, "inverty"),
        ({"xorigin": "left"}, "xorigin"),
    ],
)
def test_what_is_not_used_of_imagej_s_is_named(imagej, said, word):
    image = imagej(**said)
    assert word in image.notes[0] and image.pixel_size is None


def test_imagej_s_origin_reaches_the_mask(imagej, tmp_path):
    imagej(xorigin=2.5, yorigin=-4)
    image = read_image(tmp_path / "x.tif", crop=(1, 2, 4, 4), binning=2)
    export_mask(tmp_path / "m.tif", np.ones((2, 2), bool), image)
    with tifffile.TiffFile(tmp_path / "m.tif") as file:
        assert (file.imagej_metadata["xorigin"], file.imagej_metadata["yorigin"]) == (0.75, -3)


def test_a_turned_page_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", STACK[0], extratags=[(274, "H", 1, 3, True)])
    assert "Orientation" in read_image(tmp_path / "x.tif").notes[0]


@pytest.mark.parametrize(("unit", "metres"), [("nm", 1e-9), ("Å", 1e-10), ("in", 0.0254)])
def test_ome_s_units(ome, unit, metres):
    image = ome(PhysicalSizeX=2, PhysicalSizeXUnit=unit, PhysicalSizeY=3)
    assert image.pixel_size == pytest.approx((2 * metres, 3e-6)) and not image.notes


def test_emission_is_a_wavelength_only_in_a_spectrum_or_without_names(ome):
    light = {"EmissionWavelength": [0.45, 0.52, 0.67], "EmissionWavelengthUnit": ["µm"] * 3}
    assert ome(Channel=light).channel_names == ["450 nm", "520 nm", "670 nm"]
    spectrum = ome(Channel=light | {"Name": NAMES, "AcquisitionMode": ["SpectralImaging"] * 3})
    assert spectrum.wavelengths.tolist() == [450, 520, 670] and spectrum.channel_names == NAMES
    markers = ome(Channel=light | {"Name": NAMES})
    assert markers.wavelengths is None and "EmissionWavelength" in markers.notes[0]


def test_what_is_not_used_of_ome_s_is_named_in_full(ome):
    channel = {"Name": NAMES, "Fluor": list("abc"), "ExcitationWavelength": [400] * 3}
    plane = {key: [1, 2, 3] for key in ("PositionX", "PositionY", "PositionZ", "ExposureTime")}
    pixels = {"PhysicalSizeX": 2, "PhysicalSizeZ": 2, "TimeIncrement": 1}
    (note,) = ome(Channel=channel, Plane=plane, PhysicalSizeXUnit="pixel", **pixels).notes
    assert all(key in note for key in (*plane, *pixels, "Fluor", "ExcitationWavelength"))
    assert "Channel Name" in ome(Channel={"Name": ["same"] * 3}).notes[0]


def ome_xml(planes=3):
    channels = "".join(f'<Channel ID="Channel:0:{c}" Name="{n}"/>' for c, n in enumerate(NAMES))
    return (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        '<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="8" SizeY="6" '
        f'SizeC="3" SizeZ="1" SizeT="{planes // 3}" PhysicalSizeX="0.65" PhysicalSizeY="0.65">'
        f'{channels}<TiffData PlaneCount="{planes}"/></Pixels></Image></OME>'
    )


def write_pages(path, descriptions, micro_manager=False):
    """Micro-Manager puts its summary after the TIFF header, and an index at the end."""
    counts = {"Channels": 3, "Slices": 1, "Frames": 1, "Positions": 1}
    summary = json.dumps({"MicroManagerVersion": "2.0", "ChNames": list("xyz")} | counts).encode()
    content, link, starts = bytearray(b"II*\0".ljust(40, b"\0") + summary), 4, []

    def add(data):
        content.extend(bytes(len(content) % 2) + data)
        return len(content) - len(data)

    fraction = add(struct.pack("<II", 1_000_000, 65))
    texts = [(270, 2, len(text) + 1, add(text.encode() + b"\0")) for text in descriptions]
    own = [(51123, 2, 9, add(b'{"a": 1}\0'))] * micro_manager
    for plane in STACK:
        count = 12 + len(texts) + len(own)
        starts.append(add(b""))
        tags = [(256, 4, 1, 8), (257, 4, 1, 6), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [*texts, (273, 4, 1, starts[-1] + 6 + 12 * count), (277, 3, 1, 1), (278, 3, 1, 6)]
        tags += [
            (279, 4, 1, 96),
            (282, 5, 1, fraction),
            (283, 5, 1, fraction),
            (296, 3, 1, 3),
            *own,
        ]
        struct.pack_into("<I", content, link, starts[-1])
        add(struct.pack("<H" + "HHII" * count, count, *np.ravel(tags)))
        link, texts = add(bytes(4) + plane.tobytes()), []
    if micro_manager:
        entries = (number for c, start in enumerate(starts) for number in (c, 0, 0, 0, start))
        index = add(struct.pack("<17I", 3453623, 3, *entries))
        struct.pack_into("<8I", content, 8, 54773648, index, 0, 0, 0, 0, 2355492, len(summary))
    path.write_bytes(content)
    return path


IMAGEJ = "ImageJ=1.53c\nimages=3\nchannels=3\nunit=um\n"


@pytest.mark.parametrize(
    ("descriptions", "micro_manager", "names"),
    [
        ([ome_xml(), IMAGEJ], True, NAMES),
        ([IMAGEJ, ome_xml()], False, NAMES),
        ([ome_xml(), '{"shape": [3, 6, 8]}'], False, NAMES),
        ([ome_xml(planes=6), IMAGEJ], True, list("xyz")),  # an acquisition that was stopped
    ],
)
def test_ome_xml_outranks_other_descriptions(tmp_path, descriptions, micro_manager, names):
    image = read_image(write_pages(tmp_path / "a_MMStack.ome.tif", descriptions, micro_manager))
    assert image.channel_names == names and np.array_equal(image.data, np.moveaxis(STACK, 0, 2))
    assert image.pixel_size == pytest.approx((6.5e-7, 6.5e-7))
    earlier = read_source(replace(image.source, rules=2))
    assert np.array_equal(earlier.data, image.data) and earlier.pixel_size == pytest.approx(
        image.pixel_size
    )
