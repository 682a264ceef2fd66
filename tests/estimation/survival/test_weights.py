"""Counts against the repeated rows, and robust weights against R's survival."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE

from microsim import InputError, fit_survival
from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.cox import cox
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.survival import words
from microsim.estimation.weights import RowWeights

R = json.loads((REFERENCE / "survival" / "weighted.json").read_text())
OPTIONS = {"time": "years", "event": "status", "covariates": "hormon,size"}


@pytest.fixture(scope="module")
def gbsg():
    d = pd.read_csv(REFERENCE / "trials" / "gbsg.csv").eval("years = rfstime / 365.25")
    d["w"] = np.where(d["hormon"] == 1, 90 / d["age"], d["age"] / 40) * (1 + d["nodes"] / 10)
    return d.assign(late=np.where(d["pid"] % 3 == 0, d["years"] * (d["pid"] % 7) / 10, 0))


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "loglogistic"])
def test_weighted_fits_and_their_robust_errors_are_survregs(gbsg, family):
    fit = fit_survival(gbsg, **OPTIONS, weights="w", families=family).model()
    effects = np.array([*fit.coefficients.values()])[-2:] * (-1 if family == "exponential" else 1)
    errors = np.sqrt(np.diag(fit.covariance))[-2:]
    assert_allclose([*effects, *errors, fit.log_likelihood], R[family], rtol=1e-4)


@pytest.mark.parametrize("name", ["plain", "late"])
def test_weighted_curves_tests_and_cox_models_are_rs(gbsg, name):
    entry = "late" if name == "late" else None
    fits = fit_survival(gbsg, **OPTIONS, entry=entry, weights="w", families="exponential")
    cox, rows = fits.cox, fits.sample
    found = [*cox.coefficients["estimate"], *cox.coefficients["se"]]
    found += [cox.null_log_likelihood, cox.log_likelihood, cox.score_test, cox.concordance]
    assert_allclose(found, R[f"{name}_cox"], rtol=1e-5)
    assert_allclose(fits.log_rank.chi_square, R[f"{name}_log_rank"], rtol=1e-6)
    for transform, key in (("identity", "proportional_hazards"), ("km", "proportional_hazards_km")):
        drift = cox.proportional_hazards(transform)["chi_square"].iloc[-1]
        assert_allclose(drift, R[f"{name}_{key}"], rtol=1e-4)
    curve = kaplan_meier(rows.time, rows.events, np.array([1.0, 3, 5]), rows.entry, rows.weights)
    assert_allclose(curve["survival"], R[f"{name}_survival"], rtol=1e-8)
    assert_allclose(curve["survival_se"], R[f"{name}_survival_se"], rtol=1e-5)
    whole = fit_survival(gbsg, "years", "status", entry=entry, weights="w", families="exponential")
    assert_allclose(whole.groups[0].restricted_mean(5), R[f"{name}_mean_to_5"], rtol=1e-5)


@pytest.mark.slow
def test_the_weighted_schoenfeld_test_rejects_one_true_model_in_twenty():
    """Taking these weights as counts, as cox.zph does, would reject far more."""
    rng, trials, found = np.random.default_rng(20), 400, {True: [], False: []}
    for _ in range(trials):
        x, weight = rng.integers(0, 2, 300), rng.integers(1, 6, 300).astype(float)
        time, end = rng.exponential(np.exp(-0.5 * x)), rng.uniform(0, 3, 300)
        rows = np.minimum(time, end), time < end, pd.DataFrame({"x": x})
        for robust, p in found.items():
            p.append(cox(*rows, weights=RowWeights(weight, robust)).proportional_hazards()["p"][0])
    rejected = {robust: np.mean(np.array(p) < 0.05) for robust, p in found.items()}
    assert rejected[True] == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / trials))
    assert rejected[False] > 0.2


def assert_same(first, second, *tables):
    for table in tables:
        pd.testing.assert_frame_equal(table(first), table(second), rtol=2e-4, atol=1e-6)


TABLES = (
    lambda fits: fits.estimates,
    lambda fits: fits.summary,
    lambda fits: fits.fits[["family", "aic", "bic"]],
    lambda fits: fits.kaplan_meier[["time", "survival", "survival_se"]],
    lambda fits: pd.DataFrame({"hazard": fits.groups[0].hazard()[1]}),
)
TESTS = (
    lambda fits: fits.cox.coefficients,
    lambda fits: fits.cox.proportional_hazards(),
    lambda fits: fits.cox.proportional_hazards("rank"),
    lambda fits: pd.DataFrame([fits.log_rank.chi_square, fits.cox.concordance]),
)


def test_the_scale_of_robust_weights_changes_nothing(gbsg):
    options = OPTIONS | {"weights": "w", "families": "weibull,gengamma"}
    small, large = (fit_survival(gbsg.assign(w=gbsg["w"] * k), **options) for k in (1e-6, 1e3))
    assert_same(small, large, *TABLES, *TESTS)


@pytest.mark.parametrize("more", [{}, {"entry": "late"}, {"upper": "upper"}])
def test_counts_give_what_the_repeated_rows_give(gbsg, more):
    rows = gbsg.assign(years=np.ceil(gbsg["years"] * 4) / 4, count=gbsg["pid"] % 4)[::3]
    rows["upper"] = np.where(rows["status"] == 1, rows["years"] + 0.5, np.nan)
    options = OPTIONS | more | {"families": "weibull,spline:1", "time_unit": "years"}
    counted = fit_survival(rows, **options, weights="count")
    repeated = fit_survival(
        rows.loc[rows.index.repeat(rows["count"])].drop(columns="pid"), **options
    )
    assert_same(counted, repeated, *TABLES, lambda fits: fits.kaplan_meier, lambda fits: fits.fits)
    assert_same(counted, repeated, *(() if "upper" in more else TESTS))


GROUPED = pd.DataFrame(
    {"time": [1, 2, 3, 4, 5, 6, 6], "event": [1] * 6 + [0], "count": [2, 3, 4, 3, 2, 1, 185]}
)


def test_grouped_rows_give_events_over_time_at_risk(tmp_path):
    fits = fit_survival(GROUPED, weights="count", families="exponential", time_unit="months")
    rate = fits.estimates.iloc[0]
    assert_allclose([rate["estimate"], rate["se"]], [15 / 1158, 15**0.5 / 1158], rtol=1e-5)
    assert "7 rows that count 200 patients, 15 events" in words.description(fits)
    assert not fits.warnings


def test_whole_numbers_that_may_be_matching_weights_are_questioned():
    rows = GROUPED.rename(columns={"count": "match_weight"})
    options = {"weights": "match_weight", "families": "exponential", "time_unit": "months"}
    assert "--robust" in str(fit_survival(rows, **options).warnings[0])
    counts, robust = (fit_survival(rows, **options, robust=r) for r in (False, True))
    assert not counts.warnings
    assert robust.estimates["se"][0] > 2 * counts.estimates["se"][0]


@pytest.mark.parametrize(
    ("count", "message"), [(-1, "a weight of 0 or more"), (0, "every weight"), (0.5, "whole")]
)
def test_weights_that_make_no_sense_are_refused(count, message):
    with pytest.raises(InputError, match=message):
        fit_survival(GROUPED.assign(count=count), weights="count", robust=False)


def test_times_that_differ_only_by_rounding_are_ties():
    """The expected values are those of R's survival."""
    a, b, c, d = 1.1000000000000014, 1.0999999999999943, 2.299999999999997, 2.3000000000000043
    time = [a, a, b, a, b, a, a, a, c, c, c, c, c, c, d, c]
    rows = pd.DataFrame({"time": time, "event": [1, 0, 1, 0, 0, 1, 1, 0, 1, 1, 0, 0, 1, 0, 1, 0]})
    curve = fit_survival(rows, families="exponential").kaplan_meier
    assert_allclose(curve["survival"], [0.75, 0.375])
    fits = fit_survival(rows.assign(x=[0, 1] * 8), covariates="x", families="exponential")
    assert fits.cox.coefficients["estimate"][0] == pytest.approx(-1.300, abs=5e-4)
    assert fits.log_rank.chi_square == pytest.approx(2.917, abs=5e-4)
    stays = pd.DataFrame({"from": "well", "to": rows["event"].map({1: "dead"}), "stop": time})
    states = aalen_johansen(stays.assign(start=0.0, patient=stays.index), np.array([1.1, 2.3]))
    assert_allclose(states.query("state == 'well'")["probability"], [0.75, 0.375])


def test_the_numbers_at_risk_under_a_plot_are_patients_whatever_the_weights_scale(gbsg):
    shares = gbsg.assign(w=gbsg["w"] / gbsg["w"].sum())
    fits = fit_survival(shares, "years", "status", weights="w", families="exponential")
    shown = {text.xy[0]: text.get_text() for text in fits.plot_fit("exponential").texts}
    assert shown == {time: str((gbsg["years"] >= time).sum()) for time in range(8)}
