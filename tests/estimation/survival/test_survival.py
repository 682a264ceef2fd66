"""Parametric fits against known truths, closed forms and SciPy's densities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from support import SCENARIOS, assert_within_error

from microsim import hazards
from microsim.estimation.survival import search
from microsim.estimation.survival.api import fit_survival
from microsim.hazards.spline import SplineForm

GBSG = pd.read_csv(SCENARIOS / "data" / "gbsg.csv")
EVERY = "standard,weibull_ph,spline:2,spline:1:odds,spline:1:normal,piecewise,mixture_cure"
EFFECT = 0.4
# The truth given a covariate's effect e, and its parameters on their natural scale.
TRUTHS = {
    "exponential": (lambda e: hazards.Exponential(0.3 * np.exp(e)), [0.3]),
    "weibull": (lambda e: hazards.Weibull(0.7, 4 * np.exp(e)), [0.7, 4]),
    "weibull_ph": (lambda e: hazards.WeibullPH(2.5, 0.02 * np.exp(e)), [2.5, 0.02]),
    "gompertz": (lambda e: hazards.Gompertz(-0.3, 0.4 * np.exp(e)), [-0.3, 0.4]),
    "lognormal": (lambda e: hazards.LogNormal(1 + e, 0.8), [1, 0.8]),
    "loglogistic": (lambda e: hazards.LogLogistic(1.7, 3 * np.exp(e)), [1.7, 3]),
    "gamma": (lambda e: hazards.Gamma(2.2, 0.6 * np.exp(e)), [2.2, 0.6]),
    "gengamma": (lambda e: hazards.GeneralisedGamma(1 + e, 0.7, -0.6), [1, 0.7, -0.6]),
    "piecewise:1:4": (
        lambda e: hazards.Piecewise([0, 1, 4], [r * np.exp(e) for r in (0.4, 0.1, 0.3)]),
        [0.4, 0.1, 0.3],
    ),
    "mixture_cure": (
        lambda e: hazards.MixtureCure(special.expit(e - 1), hazards.Weibull(1.5, 2)),
        [special.expit(-1), 1.5, 2],
    ),
}


def simulated(truth, observation="right", n=3000):
    random = np.random.default_rng(7)
    x, censored = random.normal(0, 1, n), random.uniform(4, 14, n)
    with np.errstate(all="ignore"):
        time = truth(EFFECT * x).inverse(random.exponential(size=n))
    data = pd.DataFrame({"x": x, "time": np.minimum(time, censored), "event": time < censored})
    if observation == "late":
        data["entry"] = np.maximum(random.uniform(-1, 3, n), 0)
        return data.query("time > entry"), {"entry": "entry"}
    if observation == "interval":
        visits = np.floor(2 * np.minimum(time, censored)) / 2
        seen = visits + 0.5 < censored
        return data.assign(time=visits, upper=np.where(seen, visits + 0.5, np.nan)), {
            "upper": "upper"
        }
    return data, {}


@pytest.mark.parametrize("observation", ["right", "late", "interval"])
@pytest.mark.parametrize("family", TRUTHS)
def test_known_parameters_are_recovered(family, observation):
    truth, parameters = TRUTHS[family]
    data, options = simulated(truth, observation)
    table = fit_survival(data, covariates="x", families=family, **options).estimates
    assert_within_error(table["estimate"], [*parameters, EFFECT], table["se"])
    assert (table["se"] < 0.25 * np.abs([*parameters, EFFECT])).all()


@pytest.mark.parametrize("link", ["hazard", "odds", "normal"])
def test_a_known_spline_is_recovered(link):
    knots, gamma = [-2.0, 0.8, 2.5], [-1.2, 1.5, 0.05]
    data, options = simulated(lambda e: hazards.Spline(knots, [gamma[0] + e, *gamma[1:]], link))
    sample = fit_survival(data, covariates="x", families="exponential", **options).sample
    fit = search.fit_form(SplineForm(knots, link), sample)
    errors = np.sqrt(np.diag(fit.covariance))
    assert_within_error([*fit.coefficients.values()], [*gamma, EFFECT], errors)


def test_an_excess_hazard_is_recovered_from_all_deaths():
    random = np.random.default_rng(3)
    background = random.uniform(0.02, 0.3, 5000)
    time = np.minimum(6 * random.weibull(0.8, 5000), random.exponential(1 / background))
    data = pd.DataFrame({"time": np.minimum(time, 8), "event": time < 8, "expected": background})
    result = fit_survival(data, background="expected", families="weibull")
    assert_within_error(result.estimates["estimate"], [0.8, 6], result.estimates["se"])
    assert result.model().excess and "background" not in str(result.warnings)
    months = data.assign(time=12 * data["time"])
    warnings = fit_survival(months[:200], background="expected", families="exponential").warnings
    assert "Give it in the unit of 'time'" in str(warnings[0])


def test_exponential_and_piecewise_rates_are_events_over_time_at_risk():
    data = pd.DataFrame({"time": [1, 2, 2, 3, 5, 7], "event": [1, 1, 0, 1, 1, 0]})
    result = fit_survival(data, families=["exponential", "piecewise:2"])
    rates = result.estimates.sort_values(["family", "parameter"])
    assert_allclose(rates["estimate"], [4 / 20, 2 / 11, 2 / 9], 1e-5)
    assert_allclose(rates["se"], [2 / 20, 2**0.5 / 11, 2**0.5 / 9], 1e-4)
    likelihood = 4 * np.log(0.2) - 4
    row = result.fits.set_index("family").loc["exponential", ["log_likelihood", "aic", "bic"]]
    assert list(row) == pytest.approx([likelihood, 2 - 2 * likelihood, np.log(6) - 2 * likelihood])


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("weibull", lambda a, b: stats.weibull_min(a, scale=b)),
        ("loglogistic", lambda a, b: stats.fisk(a, scale=b)),
        ("gamma", lambda a, b: stats.gamma(a, scale=1 / b)),
        ("lognormal", lambda a, b: stats.lognorm(b, scale=a)),
    ],
)
def test_the_maximum_is_that_of_scipys_density(family, law):
    time, event = GBSG["rfstime"] / 365.25, GBSG["status"] == 1

    def loss(values):
        frozen = law(*np.exp(values))
        return -frozen.logpdf(time[event]).sum() - frozen.logsf(time[~event]).sum()

    best = optimize.minimize(loss, [0.0, 0.0])
    fit = fit_survival(GBSG.assign(time=time), event="status", families=family).model()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose([*fit.coefficients.values()], best.x, atol=1e-4)


def test_days_or_years_give_the_same_curve_and_so_does_a_covariate_in_other_units():
    options = {"event": "status", "covariates": "nodes", "by": "hormon", "families": EVERY}
    days = fit_survival(GBSG.eval("nodes = 1000 * nodes + 1e5"), "rfstime", **options)
    years = fit_survival(GBSG.eval("rfstime = rfstime / 365.25"), "rfstime", **options)
    assert list(days.models) == list(years.models) and len(days.models) == 13
    shift = years.fits["log_likelihood"] - days.fits["log_likelihood"]
    assert_allclose(shift, GBSG["status"].sum() * np.log(365.25), atol=1e-5)
    times = np.array([0.5, 3, 20])
    for family, fit in years.models.items():
        other = days.model(family).distribution({"nodes": 104_000, "hormon": 1})
        curve = fit.distribution({"nodes": 4, "hormon": 1})
        assert_allclose(other.survival(365.25 * times), curve.survival(times), 1e-4, 1e-7, family)


def test_by_is_the_same_as_fitting_each_group_alone():
    options = {"time": "rfstime", "event": "status", "families": "weibull_ph"}
    both = fit_survival(GBSG, by="hormon", **options).estimates
    alone = pd.concat(fit_survival(GBSG, where={"hormon": k}, **options).estimates for k in (0, 1))
    assert_allclose(both[["estimate", "se"]], alone[["estimate", "se"]], 1e-3)


def test_late_entry_on_the_age_scale_needs_no_starting_values():
    random = np.random.default_rng(5)
    entry = random.uniform(55, 85, 2000)
    death = hazards.Weibull(8, 85).time_after(entry, random.exponential(size=2000))
    data = pd.DataFrame(
        {"age": entry, "time": np.minimum(death, entry + 8), "event": death < entry + 8}
    )
    result = fit_survival(data, entry="age", families="weibull")
    assert_within_error(result.estimates["estimate"], [8, 85], result.estimates["se"])
    observed, fitted = result.summary["restricted_mean"]
    assert_within_error(fitted, observed, result.summary["restricted_mean_se"][0])


def test_a_pilot_on_some_rows_does_not_change_the_answer(monkeypatch):
    options = {"time": "rfstime", "event": "status", "covariates": "hormon", "families": "gengamma"}
    direct = fit_survival(GBSG, **options).estimates["estimate"]
    monkeypatch.setattr(search, "_PILOT_ROWS", 200)
    monkeypatch.setattr("microsim.estimation.survival.likelihood._BLOCK", 100)
    assert_allclose(fit_survival(GBSG, **options).estimates["estimate"], direct, 1e-4)


def test_summaries_agree_with_quadrature_over_the_patients():
    result = fit_survival(
        GBSG, "rfstime", "status", covariates="nodes", families="weibull", horizon=9000
    )
    curves = result.model().distribution({"nodes": GBSG["nodes"].to_numpy()})
    row = result.summary.iloc[1]
    assert curves.survival(row["median"]).mean() == pytest.approx(0.5)
    area = integrate.quad(lambda t: curves.survival(t).mean(), 0, 9000)[0]
    assert row["mean_to_horizon"] == pytest.approx(area, rel=1e-6)
    last = result.curves.iloc[-1]
    fall = np.log(curves.survival(8999.5).mean() / curves.survival(9000.5).mean())
    assert last["hazard"] == pytest.approx(fall, rel=1e-5)


def test_the_error_of_an_exponential_mean_is_that_of_its_rate():
    row = fit_survival(GBSG, "rfstime", "status", families="exponential", horizon=1e5).summary.iloc[
        1
    ]
    mean = GBSG["rfstime"].sum() / 299
    assert [row["mean_to_horizon"], row["mean_to_horizon_se"]] == pytest.approx(
        [mean, mean / 299**0.5], 1e-3
    )


def test_a_median_that_is_never_reached_is_infinite():
    data, _ = simulated(lambda e: hazards.Gompertz(-1.0, 0.3 + 0 * e), n=500)
    medians = fit_survival(data, families="gompertz").summary["median"]
    assert np.isnan(medians[0]) and medians[1] == np.inf


def test_a_family_that_does_not_converge_is_named_and_not_ranked():
    data = pd.DataFrame({"time": np.arange(1, 31), "event": 1})  # Nobody is cured.
    result = fit_survival(data, families="mixture_cure,weibull", time_unit="days")
    assert list(result.fits["converged"]) == [True, False]
    assert result.fits.iloc[1][["aic", "aic_rank", "bic_rank"]].isna().all()
    assert "logit(cure)" in result.fits["note"][1] and "logit(cure)" in str(result.warnings[0])
    assert list(result.models) == ["weibull"]


def test_an_infinite_effect_is_named():
    data = GBSG.assign(spared=(GBSG["status"] == 0) & (GBSG["pid"] % 9 == 0))
    result = fit_survival(data, "rfstime", "status", covariates="age,spared", families="weibull")
    assert result.fits["note"][0] == "the data do not determine effect of spared"
    assert result.cox is None and "spared" in result.cox_note


def test_an_event_at_time_zero_gets_half_the_shortest_time():
    data = pd.DataFrame({"time": [0, 0, 4, 6, 9], "event": [1, 0, 1, 1, 0]})
    result = fit_survival(data, families="exponential,lognormal", time_unit="days")
    assert result.model("exponential").distribution().rate == pytest.approx(3 / (2 + 19), 1e-5)
    assert result.fits["converged"].all() and result.model().n == 5
    assert "2 rows have no length (line 2, 3)" in str(result.warnings[0])
