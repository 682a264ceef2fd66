"""Random models with tables, text, outcomes, subgroups, trees and families added to them."""

import random

import numpy as np
import pytest
from random_models import random_cycle_model, random_scenario
from support import assert_same_tables, assert_within_error, build, on_each_engine, seeds, simulate

TABLES = ("patients", "summary", "outcomes", "subgroups", "subgroup_outcomes", "incremental")


def extended(scenario, seed):
    rng = random.Random(seed)
    name, first = next(iter(scenario["processes"].items()))
    states = [state for state in first["states"] if state != "dead"]
    scenario["tables"] = {
        "drugs": {
            "columns": ["drug", "price", "then"],
            "rows": [["x", 5, "y"], ["y", "9 * effect", "z"], ["z", 0, "x"]],
        },
        "norm": {"rows": {0: 1, 58: 0.9, 59.5: 0.7}},
        "by_state": {"rows": {state: rng.random() for state in first["states"]}},
    }
    scenario["parameters"] |= {"first": "x"}
    scenario["trackers"] |= {"drug": "first"}
    for state in (first["states"][state] for state in states):
        costs = ["price(drug)", "norm(current_age)", f"ceil(visits / 2) * by_state({name})"]
        if "cycle" in scenario:
            costs.append({"clock": "cycles", "steps": {0: 7, 2: 1}})
        state["costs"] = state.get("costs", {}) | {"table": rng.choice(costs)}
        entry = state.setdefault("on_entry", {})
        entry["set"] = entry.get("set", {}) | {"drug": rng.choice(["then(drug)", "drug", "y"])}
    amounts = ["visits", "price(drug)", "time_in_state", "norm(current_age)", f"by_state({name})"]
    scenario["outcomes"] = {
        "years": {"per_year": 1},
        "mixed": {key: rng.choice(amounts) for key in ("per_year", "at_death", "at_end")}
        | {"discount": rng.choice(["costs", "effects"]), "better": rng.choice(["higher", "lower"])},
    }
    scenario["effect"] = rng.choice(["qalys", "mixed", "discounted_life_years"])
    scenario["subgroups"] = {"some": 'male or group == "a"', "others": 'not male and group == "b"'}
    scenario["strategies"]["new"] |= {"combinations": {"first": ["y", "z"]}}
    branches = {
        "a": {"probability": "0.3 * male", "to": rng.choice(states), "costs": {"test": 3}},
        "b": {"probability": "rest", "set": {"drug": "then(drug)"}},
    }
    return scenario | ({"tree": {"root": {"branches": branches}}} if seed % 2 else {})


def check_parts(results):
    """Years as an outcome are life-years, and two halves of the patients make up the whole."""
    summary, halves = results.summary.set_index("strategy"), results.subgroups
    years = results.outcomes.query("outcome == 'years'")["value"]
    np.testing.assert_allclose(years, summary["life_years"])
    for total in ("life_years", "qalys", "cost"):
        whole = (halves[total] * halves["share"]).groupby(halves["strategy"]).sum()
        np.testing.assert_allclose(whole[summary.index], summary[total])


@pytest.mark.parametrize("seed", seeds(2, 8))
def test_all_patient_engines_give_the_same_outcomes(seed):
    scenario = extended(random_scenario(seed), seed)
    scenario["population"] |= {
        "age": {"distribution": "uniform", "min": 55, "max": 62, "correlation": {"male": 0.3}},
        "onset": {"hazard": {"family": "normal", "mean": 3, "sd": 2}},
    }
    scenario["outcomes"]["early"] = {"at_death": "time < onset"}
    model = build(**scenario | ({"horizon": {"age": 63}} if seed % 3 == 0 else {}))
    assert_same_tables(results := on_each_engine(model, 30, seed=seed), TABLES, 1e-7)
    check_parts(results[-1])


@pytest.mark.parametrize("seed", range(4))
def test_patients_in_cycles_average_to_the_exact_outcomes(seed):
    scenario = random_cycle_model(seed).scenario.model_dump(exclude_unset=True)
    rule = [{"counting": "simpson"}, {"counting": "all"}, {"weights": [0, 1, 2, 1, 0.5]}, {}][seed]
    model = build(**extended(scenario | {"cycle": {"length": 1} | rule}, seed))
    exact, many = simulate(model, engine="cohort"), simulate(model, 4000)
    check_parts(exact)
    for table, column in (("subgroups", "cost"), ("subgroup_outcomes", "value")):
        found, expected = getattr(many, table), getattr(exact, table)
        assert_within_error(found[column], expected[column], found[f"{column}_se"] + 1e-9, z=4.5)
