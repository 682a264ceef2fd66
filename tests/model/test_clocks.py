"""Values that follow a clock, against SciPy's quadrature and closed forms."""

from itertools import pairwise
from math import erf, exp, floor, log, sqrt

import numpy as np
import pytest
from scipy import integrate, stats
from support import (
    DEAD,
    SCENARIOS,
    after,
    assert_share,
    build,
    exponential,
    mortal,
    on_each_engine,
    one_process,
    simulate,
    survival_at,
)

import microsim
from microsim.model.ir.expressions import entry_time_of
from microsim.model.ir.scopes import PATIENT, REPLICATION

AGED = {"population": {"age": 61.3}, "horizon": 30, "discount": {"costs": 0.05, "effects": 0.035}}
LINE = {"clock": "model", "linear": {1: 0.6, 3: 0.6, 5: 1.4, 9: 0}}
NORMS = {"norm": {"rows": {0: 0.9, 65: 0.8, 75: 0.6}}}
JUMPS = [1, 2, 3, 3.7, 5, 9, 9.9, 10, 10.1, 13.7, *np.arange(0.7, 30), *np.arange(0.5, 30)]

VALUES = [
    ("0.96 - 0.000033 * current_age ** 2", lambda t: 0.96 - 0.000033 * (61.3 + t) ** 2),
    ("0.1 + 30 * exp(-20 * time_in_state)", lambda t: 0.1 + 30 * exp(-20 * t)),
    ("0.1 + 400 * time * exp(-30 * time)", lambda t: 0.1 + 400 * t * exp(-30 * t)),
    ("0.1 + 5 * exp(-((time - 10) / 0.1) ** 2)", lambda t: 0.1 + 5 * exp(-100 * (t - 10) ** 2)),
    ("0.3 if time < 2 else 0.9", lambda t: 0.3 if t < 2 else 0.9),
    ("0.1 + 9 * (9.9 <= time < 10.1)", lambda t: 0.1 + 9 * (9.9 <= t < 10.1)),
    ("0.2 + (time % 1 < 0.5) * time / 40", lambda t: 0.2 + (t % 1 < 0.5) * t / 40),
    ("1 - floor(current_age) / 100", lambda t: 1 - floor(61.3 + t) / 100),
    ("0.2 + 0.5 * (max(0, time - 3) > 2)", lambda t: 0.2 + 0.5 * (t > 5)),
    ("min(1, 0.3 * exp(0.2 * time))", lambda t: min(1, 0.3 * exp(0.2 * t))),
    ("sqrt(time) / 6", lambda t: sqrt(t) / 6),
    ("0.2 * time ** -0.3", lambda t: 0.2 * t**-0.3),
    ("norm(current_age)", lambda t: 0.9 if t < 3.7 else 0.8 if t < 13.7 else 0.6),
    (LINE, lambda t: np.interp(t, [1, 3, 5, 9], [0.6, 0.6, 1.4, 0])),
    (
        {"clock": "age", "linear": {65: 0.9, 75: 0.5}},
        lambda t: np.interp(t, [3.7, 13.7], [0.9, 0.5]),
    ),
    ({"steps": {0: 0.5, 5: "sqrt(time - 5) / 5"}}, lambda t: 0.5 if t < 5 else sqrt(t - 5) / 5),
]
values = pytest.mark.parametrize(("stated", "value"), VALUES, ids=[str(v)[:40] for v, _ in VALUES])


def quad(function, start, end):
    edges = [start, *sorted(t for t in {*JUMPS} if start < t < end), end]
    return sum(integrate.quad(function, a, b)[0] for a, b in pairwise(edges))


def totals(model, engine="vector"):
    return simulate(model, 1, engine).summary.iloc[0]


def wait_of(model, size=None):
    """The timing of a model's only transition, and a scope of patients who entered at 0."""
    scope = {PATIENT: 0 if size is None else np.arange(size), REPLICATION: 0, "age": 61.3}
    return model.arms[0].transitions[0].timing, scope | {entry_time_of("p").key: 0.0}


