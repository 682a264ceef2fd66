"""A scenario's own outcomes and subgroups, against closed forms and against its patients."""

import numpy as np
import pandas as pd
import pytest
from support import DEAD, after, assert_within_error, exponential, mortal, one_process, simulate

import microsim
from microsim import InputError

KEYS = {
    "population": {"old": {"distribution": "bernoulli", "p": 0.3}, "age": "50 + 20 * old"},
    "parameters": {"hr": 1},
    "discount": {"costs": 0.06, "effects": 0.02, "method": "continuous"},
    "strategies": {"usual": {}, "new": {"set": {"hr": 0.5}}},
    "outcomes": {
        "years": {"per_year": 1, "discount": "effects"},
        "deaths": {"at_death": 1, "discount": "costs", "better": "lower"},
        "followed": {"at_end": "time"},
        "lost": {"at_death": "85 - current_age", "per_year": {"steps": {0: 0, 4: 2}}},
    },
    "subgroups": {"older": "age >= 65", "younger": "not old"},
}


def model(**keys):
    state = {"costs": {"care": "100 / hr**2"}, "utility": 0.8}
    return mortal(exponential("0.1 * hr * (1 + old)"), state, **KEYS | keys)


def closed_form(rate, age):
    def years(r, start=0):
        return (np.exp(-(rate + r) * start) - np.exp(-(rate + r) * 10)) / (rate + r)

    mean_death = years(0) - 10 * np.exp(-10 * rate)
    lost = (85 - age) * rate * years(0) - mean_death + 2 * years(0, 4)
    return np.array([years(0.02), rate * years(0.06), years(0), lost])


@pytest.fixture(scope="module")
def results():
    return simulate(model(), 40_000)


def test_outcomes_match_their_closed_forms_for_all_and_within_a_subgroup(results):
    old, young = ([closed_form(r * hr, a) for hr in (1, 0.5)] for r, a in ((0.2, 70), (0.1, 50)))
    expected = 0.3 * np.array(old) + 0.7 * np.array(young)
    table = results.outcomes
    assert list(table) == ["strategy", "outcome", "value", "value_se"]
    assert_within_error(table["value"], expected.ravel(), table["value_se"])
    table = results.subgroup_outcomes.query("subgroup == 'older'")
    assert_within_error(table["value"], np.ravel(old), table["value_se"])


def test_increments_are_paired_by_patient(results):
    patients = results.patients.set_index(["strategy", "patient"])
    for row in results.outcome_comparisons.itertuples():
        column = patients[f"outcome.{row.outcome}"]
        gain = column[row.strategy] - column[row.comparator]
        assert (row.incremental_value, row.incremental_value_se) == pytest.approx(
            (gain.mean(), gain.sem())
        )


def test_a_subgroup_is_the_summary_and_frontier_of_its_own_patients(results):
    older = results.patients.query("`attribute.old` == 1").set_index(["strategy", "patient"])
    table = results.subgroups.query("subgroup == 'older'").set_index("strategy")
    assert list(results.subgroups)[:-1] == ["subgroup", *results.summary]
    for total in ("life_years", "qalys", "cost"):
        own = older.loc["new", total]
        assert table.loc["new", total] == pytest.approx(own.mean())
        assert table.loc["new", f"{total}_se"] == pytest.approx(own.sem())
    assert table.loc["new", "patients"] == len(own)
    gain = older.loc["new", ["cost", "qalys"]] - older.loc["usual", ["cost", "qalys"]]
    row = results.subgroup_incremental.query("subgroup == 'older'").iloc[1]
    assert row["icer"] == pytest.approx(gain["cost"].mean() / gain["qalys"].mean())
    assert row["incremental_qalys_se"] == pytest.approx(gain["qalys"].sem())


@pytest.mark.parametrize("counting", ["start", "half", "end"])
def test_patients_in_cycles_average_to_the_exact_cohort(counting):
    cycles = model(cycle={"length": 1, "counting": counting})
    exact, simulated = simulate(cycles, engine="cohort"), simulate(cycles, 20_000)
    for name, column in (
        ("outcomes", "value"),
        ("subgroup_outcomes", "value"),
        ("subgroups", "cost"),
    ):
        found, expected = getattr(simulated, name), getattr(exact, name)
        assert_within_error(found[column], expected[column], found[f"{column}_se"])
    assert exact.subgroups["share"].tolist() == pytest.approx([0.3, 0.3, 0.7, 0.7])
    assert not exact.outcomes["value_se"].any()


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
def test_the_end_sees_the_last_event_and_the_clock_of_the_last_state(engine):
    states = {
        "a": {"transitions": [after(3, "b")]},
        "b": {"transitions": [after("4 if dies else 99", "dead")]},
        "dead": DEAD | {"on_entry": {"set": {"n": 5}}},
    }
    outcomes = {
        "n": {"at_end": "n"},
        "stay": {"at_end": "time_in_state"},
        "d": {"at_death": "time"},
    }
    keys = {"parameters": {"dies": 1}, "strategies": {"dies": {}, "lives": {"set": {"dies": 0}}}}
    found = simulate(one_process(states, outcomes=outcomes, trackers={"n": 0}, **keys), 2, engine)
    assert found.outcomes["value"].tolist() == pytest.approx([5, 0, 7, 0, 7, 0])


