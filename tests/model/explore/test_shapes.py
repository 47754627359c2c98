import numpy as np
import shapely
from hypothesis import given
from hypothesis import strategies as st

from sph_app.model.explore.shapes import Dab

places = st.tuples(st.floats(-30, 700), st.floats(-30, 90))


@given(places, places, st.floats(0.01, 25))
def test_a_dab_has_the_pixels_that_it_covers_and_none_that_it_misses(start, end, radius):
    found = Dab(start, end, radius).places((60, 640))
    assert (np.diff(found) > 0).all()
    y, x = np.divmod(np.arange(60 * 640), 640)
    line = (
        shapely.LineString([start, end])
        if np.hypot(*np.subtract(start, end)) > 1e-9
        else shapely.Point(start)
    )
    gaps, is_found = (
        shapely.distance(line, shapely.points(x + 0.5, y + 0.5)),
        np.isin(y * 640 + x, found),
    )
    assert is_found[gaps < max(radius, 0.4) - 1e-6].all()
    extra = is_found & (gaps > radius + 1e-6)
    squares = shapely.box(x[extra], y[extra], x[extra] + 1, y[extra] + 1)
    assert (shapely.distance(line, squares) < 1e-6).all()
