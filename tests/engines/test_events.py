"""Events within a state, random draws, and transitions that wait for a condition."""

import json
from math import exp

import numpy as np
import pytest
from scipy import stats
from support import (
    DEAD,
    REFERENCE,
    after,
    assert_share,
    assert_within_error,
    build,
    exponential,
    mortal,
    one_process,
    simulate,
    survival_at,
)

import microsim
from microsim.analyses.specification.inputs import inputs
from microsim.model.ir.distributions import standard_normal

LANGUAGE = REFERENCE / "language"
EXACT = json.loads((LANGUAGE / "exact.json").read_text())
patient_engines = pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
cycle_or_not = pytest.mark.parametrize("cycle", [None, {"length": 1}], ids=["continuous", "cycles"])


def times_of(results, to):
    return list(results.events.loc[results.events["to"] == to, "time"])


@pytest.mark.parametrize(("engine", "patients"), [("simpy", 600), ("vector", 60_000)])
@pytest.mark.parametrize("name", ["smooth_clocks", "events", "risk_factor"])
def test_the_reference_models_match_their_quadrature(name, engine, patients):
    model = microsim.load(LANGUAGE / f"{name}.yaml")
    assert model.warnings == ()
    results = simulate(model, patients, engine, seed=7)
    for section, key in (
        ("summary", "strategy"),
        ("outcomes", "outcome"),
        ("subgroups", "subgroup"),
    ):
        for label, figures in EXACT[name].get(section, {}).items():
            row = getattr(results, section).set_index(key).loc[label]
            for column, exact in figures.items():
                assert_within_error(row[column], exact, row[f"{column}_se"])


@patient_engines
@cycle_or_not
@pytest.mark.parametrize(
    ("event", "times"),
    [
        ({"every": 1.5}, [2.5, 4, 5.5]),
        ({"every": 2, "first": 0}, [1, 3, 5]),  # None at 7, the moment of leaving.
        ({"every": 1, "first": 0.25, "at_most": 2}, [1.25, 2.25]),
        ({"every": 1, "at_most": 0}, []),
        ({"first": 3}, [4]),
        ({"every": 1, "at_most": 2, "when": "time > 3.5"}, [4, 5]),
        ({"every": "0.5 * 2 ** doses"}, [1.5, 2.5, 4.5]),
        ({"hazard": {"family": "fixed", "time": 2.5}}, [3.5]),
    ],
)
def test_periodic_events_count_from_entry_and_leave_the_clock_running(engine, cycle, event, times):
    dose = event | {"costs": {"drug": "100 * doses"}, "qalys": -0.1, "set": {"doses": "doses + 1"}}
    treated = {
        "events": {"dose": dose},
        "on_entry": {"costs": {"drug": 7}},
        "transitions": [after(6, "off")],
    }
    states = {"before": {"transitions": [after(1, "treated")]}, "treated": treated, "off": {}}
    model = one_process(states, trackers={"doses": 0}, cycle=cycle, discount={"costs": 0.1})
    results = simulate(model, 1, engine)
    assert times_of(results, "(dose)") == pytest.approx(times)
    assert times_of(results, "off") == [7]
    cost = 7 / 1.1 + sum(100 * n * 1.1**-t for n, t in enumerate(times, 1))
    assert list(results.summary.loc[0, ["qalys", "cost"]]) == pytest.approx(
        [10 - len(times) / 10, cost]
    )


@patient_engines
@cycle_or_not
def test_no_event_happens_at_the_horizon_or_at_a_death_in_another_process(engine, cycle):
    def doses(death):
        processes = {
            "drug": {
                "start": "on",
                "states": {"on": {"events": {"dose": {"every": 1, "first": 0}}}},
            },
            "life": {
                "start": "a",
                "states": {"a": {"transitions": [after(death, "d")]}, "d": DEAD},
            },
        }
        return len(times_of(simulate(build(processes=processes, cycle=cycle), 1, engine), "(dose)"))

    assert (doses(4), doses(99)) == (4, 10)


@cycle_or_not
def test_a_recurring_hazard_gives_a_poisson_count_with_its_own_error(cycle):
    flare = {
        "hazard": {"family": "weibull", "shape": 2, "scale": 4},
        "hazard_ratio": {"linear": {0: 1, 10: 0}},
    }
    counts = simulate(
        one_process({"a": {"events": {"flare": flare}}}, cycle=cycle), 10_000
    ).event_counts
    mean = 100 / 16 - 2 * 1000 / 3 / 160
    assert_within_error(counts["per_patient"], mean, np.sqrt(mean / 10_000))
    assert counts["per_patient_se"].item() == pytest.approx(np.sqrt(mean / 10_000), rel=0.04)


