import runpy

import numpy as np
import pandas as pd
import pytest
import simpy
from support import (
    DEAD,
    ROOT,
    after,
    assert_share,
    exponential,
    mortal,
    one_process,
    simulate,
    survival_at,
)

import microsim
from microsim.hazards import Family, Weibull
from microsim.runs.plan import plan_run


def run(model, patients=1, **options):
    return simulate(model, patients, "auto", **options)


def test_payments_are_discounted_and_stop_at_death():
    def yearly_visit(env, patient):
        while True:
            patient.add_cost("visit", patient["fee"])
            patient.add_qalys(-0.01)
            yield env.timeout(1)

    keys = {
        "parameters": {"fee": 100},
        "discount": {"costs": 0.1},
        "strategies": {"none": {}, "visits": {}},
    }
    results = run(
        mortal({"family": "fixed", "time": 2.5}, **keys).with_process(yearly_visit, ["visits"])
    )
    cost = 100 * (1 + 1 / 1.1 + 1 / 1.21)
    assert results.summary["cost"].tolist() == pytest.approx([0, cost])
    assert results.summary["qalys"].tolist() == pytest.approx([2.5, 2.47])
    assert results.costs[["process", "category", "cost"]].to_numpy().tolist() == [
        ["yearly_visit", "visit", pytest.approx(cost)]
    ]
    assert results.event_counts["per_patient"].tolist() == [1, 1]


def test_nothing_happens_at_the_horizon():
    def tenths(env, patient):
        while True:
            yield env.timeout(0.1)
            patient.add_cost("c", 1)

    assert run(one_process({"a": {}}, horizon=1).with_process(tenths)).summary["cost"][0] == 9


def test_setting_a_tracker_retimes_hazards_like_a_schedule():
    def treat(env, patient):
        yield env.timeout(2)
        patient.set(treated=1)

    hazard = {"family": "weibull", "shape": 1.6, "scale": 6}
    coded = mortal(
        hazard,
        {"costs": {"drug": "treated"}},
        {"hazard_ratio": "1 - 0.6 * treated"},
        trackers={"treated": 0},
    )
    written = mortal(
        hazard,
        {"costs": {"drug": {"steps": {0: 0, 2: 1}}}},
        {"hazard_ratio": {"steps": {0: 1, 2: 0.4}}},
    )
    expected = run(written, 300).patients  # It has no tracker, and so no column for one.
    found = run(coded.with_process(treat), 300).patients[list(expected)]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_a_process_watches_and_moves_its_patient():
    seen = []

    def surgeon(env, patient):
        while patient.state("p") != "ill":
            yield patient.next_move()
        yield env.timeout(0.5)
        seen.append((patient.time, patient.time_in_state("p"), patient["group"]))
        patient.move("p", "cured")
        yield env.timeout(1)
        patient.move("p", "dead")
        seen.append("after death")

    states = {
        "well": {"transitions": [after(1, "ill")]},
        "ill": {"transitions": [after(1, "dead")]},
        "cured": {"on_entry": {"costs": {"surgery": 5}}},
        "dead": DEAD,
    }
    population = {"group": {"distribution": "categorical", "probabilities": {"x": 1}}}
    results = run(one_process(states, population=population).with_process(surgeon))
    assert seen == [(1.5, 0.5, "x")]
    assert results.events[["time", "to"]].to_numpy().tolist() == [
        [1, "ill"],
        [1.5, "cured"],
        [2.5, "dead"],
    ]
    assert results.summary[["life_years", "cost"]].to_numpy().tolist() == [[2.5, 5]]
    assert len(results.event_counts) == 4


def test_a_process_uses_a_resource_and_death_gives_it_back():
    def scan(env, patient):
        with patient.use("scanner", priority=patient.number) as turn:
            yield turn
            patient.add_cost("started", patient.time)
            if patient.number == 2:
                patient.move("p", "dead")
            yield env.timeout(2)

    model = one_process(
        {"a": {}, "dead": DEAD}, resources={"scanner": {"capacity": 1}}
    ).with_process(scan)
    results = run(model, 4)
    assert results.patients["cost"].tolist() == [4, 2, 2, 0]
    assert results.resources["use"][0] == pytest.approx(0.6)


