"""Costs that would be charged for another period, or to more patients, than was meant."""

import numpy as np
import pytest
from support import DEAD, assert_within_error, build, exponential, mortal, simulate

COIN = {"distribution": "bernoulli", "p": 0.5}


def costing(rate, parameters, **keys):
    keys = {"time_unit": "months", "population": {"ill": COIN}} | keys
    state = {"costs": {"drug": rate}, "on_entry": {"costs": {"test": 10}}}
    return mortal(exponential(0.1), state, parameters=parameters, **keys)


@pytest.mark.parametrize(
    ("rate", "parameters", "factor"),
    [
        ("c_month", {"c_month": 100}, "12"),
        ("c_month * on * (time < 24)", {"c_month": 100, "on": "ill or time > 2"}, "12"),
        ("50 + (weekly_cost if ill else 0)", {"weekly_cost": 100}, "365.25 / 7"),
        ("drug", {"drug": "ill * costPerDay", "costPerDay": 5}, "365.25"),
        ({"steps": {0: "c_cycle", 6: 0}}, {"c_cycle": 100}, "the number of cycles in a year"),
    ],
)
def test_an_unscaled_cost_for_another_period_gets_a_warning(rate, parameters, factor):
    (warning,) = costing(rate, parameters).warnings
    assert "but is charged per year" in warning.cause
    assert warning.remedy == f"Multiply it by {factor}."
    assert not costing(rate, parameters, acknowledge={warning.place.item: "It is yearly."}).warnings


@pytest.mark.parametrize(
    ("rate", "parameters"),
    [
        ("12 * c_month * ill", {"c_month": 100}),
        ("(c_month + 5) * ill * 12", {"c_month": 100}),
        ("c_month / (1 / 12)", {"c_month": 100}),
        ("c_month", {"c_month": "12 * 100"}),
        ("c_bed_day * days", {"c_bed_day": 400, "days": 0.8}),
        ("c_day_care + c_weekly_pen", {"c_day_care": 100, "c_weekly_pen": 900}),
        ("c_after_6_month", {"c_after_6_month": 100}),
    ],
)
def test_a_cost_that_may_be_yearly_gets_none(rate, parameters):
    assert not costing(rate, parameters).warnings


def test_each_strategy_is_judged_by_its_own_values():
    def warnings(doses):
        strategies = {"usual": {}, "new": {"set": {"doses": doses}}}
        parameters = {"c_month": 100, "doses": 0}
        return costing("c_month * doses", parameters, strategies=strategies).warnings

    assert warnings(1) and not warnings(12)
    assert not costing("c_cycle", {"c_cycle": 100}, cycle={"length": 12}, horizon=24).warnings


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({}, "Times are in months, but a state's costs are rates per year, not per month."),
        ({"time_unit": "years", "cycle": {"length": 0.5}}, "rates per year, not per cycle."),
        ({"time_unit": "years"}, None),
    ],
)
def test_the_summary_says_which_costs_are_per_year(keys, note):
    summary = " ".join(repr(costing(100, {}, **keys)).split())
    assert "Costs per year: drug One-off costs: test" in summary
    assert note in summary if note else "Note" not in summary


def partitioned(on_entry, state="progressed", **keys):
    curves = {"free": {"hazard": exponential(0.3)}, "progressed": {"hazard": exponential(0.1)}}
    states = {"free": {}, "progressed": {}, "dead": DEAD}
    states[state] = states[state] | {"on_entry": on_entry}
    return build(processes={"p": {"partitioned": curves, "states": states}}, **keys)


@pytest.mark.parametrize("on_entry", [{"costs": {"therapy": 1000}}, {"qalys": -0.1}])
def test_a_lump_sum_on_a_later_state_of_a_partition_gets_a_warning(on_entry):
    (warning,) = partitioned(on_entry).warnings
    assert "every patient passes through it" in warning.cause
    assert not partitioned(on_entry, "free").warnings and not partitioned(on_entry, "dead").warnings


def test_its_remedy_gives_the_cost_of_the_model_with_transitions():
    """Progression at 0.2 and death at 0.1 from either state give those two curves."""
    meant = {"processes.p.states.progressed.on_entry": "Two thirds of events are progressions."}
    model = partitioned({"costs": {"therapy": "1000 * 2 / 3"}}, acknowledge=meant)
    assert not model.warnings
    summary = simulate(model, 20_000).summary
    assert_within_error(summary["cost"], 1000 * 0.2 / 0.3 * -np.expm1(-3), summary["cost_se"])
