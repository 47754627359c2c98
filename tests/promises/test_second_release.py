"""A program against the Python interface of release 446885d. Add to it; change nothing.

It covers what test_released_program.py does not, and uses only public names.
"""

import numpy as np
import pytest
import rasterio
import tifffile

import sph_app as sph

NAMES = ["DNA", "CD3", "CD20", "SMA", "CD68", "CD45"]
PRESETS = {  # auto, and the other two
    "noise": ("drop", "keep"), "hot_pixels": ("mend", "keep"), "fill": ("drop", "keep"),
    "gaps": ("fill", "drop"), "highlights": ("compress", "cut"), "clip": (99.9, 98),
    "clip_scope": ("channel", "global"),
}  # fmt: skip
DEFAULTS = {
    "match_images": False, "cofactor": 5, "scale": "max", "metric": "euclidean", "search": "cells",
    "k": 90, "transitions": "tsne", "similarity": "walks", "walks": 50, "walk_length": 10,
    "connectivity": 4, "merge_threshold": 0, "seed": 0,
}  # fmt: skip


def write(path, values, names=NAMES, nodata=None, **properties):
    path.parent.mkdir(exist_ok=True)
    height, width, count = values.shape
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 4e5, 0, -10, 56e5)}
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=values.dtype, nodata=nodata, **grid
    ) as file:
        file.write(values.transpose(2, 0, 1))
        file.descriptions = names
        for name, value in properties.items():
            setattr(file, name, value)
    return path


def strokes(truth, numbers=(1, 2, 3)):
    examples = np.zeros(truth.shape, np.uint16)
    examples[2::8, 2::8] = np.take(numbers, truth[2::8, 2::8])
    return examples


@pytest.fixture(scope="module")
def built(fields):
    return sph.build_hierarchy(fields[0])


@pytest.fixture
def pair(fields, tmp_path):
    """Two images that differ in size, type, no-data, and the order and case of their channels."""
    first, second = fields[0].copy(), fields[0][8:40, 16:].astype(np.int16)
    first[0, 0], second[1, 1] = -1, -9999
    write(tmp_path / "study/a.tif", first, nodata=-1)
    write(tmp_path / "study/b.tif", second[..., ::-1], [n.lower() for n in NAMES[::-1]], -9999)
    return first, second


def test_the_public_names():
    calls = "read_image read_study build_hierarchy embed refine embed_objects classify evaluate"
    assert {*calls.split(), "load_project", "Settings", "ImageError"} <= set(sph.__all__)


def test_series_planes_and_resolutions(tmp_path):
    stack = np.random.default_rng(0).integers(1, 999, (3, 2, 32, 48), np.uint16)
    with tifffile.TiffWriter(path := tmp_path / "two.ome.tif") as file:
        file.write(stack, subifds=1, photometric="minisblack", metadata={"axes": "ZCYX"})
        file.write(stack[..., ::2, ::2], subfiletype=1, photometric="minisblack")
        file.write(stack[0, :, :20] + 1, photometric="minisblack", metadata={"axes": "CYX"})
    for keywords, expected in (
        ({}, stack[0]),
        ({"plane": 2}, stack[2]),
        ({"plane": "max"}, stack.max(axis=0)),
        ({"series": 1}, stack[0, :, :20] + 1),
        ({"resolution": 1}, stack[0, :, ::2, ::2]),
        ({"resolution": 1, "crop": (8, 4, 20, 10)}, stack[0, :, 4:14:2, 8:28:2]),
        ({"crop": (40, 30, 99, 99)}, stack[0, :, 30:, 40:]),
    ):
        data = sph.read_image(path, **keywords).data
        np.testing.assert_array_equal(data, expected.transpose(1, 2, 0), strict=True)
    with pytest.raises(sph.ImageError, match=r"two\.ome\.tif"):
        sph.read_image(path, series=2)


def test_missing_data_and_bins(fields, tmp_path):
    values = fields[0][:47].copy()
    values[0, 0, 1], values[0, 5, 2], values[0, 9, 3] = -9999, np.nan, np.inf
    path = write(tmp_path / "gaps.tif", values, nodata=-9999)
    image = sph.read_image(path)
    assert np.argwhere(~image.valid).tolist() == [[0, 0], [0, 5], [0, 9]]
    assert (sph.build_hierarchy(image).labels(0) >= 0).all()
    dropped = sph.build_hierarchy(image, sph.Settings.preset(gaps="drop"))
    assert np.array_equal(dropped.labels(0) >= 0, image.valid)
    binned = sph.read_image(path, binning=2).data
    assert binned.shape == (23, 32, 6)
    assert binned[0, 0, 1] == pytest.approx(values[:2, :2, 1].flat[1:].mean())

    counts = fields[0].astype(np.uint16)
    counts[0, 0], counts[0, 1, 2] = 0, 0
    valid = sph.read_image(write(tmp_path / "zero.tif", counts, nodata=0)).valid
    assert np.argwhere(~valid).tolist() == [[0, 0]]


