"""Each natural slip gets a warning, and what the warning advises gives the right answer."""

import re

import numpy as np
import pytest
from scipy import special
from support import (
    DEAD,
    SCENARIOS,
    after,
    assert_within_error,
    build,
    exponential,
    mortal,
    one_process,
    simulate,
)

import microsim

WEIBULL = {"to": "dead", "hazard": {"family": "weibull", "shape": 2, "scale": 5}}
YEARLY = {"cycle": {"length": 1}}


def move(to, rate, **keys):
    return {"to": to, "hazard": exponential(rate)} | keys


def process(**states):
    return {"start": next(iter(states)), "states": states}


def years(rate, horizon):
    return -np.expm1(-rate * horizon) / rate


def warning(model):
    [only] = model.warnings
    return str(only)


def assert_mean(model, total, expected):
    assert not model.warnings
    row = simulate(model, 20_000).summary.iloc[0]
    assert_within_error(row[total], expected, row[f"{total}_se"])


def exactly(model, total):
    assert not model.warnings
    return microsim.run(model, engine="cohort", jobs=1).summary[total].item()


def treatment(*ways_off):
    disease = process(
        stable={"transitions": [move("worse", 0.25)]},
        worse={"transitions": [move("dead", 0.4)]},
        dead=DEAD,
    )
    drug = process(on={"costs": {"drug": 9000}, "transitions": list(ways_off)}, off={})
    return build(horizon=20, population={"old": 0}, processes={"disease": disease, "drug": drug})


def test_an_immediate_transition_does_not_wait_for_its_condition():
    stop = {"to": "off", "when": 'disease == "worse"'}
    assert "give only `to` and `when`" in warning(treatment(stop | {"immediate": 1}))
    assert "reads its condition once" in warning(
        treatment({"to": "off", "immediate": stop["when"]})
    )
    assert_mean(treatment(stop), "cost", 9000 * years(0.25, 20))


def test_a_condition_that_cannot_change_during_the_stay_is_no_slip():
    assert not treatment({"to": "off", "immediate": 1, "when": "old"}).warnings
    sorting = {"to": "off", "immediate": 1, "when": 'disease == "worse"'}
    assert not treatment(sorting, {"to": "off", "immediate": 1}).warnings


def test_coming_straight_back_restarts_a_hazard():
    def model(death=WEIBULL, **more):
        alive = {"transitions": [death, *more.pop("moves", [])], "events": more.pop("events", {})}
        return one_process({"alive": alive, "dead": DEAD} | more, horizon=40)

    assert "under the state's `events`" in warning(model(moves=[move("alive", 0.5)]))
    passing = {"transitions": [{"to": "alive", "immediate": 1}]}
    assert "patients go to 'dead'" in warning(model(moves=[move("toxic", 0.5)], toxic=passing))
    events = {"toxic": {"hazard": exponential(0.5), "costs": {"care": 500}}}
    assert_mean(model(events=events), "life_years", 5 * special.gamma(1.5))
    assert_mean(model(events=events), "cost", 250 * 5 * special.gamma(1.5))

    flat = {"to": "dead", "hazard": WEIBULL["hazard"] | {"shape": 1}}
    for harmless in (flat, WEIBULL | {"clock": "model"}):
        assert not model(harmless, moves=[move("alive", 0.5)]).warnings
    assert not model(move("dead", 0.1), moves=[WEIBULL | {"to": "alive"}]).warnings


@pytest.mark.parametrize(
    "way",
    [
        {"probability": "0.00005 * exp(0.09 * AGE)"},
        {"probability": 0.01, "hazard_ratio": "exp(0.09 * (AGE - 60))"},
        {"hazard": exponential(0.01), "hazard_ratio": "exp(0.09 * (AGE - 60))"},
    ],
)
def test_age_does_not_advance_from_cycle_to_cycle(way):
    def model(age):
        stated = {k: v.replace("AGE", age) if isinstance(v, str) else v for k, v in way.items()}
        states = {"alive": {"transitions": [{"to": "dead"} | stated]}, "dead": DEAD}
        return one_process(states, horizon=40, population={"age": 60}, **YEARLY)

    assert "write `current_age`" in warning(model("age"))
    growth = np.exp(0.09 * np.arange(40))
    staying = 0.99**growth if "hazard_ratio" in way else 1 - 0.00005 * np.exp(5.4) * growth
    if "hazard" in way:
        staying = np.exp(-0.01 * growth * np.expm1(0.09) / 0.09)
    expected = np.trapezoid(np.cumprod([1, *staying]))
    assert exactly(model("current_age"), "life_years") == pytest.approx(expected, rel=1e-4)


