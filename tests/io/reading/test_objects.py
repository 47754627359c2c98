"""Masks as segmenters write them, and lists of types."""

import json

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image as Picture
from scipy import ndimage

import sph_app as sph
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.io.reading.objects.beside import look_beside
from sph_app.io.reading.objects.reading import read_objects
from sph_app.io.reading.objects.repairs import Damage, repaired
from sph_app.io.reading.objects.type_lists import is_type_list, read_examples


def write(path, mask):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".png":
        Picture.fromarray(mask).save(path)
    else:
        (np.save if path.suffix == ".npy" else tifffile.imwrite)(path, mask)
    return path


def painted(cells):
    return cells.paint(cells.labels)


def nuclei(mask):
    return mask * ndimage.binary_erosion(mask)


def with_nuclei(mask, axis=-1):
    return np.stack([mask, nuclei(mask)], axis).astype("i4")


@pytest.fixture
def one(tissue, tmp_path):
    return (own := tissue()), sph.read_image(own.write(tmp_path / "slide.tif"))


@pytest.mark.parametrize(
    ("name", "change", "shift", "note"),
    [
        ("m.tif", lambda m: m, 0, None),
        ("m.png", lambda m: m, 0, None),
        ("m.tif", lambda m: m.astype("f4")[None, ..., None], 0, None),
        ("m.tif", lambda m: (m > 0).astype("u1") * 255, 0, "cut into 64 objects"),
        ("m.tif", lambda m: m + 1, 1, "Label 1 surrounds"),
        ("m.tif", lambda m: np.where(m, m, 255), 0, "Label 255 surrounds"),
        ("m.tif", lambda m: np.where(m, (m - 1) % 40 + 1, 0), 0, "24 labels lie in pieces"),
        ("m.tif", lambda m: with_nuclei(m)[None], 0, "the first, which covers more"),
        ("m.npy", lambda m: with_nuclei(m)[None], 0, "the first"),
        ("m.tif", lambda m: with_nuclei(m)[..., ::-1], 0, "the second"),
        ("m.tif", lambda m: with_nuclei(m, 0), 0, "the first"),
        ("m.tif", lambda m: m.repeat(2, 0).repeat(2, 1), 0, "2 times"),
    ],
)
def test_a_mask_gives_its_cells(one, tmp_path, name, change, shift, note):
    own, image = one
    cells = read_objects(write(tmp_path / name, change(own.mask)), image, Progress())
    assert np.array_equal(painted(cells), own.mask + shift * (own.mask > 0))
    assert [note in each for each in cells.notes] == [True] * bool(note)


def test_a_cast_to_eight_bits_gives_the_labels_back_and_counts_the_lost(tmp_path):
    mask = np.kron(np.arange(1, 601).reshape(20, 30), np.pad(np.ones((3, 3), int), (0, 1)))
    image = sph.read_image(write(tmp_path / "a.npy", np.dstack([mask % 7, mask % 5]) + 1))
    cells = read_objects(write(tmp_path / "m.tif", mask.astype("u1")), image, Progress())
    assert np.array_equal(painted(cells), mask * (mask % 256 > 0))
    assert "turned 2 cells into background" in cells.notes[1]


def test_pieces_of_a_cell_stay_one_and_far_ones_are_counted(one, tmp_path):
    own, image = one
    mask = own.mask.copy()
    mask[3, :8], mask[mask == 64] = 0, 20
    cells = read_objects(write(tmp_path / "m.tif", mask), image, Progress())
    assert np.array_equal(painted(cells), mask)
    assert [each[:34] for each in cells.notes] == ["1 labels lie in pieces far apart, "]


@given(arrays(np.int32, (12, 14), elements=st.integers(0, 14)))
def test_no_repair_joins_two_labels_or_adds_a_pixel(mask):
    result = repaired(mask.copy(), "m", Damage())
    pairs = {(new, old) for new, old in zip(result.ravel(), mask.ravel(), strict=True) if new}
    assert len(pairs) == len({new for new, _ in pairs}) and all(old for _, old in pairs)
    assert len(np.unique(mask[(result == 0) & (mask > 0)])) <= 1  # a background


