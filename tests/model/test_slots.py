"""Other values of parameters go into slots, and give what compiling again would."""

import pickle

import numpy as np
import pytest
from support import DEAD, SCENARIOS, after, exponential, mortal, one_process, simulate

import microsim
from microsim.model import model as model_module
from microsim.model.ir.expressions import ClockReading, ParameterValue
from microsim.model.ir.traversal import walk
from microsim.runs.evaluation import evaluate
from microsim.runs.plan import plan_run, run_settings
from microsim.runs.runner import Runner
from microsim.runs.totals import run_totals


def planned(model):
    return plan_run(model, run_settings(model, {"patients": 16, "replications": 2}), "vector")


def means(model, plan):
    return run_totals(model, plan, Runner(jobs=1)).means[0]


@pytest.fixture
def compilations(monkeypatch):
    made, honest = [], model_module.compile_scenario
    monkeypatch.setattr(model_module, "compile_scenario", lambda *a: made.append(1) or honest(*a))
    return made


def test_the_typed_model_keeps_names_and_kinds_of_clock():
    costs = {"c": "price * (time_in_state < months / 12)"}
    model = one_process({"a": {"costs": costs}}, parameters={"price": 5, "months": "2 * 3"})
    cost = model.typed.arms[0].processes[0].states[0].costs["c"]
    assert {p.name: p.constant for p in walk(cost, ParameterValue)} == {"price": 5, "months": 6}
    assert [(c.kind, c.process) for c in walk(cost, ClockReading)] == [("time_in_state", "p")]


@pytest.mark.parametrize(
    "name", ["illness_death", "hip_replacement", "cancer_screening", "colon_submission", "diabetes"]
)
def test_each_parameter_s_slot_gives_what_compiling_again_does(name):
    model = microsim.load(SCENARIOS / f"{name}.yaml")
    model = model.changed(model.scenario.model_copy(update={"validation": {}}))
    plan, stated = (
        planned(model),
        {n: model.scenario.value_of(n) for n in model.scenario.parameters},
    )
    free = [n for n, v in stated.items() if isinstance(v, float) and n not in model.typed.settled]
    values = {name: stated[name] * (0.99 - index / 1000) for index, name in enumerate(free)}
    slotted = means(model.at(values), plan)
    np.testing.assert_allclose(slotted, means(model.with_parameters(values), plan), 1e-12)
    assert not np.array_equal(slotted, means(model, plan))


@pytest.mark.parametrize(
    ("keys", "state", "value"),
    [
        ({"horizon": "10 + x"}, {}, 5),
        ({"discount": {"costs": "x"}}, {}, 0.1),
        ({"cycle": {"length": "1 + x"}}, {}, 1),
        ({"population": {"age": "60 + x"}, "horizon": {"age": 70}}, {}, 3),
        ({}, {"utility": "exp(-time) if x else 1"}, 1),
        ({"population": {"a": "b if x else 0", "b": 2}}, {"utility": "1 / (1 + a)"}, 1),
        ({}, {"utility": {"clock": "model", "linear": {0: 1, 5: "1 - x"}}}, 0.5),
        ({}, {"utility": {"clock": "before_death", "steps": {0: 0.1, "1 + x": 1}}}, 8),
        ({"tables": {"u": {"rows": {0: 1, 1: "x / (1 + time)"}}}}, {"utility": "u(x)"}, 1),
        ({}, {"utility": "1 + 0 * x + 0"}, "time / 100"),
    ],
)
def test_a_value_that_decides_the_model_s_shape_is_honoured(keys, state, value):
    model = mortal(exponential(0.1), {"costs": {"c": 1}} | state, parameters={"x": 0}, **keys)
    plan = planned(model)
    expected = means(model.with_parameters({"x": value}), plan)
    np.testing.assert_allclose(means(model.at({"x": value}), plan), expected, 1e-12)


def test_a_strategy_s_own_value_is_kept_and_one_that_builds_on_the_slot_follows_it():
    strategies = {"own": {"set": {"t": 1}}, "double": {"set": {"t": "2 * t"}}, "plain": {}}
    states = {"a": {"transitions": [after("t", "dead")]}, "dead": DEAD}
    model = one_process(states, parameters={"t": 2}, strategies=strategies)
    assert means(model.at({"t": 3}), planned(model))[::3].tolist() == [1, 6, 3]


