"""Kaplan-Meier, log-rank, Cox and Aalen-Johansen against statsmodels, SciPy and definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight, survdiff

from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.cox import cox
from microsim.estimation.kaplan_meier import kaplan_meier, median_survival, restricted_mean
from microsim.estimation.log_rank import log_rank
from microsim.estimation.survival.api import fit_survival

RANDOM = np.random.default_rng(11)
X = pd.DataFrame({"a": RANDOM.integers(0, 3, 200), "b": RANDOM.normal(50, 10, 200).round()})
TIME = np.ceil(RANDOM.exponential(20 * np.exp(-0.4 * X["a"].to_numpy())))
EVENT = RANDOM.random(200) < 0.7
ENTRY = np.floor(TIME * RANDOM.random(200) * (RANDOM.random(200) < 0.5))
# statsmodels counts a row as at risk at its entry time. R, and microsim, only after it.
ENTRIES = pytest.mark.parametrize(("entry", "theirs"), [(None, None), (ENTRY, ENTRY + 0.5)])


@ENTRIES
def test_kaplan_meier(entry, theirs):
    ours = kaplan_meier(TIME, EVENT, entry=entry).query("events > 0")
    other = SurvfuncRight(TIME, EVENT, entry=theirs)
    assert_allclose(ours["survival"], other.surv_prob, atol=1e-12)
    assert_allclose(ours["survival_se"], other.surv_prob_se)
    assert_allclose(ours["at_risk"], other.n_risk)


def test_log_log_intervals():
    events = EVENT & (TIME < 40)
    ours = kaplan_meier(TIME, events, np.array([3.0, 10, 25]))
    curve = stats.ecdf(stats.CensoredData.right_censored(TIME, ~events)).sf
    band = curve.confidence_interval(method="log-log")
    assert_allclose(ours["lower"], band.low.evaluate(ours["time"]))
    assert_allclose(ours["upper"], band.high.evaluate(ours["time"]))


def test_with_no_censoring_the_median_and_mean_are_the_usual_ones():
    times = np.array([1.0, 2, 4, 9])
    curve = kaplan_meier(times, np.ones(4, bool))
    assert median_survival(curve)[0] == 3
    assert restricted_mean(curve, 9) == pytest.approx((4, times.std() / 2))


@ENTRIES
def test_log_rank(entry, theirs):
    test = log_rank(TIME, EVENT, X["a"].to_numpy(), entry)
    assert (test.chi_square, test.p) == pytest.approx(survdiff(TIME, EVENT, X["a"], entry=theirs))
    assert test.groups["expected"].sum() == pytest.approx(EVENT.sum())


@ENTRIES
def test_cox(entry, theirs):
    ours = cox(TIME, EVENT, X, entry)
    other = PHReg(TIME, X, EVENT, entry=theirs, ties="efron").fit()
    assert_allclose(ours.coefficients["estimate"], other.params, atol=1e-6)
    assert_allclose(ours.covariance, other.cov_params(), 1e-4)
    assert ours.log_likelihood == pytest.approx(other.llf)
    assert_allclose(ours.schoenfeld.mean(), other.params, atol=1e-5)

    score, began = (X * other.params).sum(axis=1).to_numpy(), 0 * TIME if entry is None else entry
    at = TIME[EVENT, None]
    outlasts = (began < at) & ((at < TIME) | ((at == TIME) & ~EVENT))
    wins = (np.sign(score[EVENT, None] - score) + 1) / 2
    assert ours.concordance == pytest.approx(wins[outlasts].mean())


def test_the_schoenfeld_test_is_the_score_test_of_an_effect_that_grows_with_time():
    model = cox(TIME, EVENT, X)
    rows = np.repeat(np.arange(200), TIME.astype(int))
    day = np.concatenate([np.arange(1, time + 1) for time in TIME])
    x = X.to_numpy()[rows]
    events = EVENT[rows] & (day == TIME[rows])
    split = PHReg(day, np.hstack([x, x * day[:, None]]), events, entry=day - 0.5, ties="efron")
    null = np.append(model.coefficients["estimate"], [0, 0])
    expected = split.score(null) @ np.linalg.solve(-split.hessian(null), split.score(null))
    overall = model.proportional_hazards("identity").iloc[-1]
    assert (overall["chi_square"], overall["df"]) == pytest.approx((expected, 2), rel=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_aalen_johansen_for_competing_risks():
    cause, times = EVENT * (1 + (X["b"] > 50)), np.array([2.0, 9, 30])
    stays = pd.DataFrame({"patient": range(200), "from": "well", "start": 0, "stop": TIME})
    stays["to"] = cause.map({1: "a", 2: "b"})
    ours, other = aalen_johansen(stays, times), CumIncidenceRight(TIME, cause)
    expected = other.cinc[0][np.searchsorted(other.times, times, "right") - 1]
    assert_allclose(ours.query("state == 'a'")["probability"], expected)
    well, curve = ours.query("state == 'well'"), kaplan_meier(TIME, EVENT, times)
    assert_allclose(
        well[["probability", "se", "lower"]], curve[["survival", "survival_se", "lower"]]
    )


def test_aalen_johansen_with_no_censoring_gives_binomial_shares():
    stays = pd.DataFrame(
        [
            *[(1, "a", "b", 0, 1), (1, "b", "a", 1, 4), (1, "a", None, 4, 9)],
            *[(2, "b", "c", 0, 2), (3, "a", "c", 0, 6), (4, "b", None, 0, 9), (5, "a", None, 0, 9)],
        ],
        columns=["patient", "from", "to", "start", "stop"],
    )
    table, shares = aalen_johansen(stays, np.array([0.0, 5])), np.array([3, 2, 0, 3, 1, 1]) / 5
    assert_allclose(table["probability"], shares)
    assert_allclose(table["se"], np.sqrt(shares * (1 - shares) / 5), atol=1e-12)


def test_turnbulls_estimate_is_scipys_isotonic_one_for_a_single_visit_each():
    visit, failed = np.repeat([1.0, 2, 3, 4], 10), np.arange(40) % 10 < np.repeat([2, 6, 4, 8], 10)
    data = pd.DataFrame(
        {"time": np.where(failed, 0, visit), "end": np.where(failed, visit, np.nan)}
    )
    curve = fit_survival(data, upper="end", families="exponential").kaplan_meier
    assert_allclose(
        1 - curve["survival"], optimize.isotonic_regression([0.2, 0.6, 0.4, 0.8]).x, atol=1e-5
    )
