"""Lump sums for a death of any cause."""

import numpy as np
import pytest
from support import DEAD, assert_within_error, build, exponential, simulate

import microsim

END_OF_LIFE = {"costs": {"end_of_life": 10000}}


def two_deaths(cancer_entry=None, **keys):
    """Death from cancer at a rate of 0.1, and from other causes at 0.05."""

    def process(rate, dead):
        alive = {"transitions": [{"to": "dead", "hazard": exponential(rate)}]}
        return {"start": "alive", "states": {"alive": alive, "dead": dead}}

    cancer = DEAD | ({"on_entry": cancer_entry} if cancer_entry else {})
    processes = {"cancer": process(0.1, cancer), "background": process(0.05, DEAD)}
    return build(**{"horizon": 300, "processes": processes} | keys)


def test_a_cost_on_only_one_of_two_deaths_gets_a_warning():
    (warning,) = two_deaths(END_OF_LIFE).warnings
    assert warning.place.item == "processes.background.states.dead"
    assert warning.code == "death-without-cost" and "`on_death`" in warning.remedy


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
def test_every_death_is_charged_once(engine):
    model = two_deaths(on_death=END_OF_LIFE)
    assert not model.warnings
    assert simulate(model, 500, engine).summary["cost"].item() == pytest.approx(10000)


def test_it_is_discounted_and_added_to_a_deaths_own():
    model = two_deaths(
        {"costs": {"end_of_life": 3000}, "qalys": -1},
        on_death=END_OF_LIFE | {"qalys": -0.5},
        discount={"costs": 0.03, "effects": 0.03},
    )
    assert [warning.code for warning in model.warnings] == ["death-charged-twice"]
    row, total = simulate(model).summary.iloc[0], 0.15 + np.log(1.03)
    assert_within_error(row["cost"], (10000 * 0.15 + 3000 * 0.1) / total, row["cost_se"])
    assert_within_error(row["qalys"], (1 - 0.5 * 0.15 - 0.1) / total, row["qalys_se"])


def test_deaths_in_two_processes_in_one_cycle_are_charged_once():
    model = two_deaths(on_death=END_OF_LIFE, cycle={"length": 1})
    assert microsim.run(model, engine="cohort").summary["cost"].item() == pytest.approx(10000)
    assert simulate(model, 2000).summary["cost"].item() == pytest.approx(10000)


def test_it_takes_each_draws_values_and_passes_verification():
    price = {"value": 10000, "distribution": "gamma", "se": 2000}
    model = two_deaths(
        on_death={"costs": {"end_of_life": "price"}, "qalys": -0.1},
        parameters={"price": price},
        threshold=20000,
    )
    psa = microsim.psa(model, draws=10, patients=50, jobs=1)
    assert psa.draws["cost"].to_numpy() == pytest.approx(psa.values["price"])
    assert microsim.verify(model, patients=200, jobs=1).passed


def test_a_fault_is_placed_in_on_death_and_said_once():
    with pytest.raises(microsim.InputError) as caught:
        two_deaths(on_death={"costs": {"end_of_life": "prise"}})
    assert [p.place.item for p in caught.value.problems] == ["on_death.costs.end_of_life"]


@pytest.mark.parametrize("cost", ['10000 if cancer == "alive" else 2000', "1000 * time_in_state"])
def test_it_cannot_read_what_dying_changes(cost):
    with pytest.raises(microsim.InputError, match="has just left by dying"):
        two_deaths(on_death={"costs": {"end_of_life": cost}})


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        ({"a": {}, "b": DEAD}, "could start dead in both"),
        ({"a": {}, "b": {}}, "no state is a death"),
    ],
)
def test_it_is_refused_where_it_would_not_be_charged_once(states, cause):
    process = {"start": {"a": 0.5, "b": 0.5}, "states": states}
    with pytest.raises(microsim.InputError, match=cause):
        build(processes={"one": process, "two": process}, on_death=END_OF_LIFE)


@pytest.mark.parametrize(
    ("category", "other_way", "keys", "warned"),
    [
        ("terminal_care", {}, {}, True),
        ("terminal_care", {}, {"on_death": {"costs": {"funeral": 10}}}, True),
        ("terminal_care", {"on_transition": END_OF_LIFE}, {}, False),
        ("fatal_infarct", {}, {}, False),
    ],
)
def test_the_warning_is_for_a_cost_that_any_death_would_have(category, other_way, keys, warned):
    def process(death, state, way):
        dying = {"to": death, "hazard": exponential(0.1)} | way
        return {"start": "a", "states": {"a": {"transitions": [dying]}, death: DEAD | state}}

    processes = {
        "heart": process("heart_death", {"on_entry": {"costs": {category: 9000}}}, {}),
        "background": process("other_death", {}, other_way),
    }
    assert len(build(processes=processes, **keys).warnings) == warned