@values
def test_rewards_are_integrated_over_each_stay(stated, value):
    state = {"utility": stated, "costs": {"care": stated}}
    model = mortal(exponential(0.04), state, tables=NORMS, **AGED)
    patients = simulate(model, 6).patients.fillna({"death_time": 30})
    assert 0 < (patients["death_time"] < 30).sum() < 6
    for total, rate in (("qalys", 1.035), ("cost", 1.05)):
        exact = [quad(lambda t, r=rate: value(t) * r**-t, 0, end) for end in patients["death_time"]]
        np.testing.assert_allclose(patients[total], exact, rtol=3e-5)


@values
@pytest.mark.parametrize("shape", [0.8, 1.6])
def test_the_hazard_is_inverted_under_its_ratio(stated, value, shape):
    hazard = {"family": "weibull", "shape": shape, "scale": 7}
    model = mortal(hazard, transition={"hazard_ratio": stated}, tables=NORMS, **AGED)
    exponentials = np.array([0.003, 0.2, 0.5, 1.0, 40.0])
    wait, scope = wait_of(model, len(exponentials))
    with np.errstate(all="ignore"):
        times = wait.first(scope, np.zeros(5), exponentials)
        alone = [wait.first(wait_of(model)[1], 0.0, e) for e in exponentials]
        used = wait.used(wait_of(model)[1], 1.5, 12.0)

    def rate(t):
        return value(t) * shape / 7 * (t / 7) ** (shape - 1)

    happen = exponentials < quad(rate, 0, 30)
    assert list(np.isfinite(times)) == list(happen)
    np.testing.assert_allclose(
        [quad(rate, 0, t) for t in times[happen]], exponentials[happen], rtol=5e-5
    )
    np.testing.assert_allclose(alone, times, rtol=1e-10)
    assert used == pytest.approx(quad(rate, 1.5, 12), rel=5e-5)


def test_a_waning_ratio_on_a_life_table_in_a_model_in_months():
    table = {"family": "life_table", "file": str(SCENARIOS / "data" / "japan_2000.csv")}
    keys = {"population": {"age": 61.3, "male": 1}, "horizon": 360, "time_unit": "months"}
    model = mortal(table, transition={"hazard_ratio": "1 + 9 * exp(-time / 48)"}, **keys)
    wait, scope = wait_of(model)
    scope["male"] = 1.0
    family = wait.curve.family(scope)
    with np.errstate(all="ignore"):
        years = wait.first(scope, 0.0, 1.1) / 12
    spent = quad(lambda t: (1 + 9 * exp(-t / 4)) * family.hazard(61.3 + t), 0, years)
    assert spent == pytest.approx(1.1, rel=5e-5)


