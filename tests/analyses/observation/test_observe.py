"""Simulated panel data."""

import numpy as np
import pandas as pd
import pytest
from support import (
    DEAD,
    SCENARIOS,
    after,
    assert_share,
    assert_within_error,
    exponential,
    one_process,
    simulate,
)

import microsim
from microsim.analyses.observation.api import observe

CLOCKWORK = {
    "well": {"transitions": [after(2, "ill")]},
    "ill": {"transitions": [after(1.5, "dead")]},
    "dead": DEAD,
}
RANDOM = {
    "well": {"transitions": [{"to": "ill", "hazard": exponential(0.2)}]},
    "ill": {"transitions": [{"to": "dead", "hazard": exponential(0.1)}]},
    "dead": DEAD,
}


def panel(states, patients=1, scenario=None, **visits):
    visits = {"every": 1, "tests": {"state": {}}} | visits
    return observe(one_process(states, visits=visits, **scenario or {}), patients=patients).panel


@pytest.mark.parametrize(
    ("visits", "expected"),
    [
        ({}, "0 well, 1 well, 2 ill, 3 ill, 3.5 dead"),
        ({"death": "next_visit"}, "0 well, 1 well, 2 ill, 3 ill, 4 dead"),
        ({"death": "unrecorded"}, "0 well, 1 well, 2 ill, 3 ill"),
        ({"until": 2.5}, "0 well, 1 well, 2 ill, 2.5 ill"),
        ({"until": 2.5, "death": "unrecorded"}, "0 well, 1 well, 2 ill"),
        ({"until": 2, "alive_code": "alive"}, "0 well, 1 well, 2 alive"),
        ({"missed": 1}, "0 well, 3.5 dead"),
        ({"missed": 'p == "well"'}, "0 well, 2 ill, 3 ill, 3.5 dead"),
        (
            {"every": 0.1, "until": 0.3, "death": "unrecorded"},
            "0 well, 0.1 well, 0.2 well, 0.3 well",
        ),
    ],
)
def test_who_is_seen_when(visits, expected):
    rows = panel(CLOCKWORK, **visits)
    assert ", ".join(f"{t:g} {s}" for t, s in rows[["time", "state"]].to_numpy()) == expected


def test_a_visit_at_the_horizon_sees_the_step_then():
    assert panel(CLOCKWORK, scenario={"horizon": 2})["state"].tolist() == ["well", "well", "ill"]


def test_patients_who_interact_are_refused(write):
    visits = "visits: {every: 1, tests: {state: {}}}"
    opened = f"extends: {SCENARIOS / 'illness_death.yaml'}\narrivals: {{rate: 5}}\n{visits}"
    with pytest.raises(microsim.InputError, match="only independent patients"):
        observe(write("open.yaml", opened))


def test_the_panel_is_of_the_patients_of_a_run():
    model = one_process(RANDOM, visits={"every": 1, "sd": 0.5, "tests": {"state": {}}})
    rows, events = observe(model, patients=300).panel, simulate(model, 300, "simpy").events
    latest = pd.merge_asof(
        rows.sort_values("time"),
        events.sort_values("time").assign(time=lambda e: e["time"] - 1e-9),
        on="time",
        by="patient",
    )
    assert (latest["to"].fillna("well") == latest["state"]).all()
    more = observe(model, patients=6000).panel
    pd.testing.assert_frame_equal(more.iloc[: len(rows)], rows)
    assert more["patient"].nunique() == 6000