def test_a_negative_utility_is_not_a_decrement():
    def model(harm):
        life = process(alive={"utility": 0.8, "transitions": [move("dead", 0.1)]}, dead=DEAD)
        side = process(none={"transitions": [move("harmed", 0.05)]}, harmed=harm)
        return build(horizon=40, processes={"life": life, "side": side})

    assert "positive `disutility`" in warning(model({"utility": -0.05}))
    expected = 0.75 * years(0.1, 40) + 0.05 * years(0.15, 40)
    assert_mean(model({"disutility": 0.05}), "qalys", expected)
    assert not model({"utility": 0.9}).warnings
    assert not mortal(exponential(1), {"utility": -0.1}).warnings


def stroke(acute, length=1):
    later = {"utility": 0.5, "transitions": [{"to": "dead", "hazard": exponential(0)}]}
    states = {"acute": acute, "later": later, "dead": DEAD}
    return one_process(states, cycle={"length": length, "counting": "start"})


def test_a_state_with_no_utility_among_those_that_have_one():
    assert "counts as full health" in warning(stroke({"transitions": [after(1, "later")]}))
    assert exactly(stroke({"utility": 1, "transitions": [after(1, "later")]}), "qalys") == 5.5


def test_a_stay_is_rounded_up_to_whole_cycles():
    quarter = {"utility": 0.1, "transitions": [after(0.25, "later")]}
    assert "0.25 cycles, so the stay is taken to be 1 year" in warning(stroke(quarter))
    days = {"utility": 0.1, "transitions": [move("later", 36)]}
    assert "shorter than a cycle" in warning(stroke(days))
    lump = {"on_entry": {"qalys": -0.1}, "transitions": [{"to": "later", "immediate": 1}]}
    for mended in (stroke(quarter, length=0.25), stroke(lump)):
        assert exactly(mended, "qalys") == pytest.approx(0.25 * 0.1 + 9.75 * 0.5)


@pytest.mark.parametrize("way", [{"probability": "rest"}, {"probability": 1}, after(1, "later")])
def test_a_first_cycle_is_not_charged_in_full(way):
    def model(counting="half", **first):
        later = {"transitions": [{"to": "dead", "probability": 0.1}]}
        states = {"first": first | {"transitions": [way | {"to": "later"}]}, "later": later}
        return one_process(states | {"dead": DEAD}, cycle={"length": 1, "counting": counting})

    course = {"costs": {"drug": 40_000}}
    assert "pay for 50% of one" in warning(model(**course))
    assert exactly(model(on_entry=course), "cost") == pytest.approx(40_000)
    assert exactly(model("start", **course), "cost") == pytest.approx(40_000)


def test_a_warning_that_is_meant_can_be_acknowledged(cli, write):
    text = """
        horizon: 10
        processes:
          d:
            start: a
            states:
              a:
                costs: {rebate: -1}
                transitions:
                  - {to: dead, hazard: {family: weibull, shape: 2, scale: 5}}
                  - {to: a, hazard: {median: 2}}
              dead: {death: true}
    """
    before = cli("check", write("base.yaml", text))
    assert "with 2 warnings" in before.out
    pasted = before.out[before.out.index("acknowledge:") :].replace("WHY", "A relapse starts anew")
    lines = [line for line in pasted.splitlines() if not re.search("rebate|negative", line)]
    path = write("meant.yaml", "\n".join(["extends: base.yaml", *lines]))
    now = cli("check", path)
    assert "with 1 warning." in now.out
    assert "restarts" not in now.err
    assert "the cost is negative" in now.err
    [meant] = microsim.load(path).acknowledged
    assert "restarts its clock" in meant.cause
    assert meant.remedy == "Acknowledged: A relapse starts anew"