def test_a_border_is_valid_but_not_analysed_and_a_constant_channel_is_unused(fields, tmp_path):
    values = fields[0].copy()
    values[..., 4], values[:6] = 0, 0
    image = sph.read_image(write(tmp_path / "border.tif", values))
    hierarchy = sph.build_hierarchy(image)
    assert image.valid.all()
    assert np.array_equal(hierarchy.labels(0) >= 0, values.any(axis=2))
    assert list(hierarchy.settings.channels) == [0, 1, 2, 3, 5]
    assert sph.build_hierarchy(image, sph.Settings.preset(fill="keep")).counts[0] == 48 * 64


def test_a_capture(fields, tmp_path):
    counts, white, dark = fields[0] + 50, np.full((2, 64, 6), 2050), np.full((2, 64, 6), 50)
    files = {"leaf": counts, "WHITEREF_leaf": white, "DARKREF_leaf": dark}
    for name, values in (files | {"panel": white + 2000, "shutter": dark - 40}).items():
        write(tmp_path / f"{name}.tif", values.astype(np.float32))
    leaf = tmp_path / "leaf.tif"
    np.testing.assert_allclose(sph.read_image(leaf).data, fields[0] / 2000, rtol=1e-5)
    assert np.array_equal(sph.read_image(leaf, raw=True).data, counts)
    named = sph.read_image(leaf, white=tmp_path / "panel.tif", dark=str(tmp_path / "shutter.tif"))
    np.testing.assert_allclose(named.data, (counts - 10) / 4040, rtol=1e-5)
    assert any("panel" in note for note in named.notes)


def test_calibration(fields, fields_file, tmp_path):
    counts, scales = fields[0].astype(np.uint16), [0.5, 1, 2, 3, 4, 5]
    image = sph.read_image(write(tmp_path / "c.tif", counts, scales=scales, offsets=[-7] * 6))
    np.testing.assert_array_equal(image.data, counts, strict=True)
    assert image.calibration.scales.tolist() == scales
    assert image.calibration.offsets.tolist() == [-7] * 6
    assert image.calibration.quantity == ""
    assert sph.read_image(fields_file).calibration is None

    (folder := tmp_path / "landsat").mkdir()
    for band in (2, 3, 4):
        name = f"LC08_L2SP_195025_20220615_20220627_02_T1_SR_B{band}.TIF"
        write(folder / name, counts[..., [band]], [""])
    scene = sph.read_image(folder)
    assert list(scene.wavelengths) == [482, 561, 655]
    assert scene.calibration.quantity == "surface reflectance"
    assert scene.calibration.scales == pytest.approx([2.75e-5] * 3)
    assert scene.calibration.offsets == pytest.approx([-0.2] * 3)


def test_a_study_is_sliced_as_an_array(pair, tmp_path):
    folder = tmp_path / "study"
    for paths in (folder, str(folder), [folder / "a.tif", str(folder / "b.tif")]):
        study = sph.read_study(paths=paths)
        assert (study.channel_names, study.wavelengths) == (NAMES, None)
        data, valid = np.asarray(study.data), np.asarray(study.valid)
        assert (data.shape, data.dtype) == (study.data.shape, study.data.dtype)
        assert (valid.shape, valid.dtype) == (data.shape[:2], bool)
        assert valid.sum() == 48 * 64 + 32 * 48 - 2
        for member, values in zip(study.members, pair, strict=True):
            own = values[..., 0] > 0
            assert np.array_equal(member.image.data, values)
            assert np.array_equal(member.image.valid, own)
            assert np.array_equal(study.valid[member.frame], own)
            assert np.array_equal(study.data[member.frame][own], values[own])
    for key in (np.s_[3:9], np.s_[5:40, 50:], np.s_[::7, 1::5], np.s_[4], np.s_[4, 6]):
        assert np.array_equal(study.data[key], data[key], equal_nan=True)
        assert np.array_equal(study.valid[key], valid[key])
    for key in (np.s_[2:9, 3:8, 1], np.s_[:, :, 1:3], np.s_[..., 2]):
        assert np.array_equal(study.data[key], data[key], equal_nan=True)
    assert study.notes and all(isinstance(note, str) for note in study.notes)
    small = sph.read_study(folder, plane=0, resolution=0, binning=2)
    assert [member.image.data.shape for member in small.members] == [(24, 32, 6), (16, 24, 6)]


