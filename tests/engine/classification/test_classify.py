from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

import sph_app as sph
from sph_app.engine.classification import models
from sph_app.engine.classification.accuracy import against_truth
from sph_app.engine.classification.examples import Examples
from sph_app.engine.classification.patches import Finish
from sph_app.engine.classification.trainer import Prediction, Trainer
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.kernels import parallel
from sph_app.engine.progress import Cancelled, Progress
from sph_app.io.project.work import Work

NUMBERS = np.array([3, 40, 700])


@pytest.fixture(scope="module")
def strokes():
    """One stroke a class, of very unequal sizes. The second field of class 3 has none."""
    drawn = np.zeros((48, 64), np.uint16)
    drawn[2:22, 2:30], drawn[10, 45:48], drawn[35, 5:25] = NUMBERS
    return drawn


@pytest.fixture(scope="module")
def result(fields, strokes):
    return sph.classify(sph.build_hierarchy(fields[0]), fields[0], strokes)


@pytest.mark.parametrize("kind", ["pixels", "grains", "format 1"])
def test_one_stroke_a_class_gives_the_fields(fields, strokes, hierarchy, kind):
    cube, truth = fields
    built = replace(hierarchy, preprocessing=None)
    if kind != "format 1":
        built = sph.build_hierarchy(cube, sph.Settings(grain_level=2 * (kind == "grains")))
    drawn = strokes.copy()
    drawn[12, 12] = 40  # a slip, inside a grain of another class
    found = sph.classify(built, cube, drawn)
    assert np.mean(found.class_map == NUMBERS[truth]) > 0.97
    assert (found.class_map[drawn > 0] == drawn[drawn > 0]).all()
    assert (found.confidence[drawn > 0] == 1).all() and 0 < found.confidence.min() < 1
    turned = found.classifier.apply(cube[::-1, 5:])
    assert np.mean(turned.class_map == NUMBERS[truth][::-1, 5:]) > 0.97


