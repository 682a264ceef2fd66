"""The compiled engine runs all of the language in machine code, and says what it cannot run."""

import sys

import numpy as np
import pandas as pd
import pytest
from support import (
    DEAD,
    SCENARIOS,
    assert_same_tables,
    exponential,
    in_machine_code,
    mortal,
    on_each_engine,
    one_process,
    simulate,
)

import microsim
from microsim.engines.compiled.image import routines_in
from microsim.engines.compiled.strategy import StrategyWriter
from microsim.engines.scalar.formula import Formula
from microsim.hazards import FAMILIES
from microsim.model.ir.distributions import SAMPLERS
from microsim.model.ir.operators import OPERATORS

UNEVEN = {"x": {"distribution": "uniform", "min": 0.5, "max": 1.5}, "age": 70, "male": 1}
WEIBULL = {"family": "weibull", "shape": "x", "scale": 4}
HAZARDS = {
    "exponential": {"rate": "x / 3"},
    "weibull": WEIBULL,
    "weibull_ph": {"shape": "x", "rate": 0.2},
    "gompertz": {"shape": "(x - 1) / 2", "rate": 0.2},
    "lognormal": {"meanlog": 1, "sdlog": "x"},
    "loglogistic": {"shape": "2 * x", "scale": 3},
    "fixed": {"time": "4 * x"},
    "mixture_cure": {"cure": "x / 4", "uncured": WEIBULL},
    "gamma": {"shape": "2 * x", "rate": 0.5},
    "gengamma": {"mu": 1, "sigma": 0.8, "q": "x - 1"},
    "piecewise": {"times": [0, 1, 3], "rates": [0.2, 0, "x"]},
    "life_table": {"file": str(SCENARIOS / "data" / "japan_2000.csv")},
    "spline": {"knots": [-2, 0, 2], "gamma": ["-x", 1.4, 0.05]},
    "normal": {"mean": 4, "sd": "x"},
}
SHIPPED = sorted(SCENARIOS.glob("*.yaml"))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_timed_and_timed_again(family):
    hazard = {"family": family} | HAZARDS[family]
    ratio = {} if family == "fixed" else {"hazard_ratio": "1 + visits"}
    visit = {"events": {"visit": {"every": 1.5, "set": {"visits": "visits + 1"}}}}
    model = mortal(hazard, visit, ratio, population=UNEVEN, trackers={"visits": 0})
    assert_same_tables(results := on_each_engine(model, 60), ["events"])
    assert results[0].survival["survival"].iloc[-1] < 0.9


def test_every_function_and_kind_of_draw():
    functions = [each for each in OPERATORS.values() if each.arguments]
    calls = [f"{f.name}({'x, 1' if len(f.arguments) > 1 else 'x * 3'})" for f in functions]
    calls += [f"(x - 1) {symbol} 0.3" for symbol in ("//", "%", "<", ">=")] + ["x ** (x - 2)"]
    arguments = {"uniform": "0, x", "bernoulli": "x / 2", "poisson": "9 * x"}
    calls += [f"{name}({arguments.get(name, 'x / 2, 0.1')})" for name in SAMPLERS]
    costs = {f"c{number}": call for number, call in enumerate(calls)}
    model = one_process({"only": {"on_entry": {"costs": costs}}}, population=UNEVEN)
    assert_same_tables(on_each_engine(model, 50), ["costs", "patients"])


def test_a_hazard_that_is_due_just_as_it_would_be_revised_keeps_its_turn():
    """The kernel puts off timing a hazard that the next event will disturb in any case."""
    steep = {"family": "weibull", "shape": 400, "scale": 3}
    visit = {"events": {"visit": {"every": 1, "set": {"visits": "visits + 1"}}}}
    model = mortal(steep, visit, {"hazard_ratio": "1 + visits"}, trackers={"visits": 0})
    assert_same_tables(results := on_each_engine(model, 300), ["events"])
    assert 0.01 < (results[0].patients["life_years"] > 3).mean() < 0.5


@pytest.mark.parametrize(
    "rule", [{"counting": "simpson"}, {"counting": "all"}, {"weights": [0, 1, 2, 1, 0.5]}, {}]
)
@pytest.mark.slow
def test_a_value_by_time_to_death_under_every_counting_rule(rule):
    ending = {"disutility": {"clock": "before_death", "steps": {0: 0.3, 2: 0}}}
    model = mortal(exponential(0.2), ending, horizon=4, cycle={"length": 1} | rule)
    assert_same_tables(on_each_engine(model, 60), ["summary"])