def test_a_study_goes_wherever_an_image_does(fields, pair, tmp_path):
    study, truths = sph.read_study(tmp_path / "study"), (fields[1], fields[1][8:40, 16:])
    hierarchy = sph.build_hierarchy(study, sph.Settings.preset("auto", match_images=True))
    assert hierarchy.settings.match_images is True
    for level in (0, 3, len(hierarchy.counts) - 1):
        labels = [hierarchy.labels(level, image=number) for number in (0, 1)]
        assert [each.shape for each in labels] == [(48, 64), (32, 48)]
        ids = np.concatenate([np.unique(each[each >= 0]) for each in labels])
        assert np.array_equal(np.sort(ids), np.arange(hierarchy.counts[level]))
    assert np.array_equal(hierarchy.labels(3), hierarchy.labels(3, image=0))
    with pytest.raises(ValueError, match="image"):
        hierarchy.labels(3, image=2)
    assert list(sph.evaluate(hierarchy, study).counts) == list(hierarchy.counts)

    result = sph.classify(hierarchy, study, [strokes(truths[0]), None])
    for each in (result, result.classifier.apply(study)):
        assert np.array_equal(each.class_map > 0, np.asarray(study.valid))
        for member, truth in zip(study.members, truths, strict=True):
            assert (each.class_map[member.frame] == truth + 1).mean() > 0.95

    masks = [np.arange(48).reshape(6, 8).repeat(8, 0).repeat(8, 1), truths[1] * 7]
    cells = sph.embed_objects(hierarchy, masks)
    assert cells.ids.tolist() == [*range(1, 48), 7, 14]
    assert cells.images.tolist() == [0] * 47 + [1, 1]


def test_a_study_names_the_image_with_other_channels(fields, pair, tmp_path):
    write(tmp_path / "study/odd.tif", fields[0], [*NAMES[:5], "Ki67"])
    with pytest.raises(sph.ImageError, match=r"odd.*CD45"):
        sph.read_study(tmp_path / "study")


@pytest.mark.parametrize("name", ["auto", "paper", "balanced"])
def test_the_presets_as_built(fields, name):
    settings = sph.build_hierarchy(fields[0][16:32, 20:44], sph.Settings.preset(name)).settings
    expected = DEFAULTS | {key: values[name != "auto"] for key, values in PRESETS.items()}
    expected |= {"blur": 0.7 * (name == "balanced"), "grain_level": 0, "transform": "none"}
    expected |= {"smooth": 0.85 * (name == "auto")}
    expected |= {"merging": "boruvka" if name == "paper" else "balanced"}
    assert {key: getattr(settings, key) for key in expected} == expected


@pytest.mark.parametrize(
    "bad",
    [{"smooth": 5.1}, {"blur": 11}, {"grain_level": 7}, {"k": 301}, {"walks": 501},
     {"walk_length": 101}, {"merge_threshold": 1.1}, {"connectivity": 6}, {"noise": "mend"}],
    ids=lambda bad: next(iter(bad)),
)  # fmt: skip
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        sph.Settings.preset(**bad)


def test_the_new_settings_reach_the_hierarchy(fields):
    chosen = {key: values[1] for key, values in PRESETS.items()} | {"smooth": 2, "grain_level": 2}
    hierarchy = sph.build_hierarchy(fields[0], sph.Settings.preset(**chosen))
    assert {key: getattr(hierarchy.settings, key) for key in chosen} == chosen
    assert len(np.unique(hierarchy.labels(0))) == hierarchy.counts[0] == 48 * 64
    pixels = sph.refine(hierarchy, 2, [0, 5], depth=2, iterations=5)
    assert np.array_equal(
        pixels.ids, np.unique(hierarchy.labels(0)[np.isin(hierarchy.labels(2), [0, 5])])
    )
    highest = sph.Settings.preset(smooth=5, grain_level=6)
    assert (highest.smooth, highest.grain_level) == (5, 6)


def test_refining_by_several_levels(built):
    whole = sph.embed(hierarchy=built, level=4, iterations=5)
    assert np.array_equal(whole.ids, np.arange(built.counts[4]))
    assert (whole.levels == 4).all() and not (whole.added | whole.context).any()
    deep = sph.refine(
        hierarchy=built, level=4, ids=[1, 2], gamma=1.0, method="umap", context=True, depth=2,
        init=whole, iterations=5,
    )  # fmt: skip
    focus = np.unique(built.labels(2)[np.isin(built.labels(4), [1, 2])])
    assert (deep.level, deep.method) == (2, "umap")
    assert np.array_equal(deep.ids[~deep.context], focus)
    assert np.array_equal(deep.ids[deep.context], np.delete(whole.ids, [1, 2]))
    assert np.array_equal(deep.levels, np.where(deep.context, 4, 2))
    assert deep.positions.shape == (len(deep.ids), 2) and np.isfinite(deep.positions).all()
    assert sph.refine(built, 4, [1], gamma=0.001, init="random", iterations=5).added.any()


