"""Queues against queueing theory, and what must hold in any of them."""

import gc
import math
import random

import numpy as np
import pandas as pd
import pytest
from support import (
    DEAD,
    SCENARIOS,
    after,
    assert_within_error,
    build,
    exponential,
    one_process,
    simulate,
)

import microsim
from microsim.engines.simpy.interacting import SharingPatient


def run(model, patients=None, replications=1, **options):
    return simulate(model, patients, "auto", replications=replications, **options)


def clinic(service, resource, waiting=(), **keys):
    states = {
        "waiting": {"transitions": [{"to": "treated", "wait_for": "bed"}, *waiting]},
        "treated": {"transitions": [{"to": "home", "hazard": service}]},
        "home": {},
        "dead": DEAD,
    }
    return one_process(states, resources={"bed": resource}, **keys)


def test_waits_match_the_erlang_formula():
    rate, servers = 2.0, 3  # Services of mean 1, so the offered load is 2.
    crowded = rate**servers / math.factorial(servers) / (1 - rate / servers)
    wait = (
        crowded
        / (sum(rate**k / math.factorial(k) for k in range(servers)) + crowded)
        / (servers - rate)
    )
    model = clinic(
        exponential(1),
        {"capacity": servers},
        arrivals={"rate": rate, "warm_up": 40, "period": 400},
        horizon=40,
        time_unit="days",
    )
    row = run(model, replications=24).resources.iloc[0]
    for figure, exact in (
        ("mean_wait", wait),
        ("mean_queue", rate * wait),
        ("use", rate / servers),
        ("joined", 800),
    ):
        assert_within_error(row[figure], exact, row[f"{figure}_se"])
    assert row["mean_wait_se"] < 0.1 * wait


def test_the_share_transplanted_matches_its_exact_value():
    n, supply, mortality = 30, 6.0, 0.5
    dying = {"to": "dead", "hazard": exponential(mortality)}
    results = run(clinic(exponential(1), {"supply": {"rate": supply}}, [dying], horizon=30), n, 80)
    exact = np.mean([supply / (supply + k * mortality) for k in range(1, n + 1)])
    moved = results.event_counts.query("to == 'treated'").iloc[0]
    assert_within_error(moved["per_patient"], exact, moved["per_patient_se"])
    queue = results.resources.iloc[0]
    assert queue["served"] + queue["died"] == pytest.approx(n)
    assert queue["supplied"] - queue["lost"] == pytest.approx(queue["served"])
    assert_within_error(queue["supplied"], 30 * supply, queue["supplied_se"])


def test_errors_come_from_the_spread_between_replications():
    dying = {"to": "dead", "hazard": exponential(0.5)}
    results = run(clinic(exponential(1), {"supply": {"rate": 3}}, [dying]), 20, 6)
    patients = results.patients.assign(alive=lambda table: table["death_time"].isna())
    errors = patients.groupby("replication")[["life_years", "alive"]].mean().sem()
    assert results.summary["life_years_se"][0] == pytest.approx(errors["life_years"])
    assert results.survival["survival_se"].iloc[-1] == pytest.approx(errors["alive"])


@pytest.mark.parametrize("capacity", [float("inf"), 80])
def test_unlimited_capacity_is_no_resource_at_all(capacity):
    def model(transition, **keys):
        waiting = [
            transition | {"to": "treated"},
            {"to": "dead", "immediate": 0.5},
            {"to": "dead", "hazard": exponential(1)},
        ]
        states = {
            "well": {
                "utility": 0.9,
                "transitions": [{"to": "waiting", "hazard": exponential(0.5)}],
            },
            "waiting": {"transitions": waiting},
            "treated": {
                "costs": {"c": 9},
                "transitions": [{"to": {"well": 0.8, "dead": 0.2}, "hazard": exponential(2)}],
            },
            "dead": DEAD,
        }
        return one_process(states, discount={"costs": 0.03}, **keys)

    shared = run(model({"wait_for": "bed"}, resources={"bed": {"capacity": capacity}}), 80, 2)
    alone = run(model({"immediate": True}), 80, 2)
    pd.testing.assert_frame_equal(shared.events, alone.events)
    pd.testing.assert_frame_equal(shared.patients, alone.patients)


def treated_in_order(results, strategy="base"):
    return (
        results.events.query("to == 'treated' and strategy == @strategy")
        .sort_values("time")["patient"]
        .tolist()
    )


