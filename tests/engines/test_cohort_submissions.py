"""The cohort engine on what submissions use: partitions, costly events and time to death."""

from itertools import pairwise

import numpy as np
import pytest
import scipy
from random_models import random_submission_model
from support import (
    DEAD,
    after,
    assert_within_error,
    build,
    exponential,
    mortal,
    one_process,
    seeds,
    simulate,
)

import microsim

TOTALS = ["life_years", "qalys", "cost"]


def solved(model, **options):
    return microsim.run(model, engine="cohort", jobs=1, **options)


def partitioned(free, alive, states=None, **keys):
    states = {"free": {}, "ill": {}, "dead": DEAD} | (states or {})
    curves = {"free": {"hazard": free}, "ill": {"hazard": alive}}
    return build(processes={"p": {"partitioned": curves, "states": states}}, **keys)


def test_a_partition_s_trace_is_the_gap_between_its_curves_even_where_they_cross():
    model = partitioned(
        {"family": "weibull", "shape": 0.6, "scale": 4}, exponential(0.2), cycle={"length": 0.5}
    )
    occupancy = solved(model).occupancy.pivot(index="time", columns="state", values="proportion")
    time = np.arange(0, 10.5, 0.5)
    alive = np.exp(-0.2 * time)
    free = np.minimum(np.exp(-((time / 4) ** 0.6)), alive)
    assert (free == alive)[1:].any() and (free < alive).any()
    found = occupancy.iloc[np.searchsorted(occupancy.index, time - 1e-9)]
    assert found["free"].to_numpy() == pytest.approx(free, abs=1e-12)
    assert found["ill"].to_numpy() == pytest.approx(alive - free, abs=1e-12)


def test_cycles_that_stand_for_continuous_time_keep_the_deaths_of_the_last_one():
    dying = {"dead": DEAD | {"on_entry": {"costs": {"dying": 1}}}}
    summary = solved(partitioned(exponential(1), exponential(0.1), dying), cycle_length=1).summary
    assert summary["cost"][0] == pytest.approx(-np.expm1(-1), rel=1e-12)


def test_time_since_progression_follows_from_each_patient_s_height_on_the_curves():
    """Who progresses at t dies at 2t, so the second year of illness is for those with t > 1."""
    later = {"costs": {"care": {"clock": "state", "steps": {0: 0, 1: 1}}}}
    model = partitioned(exponential(1), exponential(0.5), {"ill": later}, horizon=40)
    cost = solved(model, cycle_length=1 / 20).summary["cost"][0]
    assert cost == pytest.approx(np.exp(-1), abs=0.025)  # Half a cycle, at 1 a year.


def test_doses_keep_their_own_times_within_cycles():
    doses = {"dose": {"every": 0.3, "first": 0.1, "at_most": 8, "costs": {"drug": "10 + time"}}}
    model = mortal(
        exponential(0.2), {"events": doses}, cycle={"length": 1}, discount={"costs": 0.05}
    )
    time = 0.1 + 0.3 * np.arange(8)
    expected = ((10 + time) * np.exp(-0.2 * np.floor(time + 1e-9)) / 1.05**time).sum()
    assert solved(model).summary["cost"][0] == pytest.approx(expected, rel=1e-12)


def test_the_number_of_events_with_a_hazard_is_its_integral_among_the_living():
    falls = {"fall": {"hazard": {"family": "weibull", "shape": 2, "scale": 3}, "qalys": -1}}
    model = mortal(exponential(0.2), {"events": falls, "utility": 0}, cycle={"length": 1})
    start = np.arange(10)
    expected = (np.exp(-0.2 * start) * ((start + 1) ** 2 - start**2) / 9).sum()
    assert solved(model).summary["qalys"][0] == pytest.approx(-expected, rel=1e-12)


def test_the_last_years_of_life_include_deaths_after_the_horizon():
    care = {"costs": {"care": {"clock": "before_death", "steps": {0: 1, 2: 0}}}}
    model = mortal(exponential(0.2), care, cycle={"length": 1, "counting": "start"})
    expected = np.exp(-0.2 * np.arange(10)).sum() * -np.expm1(-0.4)
    assert solved(model).summary["cost"][0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("seed", seeds(4, 30))
def test_it_gives_the_mean_of_the_patients_in_random_oncology_models(seed):
    model = random_submission_model(seed)
    exact, patients = solved(model).summary, simulate(model, 40_000).summary
    errors = patients[[f"{total}_se" for total in TOTALS]].to_numpy()
    assert_within_error(patients[TOTALS], exact[TOTALS].to_numpy(), errors + 1e-9, z=4.2)


def test_each_draw_of_a_partition_has_its_own_curves():
    rate = {"value": 0.3, "distribution": "gamma", "se": 0.1}
    last = {"costs": {"care": {"clock": "before_death", "steps": {0: 1, 1: 0}}}}
    model = partitioned(
        exponential("2 * rate"),
        exponential("rate"),
        {"ill": last},
        parameters={"rate": rate},
        cycle={"length": 1},
    )
    psa = microsim.psa(model, 5, engine="cohort", jobs=1)
    for value, cost in zip(psa.parameter_draws["rate"], psa.draws["cost"], strict=True):
        assert solved(model, set={"rate": value}).summary["cost"][0] == pytest.approx(cost)


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"distribution": "normal", "mean": 6, "sd": 2}, scipy.stats.norm(6, 2)),
        (
            {"distribution": "normal", "mean": 6, "sd": 2, "min": 5, "max": 12},
            scipy.stats.truncnorm(-0.5, 3, 6, 2),
        ),
        ({"distribution": "uniform", "min": 2, "max": 8}, scipy.stats.uniform(2, 6)),
        ({"distribution": "gamma", "mean": 6, "sd": 3}, scipy.stats.gamma(4, scale=1.5)),
        ({"distribution": "beta", "mean": 0.4, "sd": 0.2}, scipy.stats.beta(2, 3)),
        (
            {"distribution": "lognormal", "mean": np.exp(0.5), "sd": np.sqrt(np.e**2 - np.e)},
            scipy.stats.lognorm(1),
        ),
    ],
)
@pytest.mark.parametrize("groups", [1, 3])
def test_an_attribute_in_groups_has_the_mean_of_each(keys, exact, groups):
    squared = {"on_entry": {"costs": {"square": "x**2"}, "qalys": "x"}, "utility": 0}
    model = mortal(exponential(1), squared, population={"x": keys | {"groups": groups}})
    edges = exact.ppf(np.linspace(0, 1, groups + 1))
    means = np.array([exact.expect(lb=a, ub=b) * groups for a, b in pairwise(edges)])
    summary = solved(model, cycle_length=5).summary
    assert summary["qalys"][0] == pytest.approx(exact.mean())
    assert summary["cost"][0] == pytest.approx(np.mean(means**2))
    assert np.unique(simulate(model, 200).patients["qalys"]) == pytest.approx(means)


