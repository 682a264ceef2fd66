import pytest
from support import DEAD, after, one_process

import microsim
from microsim.analyses.trace.plots import timeline_figure
from microsim.analyses.trace.words import story


def test_bars_are_the_stays_and_marks_are_the_events_and_the_death():
    well = {"label": "Well", "events": {"dose": {"every": 1.25}}, "transitions": [after(3, "ill")]}
    states = {"well": well, "ill": {"transitions": [after("left", "dead")]}, "dead": DEAD}
    strategies = {"usual": {}, "drug": {"set": {"left": 20}}}
    trace = microsim.trace(one_process(states, parameters={"left": 2}, strategies=strategies))
    figure = timeline_figure(trace.model, trace.patients, trace.events)
    (ax,), (legend,) = figure.axes, figure.legends
    bars = [(round(bar.get_center()[1]), bar.get_x(), bar.get_width()) for bar in ax.patches]
    assert sorted(bars) == [(0, 0, 3), (0, 3, 2), (1, 0, 3), (1, 3, 7)]
    doses, death = (line.get_xydata().tolist() for line in ax.lines)
    assert (doses, death) == ([[1.25, 0], [2.5, 0], [1.25, 1], [2.5, 1]], [[5, 0]])
    assert [text.get_text() for text in legend.texts] == ["Well", "ill", "dose"]


def test_a_survivor_is_followed_to_their_own_horizon():
    population = {"age": {"distribution": "uniform", "min": 60, "max": 80}}
    trace = microsim.trace(one_process({"well": {}}, horizon={"age": 90}, population=population))
    parts = trace.model, trace.patients, trace.events
    (bar,) = timeline_figure(*parts).axes[0].patches
    assert bar.get_width() == pytest.approx(90 - trace.patients["attribute.age"][0])
    assert "Alive at age 90" in story(*parts)


def test_only_what_is_discounted_is_said_to_be():
    told = str(microsim.trace(one_process({"well": {}}, discount={"costs": 0.03})))
    assert "The cost is discounted." in told and "QALYs and cost are" not in told