def test_gaps_errors_and_missing_tests_have_the_stated_chances():
    tests = {
        "first": {"results": {"ill": {"yes": "rest", "no": "miss"}, "well": "no"}, "missing": 0.1},
        "second": {"missing": 0.2, "missing_after": {"first": {"no": 0.7}}},
    }
    scenario = {"parameters": {"miss": 0.3}}
    rows = panel(RANDOM, 4000, scenario, sd=0.5, death="unrecorded", missed=0.25, tests=tests)
    gaps = rows.query("visit == 1")["time"]
    assert_share(len(gaps) / 4000, 0.75 * 0.99, 4000)
    assert_within_error([gaps.mean(), gaps.std()], [1, 0.5], 0.5 / np.sqrt(len(gaps)))
    assert_share(rows["first"].isna().mean(), 0.1, len(rows))
    ill = rows[rows["true.p"] == "ill"]["first"].dropna()
    assert_share((ill == "no").mean(), 0.3, len(ill))
    for negative, group in rows.groupby(rows["first"] == "no"):
        assert_share(group["second"].isna().mean(), 0.7 if negative else 0.2, len(group))


def test_a_known_first_state_is_never_wrong():
    tests = {"state": {"results": {"well": {"ill": 1, "well": 0}}}}
    rows = panel(CLOCKWORK, first_state_known=True, tests=tests)
    assert rows["state"].tolist()[:2] == ["well", "ill"]


def test_the_command_labels_its_data(cli, tmp_path):
    scenario = SCENARIOS / "cirrhosis_progression.yaml"
    result = cli(
        "observe", scenario, "--patients", 20, "--strategy", "man_to_65", "--out", tmp_path
    )
    assert (result.status, result.err) == (0, "")
    rows = pd.read_csv(tmp_path / "panel.csv")
    assert (set(rows["data_source"]), set(rows["male"])) == ({"simulated"}, {1})
    assert "has no `visits`" in cli("observe", SCENARIOS / "illness_death.yaml").err


@pytest.mark.parametrize(
    ("visits", "message"),
    [
        ({"every": 0}, "visits.every: the value is 0"),
        ({"every": 1e-6}, "limit of 10,000 visits"),
        ({"until": 11}, "within the horizon of 10"),
        ({"missed": "time_in_state / 100"}, "cannot read when a state was entered"),
        ({"alive_code": "ill"}, "also a result"),
        ({"tests": {"time": {}}}, "another column named 'time'"),
        ({"tests": {"x": {"process": "q"}}}, "unknown process 'q'"),
        ({"tests": {"x": {"results": {"il": "a"}}}}, "Did you mean 'ill'"),
        ({"tests": {"x": {"results": {"ill": {"a": 0.5, "b": 0.6}}}}}, "sum to 1.1"),
        ({"tests": {"x": {"missing_after": {"y": {"ill": 1}}}}}, "'y' is not an earlier test"),
    ],
)
def test_bad_visits(visits, message):
    with pytest.raises(microsim.InputError, match=message):
        panel(RANDOM, **visits)


def test_screening_treats_lesions_and_so_prevents_cancer(write):
    short = write("short.yaml", f"extends: {SCENARIOS / 'hpv_screening.yaml'}\nhorizon: 9")
    results = simulate(short, 1500, set={"invasion": 0.1})
    counts = results.event_counts.groupby(["to", "strategy"])["per_patient"].sum()
    order = ["no_screening", "every_5_years", "every_3_years", "every_year"]
    assert counts["invasive"][order].is_monotonic_decreasing
    assert counts["invasive"]["every_year"] < 0.6 * counts["invasive"]["no_screening"]
    assert counts["treatment"].reindex(order, fill_value=0).is_monotonic_increasing


def test_a_short_horizon_stops_only_the_study_and_categories_can_be_read():
    population = {"site": {"distribution": "categorical", "probabilities": {"a": 0.5, "b": 0.5}}}
    visits = {"every": '1 if site == "a" else 2', "until": 4, "tests": {"state": {}}}
    assert one_process(RANDOM, visits=visits, population=population, horizon=3).horizon == 3
    rows = panel(CLOCKWORK, 20, {"population": population}, **visits).query("visit == 1")
    assert rows.groupby("site")["time"].agg(set).to_dict() == {"a": {1}, "b": {2}}
