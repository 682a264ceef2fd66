"""The model in words."""

import re

import pytest
import random_models
from support import SCENARIOS, build, exponential, mortal, shipped

import microsim
from microsim.analyses.specification.formulas import Formulas, figure
from microsim.analyses.specification.inputs import stated_inputs
from microsim.analyses.specification.report import specification
from microsim.model.compile.syntax import numbers_in
from microsim.model.ir.expressions import Stated
from microsim.model.ir.traversal import Together, walk
from microsim.report.page import Grid
from microsim.scenario import schema

MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"


def words(model):
    blocks = specification(model)
    grids = (
        f"{b.caption} {' '.join([*b.cells, *b.cells.to_numpy().flat])}"
        for b in blocks
        if isinstance(b, Grid)
    )
    return " ".join([*grids, *(b.text for b in blocks if not isinstance(b, Grid))])


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - c)",
        "(a - b) - c",
        "a / (b * c)",
        "a / b * c",
        "(a + b) * c",
        "(a ** b) ** c",
        "a ** b ** c",
        "-a ** 2",
        "(-a) ** 2",
        "a ** -b",
        "-(a + b) * c",
        "a - -b",
        "exp(a + b) / min(a, b, c)",
    ],
)
def test_a_formula_reads_back_as_the_same_number(text):
    values = {"a": 2.0, "b": 3.0, "c": 1.5}
    model = mortal(exponential(1), parameters=values | {"x": text})
    written = Formulas(model)(text).replace(MINUS, "-").replace(TIMES, "*")
    again = mortal(exponential(1), parameters=values | {"x": written.replace("^", "**")})
    first, second = (own.typed.strategies[0].parameters["x"].constant for own in (model, again))
    assert first == second


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a and b or c", "(a and b) or c"),
        ("a and (b or c)", "a and (b or c)"),
        ("not (a and b)", "not (a and b)"),
        ("2 ** (p == 'dead')", "2^(p is “dead”)"),
        ("p not in ('alive', 'dead')", "not (p is one of {“alive”, “dead”})"),
        ("1 / current_age", "1 / (current age)"),
        ("(a if b else c) + 1", "(a if b, otherwise c) + 1"),
        ("time_in_state(p) >= 1e-5", "time in the present state of p ≥ 0.00001"),
    ],
)
def test_a_condition_keeps_its_meaning(text, expected):
    assert Formulas(mortal(exponential(1)))(text) == expected


@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_every_figure_that_a_shipped_model_runs_on_is_in_its_words(file):
    model = shipped(file)
    text, stated = words(model), model.scenario.model_dump()
    shown = set(re.findall(r"\d[\d,]*\d(?:\.\d+)?|\d(?:\.\d+)?", text))
    paths = {
        own.path for each in model.typed.strategies for own in walk(Together(each.stated), Stated)
    }
    checked = 0
    for path in (p for p in paths if p[0] in ("processes", "population", "trackers", "parameters")):
        value = stated
        for key in path:
            value = value[key] if isinstance(value, list) else getattr(value, "get", {}.get)(key)
        value = value["value"] if isinstance(value, dict) and "value" in value else value
        numbers = (
            [value]
            if isinstance(value, float)
            else numbers_in(value)
            if isinstance(value, str)
            else []
        )
        for number in (abs(x) for x in numbers if abs(x) not in (0, 1)):
            assert figure(number) in shown, path
            checked += 1
    assert checked > 2
    assert not re.search(r"\{\w+: ", text), "no fragment of YAML is left"


SAID = {
    schema.State: "utility costs on_entry transitions death disutility events label",
    schema.Transition: "to hazard immediate probability wait_for priority clock hazard_ratio when "
    "normalise on_transition name time_ratio at_least",
    schema.Event: "costs qalys set every first hazard hazard_ratio time_ratio clock at_most when "
    "at_least",
    schema.Process: "start states partitioned",
}


@pytest.mark.parametrize("part", SAID, ids=lambda part: part.__name__)
def test_a_new_key_of_a_process_needs_its_words(part):
    assert set(part.model_fields) - {"source", "description"} == set(SAID[part].split())


def test_parameters_have_their_labels_and_their_values_under_each_strategy():
    model = mortal(
        {"family": "weibull", "shape": 1.3, "median": "m", "time_unit": "months"},
        None,
        {"hazard_ratio": "hr"},
        parameters={"hr": {"value": 1, "label": "Hazard ratio"}, "m": 40},
        strategies={"a": {}, "b": {}, "new": {"set": {"hr": 0.7}, "label": "New drug"}},
    )
    text = words(model.with_parameters({"m": 30}))
    assert "the weibull family in months [H(t) = (t / scale)^shape]" in text
    assert "Here m is 30; hr (Hazard ratio) is 1 (0.7 under New drug)." in text


def test_it_says_how_processes_affect_one_another():
    text = words(microsim.load(SCENARIOS / "diabetes.yaml"))
    assert "It depends on the state of heart, the state of brain and the state of kidney." in text
    assert text.count("It depends on a1c and sbp, which life changes.") == 3


def test_a_life_table_brings_its_clock_and_a_tree_and_a_function_have_words():
    assert "With t as the patient's age" in words(
        microsim.load(SCENARIOS / "cancer_screening.yaml")
    )
    assert "Python's lambda(t)" in words(mortal(lambda t: 0.1))
    assert "Python's lambda()" in words(mortal(exponential(1), {"utility": lambda: 0.5}))
    root = {"branches": {"good": {"probability": 0.25, "qalys": 3}, "bad": {"probability": "rest"}}}
    tree = build(tree={"treat": root}, horizon=0)
    assert "0.25" in words(tree) and "QALYs change by 3" in words(tree)


