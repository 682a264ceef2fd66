"""Read the fitted models and curves of lifelines and scikit-survival, without importing either.

A model becomes a `Fit`, with its covariance, and a curve becomes a table. So they run on every
engine and can be saved, like those that come from files.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from microsim.errors import InputError, Place
from microsim.hazards.forms import FORMS
from microsim.numeric import Floats
from microsim.scenario.fit_file import Baseline, Covariate, Fit, imported

if TYPE_CHECKING:
    import pandas as pd

_WEIBULL = "weibull", {"rho_": "shape", "lambda_": "scale"}
_LOGNORMAL = "lognormal", {"mu_": "meanlog", "sigma_": "sdlog"}
_LOGLOGISTIC = "loglogistic", {"beta_": "shape", "alpha_": "scale"}
_REGRESSIONS = {
    "WeibullAFTFitter": _WEIBULL,
    "LogNormalAFTFitter": _LOGNORMAL,
    "LogLogisticAFTFitter": _LOGLOGISTIC,
    "GeneralizedGammaRegressionFitter": (
        "gengamma",
        {"mu_": "mu", "sigma_": "sigma", "lambda_": "q"},
    ),
}
"""Each of lifelines' regressions: its family, and our name for each of its parameters in order.

Their linear predictors are on the scales on which we estimate those parameters.
"""
_PLAIN = {
    "WeibullFitter": _WEIBULL,
    "LogNormalFitter": _LOGNORMAL,
    "LogLogisticFitter": _LOGLOGISTIC,
    "GeneralizedGammaFitter": ("gengamma", {"mu_": "mu", "ln_sigma_": "sigma", "lambda_": "q"}),
    "ExponentialFitter": ("exponential", {"lambda_": "rate"}),
}
"""Likewise its fits with no covariates, whose parameters are natural unless named `ln_`."""
_LEVEL = re.compile(r"(C\((\w+)(?:,.*)?\)|\w+)\[T\.([^\]]*)\]")
"""A column that a formula makes of a category, such as `C(arm)[T.new]`."""


def read_foreign(model: Any, place: Place) -> Fit | pd.DataFrame:
    """A model as a `Fit` with no time unit, or a curve as the columns `time` and `survival`.

    Raises `InputError` for anything that cannot be read faithfully.
    """
    kind = type(model).__name__
    if kind == "StepFunction":
        values = model.a * np.asarray(model.y, float) + model.b
        if np.ptp(values) == 0:
            cause = "this curve is level, so it may be survival or a cumulative hazard"
            raise InputError.at(place, cause, "Give a curve with at least one event.")
        return _curve(model.x, np.exp(-values) if values[-1] > values[0] else values)
    if kind.endswith("Fitter") and not hasattr(model, "event_observed"):
        raise InputError.at(place, f"this {kind} has not been fitted", "Call its `fit` first.")
    if kind == "KaplanMeierFitter" and model.survival_function_.shape[1] == 1:
        return _observed(model, model.survival_function_.iloc[:, 0])
    if kind == "NelsonAalenFitter":
        return _observed(model, np.exp(-model.cumulative_hazard_.iloc[:, 0]))
    if kind in _PLAIN:
        return _plain(model, *_PLAIN[kind])
    if kind in _REGRESSIONS:
        return _regression(model, *_REGRESSIONS[kind])
    if kind == "CoxPHFitter":
        return _cox(model, place)
    remedy = (
        "Give one of lifelines' Weibull, log-normal, log-logistic, generalised gamma, Cox or "
        "Kaplan-Meier fits, one curve from scikit-survival, a frozen SciPy distribution, or a "
        "function of `t`."
    )
    raise InputError.at(place, f"a {kind} cannot be read as a hazard", remedy)


def _observed(model: Any, survival: pd.Series) -> pd.DataFrame:
    """The curve as far as anyone was followed, since a `timeline` may go on beyond that."""
    known = survival[survival.index <= model.event_table.index.max()]
    return _curve(known.index, known)


def _curve(times: Any, survival: Any) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame({"time": np.asarray(times, float), "survival": np.asarray(survival, float)})


def _plain(model: Any, family: str, names: dict[str, str]) -> Fit:
    """A fit with no covariates. The delta method carries its covariance to the log scale."""
    values, parameters = np.array([getattr(model, n) for n in names]), FORMS[family].parameters
    logged = np.array([parameter.scale == "log" for parameter in parameters])
    logged &= [not name.startswith("ln_") for name in names]
    sign = -1 if family == "exponential" else 1  # Its `lambda_` is the mean time.
    slopes = sign / np.where(logged, values, 1)
    covariance = model.variance_matrix_.loc[[*names], [*names]].to_numpy()
    values[logged] = sign * np.log(values[logged])
    return _fit(model, family, [], values, covariance * np.outer(slopes, slopes))


def _regression(model: Any, family: str, names: dict[str, str]) -> Fit:
    form, estimates = FORMS[family], model.params_
    keys, covariates = [(theirs, "Intercept") for theirs in names], []
    for position, (theirs, ours) in enumerate(names.items()):
        columns = [column for column in estimates[theirs].index if column != "Intercept"]
        on = None if position in form.acted_on else ours
        covariates += _covariates(columns, model.regressors.mappings.get(theirs), on)
        keys += [(theirs, column) for column in columns]
    # An intercept that was left out is 0.
    covariance = _covariance(model).reindex(index=keys, columns=keys, fill_value=0.0)
    values = estimates.reindex(keys, fill_value=0.0).to_numpy()
    return _fit(model, family, covariates, values, covariance.to_numpy())


def _cox(model: Any, place: Place) -> Fit:
    """A Cox model, whose baseline lifelines gives for a patient with the mean covariates.

    The baseline's level is given the variance of a log rate, 1 / events, and its shape is taken as
    known.
    """
    if model.strata or model.baseline_estimation_method != "breslow":
        cause = "a Cox model with strata or a smooth baseline cannot be read"
        raise InputError.at(place, cause, "Fit each stratum alone, with the default baseline.")
    effects, steps = model.params_, model.baseline_cumulative_hazard_.iloc[:, 0]
    uncentring = np.eye(1 + len(effects))
    uncentring[0, 1:] = -model._norm_mean[effects.index].to_numpy()
    centred = np.pad(_covariance(model).to_numpy(), (1, 0))
    centred[0, 0] = 1 / _events(model)
    return _fit(
        model,
        "cox",
        _covariates(list(effects.index), model.regressors.mappings.get("beta_"), None),
        uncentring @ np.append(0, effects),
        uncentring @ centred @ uncentring.T,
        Baseline(times=steps.index.tolist(), cumulative=steps.tolist()),
    )


def _covariance(model: Any) -> pd.DataFrame:
    """The covariance of a regression's estimates.

    For a robust or clustered fit, lifelines keeps the robust errors but only the naive matrix. So
    the variances are the robust ones, and the correlations those of that matrix.
    """
    naive = model.variance_matrix_
    scale = model.standard_errors_[naive.index].to_numpy() / np.sqrt(np.diag(naive))
    return naive * np.outer(scale, scale)


def _covariates(columns: list[str], formula: Any, on: str | None) -> list[Covariate]:
    """The covariates behind a design's columns, in their order.

    A category's columns become one covariate with levels, if the formula knows its reference. Any
    other column, such as an interaction, is a number that the scenario must give.
    """
    found: dict[str, list[str]] = {}
    factors: dict[str, str] = {}
    for column in map(str, columns):
        if (
            ":" not in column
            and (match := _LEVEL.fullmatch(column))
            and _categories(formula, match[1])
        ):
            factors[name := match[2] or match[1]] = match[1]
            found.setdefault(name, []).append(match[3])
        else:
            found[column] = []
    for name, factor in factors.items():
        found[name][:0] = [own for own in _categories(formula, factor) if own not in found[name]]
    return [Covariate(name=name, levels=levels or None, on=on) for name, levels in found.items()]


def _categories(formula: Any, factor: str) -> list[str]:
    _, state = getattr(formula, "encoder_state", {}).get(factor, (None, {}))
    return list(map(str, state.get("categories", ())))


def _events(model: Any) -> int:
    weights = getattr(model, "weights", 1)
    return max(1, round(float(np.sum(np.asarray(model.event_observed) * np.asarray(weights)))))


def _fit(
    model: Any,
    family: str,
    covariates: list[Covariate],
    values: Floats,
    covariance: Floats,
    baseline: Baseline | None = None,
) -> Fit:
    """A fit from its `values`, which are the family's parameters and then the effects."""
    return imported(
        values,
        covariance,
        family=family,
        covariates=covariates,
        log_likelihood=float(model.log_likelihood_),
        n=len(model.event_observed),
        events=_events(model),
        source=f"lifelines' {type(model).__name__}",
        baseline=baseline,
    )
