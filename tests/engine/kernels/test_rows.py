import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sph_app.engine.kernels.rows import Rows


@given(st.integers(0, 999), st.floats(0, 1), st.floats(0, 1))
def test_keeping_entries_is_masking_the_matrix(seed, density, least):
    own = sparse.random(9, 7, density, "csr", np.float32, seed)
    rows = Rows(own.indptr.astype(np.int64), own.indices.astype(np.uint32), own.data)
    dense = own.toarray()
    assert np.array_equal(
        rows.keep(rows.values > least).matrix(7).toarray(), dense * (dense > least)
    )
