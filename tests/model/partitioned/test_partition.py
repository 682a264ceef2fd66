"""Partitioned processes against quadrature and closed forms."""

import json

import numpy as np
import pytest
from scipy import stats
from support import (
    DEAD,
    REFERENCE,
    assert_share,
    assert_within_error,
    build,
    exponential,
    simulate,
)

import microsim
from microsim.model.ir.scopes import PATIENT, REPLICATION

LANGUAGE = REFERENCE / "language"
EXACT = json.loads((LANGUAGE / "exact.json").read_text("utf-8"))["partitioned"]["summary"]


def partitioned(curves, states=None, process=None, **keys):
    curves = {name: c if "hazard" in c else {"hazard": c} for name, c in curves.items()}
    states = {name: {} for name in curves} | {"dead": DEAD} | (states or {})
    return build(
        processes={"p": {"partitioned": curves, "states": states} | (process or {})}, **keys
    )


def shares(results, state, strategy="base"):
    rows = results.occupancy.query("strategy == @strategy and state == @state")
    return rows["time"].to_numpy(), rows["proportion"].to_numpy()


@pytest.mark.parametrize(("engine", "patients"), [("simpy", 1500), ("vector", 60_000)])
def test_the_reference_model_matches_quadrature(engine, patients):
    model = microsim.load(LANGUAGE / "partitioned.yaml")
    assert not model.warnings
    for row in simulate(model, patients, engine).summary.to_dict("records"):
        for total, exact in EXACT[row["strategy"]].items():
            assert_within_error(row[total], exact, row[f"{total}_se"])


def test_evenly_spaced_quantiles_give_the_exact_life_years():
    count = 100_000
    scope = {"age": np.full(count, 63.0), "male": np.ones(count), PATIENT: np.arange(count)}
    for arm in microsim.load(LANGUAGE / "partitioned.yaml").arms:
        with np.errstate(all="ignore"):
            times = arm.partitions[0].uncapped(
                scope | {REPLICATION: 0}, (np.arange(count) + 0.5) / count
            )
        years = np.minimum(times[-1], 37).mean()
        assert years == pytest.approx(EXACT[arm.name]["life_years"], rel=2e-5)


def test_a_large_run_reproduces_each_input_curve():
    results = simulate(microsim.load(LANGUAGE / "partitioned.yaml"), 60_000)
    time, free = shares(results, "progression_free", "chemotherapy")
    early = time <= 10  # Before the floor binds.
    assert_share(free[early], stats.lognorm.sf(time[early], 1.1, scale=np.exp(-0.5)), 60_000)
    points = np.loadtxt(LANGUAGE / "overall.csv", delimiter=",", skiprows=1).T
    tail = 0.38 * (1 + (2 / 1.37) ** 1.3) / (1 + (time / 1.37) ** 1.3)
    overall = np.where(time <= 2, np.exp(np.interp(time, points[0], np.log(points[1]))), tail)
    assert_share(1 - shares(results, "dead", "chemotherapy")[1][early], overall[early], 60_000)


@pytest.mark.parametrize("cycle", [None, {"length": 0.5}])
def test_three_curves_are_capped_by_each_later_one(cycle):
    crossing = {"family": "weibull", "shape": 0.5, "scale": 2}
    curves = {"treated": exponential(0.9), "free": crossing, "progressed": exponential(0.3)}
    results = simulate(partitioned(curves, cycle=cycle), 30_000)
    time, total = shares(results, "treated")[0], 0
    stated = np.exp([-0.9 * time, -np.sqrt(time / 2), -0.3 * time])
    for index, state in enumerate(curves):
        total = total + shares(results, state)[1]
        ends = time % 0.5 == 0  # In cycles, patients move only then.
        assert_share(total[ends], stated[index:].min(axis=0)[ends], 30_000)


def test_patients_who_die_without_progressing_do_not_enter_the_state():
    states = {"progressed": {"on_entry": {"costs": {"scan": 100}}}}
    model = partitioned({"free": exponential(0.1), "progressed": exponential(0.3)}, states)
    assert simulate(model, 500).summary["cost"].item() == 0


def test_it_passes_verification_and_can_be_traced_and_varied():
    model = microsim.load(LANGUAGE / "partitioned.yaml")
    checks = microsim.verify(model, patients=100, jobs=1).checks.set_index("check")["result"]
    assert set(checks.drop("cohort_agrees")) == {"pass"}
    assert "dead" in str(microsim.trace(model, 3).events)


def test_extends_changes_one_key_of_one_curve(tmp_path):
    curve = "{partitioned: {progression_free: {hazard_ratio: 2 * hr_pfs}}}"
    path = tmp_path / "worse.yaml"
    path.write_text(f"extends: {LANGUAGE / 'partitioned.yaml'}\nprocesses: {{cancer: {curve}}}\n")
    time, free = shares(simulate(microsim.load(path), 5000), "progression_free", "chemotherapy")
    assert_share(free[:20], stats.lognorm.sf(time[:20], 1.1, scale=np.exp(-0.5)) ** 2, 5000)


TWO = {"free": exponential(1), "progressed": exponential(0.3)}


def with_ratio(ratio):
    return TWO | {"free": {"hazard": exponential(1), "hazard_ratio": ratio}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"process": {"start": "free"}}, "starts in the state of its first curve"),
        ({"states": {"cured": {}}}, "dead, cured have no curve"),
        (
            {"states": {"free": {"transitions": [{"to": "dead", "immediate": 1}]}}},
            "only the curves",
        ),
        ({"curves": TWO | {"dead": exponential(1)}}, "this is a death"),
        ({"curves": with_ratio("1 + n"), "trackers": {"n": 0}}, "cannot follow a tracker"),
        ({"curves": with_ratio({"steps": {0: 1, 1: 2}})}, "no state clock"),
        ({"strategies": {"a": {"start": {"p": "progressed"}}}}, "no start to change"),
        ({"tree": {"root": {}}}, "before a tree is passed"),
        ({"process": {"partitioned": {}}}, "'start' is missing"),
    ],
)
def test_what_a_partition_cannot_mean_is_refused(keys, message):
    with pytest.raises(microsim.InputError, match=message):
        partitioned(**{"curves": TWO} | keys)


def test_the_cohort_engine_gives_the_area_under_overall_survival():
    years = simulate(partitioned(TWO), engine="cohort").summary["life_years"].item()
    assert years == pytest.approx(-np.expm1(-3) / 0.3, rel=1e-4)