def test_first_come_first_served_unless_a_strategy_gives_priority():
    strategies = {
        "base": {},
        "sickest": {"resources": {"bed": {"priority": "score"}}},
        "closed": {"resources": {"bed": {"capacity": 0}}},
    }
    population = {"score": {"distribution": "uniform", "min": 0, "max": 1}}
    results = run(
        clinic(
            {"family": "fixed", "time": 1},
            {"capacity": 1},
            population=population,
            strategies=strategies,
        ),
        6,
    )
    assert treated_in_order(results) == list(range(6))
    scores = results.patients.query("strategy == 'base'")["attribute.score"]
    assert (
        treated_in_order(results, "sickest") == scores.sort_values(ascending=False).index.tolist()
    )
    assert treated_in_order(results, "closed") == []
    assert results.resources["mean_wait"].tolist() == pytest.approx([2.5, 2.5, np.nan], nan_ok=True)


def test_priority_follows_the_patient_and_death_frees_the_bed():
    care = clinic({"family": "fixed", "time": 3}, {"capacity": 1}).scenario.processes["p"]
    stable = {"transitions": [after("onset", "urgent")]}
    organ = {
        "start": "stable",
        "states": {
            "stable": stable,
            "urgent": {"transitions": [after(2, "failed")]},
            "failed": DEAD,
        },
    }
    model = build(
        processes={"p": care, "organ": organ},
        resources={"bed": {"capacity": 1, "priority": 'organ == "urgent"'}},
        population={"onset": {"distribution": "uniform", "min": 1, "max": 12}},
    )
    results = run(model, 12)
    onset = results.patients["attribute.onset"]
    free, waiting, expected = 0.0, list(range(12)), []
    while free < 10 and (waiting := [p for p in waiting if onset[p] + 2 > free]):
        expected.append(chosen := next((p for p in waiting if onset[p] <= free), waiting[0]))
        waiting.remove(chosen)
        free = min(free + 3, onset[chosen] + 2)
    assert treated_in_order(results) == expected != sorted(expected)


def random_service(seed):
    """Two processes that compete for the same beds and organs, with many ties in time."""
    rng = random.Random(seed)

    def delay():
        return rng.choice(
            [exponential(rng.uniform(0.3, 2)), {"family": "fixed", "time": rng.choice([0.5, 1])}]
        )

    def process(other):
        eligible = rng.choice([1, 1, f'{other} != "in_bed"'])
        queueing = [
            {"to": "in_bed", "wait_for": "bed", "when": eligible},
            {"to": "grafted", "wait_for": "organ"},
            {"to": {"well": 0.7, "dead": 0.3}, "hazard": delay()},
        ]
        rng.shuffle(queueing)
        leaving = [{"to": {"well": 0.6, "waiting": 0.3, "dead": 0.1}, "hazard": delay()}]
        states = {
            "well": [{"to": "waiting", "hazard": delay()}],
            "waiting": queueing,
            "in_bed": leaving,
            "grafted": leaving,
        }
        return {
            "start": rng.choice(["well", "waiting"]),
            "states": {k: {"transitions": v} for k, v in states.items()} | {"dead": DEAD},
        }

    def priority():
        return rng.choice([0, 'a == "well"', "-entry_time(b)"])

    capacity = rng.randint(1, 5)
    resources = {
        "bed": {"capacity": capacity, "priority": priority()},
        "organ": {"supply": {"rate": 4}, "priority": priority()},
    }
    return build(processes={"a": process("b"), "b": process("a")}, resources=resources), capacity


@pytest.mark.parametrize("seed", range(15))
def test_no_organ_is_used_twice_no_dead_are_served_and_capacity_holds(seed):
    model, capacity = random_service(seed)
    results = run(model, 40, seed=seed)
    events, deaths = results.events, results.patients["death_time"].fillna(10)
    assert (events["time"] <= deaths[events["patient"]].to_numpy()).all()
    assert not events.groupby("patient")["to"].shift().eq("dead").any()

    supplied = results.plan.simulate(model.arms[0], range(40)).queues["organ"].supplied
    grafts = events.query("to == 'grafted'")["time"].to_numpy()
    used = np.abs(grafts[:, None] - supplied).argmin(axis=1)
    np.testing.assert_allclose(supplied[used], grafts)
    assert 0 < len(set(used)) == len(used)

    following = events.groupby(["patient", "process"])["time"].shift(-1)
    events = events.assign(until=following.fillna(deaths[events["patient"]].set_axis(events.index)))
    instants = events["time"].to_numpy()[:, None] + 1e-9

    def number_in(state):
        stays = events.query("to == @state")
        return (
            (stays["time"].to_numpy() <= instants) & (instants < stays["until"].to_numpy())
        ).sum(axis=1)

    assert number_in("in_bed").max() == capacity
    if all(
        transition.when in (None, 1)
        for p in model.scenario.processes.values()
        for transition in p.states["waiting"].transitions
    ):
        assert (
            number_in("in_bed")[number_in("waiting") > 0] == capacity
        ).all()  # No bed stands idle.


