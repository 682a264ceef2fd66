"""Each statistic against a closed form, scipy or R; and the test's false alarms."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import REFERENCE, after, assert_share, exponential, mortal, one_process

import microsim
from microsim.analyses.validation.api import validate
from microsim.analyses.validation.goodness_of_fit import goodness_of_fit
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import prediction
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.model.observed import Figures, PatientRows
from microsim.runs.plan import plan_run, run_settings
from microsim.runs.runner import Runner
from microsim.runs.tally import execute

FAST = {"engine": "vector", "jobs": 1}
ILL = {"disease": ["ill"]}
TIMES = np.array([1.0, 3, 5, 7])


def test_patient_rows_against_closed_forms(scenario, trial):
    rows = trial(500, 0.15, censoring=9.5)
    result = validate(scenario(), rows, patients=200_000, **FAST)
    summary, table = result.summary.iloc[0], result.table
    assert_share(table["predicted"], np.exp(-0.1 * table["time"]), 200_000)
    assert summary["observed_events"] == rows["event"].sum()
    assert summary["expected_events"] == pytest.approx(0.1 * rows["time"].sum(), rel=0.01)
    poisson = stats.gamma.ppf([0.025, 0.975], summary["observed_events"] + np.array([0, 1]))
    limits = summary[["ratio_lower", "ratio_upper"]].tolist()
    assert limits == pytest.approx(poisson / summary["expected_events"], rel=0.002)

    curve = stats.ecdf(stats.CensoredData.right_censored(rows["time"], rows["event"] == 0)).sf
    times = np.linspace(0, 9, 200_001)
    assert summary["restricted_to"] == 9
    assert summary["observed_mean"] == pytest.approx(9 * curve.evaluate(times).mean(), abs=1e-3)
    assert summary["predicted_mean"] == pytest.approx(10 * (1 - np.exp(-0.9)), abs=0.03)
    gaps = np.exp(-0.1 * times) - curve.evaluate(times)
    assert summary["largest_gap"] == pytest.approx(gaps.max(), abs=0.005)
    assert summary["verdict"] == "miss"
    assert summary["mean_difference_lower"] > 0


def test_without_censoring_the_intervals_of_a_mean_are_the_textbook_ones(scenario, trial):
    rows = trial(300, 0.2, 0.1, censoring=1e9)
    for keys, lost in (
        ({"until": ILL}, 10 - rows["time"].clip(upper=10)),
        ({"cause": ILL, "event_value": 1}, (10 - rows["time"].clip(upper=10)) * (rows.event == 1)),
    ):
        summary = validate(scenario(), rows, censored_value=0, **keys, **FAST).summary.iloc[0]
        mean = lost.mean() if "cause" in keys else 10 - lost.mean()
        assert summary["observed_mean"] == pytest.approx(mean)
        half = summary["mean_difference_upper"] - summary["mean_difference"]
        variance = lost.var(ddof=0) * (1 / 300 + 1 / 20_000)
        assert half == pytest.approx(1.96 * np.sqrt(variance), rel=0.005)


def test_cumulative_incidence(scenario, trial):
    rows = trial(400, 0.2, 0.1)
    result = validate(scenario(), rows, cause=ILL, event_value=1, **FAST)
    table = result.table
    assert_share(table["predicted"], 2 / 3 * (1 - np.exp(-0.3 * table["time"])), 20_000)
    rows = rows.sort_values("time")
    share = (rows["event"] > 0) / np.arange(400, 0, -1)
    jumps = (1 - share).cumprod().shift(fill_value=1) * share * (rows["event"] == 1)
    expected = [jumps[rows["time"] <= time].sum() for time in table["time"]]
    assert table["observed"].tolist() == pytest.approx(expected)
    assert result.missed == []


def test_an_incidence_is_missed_when_only_the_competing_hazard_is_wrong(scenario, trial):
    result = validate(scenario(), trial(400, 0.2, 0.4), cause=ILL, event_value=1, **FAST)
    assert result.summary["ratio_lower"][0] < 1 < result.summary["ratio_upper"][0]
    assert result.missed == ["observed"]


def test_of_two_moves_in_one_instant_the_first_is_the_cause():
    states = {
        "well": {"transitions": [after(1, "ill")]},
        "ill": {"transitions": [{"to": "dead", "immediate": 1}]},
        "dead": {"death": True},
    }
    figures = pd.DataFrame({"time": [2], "incidence": [0.5]})
    for cause, until, share in (("ill", "dead", 1), ("dead", "ill", 0)):
        keys = {"cause": {"p": cause}, "until": {"p": until}, "patients": 5}
        assert validate(one_process(states), figures, **keys, **FAST).table["predicted"][0] == share


def test_a_subgroup_chooses_both_the_rows_and_the_simulated_patients(scenario, trial):
    rows = trial(200, 0.5).assign(Age=np.linspace(50, 90, 200), site=["Colon", "rectum"] * 100)
    keys = {"until": ILL, "subgroup": 'age >= 70 and site == "colon"', "set": {"old": 1}}
    table = validate(scenario(), rows, **keys, **FAST).table
    assert table["n"][0] == 50
    assert_share(table["predicted"], np.exp(-0.5 * table["time"]), 5000)
    width = (table["predicted_upper"] - table["predicted_lower"])[0]
    assert width == pytest.approx(2 * 1.96 * np.sqrt(0.607 * 0.393 / 5000), rel=0.03)


def test_one_published_figure_is_a_test_of_two_proportions():
    figures = pd.DataFrame({"time": [5], "survival": [0.5]})
    result = validate(mortal(exponential(0.1)), figures, n=200, patients=1000, **FAST)
    row, summary = result.table.iloc[0], result.summary.iloc[0]
    p = row["predicted"]
    z = (p - 0.5) / np.sqrt(p * (1 - p) * (1 / 200 + 1 / 10_000))
    assert summary["p_value"] == pytest.approx(2 * stats.norm.sf(z))
    assert (summary["observed_events"], summary["censoring"]) == (100, "unknown")
    assert row["difference_lower"] < p - row["observed_upper"] < p - 0.5 < row["difference_upper"]


def test_few_events_get_an_exact_test():
    figures = pd.DataFrame({"time": [1], "survival": [0.9]})
    result = validate(mortal(exponential(0.02)), figures, n=30, **FAST)
    deaths = stats.binom(30, 1 - result.table["predicted"][0])
    mid_p = 2 * (deaths.sf(3) + deaths.pmf(3) / 2)
    assert result.summary["p_value"][0] == pytest.approx(mid_p, rel=0.03)


@pytest.mark.parametrize("times", [[1, 2, 9], [3]])
def test_what_the_model_holds_impossible_is_a_miss(times):
    model = mortal({"family": "fixed", "time": 3})
    rows = pd.DataFrame({"time": np.resize(times, 30), "event": 1})
    result = validate(model, rows, patients=100, **FAST)
    assert bool(result.missed) == (times != [3])
    assert (result.summary["largest_gap"][0] == 0) == (times == [3])


def as_patients(rows):
    return PatientRows(
        rows["time"].to_numpy(), rows["event"].to_numpy() > 0, np.zeros(len(rows), bool)
    )


def as_incidence(rows):
    return PatientRows(rows["time"].to_numpy(), *(rows["event"].to_numpy() == k for k in (1, 2)))


def as_figures(rows, intervals=True):
    curve = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy() > 0, TIMES).round(3)
    limits = curve[["lower", "upper"]].to_numpy().T * (1 if intervals else np.nan)
    at_risk = {} if intervals else dict(zip(TIMES, curve["at_risk"], strict=True))
    return Figures(len(rows), curve["survival"].to_numpy(), *limits, at_risk)


@pytest.mark.slow
def test_false_alarms_are_near_one_in_twenty(scenario, trial):
    """Only 2,000 patients are simulated, so that Monte Carlo error matters."""
    model = microsim.load(
        scenario("""validation:
      first: {kind: external, until: {disease: ill}, survival: {1: 0.7}}
      cause: {kind: external, cause: {disease: ill}, incidence: {1: 0.2}}""")
    )
    first, cause = model.cohorts
    forms = [
        (25, first, as_patients),
        (1000, first, as_patients),
        (200, cause, as_incidence),
        (200, first, as_figures),
        (200, first, partial(as_figures, intervals=False)),
    ]
    plan = plan_run(model, run_settings(model, {"patients": 2000}), "vector")
    p_values = np.empty((300, len(forms)))
    for seed in range(300):
        tally = execute(model, replace(plan, seed=seed), Runner(jobs=1))
        for k, (n, cohort, form) in enumerate(forms):
            data = form(trial(n, 0.2, 0.1, seed=[seed, k]))
            end = TIMES[-1] if isinstance(data, Figures) else min(data.follow_up.max(), 10)
            seen = Observation(cohort, "external", data, TIMES, end)
            p_values[seed, k] = goodness_of_fit(seen, prediction(model, tally, cohort))["p_value"]
    for level in (0.05, 0.5):
        assert_share(np.mean(p_values < level, axis=0), level, 300, z=3)


def test_crossing_curves_are_missed_though_the_events_add_up(scenario):
    time = 7.8 * np.random.default_rng(1).weibull(2, 300)
    rows = pd.DataFrame({"time": time.clip(max=8), "event": time < 8})
    summary = validate(scenario(), rows, **FAST).summary.iloc[0]
    assert summary["ratio_lower"] < 1 < summary["ratio_upper"]
    assert summary["p_value"] < 1e-6


def test_times_rounded_up_to_years_do_not_bias_the_expected_events(scenario, trial):
    rows = np.ceil(trial(5000, 0.3, censoring=1e9))
    result = validate(scenario(), rows, until=ILL, **FAST)
    assert result.summary["ratio"][0] == pytest.approx(1, abs=0.04)


def test_the_colon_trial_against_r(scenario):
    reference = json.loads((REFERENCE / "survival/colon_death.json").read_text())
    keys = {"where": {"etype": 2, "rx": "Obs"}, "time_unit": "days"}
    file, times = REFERENCE / "trials/colon.csv", [365.25 * year for year in range(1, 6)]
    result = validate(scenario(), file, times=times, **keys, patients=200_000, **FAST)
    curve = pd.DataFrame(reference["km_at_times"]).query("group == 'rx=Obs' and time <= 5")
    ours = result.table[["at_risk", "observed", "observed_lower", "observed_upper"]]
    np.testing.assert_allclose(ours, curve[["n_risk", "surv", "lower", "upper"]], rtol=1e-6)
    mean = pd.DataFrame(reference["rmst"]).query("group == 'rx=Obs' and tau == 5").iloc[0]
    summary = result.summary.iloc[0]
    assert summary["observed_mean"] == pytest.approx(mean["rmst"])
    half = summary["mean_difference_upper"] - summary["mean_difference"]
    assert half == pytest.approx(1.96 * mean["se"], rel=0.002)


@pytest.mark.parametrize("engine", ["cohort", "vector"])
def test_a_cycle_model_is_not_missed_for_moving_in_steps(engine):
    own = {"kind": "internal", "n": 9, "survival": {1: 0.5}}
    model = mortal(exponential(0.1), validation={"own": own})
    rows = pd.DataFrame(
        {"time": stats.expon.ppf(np.arange(0.5, 2000) / 2000, scale=10), "event": 1}
    )
    result = validate(model, rows, cycle_length=1, engine=engine, jobs=1)
    assert abs(result.summary["largest_gap"][0]) < 0.02  # A step is 0.1.
    summary = result.summary.iloc[0]
    assert (summary["cohort"], summary["verdict"]) == ("observed", "pass")
    assert summary["predicted_mean"] == pytest.approx(10 * (1 - np.exp(-1)), abs=0.07)
    exact = (result.table["predicted_lower"] == result.table["predicted_upper"]).all()
    assert exact == (engine == "cohort")