def test_utilities_multiply_before_disutilities_are_subtracted():
    model = build(
        processes={
            "life": {"start": "alive", "states": {"alive": {"utility": "1 - current_age / 200"}}},
            "pain": {
                "start": "none",
                "states": {
                    "none": {"transitions": [after(3, "severe")]},
                    "severe": {
                        "utility": {"linear": {0: 0.4, 2: 0.9}},
                        "disutility": "0.2 * exp(-time_in_state)",
                    },
                },
            },
        },
        **AGED,
    )

    def utility(t):
        norm = 1 - (61.3 + t) / 200
        return norm if t < 3 else norm * np.interp(t, [3, 5], [0.4, 0.9]) - 0.2 * exp(3 - t)

    exact = quad(lambda t: utility(t) * 1.035**-t, 0, 30)
    assert totals(model)["qalys"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
@pytest.mark.parametrize(("counting", "times"), [("start", [0, 1, 2, 3]), ("end", [1, 2, 3, 4])])
def test_a_cycle_model_reads_a_reward_at_each_boundary(engine, counting, times):
    state = {
        "utility": "0.9 if time ** 2 <= 4 else 1 - current_age / 100",
        "disutility": {"linear": {0: 0.2, 4: 0}},
        "costs": {"care": {"steps": {0: 7, 2: "100 * sqrt(time - 2)"}}},
    }
    model = one_process(
        {"a": state}, **AGED | {"horizon": 4, "cycle": {"length": 1, "counting": counting}}
    )
    qalys = sum(((0.9 if t <= 2 else 0.387 - t / 100) - 0.2 + t / 20) * 1.035**-t for t in times)
    cost = sum((7 if t < 2 else 100 * sqrt(t - 2)) * 1.05**-t for t in times)
    assert list(totals(model, engine)[["qalys", "cost"]]) == pytest.approx([qalys, cost])


def test_a_cycle_model_integrates_a_ratio_over_each_cycle():
    ratio = {"hazard_ratio": "exp(0.1 * (current_age - 61.3))"}
    model = mortal(exponential(0.05), transition=ratio, cycle={"length": 2}, **AGED)
    exact = [exp(-0.5 * np.expm1(0.1 * t)) for t in (2, 10, 20)]
    np.testing.assert_allclose(
        survival_at(simulate(model, engine="cohort"), [2, 10, 20]), exact, rtol=1e-6
    )


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
@pytest.mark.parametrize(
    ("death", "steps", "linear"),
    [
        (4, 3 + 0.75 * 0.6 + 0.25 * 0.2, 3.5),
        (10.5, 9.5 + 0.5 * 0.6, 9.875),
        (11.5, 10, 10),
        (0.1, 0.02, 0.005),
    ],
)
def test_the_last_year_of_life_is_found_on_either_side_of_the_horizon(engine, death, steps, linear):
    state = {
        "utility": {"clock": "before_death", "steps": {0: 0.2, 0.25: 0.6, 1: 1}},
        "costs": {"care": {"clock": "before_death", "linear": {0: 0, 1: 1}}},
    }
    results = simulate(mortal({"family": "fixed", "time": death}, state), 1, engine)
    found = results.summary.loc[0, ["life_years", "qalys", "cost"]]
    assert list(found) == pytest.approx([min(death, 10), steps, linear])
    assert len(results.events) == (death < 10)


@pytest.mark.parametrize(("death", "cost"), [(4, 200), (11, 100), (12, 0)])
def test_the_last_cycles_of_life(death, cost):
    state = {"costs": {"care": {"clock": "before_death", "steps": {0: 100, 2: 0}}}}
    model = mortal(
        {"family": "fixed", "time": death}, state, cycle={"length": 1, "counting": "start"}
    )
    assert totals(model)["cost"] == totals(model, "simpy")["cost"] == cost
    assert totals(model, "cohort")["cost"] == cost


@pytest.mark.parametrize("counting", ["start", "end", "half"])
@pytest.mark.parametrize(
    ("schedule", "death", "cost"),
    [
        ({"steps": {0: 100, 0.25: 0}}, 4, 25),
        ({"steps": {0: 120, "1/12": 12, 1.5: 0}}, 4, 10 + 17),
        ({"linear": {0: 100, 0.5: 0}}, 4, 25),
        ({"linear": {0.5: 100, 1.25: 20, 2.5: 0}}, 4, 50 + 45 + 12.5),
        ({"linear": {0: 100, 0.5: 0}}, 30, 0),
    ],
)
def test_a_step_before_death_may_be_part_of_a_cycle(counting, schedule, death, cost):
    state = {"costs": {"care": {"clock": "before_death"} | schedule}}
    cycle = {"length": 1, "counting": counting}
    model = mortal({"family": "fixed", "time": death}, state, cycle=cycle)
    assert totals(model)["cost"] == pytest.approx(cost)


def test_following_on_changes_no_history_and_no_queue():
    def clinic(utility):
        states = {
            "waiting": {"utility": utility, "transitions": [{"to": "bed", "wait_for": "beds"}]},
            "bed": {"transitions": [{"to": "dead", "hazard": exponential(1)}]},
            "dead": DEAD,
        }
        return simulate(one_process(states, resources={"beds": {"capacity": 1}}), 15, "simpy")

    plain, followed = clinic(1), clinic({"clock": "before_death", "steps": {0: 0, 50: 1}})
    assert plain.events.equals(followed.events)
    assert plain.queues.equals(followed.queues)
    assert followed.by_state.query("state == 'waiting'")["qalys"].item() == 0


def test_a_time_ratio_stretches_every_quantile():
    transition = {"time_ratio": 2, "hazard_ratio": 0.5}
    model = mortal({"family": "lognormal", "meanlog": 0.5, "sdlog": 0.8}, transition=transition)
    exact = stats.lognorm(0.8, scale=2 * exp(0.5)).sf([1, 4, 9]) ** 0.5
    assert_share(survival_at(simulate(model, 40_000), [1, 4, 9]), exact, 40_000)
    np.testing.assert_allclose(survival_at(simulate(model, engine="cohort"), [1, 4, 9]), exact)
    assert exact[0] == pytest.approx(sqrt(0.5 - erf((log(0.5) - 0.5) / 0.8 / sqrt(2)) / 2))


@pytest.mark.parametrize("engine", ["cohort", "compiled", "vector", "simpy"])
@pytest.mark.parametrize("order", [("disease", "life"), ("life", "disease")])
def test_another_process_is_first_seen_at_a_time_in_state_of_0(engine, order):
    risk = {
        "to": "dead",
        "when": 'disease == "stroke"',
        "probability": "0.4 * 0.5 ** time_in_state(disease)",
    }
    processes = {
        "disease": {
            "start": "well",
            "states": {"well": {"transitions": [{"to": "stroke", "probability": 1}]}, "stroke": {}},
        },
        "life": {"start": "alive", "states": {"alive": {"transitions": [risk]}, "dead": DEAD}},
    }
    model = build(
        processes={name: processes[name] for name in order}, cycle={"length": 1}, horizon=4
    )
    first = 1 if order[0] == "disease" else 2
    found = survival_at(simulate(model, 1500, engine), range(first, first + 3))
    assert_share(found, np.cumprod([0.6, 0.8, 0.9]), 1e18 if engine == "cohort" else 1500)


@pytest.mark.parametrize(
    ("state", "transition", "words"),
    [
        ({}, {"hazard_ratio": "1 - time / 20"}, r"hazard_ratio.*-0.0025 at time 20.05"),
        ({}, {"hazard_ratio": "(81.3 - current_age) / 20"}, "at time 20.05"),
        ({}, {"hazard_ratio": {"linear": {0: 1, 5: -1}}}, "the value is -1"),
        ({"utility": "sqrt(4 - time_in_state)"}, {}, "nan at time 4.05"),
        ({"utility": "0.5 if time * exp(-time) < 0.2 else 1"}, {}, "cannot be solved for.*steps"),
        ({"utility": "floor(time * 1e9) % 2"}, {}, "jumps more than"),
        ({"costs": {"care": "1 / time"}}, {}, "no finite integral"),
        ({"utility": {"steps": {0: 1}, "linear": {0: 1}}}, {}, "either `steps` or `linear`"),
        ({"utility": {"linear": {5: 1, 2: 0}}}, {}, "in order of time"),
        (
            {},
            {"hazard_ratio": {"clock": "before_death", "steps": {0: 1}}},
            "only a utility or cost",
        ),
        ({}, {"time_ratio": 0}, "above 0"),
        ({}, {"time_ratio": "1 + time"}, "running clock"),
    ],
)
def test_a_faulty_value_is_refused(state, transition, words):
    with pytest.raises(microsim.InputError, match=f"(?s){words}"):
        totals(mortal(exponential(1e-6), state, transition, **AGED))


def test_a_fault_of_some_patients_names_one_and_the_time():
    keys = {"population": {"frail": {"distribution": "bernoulli", "p": 0.3}}, "horizon": 30}
    model = mortal(exponential(0.01), transition={"hazard_ratio": "1 - frail * time / 20"}, **keys)
    with pytest.raises(microsim.InputError, match=r"the value is -.* at time 2\d.* for patient \d"):
        simulate(model, 50)


def test_a_utility_that_rises_above_full_health_gets_a_warning():
    (warning,) = mortal(exponential(0.1), {"utility": "0.8 + time / 100"}, horizon=30).warnings
    assert "above 1 at time 20.05" in warning.cause


@pytest.mark.parametrize(
    "hazard",
    [
        {"family": "spline", "knots": [-2, 0, 2], "gamma": [-2, 1.4, 0.05]},
        {"family": "mixture_cure", "cure": 0.3, "uncured": exponential(9)},
        {"family": "gompertz", "shape": 30, "rate": 0.01},  # Its H overflows before the horizon.
        {"family": "piecewise", "times": [0, 1, 3], "rates": [0.2, 0, 0.5]},
    ],
    ids=lambda hazard: hazard["family"],
)
def test_a_ratio_that_barely_moves_gives_the_times_of_a_constant_one(hazard):
    level, moving = (
        simulate(mortal(hazard, transition={"hazard_ratio": ratio}, horizon=40), 200).patients
        for ratio in (0.7, "0.7 + 1e-11 * time")
    )
    np.testing.assert_allclose(moving["life_years"], level["life_years"], rtol=1e-6)


def test_a_drifting_ratio_is_calibrated_to_its_own_survival():
    trial = {"kind": "internal", "n": 500, "survival": {5: exp(-0.5 * np.expm1(1))}}
    ratio = {"hazard_ratio": "exp(drift * time)"}
    model = mortal(
        exponential(0.1), transition=ratio, parameters={"drift": 0}, validation={"trial": trial}
    )
    size = {"patients": 10_000, "replications": 1, "engine": "vector", "jobs": 1}
    found = microsim.calibrate(model, {"drift": (-0.5, 0.5)}, **size).estimates["estimate"].item()
    assert found == pytest.approx(0.2, abs=4 * 0.0047)  # The error of 10,000 patients.


@pytest.mark.parametrize(
    ("condition", "exact"),
    [
        ("size * exp(0.3 * time) > 5", lambda size: np.log(5 / size) / 0.3),
        ("8 / (1 + size * 2 ** -time_in_state) >= 7", lambda size: np.log2(7 * size)),
        ("floor(sqrt(size + time)) >= 2", lambda size: 4 - size),
    ],
)
def test_a_condition_on_a_smooth_marker_is_solved_for_its_time(condition, exact):
    states = {"a": {"transitions": [{"to": "dead", "when": condition}]}, "dead": {"death": True}}
    model = one_process(
        states, population={"size": {"distribution": "uniform", "min": 1, "max": 3}}
    )
    for results in on_each_engine(model, 20):
        patients = results.patients
        expected = exact(patients["attribute.size"].to_numpy())
        assert patients["death_time"].to_numpy() == pytest.approx(expected, abs=1e-7)


def test_a_rate_that_jumps_with_a_smooth_marker_is_integrated_exactly():
    model = one_process({"a": {"utility": "0.5 if exp(time) < 3 else 1"}})
    for results in on_each_engine(model, 2):
        assert results.summary["qalys"][0] == pytest.approx(10 - np.log(3) / 2)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("t(exp(0.3 * time))", 1000 * np.log(2) / 0.3),
        ("1 if 1 / (time - 2) > 1 else 0", 1),
        ("1 if (time - 5) ** -1 > 1 else 0", 1),
        ("1 if 10 / (exp(time) - 5) > 1 else 0", np.log(3)),
    ],
)
def test_a_table_that_returns_and_a_curve_with_a_pole_are_followed(rate, exact):
    tables = {"t": {"rows": {0: 0, 2: 1000, 4: 0}}}
    for results in on_each_engine(one_process({"a": {"costs": {"c": rate}}}, tables=tables), 2):
        assert results.summary["cost"][0] == pytest.approx(exact, rel=1e-7)


def test_a_condition_on_a_table_of_a_growing_size_fires():
    states = {"a": {"transitions": [{"to": "dead", "when": "t(exp(0.3 * time)) > 0"}]}}
    tables = {"t": {"rows": {0: 0, 2: 1000, 4: 0}}}
    for results in on_each_engine(
        one_process(states | {"dead": {"death": True}}, tables=tables), 2
    ):
        assert results.summary["life_years"][0] == pytest.approx(np.log(2) / 0.3)