def test_yearly_totals_of_an_open_population():
    alive = {
        "costs": {"care": 100},
        "on_entry": {"costs": {"tests": "fee"}},
        "transitions": [{"to": "dead", "hazard": exponential(0.5)}],
    }
    arrivals = {"rate": {"steps": {0: 50, 2: 0}}, "warm_up": 1, "period": 3, "initial": 20}
    keys = {
        "parameters": {"fee": 10},
        "strategies": {"a": {}, "b": {"set": {"fee": 30}}},
        "discount": {"costs": 0.5},
    }
    results = run(
        one_process({"alive": alive, "dead": DEAD}, arrivals=arrivals, **keys), replications=30
    )

    decay = np.exp(-0.5)
    present = [20 + 100 * (1 - decay)]
    for rate in (50, 50, 0):
        present.append(present[-1] * decay + 2 * rate * (1 - decay))
    new = np.array([70, 50, 0])
    deaths = np.array([50, 50, 0]) - np.diff(present)
    expected = {
        "new_patients": new,
        "patients_at_end": present[1:],
        "deaths": deaths,
        "patient_years": 2 * deaths,
        "cost": 200 * deaths + 10 * new,
    }
    totals = results.budget.query("strategy == 'a' and item == ''").set_index("measure")
    for measure, values in expected.items():
        assert_within_error(
            totals.loc[measure, "total"], values, totals.loc[measure, "total_se"] + 1e-9
        )
    moves = results.budget.query("strategy == 'a' and item == 'p: alive -> dead'")
    assert moves["total"].tolist() == pytest.approx(totals.loc["deaths", "total"].tolist())
    np.testing.assert_allclose(
        results.budget_impact[["added_cost", "added_cost_se"]],
        20 * totals.loc["new_patients", ["total", "total_se"]],
        atol=1e-6,
    )
    # Each patient is still followed for the whole horizon.
    assert_within_error(
        results.summary["life_years"], 2 * (1 - np.exp(-5)), results.summary["life_years_se"]
    )


def test_replications_with_nobody_in_them():
    results = run(one_process({"a": {"costs": {"c": 1}}}, arrivals={"rate": 0.05}), replications=30)
    assert 0 < results.summary["patients"][0] < 30
    assert results.summary["cost"][0] == pytest.approx(10)
    assert results.budget.query("measure == 'new_patients'")["total"].sum() == pytest.approx(
        results.summary["patients"][0] / 30
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: clinic(exponential(1), {}), "a supply or a capacity"),
        (lambda: clinic(exponential(1), {"capacity": 1.5}), "whole number"),
        (lambda: clinic(exponential(1), {"supply": {"rate": -1}}), "the value is -1"),
        (
            lambda: clinic(exponential(1), {"capacity": 1, "priority": "time_in_state"}),
            "running clock",
        ),
        (
            lambda: clinic(exponential(1), {"capacity": 1}, [{"to": "dead", "wait_for": "beds"}]),
            "Did you mean 'bed'",
        ),
        (
            lambda: clinic(exponential(1), {"capacity": 1}, cycle={"length": 1}),
            "need continuous time",
        ),
        (lambda: run(clinic(exponential(1), {"supply": {"rate": 1e9}}), 5), "the limit is"),
        (
            lambda: run(clinic(exponential(1), {"capacity": 1}, arrivals={"rate": 1}), 5),
            "`arrivals` decides",
        ),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(microsim.InputError, match=words):
        make()


@pytest.mark.slow
def test_the_transplant_scenario(cli, write, tmp_path, undrawn):
    smaller_region = f"""
        extends: {SCENARIOS}/hcc_transplant.yaml
        horizon: 8
        arrivals: {{rate: 8, warm_up: 2, period: 3}}
        parameters: {{livers_a_year: 2}}
        run: {{replications: 2}}
    """
    scenario = write("s.yaml", smaller_region)
    for engine in ("vector", "cohort"):
        refused = cli("run", scenario, "--engine", engine, "--out", tmp_path)
        assert refused.status == 2
        assert "share resources" in refused.err
    files = []
    for jobs, report in ((1, "--report"), (2, "--no-report")):
        out = tmp_path / str(jobs)
        assert cli("run", scenario, "--jobs", jobs, report, "--out", out).status == 0
        files.append({path.name: path.read_bytes() for path in out.glob("*.csv")})
    assert files[0] == files[1]
    served = pd.read_csv(tmp_path / "1" / "resources.csv").set_index("strategy")["served"]
    assert served["no_transplant"] == 0 < served["usual_supply"] < served["more_livers"]
    assert ">Budget impact</h2>" in (tmp_path / "1" / "report.html").read_text("utf-8")
    assert (
        "starts with tumour = ablation"
        in cli("trace", scenario, "--patient", 20, "--strategy", "bridging").out
    )


