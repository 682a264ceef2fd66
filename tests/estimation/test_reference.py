"""Every result of R's flexsurv and survival packages in the reference data."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE

from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.kaplan_meier import kaplan_meier, restricted_mean
from microsim.estimation.survival.api import fit_survival

NAMES = {
    "exp": "exponential",
    "weibullPH": "weibull_ph",
    "llogis": "loglogistic",
    "lnorm": "lognormal",
    "spline1": "spline:1",
    "spline2": "spline:2",
}


def trial(name):
    return pd.read_csv(REFERENCE / "trials" / f"{name}.csv")


def case(name):
    """The data and options of each reference file."""
    if name.startswith("colon"):
        data = trial("colon").query("etype == 2" if name == "colon_death" else "etype == 1")
        options = {"event": "status", "covariates": "rx", "reference": {"rx": "Obs"}}
        return data.assign(years=data["time"] / 365.25), {"time": "years"} | options
    if name == "gbsg":
        data = trial("gbsg").eval("years = rfstime / 365.25")
        return data, {"time": "years", "event": "status", "covariates": "hormon"}
    if name == "gbsg_interval":
        return trial(name), {"time": "left", "upper": "right", "covariates": "hormon"}
    data, options = trial("mgus2_age_bhazard"), {"event": "death", "covariates": "sex"}
    if name == "mgus2_left_truncated":
        return data, options | {"time": "age_exit", "entry": "age"}
    return data, options | {"time": "years", "background": "bhazard"}


def reference(package, name):
    return json.loads((REFERENCE / package / f"{name}.json").read_text())


@pytest.mark.parametrize(
    "name",
    ["gbsg", "colon_death", "gbsg_interval", "mgus2_left_truncated", "mgus2_relative_survival"],
)
def test_flexsurv(name):
    expected = {NAMES.get(k, k): v for k, v in reference("flexsurv", name)["fits"].items()}
    data, options = case(name)
    result, covariate = (
        fit_survival(data, families=list(expected), **options),
        options["covariates"],
    )
    for family, theirs in expected.items():
        fit = result.model(family)
        assert fit.log_likelihood == pytest.approx(theirs["loglik"], abs=1e-4), family
        assert fit.aic == pytest.approx(theirs["AIC"], abs=2e-4)
        ours = list(fit.coefficients.values())
        assert_allclose(ours, list(theirs["estimation_scale"].values()), 1e-3, err_msg=family)
        natural = result.estimates.query("family == @family")["estimate"]
        assert_allclose(natural, list(theirs["estimates"].values()), 1e-3)
        se, their_se = (np.sqrt(np.diag(c)) for c in (fit.covariance, theirs["covariance"]))
        assert_allclose(se, their_se, 1e-3, err_msg=family)
        correlation = fit.covariance / np.outer(se, se)
        assert_allclose(correlation, theirs["covariance"] / np.outer(their_se, their_se), atol=1e-3)
        since = theirs["predictions_conditional_on_survival_to"]
        for point in theirs["predictions"]:
            curve, time = fit.distribution({covariate: point[covariate]}), float(point["time"])
            survival = curve.survival(time) / (curve.survival(float(since)) if since else 1)
            assert survival == pytest.approx(point["survival"], rel=1e-3)
            if not since:  # The reference's conditional hazards are not h(t), even for a constant.
                assert curve.hazard(time) == pytest.approx(point["hazard"], rel=1e-3)
                fitted = result.predictions[f"{covariate}={point[covariate]}", family]
                assert fitted.restricted_mean(time)[0] == pytest.approx(point["rmst"], rel=1e-3)


@pytest.mark.parametrize("name", ["gbsg", "colon_death", "colon_recurrence"])
def test_survival(name):
    theirs, (data, options) = reference("survival", name), case(name)
    result = fit_survival(data, families="exponential", **options)
    steps = pd.read_csv(REFERENCE / "survival" / f"km_{name}.csv")
    assert list(result.kaplan_meier["group"]) == list(steps["group"])
    assert_allclose(result.kaplan_meier.iloc[:, 1:], steps.iloc[:, 1:], 1e-9)
    groups = {group.name: group for group in result.groups}
    for point in theirs["km_at_times"]:
        rows = groups[point.pop("group")].sample
        ours = kaplan_meier(rows.time, rows.events, np.array([point["time"]], float))
        assert_allclose(ours.iloc[0], list(point.values()), 1e-9)
    medians = result.summary.query("family == 'observed'").filter(like="median")
    expected = pd.DataFrame(theirs["median"])[["median", "lower", "upper"]].astype(float)
    assert_allclose(medians, expected, 1e-9)
    for row in theirs["rmst"]:
        ours = restricted_mean(groups[row["group"]].curve, row["tau"])
        assert_allclose(ours, [row["rmst"], row["se"]], 1e-9)
    test = result.log_rank
    assert (test.chi_square, test.df) == pytest.approx(
        [theirs["logrank"][k] for k in ("chisq", "df")]
    )
    assert_allclose(test.groups["expected"], theirs["logrank"]["expected"])
    assert_allclose(test.variance, theirs["logrank"]["variance"])

    for model in (theirs["cox"], theirs["cox_adjusted"]):
        options["covariates"] = model["formula"].split("~")[1].split("+")
        cox = fit_survival(data, families="exponential", **options).cox
        assert_allclose(cox.coefficients["estimate"], list(model["coef"].values()), 1e-4)
        assert_allclose(cox.coefficients["se"], list(model["se"].values()), 1e-5)
        assert_allclose(cox.covariance, model["covariance"], 1e-3)
        ours = cox.log_likelihood, cox.null_log_likelihood, cox.score_test, cox.concordance
        keys = ("loglik", "loglik_null", "score_test", "concordance")
        assert_allclose(ours, [model[key] for key in keys], 1e-8)
        for transform, rows in model["zph"].items():
            ours = cox.proportional_hazards(transform).iloc[:, 1:]
            assert_allclose(ours, pd.DataFrame(rows).iloc[:, 1:], 1e-4, err_msg=transform)


@pytest.mark.parametrize("name", ["colon", "mgus2"])
def test_aalen_johansen(name):
    if name == "colon":
        names = {"id": "patient", "tstart": "start", "tstop": "stop"}
        stays = trial("colon_illness_death").rename(columns=names)
        stays = stays.replace({"from": {"entry": "(s0)"}, "to": {"censor": None}})
    else:
        stays = trial("mgus2").rename(columns={"id": "patient"})
        stays["to"] = np.select([stays["pstat"] == 1, stays["death"] == 1], ["pcm", "death"], None)
        stays["stop"] = stays["ptime"].where(stays["pstat"] == 1, stays["futime"])
        stays = stays.assign(**{"from": "(s0)", "start": 0})
    for group, theirs in pd.read_csv(REFERENCE / "survival" / f"aj_{name}.csv").groupby("group"):
        column, _, level = group.partition("=")
        rows = stays[stays[column] == level] if level else stays
        both = theirs.merge(aalen_johansen(rows, theirs["time"].unique()), on=["time", "state"])
        assert len(both) == len(theirs)
        assert_allclose(both["probability"], both["prob"], atol=1e-10)
        assert_allclose(both["se_y"], both["se_x"], atol=1e-10)
