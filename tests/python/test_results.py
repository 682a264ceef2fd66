"""Results that other libraries take: stays, `evaluate`, chosen strategies and plots."""

import math

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from support import after, assert_within_error, build, exponential, mortal, one_process

import microsim
from microsim import InputError

SMALL = {"patients": 200, "replications": 2, "jobs": 1}


def illness(**keys):
    states = {
        "well": {
            "transitions": [{"to": "ill", "hazard": exponential("onset"), "hazard_ratio": "hr"}]
        },
        "ill": {
            "utility": "u",
            "costs": {"care": 100},
            "transitions": [{"to": "dead", "hazard": exponential(0.5)}],
        },
        "dead": {"death": True},
    }
    own = {
        "parameters": {
            "onset": {"value": 0.2, "distribution": "gamma", "se": 0.05},
            "hr": 1,
            "u": 0.6,
        },
        "population": {"age": {"distribution": "uniform", "min": 50, "max": 80}},
        "strategies": {"usual": {}, "drug": {"set": {"hr": 0.5}}},
        "outcomes": {"died": {"at_death": 1}},
    }
    return one_process(states, **own | keys)


def test_stays_are_fitted_as_they_are_and_give_back_the_rates():
    results = microsim.run(illness(), patients=1000, replications=2, jobs=1, engine="vector")
    stays = results.stays
    assert list(stays)[:7] == ["strategy", "patient", "process", "from", "to", "start", "stop"]
    assert stays.groupby("strategy")["patient"].nunique().tolist() == [2000, 2000]
    lived = (stays["stop"] - stays["start"]).groupby(stays["strategy"], sort=False).sum() / 2000
    assert lived.to_numpy() == pytest.approx(results.summary["life_years"].to_numpy())
    fits = microsim.fit_transitions(stays, arm="strategy", families="exponential")
    rates = fits.estimates.sort_values(["from", "group"])
    assert_within_error(rates["estimate"], [0.5, 0.5, 0.1, 0.2], rates["se"])
    assert not fits.warnings


def test_stays_of_several_processes_end_at_a_death_in_any():
    first = {
        "events": {"dose": {"every": 0.4, "set": {"n": "n + 1"}}},
        "transitions": [after(1, "b")],
    }
    processes = {
        "p": {"start": "a", "states": {"a": first, "b": {}}},
        "life": {
            "start": "alive",
            "states": {"alive": {"transitions": [after(3, "dead")]}, "dead": {"death": True}},
        },
    }
    model = build(processes=processes, trackers={"n": 0}, population={"start": 7})
    stays = microsim.run(model, patients=1, replications=1).stays
    assert stays[
        ["from", "to", "start", "stop", "event", "n", "attribute.start"]
    ].to_numpy().tolist() == [
        ["a", "b", 0, 1, 1, 0, 7],
        ["b", "(dead)", 1, 3, 1, 2, 7],
        ["alive", "dead", 0, 3, 1, 0, 7],
    ]
    with pytest.raises(InputError, match="several processes"):
        microsim.fit_transitions(stays)


@pytest.mark.parametrize(
    "keys", [{"horizon": {"age": 85}}, {"cycle": {"length": 1, "counting": "start"}}]
)
def test_stays_end_with_each_patient_s_follow_up(keys):
    results = microsim.run(illness(**keys), **SMALL)
    stays = results.stays
    assert (stays["start"] < stays["stop"]).all()
    assert (stays["stop"] - stays["start"]).sum() / 400 == pytest.approx(
        results.summary["life_years"].sum()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "simpy"},
        {"engine": "vector"},
        {"engine": "compiled"},
        {"engine": "vector", "sampling": "sobol"},
        {"engine": "cohort"},
    ],
)
def test_each_row_of_evaluate_is_the_run_at_its_values(options):
    model = illness(population={})
    frame = pd.DataFrame({"onset": [0.1, 0.3, 0.1], "u": [0.5, 0.7, 0.5]}, index=[7, 8, 9])
    table = microsim.evaluate(model, frame, **SMALL | options).set_index(["row", "strategy"])
    for row, values in frame.iterrows():
        results = microsim.run(model, set=dict(values), **SMALL | options)
        summary = results.summary.set_index("strategy")
        summary[["outcome.died", "outcome.died_se"]] = results.outcomes[
            ["value", "value_se"]
        ].to_numpy()
        pd.testing.assert_frame_equal(table.loc[row], summary[table.columns], rtol=1e-7)


def test_evaluate_takes_values_that_shape_the_model_and_text():
    parameters = {"years": 10, "drug": {"value": "a", "choices": ["a", "b"]}, "u": 1}
    state = {"utility": "u", "costs": {"drug": '1 if drug == "a" else 2'}}
    model = mortal(exponential(0), state, horizon="years", parameters=parameters)
    frame = {"years": [1, 2, 1, 1], "drug": ["a", "a", "b", "a"], "u": [0.1, 0.2, 0.3, 0.4]}
    table = microsim.evaluate(model, frame, patients=3, jobs=1)
    assert table["qalys"].tolist() == pytest.approx([0.1, 0.4, 0.3, 0.4])
    assert table["cost"].tolist() == pytest.approx([1, 2, 2, 1])
    assert microsim.evaluate(model, {"u": 0.5}, patients=3)["qalys"].tolist() == pytest.approx([5])


def test_evaluate_gives_patients_who_interact_the_same_arrivals_in_each_row():
    model = illness(arrivals={"rate": 10, "period": 2}, run={"replications": 3})
    table = microsim.evaluate(model, {"u": [0.6, 0.6]}, jobs=1).drop(columns="row")
    summary = microsim.run(model, jobs=1).summary
    for column in ("qalys", "qalys_se"):
        assert table[column].tolist() == pytest.approx(summary[column].tolist() * 2)