@pytest.mark.slow
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_scenarios_give_the_same_runs_and_draws(path):
    if (model := microsim.load(path)).common.interacts:
        with pytest.raises(microsim.InputError, match="compiled engine needs independent"):
            microsim.run(model, engine="compiled")
        return
    results = on_each_engine(model, 20, replications=2)
    assert_same_tables(results, ["events", "summary", "survival", "by_state", "costs"], 1e-8)
    ours = in_machine_code(microsim.psa, model, draws=3, patients=200)
    theirs = microsim.psa(model, 3, patients=200, engine="vector", jobs=1)
    pd.testing.assert_frame_equal(ours.draws, theirs.draws, rtol=1e-8)


@pytest.mark.parametrize(
    "keys",
    [
        {"hazard": exponential("x - 1")},
        {"hazard": WEIBULL, "transition": {"hazard_ratio": "log(x)"}},
        {"hazard": WEIBULL, "transition": {"hazard_ratio": "x - time"}},
        {"hazard": WEIBULL, "transition": {"to": {"dead": "x", "alive": "rest"}}},
        {"hazard": WEIBULL, "state": {"utility": "sqrt(x - 1)"}},
        {"hazard": WEIBULL, "state": {"on_entry": {"set": {"n": "1 / floor(x)"}}}},
        {"hazard": WEIBULL, "state": {"on_entry": {"costs": {"c": "gamma(x - 1, 1)"}}}},
        {"hazard": WEIBULL, "state": {"utility": "min(log(floor(x)) ** 0.5, 1)"}},
        {"hazard": exponential("x - 1"), "cycle": {"length": 1}},
    ],
)
def test_an_invalid_value_gives_the_error_of_the_other_engines(keys):
    messages = set()
    for engine in ("simpy", "vector", "compiled"):
        with pytest.raises(microsim.InputError, match="patient") as raised:
            simulate(mortal(**keys, population=UNEVEN, trackers={"n": 0}), 50, engine)
        messages.add(str(raised.value))
    assert len(messages) == 1


def test_an_invalid_value_of_a_rare_patient_is_found_too():
    model = mortal(exponential("x - 0.5002"), population=UNEVEN)
    simulate(model, 500, "compiled")
    with pytest.raises(microsim.InputError, match=r"rate: the value is -.* for patient 5179"):
        simulate(model, 40_000, "compiled")


def test_no_text_of_the_scenario_reaches_the_source():
    name = "zebra_" * 2
    states = {
        f"{name}'); import os #": {
            "utility": f"0.5 if {name}kind == '{name}a' else {name}table({name}n) * {name}p",
            "events": {name: {"every": 1, "set": {f"{name}n": f"{name}n + 0.123"}}},
            "transitions": [{"to": "dead", "hazard": WEIBULL, "hazard_ratio": f"1 + {name}n"}],
        },
        "dead": DEAD,
    }
    kinds = {"distribution": "categorical", "probabilities": {f"{name}a": 0.5, f"{name}b": 0.5}}
    model = one_process(
        states,
        population=UNEVEN | {f"{name}kind": kinds},
        trackers={f"{name}n": 0},
        parameters={f"{name}p": 0.987},
        tables={f"{name}table": {"rows": {0: 0.9, 1: 0.8}}},
    )
    routines = routines_in(StrategyWriter(model.arms[0]).strategy)
    sources = [routine.source for routine in routines if isinstance(routine, Formula)]
    assert len(sources) >= 4
    assert not [text for text in ("zebra", "123", "987", "'") if text in "".join(sources)]
    assert_same_tables(on_each_engine(model, 20), ["patients", "by_state"])


def test_a_users_own_hazard_is_declined_by_name():
    class Rising(microsim.hazards.Family):
        def hazard(self, t):
            return t / 10

        def cumulative(self, t):
            return t**2 / 20

    with pytest.raises(microsim.InputError, match=r"cannot run Python.*transitions.*own class"):
        simulate(mortal(Rising()), 10, "compiled")


def test_queues_are_declined():
    with pytest.raises(microsim.InputError, match="independent patients, and these share"):
        microsim.run(SCENARIOS / "hcc_transplant.yaml", engine="compiled")


def test_all_else_works_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr("microsim.runs.choice.SIMPY_SECONDS", 0)
    model = mortal(exponential(0.5), horizon=50)
    with pytest.raises(microsim.InputError, match="needs numba, which is not installed"):
        simulate(model, 10, "compiled")
    results = simulate(model, 200_000, "auto")
    assert results.manifest["engine"] == "vector"
    np.testing.assert_allclose(results.summary["life_years"], 2, atol=4 * 2 / 200_000**0.5)