def test_a_file_s_column_in_groups_keeps_its_mean(tmp_path):
    (file := tmp_path / "patients.csv").write_text("x\n1\n2\n3\n10\n20\n60\n")
    squared = {"on_entry": {"costs": {"square": "x**2"}}}
    model = mortal(exponential(1), squared, population={"x": {"file": str(file), "groups": 2}})
    assert solved(model, cycle_length=5).summary["cost"][0] == pytest.approx((2**2 + 30**2) / 2)


def test_a_continuous_attribute_is_refused_with_the_remedy():
    model = mortal(
        exponential(1), population={"x": {"distribution": "uniform", "min": 0, "max": 1}}
    )
    with pytest.raises(microsim.InputError, match=r"'x' has a continuous.*\n?.*groups: 1"):
        solved(model)


def test_a_step_of_an_observed_curve_at_a_boundary_falls_in_the_cycle_that_ends_there(tmp_path):
    rows = "".join(f"{month},{1 - month / 200}\n" for month in range(121))
    (file := tmp_path / "curve.csv").write_text("time,survival\n" + rows)
    curve = {"family": "kaplan_meier", "file": str(file), "time_unit": "months"}
    model = mortal(curve, cycle={"length": "1/12", "counting": "end"})
    expected = (1 - np.arange(1, 121) / 200).sum() / 12
    assert solved(model).summary["life_years"][0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("is_partitioned", [False, True])
def test_an_event_s_hazard_counts_from_the_entry_to_a_later_state(is_partitioned):
    """Patients fall ill at 3 and die at 7, so the count is the cumulative hazard at 4."""
    ill = {"events": {"fall": {"hazard": {"family": "weibull", "shape": 2, "scale": 2}}}}
    if is_partitioned:
        curves = ({"family": "fixed", "time": time} for time in (3, 7))
        model = partitioned(*curves, {"ill": ill}, cycle={"length": 1})
    else:
        states = {"free": {"transitions": [after(3, "ill")]}}
        states |= {"ill": ill | {"transitions": [after(4, "dead")]}, "dead": DEAD}
        model = one_process(states, cycle={"length": 1})
    assert solved(model).event_counts.set_index("to")["per_patient"]["(fall)"] == pytest.approx(4)


def test_those_who_progress_sooner_have_fewer_of_the_events_that_come_late():
    ill = {"events": {"fall": {"hazard": {"family": "weibull", "shape": 3, "scale": 2}}}}
    ill["events"]["fall"]["costs"] = {"care": 1}
    model = partitioned(exponential(0.4), exponential(0.2), {"ill": ill}, cycle={"length": 1})
    patients = simulate(model, 20_000).summary
    assert_within_error(patients["cost"], solved(model).summary["cost"][0], patients["cost_se"])


def test_a_band_that_ends_within_a_cycle_takes_its_share_of_the_events():
    rate = {"entries": {"p": ["fall"]}, "by": "current_age", "bands": [60, 61, 62.2, 65]}
    model = one_process(
        {"alive": {"events": {"fall": {"hazard": exponential(0.7)}}}},
        population={"age": 60.4},
        measures={"falls": rate},
        cycle={"length": 1},
    )
    assert solved(model).measures["value"].to_numpy() == pytest.approx(0.7)


def test_time_in_a_state_that_nobody_enters_is_solved_as_model_time_is():
    def ageing(clock, *back):
        hazard = {"family": "gompertz", "shape": 0.09, "rate": "rate"}
        states = {
            "well": {"transitions": [{"to": "ill", "clock": clock, "hazard": hazard}]},
            "ill": {"transitions": [{"to": s, "hazard": exponential(1)} for s in ("dead", *back)]},
            "dead": DEAD,
        }
        rate = {"value": 0.05, "distribution": "gamma", "se": 0.01}
        return one_process(states, cycle={"length": 0.1}, parameters={"rate": rate})

    by_state, by_model, returning = (
        microsim.psa(model, 20, engine="cohort", jobs=1)
        for model in (ageing("state"), ageing("model"), ageing("state", "well"))
    )
    assert by_state.plan.block_size == by_model.plan.block_size > returning.plan.block_size
    np.testing.assert_allclose(by_state.draws[TOTALS], by_model.draws[TOTALS], rtol=1e-12)
