"""Python functions in place of expressions, and as hazards."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from support import assert_same_tables, assert_within_error, exponential, mortal, one_process

import microsim
from microsim import InputError

AGES = {"age": {"distribution": "uniform", "min": 50, "max": 80}}
TABLES = ("summary", "event_counts", "costs")


def both(model, patients=200, **options):
    options = {"patients": patients, "replications": 1, "jobs": 1} | options
    return [microsim.run(model, engine=engine, **options) for engine in ("simpy", "vector")]


def recurring(ratio, utility, cost, when, count, **keys):
    """A recurrence raises the hazard of death, which also follows the patient's age."""
    well = {
        "utility": utility,
        "costs": {"care": cost},
        "events": {"relapse": {"hazard": exponential(0.4), "set": {"relapses": count}}},
        "transitions": [
            {"to": "dead", "hazard": exponential(0.05), "hazard_ratio": ratio},
            {"to": "retired", "when": when},
        ],
    }
    states = {"well": well, "retired": {"utility": 0.5}, "dead": {"death": True}}
    parameters = {"hr": {"value": 1.5, "distribution": "lognormal", "se": 0.3}}
    population = AGES | {
        "stage": {"distribution": "categorical", "probabilities": {"early": 0.5, "late": 0.5}}
    }
    return one_process(
        states, parameters=parameters, population=population, trackers={"relapses": 0}, **keys
    )


def written(**keys):
    return recurring(
        "hr ** relapses * exp(0.05 * (current_age - 60))",
        '0.9 if stage == "early" else 0.7',
        "1000 if time_in_state < 2 else 100 * relapses",
        "current_age > 82.5",
        "relapses + 1",
        **keys,
    )


def as_functions(**keys):
    return recurring(
        lambda hr, relapses, current_age: hr**relapses * math.exp(0.05 * (current_age - 60)),
        lambda stage: {"early": 0.9, "late": 0.7}[stage],
        lambda time_in_state, relapses: 1000 if time_in_state < 2 else 100 * relapses,
        lambda current_age: current_age > 82.5,
        lambda relapses: relapses + 1,
        **keys,
    )


def test_functions_give_the_patients_of_the_same_expressions_on_both_engines():
    results = [both(written(), 60)[1], *both(as_functions(), 60)]
    for other in results[1:]:
        pd.testing.assert_frame_equal(other.events, results[0].events, rtol=1e-5)
        pd.testing.assert_frame_equal(other.summary, results[0].summary, rtol=1e-4)


@pytest.mark.parametrize("engine", ["simpy", "vector"])
def test_a_psa_varies_a_function_s_parameters(engine):
    def draws(ratio):
        parameters = {"hr": {"value": 1.5, "distribution": "lognormal", "se": 0.5}}
        model = mortal(
            exponential(0.1), None, {"hazard_ratio": ratio}, parameters=parameters, population=AGES
        )
        return microsim.psa(model, 20, patients=20, engine=engine, jobs=1).draws

    pd.testing.assert_frame_equal(draws(lambda hr, age: hr * age / 60), draws("hr * age / 60"))


@pytest.mark.slow
def test_functions_reach_workers():
    model, options = as_functions(), {"patients": 1100, "replications": 1, "engine": "simpy"}
    assert_same_tables([microsim.run(model, jobs=jobs, **options) for jobs in (1, 2)], TABLES)


def test_functions_in_cycles_forgive_the_rounding_of_a_clock():
    def model(probability):
        alive = {"transitions": [{"to": "dead", "probability": probability}]}
        return one_process({"a": alive, "dead": {"death": True}}, cycle={"length": 0.1}, horizon=1)

    expression, function = model("time > 0.3"), model(lambda time: time > 0.3)
    expected = microsim.run(expression, engine="cohort").summary["life_years"][0]
    for results in (microsim.run(function, engine="cohort"), *both(function, 5)):
        assert results.summary["life_years"][0] == pytest.approx(expected)


def test_a_function_means_what_it_does_for_one_patient():
    """With arrays, the sum of two true comparisons would be 1."""
    model = mortal(
        exponential(0), {"costs": {"care": lambda age: (age > 0) + (age > 1)}}, population=AGES
    )
    assert [results.summary["cost"][0] for results in both(model, 5)] == pytest.approx([20, 20])


def test_a_window_that_opens_only_after_a_tracker_changes_is_not_stepped_over():
    state = {
        "events": {"start": {"first": 0.1, "set": {"treated": 1}}},
        "costs": {"drug": lambda time, treated: 100 if treated and 2 < time < 2.5 else 0},
    }
    model = mortal(exponential(0), state, trackers={"treated": 0}, horizon=30)
    assert [results.summary["cost"][0] for results in both(model, 3)] == pytest.approx(
        [50, 50], 1e-3
    )


