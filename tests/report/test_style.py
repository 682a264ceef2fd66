from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from microsim.report.style import house_style, label, panels, save_figure, thousands, visible_points


def test_thinned_curves_stay_within_the_error_and_keep_their_steps():
    x = np.linspace(0, 40, 2001)
    curves = np.array([np.exp(-x / 5), np.where(x < 17, 1.0, 0.4)])
    kept = visible_points(x, curves, 4e-4)
    assert len(kept) < 100
    for curve in curves:
        assert np.abs(np.interp(x, x[kept], curve[kept]) - curve).max() <= 4e-4


def test_a_figure_is_saved_at_150_dots_an_inch(tmp_path):
    figure, (ax,) = panels(1)
    ax.set(xlabel="Time", ylabel="Alive")
    save_figure(figure, tmp_path / "plot")
    assert imread(tmp_path / "plot.png").shape[:2] == (4.5 * 150, 8 * 150)


def test_text_stays_text_in_the_svg_which_is_the_same_every_time(tmp_path):
    def drawn():
        with house_style():
            figure, (ax,) = panels(1)
            ax.text(0.1, 0.6, label("$5 to $9"))
            return save_figure(figure, tmp_path / "plot")

    assert drawn() == drawn()
    assert "$5 to $9" in "".join(ElementTree.fromstring(drawn()).itertext())


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_an_axis_label_clears_its_ticks_and_all_stay_in_the_figure(tmp_path, scale):
    with house_style():
        figure, (ax, _) = panels(2)
        ax.set(xscale=scale, xlim=(1, 1e6), ylim=(0, 5e7), xlabel="Patients", ylabel="Cost")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(thousands())
        save_figure(figure, tmp_path / "plot")
        figure.draw_without_rendering()  # With the saved layout, but not at the resolution of SVG.
        for axis in (ax.xaxis, ax.yaxis):
            own, *ticks = (t.get_window_extent() for t in (axis.label, *axis.get_ticklabels()))
            assert len(ticks) > 2 and not own.count_overlaps(ticks)
            assert all(figure.bbox.contains(*xy) for box in (own, *ticks) for xy in box.corners())