def test_keyed_draws_in_workers_from_a_function_that_cannot_be_imported():
    def frailty(env, patient):
        yield env.timeout(patient.sample(Weibull(2, 4), "death"))
        patient.move("p", "dead")

    model = one_process({"a": {}, "dead": DEAD}, strategies={"x": {}, "y": {}}).with_process(
        frailty
    )
    one, two = (run(model, 1000, replications=2, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.summary, two.summary, check_exact=True)
    assert one.summary["life_years"].nunique() == 1
    assert_share(survival_at(one, [2, 4]), np.exp(-np.array([0.25, 1])), 2000)
    with pytest.raises(microsim.InputError, match="run Python processes"):
        simulate(model, 10, "vector")


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_shows_the_users_own_line(jobs):
    def faulty(env, patient):
        yield env.timeout(1.5)
        patient.add_cost("c", 1 / (patient.number - 3))

    with pytest.raises(microsim.ProcessError) as caught:
        run(one_process({"a": {}}).with_process(faulty), 5, replications=2, jobs=jobs)
    for words in (
        "'faulty' failed for patient 3",
        "at time 1.5",
        "1 / (patient.number - 3)",
        "ZeroDivisionError",
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda env, patient: patient.move("p", "deed"), "Did you mean 'dead'"),
        (lambda env, patient: patient.add_cost("c", np.nan), "not a finite number"),
        (lambda env, patient: env.timeout(np.nan), "the delay is NaN"),
        (lambda env, patient: 5, "not a SimPy event"),
        (lambda env, patient: env.timeout(0), "loops without time passing"),
    ],
)
def test_slips_are_explained(act, words):
    def process(env, patient):
        while True:
            yield act(env, patient)

    with pytest.raises(microsim.ProcessError, match=words):
        run(mortal(exponential(0.1)).with_process(process))


def test_a_users_own_hazard_class():
    class Linear(Family):
        def hazard(self, t):
            return 0.2 * t

        def cumulative(self, t):
            return 0.1 * t**2

    own, known = (
        simulate(mortal(h), 50, "simpy").patients
        for h in (Linear(), microsim.hazards.WeibullPH(2, 0.1))
    )
    pd.testing.assert_frame_equal(own, known, rtol=1e-12)
    assert plan_run(mortal(Linear()), microsim.RunSettings(patients=10**6)).engine == "simpy"


def test_the_surveillance_example():
    results = run(
        runpy.run_path(ROOT / "docs" / "examples" / "surveillance.py")["surveillance_model"](),
        300,
        replications=4,
    )
    gain = results.comparisons.iloc[0]
    assert gain["incremental_life_years"] > 4 * gain["incremental_life_years_se"]
    assert set(results.costs.query("strategy == 'surveillance'")["category"]) == {
        "ultrasound",
        "early treatment",
    }


def test_a_process_that_another_starts_keeps_time_and_ends_with_its_patient():
    def refills(env, patient):
        while True:
            yield env.timeout(1)
            patient.add_cost("drug", 100)

    def prescribe(env, patient):
        env.process(refills(env, patient))
        yield env.timeout(0)

    model = mortal(
        {"family": "fixed", "time": "2.5 + 99 * hardy"},
        population={"hardy": {"distribution": "bernoulli", "p": 0.5}},
        discount={"costs": 0.1},
        horizon=4,
    )
    patients = run(model.with_process(prescribe), 10).patients
    assert patients["attribute.hardy"].nunique() == 2
    expected = 100 / 1.1 + 100 / 1.1**2 + patients["attribute.hardy"] * 100 / 1.1**3
    np.testing.assert_allclose(patients["cost"], expected)


def test_a_process_can_catch_an_interrupt():
    def recall(env, course):
        yield env.timeout(2)
        course.interrupt()

    def treatment(env, patient):
        env.process(recall(env, env.active_process))
        try:
            yield env.timeout(5)
        except simpy.Interrupt:
            patient.add_cost("stopped", patient.time)

    assert run(one_process({"a": {}}).with_process(treatment)).summary["cost"][0] == 2
