"""A scenario's own scenario analyses, against closed forms and against runs of their own."""

import numpy as np
import pandas as pd
import pytest
from support import SCENARIOS, assert_within_error, exponential, mortal

import microsim
from microsim.analyses.scenarios import tables
from microsim.engines.protocol import VECTOR
from microsim.model.loading import scenario_analysis
from microsim.runs.choice import disagreement
from microsim.runs.totals import draw_parameters

ANALYSES = {
    "dear": {"parameters": {"price": 9000}},
    "short": {"horizon": 2},
    "no change": {"description": "the same"},
    "mean": {"threshold": 100},
}
CHANGES = ["price: 9000 (was 1000)", "Time horizon: 2 (was 10)", ""]
SIZE = {"patients": 4000, "replications": 2}


def model_with(analyses=ANALYSES, **keys):
    parameters = {"treated": 0, "price": {"value": 1000, "distribution": "gamma", "se": 200}}
    return mortal(
        exponential(0.2),
        {"costs": {"drug": "treated * price"}},
        {"hazard_ratio": "0.5 ** treated"},
        **{"parameters": parameters, "threshold": 10000, "scenario_analyses": analyses} | keys,
        strategies={"usual": {}, "new": {"set": {"treated": 1}}},
    )


def years(rate, horizon):
    return -np.expm1(-rate * horizon) / rate


def test_each_analysis_has_its_result_and_its_change():
    result = microsim.compare(model_with(), jobs=1, **SIZE)
    table = result.scenario_analyses.set_index("analysis")
    assert list(table.index) == ["base case", *ANALYSES]
    assert list(table["changes"][1:4]) == CHANGES
    for name, price, horizon in (("base case", 1000, 10), ("dear", 9000, 10), ("short", 1000, 2)):
        row, lived = table.loc[name], years(0.1, horizon)
        exact = {
            "incremental_cost": price * lived,
            "incremental_qalys": lived - years(0.2, horizon),
        }
        for column, value in exact.items():
            assert_within_error(row[column], value, row[f"{column}_se"])
        assert row["change_in_icer"] == row["icer"] - table.loc["base case", "icer"]
    assert table.loc["dear", "change_in_incremental_qalys"] == 0, "they share random numbers"
    assert list(table["best"]) == ["new", "usual", "usual", "new", "usual"]
    assert "in 1 of the 4" in result.verdict()
    assert "'mean' (at 100 per QALY)" in result.verdict()
    assert not result.warnings


def test_an_analysis_is_the_model_that_extends_the_base_case(tmp_path):
    base = model_with().save(tmp_path)
    (variant := tmp_path / "short.yaml").write_text(f"extends: {base.name}\nhorizon: 2")
    alone = microsim.run(variant, jobs=1, **SIZE).comparisons.iloc[0]
    here, spread = (microsim.compare(base, jobs=n, **SIZE).scenario_analyses for n in (1, 2))
    pd.testing.assert_frame_equal(here, spread)
    assert here.set_index("analysis").loc["short", "icer"] == pytest.approx(alone["icer"])


def test_probabilistic_analyses_share_their_draws():
    model, size = model_with(), {"draws": 200, "patients": 200, "jobs": 1}
    table = microsim.compare(model, **size).scenario_analyses.set_index("analysis")
    psa = microsim.psa(model, **size)
    costs = psa.draws.pivot(index="draw", columns="strategy", values="cost")
    limits = table.loc["base case", ["incremental_cost_lower", "incremental_cost_upper"]]
    assert list(limits) == pytest.approx((costs["new"] - costs["usual"]).quantile([0.025, 0.975]))
    assert table.loc["no change", "change_in_incremental_cost"] == 0


def test_a_value_that_is_set_holds_unless_an_analysis_states_it():
    table = microsim.compare(model_with(), set={"price": 10}, jobs=1, **SIZE).scenario_analyses
    costs = table.set_index("analysis")["incremental_cost"]
    assert costs["dear"] == pytest.approx(900 * costs["base case"])
    assert costs["no change"] == costs["base case"]


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ({"horizn": 2}, r"'horizn', in the scenario analysis 'odd'. Did you mean 'horizon'"),
        ({"parameters": {"price": "nothing"}}, r"nothing.*odd"),
        ({"compare": ["usual"]}, r"no two strategies"),
    ],
)
def test_a_faulty_analysis_is_named(analysis, message):
    with pytest.raises(microsim.InputError, match=message):
        microsim.compare(model_with({"odd": analysis}), jobs=1, **SIZE)


