import numpy as np
import pytest

import sph_app as sph
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.scoring.metrics import Scorer
from sph_app.io.reading.samples import load_sample, sample_truth


def test_scores_follow_their_formulas(progress):
    rng = np.random.default_rng(0)
    data, truth, labels = (
        rng.random((10, 10, 3)),
        rng.integers(0, 3, (10, 10)),
        np.arange(100) // 10,
    )
    image = as_image(data)
    scores = Scorer(image, image.valid, truth).score([labels], progress)

    x = np.minimum(data, np.percentile(data, 98))
    x /= x.max(axis=(0, 1))
    ev = (
        10
        * np.square(x.mean(axis=1) - x.mean(axis=(0, 1))).sum()
        / (100 * x.var(axis=(0, 1)).sum())
    )
    inside = (truth[..., None] == np.arange(3)).sum(axis=1)
    assert scores.ue == [pytest.approx(np.minimum(inside, 10 - inside).sum() / 100)]
    assert scores.ev == [pytest.approx(ev, abs=1e-5)]
    for area, axis in ((scores.aev, np.array), (scores.log_aev, np.log)):
        curve = np.interp(np.linspace(axis(1), axis(28), 10**5), axis([1, 10, 100]), [1, 1 - ev, 0])
        assert area == pytest.approx(100 * curve.mean(), abs=0.01)


@pytest.mark.parametrize(
    ("preset", "changes", "seeds", "limits"),
    [
        ("paper", {}, 5, (13.0, 8.5, 45, 37)),
        ("balanced", {}, 5, (10.5, 7.5, 41, 31)),
        ("paper", {"similarity": "geodesic"}, 1, (13.6, 9.4)),
    ],
)
def test_quality_on_indian_pines(preset, changes, seeds, limits):
    image, areas = load_sample("pines"), []
    for seed in range(seeds):
        hierarchy = sph.build_hierarchy(image, sph.Settings.preset(preset, seed=seed, **changes))
        scores = sph.evaluate(hierarchy, image, sample_truth("pines"))
        assert scores.ue[-1] == pytest.approx(0.975, abs=5e-4)
        assert len(hierarchy.counts) <= 10
        areas.append((scores.aue, scores.aev, scores.log_aue, scores.log_aev))
    assert (np.median(areas, axis=0)[: len(limits)] <= limits).all()