def test_at_most_starts_again_with_each_stay_and_survives_retiming():
    events = {
        "flare": {"hazard": exponential(500), "hazard_ratio": "1 + n", "at_most": 2},
        "review": {"every": 0.5, "set": {"n": "n + 1"}},
    }
    model = one_process(
        {"a": {"events": events, "transitions": [after(4, "a")]}}, trackers={"n": 0}
    )
    for engine in ("simpy", "vector"):
        assert len(times_of(simulate(model, 3, engine), "(flare)")) == 3 * 6


def test_an_event_changes_the_hazards_that_are_pending():
    state = {"events": {"review": {"every": 2, "set": {"risk": "risk * 2"}}}}
    hazard = {"family": "weibull", "shape": 2, "scale": 10}
    model = mortal(hazard, state, {"hazard_ratio": "risk"}, trackers={"risk": 1})
    exact = np.exp(-np.cumsum([0.04, 2 * 0.12, 4 * 0.09]))
    assert_share(survival_at(simulate(model, 40_000), [2, 4, 5]), exact, 40_000)


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        ("normal(3, 2)", stats.norm(3, 2)),
        ("uniform(1, 4)", stats.uniform(1, 3)),
        ("gamma(6, 3)", stats.gamma(4, scale=1.5)),
        ("beta(0.25, 0.25)", stats.beta(0.5, 1.5)),
        ("lognormal(exp(0.5), sqrt(exp(2) - exp(1)))", stats.lognorm(1)),
        ("normal(0, 3) + normal(0, 4)", stats.norm(0, 5)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        ("poisson(2.5)", stats.poisson(2.5)),
        ("poisson(0.01)", stats.poisson(0.01)),
    ],
)
def test_each_place_draws_from_its_distribution_on_its_own_stream(draw, law):
    state = {"on_entry": {"set": {"y": draw}, "costs": {"care": draw}}}
    model = one_process({"a": state}, population={"x": draw}, trackers={"y": 0, "z": draw})
    drawn = simulate(model, 4000).patients[["attribute.x", "tracker.y", "tracker.z", "cost"]]
    points = law.ppf([0.1, 0.5, 0.9])
    for name in drawn:
        assert_share([(drawn[name] <= x).mean() for x in points], law.cdf(points), 4000)
    assert np.abs(drawn.corr().to_numpy() - np.eye(4)).max() < 4.5 / np.sqrt(4000)


def test_each_occasion_draws_afresh_and_strategies_share_the_numbers():
    step = {
        "every": "gap",
        "at_most": 4,
        "set": {"x": "x + normal(0, 1)"},
        "costs": {"c": "normal(0, 1)"},
    }
    model = one_process(
        {"a": {"events": {"step": step}}},
        parameters={"gap": 1, "normal": 0},
        trackers={"x": "normal"},
        strategies={"slow": {}, "fast": {"set": {"gap": 0.5}}},
    )
    patients = simulate(model, 5000).patients
    slow, fast = (
        rows[["tracker.x", "cost"]].to_numpy() for _, rows in patients.groupby("strategy")
    )
    np.testing.assert_allclose(slow, fast)
    assert_within_error(slow.var(axis=0), 4, 4 * np.sqrt(2 / 5000))


@patient_engines
@pytest.mark.parametrize(
    ("when", "continuous", "in_cycles"),
    [
        ('disease == "sick"', 3, 3),
        ("doses >= 3", 1.2, 2),
        ("current_age >= 65", 4.5, 5),
        ("time > 2", 2, 3),
        ("time == 2", 2, 2),
        ('disease == "sick" and time_in_state(disease) >= 1.5', 4.5, 5),
        ("floor(current_age) % 7 == 0", 2.5, 3),
        ("age > 60", 0, 0),
        ("time >= 10", None, 10),
        ("age > 70", None, None),
    ],
)
def test_a_condition_alone_moves_the_patient_as_it_comes_true(engine, when, continuous, in_cycles):
    dose = {"every": 0.4, "set": {"doses": "doses + 1"}}
    on = {"events": {"dose": dose}, "transitions": [{"to": "off", "when": when}]}
    processes = {
        "drug": {"start": "on", "states": {"on": on, "off": {}}},
        "disease": {
            "start": "well",
            "states": {"well": {"transitions": [after(3, "sick")]}, "sick": {}},
        },
    }
    for cycle, time in ((None, continuous), ({"length": 1}, in_cycles)):
        model = build(
            processes=processes, population={"age": 60.5}, trackers={"doses": 0}, cycle=cycle
        )
        found = times_of(simulate(model, 1, engine), "off")
        assert found == pytest.approx([] if time is None else [time])


