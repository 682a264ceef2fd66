"""Figures of many strategies, and legends that hide nothing."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from support import DEAD, SCENARIOS, exponential, mortal, one_process, simulate

import microsim
from microsim.report.style import colour

DOSES = range(24)


@pytest.fixture(scope="module")
def model():
    """The frontier has each fourth dose, which is cheap, and the strongest."""
    return mortal(
        exponential("rate * 0.9 ** dose"),
        {"utility": 0.8, "costs": {"drug": "price"}},
        parameters={"dose": 0, "price": 0}
        | {"rate": {"value": 0.3, "distribution": "gamma", "se": 0.03}},
        strategies={
            f"d{n}": {"set": {"dose": n, "price": 10 * n**2 + 9000 * bool(n % 4)}} for n in DOSES
        },
        measures={"deaths": {"entries": {"p": "dead"}, "bands": [0, 2, 5, 10]}},
        threshold=5000,
        horizon=10,
        cycle={"length": 1},
    )


def axes(size=(7.5, 4.5), layout="constrained"):
    return Figure(size, layout=layout).add_subplot()


def key(ax):
    legend = ax.get_legend()
    handles = zip(legend.texts, legend.legend_handles, strict=True)
    return {text.get_text(): to_hex(handle.get_color()) for text, handle in handles}


def test_the_frontier_and_the_chosen_have_colours_of_their_own_in_every_plot(model):
    results = microsim.run(model, engine="cohort", jobs=1)
    psa = microsim.psa(model, 20, engine="cohort", jobs=1)
    frontier = results.incremental.query("status == 'frontier'")["strategy"].tolist()
    assert frontier == ["d0", "d4", "d8", "d12", "d16", "d20", "d23"]
    plots = [results.plot_survival, results.plot_plane, psa.plot_plane, psa.plot_acceptability]
    keys = [key(plot(axes(), highlight="d7")) for plot in plots]
    for own in keys:
        named = {text.partition(":")[0]: shade for text, shade in own.items() if text[0] == "d"}
        assert named == {name: keys[0][name] for name in [*frontier, "d7"]}
        assert len(set(named.values())) == 8
        (grey,) = (shade for text, shade in own.items() if text.startswith("16 others"))
        assert len(set(to_rgb(grey))) == 1
    bars = results.plot_costs(axes()).get_yticklabels()
    assert [bar.get_text() for bar in bars] == frontier
    with pytest.raises(microsim.InputError, match="unknown strategy 'd99'"):
        results.plot_plane(axes(), highlight=["d99"])


def test_no_colour_is_repeated():
    assert len({colour(index) for index in range(60)}) == 60


@pytest.mark.parametrize("count", [2, 3, 6])
def test_kinds_of_death_are_told_apart(count):
    deaths = {f"dead_{n}": DEAD for n in range(count)}
    ways = [{"to": name, "hazard": exponential(0.1)} for name in deaths]
    ax = simulate(one_process({"alive": {"transitions": ways}} | deaths), 200).plot_occupancy(
        ax=axes()
    )
    looks = [(area.get_facecolor()[0], area.get_hatch()) for area in ax.patches[1:]]
    assert len(looks) == count
    for index, (grey, hatch) in enumerate(looks):
        assert all(abs(grey - other) > 0.2 or hatch != own for other, own in looks[:index])


def ink_under_the_legend(ax):
    """The number of pixels within the legend's box that are drawn on once it is hidden."""
    canvas = FigureCanvasAgg(ax.figure)
    ax.grid(visible=False)
    canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert all(ax.figure.bbox.padded(1).contains(*corner) for corner in box.corners())
    ax.figure.set_layout_engine("none")
    ax.get_legend().set_visible(False)
    canvas.draw()
    (left, bottom), (right, top) = box.get_points().astype(int)
    return (np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right] < 250).any(axis=2).sum()


@pytest.mark.parametrize("layout", ["constrained", None])
def test_a_small_plots_legend_hides_no_data(layout):
    results = simulate(SCENARIOS / "colon_submission.yaml", 100)
    ax = results.plot_validation("observation", axes((3.4, 3), layout))
    assert ink_under_the_legend(ax) == 0
    ax.legend(loc="center", fontsize="x-small")
    assert ink_under_the_legend(ax) > 0


def test_a_measure_has_the_colours_of_the_other_plots(model):
    results = microsim.run(model, engine="cohort", jobs=1)
    plots = (results.plot_measure, results.plot_survival)
    measure, survival = (key(plot(ax=axes(), highlight="d5")) for plot in plots)
    assert measure == survival and "d5" in measure
