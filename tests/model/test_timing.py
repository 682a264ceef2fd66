"""When things happen, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import (
    DEAD,
    after,
    assert_share,
    build,
    exponential,
    mortal,
    one_process,
    simulate,
    survival_at,
)

import microsim

N = 100_000
YEARS = [1, 2, 4, 7]
WEIBULL = {"family": "weibull", "shape": 1.6, "scale": 6}
patient_engines = pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])


def weibull_hazard(t):
    return 1.6 / 6 * (t / 6) ** 0.6


def survival_under(hazard, breaks=()):
    return [
        np.exp(-integrate.quad(hazard, 0, t, points=[b for b in breaks if b < t])[0]) for t in YEARS
    ]


def beside(switch, transition):
    """A life with one way out, beside a process that goes from off to on."""
    return build(
        trackers={"flag": 0},
        processes={
            "life": {
                "start": "alive",
                "states": {"alive": {"transitions": [transition]}, "dead": DEAD},
            },
            "drug": {
                "start": "off",
                "states": {
                    "off": {"transitions": [switch]},
                    "on": {"on_entry": {"set": {"flag": 1}}},
                },
            },
        },
    )


@pytest.mark.parametrize(("engine", "n"), [("vector", N), ("simpy", 4000)])
@pytest.mark.parametrize("ratio", ['0.3 if drug == "on" else 1.5', "1.5 - 1.2 * flag"])
def test_hazard_ratio_that_changes_at_a_random_time(engine, n, ratio):
    transition = {"to": "dead", "hazard": WEIBULL, "hazard_ratio": ratio}
    model = beside({"to": "on", "hazard": exponential(0.5)}, transition)

    def exact(t):
        def switched_at(s):
            before, whole = (s / 6) ** 1.6, (t / 6) ** 1.6
            return 0.5 * np.exp(-0.5 * s - 1.5 * before - 0.3 * (whole - before))

        return integrate.quad(switched_at, 0, t)[0] + np.exp(-0.5 * t - 1.5 * (t / 6) ** 1.6)

    assert_share(survival_at(simulate(model, n, engine), YEARS), [exact(t) for t in YEARS], n)


def test_a_hazards_own_parameter_changes_midway():
    model = beside(
        after(1.5, "on"), {"to": "dead", "hazard": WEIBULL | {"shape": "0.8 if flag else 1.6"}}
    )
    exact = survival_under(
        lambda t: weibull_hazard(t) if t < 1.5 else 0.8 / 6 * (t / 6) ** -0.2, [1.5]
    )
    assert_share(survival_at(simulate(model), YEARS), exact, N)


def test_when_switches_a_hazard_on_and_hides_its_faults_while_off():
    model = beside(
        after(1.5, "on"), {"to": "dead", "hazard": exponential("0.2 / flag"), "when": "flag"}
    )
    assert_share(
        survival_at(simulate(model), YEARS), survival_under(lambda t: 0.2 * (t > 1.5), [1.5]), N
    )


@pytest.mark.parametrize(("clock", "offset"), [("state", 0), ("model", 0), ("age", 60)])
def test_hazard_ratio_schedule_on_each_clock(clock, offset):
    schedule = {"clock": clock, "steps": {0: 0.4, offset + 1.5: 0, offset + 3: 2}}
    model = mortal(WEIBULL, transition={"hazard_ratio": schedule}, population={"age": 60})
    exact = survival_under(
        lambda t: weibull_hazard(t) * (0.4 if t < 1.5 else 2 * (t > 3)), [1.5, 3]
    )
    assert_share(survival_at(simulate(model), YEARS), exact, N)


def test_a_schedule_is_the_same_as_a_process_that_switches():
    ratio = {"clock": "model", "steps": {0: 1.5, 2: 0.3}}
    scheduled = beside(after(2, "on"), {"to": "dead", "hazard": WEIBULL, "hazard_ratio": ratio})
    switched = beside(
        after(2, "on"), {"to": "dead", "hazard": WEIBULL, "hazard_ratio": "1.5 - 1.2 * flag"}
    )
    deaths = [simulate(model, 2000).patients["death_time"] for model in (scheduled, switched)]
    np.testing.assert_allclose(*deaths, rtol=1e-12)


def test_three_clocks_compete_in_one_state():
    transitions = [
        {"to": "dead", "hazard": WEIBULL},
        {"to": "dead", "hazard": WEIBULL, "clock": "model"},
        {
            "to": "dead",
            "hazard": {"family": "gompertz", "shape": 0.1, "rate": 1e-4},
            "clock": "age",
        },
    ]
    states = {
        "well": {"transitions": [after(1.5, "ill")]},
        "ill": {"transitions": transitions},
        "dead": DEAD,
    }

    def hazard(t):
        return t > 1.5 and weibull_hazard(t - 1.5) + weibull_hazard(t) + 1e-4 * np.exp(
            0.1 * (65 + t)
        )

    results = simulate(one_process(states, population={"age": 65}))
    assert_share(survival_at(results, YEARS), survival_under(hazard, [1.5]), N)


def test_a_hazard_reads_the_time_and_age_of_entry():
    transition = {"to": "dead", "hazard": exponential("0.1 * entry_time + entry_age / 520")}
    states = {
        "well": {"transitions": [after(2, "ill")]},
        "ill": {"transitions": [transition]},
        "dead": DEAD,
    }
    results = simulate(one_process(states, population={"age": 50}))
    assert_share(survival_at(results, [4, 7]), np.exp(-0.3 * np.array([2, 5])), N)


@pytest.mark.parametrize(
    ("hazard", "expected"),
    [
        ({"median": 730.5, "time_unit": "days"}, 0.5),
        ({"probability": 0.3, "period": 12, "time_unit": "months"}, 0.49),
        ({"family": "weibull", "shape": 2, "median": 1}, 0.5**4),
        ({"family": "gamma", "shape": 2, "rate": 1}, stats.gamma(2).sf(2)),
        ({"family": "piecewise", "times": [0, 1], "rates": [0.1, 0.4]}, np.exp(-0.5)),
        ({"family": "mixture_cure", "cure": 0.4, "uncured": {"median": 1}}, 0.4 + 0.6 / 4),
        ({"family": "spline", "knots": [0, 1], "gamma": [0, 2], "link": "odds"}, 0.2),
        (microsim.hazards.LogLogistic(3, 2), 0.5),
    ],
)
def test_ways_to_state_a_hazard(hazard, expected):
    assert_share(survival_at(simulate(mortal(hazard)), [2]), [expected], N)


def test_a_falling_gompertz_leaves_a_plateau():
    model = mortal({"family": "gompertz", "shape": -0.5, "rate": 0.4}, horizon=100)
    assert_share(survival_at(simulate(model), [100]), [np.exp(-0.8)], N)


def test_life_table_by_sex_from_a_fractional_age_in_any_time_unit(write):
    rows = [
        f"{age},{sex},{q * (age - 59)}"
        for sex, q in (("male", 0.04), ("female", 0.01))
        for age in range(60, 70)
    ]
    table = write("life.csv", "\n".join(["age,sex,qx", *rows]))
    population = {"age": 60.5, "male": {"distribution": "bernoulli", "p": 0.3}}
    model = mortal(
        {"family": "life_table", "file": str(table)},
        population=population,
        time_unit="months",
        horizon=36,
    )
    men, women = (np.sqrt(1 - q) * (1 - 2 * q) * np.sqrt(1 - 3 * q) for q in (0.04, 0.01))
    assert_share(survival_at(simulate(model), [24]), [0.3 * men + 0.7 * women], N)


@patient_engines
def test_ties_go_to_the_first_listed_even_after_rounding(engine):
    tenths = {"a": {"transitions": [after(0.1, "a")]}}
    once = {"x": {"transitions": [after(1, "z"), after(1, "y")]}, "y": {}, "z": DEAD}
    processes = {"once": {"start": "x", "states": once}, "tenths": {"start": "a", "states": tenths}}
    assert simulate(build(processes=processes), 1, engine).events["to"].tolist() == [*"a" * 9, "z"]


@patient_engines
def test_an_event_at_the_horizon_does_not_happen(engine):
    model = one_process({"a": {"transitions": [after(0.1, "a")]}}, horizon=1)
    assert len(simulate(model, 1, engine).events) == 9
    assert survival_at(simulate(mortal({"family": "fixed", "time": 10}), 1, engine), [10]) == 1


@patient_engines
def test_curves_count_the_events_at_their_time(engine):
    results = simulate(
        mortal({"family": "fixed", "time": 730.5}, time_unit="days", horizon=1500), 1, engine
    )
    assert survival_at(results, [0, 365.25, 730.5, 1461, 1500]).tolist() == [1, 1, 0, 0, 0]


@patient_engines
def test_an_overdue_fixed_time_happens_at_once(engine):
    states = {
        "a": {"transitions": [after(3, "b")]},
        "b": {"transitions": [after(2, "c", clock="model")]},
        "c": {},
    }
    assert simulate(one_process(states), 1, engine).events["time"].tolist() == [3, 3]


def test_an_immediate_chance_is_taken_once_and_not_revisited():
    model = beside(after(1, "on"), {"to": "dead", "immediate": "0.9 if flag else 0.2"})
    assert_share(survival_at(simulate(model), [0, 5]), [0.8, 0.8], N)


def test_branches_by_case_and_share():
    cases = [{"when": "male", "to": {"b": 3, "c": 1}}, {"to": "c"}]
    states = {"a": {"transitions": [after(1, cases, normalise=True)]}, "b": {}, "c": DEAD}
    model = one_process(states, population={"male": {"distribution": "bernoulli", "p": 0.4}})
    assert_share(survival_at(simulate(model), [2]), [0.3], N)


def test_each_stay_draws_afresh():
    model = one_process({"a": {"transitions": [{"to": "a", "hazard": exponential(0.5)}]}})
    counts = simulate(model).event_counts.iloc[0]  # Poisson, with mean and variance 5.
    assert abs(counts["per_patient"] - 5) < 4 * np.sqrt(5 / N)
    assert counts["per_patient_se"] == pytest.approx(np.sqrt(5 / N), rel=0.02)


@patient_engines
def test_trackers_are_set_together(engine):
    states = {
        "a": {"transitions": [after(1, "b")]},
        "b": {"on_entry": {"set": {"x": "y", "y": "x"}, "costs": {"c": "10 * x + y"}}},
    }
    assert (
        simulate(one_process(states, trackers={"x": 1, "y": 2}), 1, engine).summary["cost"][0] == 21
    )


@patient_engines
def test_faults_while_simulating_name_the_place_and_the_patient(engine):
    states = {
        "a": {
            "on_entry": {"set": {"n": "n + 1"}},
            "transitions": [{"to": "a", "hazard": exponential("2.5 - n")}],
        }
    }
    with pytest.raises(
        microsim.InputError, match=r"transitions\[1\].hazard.rate: the value is -0.5 for patient \d"
    ):
        simulate(one_process(states, trackers={"n": 0}), 100, engine)

    # Too rare for the pilot to meet, so each engine's own guard has to.
    rare = {
        "population": {"rare": {"distribution": "bernoulli", "p": 0.002}},
        "run": {"max_events": 50},
    }
    looping = one_process({"a": {"transitions": [{"to": "a", "immediate": "rare"}]}}, **rare)
    with pytest.raises(microsim.InputError, match="limit of 50 events"):
        simulate(looping, 5000, engine)
    with pytest.raises(microsim.InputError, match="the value is nan for patient"):
        simulate(mortal(exponential("1 if sqrt(-rare) >= 0 else 2"), **rare), 5000, engine)
    overflowing = {"family": "gompertz", "shape": "1000 * rare", "rate": 0}
    states = {
        "a": {"transitions": [after(1, "b")]},
        "b": {"transitions": [{"to": "a", "hazard": overflowing, "clock": "model"}]},
    }
    with pytest.raises(microsim.InputError, match="time of this transition is NaN for patient"):
        simulate(one_process(states, **rare), 5000, engine)
    leaking = one_process(
        {"a": {"transitions": [after(1, {"b": "0.5 - rare / 5", "c": 0.5})]}, "b": {}, "c": {}},
        **rare,
    )
    with pytest.raises(microsim.InputError, match=r"sum to 0\.8 for patient"):
        simulate(leaking, 5000, engine)


def test_immediate_transitions_are_tried_in_turn_with_a_warning_if_they_sum_to_one():
    tree = [{"to": "dead", "immediate": 0.3}, {"to": "dead", "immediate": 0.7}]
    model = one_process({"a": {"transitions": tree}, "dead": DEAD})
    assert_share(survival_at(simulate(model), [1]), 0.21, N)
    assert ["so 21% stay" in str(warning) for warning in model.warnings] == [True]