@pytest.mark.parametrize("order", [("drug", "disease"), ("disease", "drug")])
def test_the_cohort_stops_treatment_in_the_cycle_of_progression_whatever_the_order(order):
    on = {"costs": {"drug": 1}, "transitions": [{"to": "off", "when": 'disease == "sick"'}]}
    well = {"transitions": [{"to": "sick", "hazard": exponential(0.3)}]}
    processes = {
        "drug": {"start": "on", "states": {"on": on, "off": {}}},
        "disease": {"start": "well", "states": {"well": well, "sick": {}}},
    }
    model = build(
        processes={p: processes[p] for p in order}, cycle={"length": 1, "counting": "start"}
    )
    cost = simulate(model, engine="cohort").summary.loc[0, "cost"]
    assert cost == pytest.approx(sum(exp(-0.3 * t) for t in range(10)))


def test_events_go_on_while_a_patient_queues_or_holds_a_place():
    review = {"review": {"every": 0.75, "set": {"score": "score + 1"}}}
    states = {
        "waiting": {
            "events": review,
            "transitions": [{"to": "bed", "wait_for": "beds", "when": "score > 0"}],
        },
        "bed": {"events": review, "transitions": [{"to": "home", "when": "time_in_state >= 2"}]},
        "home": {},
    }
    model = one_process(states, resources={"beds": {"capacity": 1}}, trackers={"score": 0})
    assert times_of(simulate(model, 3, "simpy"), "bed") == pytest.approx([0.75, 2.75, 4.75])


def test_a_users_process_meets_events_and_conditions():
    def nurse(env, patient):
        yield env.timeout(2.5)
        patient.set(stop=1)
        yield env.timeout(1)
        patient.move("p", "on")

    on = {
        "events": {"dose": {"every": 1}},
        "on_entry": {"set": {"stop": 0}},
        "transitions": [{"to": "off", "when": "stop"}],
    }
    model = one_process({"on": on, "off": {}}, trackers={"stop": 0}, horizon=5).with_process(nurse)
    results = simulate(model, 1, "simpy")
    assert (times_of(results, "(dose)"), times_of(results, "off")) == ([1, 2, 4.5], [2.5])


def test_an_extending_file_changes_one_key_of_an_event(write):
    change = (
        "processes: {disease: {states: {treated: {events: {dose: {at_most: 2}, infection: null}}}}}"
    )
    path = write("short.yaml", f"extends: {json.dumps(str(LANGUAGE / 'events.yaml'))}\n{change}\n")
    model = microsim.load(path)
    assert times_of(microsim.trace(model), "(dose)") == pytest.approx([0, 21 / 365.25])
    listed = inputs(model).set_index("input")["value"]
    assert "at_most: 2" in listed["treated: dose"]
    assert "treated: infection" not in listed


def test_typed_objects_uncertain_periods_and_verification():
    state = microsim.State(
        disutility=microsim.Schedule(linear={0: "loss", 10: 0}),
        events={"dose": microsim.Event(every="gap", first=0, costs={"drug": 1})},
    )
    uniform = {"distribution": "uniform", "value": 1, "lower": 0.5, "upper": 1.5}
    model = one_process(
        {"a": state},
        parameters={"gap": uniform, "loss": uniform},
        threshold=1,
        strategies={"a": {}, "b": {}},
    )
    result = microsim.psa(model, 30, patients=2, jobs=1)
    found = result.draws.query("strategy == 'a'")
    np.testing.assert_allclose(found["cost"], np.ceil(10 / result.parameter_draws["gap"]))
    np.testing.assert_allclose(found["qalys"], 10 - 5 * result.parameter_draws["loss"])
    checks = microsim.verify(LANGUAGE / "events.yaml", patients=30, replications=1, jobs=1).checks
    assert "fail" not in set(checks["result"])


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"events": {"e": {"every": 0}}}, "every.*a time above 0"),
        ({"events": {"e": {"every": 1e-4}}}, "100,000 times.*max_events"),
        ({"events": {"e": {"every": 1, "first": -1}}}, "first.*0 or more"),
        ({"events": {"e": {"costs": {"c": 1}}}}, "nothing says when this event happens"),
        ({"events": {"e": {"every": 1, "hazard": exponential(1)}}}, "'every' does not belong"),
        ({"events": {"e": {"every": 1, "hazard_ratio": 2}}}, "'hazard_ratio' does not belong"),
        (
            {"events": {"e": {"every": "uniform(1, 2)"}}},
            "random draw.*an attribute.*`set`.*lump sum",
        ),
        ({"utility": "beta(0.7, 0.1)"}, "random draw.*an attribute"),
        ({"transitions": [{"to": "a", "hazard": exponential("gamma(1, 1)")}]}, "random draw"),
        ({"on_entry": {"qalys": "normal(1)"}}, r"Write normal\(mean, sd\)"),
        ({"on_entry": {"qalys": "normal(0, -1)"}}, "its sd"),
        ({"on_entry": {"qalys": "uniform(2, 1)"}}, "min below max"),
        ({"on_entry": {"qalys": "normal(__import__('os'), 1)"}}, "not allowed"),
        ({"death": True, "events": {"e": {"every": 1}}}, "nothing happens after death"),
    ],
)
def test_faults_are_refused_before_the_run(state, words):
    with pytest.raises(microsim.InputError, match=f"(?s){words}"):
        one_process({"a": state})


