"""Discount rates that change over the years, against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import DEAD, after, mortal, on_each_engine, one_process, simulate

import microsim

STEPS = {"steps": {0: 0.1, 2: 0.03, 5.5: 0}}


def factor(t):
    return 1.1 ** -min(t, 2) * 1.03 ** -np.clip(t - 2, 0, 3.5)


def integral(rate, start, end):
    return quad(lambda t: rate(t) * factor(t), start, end, points=[2, 3, 4, 5.5])[0]


@pytest.mark.parametrize(("unit", "year"), [("years", 1), ("months", 12)])
def test_every_kind_of_reward_on_every_engine(unit, year):
    states = {
        "first": {"utility": 0.5, "transitions": [after(year, "second")]},
        "second": {
            "utility": f"0.9 - 0.05 * time / {year}",
            "costs": {
                "level": 100,
                "stepping": {"steps": {0: 10, 3 * year: 30}},
                "sloping": {"linear": {0: 0, 2 * year: 40}},
                "growing": f"exp(time / {5 * year})",
            },
            "events": {"visit": {"every": 2.5 * year, "costs": {"visit": 7}}},
            "transitions": [after(7 * year, "dead")],
        },
        "dead": DEAD | {"on_entry": {"costs": {"end": 1000}}},
    }
    discount = {"costs": STEPS, "effects": STEPS}
    model = one_process(states, discount=discount, time_unit=unit, horizon=10 * year)
    costs = {
        "level": integral(lambda t: 100, 1, 8),
        "stepping": integral(lambda t: 10 if t < 4 else 30, 1, 8),
        "sloping": integral(lambda t: min(20 * (t - 1), 40), 1, 8),
        "growing": integral(lambda t: np.exp(t / 5), 1, 8),
        "visit": 7 * (factor(3.5) + factor(6)),
        "end": 1000 * factor(8),
    }
    qalys = quad(factor, 0, 1)[0] / 2 + integral(lambda t: 0.9 - 0.05 * t, 1, 8)
    for results in on_each_engine(model, 2):
        found = results.costs_by_category.set_index("category")["cost"].to_dict()
        assert found == pytest.approx(costs, rel=1e-7)
        assert results.summary["qalys"].item() == pytest.approx(qalys, rel=1e-7)


@pytest.mark.parametrize("engine", ["cohort", "vector"])
def test_a_model_in_cycles(engine):
    model = one_process(
        {"alive": {"costs": {"care": 100}}},
        discount={"costs": STEPS},
        cycle={"length": 1, "counting": "start"},
    )
    cost = simulate(model, None if engine == "cohort" else 2, engine, replications=None).summary
    assert cost["cost"].item() == pytest.approx(100 * sum(map(factor, range(10))))


def test_discounted_totals_stand_beside_undiscounted_ones():
    model = mortal(
        {"family": "fixed", "time": "lasts"},
        {"utility": 0.5, "costs": {"care": 100}},
        discount={"costs": 0.2, "effects": STEPS},
        parameters={"lasts": 3},
        strategies={"a": {}, "b": {"set": {"lasts": 8}}},
    )
    results = simulate(model, 2)
    table = results.discounting.set_index(["discounted", "strategy"])
    lived, columns = integral(lambda t: 1, 0, 8), ["life_years", "qalys", "cost"]
    assert table.loc[(False, "b"), columns].tolist() == pytest.approx([8, 4, 800])
    expected = [lived, lived / 2, 100 * (1 - 1.2**-8) / np.log(1.2)]
    assert table.loc[(True, "b"), columns].tolist() == pytest.approx(expected)
    assert table.loc[(False, "b"), "icer"] == pytest.approx(200)
    standard = results.standard.set_index("strategy").loc["b"]
    assert standard[["life_years", "incremental_life_years"]].tolist() == pytest.approx([8, 5])
    assert standard["icer"] == pytest.approx(table.loc[(True, "b"), "icer"])


@pytest.mark.parametrize("steps", [{1: 0.03}, {0: 0.03, 30: 0.02, 10: 0.01}, {0: 3.5}])
def test_faulty_steps_are_refused(steps):
    with pytest.raises(microsim.InputError, match=r"discount\.costs\.steps"):
        one_process({"alive": {}}, discount={"costs": {"steps": steps}})