def test_evaluate_takes_a_psa_s_draws_and_matches_the_closed_form():
    model = mortal(
        exponential("rate"),
        parameters={"rate": {"value": 0.2, "distribution": "gamma", "se": 0.05}},
    )
    draws = microsim.psa(model, 5, patients=2, jobs=1).parameter_draws
    table = microsim.evaluate(model, draws, patients=5000, jobs=1, engine="vector")
    exact = [-math.expm1(-10 * rate) / rate for rate in draws["rate"]]
    assert_within_error(table["life_years"], exact, table["life_years_se"])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"onsett": [1]}, "unknown parameter 'onsett'. Did you mean 'onset'"),
        (np.ones((2, 2)), "Name the columns"),
        ({"onset": [0.1, None]}, "row 1 has no value of 'onset'"),
        ({"onset": [0.1, -1]}, "onset = -1"),
        ({"onset": []}, "no rows"),
    ],
)
def test_evaluate_refuses_values_that_it_cannot_use(frame, message):
    with pytest.raises(InputError, match=message):
        microsim.evaluate(illness(), frame, patients=5)


@pytest.fixture(scope="module")
def family():
    combinations = {"hr": np.array([0.5, 0.75]), "u": range(2)}
    cohort = {"kind": "external", "strategy": "usual", "survival": {5: 0.6}, "n": 50}
    strategies = {"usual": {}, "drug": {"combinations": combinations, "label": "Drug {hr} {u}"}}
    return illness(strategies=strategies, validation={"seen": cohort}, threshold=100)


def test_a_family_s_parameters_are_columns(family):
    results = microsim.run(family, **SMALL)
    columns = ["strategy", "parameter.hr", "parameter.u"]
    rows = results.summary[columns].to_numpy().tolist()
    assert rows[:3] == [["usual", 1, 0.6], ["drug_0.5_0", 0.5, 0], ["drug_0.5_1", 0.5, 1]]
    assert sorted(results.incremental[columns].to_numpy().tolist()) == sorted(rows)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_chosen_strategies_keep_their_numbers(family, sampling):
    chosen, options = pd.Series(["drug_0.75_1", "drug_0.5_0"]), SMALL | {"sampling": sampling}
    for table in (
        lambda **more: microsim.run(family, **options, **more).summary,
        lambda **more: microsim.psa(family, 4, **options, **more).draws,
    ):
        whole = table()
        kept = whole[whole["strategy"].isin(chosen)].reset_index(drop=True)
        pd.testing.assert_frame_equal(table(strategies=chosen), kept)


@pytest.mark.slow
def test_chosen_strategies_are_reported_and_varied(family, tmp_path):
    options = SMALL | {"strategies": ["drug_0.75_1", "drug_0.5_0"]}
    analyses = microsim.psa(family, 20, **options), microsim.sensitivity(family, **options)
    microsim.write_report(microsim.run(family, **options), *analyses, out=tmp_path)
    assert set(analyses[1].one_way["strategy"]) == set(options["strategies"])
    assert "Drug 0.75 1" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match=r"unknown strategy 'usul'. Did you mean 'usual'"):
        microsim.run(family, strategies="usul")


def test_plots_follow_the_colour_cycle_label_their_lines_and_keep_within_a_panel(family):
    results, figure = microsim.run(family, **SMALL), Figure(figsize=(9, 7))
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=["red", "blue"])}):
        axes = figure.subplots(2, 2).ravel()
        for ax, name in zip(axes, ("survival", "plane", "occupancy", "costs"), strict=True):
            getattr(results, f"plot_{name}")(ax=ax)
    lines = axes[0].get_lines()
    assert [to_hex(line.get_color()) for line in lines[:2]] == ["#ff0000", "#0000ff"]
    assert len({line.get_color() for line in lines}) == 5
    assert axes[0].get_legend_handles_labels()[1][:2] == ["usual", "Drug 0.5 0"]
    figure.draw_without_rendering()
    for ax in axes:
        assert all(
            ax.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners()
        )


def test_chosen_strategies_can_be_appraised_verified_and_compared():
    model, names = microsim.load(microsim.examples()["colon_submission"]), ["chemotherapy"]
    assert len(microsim.run(model, strategies=names, **SMALL).shortfall) == 1
    assert microsim.verify(model, strategies=names, **SMALL).passed
    listed = mortal(exponential(0.1), strategies={s: {} for s in "abc"}, compare=["a", "c"])
    assert microsim.compare({"x": listed, "y": listed}, strategies=["b"], **SMALL).runs


def test_stays_that_end_in_another_process_give_a_model():
    def dying(rate):
        alive = {"transitions": [{"to": "dead", "hazard": exponential(rate)}]}
        return {"start": "alive", "states": {"alive": alive, "dead": {"death": True}}}

    results = microsim.run(build(processes={"p": dying(0.2), "q": dying(0.1)}), **SMALL)
    fits = microsim.fit_transitions(results.stays, where={"process": "p"}, families="exponential")
    again = microsim.run(fits.to_model({"horizon": 10}), patients=4000, jobs=1).summary
    assert_within_error(
        again["life_years"], -math.expm1(-3) / 0.3, results.summary["life_years_se"]
    )


@pytest.mark.parametrize("frame", [{"x": [1, 2], "y": [1]}, 3, "values.csv", {"x": [len]}])
def test_what_is_no_table_of_values_is_refused(frame):
    with pytest.raises(InputError, match="frame"):
        microsim.evaluate(mortal(exponential("x"), parameters={"x": 1, "y": 1}), frame)