def test_a_function_may_give_text_to_a_tracker():
    def model(rule):
        state = {
            "events": {"relapse": {"every": 1, "set": {"n": "n + 1", "drug": "rule"}}},
            "costs": {"drug": lambda drug: 10 if drug == "first" else 1},
        }
        trackers = {"n": 0, "drug": {"value": "first", "choices": ["first", "second"]}}
        return mortal(exponential(0), state, trackers=trackers, parameters={"rule": rule})

    for results in both(model(lambda n: "first" if n < 2 else "second"), 3):
        assert results.summary["cost"][0] == pytest.approx(3 * 10 + 7)
    with pytest.raises(InputError, match=r"n=2, the function returned 'secnd'.*mean 'second'"):
        both(model(lambda n: "first" if n < 2 else "secnd"), 3)


def test_an_argument_keeps_its_default_unless_the_scenario_has_its_name():
    def cost(age, factor=2, *, price=1):
        return age * factor * price

    def total(function):
        keys = {"population": {"age": 10}, "parameters": {"price": 3}, "horizon": 1}
        return both(mortal(exponential(0), {"costs": {"c": function}}, **keys), 2)[1].summary[
            "cost"
        ][0]

    assert [total(cost), total(partial(cost, price=5))] == pytest.approx([60, 100])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda agee: 1, "utility: unknown name 'agee'. Did you mean 'age'"),
        (lambda age: 1 / (age // 100), r"utility: called with age=\d.*raised ZeroDivisionError"),
        (lambda age: None, "the function returned None"),
        (lambda: [][0], "called with nothing, the function raised IndexError"),
        (lambda age: "high", "is not a number|text is not"),
        (lambda *values: 1, "does not name its arguments"),
        (lambda age, rng=np.random.default_rng(1): rng.random(), "different results"),  # noqa: B008
    ],
)
@pytest.mark.parametrize("engine", ["simpy", "vector"])
def test_a_faulty_function_is_named_with_its_arguments(function, message, engine):
    with pytest.raises(InputError, match=message):
        microsim.run(
            mortal(exponential(0.1), {"utility": function}, population=AGES),
            engine=engine,
            patients=5,
        )


def test_a_function_may_fail_for_patients_to_whom_it_does_not_apply():
    def model(ratio):
        keys = {"hazard_ratio": ratio, "when": "age > 65"}
        return mortal(exponential(0.1), None, keys, population=AGES)

    results = [*both(model(lambda age: math.sqrt(age - 65))), both(model("sqrt(age - 65)"))[1]]
    assert_same_tables(results, TABLES)


def test_a_function_cannot_freeze_a_running_clock():
    with pytest.raises(InputError, match=r"running clock `time`.*frozen"):
        mortal(exponential(lambda time: 0.1 * time))


def test_the_compiled_engine_declines_a_function_and_auto_passes_it_over():
    model = mortal(exponential(0.1), {"utility": lambda age: age / 100}, population=AGES)
    with pytest.raises(InputError, match=r"cannot run Python, and .*utility calls a function"):
        microsim.run(model, engine="compiled")
    assert microsim.run(model, patients=100_000, jobs=1).manifest["engine"] == "vector"


def test_a_value_that_is_set_may_be_a_function():
    model = mortal(exponential(0), {"utility": "u"}, parameters={"u": 1}, population={"age": 60})
    results = microsim.run(model, set={"u": lambda age: age / 100}, patients=2)
    assert results.summary["qalys"][0] == pytest.approx(6)
    assert str(results.manifest["set"]["u"]) == "Python's lambda(age)"
    assert results.inputs.set_index("input")["value"]["u"] == "Python's lambda(age)"