@pytest.mark.parametrize("side", [1, 24])
def test_the_examples_choose_the_scale(side):
    """Scattered pixels need the pixel, and fields in heavy noise need their surroundings."""
    random = np.random.default_rng(1)
    truth = np.kron(
        random.permutation((96 // side) ** 2).reshape(96 // side, -1) % 2,
        np.ones((side, side), int),
    )
    cube = truth[..., None] + random.normal(0, 0.1 if side == 1 else 1.5, (96, 96, 4)) + 20
    drawn = (truth + 1) * (random.random(truth.shape) < 0.01)
    built = sph.build_hierarchy(cube, sph.Settings(smooth=0, noise="keep", hot_pixels="keep"))
    found = sph.classify(built, cube, drawn).class_map
    assert np.mean(found == truth + 1) > (0.99 if side == 1 else 0.86)  # a pixel alone gives 0.75


def test_threads_change_nothing(fields, strokes, hierarchy, monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(parallel, "thread_count", lambda threads=threads: threads)
        found = sph.classify(hierarchy, fields[0], strokes)
        results.append([found.confidence, found.classifier.apply(fields[0]).confidence])
    assert np.array_equal(*results)


@given(st.integers(0, 46), st.integers(0, 60), st.integers(1, 30))
def test_a_window_gets_what_the_whole_image_gets(fields, result, top, left, size):
    cube = fields[0][:47, :61] + np.random.default_rng(0).normal(0, 150, (47, 61, 6))
    cube[20:23, 30:40] = np.nan
    classifier, window = (
        result.classifier,
        np.s_[top : min(top + size, 47), left : min(left + size, 61)],
    )
    image = as_image(cube).matched(classifier.match(as_image(cube), None)[0])
    part, whole = (classifier.label(image, w, (), Progress()) for w in (window, np.s_[0:47, 0:61]))
    assert np.array_equal(part.confidence, whole.confidence[window])
    assert np.array_equal(part.classes, whole.classes[window])
    assert np.array_equal(whole.classes == 0, np.isnan(cube[..., 0]))


def test_foreign_pixels_are_counted(fields, result):
    cube = fields[0].copy()
    assert result.classifier.apply(cube).unfamiliar == 0
    cube[5:15, 5:15] = [200, 900, 200, 900, 200, 900]
    assert result.classifier.apply(cube).unfamiliar == 100


def test_matching_undoes_another_exposure(fields, result):
    dim, right = fields[0] * [0.2, 0.3, 1, 2, 3, 1], NUMBERS[fields[1]]
    assert np.mean(result.classifier.apply(dim).class_map == right) < 0.9
    assert np.mean(result.classifier.apply(dim, match_images=True).class_map == right) > 0.97


def test_channels_are_found_by_name_or_wavelength(described, fields, strokes, hierarchy):
    cube, order, waves = fields[0], [4, 2, 0, 5, 1, 3], np.arange(400.0, 1000, 100)
    image = described(cube, name="abcdef", wavelength=waves, scale=[0.5] * 6)
    classifier = sph.classify(hierarchy, image, strokes).classifier
    mixed, expected = as_image(cube[..., order]), classifier.apply(image).class_map
    for other in (
        described(mixed, name=["ABCDEF"[each] for each in order]),
        described(mixed, wavelength=waves[order] + 3),
        described(cube * 2 + 1000, name="abcdef", scale=[0.25] * 6, offset=[-250] * 6),
        cube,
    ):
        assert np.array_equal(classifier.apply(other).class_map, expected)
    with pytest.raises(ValueError, match=r"lacks channels.*: f"):
        classifier.apply(described(mixed, name="abcdex"))
    with pytest.raises(ValueError, match="lacks channels"):
        classifier.apply(described(mixed, wavelength=waves + 1000))


def test_bad_examples_are_refused(fields, strokes, hierarchy):
    for drawn, cause in (
        (strokes[1:], "shape"),
        (strokes * 0.5, "whole numbers"),
        (strokes.astype(int) - 1, "whole numbers"),
        (strokes > 0, "two classes"),
        ([strokes, strokes], "2 of 1 images"),
    ):
        with pytest.raises(ValueError, match=cause):
            sph.classify(hierarchy, fields[0], drawn)


def test_the_trainer_asks_where_nothing_is_like_the_examples(fields, strokes, hierarchy):
    trainer, drawn = Trainer(hierarchy, as_image(fields[0])), np.where(strokes == 700, 0, strokes)
    drawn[30:40, 40:50] = 3
    prediction = trainer.predict(fit := trainer.fit(drawn))
    row, column = trainer.places_to_ask(prediction, drawn)[0]
    assert row >= 24 and column < 32
    assert fit.estimate.is_estimate and fit.estimate.untested == (40,)
    assert fit.estimate.confusion.sum(axis=1).tolist() == [20 * 28 + 100, 0]
    progress = Progress(lambda _, fraction: fraction > 0.3 and progress.cancel())
    with pytest.raises(Cancelled):
        trainer.fit(drawn, progress)


@given(arrays(np.uint16, (7, 9), elements=st.integers(0, 2)))
def test_strokes_are_the_connected_pixels_of_a_class(drawn):
    drawn[0, :2] = 1, 2
    grains = Grains.of_pixels(np.ones(drawn.shape, bool))
    rows = Examples.of_grains(PixelMap.of(grains, drawn), grains.edges(8))
    counts = [ndimage.label(drawn == number, np.ones((3, 3)))[1] for number in (1, 2)]
    assert rows.stroke_counts.tolist() == counts
    assert set(rows.sample(2).classes) == {0, 1}


def test_holding_out_equals_learning_without_the_stroke():
    random = np.random.default_rng(0)
    spectra, folds = random.random((30, 3), np.float32), np.append(np.arange(27) // 3, [9, 10, 11])
    targets, weights = random.random((30, 2)), random.uniform(0.5, 2, 30)
    blank = models._blank(((0, 0),), np.eye(3, dtype=np.float32), [spectra])
    trial = models._fit(blank, [spectra], targets, weights, folds, 30)
    features = blank.features([spectra]).astype(float)
    kernel = np.exp(-np.square(features[:, None] - features).sum(axis=2))
    for fold in range(12):
        rest = folds != fold
        system = kernel[rest][:, rest] + np.diag(models._RIDGE / weights[rest])
        expected = kernel[~rest][:, rest] @ np.linalg.solve(system, targets[rest])
        np.testing.assert_allclose(trial.held_out[~rest], expected, atol=0.01)


def test_accuracy_of_a_worked_example():
    truth, mapped = np.array([[1, 1, 1, 1, 5, 5, 5, 0, 5]]), np.array([[1, 1, 1, 5, 5, 5, 0, 1, 5]])
    accuracy = against_truth(mapped, truth, np.array([[0] * 8 + [5]]))
    assert accuracy.confusion.tolist() == [[3, 1, 0], [0, 2, 1]]
    assert accuracy.overall == pytest.approx(5 / 7)
    assert accuracy.kappa == pytest.approx((5 / 7 - 21 / 49) / (1 - 21 / 49))
    assert [*accuracy.recall, *accuracy.precision] == pytest.approx([3 / 4, 2 / 3, 1, 2 / 3])


@pytest.mark.parametrize("by_grain", [False, True])
def test_the_whole_map_has_the_drawn_over_the_confident(by_grain):
    drawn, inferred = np.array([[2, 0, 0, 2]], np.uint16), np.ones((1, 4), np.uint16)
    if by_grain:
        drawn = PixelMap.of(Grains.of_pixels(np.ones((1, 4), bool)), drawn)
    prediction = Prediction(inferred, np.array([[255, 128, 127, 0]], np.uint8))
    work = Work(inferred > 1, drawn, sph.Settings(), prediction=prediction, finish=Finish(0.5))
    assert np.asarray(work.whole_map(())).tolist() == [[2, 1, 0, 2]]


@pytest.mark.parametrize("grain_level", [0, 2])
def test_on_its_own_image_the_classifier_repeats_the_map(monkeypatch, grain_level):
    """In noise that only the surroundings overcome, and across the seams of tiles."""
    random = np.random.default_rng(0)
    truth = ndimage.gaussian_filter(random.normal(size=(3, 150, 170)), (0, 7, 7)).argmax(axis=0)
    cube = 20 + np.eye(3, 4)[truth] + random.normal(0, 0.9, (150, 170, 4))
    drawn = (truth + 1) * (random.random(truth.shape) < 0.004)
    built = sph.build_hierarchy(cube, sph.Settings(grain_level=grain_level))
    found = sph.classify(built, cube, drawn)
    monkeypatch.setattr("sph_app.engine.classification.classifier._TILE_VALUES", 1)
    assert np.mean(found.classifier.apply(cube).class_map == found.class_map) >= 0.95


def test_mixed_ground_is_mapped_as_well_as_discriminants_map_it():
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    random = np.random.default_rng(0)
    shares = random.dirichlet([0.6] * 4, (60, 60))
    cube = shares @ random.uniform(1, 2, (4, 30)) * random.lognormal(0, 0.15, (60, 60, 1))
    cube, truth = cube + random.normal(0, 0.01, cube.shape), shares.argmax(axis=2) + 1
    drawn = truth * (random.random(truth.shape) < 0.015)
    peer = LinearDiscriminantAnalysis("lsqr", "auto").fit(cube[drawn > 0], drawn[drawn > 0])
    own = sph.classify(sph.build_hierarchy(cube), cube, drawn).class_map
    assert (
        np.mean((own == truth)[drawn == 0]) > peer.score(cube[drawn == 0], truth[drawn == 0]) - 0.03
    )
