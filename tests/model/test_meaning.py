"""A model means what it says, whatever its spelling. Each right value is worked out by hand."""

import copy
import gc
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import (
    DEAD,
    after,
    assert_within_error,
    build,
    exponential,
    mortal,
    one_process,
    simulate,
)

import microsim
from microsim.model.compile.shorthand import families

CASES = Path(__file__).with_name("meaning")
ENGINES = pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])


def mean(model, total="life_years", engine="vector", patients=20):
    size = None if engine == "cohort" else patients
    row = simulate(model, size, engine).summary.iloc[0]
    return row[total], row[f"{total}_se"]


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
@pytest.mark.parametrize(
    ("clock", "years"),
    [
        ("time_in_state(disease) < 0.5", 2),
        ("time_in_state(disease) == 0", 2),
        ("not time_in_state(disease)", 2),
        ("time == entry_time(disease)", 2),
        ("time_in_state(disease) >= 1", 3),
        ("time_in_state(disease) > 0", 3),
        ("time - entry_time(disease) > 0", 3),
        ("entry_time(disease) + 1 <= time", 3),
        ("entry_time(disease) == 2", 2),
    ],
)
def test_an_earlier_process_s_clock_starts_at_0_in_any_spelling(write, clock, years, engine):
    text = (CASES / "cycle_clock_spelling" / "equal.yaml").read_text("utf-8")
    path = write("m.yaml", text.replace("time_in_state(disease) == 0", clock))
    assert mean(path, engine=engine)[0] == pytest.approx(years)


@ENGINES
@pytest.mark.parametrize("spelling", ["direct", "named"])
def test_ten_steps_of_a_tenth_reach_one(spelling, engine):
    assert mean(CASES / "named_step_drifts" / f"{spelling}.yaml", engine=engine)[0] == 10


def test_a_tracker_that_copies_a_drifting_one_is_forgiven_too():
    tick = {"every": 1, "set": {"x": "y + 0.1", "y": "y + 0.1"}}
    alive = {"events": {"tick": tick}, "transitions": [{"to": "dead", "when": "x >= 1"}]}
    model = one_process({"alive": alive, "dead": DEAD}, trackers={"x": 0, "y": 0}, horizon=30)
    assert mean(model)[0] == 10


@pytest.mark.parametrize(
    ("case", "cost"), [("certain", 1000), ("between", 500), ("among", 2000 / math.e)]
)
def test_a_draw_in_a_comparison_is_made_once(case, cost):
    found, se = mean(
        CASES / "draw_repeated_in_comparison" / f"{case}.yaml", "cost", patients=20_000
    )
    assert_within_error(found, cost, se + 1e-9)


@ENGINES
@pytest.mark.parametrize(
    ("case", "survival"),
    [("probability", 0.9), ("hazard", math.exp(-0.109)), ("clock", math.exp(-0.109))],
)
def test_an_event_does_not_act_on_the_part_of_a_cycle_before_it(case, survival, engine):
    path = CASES / "event_in_cycle_backdated" / f"{case}.yaml"
    found, se = mean(path, engine=engine, patients=2000 if engine == "simpy" else 200_000)
    assert_within_error(found, survival, se)


def test_a_probability_reads_a_tracker_as_it_was_when_the_cycle_began():
    free, struck, alive = 1.0, 0.0, [1.0]
    for _ in range(10):
        free, struck = free * 0.98, struck * 0.78
        free, struck = free * math.exp(-0.1), struck - free * math.expm1(-0.1)
        alive.append(free + struck)
    found, se = mean(CASES / "event_in_cycle_backdated" / "stroke.yaml", patients=100_000)
    assert_within_error(found, np.trapezoid(alive), se)


def test_a_hazard_follows_each_of_several_events_in_a_cycle():
    state = {"events": {"rise": {"every": 0.25, "set": {"x": "x + 1"}}}}
    keys = {"trackers": {"x": 0}, "horizon": 1, "cycle": {"length": 1, "counting": "end"}}
    model = mortal(exponential(0.4), state, {"hazard_ratio": "x"}, **keys)
    found, se = mean(model, patients=100_000)
    assert_within_error(found, math.exp(-0.4 * (0 + 1 + 2 + 3) / 4), se)


