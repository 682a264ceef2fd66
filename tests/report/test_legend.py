import pytest

from microsim.report.style import legend, panels


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (5, {"loc": "outside upper center", "ncols": 4}),
        (100, {"loc": "outside right upper"}),
        (300, {"loc": "outside right upper", "ncols": 2}),
    ],
)
def test_a_long_legend_stays_inside_its_figure(count, options):
    figure, (ax,) = panels(1)
    names = [f"chemotherapy plus surgery {number}" for number in range(count)]
    legend(figure, [(ax.plot([0, 1])[0], name) for name in names], **options)
    figure.draw_without_rendering()
    [drawn] = figure.legends
    assert all(figure.bbox.contains(*corner) for corner in drawn.get_window_extent().corners())
    texts = [text.get_text() for text in drawn.texts]
    assert (texts[0], texts[-1]) == (names[0], names[-1])
    assert texts == names or f"({count - len(texts) + 1} more)" in texts