@pytest.mark.parametrize(
    ("options", "kept"), [({"binning": 2}, 64), ({"crop": (0, 0, 40, 40)}, 16 + 4)]
)
def test_cells_that_miss_the_grid_are_counted(tissue, tmp_path, options, kept):
    own = tissue()
    own.mask[8, 8::10] = np.arange(100, 108)
    image = sph.read_image(own.write(tmp_path / "a.tif"), **options)
    cells = read_objects(write(tmp_path / "m.tif", own.mask), image, Progress())
    assert (len(cells), cells.lost) == (kept, 72 - kept)


def outlines(path, mask, properties, more=()):
    features = list(more)
    for label, (y, x) in enumerate(ndimage.find_objects(mask), 1):
        ring = [[x.start, y.start], [x.stop, y.start], [x.stop, y.stop], [x.start, y.stop]]
        shape = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
        features.append({"type": "Feature", "geometry": shape, "properties": properties(label)})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize("is_classified", [True, False])
def test_qupath_s_cells_are_one_object_each(one, tmp_path, is_classified):
    own, image = one

    def cell(label):
        named = {"classification": {"name": own.names[own.kinds[label]]}}
        return {"objectType": "cell"} | (named if is_classified else {})

    ring = [[0, 0], [80, 0], [80, 80], [0, 80], [0, 0]]
    around = {"type": "Polygon", "coordinates": [ring]}
    around = {"type": "Feature", "geometry": around, "properties": {"objectType": "annotation"}}
    cells = read_objects(
        outlines(tmp_path / "c.geojson", own.mask, cell, [around]), image, Progress()
    )
    assert np.array_equal(painted(cells), own.mask)
    assert "1 shapes that are no cells" in cells.notes[0]


def test_outlines_keep_their_own_labels(one, tmp_path):
    own, image = one
    path = outlines(tmp_path / "c.geojson", own.mask, lambda n: {"class_id": 1, "cell_id": 7 * n})
    assert np.array_equal(painted(read_objects(path, image, Progress())), 7 * own.mask)


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("slide_seg.npy", lambda m: np.array({"masks": m}, object), "masks as TIFF or PNG"),
        ("m.tif", lambda m: m[:40, :40], r"m\.tif: it is 40 × 40"),
        ("m.tif", lambda m: 0 * m, "no object"),
        ("m.tif", lambda m: 0 * m + 1, "single label"),
        ("masks/next_mask.tif", lambda m: m, r"next_mask\.tif: .* mask of next, .* is slide"),
    ],
)
def test_a_wrong_mask_is_refused_by_name(one, tmp_path, name, make, cause):
    own, image = one
    own.write(tmp_path / "next.tif")
    with pytest.raises(sph.ImageError, match=cause):
        read_objects(write(tmp_path / name, make(own.mask)), image, Progress())


def test_a_mask_that_does_not_follow_the_image_is_doubted(one, tmp_path):
    seeds, image = np.random.default_rng(0).uniform(0, 80, (64, 2, 1, 1)), one[1]
    nearest = np.square(np.indices((80, 80)) - seeds).sum(axis=1).argmin(axis=0)
    path = write(tmp_path / "m.tif", nearest.astype("u2") + 1)
    assert "hardly follow the image" in read_objects(path, image, Progress()).notes[0]


@pytest.mark.parametrize(
    ("given", "wanted", "others"),
    [
        ("img", "img/{}_cp_masks.png", ["img/{}_seg.npy", "img/{}_flows.tif"]),
        ("mesmer", "mesmer/{}_whole_cell.tiff", ["mesmer/{}_nuclear.tiff"]),
        ("deepcell", "deepcell/{}_feature_0.tif", ["deepcell/{}_feature_1.tif"]),
        ("segmentation", "segmentation/unmicst-{}/cell.ome.tif",
         [f"segmentation/unmicst-{{}}/{each}.ome.tif" for each in ("nuclei", "cellOutlines")]),
        ("masks", "masks/{}/segmentation.tif", []),
    ],
)  # fmt: skip
def test_each_image_finds_its_whole_cells(tissue, tmp_path, given, wanted, others):
    made = {name: tissue(seed) for seed, name in enumerate(("roi_1", "roi_10", "nuclei 2"))}
    for name, own in made.items():
        own.write(tmp_path / "img" / f"{name}.tif")
        write(tmp_path / wanted.format(name), own.mask)
        for other in others:
            write(tmp_path / other.format(name), nuclei(own.mask))
    study = sph.read_study(tmp_path / "img")
    assert len(study.members) == 3
    for paths in (tmp_path / given, look_beside(study).masks):
        labels = painted(read_objects(paths, study, Progress()))
        for member in study.members:
            assert np.array_equal(labels[member.frame], made[member.image.name].mask)


