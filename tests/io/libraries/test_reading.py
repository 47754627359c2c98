import numpy as np
import pytest
import spectral
from hypothesis import given
from hypothesis import strategies as st

from sph_app.image import ImageError
from sph_app.io.libraries.reading import are_libraries, read_libraries

VALUES = [[0.1, 0.25, 0.3, 0.45], [0.5, 0.4, np.nan, 0.2]]
CENTRES = [450, 550.5, 850, 2200]
TABLES = {
    "columns": "wavelength,Clay,Oak leaf\n450,.1,.5\n550.5,.25,.4\n850,.3,\n2200,.45,.2",
    "German": "Titel\n\nWellenlänge;Clay;Oak leaf\r\n450;0,1;0,5\r\n550,5;0,25;0,4\r\n"
    "850;0,3;NA\r\n2200;0,45;0,2\r\n;;\r\n",
    "microns, falling": "um\tClay\tOak leaf\n2.2\t.45\t.2\n.85\t.3\t-1.23e34\n.5505\t.25\t.4\n"
    ".45\t.1\t.5\n",
    "rows": "id,name,450,550.5,850,2200\n1,Clay,.1,.25,.3,.45\n2,Oak leaf,.5,.4,nan,.2\n",
    "R's rows": '"class","X450","X550.5","X850","X2200"\nClay,.1,.25,.3,.45\nOak leaf,.5,.4,NA,.2',
    "ENVI's plot": "ENVI ASCII Plot File [x]\nColumn 1: Wavelength\nColumn 2: Clay~~1\n"
    "Column 3: Oak leaf~~2\n  450  .1  .5\n 550.5 .25 .4\n 850 .3 -9999\n 2200 .45 .2\n",
    "numbered bands": "band,wavelength (nm),fwhm,Clay,Oak leaf\n1,450,9,.1,.5\n2,550.5,9,.25,.4\n"
    "3,850,9,.3,\n4,2200,9,.45,.2",
    "a row of units": "wavelength;Clay;Oak leaf;Remarks\n-;-;-;\n450;.1;.5;\n550,5;.25;.4;\n"
    "850;.3;;\n2 200;.45;.2;",
    "exponents": "name,,4.5e2,5.505E+02,850,2200\nClay,,.1,.25,.3,.45\nOak leaf,,.5,.4,,.2",
    "a value a row": "wavelength,name,reflectance\n450,Clay,.1\n550.5,Clay,.25\n850,Clay,.3\n"
    "2200,Clay,.45\n450,Oak leaf,.5\n550.5,Oak leaf,.4\n2200,Oak leaf,.2",
}


def centres_of(library):
    return [each.wavelength for each in library.channels]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("kind", TABLES)
def test_tables_are_read_as_people_write_them(kind, encoding, tmp_path):
    (path := tmp_path / "x.txt").write_bytes(TABLES[kind].encode(encoding))
    (library,) = read_libraries([path])
    assert are_libraries([path]) and library.names == ("Clay", "Oak leaf")
    assert centres_of(library) == pytest.approx(CENTRES)
    assert library.values == pytest.approx(np.array(VALUES), nan_ok=True)


def test_a_single_spectrum_takes_its_name_from_the_preamble_or_the_file(tmp_path):
    numbers = "2.2\t45\n.85\t30\n.45\t10\n"
    (tmp_path / "a.txt").write_text(
        f"Name: Calcite CaCO3\nX Units: Wavelength (micrometers)\n{numbers}"
    )
    (tmp_path / "gypsum.txt").write_text(numbers)
    found = read_libraries(sorted(tmp_path.glob("*.txt")))
    assert [each.names for each in found] == [("Calcite CaCO3",), ("gypsum",)]
    assert all(centres_of(each) == pytest.approx([450, 850, 2200]) for each in found)


@given(
    st.integers(0, 999), st.integers(2, 9), st.integers(3, 40), st.sampled_from(",;\t"),
    st.sampled_from([1, 1000]), st.booleans(),
)  # fmt: skip
def test_any_table_comes_back(tmp_path, seed, count, bands, separator, unit, is_turned):
    rng, names = np.random.default_rng(seed), [f"rock {at}" for at in range(count)]
    centres, values = 400 + np.cumsum(rng.uniform(1, 50, bands)), rng.random((count, bands))
    cells = [["wavelength", *map(repr, (centres / unit).tolist())]]
    cells += [[name, *map(repr, row)] for name, row in zip(names, values.tolist(), strict=True)]
    text = "\n".join(map(separator.join, zip(*cells, strict=True) if is_turned else cells))
    (tmp_path / "x.csv").write_text(text if separator == "," else text.replace(".", ","))
    (library,) = read_libraries([tmp_path / "x.csv"])
    assert list(library.names) == names and np.array_equal(library.values, values)
    assert centres_of(library) == pytest.approx(centres)