@ENGINES
@pytest.mark.parametrize(
    "chance", [{"probability": "x"}, {"hazard": exponential(99), "hazard_ratio": "x"}]
)
def test_what_an_earlier_process_sets_holds_for_the_whole_cycle(chance, engine):
    event = {"first": 0.999, "set": {"x": 1}}
    onset = {"to": "ill", "probability": 1, "on_transition": {"set": {"x": 1}}}
    disease = {"well": {"events": {"e": event}, "transitions": [onset]}, "ill": {}}
    life = {"alive": {"transitions": [{"to": "dead"} | chance]}, "dead": DEAD}
    processes = {"d": {"start": "well", "states": disease}, "l": {"start": "alive", "states": life}}
    model = build(processes=processes, trackers={"x": 0}, cycle={"length": 1, "counting": "start"})
    assert mean(model, engine=engine)[0] == 1


def test_a_brief_peak_is_counted_for_every_patient():
    found, se = mean(CASES / "brief_peak_missed" / "m.yaml", "cost", patients=100)
    assert found == pytest.approx(10_000 + 3000 * math.sqrt(math.pi), rel=1e-5)
    assert se < 0.05


PEAKS = {
    "exp(-((time - centre) / 1e-5) ** 2) / 1e-5": math.sqrt(math.pi),
    "exp(-1e8 * (centre - time) * (centre - time)) * 1e4": math.sqrt(math.pi),
    "exp(-(log(time / centre) * centre / 1e-3) ** 2) / 1e-3": math.sqrt(math.pi),
    "exp(-((log(time) - log(centre)) * centre / 1e-3) ** 2) / 1e-3": math.sqrt(math.pi),
    "(logistic((time - centre) * 1e4) - logistic((time - centre - 0.01) * 1e4)) * 100": 1,
    "1 / (1 + ((current_age - 50 - centre) / 1e-4) ** 4) / 1e-4": math.pi / math.sqrt(2),
}


@pytest.mark.parametrize(("peak", "area"), PEAKS.items())
def test_peaks_of_other_shapes_are_counted(peak, area):
    keys = {"population": {"age": 50, "centre": "uniform(5, 95)"}, "horizon": 100}
    model = one_process({"a": {"costs": {"c": f"0.01 + {peak}"}}}, **keys)
    assert mean(model, "cost")[0] == pytest.approx(1 + area, rel=1e-3)


@ENGINES
def test_a_brief_peak_in_a_hazard_ratio_takes_its_share(engine):
    ratio = {"hazard_ratio": "1 + 1e5 * exp(-((time - centre) / 1e-3) ** 2)"}
    keys = {"population": {"centre": "uniform(5, 95)"}, "horizon": 100}
    patients = 100 if engine == "simpy" else 4000
    results = simulate(mortal(exponential(0.004), transition=ratio, **keys), patients, engine)
    expected = math.exp(-0.4 - 0.4 * math.sqrt(math.pi))
    se = math.sqrt(expected * (1 - expected) / patients)
    assert_within_error(results.survival["survival"].iloc[-1], expected, se)


def test_a_table_is_sized_by_its_own_keys(write):
    kinds = [
        (f"drug{k}", s, line, g) for k in range(50) for s in "mf" for line in "ab" for g in "xy"
    ]
    rows = [",".join([*kind, str(1 + (kind[1] == "m"))]) for kind in kinds]
    file = str(write("t.csv", "\n".join(["k,s,l,g,v", *rows])))
    model = one_process(
        {"a": {"costs": {"c": 'tb(k, s, l, g) - (s == "m")'}}},
        population={name: {"file": file} for name in "kslg"},
        tables={"tb": {"file": file, "key": list("kslg")}},
    )
    assert mean(model, "cost") == pytest.approx((10, 0))


def test_too_many_families_are_refused_before_all_are_written_out(monkeypatch):
    opened, members = [], families._Family.members
    monkeypatch.setattr(families._Family, "members", lambda own: opened.append(own) or members(own))
    family = {"combinations": {name: list(range(22)) for name in "pq"}}
    strategies = {f"s{number}": family for number in range(400)}
    with pytest.raises(microsim.InputError, match="pass the limit of 500"):
        one_process({"a": {}}, parameters={"p": 0, "q": 0}, strategies=strategies)
    assert len(opened) == 2


