import threading
from queue import Queue

import numpy as np
import pytest

from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.measuring import measure
from sph_app.engine.progress import Progress
from sph_app.model.display.composite import Layer, render
from sph_app.model.explore.scene import Scene, touched_in_layout
from sph_app.model.explore.shapes import Dab, Lasso, Rectangle
from sph_app.model.jobs import Jobs
from sph_app.model.measure.statistics import curve_axis, separation
from sph_app.model.measure.units import area_text, round_length


@pytest.mark.parametrize(
    ("shape", "inside"),
    [
        (Rectangle((70, 10.2), (50.2, -5)), lambda x, y: (x > 50.2) & (y < 10.2)),
        (Dab((10, 20), (10, 20), 4.2), lambda x, y: np.hypot(x - 10, y - 20) < 4.2),
        (Dab((-9, 20), (99, 20), 2), lambda x, y: abs(y - 20) < 2),
        (Lasso(((0, 0), (30.5, 0), (0, 30.5))), lambda x, y: x + y < 30.5),
        (Dab((-20, -20), (-20, 90), 3), lambda x, y: x < 0),
        (Dab((90, 90), (99, 99), 3), lambda x, y: x < 0),
    ],
)
def test_shapes_touch_what_they_cover(hierarchy, shape, inside):
    y, x = np.indices((48, 64)).reshape(2, -1) + 0.5
    expected = np.flatnonzero(inside(x, y))
    assert np.array_equal(
        Scene(hierarchy, Scope.whole(hierarchy, 0)).touched_in_image(shape), expected
    )
    assert np.array_equal(touched_in_layout(np.column_stack([x, y]), shape), expected)


def test_spectra_and_separation_are_in_the_file_s_values(fields):
    data, chosen = fields[0].astype(float) + 1e9, fields[1] == 2
    image = as_image(data)
    selected = measure(image, chosen - 1, 1, Progress(), deviations=True)
    np.testing.assert_allclose(selected.means[0], data[chosen].mean(0))
    np.testing.assert_allclose(selected.deviations[0], data[chosen].std(0), 1e-6)
    whole = measure(image, np.zeros(chosen.shape, int), 1, Progress(), deviations=True)
    expected = (data[chosen].mean(0) - data[~chosen].mean(0)) / data.std(axis=(0, 1))
    np.testing.assert_allclose(separation(selected, whole), expected, atol=1e-4)


def test_a_curve_has_gaps_at_bad_and_missing_bands(
    described,
):
    wavelengths = np.r_[400:600:10, 900:1100:10].astype(float)
    image = described(np.ones((1, 1, 40)), wavelength=wavelengths, usable=np.arange(40) != 3)
    assert curve_axis(image)[1].tolist() == [0, 1, 2, -1, *range(4, 20), -1, *range(20, 40)]


def test_the_composite_adds_colours_and_hides_invalid_pixels():
    image = as_image(np.array([[[5, 10], [20, 0], [np.nan, 1]]]))
    layers = [Layer(0, (200, 0, 0), 0, 10, 0, 20), Layer(1, (200, 100, 0), 0, 10, 0, 20)]
    picture = render(image, layers, np.s_[:, :], Progress())[0]
    assert picture[:2].tolist() == [[255, 100, 0, 255], [200, 0, 0, 255]]
    assert picture[2, 3] == 0


def test_units():
    assert round_length(7.3e-5) == (pytest.approx(5e-5), "50 µm")
    assert area_text(2.5e6) == "2.5 km²"


def test_a_replaced_job_s_result_is_dropped():
    mail, results, release = Queue(), [], threading.Event()
    jobs = Jobs(mail.put)
    jobs.start("work", lambda _: release.wait() and "stale", results.append)
    jobs.start("work", lambda _: "fresh", results.append)
    release.set()
    jobs.join()
    while not mail.empty():
        mail.get()()
    assert results == ["fresh"]
    assert not jobs.running
