"""The shipped scenarios set an example."""

import pytest
from support import SCENARIOS, shipped

import microsim
from microsim.model.ir.expressions import Number, ParameterValue, TextValue
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.traversal import walk

FILES = [
    *microsim.examples().values(),
    SCENARIOS / "search" / "hcc_schedules.yaml",
    SCENARIOS / "registry" / "hepatitis_c_patients.yaml",
]
VALUED = {"costs", "utility", "disutility", "qalys", "hazard_ratio", "probability", "immediate"}
VALUED |= {"rate", "rates", "scale", "median", "cure"}


def bare_figures(model):
    """The places of prices, rates, shares and utilities that read no parameter or table, but for 0
    and 1, and of costs that hold any other number."""
    for value in model.typed.strategies[0].stated:
        is_share = "transitions" in value.path and value.path[-2] == "to"
        is_valued = is_share or not VALUED.isdisjoint(value.path[2:])
        if value.path[0] not in ("processes", "on_death") or not is_valued:
            continue
        written = walk(value, Number, stop=(ParameterValue, Lookup))
        numbers = {n.constant for n in written if not isinstance(n, TextValue)} - {0, 1}
        named = [*walk(value, ParameterValue), *walk(value, Lookup)]
        if numbers and (not named or "costs" in value.path) and not is_a_time(value):
            yield value.path


def is_a_time(value):
    """Whether it is the key of a schedule's step, and not its value."""
    return "steps" in value.path and str(value.path[-1]) == f"{value.constant:g}"


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_scenario_explains_itself_and_names_its_prices_rates_and_utilities(file):
    model = shipped(file)
    scenario = model.scenario
    assert scenario.description and scenario.currency and not model.warnings
    labels = {name: getattr(spec, "label", None) for name, spec in scenario.parameters.items()}
    assert [name for name, label in labels.items() if not label] == []
    assert len(set(labels.values())) == len(labels)
    assert list(bare_figures(model)) == []


def test_the_rule_finds_a_price_that_is_no_parameter():
    sick = {"costs": {"care": "500 + price"}, "utility": 0.5}
    values = {"processes": {"disease": {"states": {"sick": sick}}}}
    model = microsim.load(SCENARIOS / "illness_death.yaml", values=values)
    assert {path[-1] for path in bare_figures(model)} == {"care", "utility"}


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("illness_death", ["hr", "drug_cost", "u_sick", "hr_drug", "price"]),
        ("diabetes", ["a1c_drop", "drug_cost", "effect", "price"]),
    ],
)
def test_parameters_keep_the_order_that_decides_their_sobol_draws(name, order):
    """A file that extends an example and makes them uncertain must keep its draws."""
    parameters = microsim.load(SCENARIOS / f"{name}.yaml").scenario.parameters
    assert [own for own in parameters if own in order] == order


@pytest.mark.parametrize(
    ("name", "label", "value"),
    [
        ("hip_replacement", "Mortality of women from age 85", 0.1548),
        ("hcc_treatment", "Share from first TACE to death", 0.29),
    ],
)
def test_a_tables_cell_has_a_plain_label_and_the_limits_of_a_share(name, label, value):
    model = microsim.load(SCENARIOS / f"{name}.yaml")
    (cell,) = (own for own in model.named_inputs.values() if own.label == label)
    assert (cell.value, model.input_limits[cell.name]) == (value, (0, 1))