@pytest.mark.slow
def test_no_shipped_scenario_gets_a_warning():
    texts = {path: path.read_text("utf-8") for path in SCENARIOS.rglob("*.yaml")}
    scenarios = [
        p for p, text in texts.items() if re.search("^(horizon|extends|tree):", text, re.M)
    ]
    assert len(scenarios) > 10
    assert [str(w) for path in scenarios for w in microsim.check(path).warnings] == []


def illness(well=None, sick=None, **keys):
    """Half fall sick after a year, and die a year later."""
    states = {
        "well": {"transitions": [after(1, {"sick": 0.5, "spared": "rest"})]} | (well or {}),
        "sick": {"transitions": [after(1, "dead")]} | (sick or {}),
    }
    return one_process(states | {"spared": {}, "dead": DEAD}, **keys)


@pytest.mark.parametrize("key", ["at_death", "at_end"])
def test_an_outcome_that_asks_the_dead_for_a_living_state(key):
    assert "die from sick" in warning(illness(outcomes={"n": {key: 'p == "sick"'}}))
    assert not illness(outcomes={"n": {key: 'p in ("dead", "spared")'}}).warnings
    model = illness(
        sick={"on_entry": {"set": {"was": 1}}}, trackers={"was": 0}, outcomes={"n": {key: "was"}}
    )
    assert not model.warnings
    assert microsim.run(model, engine="cohort", jobs=1).outcomes["value"].item() == 0.5


def test_an_outcome_that_asks_the_dead_for_their_stay():
    assert "just been entered" in warning(illness(outcomes={"n": {"at_death": "time_in_state"}}))


@pytest.mark.parametrize(
    "timing",
    [
        {"when": "time > 1"},
        {"immediate": 1},
        {"hazard": {"family": "fixed", "time": 1}, "clock": "model"},
    ],
)
def test_a_share_that_stays_is_divided_again(timing):
    half = {"to": {"dead": 0.5, "well": "rest"}} | timing
    assert "divided again" in warning(one_process({"well": {"transitions": [half]}, "dead": DEAD}))


def test_a_share_that_stays_is_divided_once_with_a_tracker():
    once = {"when": "time > 1 and not tried", "on_transition": {"set": {"tried": 1}}}
    states = {"well": {"transitions": [{"to": {"dead": 0.5, "well": "rest"}} | once]}, "dead": DEAD}
    assert_mean(one_process(states, trackers={"tried": 0}), "life_years", 0.5 * 1 + 0.5 * 10)


def test_a_step_shorter_than_a_cycle():
    def loading(clock, key):
        drug = {"clock": clock, "steps": {0: 9000, key: 3000}}
        return illness(sick={"costs": {"drug": drug}}, **YEARLY)

    assert "after 0.25 cycles" in warning(loading("state", 0.25))
    assert "after 1.5 cycles" in warning(loading("model", 1.5))
    assert not loading("state", 2).warnings
    assert exactly(loading("cycles", 0.25), "cost") == 0.5 * (0.25 * 9000 + 0.75 * 3000)


def test_an_expression_that_steps_within_a_cycle():
    def loading(condition):
        return illness(sick={"costs": {"drug": f"9000 if {condition} else 3000"}}, **YEARLY)

    assert "after 0.25 cycles" in warning(loading("time_in_state < 0.25"))
    assert "after 1.5 cycles" in warning(loading("18 > 12 * time"))
    assert not loading("time_in_state < 2").warnings


def operation(leaf, node, **keys):
    branches = {leaf: {"probability": 0.2} | node, "lives": {"probability": "rest"}}
    return illness(tree={"operate": {"branches": branches}}, **keys)


@pytest.mark.parametrize("leaf", ["dies", "sick"])
def test_a_leaf_whose_name_leads_nowhere(leaf):
    assert warning(operation(leaf, {})).startswith(f"tree.operate.branches.{leaf}: this leaf has")
    assert_mean(operation(leaf, {"to": "dead"}), "life_years", 0.8 * (0.5 * 2 + 0.5 * 10))


