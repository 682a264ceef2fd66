import numpy as np
import pandas as pd
import pytest
from support import BENCHMARK, SCENARIOS, one_process, simulate

import microsim

YOUNG = SCENARIOS / "hepatitis_c_young.yaml"


def analyse(**options):
    """Net benefit over `old` is 1000 q - c for `new`, and 1500 q - 1400 for `newer`."""
    state = {"on_entry": {"qalys": "dose * q", "costs": {"all": "price"}}}
    parameters = {
        "dose": 0,
        "price": 0,
        "q": {"value": 1, "distribution": "normal", "se": 0.1},
        "c": {"value": 800, "lower": 500, "upper": 1200},
        "unused": {"value": 1, "lower": 0, "upper": 2},
    }
    strategies = {
        "old": {},
        "new": {"set": {"dose": 1, "price": "c"}},
        "newer": {"set": {"dose": 1.5, "price": 1400}},
    }
    model = one_process({"a": state}, parameters=parameters, strategies=strategies, threshold=1000)
    return microsim.sensitivity(model, patients=2, replications=1, jobs=1, **options)


def test_one_way_takes_ranges_from_the_scenario():
    result = analyse()
    new = result.one_way.query("strategy == 'new'")
    assert new["parameter"].tolist() == ["q", "q", "c", "c"]
    assert new["incremental_nmb"].tolist() == pytest.approx([4.0036, 395.9964, 500, -200], abs=1e-3)
    assert new["best"].tolist() == [True, True, True, False]
    bars = result.plot_tornado("new").patches
    assert sorted(bar.get_width() for bar in bars) == pytest.approx(
        [-400, -196, 196, 300], abs=0.01
    )


def test_the_longest_bar_is_on_top_when_both_ends_lie_on_one_side():
    state = {"on_entry": {"costs": {"all": "new * (100 * peak * peak + slope)"}}}
    model = one_process(
        {"a": state},
        parameters={"new": 0, "peak": 0, "slope": 0},
        strategies={"old": {}, "new": {"set": {"new": 1}}},
        threshold=1000,
    )
    result = microsim.sensitivity(
        model, vary={"slope": (-9, 9), "peak": (-1, 1)}, patients=2, jobs=1
    )
    assert result.plot_tornado().get_yticklabels()[0].get_text().startswith("peak")


def test_grid():
    table = analyse(grid={"q": [1, 2], "c": [0, 100, 900]}).grid.query("strategy == 'new'")
    assert len(table) == 6
    np.testing.assert_allclose(
        table["incremental_nmb"], 1000 * table["parameter.q"] - table["parameter.c"]
    )


@pytest.mark.parametrize("high", [2, 100])
def test_switching_values_even_when_close_together(high):
    table = analyse(switch={"q": (0, high), "c": (0, 100)}).switching_values
    assert table["value"].tolist() == pytest.approx([0.8, 1.2, np.nan], abs=1e-6, nan_ok=True)
    assert table["above"].tolist() == ["new", "newer", "new"]


def test_a_simulated_switching_value_is_the_break_even_price():
    model = microsim.load(SCENARIOS / "illness_death.yaml")
    options = {"patients": 5000, "replications": 1, "jobs": 1}
    (row,) = microsim.sensitivity(
        model, switch={"u_sick": (0, 1)}, **options
    ).switching_values.itertuples()
    there = simulate(model, 5000, set={"u_sick": row.value}).comparisons.iloc[0]
    assert abs(there["incremental_nmb"]) < 0.01 * there["incremental_nmb_se"]
    assert 0 < row.value_se < 0.1