def test_objects(fields, built):
    mask = 10 * np.arange(48).reshape(6, 8).repeat(8, 0).repeat(8, 1)
    cells = sph.embed_objects(hierarchy=built, labels=mask)
    assert cells.ids.tolist() == list(range(10, 480, 10))
    assert (cells.method, cells.images.tolist()) == ("tsne", [0] * 47)
    kinds = fields[1][::8, ::8].ravel()[1:]
    distances = np.linalg.norm(cells.positions[:, None] - cells.positions, axis=2)
    assert (kinds[distances.argsort(axis=1)[:, 1]] == kinds).mean() > 0.9
    other = sph.embed_objects(built, mask, method="umap", init=cells, iterations=5)
    assert (other.method, other.positions.shape) == ("umap", (47, 2))
    with pytest.raises(ValueError, match="mask"):
        sph.embed_objects(built, mask[1:])


def test_classifying(fields, built):
    examples, expected = strokes(fields[1], (3, 7, 300)), np.take((3, 7, 300), fields[1])
    examples[5, 5] = 7  # wrong, and kept
    result = sph.classify(hierarchy=built, image=fields[0], examples=examples)
    assert np.array_equal(result.class_map[examples > 0], examples[examples > 0])
    other = result.classifier.apply(image=fields[0][::-1], match_images=False)
    for each, truth in ((result, expected), (other, expected[::-1])):
        assert (each.class_map == truth).mean() > 0.95
        assert each.confidence.shape == (48, 64)
        assert 0 <= each.confidence.min() < each.confidence.max() <= 1
    assert other.unfamiliar < 30
    assert other.classifier.apply(fields[0] * 5).unfamiliar > 3000
    matched = result.classifier.apply(fields[0] * 5, match_images=True)
    assert matched.unfamiliar < 30 and (matched.class_map == expected).mean() > 0.95
    for bad, fault in ((examples == 3, "two"), (examples[1:], "shape")):
        with pytest.raises(ValueError, match=fault):
            sph.classify(built, fields[0], bad)


def test_a_classifier_finds_channels_by_name_and_converts_units(fields, tmp_path):
    image = sph.read_image(write(tmp_path / "a.tif", fields[0], scales=[0.01] * 6))
    classifier = sph.classify(sph.build_hierarchy(image), image, strokes(fields[1])).classifier
    expected = classifier.apply(image).class_map
    values, units = fields[0][..., ::-1] * 10 + 5000, {"scales": [0.001] * 6, "offsets": [-5] * 6}
    other = sph.read_image(write(tmp_path / "b.tif", values, NAMES[::-1], **units))
    assert (classifier.apply(other).class_map == expected).mean() > 0.995
    with pytest.raises(ValueError, match="CD45"):
        classifier.apply(sph.read_image(write(tmp_path / "c.tif", fields[0][..., :5], NAMES[:5])))


def test_a_classifier_finds_channels_by_wavelength(fields, tmp_path):
    def cube(name, values, microns):
        values.tofile(tmp_path / f"{name}.img")
        (tmp_path / f"{name}.hdr").write_text(
            "ENVI\nsamples = 64\nlines = 48\nbands = 6\ndata type = 4\ninterleave = bip\n"
            f"wavelength units = Micrometers\nwavelength = {{{', '.join(map(str, microns))}}}\n"
        )
        return sph.read_image(tmp_path / f"{name}.hdr")

    microns = np.linspace(0.45, 0.95, 6)
    image = cube("a", fields[0], microns)
    assert list(image.wavelengths) == pytest.approx(range(450, 951, 100))
    classifier = sph.classify(sph.build_hierarchy(image), image, strokes(fields[1])).classifier
    other = cube("b", fields[0][..., ::-1], microns[::-1] + 0.002)
    assert np.array_equal(classifier.apply(other).class_map, classifier.apply(image).class_map)


@pytest.mark.parametrize("call", ["read_image", "read_study", "load_project"])
def test_a_file_that_cannot_be_used_is_named(call, tmp_path):
    (path := tmp_path / "broken.tif").write_bytes(b"no image")
    with pytest.raises(sph.ImageError, match="broken"):
        getattr(sph, call)([path, path] if call == "read_study" else path)
