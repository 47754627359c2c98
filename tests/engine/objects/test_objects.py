from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

import sph_app as sph
from sph_app.engine.embedding.by_number import clusters_by_number
from sph_app.engine.embedding.calls import embed_objects
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.segmentation import Segmentation


@pytest.fixture(scope="module", params=[0, 3])
def cells(request):
    """Cells of 2 × 2 pixels and three kinds. The last row of them is not analysed."""
    rng = np.random.default_rng(1)
    kinds, labels = rng.integers(0, 3, 256), rng.permutation(256) * 10**15 + 1
    number = np.kron(np.arange(256).reshape(16, 16) + 1, np.pad(np.ones((2, 2), int), (0, 1)))
    data = np.vstack([np.zeros(3), np.eye(3)[kinds]])[number] * 50 + rng.normal(20, 2, (48, 48, 3))
    region = np.indices((48, 48))[0] < 45
    settings = sph.Settings.preset("balanced", k=20, grain_level=request.param)
    hierarchy = sph.build_hierarchy(data, settings, region=region)
    order = np.argsort(labels[:240])
    return hierarchy, np.append(0, labels)[number], labels[order], kinds[order]


def test_cells_keep_their_labels_and_lie_by_kind(cells):
    hierarchy, mask, labels, kinds = cells
    embedding = embed_objects(hierarchy, mask, iterations=300)
    assert np.array_equal(embedding.ids, labels)
    nearest = KDTree(embedding.positions).query(embedding.positions, 2)[1][:, 1]
    assert (kinds[nearest] == kinds).mean() > 0.98
    assert len(sph.embed(hierarchy, 4, init=embedding, iterations=1).ids) == hierarchy.counts[4]


def test_objects_are_refined_clustered_and_compared(cells, progress):
    hierarchy, mask, labels, kinds = cells
    objects = Objects(hierarchy, Segmentation.of(mask, hierarchy.frames, progress))
    assert objects.note.startswith("Objects: 240; 16 more")
    scope = objects.whole()
    some = Refinement.of(objects, scope[kinds < 2], True, progress).scope(objects, 1)
    shown = np.append(labels[kinds < 2], 0)[np.asarray(objects.points(some))]
    assert np.array_equal(shown, mask * np.isin(mask, labels[kinds < 2]))
    found = clusters_by_number(objects, scope, 3, progress)
    assert len(set(zip(found, kinds, strict=True))) == 3
    seed = PixelMap.of(hierarchy.grains, np.isin(mask, labels[kinds == 0][:20]))
    scores = np.asarray(objects.likeness(scope, seed, progress))
    like, unlike = (scores[np.isin(mask, labels[own])] for own in (kinds == 0, kinds > 0))
    assert np.median(like) > unlike.max()
    assert (scores[mask == 0] == -1).all()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_single_pixels_are_objects(cells, count):
    mask = np.zeros((48, 48), np.float32)
    mask[0, :count] = np.arange(count) + 7
    embedding = embed_objects(cells[0], mask, iterations=20)
    assert embedding.ids.tolist() == list(range(7, 7 + count))
    assert np.isfinite(embedding.positions).all()


def test_a_label_may_occur_in_every_image(hierarchy):
    study = replace(hierarchy, frames=(np.s_[0:48, 0:30], np.s_[0:20, 30:64]))
    masks = [np.indices(shape)[0] % 3 for shape in ((48, 30), (20, 34))]
    embedding = embed_objects(study, masks, iterations=20)
    assert (embedding.ids.tolist(), embedding.images.tolist()) == ([1, 2, 1, 2], [0, 0, 1, 1])
    with pytest.raises(AnalysisError, match="one mask for each image: 2, not 1"):
        embed_objects(study, masks[0])


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (np.ones((3, 3), int), "has shape"),
        (None, "has shape"),
        (np.zeros((48, 64), int), "no object"),
        (np.full((48, 64), 0.5), "whole numbers"),
        (np.full((48, 64), -1), "no object"),
    ],
)
def test_a_wrong_mask_is_refused(hierarchy, mask, cause):
    with pytest.raises(AnalysisError, match=cause):
        embed_objects(hierarchy, mask)
