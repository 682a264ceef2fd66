"""The state diagram: its direction, what it plays down, and that nothing overlaps."""

import itertools
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path
from matplotlib.transforms import Bbox
from support import DEAD, SCENARIOS, exponential, mortal, one_process, simulate

from microsim import InputError
from microsim.analyses.base_case import diagram_layout
from microsim.analyses.base_case.diagram import _Diagram, diagram_pictures
from microsim.report.style import house_style

needs_graphviz = pytest.mark.skipif(not find_spec("pygraphviz"), reason="pygraphviz is absent")


def box(centre, size):
    return Bbox([centre - np.array(size) / 2, centre + np.array(size) / 2])


@needs_graphviz
def test_states_follow_the_commonest_moves_whatever_their_order_in_the_file():
    moves = {("severe", "mild"): 0.1, ("severe", "dead"): 0.8, ("mild", "severe"): 0.9}
    moves |= {("mild", "well"): 5.0, ("well", "mild"): 4.0}
    boxes = dict.fromkeys(["dead", "severe", "mild", "well"], (60, 25))
    centres = diagram_layout.lay_out(boxes, moves, {"well"}, (), across=True).centres
    assert sorted(boxes, key=lambda state: centres[state][0]) == ["well", "mild", "severe", "dead"]


@pytest.mark.parametrize("seed", range(12))
@needs_graphviz
def test_every_arrow_joins_its_states_and_passes_through_no_other(seed):
    random = np.random.default_rng(seed)
    boxes = {f"s{n}": (random.uniform(50, 110), 26) for n in range(random.integers(2, 12))}
    pairs = [pair for pair in itertools.product(boxes, boxes) if random.random() < 0.35]
    moves = {pair: random.exponential() ** 3 for pair in pairs}
    rare = diagram_layout.rare_arrows(moves, moves)
    layout = diagram_layout.lay_out(boxes, moves, {"s0"}, rare, across=bool(seed % 2))
    placed = {state: box(layout.centres[state], size) for state, size in boxes.items()}
    assert not any(a.overlaps(b) for a, b in itertools.combinations(placed.values(), 2))
    assert layout.routes.keys() == moves.keys()
    for (source, target), route in layout.routes.items():
        assert placed[source].padded(3).contains(*route[0])
        assert placed[target].padded(3).contains(*route[-1])
        curve = Path(route[:-1], [Path.MOVETO, *[Path.CURVE4] * (len(route) - 2)])
        points = np.vstack([part(np.linspace(0, 1, 40)) for part, _ in curve.iter_bezier()])
        for other in placed.keys() - {source, target}:
            assert not placed[other].padded(-2).count_contains(points)


def test_a_state_that_leads_back_is_never_put_outside_the_frame():
    stages = [f"s{n}" for n in range(8)]
    moves = [*itertools.pairwise(stages), *itertools.product(stages, ["dead", "hospice", "ward"])]
    moves += [("hospice", "dead"), ("ward", "s1")]
    assert diagram_layout.shared_states(moves, {"s0"}) == ["hospice", "dead"]
    assert diagram_layout.shared_states(moves[:10], {"s0"}) == []


@needs_graphviz
def test_the_hcc_diagram_draws_shared_moves_once_and_says_which_states_lack_them():
    results = simulate(SCENARIOS / "hcc_treatment.yaml", 500)
    tumour = diagram_pictures(results)[0]
    (ax,) = tumour.figure.axes
    texts = [text.get_text().replace("\n", " ") for text in ax.texts]
    lacking = next(text for text in texts if text.startswith("from")).lower()
    assert lacking == "from all but first resection, resectable recurrence"  # To terminal stage.
    assert sum(text.startswith("from all but") for text in texts) == 3
    heavy = [arrow for arrow in ax.patches if 2 <= arrow.zorder < 3]
    assert len(heavy) / 2 <= 26 < 65 <= len(results.event_counts.query("process == 'tumour'")) / 5
    assert "frame" in tumour.caption
    assert "Pale" in tumour.caption