def assert_no_input_is_lost(model):
    """Each source, description and figure of the table of inputs is in the words too."""
    text = words(model)
    shown = {
        float(x.replace(",", "")) for x in re.findall(r"\d+(?:,\d{3})*(?:\.\d+)?(?:e-\d+)?", text)
    }
    for row in stated_inputs(model):
        assert row.source in text and row.cell in text, row
        assert row.description.rstrip(".")[1:] in text, row
        if row.input not in ("discount", "cycle"):  # These are given in per cent, or in weeks.
            for number in map(float, re.findall(r"(?<![\w.])\d+\.?\d*(?:e-\d+)?(?!\w)", row.value)):
                assert number in (0, 1) or any(abs(x - number) <= 1e-9 * number for x in shown), row
    assert not re.search(r"\{\w+: |None", text)


@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_no_input_of_a_shipped_model_is_lost(file):
    assert_no_input_is_lost(shipped(file))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["model", "eventful_model", "cycle_model", "oncology_model"])
def test_no_input_of_a_random_model_is_lost(kind, seed):
    assert_no_input_is_lost(getattr(random_models, f"random_{kind}")(seed))


def test_visits_research_measures_joints_workbooks_and_own_processes_have_words(write):
    def reminders(env, patient):
        yield env.timeout(1)

    table = write("inputs.csv", "name,value,source\nprice,321,A price list\n")
    trial = {"strategies": ["base"], "follow_up": 2.5, "recruitment": 1.5, "dropout": 0.03}
    model = mortal(
        exponential("a + b"),
        {"costs": {"drug": "price"}},
        parameter_table={"file": str(table)},
        parameters={"a": 0.11, "b": {"value": 0.12, "description": "the second rate"}},
        joint={
            "both": {
                "distribution": "multivariate_normal",
                "parameters": ["a", "b"],
                "covariance": [[0.0004, 0.0001], [0.0001, 0.0009]],
            }
        },
        visits={"every": 0.75, "sd": 0.2, "missed": 0.15, "tests": {"p": {"missing": 0.35}}},
        population_size=25000,
        measures={"deaths": {"entries": {"p": ["dead"]}, "bands": [0, 2, 4], "per": 1000}},
        research={
            "population": {"per_year": 5500, "years": 13},
            "studies": {
                "survey": {"sizes": [65], "poisson": {"rate": "a", "follow_up": 7}, "delay": 3.5},
                "trial": {"sizes": [220], "trial": trial, "cost": {"fixed": 51000}},
            },
        },
    ).with_process(reminders)
    assert_no_input_is_lost(model)
    text = words(model)
    assert "A price list (" in text and "Python process reminders" in text
    assert "the entries to dead (in p), a person-year. It is multiplied by 1000." in text
    (matrix,) = (b for b in specification(model) if "covariance" in getattr(b, "caption", ""))
    assert matrix.cells.to_numpy().tolist() == [
        ["a", "0.0004", "0.0001"],
        ["b", "0.0001", "0.0009"],
    ]


def test_a_family_of_strategies_is_one_table():
    blocks = specification(microsim.load(SCENARIOS / "arthritis_sequences.yaml"))
    (family,) = (b for b in blocks if isinstance(b, Grid) and "Strategy" in b.cells)
    assert family.cells.shape == (24, 4)
    assert family.cells.iloc[1, 1:].tolist() == ["“A”", "“B”", "“D”"]
    assert "It differs in that" not in words(microsim.load(SCENARIOS / "arthritis_sequences.yaml"))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"distribution": "lognormal"}, "lognormal around this median, 95% interval 0.5 to 0.9"),
        ({"distribution": "uniform"}, "uniform from 0.5 to 0.9"),
        ({"distribution": "beta", "se": 0.1}, "standard error 0.1; 0.5 to 0.9 in one-way analysis"),
    ],
)
def test_a_parameters_limits_are_called_what_they_are(keys, expected):
    parameter = {"value": 0.7, "lower": 0.5, "upper": 0.9} | keys
    assert expected in words(mortal(exponential("x"), parameters={"x": parameter}))


@pytest.mark.parametrize(("groups", "said"), [(1, "given the mean, so"), (3, "3 groups of equal")])
def test_it_says_when_an_attribute_is_taken_in_groups(groups, said):
    age = {"distribution": "normal", "mean": 60, "sd": 8, "groups": groups}
    assert said in words(mortal(exponential("age / 600"), population={"age": age}))


def test_a_description_keeps_the_capitals_of_its_first_word():
    population = {
        "kidney": {"value": 60, "description": "eGFR at baseline"},
        "smoker": {"value": 1, "description": "ever smoked?"},
    }
    text = words(mortal(exponential("smoker / kidney"), population=population))
    assert "eGFR at baseline. At" in text and "Ever smoked? At" in text


def test_it_says_when_cycles_stand_in_for_continuous_time():
    exact, rough = (
        words(mortal(exponential(1), cycle={"length": 1, "approximates": approximates}))
        for approximates in (False, True)
    )
    assert "stand in for continuous time" in rough and "stand in" not in exact


@pytest.mark.parametrize("cycle", [None, {"length": 1}])
def test_the_rules_of_transitions_are_given_only_where_there_are_some(cycle):
    states = {"alive": {"costs": {"care": 5}}, "dead": {"death": True}}
    process = {"partitioned": {"alive": {"hazard": exponential(0.1)}}, "states": states}
    keys = {"time_unit": "months", "horizon": 12} | ({"cycle": cycle} if cycle else {})
    partitioned = words(build(processes={"p": process}, **keys))
    rule = "hazards share their total" if cycle else "transitions compete"
    assert rule in words(mortal(exponential(0.1), **keys)) and rule not in partitioned
    assert partitioned.count("Times are in months") == 1 and "ges are in years" in partitioned
