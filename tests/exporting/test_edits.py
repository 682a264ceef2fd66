"""An edit must be followed, or else fail a check, whatever the values were at the export."""

import numpy as np
import pytest
from exporting import models
from spreadsheets import Values
from support import DEAD, build, exponential

import microsim
from microsim.exporting.sheets.layout import Layout
from microsim.exporting.terms.calculation import Calculation
from microsim.exporting.trace.model import LiveModel

TOTALS = ["life_years", "qalys", "cost"]


def after_edits(keys, cells):
    """The totals once these named cells are changed, and the labels of the requirements unmet."""
    live = LiveModel(build(**keys))
    inputs = {name: term for term, name in Layout(live).input_names.items()}
    assert not [name for name in cells if live.book.inputs[inputs[name]].is_fixed]
    edits = {inputs[name]: np.array([value], float) for name, value in cells.items()}
    work = Calculation(live.timeline.rows, edits)
    required = live.book.requirements.values()
    assert all(own.domain.holds(live.now.number(own.value)) for own in required)
    unmet = [own.label for own in required if not own.domain.holds(work.number(own.value))]
    return live.totals(work)[0], unmet


def solved(keys, values):
    return microsim.run(build(**keys), set=values, engine="cohort", jobs=1).summary


def with_parameters(case, **parameters):
    return case[0] | {"parameters": case[0]["parameters"] | parameters}


def test_a_linear_schedule_whose_values_are_equal_for_now():
    line = {"clock": "model", "linear": {0: "b", 4: "late"}}
    case = models.ill(state={"utility": line}, outcomes={"joy": {"per_year": line}}, effect="joy")
    keys = with_parameters(case, late=0.8)
    totals, unmet = after_edits(keys, {"late": 0.3})
    assert totals == pytest.approx(solved(keys, {"late": 0.3})[[*TOTALS, "effect"]].to_numpy())
    assert unmet == []


def waning(**parameters):
    line = {"clock": "model", "linear": {0: "b", "start": "b", "end": 1}}
    case = models.ill({"hazard_ratio": line, "clock": "model"})
    return with_parameters(case, **{"start": 2, "end": 4} | parameters)


def test_a_ratio_that_holds_and_then_wanes_can_be_drawn():
    model = build(**waning(b={"value": 0.8, "distribution": "lognormal", "se": 0.1}))
    assert microsim.export(model, 3, jobs=1).manifest["draws"] == 3


def test_waning_may_take_no_time():
    totals, unmet = after_edits(waning(), {"end": 2})
    assert totals == pytest.approx(solved(waning(), {"end": 2})[TOTALS].to_numpy())
    assert unmet == []


_THIRDS = {"to": {"dead": "x", "well": 0.333333, "ill": 0.333333}}
_RATES = {"costs": {"steps": {0: 0.03, "a": 0.02, 4: 0.01}}}


@pytest.mark.parametrize(
    ("keys", "cells", "label"),
    [
        (waning(), {"start": 5}, "out of order"),
        (models.of_family("piecewise")[0], {"a": 4}, "out of order"),
        (models.ill(discount=_RATES)[0], {"a": 5}, "out of order"),
        (models.ill()[0], {"discount_rate_costs": 3.5}, "Discount rate"),
        (models.of_family("observed_steps")[0], {"a": 500}, "how far it is read"),
        (with_parameters(models.ill(_THIRDS), x=0.333333), {"x": 0.6}, "sum of the shares"),
        (
            models.ill({"hazard": models.LIFE_TABLE}, population={"age": 70, "male": 1})[0],
            {"male": 0.46},
            "male",
        ),
    ],
)
def test_an_edit_that_a_scenario_would_refuse_fails_a_check(keys, cells, label):
    assert any(label in own for own in after_edits(keys, cells)[1])


def test_a_parameter_that_is_worked_out_from_others_is_still_drawn():
    uncertain = {"value": "deaths / 10", "distribution": "gamma", "se": 0.3}
    model = build(**with_parameters(models.ill(), deaths=12, a=uncertain))
    workbook = microsim.export(model, 4, jobs=1).workbook
    rows = Values(workbook).rows("PSA draws")[3:]
    draws = microsim.psa(model, 4, engine="cohort", jobs=1).draws.query("strategy == 'usual'")
    assert np.array(rows)[:, 1:4] == pytest.approx(draws[TOTALS].to_numpy(), rel=1e-8)


_CURVES = {"free": {"hazard": exponential(0.5)}, "worse": {"hazard": exponential(0.2)}}
_PARTITIONED = {
    "partitioned": _CURVES,
    "states": {
        "free": {},
        "worse": {"costs": {"care": "900 * (time_in_state < 1) if on else 300"}},
        "dead": DEAD,
    },
}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (models.ill(state={"on_entry": {"qalys": "normal(0, 1) if on else 0"}})[0], "random draw"),
        (models.ill()[0] | {"processes": {"p": _PARTITIONED}}, "between two curves"),
    ],
)
def test_a_switch_does_not_hide_what_no_workbook_can_hold(keys, words):
    with pytest.raises(microsim.InputError, match=words):
        microsim.export(build(**with_parameters([keys], on=0)), 0, jobs=1)


@pytest.mark.parametrize("cost", ["min(1 / time, 5)", "exp(log(time))", "time ** (a - 1.2)"])
def test_what_would_be_an_error_in_excel_is_refused(cost):
    """NumPy carries on through an infinity, and NumPy and LibreOffice take 0^0 for 1."""
    with pytest.raises(microsim.InputError, match="has no result"):
        microsim.export(build(**models.ill(state={"costs": {"care": cost}})[0]), 0, jobs=1)