def test_a_model_cannot_be_changed():
    model = mortal({"median": "med"}, parameters={"med": 2}).with_parameters({"med": 3})
    for own in (model, pickle.loads(pickle.dumps(model)), copy.copy(model)):
        states = own.scenario.processes["p"].states
        for change in (
            lambda own=own: own.scenario.parameters.update(med=20),
            lambda states=states: states.pop("dead"),
            lambda states=states: states["alive"].transitions.clear(),
        ):
            with pytest.raises(TypeError, match="a Model cannot be changed"):
                change()
        own.overrides.clear()
        assert yaml.safe_dump(own.overrides) == "med: 3\n"


def test_a_deep_copy_of_a_model_s_scenario_can_be_changed_and_built():
    model = one_process(
        {"a": {"transitions": [after("t", "dead")]}, "dead": DEAD}, parameters={"t": 2}
    )
    scenario = model.scenario.model_copy(deep=True)
    scenario.parameters["t"] = 7.0
    assert (mean(model)[0], mean(microsim.build(scenario))[0]) == (2, 7)


def test_the_collector_stays_on_while_a_user_s_process_runs():
    seen = []

    def process(env, patient):
        seen.append(gc.isenabled())
        yield env.timeout(1)

    simulate(one_process({"a": {}}).with_process(process), 3, "simpy")
    assert seen and all(seen)


def test_a_run_does_not_make_the_process_keep_freed_memory():
    script = """
import microsim, numpy as np, psutil
megabytes = lambda: psutil.Process().memory_info().rss // 2**20
microsim.run(microsim.examples()["illness_death"], patients=5, jobs=1)
before = megabytes()
arrays = [np.ones(2_500_000) for _ in range(10)]
del arrays
print(megabytes() - before)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert int(done.stdout) < 50


@ENGINES
@pytest.mark.parametrize(("change", "years"), [("k + 0", 1), ("k * 2", 1), ("k + 2", 0), ("2", 0)])
def test_a_transition_s_set_does_not_backdate_an_event(change, years, engine):
    onset = {"to": "ill", "probability": 1, "on_transition": {"set": {"k": change}}}
    well = {"events": {"e": {"first": 0.75, "set": {"k": "k + 1"}}}, "transitions": [onset]}
    life = {"alive": {"transitions": [{"to": "dead", "probability": "k / 2"}]}, "dead": DEAD}
    processes = {"d": {"start": "well", "states": {"well": well, "ill": {}}}}
    processes["l"] = {"start": "alive", "states": life}
    cycle = {"length": 1, "counting": "end"}
    model = build(processes=processes, trackers={"k": 0}, cycle=cycle, horizon=1)
    assert mean(model, engine=engine)[0] == years


def test_a_line_on_the_age_clock_is_not_called_frozen():
    utility = {"clock": "age", "linear": {50: 0.9, 90: 0.6}}
    assert not mortal(exponential(0.1), {"utility": utility}, population={"age": 60}).warnings


@pytest.mark.parametrize(
    "step",
    [
        "x + 0.1 - 0.2",
        "max(x, 0) - 0.1",
        "x * 1 - 0.1",
        "x - 0.1 * (time > 0)",
        "x - 0.1 * bernoulli(1)",
    ],
)
def test_ten_steps_down_reach_0_however_a_step_is_written(step):
    dying = {"to": "dead", "when": "x <= 0"}
    state = {"events": {"tick": {"every": 1, "set": {"x": step}}}, "transitions": [dying]}
    assert mean(one_process({"a": state, "dead": DEAD}, trackers={"x": 1}, horizon=30))[0] == 10


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
@pytest.mark.parametrize("month", range(1, 8))
def test_an_earlier_process_s_clock_is_never_below_0_in_monthly_cycles(month, engine):
    stroke = {"to": "stroke", "probability": f"1 * (time * 12 == {month})"}
    dying = {"to": "dead", "probability": 'risk(time_in_state(disease)) * (disease == "stroke")'}
    model = build(
        processes={
            "disease": {"start": "a", "states": {"a": {"transitions": [stroke]}, "stroke": {}}},
            "life": {"start": "b", "states": {"b": {"transitions": [dying]}, "dead": DEAD}},
        },
        tables={"risk": {"rows": {0: 0, 0.25: 1}}},
        cycle={"length": "1/12", "counting": "start"},
        horizon=1,
    )
    assert mean(model, engine=engine)[0] == pytest.approx((month + 4) / 12)
