"""Slips in which clock or age is read get a warning, and its remedy gives the right answer."""

import numpy as np
import pytest
from support import DEAD, assert_within_error, build, exponential, one_process, simulate

import microsim

YEARLY = {"cycle": {"length": 1, "counting": "end"}}
AT_69 = {"population": {"age": 69}, "horizon": 1}


def warning(model):
    [only] = model.warnings
    return str(only)


def exactly(model, total):
    assert not model.warnings
    return microsim.run(model, engine="cohort", jobs=1).summary[total].item()


def acknowledged(model):
    reasons = {w.place.item: "meant" for w in model.warnings}
    again = model.changed(model.scenario.model_copy(update={"acknowledge": reasons}))
    return bool(again.acknowledged) and not again.warnings


@pytest.fixture
def tables(tmp_path):
    """A risk of 0.1 a year before 70, and 0.3 from then on."""
    (path := tmp_path / "risk.csv").write_text("age,risk\n0,0.1\n70,0.3\n")
    return {"by_age": {"file": str(path)}}


def illness(*transitions, **keys):
    """A severe case costs 1."""
    states = {
        "well": {"transitions": [*transitions, {"to": "dead", "hazard": exponential(0)}]},
        "severe": {"on_entry": {"costs": {"care": 1}}},
        "mild": {},
        "dead": DEAD,
    }
    return one_process(states, **AT_69 | keys)


@pytest.mark.parametrize(
    "to",
    [
        {"severe": "risk(current_age)", "mild": "rest"},
        [{"when": "time_in_state >= 1", "to": "severe"}, {"to": "mild"}],
    ],
)
def test_a_destination_is_read_a_cycle_after_its_probability(to, tables):
    model = illness({"to": to, "probability": 0.5}, tables=tables, **YEARLY)
    assert "multiply its `probability` by its share" in warning(model)
    assert acknowledged(model)


def test_a_transition_for_each_destination_reads_one_age_band(tables):
    shares = {"severe": "risk(current_age)", "mild": "(1 - risk(current_age))"}
    split = [{"to": to, "probability": f"0.5 * {share}"} for to, share in shares.items()]
    assert exactly(illness(*split, tables=tables, **YEARLY), "cost") == pytest.approx(0.5 * 0.1)

    joined = {"to": shares, "hazard": exponential(2)}
    assert "its `hazard_ratio`" in warning(illness(joined, tables=tables, **YEARLY))
    split = [joined | {"to": to, "hazard_ratio": share} for to, share in shares.items()]
    expected = -np.expm1(-2) * 0.1
    assert exactly(illness(*split, tables=tables, **YEARLY), "cost") == pytest.approx(expected)


def test_a_destination_may_read_a_clock_where_the_moment_is_plain(tables):
    to = {"to": {"severe": "risk(current_age)", "mild": "rest"}}
    for timing in (
        {"immediate": 1},
        {"when": "time > 0"},
        {"hazard": {"family": "fixed", "time": 1}},
    ):
        assert not illness(to | timing, tables=tables, **YEARLY).warnings
    continuous = illness(to | {"hazard": exponential(1)}, tables=tables)
    assert not continuous.warnings
    assert not continuous.with_cycle_length(0.5).warnings


def dying(way, state=None, **keys):
    states = {"alive": {"transitions": [{"to": "dead"} | way]} | (state or {}), "dead": DEAD}
    return one_process(states, **AT_69 | {"horizon": 2} | keys)


@pytest.mark.parametrize(
    "chance",
    [
        "risk(AGE) * (1 - 0.5 * (time < 1))",
        "risk(AGE) - 0.05 * (time_in_state < 1)",
        "(0.3 if AGE >= 70 else 0.1) * (0.5 if time < 1 else 1)",
    ],
)
def test_another_clock_does_not_hide_an_age_that_stands_still(chance, tables):
    slip, right = (
        dying({"probability": chance.replace("AGE", age)}, tables=tables, **YEARLY)
        for age in ("age", "current_age")
    )
    assert "write `current_age`" in warning(slip)
    assert exactly(right, "life_years") == pytest.approx(0.95 + 0.95 * 0.7)


@pytest.mark.parametrize(
    "chance",
    [
        "risk(age + time)",
        "risk(entry_age)",
        "logistic(-9 + 0.05 * age + 0.1 * time)",
        "0.1 * (time >= 70 - age)",
    ],
)
def test_an_age_that_a_clock_is_added_to_is_meant(chance, tables):
    assert not dying({"probability": chance}, tables=tables, **YEARLY).warnings


