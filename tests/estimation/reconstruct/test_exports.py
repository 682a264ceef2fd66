"""Digitisers' own exports, curves of 1 - survival, and tails in which few are left."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

from microsim import InputError, reconstruct

FILES = ROOT / "tests" / "files"
TWO = FILES / "wpd_two_datasets"


@pytest.fixture(params=["wpd_datasets.csv", "engauge_stacked.csv", "project"])
def export(request, write):
    if request.param != "project":
        return TWO / request.param
    points = pd.read_csv(TWO / "wpd_datasets.csv", skiprows=1).to_numpy()
    curves = [
        {
            "name": name,
            "data": [{"x": 9, "y": 9, "value": p} for p in points[:, k : k + 2].tolist()],
        }
        for name, k in (("Control", 0), ("Treated", 2))
    ]
    return write("wpd.json", json.dumps({"version": [4, 2], "datasetColl": curves}))


@pytest.mark.parametrize(("arm", "first"), [("Control", 0.336), ("Treated", 0.798)])
def test_one_curve_is_taken_from_an_export_of_several(export, arm, first):
    result = reconstruct(export, TWO / "at_risk.csv", arm=arm)
    assert (len(result.time), result.event.sum(), result.time[0]) == (12, 9, first)
    with pytest.raises(InputError, match="holds 2 arms"):
        reconstruct(export, n=12)


def test_a_separator_at_the_end_of_each_line_adds_no_curve_or_time(write):
    files = (
        write(n, (TWO / n).read_text().replace("\n", ",\n"))
        for n in ("wpd_datasets.csv", "at_risk.csv")
    )
    assert reconstruct(*files, arm="Treated").event.sum() == 9


def test_a_curve_of_one_minus_survival():
    file = FILES / "incidence_curve/curve.csv"
    with pytest.raises(InputError, match="--incidence"):
        reconstruct(file, n=20, total_events=2)
    result = reconstruct(file, n=20, total_events=2, incidence=True)
    assert (len(result.time), result.time[result.event].tolist()) == (20, [1, 2])
    with pytest.raises(InputError, match="Leave out --incidence"):
        reconstruct(TWO / "wpd_datasets.csv", n=12, arm="Control", incidence=True)


def test_tall_steps_in_the_tail_are_single_events_when_all_the_others_are():
    folder = FILES / "tail_steps_invent_events"
    result, truth = (
        reconstruct(folder / "curve.csv", folder / "at_risk.csv"),
        pd.read_csv(folder / "truth.csv"),
    )
    assert result.time[result.event] == pytest.approx(
        sorted(truth["time"][truth["event"] == 1]), abs=1e-3
    )
    assert result.warnings == ()


def short_trial(seed, grain, crowded_at, n=320):
    """The error in events, and any warning, when most are censored within weeks of each other."""
    random = np.random.default_rng(seed)
    death = np.ceil(random.exponential(100, n) / grain) * grain
    loss = np.where(
        random.random(n) < 0.88, random.normal(crowded_at, 0.3, n), random.uniform(12, 23, n)
    )
    time, event = np.minimum(death, loss), death <= loss
    corners = np.r_[0, np.unique(time[event]), time.max()]
    survival = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(corners)
    risk = pd.DataFrame([(t, np.sum(time >= t)) for t in range(0, 25, 6)], columns=["time", "n"])
    result = reconstruct(pd.DataFrame({"time": corners, "survival": survival.round(3)}), risk)
    return result.event.sum() / event.sum() - 1, " ".join(map(str, result.warnings))


@pytest.mark.parametrize("crowded_at", [12.8, 17.2])
def test_events_come_back_within_five_percent_or_with_a_warning(crowded_at):
    for seed in range(8):
        error, warnings = short_trial(seed, 1 / 30, crowded_at)
        assert abs(error) <= 0.05 and not warnings
        error, warnings = short_trial(seed, 1, crowded_at)
        assert abs(error) <= 0.05 or "does not settle" in warnings


@pytest.mark.parametrize("crowded_at", [12.8, 17.2])
def test_steps_too_small_to_measure_still_count_the_events_of_a_large_trial(crowded_at):
    trials = [short_trial(seed, 1 / 30, crowded_at, 1000) for seed in range(8)]
    for error, warnings in trials:
        assert ("does not settle" in warnings) == (abs(error) > 0.05)
