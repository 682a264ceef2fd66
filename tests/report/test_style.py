import numpy as np
from matplotlib.image import imread

from microsim.report.style import panels, save_figure, visible_points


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