@patient_engines
@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"events": {"e": {"every": "1 - x", "set": {"x": 1}}}}, "the value is 0 for patient 0"),
        ({"events": {"e": {"every": 1, "set": {"x": "bernoulli(x + 2)"}}}}, "nan for patient 0"),
        ({"transitions": [{"to": "a", "when": "x == 0"}]}, "limit of 50 events"),
    ],
)
def test_faults_that_show_in_a_patient_stop_the_run(engine, state, words):
    with pytest.raises(microsim.InputError, match=words):
        simulate(one_process({"a": state}, trackers={"x": 0}, run={"max_events": 50}), 2, engine)


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"events": {"e": {"every": 1, "set": {"x": 1}}}}, "sets a tracker"),
        ({"events": {"e": {"every": "1 + time"}}}, "times of this event can change"),
        ({"events": {"e": {"every": 1, "at_most": 2, "when": "time > 3"}}}, "a `when` that"),
        ({"events": {"e": {"hazard": exponential(1), "at_most": 2}}}, "a hazard and `at_most`"),
        ({"events": {"e": {"hazard": exponential(1), "clock": "event"}}}, "its own clock"),
        ({"on_entry": {"qalys": "normal(0, 1)"}}, "random draw"),
    ],
)
def test_the_cohort_engine_says_what_it_cannot_do(state, words):
    with pytest.raises(microsim.InputError, match=f"cohort engine cannot.*{words}"):
        simulate(one_process({"a": state}, cycle={"length": 1}, trackers={"x": 0}), engine="cohort")


def test_the_table_of_normal_quantiles_is_exact_and_the_same_for_one_patient():
    u = np.append(
        np.random.default_rng(1).random(20_000), [2.0**-53, 1 / 64, 63 / 64, 1 - 2.0**-53]
    )
    np.testing.assert_allclose(standard_normal(u), stats.norm.ppf(u), rtol=0, atol=1e-10)
    assert [standard_normal(x) for x in u[-500:].tolist()] == list(standard_normal(u[-500:]))


def renewing(hazard, cycle=None, **event):
    """A fracture on the time since the last. The state is entered again at 6."""
    fracture = {"hazard": hazard, "clock": "event", "costs": {"fracture": 1}} | event
    state = {"events": {"fracture": fracture}, "transitions": [after(6, "alive")]}
    return one_process({"alive": state}, trackers={"n": 0}, cycle=cycle)


@patient_engines
@cycle_or_not
def test_the_event_clock_restarts_at_each_event_and_at_entry(engine, cycle):
    run = simulate(renewing({"family": "fixed", "time": 2.5}, cycle), 1, engine)
    assert run.events.query("to == '(fracture)'")["time"].tolist() == [2.5, 5, 8.5]
    assert [name for name in run.patients if name.startswith("tracker")] == ["tracker.n"]


@patient_engines
@pytest.mark.parametrize("event", [{}, {"set": {"n": "n + 1"}, "hazard_ratio": "1 + 0 * n * time"}])
def test_gap_times_follow_the_renewal_equation(engine, event):
    """With gamma gaps of shape 2, every second event of a Poisson process is a fracture."""
    model = renewing({"family": "gamma", "shape": 2, "rate": 1}, **event)
    summary = simulate(model, 400, engine).summary
    expected = sum(t / 2 - (1 - np.exp(-2 * t)) / 4 for t in (6, 4))
    assert_within_error(summary["cost"], expected, summary["cost_se"])
