from collections import Counter

import numpy as np
import pytest

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.model.explore import class_maps


@pytest.mark.parametrize("most_votes", [0, 10**6])
def test_a_point_shows_its_commonest_class(hierarchy, monkeypatch, most_votes):
    monkeypatch.setattr(class_maps, "_MOST_VOTES", most_votes)
    labels, count = hierarchy.labels(2), hierarchy.counts[2] - 1
    labels = np.where(labels == count, -1, labels)
    classes = np.random.default_rng(0).integers(0, 4, labels.shape).astype(np.uint16)
    tallies = [Counter(classes[labels == point].tolist()) for point in range(count)]
    expected = [max(tally, key=lambda c, tally=tally: (tally[c], c)) for tally in tallies]
    points, class_map = (PixelMap.of(hierarchy.grains, each) for each in (labels, classes))
    assert class_maps.leading_classes(points, count, class_map).tolist() == expected
