"""The one measure, against plain loops over the pixels."""

import math
import statistics

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sph_app.engine import measuring
from sph_app.engine.progress import Progress
from sph_app.image import Channel, Image, Member, Source, join

RULES = {
    Channel(): lambda value: True,
    Channel(nodata=(-9999,)): lambda value: value != -9999,
    Channel(nodata=(0,)): lambda value: True,  # black is missing only in every band
    Channel(nodata=(0, 32767), is_reserved=True): lambda value: value not in (0, 32767),
    Channel(limits=(0, 10_000)): lambda value: 0 <= value <= 10_000,
}


@given(st.integers(0, 2**32), st.lists(st.sampled_from(["i2", "f4"]), min_size=1, max_size=3))
def test_every_pixel_counts_once_and_no_missing_value_does(monkeypatch, seed, types):
    monkeypatch.setattr(measuring, "_MOST_ROWS", 2)
    random, members, arrays = np.random.default_rng(seed), [], []
    for number, dtype in enumerate(types):
        shape = (*random.integers(1, 8, 2).tolist(), 3)
        values = random.choice([0, 1, 7, 900, 12_000, 32767, -9999], shape).astype(dtype)
        if dtype == "f4":
            values[random.random(shape) < 0.2] = random.choice([np.nan, np.inf])
        channels = tuple(list(RULES)[at] for at in random.integers(len(RULES), size=3))
        arrays.append((values, random.random(shape[:2]) < 0.8, channels))
        frame = np.s_[number : number + shape[0], 9 * number : 9 * number + shape[1]]
        members.append(Member(Image.of(*arrays[-1][:2], channels=channels), frame, str(number)))
    labels = random.integers(0, 4, (10, 27))
    study = join(members, labels.shape, "study", Source())
    found = measuring.measure(study, labels, 2, Progress(), first=1, by_image=True, deviations=True)
    for row, (label, number) in enumerate(np.ndindex(2, len(members))):
        (values, valid, channels), own = arrays[number], labels[members[number].frame]
        places = [at for at in np.ndindex(valid.shape) if valid[at] and own[at] == label + 1]
        assert (found.sizes[row], found.images[row]) == (len(places), number)
        if places:
            assert np.allclose(found.centroids[row], np.mean(places, axis=0)[::-1] + 0.5)
        for at, channel in enumerate(channels):
            every = (float(values[place][at]) for place in places)
            known = [each for each in every if math.isfinite(each) and RULES[channel](each)]
            right = (statistics.fmean(known), statistics.pstdev(known)) if known else [np.nan] * 2
            measured = found.means[row, at], found.deviations[row, at]
            np.testing.assert_allclose(measured, right, 1e-9, 1e-3)
