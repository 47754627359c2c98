import numpy as np
from PySide6.QtGui import QColor

from sph_app.ui.panels.spectrum_plot import SpectrumPlot


def plotted(qtbot, image, physical=False):
    plot = SpectrumPlot()
    qtbot.addWidget(plot)
    plot.start(image, "white", "black", physical)
    plot.add_mean(np.array([10.0, 20, 30, 40]), QColor("red"))
    curve = plot.getPlotItem().items[-1]
    return curve.xData.tolist(), curve.yData.tolist()


def test_an_axis_is_plotted_in_its_own_unit(described, qtbot):
    image = described(np.ones((2, 2, 4)), position=[800, 600, 400, 200], position_unit=["cm⁻¹"] * 4)
    assert plotted(qtbot, image) == ([200, 400, 600, 800], [40, 30, 20, 10])


def test_physical_values_are_on_offer_without_the_layers_that_are_no_bands(described, qtbot):
    image = described(
        np.ones((2, 2, 4)),
        wavelength=[None, 500, 600, 11_000],
        usable=[False, True, True, False],
        scale=[1, 0.5, 0.25, 1],
        offset=[0, -1, 1, 0],
    )
    assert plotted(qtbot, image) == ([500, 600], [20, 30])
    assert plotted(qtbot, image, physical=True) == ([500, 600], [9, 8.5])


def test_markers_keep_their_names_and_dim_ones_their_height(described, qtbot):
    names = ["141Pr_HLA-DR", "191Ir_DNA", "193Ir_DNA"]
    plot = SpectrumPlot()
    qtbot.addWidget(plot)
    plot.start(described(np.ones((2, 2, 3)), name=names), "w", "k")
    assert plot.getAxis("bottom").names == ("HLA-DR", *names[1:])
    plot.scale_each([np.array([0.2, 900, 0])])
    plot.add_mean(np.array([0.1, 450, 0]), QColor("red"))
    line = plot.getPlotItem().items[-1]
    assert (line.yData.tolist(), line.opts["symbol"]) == ([0.5, 0.5, 0], None)