def test_a_misspelt_parameter_is_warned_of_but_one_that_is_left_out_is_not():
    free = {"processes": {"p": {"states": {"alive": {"costs": {"drug": 0}}}}}}
    model = model_with({"odd": {"parameters": {"prise": 2}}, "free": free})
    result = microsim.compare(model, jobs=1, **SIZE)
    assert [(w.code, w.place.item) for w in result.warnings] == [
        ("unread-parameter", "parameters.prise")
    ]
    assert "No result changes in 'odd'." in result.verdict()


def test_a_parameter_that_is_no_longer_drawn_is_named_and_moves_no_other_draw():
    uncertain = {"value": 1000, "distribution": "gamma", "se": 200}
    parameters = {"idle": uncertain, "treated": 0, "price": uncertain}
    analyses = {"held": {"parameters": {"idle": 1}, "run": {"seed": 5}}}
    model = model_with(analyses, parameters=parameters, run={"sampling": "sobol"})
    result = microsim.compare(model, draws=20, patients=64, jobs=1)
    assert result.scenario_analyses["change_in_incremental_cost"][1] == 0
    assert "'held' holds idle fixed" in str(result.warnings[-1])


def test_another_time_unit_is_warned_of_and_an_input_set_may_have_any_name():
    model = model_with({"m": {"time_unit": "months"}}, input_sets={"base case": {"price": 5}})
    result = microsim.compare(model, jobs=1, **SIZE)
    assert [warning.code for warning in result.warnings] == ["changed-time-unit"]
    assert list(result.models) == ["base case", "m", "base case (input_sets)"]
    assert list(microsim.compare({"tree": model, "b": model}, jobs=1, **SIZE).runs) == ["tree", "b"]


def test_a_value_that_is_set_is_not_drawn_by_a_restated_joint(tmp_path):
    model = microsim.load(SCENARIOS / "colon_evidence.yaml").with_parameters({"log_hr_a": -1})
    own = scenario_analysis(model, "Random-effects meta-analysis")
    assert "log_hr_a" not in draw_parameters(own, 2, 1)
    assert "log_hr_b" in draw_parameters(own, 2, 1)


def test_a_model_is_saved_with_a_file_that_only_an_analysis_reads(tmp_path):
    (file := tmp_path / "prices.csv").write_text("name,value\nprice,5\n")
    model = model_with({"own": {"parameter_table": {"file": str(file)}}})
    microsim.check(model)
    saved = microsim.load(model.save(tmp_path / "saved"))
    assert scenario_analysis(saved, "own").scenario.value_of("price") == 5


def test_the_shipped_example_types_no_input_and_has_ten_analyses(tmp_path):
    model = microsim.load(SCENARIOS / "colon_evidence.yaml")
    result = microsim.compare(model, patients=200, replications=2, jobs=1, engine="vector")
    assert len(model.files.checksums) == 4  # The scenario, a workbook, R's fits and a posterior.
    assert (result.scenario_analyses["analysis"].nunique(), result.warnings) == (11, ())
    assert (result.scenario_analyses["change_in_incremental_nmb"][2:] != 0).all()
    result.save(tmp_path)
    assert "What changes" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_cycle_length_of_the_run_is_no_change():
    model = model_with().with_cycle_length(0.5)
    table = microsim.compare(model, engine="cohort", jobs=1).scenario_analyses
    assert list(table["changes"][1:4]) == CHANGES


def test_an_exact_tie_is_not_put_down_to_monte_carlo_error():
    same = {"strategies": {"new": {"set": {"treated": 0}}}}
    result = microsim.compare(model_with({"same": same}), engine="cohort", cycle_length=1, jobs=1)
    assert list(result.scenario_analyses["tied"]) == [False, True]
    assert "Another strategy has the same net benefit in 'same'." in result.verdict()
    assert "Monte Carlo" not in result.verdict()


def test_a_threshold_of_the_run_is_no_change_and_an_ignored_seed_is_not_listed():
    model = model_with({"same": {"run": {"seed": 5}}, "mean": {"threshold": 100}})
    result = microsim.compare(model, threshold=500, engine="cohort", cycle_length=1, jobs=1)
    assert list(result.scenario_analyses["changes"]) == ["", "", "Threshold: 100 (was 500)"]


def test_the_engine_is_chosen_once_but_checked_in_every_analysis(monkeypatch):
    chosen, checked = [], []
    monkeypatch.setattr(
        "microsim.runs.plan.soonest_done", lambda *_: chosen.append(1) or (VECTOR, 200)
    )
    monkeypatch.setattr(tables, "disagreement", lambda *given: checked.append(disagreement(*given)))
    queue = {"resources": {"bed": {"capacity": 1}}}
    result = microsim.compare(
        model_with({"short": {"horizon": 2}, "queue": queue}), jobs=1, patients=20
    )
    assert (chosen, checked) == ([1], [None])
    assert list(result.manifest["engines"].values()) == ["vector", "vector", "simpy"]
