"""Columns that carry their own unit of time: R's difftime, and pandas' timedelta."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import microsim
from microsim.tables import read_table

FILE = ROOT / "tests" / "files" / "statistical" / "difftime.rds"
DAYS, EVENTS = np.array([100, 400, 730, 1461, 5000]), [1, 1, 0, 1, 0]
RATE_A_DAY = 3 / DAYS.sum()
FAMILY = {"families": "exponential"}


def rate(fits):
    return fits.estimates["estimate"][0]


@pytest.mark.parametrize(
    ("column", "unit", "days"), [("time", "days", 1), ("long", "weeks", 7), ("short", "days", 1)]
)
def test_a_fit_takes_the_unit_of_a_difftime(column, unit, days):
    fits = microsim.fit_survival(FILE, column, **FAMILY)
    assert fits.model().time_unit == unit
    assert rate(fits) == pytest.approx(days * RATE_A_DAY, rel=1e-5)
    (warning,) = fits.warnings
    assert "'short' is converted from secs to days" in str(warning)


def test_a_difftime_with_gaps():
    table = read_table(FILE)
    assert table.stored_unit("Gaps") == "days"
    assert_allclose(table.numbers("gaps", allow_missing=True), [100, np.nan, 730, 1461, 5000])


@pytest.mark.parametrize(("column", "days"), [("divided", 365.25), ("monthly", 30.44)])
def test_the_mark_of_days_that_r_keeps_after_a_division_is_not_believed(column, days):
    fits = microsim.fit_survival(FILE, column, **FAMILY)
    assert fits.time_unit is None
    assert rate(fits) == pytest.approx(days * RATE_A_DAY, rel=1e-5)


def test_a_stated_unit_wins_with_a_warning():
    fits = microsim.fit_survival(FILE, time_unit="years", **FAMILY)
    assert fits.time_unit == "years"
    assert "'time' is read as years. Check that it is not in days" in str(fits.warnings[-1])


def test_the_other_fits_take_it_too():
    events = {"dead": "long:event"}
    assert microsim.fit_transitions(FILE, events=events, **FAMILY).settings.time_unit == "weeks"
    curves = {"pfs": "time:event", "os": "time:event"}
    assert microsim.fit_partitioned(FILE, **curves, **FAMILY).time_unit == "days"
    with pytest.raises(microsim.InputError, match="pfs in weeks, os in days"):
        microsim.fit_partitioned(FILE, pfs="long:event", os="time:event")


def test_an_external_cohort_is_converted_from_it():
    trial = pd.DataFrame({"time": DAYS / 365.25, "event": EVENTS})
    fits = microsim.fit_survival(trial, time_unit="years", external=FILE, **FAMILY)
    assert fits.external_ratios["ratio"][0] == pytest.approx(1, rel=1e-4)


def scenario(hazard, **more):
    states = {"alive": {"transitions": [{"to": "dead", "hazard": hazard}]}, "dead": {"death": True}}
    processes = {"life": {"start": "alive", "states": states}}
    return microsim.Scenario(horizon=10, processes=processes, **more)


def test_an_observed_cohort_is_converted_from_it():
    cohort = {"kind": "external", "file": str(FILE), "times": [500]}
    model = scenario({"family": "exponential", "rate": 0.2}, validation={"seen": cohort})
    results = microsim.run(model, patients=20, replications=2, jobs=1)
    assert_allclose(results.validation.loc[0, ["time", "observed"]].tolist(), [500 / 365.25, 3 / 5])


def test_a_kaplan_meier_hazard_in_another_unit_is_warned_of():
    def warnings(**keys):
        hazard = {"family": "kaplan_meier", "file": str(FILE)} | keys
        return " ".join(map(str, microsim.build(scenario(hazard)).warnings))

    assert "'time' is read as years" in warnings()
    assert "is read as" not in warnings(time_unit="days")


@pytest.mark.parametrize("stored", [False, True])
def test_a_timedelta_is_read_in_days(stored, tmp_path):
    frame = pd.DataFrame({"time": pd.to_timedelta(DAYS / 100, "D"), "event": EVENTS})
    if stored:
        pytest.importorskip("pyarrow")
        frame.to_parquet(tmp_path / "trial.parquet")
    fits = microsim.fit_survival(tmp_path / "trial.parquet" if stored else frame, **FAMILY)
    assert (fits.time_unit, fits.warnings) == ("days", ())
    assert rate(fits) == pytest.approx(100 * RATE_A_DAY, rel=1e-5)
    assert frame["time"].dtype.kind == "m"


def test_a_panel_model_takes_the_unit_too():
    last = [(n, DAYS[n], "dead" if EVENTS[n] else "well") for n in range(5)]
    visits = pd.DataFrame([*((n, 0, "well") for n in range(5)), *last])
    visits = visits.set_axis(["patient", "time", "state"], axis=1).sort_values(["patient", "time"])
    visits["time"] = pd.to_timedelta(visits["time"], "D")
    fit = microsim.fit_panel({"transitions": {"well": ["dead"]}, "exact": ["dead"]}, visits)
    assert fit.scenario["time_unit"] == "days"
    assert fit.log_likelihood == pytest.approx(3 * np.log(RATE_A_DAY) - 3, abs=1e-5)
