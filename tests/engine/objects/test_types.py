import csv

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from scipy.spatial.distance import cdist
from sklearn.covariance import ledoit_wolf
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.preprocessing import scale
from sklearn.tree import DecisionTreeRegressor

import sph_app as sph
from sph_app.engine.classification.plain_models import Forest, Linear, softmax
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress


def examples_of(own):
    return {int(n): name for kind, name in enumerate(own.names) for n in own.some(kind)}


@pytest.mark.parametrize(("grains", "unit"), [(0, 1), (4, 1), (0, 1e-4)])
def test_every_cell_gets_its_type_and_a_hot_pixel_changes_none(tissue, grains, unit):
    own = tissue()
    y, x = np.argwhere(own.mask == own.some(1, 9)[-1])[9]
    own.cube[y, x, 3] = 5000
    cube = own.cube * np.float32(unit)
    hierarchy = sph.build_hierarchy(cube, sph.Settings.preset("auto", grain_level=grains))
    cells = sph.classify_objects(hierarchy, cube, own.mask, examples := examples_of(own))
    assert cells.ids.tolist() == list(range(1, 65))
    assert cells.types == [own.names[kind] for kind in own.kinds[1:]]
    assert np.array_equal(cells.confidence == 1, np.isin(cells.ids, list(examples)))
    assert cells.confidence.min() > 0.6


@pytest.mark.parametrize(
    ("examples", "cause"), [({1: "a", 2: "a"}, "two types"), ({1: "a", 99: "b"}, "99 is no object")]
)
def test_wrong_examples_are_refused(fields, hierarchy, examples, cause):
    with pytest.raises(ValueError, match=cause):
        sph.classify_objects(hierarchy, fields[0], fields[1] + 1, examples)


@given(
    arrays("u2", (5, 6), elements=st.integers(0, 3)),
    arrays("u2", (5, 6), elements=st.integers(0, 2)),
)
def test_an_example_is_a_majority_or_a_mark_within_the_cell(mask, drawn):
    cells = Segmentation.of(mask, [np.s_[0:5, 0:6]], Progress())
    found = drawn_types(cells, PixelMap.of(Grains.of_pixels(np.ones((5, 6), bool)), drawn))
    for label, number in zip(cells.labels, found, strict=True):
        own, named = mask == label, [(0, 0)]
        for each in (1, 2):
            mark = own & (drawn == each)
            reaches_out = (ndimage.binary_dilation(mark) & ~own & (drawn == each)).any()
            if mark.any() and (mark.sum() >= (drawn[own] == 0).sum() or not reaches_out):
                named.append((mark.sum(), each))
        assert number == max(named)[1]


@pytest.mark.parametrize("count", [2, 4])
def test_plain_arrays_answer_as_scikit_learn_does(count, monkeypatch):
    rng, trees = np.random.default_rng(0), []
    classes = (np.arange(600) % 7).clip(max=count - 1)  # the last is the commonest
    rows = (rng.normal(size=(600, 5)) + np.eye(5)[classes]).astype(np.float32)
    fit = DecisionTreeRegressor.fit
    monkeypatch.setattr(
        DecisionTreeRegressor, "fit", lambda *a, **k: trees.append(a[0]) or fit(*a, **k)
    )
    forest, _ = Forest.fit(rows[:80], classes[:80], rng.integers(3, size=(7, 80)), 0.4, Progress())
    votes = np.mean([np.eye(count)[tree.predict(rows).argmax(axis=1)] for tree in trees], axis=0)
    assert forest.scores(rows, count) == pytest.approx(votes)
    peer = LogisticRegression(class_weight="balanced", tol=1e-3).fit(2 * rows, classes)
    expected = peer.predict_proba(2 * rows)
    found = softmax(Linear.logistic(rows, classes, 2.0).scores(rows, count), np.float32(1))
    assert found == pytest.approx(expected, abs=1e-3)
    means = np.array([rows[classes == each].mean(axis=0) for each in range(count)])
    inverse = np.linalg.inv(ledoit_wolf(rows - means[classes], assume_centered=True)[0])
    expected = -0.5 * cdist(rows, means, "mahalanobis", VI=inverse) ** 2
    found = Linear.discriminants(rows, classes).scores(rows, count)
    assert found - found[:, :1] == pytest.approx(expected - expected[:, :1], abs=1e-3)


@pytest.mark.parametrize("name", ["pancreas_imc", "spleen_imc"])
def test_real_cells_are_typed_as_well_as_by_the_better_peer(shared_data, name):
    folder = shared_data / "scenes" / name
    files = sorted((folder / "images").iterdir())
    masks, study = (
        [tifffile.imread(folder / "masks" / f.name) for f in files],
        sph.read_study(files),
    )
    keys = [(at, int(label)) for at, mask in enumerate(masks) for label in np.unique(mask)[1:]]
    means = [
        np.transpose(
            [ndimage.mean(band, mask, np.unique(mask)[1:]) for band in tifffile.imread(file)]
        )
        for file, mask in zip(files, masks, strict=True)
    ]
    with (folder / "types.csv").open() as file:
        known = {(row["image"], int(row["id"])): row["type"] for row in csv.DictReader(file)}
    truth = np.array([known.get((files[at].stem, label), "") for at, label in keys])
    rows, scores = scale(np.arcsinh(np.vstack(means))), []
    hierarchy = sph.build_hierarchy(study, sph.Settings.preset("auto", grain_level=3))
    for rng in map(np.random.default_rng, range(10)):
        kinds = sorted(set(known.values()))
        given = np.ravel([rng.choice(np.flatnonzero(truth == k), 10, False) for k in kinds])
        ours = sph.classify_objects(hierarchy, study, masks, {keys[at]: truth[at] for at in given})
        peers = RandomForestClassifier(150, random_state=0), LogisticRegression()
        found = [
            np.array(ours.types),
            *(p.fit(rows[given], truth[given]).predict(rows) for p in peers),
        ]
        rest = np.setdiff1d(np.flatnonzero(truth != ""), given)
        scores.append([f1_score(truth[rest], each[rest], average="macro") for each in found])
    ours, *theirs = np.mean(scores, axis=0)
    assert ours >= max(theirs) - 0.02
