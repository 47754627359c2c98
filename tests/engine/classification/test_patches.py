import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from sph_app.engine.classification.patches import Finish, sieved
from sph_app.engine.progress import Progress
from sph_app.image import whole


def patches(values):
    for number in np.unique(values[values > 0]):
        labels, count = ndimage.label(values == number)
        yield from (labels == each for each in range(1, count + 1))


@given(
    arrays(np.uint16, (9, 11), elements=st.integers(0, 3), fill=st.nothing()),
    st.integers(2, 30),
    st.booleans(),
)
def test_no_small_patch_is_left_and_no_large_one_changes(values, least, has_gaps):
    found = sieved(values, [whole(values.shape)], Finish(0.5 * has_gaps, least), Progress())
    for patch in patches(found):
        is_alone = not found[ndimage.binary_dilation(patch) & ~patch].any()
        assert patch.sum() >= least or (is_alone and not has_gaps)
    for patch in patches(values):
        assert patch.sum() < least or np.array_equal(found[patch], values[patch])
    assert not found[values == 0].any() and (has_gaps or found[values > 0].all())


def test_a_patch_joins_its_longest_border_and_never_another_image():
    values = np.array(
        [[1, 1, 1, 1, 2, 2, 2, 4], [1, 1, 1, 3, 3, 2, 2, 4], [1, 1, 1, 2, 2, 2, 2, 4]]
    )
    found = sieved(values, [np.s_[0:3, 0:7], np.s_[0:3, 7:8]], Finish(0, 4), Progress())
    assert np.array_equal(found, np.where(values == 3, 2, values))