@pytest.mark.parametrize("name", ['a "b" -> <c> $x$ \\N', "肝細胞がんの再発", "x" * 60])
@needs_graphviz
def test_any_name_fits_its_box(name):
    leave = {"transitions": [{"to": "dead", "hazard": exponential(1)}]}
    with house_style():
        figure = diagram_pictures(simulate(one_process({name: leave, "dead": DEAD}), 10))[0].figure
        figure.draw_without_rendering()
        text, patch = figure.axes[0].texts[0], figure.axes[0].patches[0]
        assert text.get_text().replace("\n", " ").replace("\\$", "$") == name
        if name.isascii():  # A missing glyph is measured as a wide placeholder.
            assert patch.get_window_extent().width > text.get_window_extent().width


@needs_graphviz
def test_a_state_s_events_are_listed_inside_its_box():
    many = {f"adverse_event_of_grade_{n}": {"every": 1} for n in range(8)}
    onward = {"transitions": [{"to": "second", "hazard": exponential(1)}]}
    dying = {"transitions": [{"to": "dead", "hazard": exponential(1)}]}
    states = {
        "first": onward | {"events": {"major_bleed": {"hazard": exponential(2)}}},
        "second": dying | {"events": many},
        "dead": DEAD,
    }
    with house_style():
        [picture] = diagram_pictures(simulate(one_process(states), 50))
        [ax] = picture.figure.axes
        picture.figure.draw_without_rendering()
        texts = {text.get_text(): text.get_window_extent() for text in ax.texts}
        boxes = [patch.get_window_extent() for patch in ax.patches[:3]]
    inside = [
        {name for name, text in texts.items() if outer.count_contains(text.corners()) == 4}
        for outer in boxes
    ]
    assert {"first", "major bleed"} in inside
    assert {"second", *(f"adverse event of grade {n}" for n in range(5)), "and 3 more"} in inside
    assert not any(a.overlaps(b) for a, b in itertools.combinations(texts.values(), 2))
    assert "listed under its name" in picture.caption


def test_without_pygraphviz_the_report_says_why_it_has_no_diagram(tmp_path, undrawn, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    results = simulate(mortal({"family": "exponential", "rate": 0.1}), patients=100)
    results.save(tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No diagram is shown: the state diagram needs pygraphviz" in report
    with pytest.raises(InputError, match=r"pip install .pygraphviz>=2"):
        results.plot_diagram()


def test_nothing_needs_pygraphviz_to_be_imported():
    code = "import sys; sys.modules['pygraphviz'] = None; import microsim.analyses.base_case.report"
    subprocess.run([sys.executable, "-c", code], check=True)


@needs_graphviz
def test_the_diagrams_of_diabetes_share_a_scale_and_show_how_its_processes_are_linked():
    results = simulate(SCENARIOS / "diabetes.yaml", 500)
    *apart, together = diagram_pictures(results)
    arrows = [p for own in apart for p in own.figure.axes[0].patches if type(p) is FancyArrowPatch]
    widths = dict(zip(results.model.scenario.processes, arrows, strict=True))
    assert widths["kidney"].get_linewidth() < 0.5 * widths["life"].get_linewidth()
    assert "affect one another" in together.caption
    complications = ["heart", "brain", "kidney"]
    assert set(_Diagram.of_influences(results.model).layout.routes) == {
        ("life", "<a1c, sbp>"),
        *(("<a1c, sbp>", name) for name in complications),
        *((name, "life") for name in complications),
    }
    assert len(diagram_pictures(simulate(mortal(exponential(1)), 10))) == 1


@needs_graphviz
def test_a_partitioned_model_s_diagram_claims_nothing_of_its_transitions():
    (picture,) = diagram_pictures(simulate(SCENARIOS / "colon_submission.yaml", 200))
    assert "not estimates of transitions" in picture.caption
    assert "dotted" not in picture.caption and "Wider" not in picture.caption