@given(st.text('0123456789.,;\t \n"#-ewavlnght:', max_size=120))
def test_any_text_is_read_or_refused(tmp_path, text):
    (path := tmp_path / "x.csv").write_text(f"wavelength,{text}")
    try:
        (library,) = read_libraries([path])
    except ImageError as refusal:
        assert "x.csv" in str(refusal)
    else:
        assert library.values.shape == (len(library.names), len(library.channels))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wavelength,a\n450,.1\n550,x1\n650,.2\n", "“x1” in the spectrum a is not a number"),
        ("wavelength,a\n450,.1\n5S0,.1\n650,.2\n700,.2", "“5S0” among the wavelengths"),
        ("wl,a,wl,b\n450,.1,460,.1\n550,.1,560,.1\n650,.2,660,.1", "columns of wavelengths differ"),
        ("wavelength,a,b\nNA,.1,.2\n550,.1,.2\n650,.2,.2\n700,.2,.2", "“NA” among the wavelengths"),
        ('wavelength,a\n450,.1\n950,.1\n"1,050",.2', "no mark for thousands"),
        ("name,colour\na,red\nb,blue", "no spectra were found"),
    ],
)
def test_a_faulty_table_is_refused_by_its_cause(text, cause, tmp_path):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(ImageError, match=cause):
        read_libraries([tmp_path / "x.csv"])


@pytest.mark.parametrize(
    ("headings", "told"),
    [("450,5S0,650,750", "5S0"), ("450,,650,750", "column 4"), ("450,550,650,7S0", "7S0"),
     ("depth,550,650,750", None)],
)  # fmt: skip
def test_a_band_under_a_faulty_heading_is_not_dropped_in_silence(headings, told, tmp_path):
    (tmp_path / "x.csv").write_text(f"id,name,{headings}\n7,Clay,.1,.2,.3,.4\n8,Oak,.5,.6,.7,.8")
    (library,) = read_libraries([tmp_path / "x.csv"])
    assert library.values.shape == (2, 3)
    assert [name for note in library.remarks for name in note.names] == [told] * bool(told)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,class\n500010,4100,oak\n500020,4200,ash\n500030,4300,oak\n500040,4400,oak",
        "image,id,type\na,1,T\na,2,B\na,3,B",
        "1,2,3\n4,5,6\n7,8,9\n2,2,2",
        "channel,name\nIr191,DNA\nIr193,DNA2\nYb173,CD45",
    ],
)
def test_other_tables_are_not_taken_for_libraries(text, tmp_path):
    (tmp_path / "x.csv").write_text(text)
    assert not are_libraries([tmp_path / "x.csv"])


@pytest.mark.parametrize(
    ("unit", "written"),
    [("Micrometers", np.divide(CENTRES, 1000)), ("Wavenumber", np.divide(1e7, CENTRES)),
     ("Unknown", CENTRES)],
)  # fmt: skip
def test_an_envi_library_opens_by_either_file(unit, written, tmp_path):
    said = {"spectra names": ["Clay", "Oak leaf"], "wavelength": list(written)}
    said |= {"wavelength units": unit, "bbl": [0, 1, 1, 1]}
    spectral.envi.SpectralLibrary(np.nan_to_num(VALUES, nan=-7), said).save(str(tmp_path / "x"))
    with (tmp_path / "x.hdr").open("a") as header:
        header.write("data ignore value = -7\n")
    (tmp_path / "x.csv").write_text("spectra names,level\nClay,soil\nOak leaf,plant")
    for names in (["x.sli"], ["x.hdr"], ["x.csv", "x.hdr", "x.sli"]):
        (library,) = read_libraries(paths := [tmp_path / each for each in names])
        assert are_libraries(paths) and library.names == ("Clay", "Oak leaf")
        assert centres_of(library) == pytest.approx(CENTRES)
        assert library.values == pytest.approx(np.array(VALUES) * [np.nan, 1, 1, 1], nan_ok=True)
    (tmp_path / "x.sli").write_bytes(b"\0" * 8)
    with pytest.raises(ImageError, match="bytes"):
        read_libraries([tmp_path / "x.sli"])


def test_the_real_libraries_read_as_in_spectral(shared_data):
    folder = shared_data / "formats" / "libraries"
    for name in ("gamsberg_field_library", "library_berlin.sli"):
        theirs = spectral.envi.open((folder / name).with_suffix(".hdr"), folder / name)
        (ours,), scale = read_libraries([folder / name]), theirs.spectra.max()
        assert list(ours.names) == theirs.names and np.isfinite(ours.values).mean() > 0.99
        known = np.isfinite(ours.values)
        assert ours.values[known] / np.nanmax(ours.values) == pytest.approx(
            theirs.spectra[known] / scale
        )
    assert not are_libraries([folder / "cubus_gamsberg_subset.hdr"])


def test_the_land_covers_come_with_their_credit():
    (library,) = read_libraries(["land-cover"])
    leaf = dict(
        zip(
            centres_of(library),
            library.values[library.names.index("Green vegetation (dense)")],
            strict=True,
        )
    )
    assert leaf[800] > 5 * leaf[670] and "earthlib" in str(library.remarks[0])
