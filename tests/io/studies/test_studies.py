import json
from itertools import combinations

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import sph_app as sph
from sph_app.cli import main
from sph_app.engine.progress import Progress
from sph_app.image.windows import overlap, widened
from sph_app.io.project.origin import SourceChanged, SourceMissing
from sph_app.io.reading.samples import load_sample
from sph_app.io.studies import reading
from sph_app.io.studies.arranging import GAP, arrange

NAMES = ["DNA", "CD3", "CD8"]


def write(path, values, names=NAMES):
    path.parent.mkdir(exist_ok=True)
    metadata = {"axes": "CYX", "Channel": {"Name": names}}
    planes = values.transpose(2, 0, 1)
    tifffile.imwrite(path, planes, ome=True, photometric="minisblack", metadata=metadata)


@pytest.fixture(params=["held", "lazy"])
def fields(tmp_path, request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(reading, "MOST_HELD", 1)
    random = np.random.default_rng(0)
    values = [random.integers(1, 200, (*shape, 3)) for shape in ((20, 30), (25, 12), (9, 40))]
    values[0][..., 2] = 0
    write(tmp_path / "study/a.tif", values[0].astype("u1"))
    write(tmp_path / "study/b.tif", values[1][..., [1, 2, 0]].astype("f4"), ["cd3", "CD8", "DNA"])
    write(tmp_path / "study/c.tif", values[2].astype("u2"))
    return values


def test_members_are_matched_by_name_whatever_their_size_and_type(tmp_path, fields):
    study = sph.read_study(tmp_path / "study")
    assert study.channel_names == NAMES and study.usable.all()
    assert [member.image.name for member in study.members] == ["a", "b", "c"]
    assert study.valid.sum() == sum(each[..., 0].size for each in fields)
    for member, values in zip(study.members, fields, strict=True):
        assert_array_equal(study.data[member.frame], values)


def test_the_odd_image_is_named(tmp_path, fields):
    write(tmp_path / "study/a.tif", fields[0].astype("u1"), ["DNA", "CD3", "CD20"])
    with pytest.raises(sph.ImageError, match="a: unlike b, it lacks CD8 and has CD20"):
        sph.read_study(tmp_path / "study")


def test_wavelengths_match_and_no_data_values_may_differ(gaps_of, cube, write_envi):
    cube, paths = cube.astype("i2"), []
    for name, nodata, first, step in (("a", -1, 400, 1), ("b", -2, 401, -1)):
        cube[0, 0, 1] = nodata
        bands = ", ".join(map(str, range(first, first + 350, 50)[::step]))
        extra = f"wavelength = {{{bands}}}\ndata ignore value = {nodata}"
        paths.append(write_envi(cube[..., ::step], extra, names=(f"{name}.hdr", f"{name}.img")))
    study, expected = sph.read_study(paths), np.where(cube < 0, np.nan, cube)
    for member in study.members:
        assert_array_equal(study.data[member.frame], expected)
        assert gaps_of(study)[member.frame][0, 0]


def test_the_grid_has_gaps_and_the_shape_of_a_screen():
    frames = arrange([(1024, 1024)] * 78 + [(300, 2000)])
    height, width = (max(frame[axis].stop for frame in frames) for axis in (0, 1))
    assert 1 < width / height < 1.8
    assert not any(
        overlap(widened(one, GAP, (height, width))[0], other)
        for one, other in combinations(frames, 2)
    )


def test_a_project_finds_its_members_and_names_the_lost(tmp_path, fields, capsys):
    folder, project = tmp_path / "study", tmp_path / "x.sph"
    assert main(["info", str(folder), "--study", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["images"]) == 3
    assert main(["build", str(folder), "--study", "-o", str(project)]) == 0
    before = np.asarray(sph.read_study(folder).data)
    assert_array_equal(sph.load_project(project).read_image().data, before)
    moved = folder.rename(tmp_path / "moved")
    origin = sph.load_project(project).origin
    assert [each.image.shape for each in origin.for_export(Progress()).members] == [
        each.shape[:2] for each in fields
    ]
    with pytest.raises(SourceMissing, match="a, b, c are not there"):
        origin.read(Progress())
    assert_array_equal(origin.read(Progress(), moved).data, before)
    write(moved / "c.tif", fields[2].astype("u2") + 1)
    with pytest.raises(SourceChanged, match=": c changed"):
        origin.read(Progress())
    (moved / "b.tif").unlink()
    with pytest.raises(SourceMissing, match=": b is not there"):
        origin.read(Progress())


def test_matched_images_mix_and_share_no_superpixel(tmp_path):
    pytest.importorskip("tensorly")
    pines = load_sample("pines").data.astype("f4")
    noise = np.random.default_rng(0).normal(0, 0.02, pines.shape) * pines.std(axis=(0, 1))
    np.save(tmp_path / "a.npy", pines)
    np.save(tmp_path / "b.npy", (1.2 * (pines + noise)).astype("f4"))
    study = sph.read_study(tmp_path)
    hierarchy = sph.build_hierarchy(study, sph.Settings.preset("auto", match_images=True))
    for level in range(len(hierarchy.counts)):
        first, second = (hierarchy.labels(level, image=number) for number in (0, 1))
        assert not len(np.intersect1d(first, second))
    links = hierarchy.affinities(3).tocoo()
    in_first = np.isin(np.arange(hierarchy.counts[3]), hierarchy.labels(3, image=0))
    assert links.data[in_first[links.row] != in_first[links.col]].sum() >= 0.4 * links.data.sum()