def test_a_rate_that_is_looked_up_by_age_in_continuous_time(tables):
    slip = dying({"hazard": exponential("risk(age)")}, tables=tables)
    assert "`current_age` in a `hazard_ratio`" in warning(slip)
    right = dying({"hazard": exponential(1), "hazard_ratio": "risk(current_age)"}, tables=tables)
    assert not right.warnings
    row = simulate(right, 5000).summary.iloc[0]
    expected = -np.expm1(-0.1) / 0.1 - np.exp(-0.1) * np.expm1(-0.3) / 0.3
    assert_within_error(row["life_years"], expected, row["life_years_se"])
    assert not dying({"hazard": exponential("0.001 * age")}).warnings


def test_a_share_that_is_looked_up_by_age(tables):
    to = {"to": {"severe": "risk(age)", "mild": "rest"}}
    assert "`current_age`" in warning(illness(to | {"hazard": exponential(1)}, tables=tables))
    slip = illness(to | {"probability": 0.5}, tables=tables, **YEARLY)
    assert "`current_age`. Write a transition for each" in warning(slip)
    assert not illness(to | {"immediate": 1}, tables=tables).warnings


def test_another_clock_does_not_hide_the_age_in_a_cost(tables):
    slip, right = (
        dying(
            {"probability": 0}, {"costs": {"care": f"risk({age}) * time"}}, tables=tables, **YEARLY
        )
        for age in ("age", "current_age")
    )
    assert "an age that does not advance" in warning(slip)
    assert exactly(right, "cost") == pytest.approx(0.3 * 1 + 0.3 * 2)


def fracture(ratio, recovers=False, **keys):
    """Everyone breaks a hip at time 2, and dies at a rate of 0.5 times `ratio`."""
    alive = {"transitions": [{"to": "dead", "hazard": exponential(0.5), "hazard_ratio": ratio}]}
    life = {"alive": alive, "dead": DEAD}
    if recovers:
        alive["transitions"].append({"to": "ill", "hazard": exponential(0)})
        life["ill"] = {}
    whole = {"transitions": [{"to": "broken", "hazard": {"family": "fixed", "time": 2}}]}
    hip = {"start": "whole", "states": {"whole": whole, "broken": {}}}
    return build(
        horizon=4, processes={"life": {"start": "alive", "states": life}, "hip": hip}, **keys
    )


FIRST_YEAR = 'hip == "broken" and time_in_state < 1'


def test_the_clock_of_a_process_that_never_changes_state():
    slip = fracture(FIRST_YEAR)
    assert "always equals `time`. Write `time_in_state(hip)`" in warning(slip)
    assert acknowledged(slip)
    right = fracture(FIRST_YEAR.replace("state", "state(hip)"))
    assert not right.warnings
    row = simulate(right, 5000).summary.iloc[0]
    expected = 2 - np.expm1(-0.5) / 0.5 + np.exp(-0.5)
    assert_within_error(row["life_years"], expected, row["life_years_se"])
    assert "always equals 0" in warning(fracture("entry_time > 1"))
    assert not fracture("time < 1").warnings
    assert not fracture("time_in_state < 1").warnings
    assert not fracture("time_in_state(life) < 1").warnings
    assert not fracture(FIRST_YEAR, recovers=True).warnings
    assert not dying({"hazard": exponential(1), "hazard_ratio": "time_in_state < 1"}).warnings


def test_a_parameter_reads_the_clock_of_the_process_that_uses_it():
    def model(text):
        return fracture("excess", recovers=True, parameters={"excess": text})

    assert "parameters.excess: this reads the state of 'hip'" in warning(model(FIRST_YEAR))
    for process in ("hip", "life"):
        assert not model(FIRST_YEAR.replace("state", f"state({process})")).warnings
    assert not model("time_in_state < 1").warnings


def test_a_parameter_that_only_its_own_process_uses_is_not_taken_for_the_first_s():
    model = fracture(1)
    stated = model.scenario.model_dump(exclude_unset=True)
    stated["processes"]["hip"]["states"]["broken"]["costs"] = {"care": "nursing"}
    assert not build(**stated | {"parameters": {"nursing": f"100 * ({FIRST_YEAR})"}}).warnings
