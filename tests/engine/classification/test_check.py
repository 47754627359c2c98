import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sph_app.engine.classification.check import Check, assess, draw_check
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.image.areas import PixelAreas

NAMES = ["none", "a", "b", "c", "d"]


def drawn(class_map, count, seed=0, nodes=((1.0,),), valid=None):
    image = Image.of(np.zeros((*class_map.shape, 1)), valid)
    areas = [PixelAreas(class_map.shape, np.array(nodes))]
    return draw_check(image, class_map, NAMES, areas, count, seed, Progress())


def test_the_worked_example_of_olofsson_et_al_2014():
    """Their example of forest change. Rows are the map's classes."""
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    mapped, true = np.divmod(np.repeat(np.arange(16), counts.ravel()), 4)
    check = Check(tuple("abcd"), (0.02, 0.015, 0.32, 0.645), 9e9, (), tuple(mapped), ())
    found = assess(check, true + 1, mapped + 1)
    hectares = found.area / 1e4
    assert found.shares * hectares == pytest.approx([21_158, 11_686, 285_770, 581_386], abs=1)
    assert found.share_margins * hectares == pytest.approx([6_158, 3_756, 15_510, 16_282], abs=1)
    assert (found.overall, found.overall_margin) == pytest.approx((0.95, 0.02), abs=0.005)
    assert found.precision == pytest.approx([0.88, 0.73, 0.93, 0.96], abs=0.005)
    assert found.precision_margins == pytest.approx([0.07, 0.10, 0.04, 0.02], abs=0.005)
    assert found.recall == pytest.approx([0.75, 0.85, 0.93, 0.96], abs=0.005)
    assert found.recall_margins[[0, 2]] == pytest.approx([0.21, 0.03], abs=0.005)
    assert np.array_equal(found.confusion[:, :-1], counts.T)


def test_no_margin_is_wider_than_it_takes_to_span_all_shares():
    check = Check(("a", "b"), (0.5, 0.5), None, (), (0, 1, 1), ())
    found = assess(check, np.array([1, 2, 1]), np.array([1, 2, 2]))
    # By hand: 0.75 ± 1.96 √(0.25 · 0.25 + 0.25 · 0.25), which is within reach.
    assert (found.overall, found.overall_margin) == pytest.approx((0.75, 0.693), abs=0.001)
    # Class b is found to 100% from one point, and the formula gives ± 196%.
    assert (found.recall[1], found.recall_margins[1]) == pytest.approx((1, 1))


@pytest.mark.parametrize("case", ["even", "stretched", "map changed", "a part"])
def test_the_margins_cover_the_truth_95_times_in_100(case):
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=(4, 150, 150)), (0, 4, 4))
    field = field / field.std() + np.array([0.6, 0.3, 0, -0.5])[:, None, None]
    truth = field.argmax(axis=0) + 1
    first, later = (
        (field + random.normal(0, s, field.shape)).argmax(axis=0) + 1 for s in (0.8, 0.6)
    )
    now, nodes = (
        later if case == "map changed" else first,
        [[1.0], [4.0 if case == "stretched" else 1.0]],
    )
    ground = np.linspace(*np.ravel(nodes), 150)[:, None].repeat(150, 1)
    inside = field[0] + field[2] < (0.8 if case == "a part" else np.inf)
    ground *= inside
    real = np.bincount(truth.ravel(), ground.ravel())[1:] / ground.sum()
    real, hits, errors = np.append(real, np.average(now == truth, weights=ground)), [], []
    for seed in range(300):
        places = np.array((check := drawn(first, 400, seed, nodes)).places)
        found = assess(check, truth.flat[places], now.flat[places], inside.flat[places])
        errors.append(np.append(found.shares, found.overall) - real)
        hits.append(np.abs(errors[-1]) <= np.append(found.share_margins, found.overall_margin))
    assert 0.93 <= np.mean(hits) <= 0.97 and np.mean(hits, axis=0).min() >= 0.9
    assert np.abs(np.mean(errors, axis=0)).max() < 0.004


@given(st.integers(10, 700), st.integers(0, 99))
def test_a_sample_has_distinct_points_with_data_in_their_own_strata(count, seed):
    random = np.random.default_rng(seed)
    class_map = random.choice(5, (20, 30), p=[0.05, 0.8, 0.14, 0.01, 0])
    check = drawn(class_map, count, seed, valid=(valid := random.random((20, 30)) > 0.1))
    places, sizes = list(check.places), np.bincount(class_map[valid], minlength=5)
    assert len(set(places)) == len(places) == min(count, valid.sum()) and valid.flat[places].all()
    assert [NAMES[n] for n in class_map.flat[places]] == [check.names[s] for s in check.strata]
    assert check.shares == pytest.approx(sizes[sizes > 0] / valid.sum())
    least = np.minimum(sizes[sizes > 0], max(count // (2 * len(check.names)), 2))
    assert (np.bincount(check.strata) >= least).all()
    assert check == drawn(class_map, count, seed, valid=valid)


def test_too_few_points_and_an_unjudged_stratum_are_refused():
    class_map = np.arange(100).reshape(10, 10) % 3 + 1
    with pytest.raises(ValueError, match="from 6 to 100,000 points, not 5"):
        drawn(class_map, 5)
    mapped = class_map.flat[list((check := drawn(class_map, 30)).places)]
    with pytest.raises(ValueError, match="mapped as b"):
        assess(check, mapped * (mapped != 2), mapped)