def test_steinbock_s_folder_opens_with_its_masks_and_panel(tissue, tmp_path):
    for name in ("a_001", "a_002"):
        write(
            tmp_path / "img" / f"{name}.tiff", np.tile(tissue().cube.transpose(2, 0, 1), (2, 1, 1))
        )
        write(tmp_path / "masks" / f"{name}.tiff", tissue().mask)
        write(tmp_path / "ilastik_img" / f"{name}.tiff", np.ones((2, 160, 160), "u2"))
        (tmp_path / "intensities").mkdir(exist_ok=True)
        (tmp_path / "intensities" / f"{name}.csv").write_text("Object,a,b\n" + "1,2,3\n" * 9)
    rows = "".join(f"M{n},marker {n},1\n" for n in range(8))
    (tmp_path / "panel.csv").write_text("channel,name,keep\n" + rows)
    for opened in (tmp_path, tmp_path / "img"):
        found = look_beside(study := sph.read_study(opened))
        assert (found.masks, found.names[-1]) == ([tmp_path / "masks"], "marker 7")
        assert found.holds([tmp_path / "masks" / "a_001.tiff"])
        assert not found.holds([tmp_path / "img"])
        assert len(read_objects(found.masks, study, Progress())) == 128


def test_nothing_is_offered_beside_plain_images(one, tmp_path):
    one[0].write(tmp_path / "slide 2.tif")
    one[0].write(tmp_path / "T cells" / "slide.tif")
    (tmp_path / "panel.csv").write_text("name\nonly one\nor two\n")
    found = look_beside(one[1])
    assert (found.masks, found.panel) == ([], None)


def test_a_missing_or_empty_mask_is_named(tissue_study, tmp_path):
    study, second = sph.read_study(tmp_path / "images"), tmp_path / "masks" / "roi_10.tiff"
    write(second, np.zeros((80, 80), "u2"))
    cells = read_objects(tmp_path / "masks", study, Progress())
    assert (len(cells), cells.notes) == (64, ("These masks are empty: roi_10.tiff.",))
    second.rename(second.with_name("roi_11.tiff"))
    cells = read_objects(tmp_path / "masks", study, Progress())
    assert (len(cells), cells.unmasked) == (64, (1,))
    assert "no cells: roi_10" in cells.notes[0] and "roi_11.tiff" in cells.notes[1]
    for name in ("roi_10_a_mask.tif", "roi_10_b_mask.tif"):
        write(tmp_path / "masks" / name, tissue_study["roi_10"].mask)
    with pytest.raises(sph.ImageError, match=r"several masks \(roi_10_a_mask"):
        read_objects(tmp_path / "masks", study, Progress())


