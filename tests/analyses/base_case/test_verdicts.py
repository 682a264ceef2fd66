"""What a run's answer says of dominance, the horizon and the units of costs."""

import numpy as np
import pytest
from support import DEAD, exponential, mortal, one_process, simulate

from microsim.analyses.base_case.words import headline


def contest(noise=0, **others):
    """`new` gives 1 QALY for 100. The others are given as (QALYs, cost)."""
    state = {
        "utility": 0,
        "on_entry": {
            "qalys": "q",
            "costs": {"all": f"c + {noise} * z * (q < 1)" if noise else "c"},
        },
    }
    strategies = {
        n: {"set": {"q": q, "c": c}} for n, (q, c) in ({"new": (1, 100)} | others).items()
    }
    population = {"z": {"distribution": "normal", "mean": 0, "sd": 1}}
    keys = {"parameters": {"q": 0, "c": 0}, "population": population, "currency": "GBP"}
    return headline(simulate(one_process({"a": state}, strategies=strategies, **keys), 2000))


@pytest.mark.parametrize(
    ("old", "sentence"),
    [
        ((0.75, 400), "new dominates old: it gains 0.250 QALYs and saves GBP 300 per patient."),
        ((1, 400), "new dominates old: it saves GBP 300 per patient for the same QALYs."),
        ((0.75, 100), "new dominates old: it gains 0.250 QALYs per patient for the same cost."),
        ((1, 100), "Compared with old, new has the same QALYs and cost."),
    ],
)
def test_a_dominant_strategy_is_said_to_be(old, sentence):
    assert contest(old=old) == f"{sentence} Patients are followed for 10 years."


def test_dominance_within_the_error_is_not_claimed():
    answers = (contest(noise, old=(0.75, 101)) for noise in (1000, -1000))
    (answer,) = (text for text in answers if "saves" in text)
    assert "Monte Carlo error in cost leaves in doubt whether it dominates" in answer
    assert "dominates old" not in answer


def test_of_many_dominated_strategies_the_closest_is_described():
    answer = contest(a=(0.5, 500), b=(0.875, 200), c=(0.5, 600), d=(0.5, 700))
    assert "new dominates b: it gains 0.125 QALYs" in answer
    assert "new dominates a, c and d." in answer


def priced(rate=0.04, **keys):
    strategies = {"usual": {}, "new": {"set": {"hr": 0.5, "price": 900}}}
    state = {"costs": {"drug": "price"}, "on_entry": {"costs": {"test": 5}}}
    keys = {"parameters": {"hr": 1, "price": 0}, "strategies": strategies} | keys
    return mortal(exponential(rate), state, {"hazard_ratio": "hr"}, **keys)


def test_the_answer_gives_the_horizon_and_the_share_alive_at_it():
    def answer(horizon):
        model = priced(horizon=horizon, time_unit="months", cycle={"length": 1})
        return headline(simulate(model, engine="cohort"))

    low, high = (f"{np.exp(-rate * 20):.0%}" for rate in (0.04, 0.02))
    assert f"followed for 20 months, when {low} to {high} are still alive" in answer(20)
    assert answer(200).endswith("Patients are followed for 200 months.")


def test_with_a_horizon_age_the_share_is_of_those_who_reach_it():
    ages = {"age": {"distribution": "uniform", "min": 50, "max": 70}}
    model = mortal(exponential(0.05), population=ages, horizon={"age": 70})
    assert headline(simulate(model)).endswith(f"By then, {-np.expm1(-1):.0%} are still alive.")


def test_the_terminal_and_report_say_which_costs_are_per_year(tmp_path, undrawn):
    results = simulate(priced(time_unit="months"), 200)
    results.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "rates per year, not per month" in " ".join(repr(results).split())
    assert "rates per year, not per month" in page
    assert "A year costs price for drug. On entry, there is a one-off cost of 5 for test." in page
    assert "costs: {drug: price}, on_entry: {costs: {test: 5}}" in set(results.inputs["value"])


def test_a_doubt_that_only_an_unseen_event_raises_is_not_called_monte_carlo_error():
    """Every patient saves 1, so the standard error is 0. But one in 200 might lose everything."""
    state = {"costs": {"all": "c"}, "transitions": [{"to": "dead", "hazard": exponential("rate")}]}
    strategies = {"old": {}, "new": {"set": {"c": 99.9, "rate": 0.9e-9}}}
    model = one_process(
        {"a": state, "dead": DEAD}, parameters={"c": 100, "rate": 1e-9}, strategies=strategies
    )
    answer = headline(simulate(model, 200))
    assert "too rare to have been simulated could keep it from dominating" in answer