@pytest.mark.parametrize(
    ("state", "value", "cause"),
    [
        ({"transitions": [after("x", "dead")]}, -1, r"the value is -1 \(from 'x'\)"),
        ({"transitions": [after(1, {"dead": "x"})]}, 0.5, "sum to 0.5, not 1"),
        ({"utility": {"clock": "model", "steps": {0: 1, "x": 1, 3: 1}}}, 4, "starts before"),
        ({"on_entry": {"costs": {"c": "bernoulli(x)"}}}, 2, "impossible arguments"),
        ({"events": {"e": {"every": "x"}}}, 1e-9, "this period fits"),
        ({"transitions": [after("x", "a")]}, 0, "loop for ever"),
    ],
)
def test_an_invalid_value_is_refused_as_it_would_be_in_the_file(state, value, cause):
    model = one_process({"a": state, "dead": DEAD}, parameters={"x": 1})
    errors = []
    for change in (model.at, model.with_parameters):
        with pytest.raises(microsim.InputError, match=cause) as error:
            change({"x": value})
        errors.append(str(error.value))
    assert errors[0] == errors[1]


def test_a_batch_of_values_needs_no_compilation(compilations):
    model = one_process({"a": {"costs": {"c": "price"}}}, parameters={"price": 1})
    batch = [{"price": 2}, {"price": 3}]
    found = evaluate(model, planned(model), batch, run_totals, Runner(jobs=1))
    assert [totals.means[0, 2] for totals in found] == pytest.approx([20, 30])
    assert len(compilations) == 1


def test_the_analyses_do_not_compile_for_each_trial(compilations):
    model, options = microsim.load(SCENARIOS / "illness_death.yaml"), {"patients": 8, "jobs": 1}
    compilations.clear()
    microsim.psa(model, 4, **options)
    assert len(microsim.sensitivity(model, replications=2, **options).one_way) == 12
    assert len(compilations) <= 1  # The one that finds whether a varied parameter is read.


def test_a_long_chain_of_parameters_reaches_a_worker():
    parameters = {"p0": 1} | {f"p{n}": f"p{n - 1}{' + 1' * 20}" for n in range(1, 30)}
    costs = {f"c{n}": f"p{n}" for n in range(30)}
    model = pickle.loads(pickle.dumps(one_process({"a": {"costs": costs}}, parameters=parameters)))
    assert model.at({"p0": 2}).arms[0].processes[0].states[0].costs["c29"].constant == 2 + 20 * 29


def priced():
    wtp = {"value": 3, "distribution": "uniform", "lower": 1, "upper": 5}
    strategies = {"old": {}, "new": {}}
    return mortal(exponential(1), parameters={"wtp": wtp}, threshold="wtp", strategies=strategies)


def test_the_parameter_of_a_threshold_that_is_replaced_cannot_be_varied():
    with pytest.raises(microsim.InputError, match="varying it would show nothing"):
        microsim.sensitivity(priced(), vary={"wtp": (1, 9)}, threshold=2)


def test_psa_says_that_the_threshold_is_not_drawn():
    assert not priced().warnings
    assert [w.code for w in microsim.psa(priced(), 3, patients=2, jobs=1).warnings] == [
        "drawn-threshold"
    ]


def test_a_value_with_no_row_in_a_table_is_refused_before_its_hazard_is_tried():
    tables = {"risk": {"rows": {40: 0.1, 60: 0.2}}}
    model = mortal(exponential("risk(k)"), parameters={"k": 50}, tables=tables)
    with pytest.raises(microsim.InputError, match="no row with key at or below 30"):
        model.at({"k": 30.0})


def test_numbers_and_expressions_change_together():
    model = mortal(exponential("rate"), parameters={"rate": "log(2) / median", "median": 3})
    swapped = model.at({"rate": 0.1, "median": "log(2) / rate"})  # Halfway, it is a circle.
    expected = simulate(mortal(exponential(0.1)), 100).summary
    assert simulate(swapped, 100).summary.equals(expected)


def test_a_price_index_may_run_for_a_hundred_years():
    index = {"p0": 1} | {f"p{year}": f"p{year - 1} * 1.01" for year in range(1, 101)}
    model = one_process({"a": {"costs": {"c": "p100"}}}, parameters=index)
    assert simulate(model, 2).summary["cost"].item() == pytest.approx(10 * 1.01**100)