@pytest.mark.parametrize("condition", ["found", 'p == "sick"'])
def test_a_subgroup_that_the_tree_would_settle(condition):
    node, keys = {"to": "sick", "set": {"found": 1}}, {"trackers": {"found": 0}}
    assert "before the tree" in warning(operation("ill", node, subgroups={"s": condition}, **keys))


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
def test_a_number_of_doses_that_a_division_leaves_just_short(engine):
    dose = {"every": 0.1, "at_most": "0.3 / 0.1", "costs": {"drug": 1}}
    assert simulate(illness({"events": {"dose": dose}}), 1, engine).summary["cost"].item() == 3


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
@pytest.mark.parametrize(
    ("when", "year"),
    [("a1c >= 7.5", 5), ("a1c > 7.5", 6), ("a1c == 7.5", 5), ("floor(a1c) == 8", 10)],
)
def test_a_drifting_tracker_reaches_its_threshold_on_time(engine, when, year):
    assert 7 + 0.1 + 0.1 + 0.1 + 0.1 + 0.1 < 7.5
    drift = {"every": 1, "set": {"a1c": "a1c + 0.1"}}
    well = {"events": {"drift": drift}, "transitions": [{"to": "dead", "when": when}]}
    model = one_process({"well": well, "dead": DEAD}, trackers={"a1c": 7}, horizon=20)
    assert simulate(model, 1, engine).summary["life_years"].item() == year


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
@pytest.mark.parametrize(
    ("first", "step", "when"),
    [
        (1, "left - 0.1", "left <= 0"),
        (1, "max(0, left - 0.1)", "not left"),
        (-1, "0.1 + left", "left == 0"),
        (0, "left + 0.1", "2 * left - 2 >= 0"),
        (0, "left + 0.1", "0 >= 2 - 2 * left"),
    ],
)
def test_a_drifting_tracker_reaches_zero_on_time(engine, first, step, when):
    drift = {"every": 1, "set": {"left": step}}
    well = {"events": {"drift": drift}, "transitions": [{"to": "dead", "when": when}]}
    model = one_process({"well": well, "dead": DEAD}, trackers={"left": first}, horizon=20)
    assert simulate(model, 1, engine).summary["life_years"].item() == 10


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
def test_a_clock_less_its_limit_reaches_zero_in_the_right_cycle(engine):
    states = {
        "well": {"transitions": [{"to": "ill", "when": "time >= 7/12"}]},
        "ill": {"transitions": [{"to": "dead", "when": "time_in_state - 7/12 >= 0"}]},
        "dead": DEAD,
    }
    model = one_process(states, horizon=2, cycle={"length": "1/12", "counting": "start"})
    assert simulate(model, 1, engine).summary["life_years"].item() == pytest.approx(14 / 12)


def test_a_table_of_living_states_read_at_death_says_why_it_fails():
    keys = {"tables": {"w": {"rows": {"alive": 1}}}, "outcomes": {"lost": {"at_death": "w(life)"}}}
    life = {"start": "alive", "states": {"alive": {"transitions": [WEIBULL]}, "dead": DEAD}}
    with pytest.raises(microsim.InputError, match="in their death state by then"):
        simulate(build(processes={"life": life}, horizon=20, **keys), 10)


@pytest.mark.parametrize(("name", "key"), [("DALYs", "per_year"), ("lost", "at_death")])
def test_a_loss_as_the_effect_with_no_direction(name, key):
    assert "looks like a loss" in warning(illness(outcomes={name: {key: 1}}, effect=name))
    for better in ("lower", "higher"):
        assert not illness(outcomes={name: {key: 1, "better": better}}, effect=name).warnings


def test_patients_who_start_past_the_horizon():
    population = {"age": {"distribution": "normal", "mean": 70, "sd": 10, "min": 18}}
    assert "start past this age" in warning(illness(population=population, horizon={"age": 80}))
    assert not illness(population=population, horizon={"age": 100}).warnings


def test_a_division_that_a_strategy_switches_off_is_not_repeated():
    for timing in ({}, {"hazard": {"family": "fixed", "time": 1}, "clock": "model"}):
        half = {"to": {"dead": 0.5, "well": "rest"}, "when": "screened"} | timing
        states = {"well": {"transitions": [half, move("dead", 1)]}, "dead": DEAD}
        assert not one_process(states, parameters={"screened": 0}).warnings


def test_an_outcome_that_names_the_death_state_too_is_no_slip():
    assert illness(outcomes={"n": {"at_end": 'p in ("sick", "dead")'}}).warnings == ()