def test_a_supply_can_be_uncertain():
    supply = {"value": 5, "distribution": "uniform", "lower": 0, "upper": 10}
    dying = {"to": "dead", "hazard": exponential(1)}
    model = clinic(
        exponential(1), {"supply": {"rate": "supply"}}, [dying], parameters={"supply": supply}
    )
    result = microsim.psa(model, 20, patients=20, replications=4, jobs=1)
    assert np.corrcoef(result.parameter_draws["supply"], result.draws["life_years"])[0, 1] > 0.7
    assert 0 < result.precision["noise_share"][0] < 0.5


def test_waits_by_priority_match_cobhams_formula():
    meter = {"urgent": "urgent / 0.4", "routine": "(1 - urgent) / 0.6"}  # Years waited, by class.
    states = {
        "waiting": {"transitions": [{"to": "treated", "wait_for": "bed"}], "costs": meter},
        "treated": {"transitions": [after(1, "gone")]},
        "gone": DEAD,
    }
    model = one_process(
        states,
        horizon=60,
        time_unit="days",
        arrivals={"rate": 0.7, "warm_up": 50, "period": 360},
        population={"urgent": {"distribution": "bernoulli", "p": 0.4}},
        resources={"bed": {"capacity": 1, "priority": "urgent"}},
    )
    waits = (
        run(model, replications=16)
        .costs_by_category.set_index("category")
        .loc[["urgent", "routine"]]
    )
    urgent = (0.7 / 2) / (1 - 0.28)
    assert_within_error(waits["cost"], np.array([urgent, urgent / 0.3]) / 365.25, waits["cost_se"])


@pytest.mark.parametrize(("horizon", "warned"), [(5, True), (25, False)])
def test_a_horizon_that_empties_the_budget_gets_a_warning(horizon, warned):
    alive = {"costs": {"care": 1}, "transitions": [{"to": "dead", "hazard": exponential(0.1)}]}
    arrivals = {"rate": 1, "warm_up": 20, "period": 5}
    model = one_process({"alive": alive, "dead": DEAD}, arrivals=arrivals, horizon=horizon)
    assert ["the budget misses" in str(w) for w in model.warnings] == [True] * warned


def test_a_strategys_priority_that_cannot_apply_gets_a_warning():
    model = one_process(
        {"a": {"transitions": [{"to": "dead", "wait_for": "bed", "priority": 1}]}, "dead": DEAD},
        resources={"bed": {"capacity": 1}},
        strategies={"sickest": {"resources": {"bed": {"priority": 2}}}},
    )
    assert ["has no effect" in str(warning) for warning in model.warnings] == [True]


def test_patients_who_leave_a_queue_are_freed_without_the_collector():
    dying = {"to": "dead", "hazard": exponential(1)}
    model = clinic(exponential(1), {"supply": {"rate": 5}}, [dying])
    gc.disable()
    try:
        before = sum(type(thing) is SharingPatient for thing in gc.get_objects())
        run(model, 100)
        assert sum(type(thing) is SharingPatient for thing in gc.get_objects()) - before < 10
    finally:
        gc.enable()


def test_uptake_can_grow_over_calendar_time():
    treated = {"distribution": "bernoulli", "p": "min(1, max(0, arrival_time / 2))"}
    states = {"a": {"on_entry": {"costs": {"drug": "treated"}}}}
    keys = {"population": {"treated": treated}, "horizon": 4}
    model = one_process(states, arrivals={"rate": 40, "warm_up": 1, "period": 3}, **keys)
    cost = run(model, replications=20).budget.query("measure == 'cost' and item == ''")
    assert_within_error(cost["total"], [10, 30, 40], cost["total_se"])
    assert microsim.verify(model, replications=2, jobs=1).passed
    with pytest.raises(microsim.InputError, match="independent patients"):
        microsim.run(model, engine="cohort")
    with pytest.raises(microsim.InputError, match="Add `arrivals`"):
        one_process(states, **keys)
