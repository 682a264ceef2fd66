"""Trials' own layouts, and columns that matter but were not named. References are from R."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SCENARIOS, mortal

from microsim import InputError, fit_survival

FILES = ROOT / "tests" / "files"
ADTTE = FILES / "sas_transport" / "adtte.xpt"


def fit(data, *columns, **options):
    return fit_survival(data, *columns, **{"families": "weibull", "time_unit": "days"} | options)


def estimates(result):
    return result.estimates["estimate"].tolist()


def told(result):
    return " ".join(map(str, result.warnings))


def cohort(file, **keys):
    cohorts = {"trial": {"kind": "external", "file": str(file)} | keys}
    return mortal({"median": 1}, horizon=100, validation=cohorts)


def test_several_endpoints_are_never_pooled():
    with pytest.raises(InputError, match=r"2 endpoints \(OS, PFS\).*--where PARAMCD=OS"):
        fit(ADTTE, "AVAL", "CNSR", event_value=0)
    with pytest.raises(InputError, match=r"2 endpoints \(OS, PFS\)"):
        cohort(ADTTE, time_unit="days")


@pytest.mark.parametrize(("endpoint", "events", "median"), [("OS", 23, 408), ("PFS", 30, 94)])
def test_adtte_needs_only_its_endpoint(endpoint, events, median, tmp_path):
    data = pd.read_csv(FILES / "adtte_endpoints_pooled/adtte.csv").assign(AVALU="DAYS", ITTFL="Y")
    data["CNSR"] *= 1 + data.index % 3  # Reasons for censoring.
    data.loc[60] = ["S-999", endpoint, 1, 0, "DAYS", None]
    data.to_csv(file := tmp_path / "adtte.csv", index=False)
    where = {"PARAMCD": endpoint, "ITTFL": "Y"}
    result = fit(file, where=where, time_unit=None)
    assert (len(result.sample), result.sample.events.sum()) == (30, events)
    assert (result.time_unit, result.summary["median"][0], result.warnings) == ("days", median, ())
    model = cohort(file, where=where)
    assert (model.cohorts[0].data.events.sum(), model.warnings) == (events, ())
    assert model.cohorts[0].time_unit == "days"


@pytest.mark.parametrize("columns", [(), ("_t", "_d")])
def test_stset_brings_its_late_entry_and_leaves_out_what_it_excluded(columns):
    data = pd.read_csv(FILES / "entry_column_unwarned/stset.csv")
    data.loc[150] = [0, None, None, None]
    result = fit(data, *columns)
    assert estimates(result) == pytest.approx([6.108, 86.94], rel=2e-4)
    assert result.fits["log_likelihood"][0] == pytest.approx(-152.758, abs=1e-3)


@pytest.mark.parametrize("name", ["age_entry", "enter", "eintritt"])
def test_unused_entry_is_found_by_its_name_or_its_values(name, tmp_path):
    data = pd.read_csv(FILES / "entry_column_unwarned/ages.csv").rename(columns={"age_entry": name})
    assert f"'{name}' is not read" in told(fit(data, "age_exit", "dead"))
    data.to_csv(file := tmp_path / "ages.csv", index=False)
    assert f"'{name}' is not read" in told(cohort(file, time="age_exit", event="dead"))


def test_unused_counts_are_found():
    file = FILES / "count_column_ignored/grouped.csv"
    assert "'count' is not read" in told(fit(file)) and "--weights" in told(fit(file))
    assert "'count' is not read" in told(cohort(file))
    counted = fit(file, weights="count", families="exponential")
    assert (estimates(counted), counted.warnings) == ([pytest.approx(15 / 1158)], ())


def test_other_columns_are_judged_by_their_values():
    random, n = np.random.default_rng(1), 60
    time = random.exponential(300, n).round() + 1
    data = pd.DataFrame({"time": time, "event": 1, "n": range(1, n + 1), "years": time / 365})
    data = data.assign(weight=random.normal(75, 9, n), pfs=np.minimum(time, 200), age_entry=60)
    assert told(fit(data)) == ""
    assert "'ps_weight' is not read" in told(fit(data.assign(ps_weight=random.gamma(4, 0.25, n))))
    assert "'nr' has 30 values" in told(fit(data.assign(nr=np.arange(n) // 2)))
    assert told(fit(SCENARIOS / "data/gbsg.csv", "rfstime", "status")) == ""


def test_an_upper_limit_of_inf_is_censoring():
    result = fit(FILES / "interval_upper_inf/visits.csv", "left", upper="right")
    assert estimates(result) == pytest.approx([1.3317, 9.977], rel=1e-4)
    assert result.fits["log_likelihood"][0] == pytest.approx(-17.7058, abs=1e-4)


def test_incomplete_rows_are_left_out_only_when_asked_and_are_counted():
    given = FILES / "missing_endpoint_rows/patients.csv", "dfs_months", "dfs_event"
    with pytest.raises(InputError, match=r"line 3.*--drop-missing"):
        fit(*given)
    result = fit(*given, drop_missing=True, families="exponential", time_unit=None)
    assert estimates(result) == [pytest.approx(3 / 53)]
    assert "2 of 7 rows are left out for a missing dfs_months, dfs_event (line 3, 6)" in told(
        result
    )
