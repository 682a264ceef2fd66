"""Attributes with a hazard, correlated attributes, a normal time, and a horizon as an age."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SCENARIOS, assert_share, exponential, mortal, simulate, survival_at

import microsim
from microsim import InputError
from microsim.hazards import FAMILIES

NORMAL = {"distribution": "normal", "mean": 60, "sd": 8}
AGES = {"distribution": "uniform", "min": 60, "max": 80}


def drawn(population, patients=20_000):
    table = simulate(mortal(exponential(1), population=population), patients).patients
    return table.filter(like="attribute.").rename(columns=lambda name: name.split(".")[1])


@pytest.mark.parametrize(
    ("hazard", "expected"),
    [
        ({"family": "weibull", "shape": 2, "scale": "age / 10"}, stats.weibull_min(2, scale=5)),
        ({"median": 6, "time_unit": "months"}, stats.expon(scale=0.5 / np.log(2))),
        ({"family": "normal", "mean": 2, "sd": 4}, stats.truncnorm(-0.5, np.inf, 2, 4)),
    ],
)
def test_an_attribute_is_the_time_to_an_event(hazard, expected):
    onset = drawn({"onset": {"hazard": hazard}, "age": 50}, 5000)["onset"]
    assert stats.kstest(onset, expected.cdf).pvalue > 1e-3


def test_from_a_life_table_it_is_the_life_that_is_left():
    table = {"family": "life_table", "file": str(SCENARIOS / "data" / "japan_2000.csv")}
    people = {"age": 70, "male": 1}
    left = drawn(people | {"left": {"hazard": table}})["left"]
    lived = simulate(mortal(table, population=people, horizon=60), 20_000).patients["life_years"]
    assert stats.ks_2samp(left, lived).pvalue > 1e-3


@pytest.mark.parametrize(
    "attribute",
    [
        {"hazard": exponential("lognormal(1, 3)")},
        {"distribution": "categorical", "probabilities": {"a": "uniform(0, 1)", "b": "rest"}},
    ],
    ids=["hazard", "shares"],
)
def test_two_attributes_that_draw_under_the_same_keys_are_independent(attribute):
    table = drawn({"first": attribute, "second": attribute}, patients=4000)
    ranks = (table[name].rank() for name in ("first", "second"))
    assert abs(np.corrcoef(*ranks)[0, 1]) < 4 / np.sqrt(4000)


def test_a_normal_time_keeps_its_digits_in_the_tail():
    family, expected = FAMILIES["normal"](2.0, 4.0), stats.truncnorm(-0.5, np.inf, 2, 4)
    times = np.array([0.1, 3, 30, 120])
    np.testing.assert_allclose(family.cumulative(times), -expected.logsf(times))
    np.testing.assert_allclose(family.inverse(family.cumulative(times)), times)
    hazard = np.exp(expected.logpdf(times) - expected.logsf(times))
    np.testing.assert_allclose(family.hazard(times), hazard)


def test_correlations_keep_each_distribution():
    population = {
        "age": NORMAL,
        "weight": NORMAL | {"correlation": {"age": -0.4}},
        "stay": {"hazard": exponential(2), "correlation": {"age": 0.5}},
        "smoker": {"distribution": "bernoulli", "p": 0.5, "correlation": {"weight": 0.6}},
    }
    found, error = drawn(population), 4 / np.sqrt(20_000)
    assert found["age"].corr(found["weight"]) == pytest.approx(-0.4, abs=error)
    ranks = found["age"].corr(found["stay"], method="spearman")
    assert ranks == pytest.approx(6 / np.pi * np.arcsin(0.25), abs=error)
    biserial = 0.6 * np.sqrt(2 / np.pi)
    assert found["smoker"].corr(found["weight"]) == pytest.approx(biserial, abs=error)
    assert found["stay"].corr(found["weight"]) == pytest.approx(0, abs=error)
    assert stats.kstest(found["stay"], stats.expon(scale=0.5).cdf).pvalue > 1e-3
    pd.testing.assert_frame_equal(found[:50], drawn(dict(reversed(population.items())), 50))


@pytest.mark.parametrize(
    ("b", "message"),
    [
        (NORMAL | {"correlation": {"a": 1}}, "above -1 and below 1"),
        (NORMAL | {"correlation": {"a": 0.9, "c": 0.9}}, "cannot all hold together"),
        (NORMAL | {"correlation": {"fixed": 0.1}}, "'fixed' is not drawn from a distribution"),
        (NORMAL | {"correlation": {"d": 0.1}}, "unknown attribute 'd'"),
        ({"hazard": exponential("1 + entry_time")}, "reads `entry_time`, but this value is worked"),
    ],
)
def test_a_faulty_attribute_is_refused(b, message):
    with pytest.raises(InputError, match=message):
        drawn({"a": NORMAL, "b": b, "c": NORMAL, "fixed": 1})


def test_the_cohort_engine_says_what_it_cannot_solve():
    coin = {"distribution": "bernoulli", "p": 0.5}
    for b in (coin | {"correlation": {"a": 0.5}}, {"hazard": exponential(1)}):
        with pytest.raises(InputError, match="cohort engine cannot solve"):
            simulate(mortal(exponential(1), population={"a": coin, "b": b}), engine="cohort")


def test_an_age_is_a_horizon_in_the_scenarios_unit():
    keys = {"population": {"age": 55}, "horizon": {"age": 100}, "time_unit": "months"}
    assert mortal(exponential(1), cycle={"length": 12}, **keys).horizon == 540
    population = {"old": {"distribution": "bernoulli", "p": 0.5}, "age": "70 if old else 50"}
    assert mortal(exponential(1), population=population, horizon={"age": 80}).horizon == 30


@pytest.mark.parametrize(("engine", "patients"), [("simpy", 2000), ("vector", 20_000)])
def test_each_patient_is_valued_until_that_age(engine, patients):
    outcomes = {"last_age": {"at_end": "current_age"}}
    keys = {"population": {"age": AGES}, "outcomes": outcomes}
    results = simulate(mortal(exponential(0.1), horizon={"age": 75}, **keys), patients, engine)
    longer = simulate(mortal(exponential(0.1), horizon=50, **keys), patients).patients
    left = np.maximum(75 - longer["attribute.age"], 0)
    found = results.patients
    np.testing.assert_allclose(
        found["life_years"], np.minimum(longer["life_years"], left), atol=1e-9
    )
    assert found["death_time"].notna().equals(longer["death_time"] < left)
    np.testing.assert_allclose(
        found["outcome.last_age"], found["attribute.age"] + found["life_years"]
    )
    assert_share(survival_at(results, [5, 15]), np.exp([-0.5, -1.5]), patients)


def test_verification_and_traces_end_at_that_age():
    model = mortal(exponential(1e-9), horizon={"age": 90}, population={"age": AGES})
    assert microsim.verify(model, patients=50, jobs=1).passed
    patient = microsim.trace(model).patients.iloc[0]
    assert patient["life_years"] == pytest.approx(90 - patient["attribute.age"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs the patient's age"),
        ({"population": {"age": 95}}, "patients start at 95 or older"),
        ({"population": {"age": AGES}, "cycle": {"length": 1}}, "need one horizon"),
    ],
)
def test_an_age_that_cannot_be_a_horizon_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        mortal(exponential(1), horizon={"age": 90}, **keys)


@pytest.mark.parametrize(
    ("age", "unit", "length", "cycles"),
    [(60.4, "years", 1, 40), (60, "weeks", 1, 2088), (60.1, "years", 0.1, 399)],
)
def test_cycles_run_to_the_end_of_the_one_that_holds_the_last_age(age, unit, length, cycles):
    keys = {"population": {"age": age}, "time_unit": unit, "cycle": {"length": length}}
    model = mortal(exponential(1), horizon={"age": 100}, **keys)
    assert model.horizon == pytest.approx(cycles * length)
