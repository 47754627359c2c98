import pytest
import tifffile

from sph_app.image import ImageError
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.images import read_image

NAMES = ["DNA", "Béta 2", "CD3"]
PANEL = "Tube,Metal Tag,Target\n1,Yb172,CD3\n2,Ir191,unused\n3,Ag107,DNA\n4,Pr141,Béta 2\n"


@pytest.fixture
def names_from(tmp_path, cube):
    tifffile.imwrite(tmp_path / "x.tif", cube[..., :3])

    def read(text, present=None, encoding="utf-8"):
        image = read_image(tmp_path / "x.tif")
        (tmp_path / "names.csv").write_bytes(text.encode(encoding))
        image = image.labelled(present or image.channel_names)
        return read_channel_names(tmp_path / "names.csv", image)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "DNA\nBéta 2\nCD3",
        "DNA,Béta 2,CD3\n",
        "1,DNA\n2,Béta 2\n3,CD3\n",
        "Markers\r\n\r\nMarker name\r\n DNA \r\nBéta 2\r\nCD3\r\n\r\n",
        "channel_number,cycle_number,marker_name\n3,2,CD3\n1,1,DNA\n2,1,Béta 2\n",
        'sep=;\nPanel, March;;\n;;\n;CHANNEL;"Marker Name"\n;1;DNA\n;2;"Béta 2"\n;1;CD3\n;;\n',
        "channel\tname\tkeep\nAg107\tDNA\t1\nXe131\tgas\t0\nPr141\tBéta 2\t1\nYb172\tCD3\t1\n",
    ],
)
def test_lists_as_people_save_them(names_from, text, encoding):
    assert names_from(text, encoding=encoding) == NAMES


def test_a_name_may_hold_a_comma_and_a_blank_keeps_the_old_one(names_from):
    assert names_from("a,b\nc\nd") == ["a,b", "c", "d"]
    assert names_from("index,name\n1,a\n2,\n3,a") == ["a", "Green", "a (2)"]


def test_rows_are_matched_by_metal_or_by_present_name(names_from):
    assert names_from(PANEL, ["107Ag", "Beta_65((33))Pr141", "CD3(Yb172Di)"]) == NAMES
    assert names_from("dye,marker\nBlue,CD3\nred,DNA\nGreen,Béta 2") == NAMES


def test_a_bare_list_can_correct_the_order(names_from):
    assert names_from("\n".join(NAMES), NAMES[::-1]) == NAMES


def test_metals_listed_beside_the_image_give_the_order(tmp_path, names_from):
    (tmp_path / "x.csv").write_text("Ag107\nPr141\nYb172\n")
    assert names_from(PANEL) == NAMES


@pytest.mark.parametrize(
    ("text", "present", "cause"),
    [
        ("marker\na\nb", None, "2 names, but the image has 3"),
        (PANEL.replace("2,Ir191,unused\n", ""), None, "order of the channels is unknown"),
        (PANEL, ["Ag107", "Pr141", "Sm147"], "Sm147"),
        (PANEL.replace("Ag107", "silver"), ["Ag107", "Pr141", "Yb172"], "Ag107"),
        ("dye,marker\nBlue,a\nCy3,b\nCy5,c", None, "“Blue” is listed out of channel order"),
        ("a,b\nc,d\ne,f", None, "no column of names"),
        ("\n,,\n", None, "empty"),
    ],
)
def test_doubt_is_reported(names_from, text, present, cause):
    with pytest.raises(ImageError, match=cause):
        names_from(text, present)


@pytest.mark.parametrize("ending", [".ome.tiff", "_full.tiff"])
def test_the_real_panel_is_not_in_channel_order(shared_data, ending):
    folder = shared_data / "formats" / "tiff" / "imc"
    image = read_image(folder / f"20210305_NE_mockData2_s0_a1_ac{ending}")
    expected = ["Ag107", "Cytokeratin 5", "Laminin", "YBX1", "H3K27Ac"]
    assert read_channel_names(folder / "panel.csv", image) == expected


def test_rows_marked_for_removal_have_no_channel(names_from):
    text = "channel_number,marker_name,remove\n1,DNA,\n2,AF488,TRUE\n3,Béta 2,FALSE\n4,CD3,\n"
    assert names_from(text) == NAMES


@pytest.mark.parametrize(
    ("names", "encoding", "guess"),
    [
        (["细胞核", "T细胞", "CD3"], "gbk", "Chinese"),
        (["铁", "硅", "钙"], "gbk", "Chinese"),
        (["Ядро", "ДНК", "Т-клетки CD3"], "cp1251", "Cyrillic"),
        (["Медь", "Сера", "Цинк"], "cp1251", "Cyrillic"),
        (["細胞核", "ケイ素", "CD3"], "cp932", "Japanese"),
        (["Größe µm", "Béta", "20 °C"], "cp1252", "Western"),
        (["Concentração", "“DNA”", "Æble"], "cp1252", "Western"),
        (["细胞核", "Ядро", "é"], "utf-8", None),
    ],
)
def test_code_pages_are_recognised_and_the_guess_is_noted(tmp_path, cube, names, encoding, guess):
    tifffile.imwrite(tmp_path / "x.tif", cube[..., :3])
    (tmp_path / "names.csv").write_bytes("\n".join(["marker", *names]).encode(encoding))
    notes = []
    assert (
        read_channel_names(tmp_path / "names.csv", read_image(tmp_path / "x.tif"), notes) == names
    )
    assert [guess in note for note in notes] == ([True] if guess else [])
