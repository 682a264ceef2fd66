"""Fits and curves of lifelines and scikit-survival. `make test-libraries` installs them."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from support import assert_within_error, mortal, simulate

import microsim
from microsim import Hazard, InputError
from microsim.runs.totals import draw_parameters

lifelines = pytest.importorskip("lifelines")
sksurv = pytest.importorskip("sksurv.linear_model")
pytestmark = pytest.mark.filterwarnings(
    "ignore:::(lifelines|autograd|formulaic|sksurv|sklearn|scipy)"
)

PATIENT = pd.DataFrame({"x": [0.7], "arm": ["b"]})
TIMES = np.linspace(1e-9, 60, 6001)
KEYS = {
    "horizon": 5,
    "population": {"x": 0.7, "arm": {"distribution": "categorical", "probabilities": {"b": 1}}},
}


@pytest.fixture(scope="module")
def trial():
    """Simulated patients, with times in months."""
    random = np.random.default_rng(3)
    rows = pd.DataFrame({"x": random.normal(1, 1, 300), "arm": random.choice([*"abc"], 300)})
    times = 40 * random.weibull(1.3, 300) * np.exp(0.3 * rows["x"] - 0.5 * (rows["arm"] == "b"))
    return rows.assign(months=np.minimum(times, 80), died=times < 80)


def assert_lives(hazard, survival):
    """Life-years to five years are the area under the library's own curve."""
    model = mortal(Hazard(fit=hazard, time_unit="months"), **KEYS)
    summary = simulate(model, 4000, replications=10, sampling="sobol").summary
    assert summary["life_years_se"][0] < 2e-3
    assert summary["life_years"][0] == pytest.approx(
        trapezoid(np.ravel(survival), TIMES) / 12, abs=3e-3
    )
    assert not model.warnings
    return model


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("WeibullAFTFitter", {"formula": "x + arm"}),
        ("WeibullAFTFitter", {"formula": "C(arm) + x", "ancillary": "x"}),
        ("LogNormalAFTFitter", {"formula": "x + arm", "ancillary": "arm"}),
        ("LogLogisticAFTFitter", {"formula": "x"}),
        (
            "GeneralizedGammaRegressionFitter",
            {"regressors": {"mu_": "x", "sigma_": "1", "lambda_": "1"}},
        ),
    ],
)
def test_a_regression_gives_its_own_survival_and_covariance(trial, name, keys):
    fitted = getattr(lifelines, name)().fit(trial, "months", "died", **keys)
    model = assert_lives(fitted, fitted.predict_survival_function(PATIENT, times=TIMES))
    draws = pd.DataFrame(draw_parameters(model, 4000, 1))
    ours = np.linalg.eigvalsh(draws.cov())
    assert ours == pytest.approx(
        np.linalg.eigvalsh(fitted.variance_matrix_), rel=4 * (2 / 4000) ** 0.5
    )


@pytest.mark.parametrize(
    "name", ["Weibull", "LogNormal", "LogLogistic", "Exponential", "KaplanMeier"]
)
def test_a_fit_with_no_covariates_gives_its_own_survival(trial, name):
    fitted = getattr(lifelines, f"{name}Fitter")().fit(trial["months"], trial["died"])
    assert_lives(fitted, fitted.survival_function_at_times(TIMES))


def test_an_exponential_fit_has_the_error_of_a_log_rate(trial):
    fitted = lifelines.ExponentialFitter().fit(trial["months"], trial["died"])
    (draws,) = draw_parameters(mortal(fitted), 4000, 1).values()
    assert_within_error(draws.var() * trial["died"].sum(), 1, (2 / 4000) ** 0.5)


def test_a_cox_model_gives_its_own_survival_and_is_saved(trial, tmp_path):
    fitted = lifelines.CoxPHFitter().fit(trial, "months", "died", formula="x + arm")
    steps = fitted.predict_survival_function(PATIENT).reindex(TIMES, method="ffill").fillna(1)
    model = assert_lives(fitted, steps)
    assert draw_parameters(model, 4000, 1)["cox: effect of x"].std() == pytest.approx(
        fitted.standard_errors_["x"], 0.05
    )
    again = microsim.load(model.save(tmp_path))
    pd.testing.assert_frame_equal(
        simulate(again, 50, "compiled").summary, simulate(model, 50, "simpy").summary
    )
    with pytest.raises(
        InputError, match="the Cox model ends at 80 months, and is needed until 120"
    ):
        mortal(Hazard(fit=fitted, time_unit="months"), **KEYS | {"horizon": 10})
    with pytest.raises(InputError, match="with strata"):
        mortal(lifelines.CoxPHFitter().fit(trial, "months", "died", strata="arm"))