@pytest.mark.parametrize("engine", ["vector", "cohort"])
def test_an_empty_subgroup_has_no_figures(engine):
    found = simulate(model(subgroups={"none": "age > 99", "all": "age > 9"}), 50, engine)
    assert found.subgroups["qalys"].isna().tolist() == [True, True, False, False]
    assert set(found.subgroup_incremental["subgroup"]) == {"all"}
    assert found.subgroups["cost"][2:].tolist() == pytest.approx(found.summary["cost"].tolist())


def test_where_patients_interact_errors_come_from_replications():
    open_population = model(arrivals={"rate": 3}, subgroups={"all": "age > 9", "older": "old"})
    found = microsim.run(open_population, replications=6, jobs=1)
    everyone = found.subgroups.query("subgroup == 'all'")[list(found.summary)]
    pd.testing.assert_frame_equal(everyone, found.summary)
    followed = found.outcomes.query("outcome == 'followed'")[["value", "value_se"]]
    np.testing.assert_allclose(followed, found.summary[["life_years", "life_years_se"]])
    older = found.patients.query("`attribute.old` == 1 and strategy == 'new'")
    assert found.subgroups["cost"].iloc[-1] == pytest.approx(older["cost"].mean())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcomes": {"x": {"better": "lower"}}}, "nothing is counted"),
        ({"subgroups": {"late": "time > 1"}}, "does not tell patients apart at the start"),
    ],
)
def test_what_cannot_be_meant_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        model(**keys)


def uncertain(**keys):
    parameters = {"hr": 1, "drug": {"value": 0.5, "distribution": "lognormal", "se": 0.2}}
    strategies = {"usual": {}, "new": {"set": {"hr": "drug"}}}
    return model(parameters=parameters, strategies=strategies, threshold=2500, **keys)


def years_lived(rate, discount=0):
    return -np.expm1(-10 * (rate + discount)) / (rate + discount)


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {"engine": "cohort", "cycle_length": 0.1}),
        ({}, {"engine": "vector", "patients": 4000}),
        ({"arrivals": {"rate": 3}}, {"replications": 2}),
    ],
    ids=["cohort", "vector", "interacting"],
)
def test_psa_follows_outcomes_and_subgroups_through_the_draws(keys, options):
    found = microsim.psa(uncertain(**keys), draws=40, jobs=1, **options)
    drug = found.parameter_draws["drug"].to_numpy()
    years = found.draws.pivot(index="draw", columns="strategy", values="qalys") / 0.8
    row = found.psa_outcomes.query("outcome == 'years'").iloc[1]
    gain = years["new"] - years["usual"]
    assert row[["value", "incremental_value_se", "incremental_value_upper"]].tolist() == (
        pytest.approx([years["new"].mean(), gain.sem(), gain.quantile(0.975)])
    )
    older = found.psa_subgroups.query("subgroup == 'older'").set_index("strategy").loc["new"]
    qalys = 0.8 * (years_lived(0.2 * drug, 0.02) - years_lived(0.2, 0.02))
    cost = 100 / drug**2 * years_lived(0.2 * drug, 0.06) - 100 * years_lived(0.2, 0.06)
    noise = 0.001 if found.plan.exact else 4 * 2 / np.sqrt(0.3 * found.totals.patients)
    assert older["incremental_qalys"] == pytest.approx(qalys.mean(), abs=noise)
    if found.plan.exact:
        assert older["probability"] == pytest.approx(np.mean(2500 * qalys > cost))
    assert {"psa_outcomes", "psa_subgroups"} <= found.tables().keys()


def test_sensitivity_gives_each_outcome_at_each_value():
    found = microsim.sensitivity(uncertain(), vary={"drug": (0.2, 1)}, patients=200, jobs=1).one_way
    np.testing.assert_allclose(found["outcome.followed"], found["life_years"])
    assert found["outcome.deaths"][1] < found["outcome.deaths"][3] == found["outcome.deaths"][2]


def test_the_table_of_inputs_lists_outcomes_and_subgroups(results):
    listed = results.inputs.set_index(["section", "input"])["value"]
    assert listed["outcomes", "followed"] == "at_end: time"
    assert listed["subgroups", "older"] == "age >= 65"


def test_an_extending_file_changes_one_part_of_an_outcome(tmp_path):
    (tmp_path / "base.yaml").write_text(
        "{horizon: 9, outcomes: {dalys: {per_year: 0.5, at_death: 10, better: lower}}, "
        "effect: dalys, processes: {p: {start: ill, states: {dead: {death: true}, "
        "ill: {transitions: [{to: dead, hazard: {family: fixed, time: 2}}]}}}}}"
    )
    (path := tmp_path / "new.yaml").write_text(
        "{extends: base.yaml, outcomes: {dalys: {at_death: 20}}}"
    )
    assert simulate(microsim.load(path), 1).summary["effect"].item() == -(0.5 * 2 + 20)