def test_swap_ends_at_the_other_input_set(write):
    alone = write("s.yaml", f"{{extends: {YOUNG}, strategies: {{antivirals: null}}}}")
    table = microsim.sensitivity(alone, swap="bergamo", inputs="cirrhosis", jobs=1).swap
    untreated = table.query("strategy == 'no_treatment'")
    assert untreated["step"].tolist() == list(range(17))
    assert untreated["parameter"].iloc[1] == "chronic_to_cirrhosis"
    assert untreated["cost"].iloc[[0, -1]].tolist() == pytest.approx([37_142, 59_998], abs=0.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"qq": (0, 1)}}, "Did you mean 'q'"),
        ({"vary": {"unused": (0, 1)}}, "nothing reads"),
        ({"vary": {"q": (1, 0)}}, "lower first"),
        ({"switch": {"q": (0, np.inf)}}, "finite ends"),
        ({"swap": "absent"}, "unknown input set"),
        ({"grid": {"q": range(200), "c": range(200)}}, "40,000 points"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(microsim.InputError, match=words):
        analyse(**options)


def test_the_command(cli, write, tmp_path, undrawn):
    options = (
        "--vary",
        "cure_rate=0.8:1",
        "--grid",
        "start_age=65:85:3",
        "--grid",
        "frailty=0,2",
        "--switch",
        "drug_price=0:1e6",
    )
    result = cli(
        "sensitivity",
        write("s.yaml", f"{{extends: {SCENARIOS}/hepatitis_c_elderly.yaml, horizon: 10}}"),
        *options,
        "--jobs",
        1,
        "--out",
        tmp_path,
    )
    assert result.status == 0
    assert "to no_treatment as 'Price of a course of antivirals' rises above" in result.out
    icers = pd.read_csv(tmp_path / "grid.csv")["icer"].dropna().to_numpy().reshape(3, 2)
    assert (np.diff(icers, axis=0) > 0).all()
    assert (np.diff(icers, axis=1) > 0).all()
    assert {"tornado_1.png", "grid_1.svg"} <= {
        path.name for path in (tmp_path / "figures").iterdir()
    }
    assert cli("sensitivity", BENCHMARK, "--out", tmp_path).status == 2
    assert cli("sensitivity", BENCHMARK, "--vary", "hr=0,5:1", "--out", tmp_path).status == 2


def test_varying_what_a_strategy_replaces_is_pointed_out():
    assert "price was not varied in new and newer" in analyse(vary={"price": (0, 1)}).verdict()
    assert "not varied" not in analyse(vary={"c": (0, 1)}).verdict()


def test_a_swap_to_a_file_ends_at_that_file_or_is_refused(write):
    def swap(changes):
        other = write("other.yaml", f"{{extends: {BENCHMARK}, {changes}}}")
        options = {"patients": 50, "replications": 1, "jobs": 1}
        return microsim.sensitivity(BENCHMARK, swap=other, **options).swap, simulate(other, 50)

    table, there = swap("parameters: {hr: 2}")
    np.testing.assert_allclose(table.query("step == 1")["cost"], there.summary["cost"])
    with pytest.raises(microsim.InputError, match="differs in horizon, strategies new_drug"):
        swap("horizon: 5, strategies: {new_drug: {set: {hr: 0.5}}}")


def test_the_reports_answer_is_the_base_case_of_the_tables(tmp_path, undrawn):
    analyse(vary={"c": (0, 1)}).save(tmp_path)
    assert "2 simulated patients per strategy" in (tmp_path / "report.html").read_text("utf-8")


def test_a_cost_comparison_is_ranked_and_described_by_cost(cli, write, tmp_path):
    path = write(
        "m.yaml",
        """
        source: assumption
        parameters: {p: {value: 0.1, lower: 0.05, upper: 0.15}}
        tree:
          old:
            branches: {infected: {probability: p, costs: {care: 1000}}, well: {probability: rest}}
          new: {costs: {device: 70}}
        """,
    )
    said = " ".join(cli("sensitivity", path, "--out", tmp_path / "out", "--no-report").out.split())
    assert "matters most to the difference in cost is p" in said
    assert "The cheapest strategy changes within the range of p." in said
    axes = microsim.sensitivity(path).plot_tornado()
    assert axes.get_xlabel().startswith("Incremental cost against old")
    ends = [x for bar in axes.patches for x in (bar.get_x(), bar.get_x() + bar.get_width())]
    assert (min(ends), max(ends)) == pytest.approx((70 - 150, 70 - 50))