def test_a_curve_of_scikit_survival_is_survival_or_a_cumulative_hazard(trial):
    outcome = np.array([*zip(trial["died"], trial["months"], strict=True)], "bool, float")
    fitted = sksurv.CoxPHSurvivalAnalysis().fit(trial[["x"]], outcome)
    (curve,) = fitted.predict_survival_function(PATIENT[["x"]])
    survival = np.where(curve.x[0] > TIMES, 1, curve(TIMES))
    assert_lives(curve, survival)
    assert_lives(fitted.predict_cumulative_hazard_function(PATIENT[["x"]])[0], survival)
    assert [warning.code for warning in mortal(curve).warnings] == ["unit-assumed"]
    with pytest.raises(InputError, match="a CoxPHSurvivalAnalysis cannot be read"):
        mortal(fitted)


def test_lifelines_reads_the_stays_of_a_run():
    keys = {"parameters": {"hr": 1}, "population": {"x": {"distribution": "bernoulli", "p": 0.5}}}
    stays = simulate(mortal({"median": 4}, None, {"hazard_ratio": "2 ** x"}, **keys), 2000).stays
    fitted = lifelines.CoxTimeVaryingFitter().fit(
        stays, "event", "start", "stop", id_col="patient", formula="x"
    )
    assert_within_error(fitted.params_["x"], np.log(2), fitted.standard_errors_["x"])


def test_a_generalised_gamma_with_no_covariates(trial):
    fitted = lifelines.GeneralizedGammaFitter().fit(trial["months"], trial["died"])
    assert_lives(fitted, fitted.survival_function_at_times(TIMES))


def test_clustered_errors_are_kept(trial):
    rows = pd.concat([trial[["x", "months", "died"]].rename_axis("id").reset_index()] * 4)
    fitted = lifelines.CoxPHFitter().fit(
        rows.reset_index(drop=True), "months", "died", cluster_col="id"
    )
    draws = draw_parameters(mortal(Hazard(fit=fitted, time_unit="months"), **KEYS), 4000, 1)
    se = fitted.standard_errors_["x"]
    assert se > 1.5 * np.sqrt(fitted.variance_matrix_.iloc[0, 0])
    assert_within_error(list(draws.values())[-1].std(), se, se / np.sqrt(8000))


def test_a_factor_of_yes_and_no_takes_the_attribute_but_a_transformed_one_does_not(trial):
    rows = trial.assign(smoker=np.where(trial["x"] > 1, "yes", "no"), stage=1 + (trial["x"] > 1))
    population = {"smoker": {"file": pd.DataFrame({"smoker": ["yes"] * 2})}, "stage": 2}
    fitted = lifelines.WeibullAFTFitter().fit(rows, "months", "died", formula="smoker")
    model = mortal(Hazard(fit=fitted, time_unit="months"), horizon=5, population=population)
    curve = fitted.predict_survival_function(pd.DataFrame({"smoker": ["yes"]}), TIMES).iloc[:, 0]
    row = simulate(model).summary.iloc[0]
    assert_within_error(row["life_years"], trapezoid(curve, TIMES) / 12, row["life_years_se"])
    fitted = lifelines.WeibullAFTFitter().fit(rows, "months", "died", formula="C(stage-1)")
    with pytest.raises(InputError, match="the fit needs a value for"):
        mortal(Hazard(fit=fitted, time_unit="months"), population=population)


def test_a_curve_ends_with_its_follow_up_whatever_its_timeline():
    curve = lifelines.KaplanMeierFitter().fit([1, 2, 2], [1, 0, 0], timeline=np.arange(11))
    with pytest.raises(InputError, match="ends at"):
        mortal(Hazard(fit=curve, time_unit="years"))
