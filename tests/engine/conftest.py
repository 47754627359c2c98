import numpy as np
import pytest

from sph_app.engine.progress import Progress


@pytest.fixture
def progress():
    return Progress()


@pytest.fixture
def dense_roots():
    """√T of a whole partition as a dense matrix."""

    def make(partition, walker):
        rows = walker.roots(partition.groups, np.arange(partition.count))
        return rows.matrix(partition.count).toarray()

    return make