@pytest.mark.parametrize(
    ("hazard", "keys", "exact"),
    [
        (lambda t: 0.1 * t, {}, lambda t: 0.1 * t),
        (lambda t: 0.15 / math.sqrt(t), {}, lambda t: 0.15 / math.sqrt(t)),
        (lambda t, age: age / 200 if t < 2 else 0.05, {}, lambda t: 0.3 if t < 2 else 0.05),
        (lambda t: t / 600, {"clock": "age"}, lambda t: (60 + t) / 600),
        (lambda t, current_age: t * current_age / 600, {}, lambda t: t * (60 + t) / 600),
        (lambda t: 0.1 * t, {"time_ratio": 2, "hazard_ratio": 3}, lambda t: 0.3 * t / 4),
        (lambda t: 0.1 * t, {"at_least": exponential(0.2)}, lambda t: max(0.1 * t, 0.2)),
    ],
)
def test_a_hazard_that_is_a_function_matches_quadrature(hazard, keys, exact):
    """Each patient's cumulative hazard at death is their time of death under a hazard of 1."""
    model = mortal(hazard, None, keys, population={"age": 60})
    unit = mortal(
        exponential(1), None, {k: keys[k] for k in keys.keys() & {"at_least"}}, horizon=50
    )
    wanted = both(unit, 25)[1].patients["death_time"]
    for results in both(model, 25):
        times = results.patients["death_time"].dropna()
        reached = [quad(exact, 0, time, points=[2] * (time > 2) or None)[0] for time in times]
        assert len(times) == (wanted < quad(exact, 0, 10, points=[2])[0]).sum()
        assert reached == pytest.approx(wanted[times.index].to_numpy(), abs=2e-4)


def test_a_function_s_hazard_restarts_with_the_state_and_serves_cycles_and_curves():
    states = {
        "first": {"transitions": [{"to": "a", "hazard": {"family": "fixed", "time": 5}}]},
        "a": {"transitions": [{"to": "dead", "hazard": lambda t: 0.5 * t}]},
        "dead": {"death": True},
    }
    exact = quad(lambda t: math.exp(-t * t / 4), 0, 5)[0]
    summary = microsim.run(one_process(states), engine="vector", patients=300, jobs=1).summary
    assert_within_error(summary["life_years"], 5 + exact, summary["life_years_se"])
    cycles = microsim.run(mortal(lambda t: 0.5 * t), engine="cohort", cycle_length=1).survival
    assert cycles.set_index("time")["survival"][2] == pytest.approx(math.exp(-1), 1e-4)
    process = {
        "partitioned": {"a": {"hazard": lambda t: 0.5 * t}},
        "states": {"a": {}, "dead": {"death": True}},
    }
    summary = microsim.run(
        {"horizon": 5, "processes": {"p": process}}, patients=300, jobs=1
    ).summary
    assert_within_error(summary["life_years"], exact, summary["life_years_se"])


def test_a_function_is_refused_where_it_cannot_be_a_hazard():
    with pytest.raises(InputError, match="needs the argument `t`"):
        mortal(lambda age: 0.1, population=AGES)
    with pytest.raises(InputError, match="at_least: only the `hazard` of a transition"):
        mortal(exponential(0.1), None, {"at_least": lambda t: 0.1})
    with pytest.raises(InputError, match=r"population.x.hazard: only the `hazard`"):
        mortal(exponential(0.1), population={"x": {"hazard": lambda t: 0.1}})


def test_a_category_of_digits_equals_its_number_and_its_text():
    stage = {"stage": {"distribution": "categorical", "probabilities": {1: 0.5, 2: 0.5}}}
    costs = {
        "expression": "100 if stage == 2 else 0",
        "number": lambda stage: 100 if stage == 2 else 0,
        "text": lambda stage: {"1": 0, "2": 100}[stage],
    }
    results = microsim.run(mortal(exponential(0), {"costs": costs}, population=stage), patients=20)
    assert results.costs_by_category["cost"].nunique() == 1
    assert len(results.costs_by_category) == 3


@pytest.mark.parametrize(
    ("utility", "message"),
    [
        (lambda smoker: 0.5 if smoker == "yes" else 1, "'smoker' is a number.*read as 1 and 0"),
        (lambda stage: 0.5 if stage in ("Late", "early") else 1, "never 'Late'.*mean 'late'"),
    ],
)
def test_a_comparison_that_can_never_hold_is_refused(utility, message):
    frame = pd.DataFrame({"smoker": ["yes", "no"], "stage": ["early", "late"]})
    with pytest.raises(InputError, match=message):
        mortal(exponential(0), {"utility": utility}, population={c: {"file": frame} for c in frame})


def test_a_model_keeps_the_values_that_its_functions_read_when_it_was_built():
    price = 100
    costs = {"same": lambda: price, "own": lambda age: price * (age > 0)}
    model = mortal(exponential(0), {"costs": costs}, population=AGES)
    price = 200
    assert list(microsim.run(model, patients=2).costs_by_category["cost"]) == [1000, 1000]


def test_functions_of_one_name_make_strategies_of_different_names():
    def rule_of(price):
        def rule():
            return price

        return rule

    family = {"s": {"combinations": {"price": [rule_of(1), rule_of(2)]}}}
    state = {"costs": {"c": "price"}}
    model = mortal(exponential(0), state, parameters={"price": 0}, strategies=family)
    assert model.strategies == ("s_rule_1", "s_rule_2")