@pytest.fixture
def listing(tissue_study, tmp_path):
    study = sph.read_study(tmp_path)  # whose names begin with their folder's
    cells = read_objects(tmp_path / "masks", study, Progress())

    def read(text, encoding="utf-8"):
        (path := tmp_path / "t.csv").write_text(text, encoding)
        found = read_examples([path], study, cells, 3)
        names, typed = [each.name for each in found.legend], {}
        for number, (member, own) in enumerate(
            zip(study.members, tissue_study.values(), strict=True)
        ):
            values = found.values[member.frame]
            typed |= {
                (number, n): names[v - 1]
                for n, v in zip(own.mask.flat, values.flat, strict=True)
                if v
            }
        assert is_type_list(path)
        return typed, " ".join(found.notes)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "image,id,type\nroi_1,3,T é\nroi_10,3,=B",
        "Cell Type;Object;Image\r\nT é;3,0;roi_1.tiff\r\n'=B;3;C:\\data\\ROI_10.TIFF\r\n",
        "id\timage\tclass\ttype\n3.0\timages: roi_1\tx\tT é\n3\troi_10\tx\t=B\n3\troi_10\tx\t=B\n",
    ],
)
def test_a_list_of_types_as_spreadsheets_write_it(listing, text, encoding):
    assert listing(text, encoding) == ({(0, 3): "T é", (1, 3): "=B"}, "")


@pytest.mark.parametrize(
    ("headings", "others"),
    [("id,label", "1 2 3"), ("label,id", "7 7 7"), ("cell_id,ObjectNumber", "a_9 a_4 a_20")],
)
def test_of_several_columns_that_of_the_labels_is_taken(listing, headings, others):
    rows = map("roi_1,{},{},{}".format, others.split(), (9, 4, 20), "abb")
    typed, notes = listing("\n".join([f"image,{headings},type", *rows]))
    assert typed == {(0, 9): "a", (0, 4): "b", (0, 20): "b"}
    assert f"from the column “{headings.split(',')[1]}”" in notes


def test_spellings_of_a_type_are_one_and_gaps_are_none(listing):
    rows = map("roi_1,{},{}".format, range(1, 6), ("Alpha", "alpha", "N/A", "?", "Na"))
    typed, notes = listing("\n".join(["image,id,type", *rows]))
    assert typed == {(0, 1): "Alpha", (0, 2): "Alpha", (0, 5): "Na"}
    assert "alpha is Alpha" in notes and "2 rows have no type" in notes


def test_a_spreadsheet_may_drop_the_zeros_of_a_name(tissue, tmp_path):
    study = sph.read_study([tissue().write(tmp_path / f"{name}.tif") for name in ("a", "007")])
    cells = Segmentation.of([tissue().mask] * 2, study.frames, Progress())
    (path := tmp_path / "t.csv").write_text("image,id,type\n7,3,x")
    own = next(each for each in study.members if each.image.name == "007")
    found = read_examples([path], study, cells, 3).values
    assert np.array_equal(found[own.frame], tissue().mask == 3)


def test_rows_that_name_no_cell_are_counted(listing):
    typed, notes = listing(
        "image,id,type\nroi_1,3,a\nroi_10,41,b\nroi_2,1,b\nroi_2,2,b\nroi_1,4,\n"
    )
    assert typed == {(0, 3): "a"}
    assert all(each in notes for each in ("1 rows have no type", "not open: roi_2", "lacks: 41"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,type\n1,a", "no column “image”"),
        ("image,id\nroi_1,1", "no column “type”"),
        ("image,id,label,type\nroi_1,5,8,a\nroi_1,2,4,b", "“id” and “label” could both"),
        ("image,id,type\nroi_1,x,a", "not “x”"),
        ("image,id,type\nroi_1,1,a\nroi_1,1,b", "both a and b"),
        ("image,id,type\nroi_3,1,a", "none of its rows .* roi_3"),
        ("image,id,type\n" + "".join(f"roi_1,{n},t{n}\n" for n in range(1, 5)), "limit is 3"),
    ],
)
def test_a_wrong_list_is_refused(listing, text, cause):
    with pytest.raises(sph.ImageError, match=cause):
        listing(text)


@given(st.text("imagetypd,;\"'\n 1203.", max_size=40))
def test_any_list_is_read_or_refused(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text("id,type\n" + text)
    image = sph.read_image(write(path.with_suffix(".npy"), np.arange(8.0).reshape(2, 2, 2)))
    cells = Segmentation.of(np.arange(4).reshape(2, 2), image.frames, Progress())
    try:
        found = read_examples([path], image, cells, 9)
    except sph.ImageError as error:
        assert "damaged" not in str(error)
    else:
        assert found.values[0, 0] == 0 and found.values.max() == len(found.legend)
