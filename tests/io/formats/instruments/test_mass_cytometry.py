import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sph_app.io.reading.images import read_image
from sph_app.io.reading.survey import survey

LABELS = {"Ir(191)": "DNA", "Ir(193)": "DNA", "Er(170)": "CD3", "Xe(131)": ""}
NAMES = ["DNA (Ir191)", "DNA (Ir193)", "CD3", "Xe131"]


def shots_of(pixels):
    return [[x, y, 0, *pixels[y, x]] for y, x in np.ndindex(pixels.shape[:2])]


def write_mcd(path, acquisitions):
    def element(tag, **entries):
        return f"<{tag}>{''.join(f'<{k}>{v}</{k}>' for k, v in entries.items())}</{tag}>"

    data = bytes(10)
    xml = element("Slide", ID=0) + element("Panorama", ID=1, SlideID=0, Type="Default")
    xml += element("AcquisitionROI", ID=1, PanoramaID=1)
    for number, shots in enumerate(acquisitions):
        start, data = len(data), data + np.array(shots, "<f4").tobytes()
        xml += element(
            "Acquisition", ID=number, AcquisitionROIID=1, Description=f"ROI {number}",
            DataStartOffset=start, DataEndOffset=len(data), ValueBytes=4, MaxX=9, MaxY=6,
            AblationDistanceBetweenShotsX=1, AblationDistanceBetweenShotsY=2,
        )  # fmt: skip
        for order, (name, label) in enumerate((dict.fromkeys("XYZ", "") | LABELS).items()):
            xml += element(
                "AcquisitionChannel", AcquisitionID=number, OrderNumber=order, ChannelName=name,
                ChannelLabel=label,
            )  # fmt: skip
    path.write_bytes(data + f"<MCDSchema>{xml}</MCDSchema>".encode("utf-16-le"))
    return path


def test_a_series_for_each_acquisition_that_has_data(tmp_path, cube, refusal):
    path = write_mcd(tmp_path / "x.mcd", [[], shots_of(cube[..., :4]), shots_of(cube[..., 3:])])
    assert [each.name for each in survey(path).series] == ["ROI 1", "ROI 2"]
    image = read_image(path, series=1)
    assert np.array_equal(image.data, cube[..., 3:])
    assert (image.channel_names, image.pixel_size) == (NAMES, (1e-6, 2e-6))
    assert "empty or damaged: ROI 0" in image.notes[0]
    path.write_bytes(path.read_bytes()[:900])
    assert "cut short" in refusal(path)


@given(count=st.integers(30, 54), shuffle=st.booleans(), top=st.integers(0, 2))
def test_shots_land_at_their_coordinates(tmp_path, cube, count, shuffle, top):
    shots, expected = shots_of(cube[..., :4])[:count], np.full((6, 9, 4), np.nan)
    for x, y, _, *values in shots:
        expected[y, x] = values
    path = write_mcd(tmp_path / "x.mcd", [shots[::-1] if shuffle else shots])
    image = read_image(path, crop=(1, top, 7, 4))
    assert np.array_equal(image.data, expected[top : top + 4, 1:8], equal_nan=True)


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"), [("\t", ".", "utf-8"), (";", ",", "utf-16")]
)
def test_the_text_of_an_interrupted_acquisition(tmp_path, cube, separator, decimal, encoding):
    pixels = cube[..., :4] / 4
    headings = "Start_push End_push Pushes_duration X Y Z"
    rows = [f"{headings} DNA(Ir191Di) DNA(Ir193Di) CD3(Er170Di) (Xe131Di)".split()]
    rows += [[1, 2, 3, *shot] for shot in shots_of(pixels)[:-3]]
    text = "\r\n".join(separator.join(map(str, row)) for row in rows).replace(".", decimal)
    (tmp_path / "x.txt").write_bytes(text.encode(encoding))
    image = read_image(tmp_path / "x.txt")
    pixels[-1, -3:] = np.nan
    assert np.array_equal(image.data, pixels, equal_nan=True) and image.channel_names == NAMES
    assert "51 of 54" in image.notes[0]


def test_real_files_agree_with_readimc(shared_data):
    from readimc import MCDFile, TXTFile

    (slide,), (text,) = ((shared_data / "formats/products/imc").glob(p) for p in ("*.mcd", "*.txt"))
    with MCDFile(slide) as file:
        for index, acquisition in enumerate(file.slides[0].acquisitions):
            expected = file.read_acquisition(acquisition).transpose(1, 2, 0)
            assert np.array_equal(read_image(slide, series=index).data, expected)
    with TXTFile(text) as file:
        assert np.array_equal(read_image(text).data, file.read_acquisition().transpose(1, 2, 0))
        assert read_image(text).channel_names == file.channel_labels
