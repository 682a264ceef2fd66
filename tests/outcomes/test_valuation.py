"""Costs and QALYs of patients whose lives are certain, against sums and quadrature."""

import numpy as np
import pytest
from scipy import integrate
from support import DEAD, after, build, mortal, one_process, simulate

DISCOUNT = {"costs": 0.06, "effects": 0.015}


def totals(model):
    return simulate(model, 2, "simpy").summary.iloc[0]


def present_value(rate, end, discount, breaks=()):
    return integrate.quad(lambda t: rate(t) * (1 + discount) ** -t, 0, end, points=breaks)[0]


@pytest.mark.parametrize(
    ("unit", "per_year"), [("years", 1), ("months", 12), ("weeks", 365.25 / 7), ("days", 365.25)]
)
def test_rates_and_discounting_are_per_year_in_any_time_unit(unit, per_year):
    state = {"utility": 0.7, "costs": {"care": 100}}
    hazard = {"family": "fixed", "time": 4 * per_year}
    result = totals(mortal(hazard, state, time_unit=unit, horizon=9 * per_year, discount=DISCOUNT))
    assert result["life_years"] == pytest.approx(4)
    assert result["qalys"] == pytest.approx(0.7 * (1 - 1.015**-4) / np.log(1.015))
    assert result["cost"] == pytest.approx(100 * (1 - 1.06**-4) / np.log(1.06))
    assert result["cost_se"] == 0


def test_continuous_discounting():
    model = one_process(
        {"a": {"costs": {"care": 1}}}, discount={"costs": 0.05, "method": "continuous"}
    )
    assert totals(model)["cost"] == pytest.approx((1 - np.exp(-0.5)) / 0.05)
    assert totals(model)["qalys"] == 10


def test_lump_sums_are_paid_once_at_their_time():
    leaving = {
        "costs": {"stay": "7 * time_in_state + visits"},
        "qalys": -0.2,
        "set": {"visits": 100},
    }
    states = {
        "a": {"on_entry": {"costs": {"start": 1000}}, "transitions": [after(1, "b")]},
        "b": {"transitions": [after(2, "dead", on_transition=leaving)]},
        "dead": DEAD | {"on_entry": {"costs": {"end": "5 * visits"}, "qalys": -0.1}},
    }
    results = simulate(one_process(states, trackers={"visits": 1}, discount=DISCOUNT), 2)
    costs = results.costs.set_index(["state", "category"])["cost"].to_dict()
    assert costs == pytest.approx(
        {("a", "start"): 1000, ("b", "stay"): 15 / 1.06**3, ("dead", "end"): 500 / 1.06**3}
    )
    assert results.summary["qalys"][0] == pytest.approx(
        (1 - 1.015**-3) / np.log(1.015) - 0.3 / 1.015**3
    )


def test_schedules_on_every_clock_across_processes():
    def steps(clock, values):
        return {"clock": clock, "steps": values}

    treated = {
        "utility": steps("state", {0: 0.5, 0.5: 0.9}),
        "costs": {
            "drug": steps("state", {0: 900, "loading": 300}),
            "care": steps("model", {0: 10, 4: 20}),
        },
    }
    processes = {
        "disease": {
            "start": "waiting",
            "states": {"waiting": {"transitions": [after(2, "treated")]}, "treated": treated},
        },
        "ageing": {
            "start": "one",
            "states": {
                "one": {
                    "utility": steps("age", {0: 0.95, 65: 0.8}),
                    "transitions": [after(2.2, "two")],
                },
                "two": {
                    "utility": steps("age", {0: 0.9, 65: 0.7}),
                    "costs": {"care": steps("age", {0: 0, 68: 50})},
                },
            },
        },
    }
    model = build(
        processes=processes,
        parameters={"loading": 0.25},
        population={"age": 61.5},
        discount=DISCOUNT,
    )

    def utility(t):
        return (1 if t < 2 else 0.5 if t < 2.5 else 0.9) * (
            0.95 if t < 2.2 else 0.9 if t < 3.5 else 0.7
        )

    def cost(t):
        return (t > 2) * ((900 if t < 2.25 else 300) + (10 if t < 4 else 20)) + 50 * (t > 6.5)

    breaks = [2, 2.2, 2.25, 2.5, 3.5, 4, 6.5]
    assert totals(model)["qalys"] == pytest.approx(present_value(utility, 10, 0.015, breaks))
    assert totals(model)["cost"] == pytest.approx(present_value(cost, 10, 0.06, breaks))


def test_a_rate_follows_another_process_and_stops_at_death():
    processes = {
        "care": {"start": "on", "states": {"on": {"costs": {"c": '100 if life == "ill" else 1'}}}},
        "life": {
            "start": "well",
            "states": {
                "well": {"transitions": [after(2, "ill")]},
                "ill": {"transitions": [after(3, "dead")]},
                "dead": DEAD,
            },
        },
    }
    results = simulate(build(processes=processes), 3)
    assert results.summary["cost"][0] == pytest.approx(302)
    at_six = results.occupancy.query("time == 6 and process == 'care'")
    assert at_six.set_index("state")["proportion"].to_dict() == {"on": 0, "(dead)": 1}


def test_standard_errors_are_those_of_the_patients():
    state = {"utility": 0.7, "costs": {"care": 100, "drug": "5 * weight"}}
    population = {"weight": {"distribution": "uniform", "min": 50, "max": 90}}
    model = mortal({"median": 3}, state, population=population, discount=DISCOUNT)
    results = simulate(model, 1300, "simpy", replications=2)  # Three blocks, across replications.
    patients, summary = results.patients, results.summary.iloc[0]
    for total in ("life_years", "qalys", "cost"):
        assert summary[total] == pytest.approx(patients[total].mean(), rel=1e-12)
        assert summary[f"{total}_se"] == pytest.approx(patients[total].sem(), rel=1e-10)
        assert results.by_state[f"{total}_se"][0] == pytest.approx(patients[total].sem(), rel=1e-9)
        np.testing.assert_allclose(
            results.replications[total], patients.groupby("replication")[total].mean()
        )
    running = patients["cost"].expanding().mean().to_numpy()[results.convergence["patients"] - 1]
    np.testing.assert_allclose(results.convergence["cost"], running)
