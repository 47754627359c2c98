import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sph_app.image import Image, Member, Source
from sph_app.image.image import join

VALUES = np.arange(7 * 9 * 4).reshape(7, 9, 4)
FRAMES = [np.s_[0:3, 0:9], np.s_[3:7, 0:4], np.s_[3:7, 4:9]]
LAZY = join([Member(Image.of(VALUES[f]), f) for f in FRAMES], (7, 9), "study", Source()).data


@given(st.tuples(*(st.slices(size) | st.integers(-size, size - 1) for size in VALUES.shape)))
def test_slices_and_numbers_index_as_in_numpy(key):
    assert_array_equal(LAZY[key], VALUES[key], strict=True)


@pytest.mark.parametrize(
    "key",
    [
        np.s_[..., [3, 0]],
        np.s_[[1, 6, 1], [8, 0, 2]],
        np.s_[[[1], [5]], [[2], [7]], [0, 3]],
        np.s_[[4, 2], 1:5],
        VALUES[..., 0] % 3 == 0,
    ],
)
def test_arrays_index_as_in_numpy(key):
    assert_array_equal(LAZY[key], VALUES[key], strict=True)
