"""A value that is set for a run is questioned if it does not suit the input's use."""

import pytest
from support import SCENARIOS, exponential, mortal

import microsim
from microsim.analyses.specification.report import specification
from microsim.report.page import Grid

BEYOND, SHARE = "changed-beyond-limits", "switch-changed-to-share"


@pytest.fixture(scope="module")
def colon():
    return microsim.load(SCENARIOS / "colon_submission.yaml")


def codes(model):
    return [warning.code for warning in model.warnings]


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("price", -5, [BEYOND]),
        ("dying_loss", 20, [BEYOND]),
        ("adverse_loss", -3, [BEYOND]),
        ("chemotherapy.treated", 0.5, [SHARE]),
        ("chemotherapy.treated", 0, []),
        ("price", 0, []),
        ("adverse_loss", 3, []),
    ],
)
def test_a_slip_is_warned_of_and_outlasts_further_changes(colon, name, value, expected):
    changed = colon.with_parameters({name: value})
    assert codes(changed) == codes(changed.with_sampling("random")) == expected


def test_the_page_gets_limits_for_losses_and_levels(colon):
    limits = colon.input_limits
    assert limits["dying_loss"] == limits["chemotherapy.treated"] == (0, 1)
    assert limits["adverse_loss"][0] == 0


def test_a_saving_that_the_scenario_states_or_acknowledges_is_not_questioned():
    def priced(price, **keys):
        state = {"on_entry": {"costs": {"drug": "price"}}}
        return mortal(exponential(1), state, parameters={"price": price}, **keys)

    assert codes(priced(-1).with_parameters({"price": -5})) == []
    meant = priced(1, acknowledge={"parameters.price": {BEYOND: "a rebate"}})
    changed = meant.with_parameters({"price": -5})
    assert codes(meant) == codes(changed) == [] and len(changed.acknowledged) == 1


def test_the_test_of_an_if_is_a_switch():
    model = mortal(exponential("1 if treated else 2"), parameters={"treated": 0})
    assert codes(model.with_parameters({"treated": 0.3})) == [SHARE]


def test_the_specification_says_what_part_of_a_level_means(colon):
    def says_so(model):
        tables = (block.cells.to_csv() for block in specification(model) if isinstance(block, Grid))
        return "that share of the level's" in " ".join(tables)

    assert says_so(colon.with_parameters({"chemotherapy.treated": 0.5})) and not says_so(colon)
