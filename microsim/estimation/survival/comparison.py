"""Fit several families to one sample, and set their estimates side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import Problem
from microsim.estimation.newton import NotConverged
from microsim.estimation.survival.choices import Choice
from microsim.estimation.survival.external import External, contradiction, overlap
from microsim.estimation.survival.observed import groups_of
from microsim.estimation.survival.sample import Sample
from microsim.estimation.survival.search import fit_form
from microsim.numeric import Z95
from microsim.scenario.fit_file import Fit
from microsim.tables.doubts import as_warnings

_RANKING = ["family", "log_likelihood", "parameters", "aic", "bic"]
CLUSTERED = ["clustered_se", "clustered_lower", "clustered_upper"]
_ESTIMATES = ["group", "parameter", "estimate", "se", "lower", "upper", "ratio", "meaning"]


@dataclass(frozen=True, eq=False)
class FamilyFits:
    fits: dict[str, Fit]
    """It holds each family that converged, from the lowest AIC up."""
    failures: dict[str, str]
    """It gives the reason for each family that did not converge."""

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """Give a row for each family. One that did not converge has only a `note`."""
        rows = [
            (name, fit.log_likelihood, fit.parameters, fit.aic, fit.bic)
            for name, fit in self.fits.items()
        ]
        rows += [(name, np.nan, 0, np.nan, np.nan) for name in self.failures]
        table = pd.DataFrame(rows, columns=_RANKING)
        table["parameters"] = table["parameters"].convert_dtypes().mask(table["aic"].isna())
        for criterion in ("aic", "bic"):
            ranks = table[criterion].round(6).rank(method="min")
            table[f"{criterion}_rank"] = ranks.astype("Int64")
        table["converged"] = table["aic"].notna()
        table["note"] = [self.failures.get(name, "") for name in table["family"]]
        return table

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Give a row for each family's parameters and effects, with any clustered errors."""
        rows = [(name, *row) for name, fit in self.fits.items() for row in _estimates(fit)]
        table = pd.DataFrame(rows, columns=["family", *_ESTIMATES])
        if any(fit.clustered_covariance for fit in self.fits.values()):
            table[CLUSTERED] = [
                row[3:6]
                for fit in self.fits.values()
                for row in _estimates(
                    fit.model_copy(update={"covariance": fit.clustered_covariance})
                )
            ]
        return table


def compare(
    choices: Sequence[Choice], sample: Sample, external: External | None = None, /, **details: Any
) -> FamilyFits:
    """Fit each family. Knots are placed among the events of both cohorts, if there are two."""
    fits, failures, times = {}, {}, external.pooled_with(sample) if external else sample
    for choice in choices:
        try:
            if not sample.events.any():
                raise NotConverged("there is no event")
            fits[choice.name] = fit_form(choice.form(times), sample, external, **details)
        except NotConverged as failure:
            failures[choice.name] = str(failure)
    return FamilyFits(dict(sorted(fits.items(), key=lambda item: round(item[1].aic, 6))), failures)


def contradicted_ratio(
    choices: Sequence[Choice], sample: Sample, external: External, comparison: FamilyFits
) -> list[Problem]:
    """Warn if the data rule out the stated external ratio, allowing for the covariates.

    The observed curves cannot show that, so the best family is fitted with the ratio left free.
    """
    if not (external.log_ratio and sample.design.terms and comparison.fits):
        return []
    if overlap(groups_of(sample), external).empty:
        return []
    best = [choice for choice in choices if choice.name == next(iter(comparison.fits))]
    free = compare(best, sample, replace(external, log_ratio=None)).fits.values()
    by = sample.design.by
    names = [f"{by.name}={level}" for level in sample.design.levels] if by else ["the trial"]
    doubts = [
        doubt
        for fit in free
        if fit.external
        for name, *found in zip(names, fit.external.log_ratios, fit.external.errors, strict=True)
        for doubt in contradiction(external, name, *found)
    ]
    return as_warnings(external.files[0], doubts)


def _estimates(fit: Fit) -> list[tuple[Any, ...]]:
    """Give a fit's rows of `estimates`: its parameters by group, and then the effects.

    Parameters are on their natural scale, with errors by the delta method.
    """
    form, rows = fit.form, list[tuple[Any, ...]]()
    pairs = zip(fit.coefficients.values(), np.sqrt(np.diag(fit.covariance)), strict=True)
    groups = fit.by.levels or [] if fit.by else ["all"]
    with np.errstate(over="ignore"):
        for (group, parameter), (value, se) in zip(
            product(groups, form.parameters), pairs, strict=False
        ):
            estimate, lower, upper = parameter.natural(value + Z95 * se * np.array([0, -1, 1]))
            slope = {"": 1, "log": estimate, "logit": estimate * (1 - estimate)}[parameter.scale]
            rows.append((group, parameter.name, estimate, slope * se, lower, upper, np.nan, ""))
        target = "every log(rate)" if fit.times else form.parameters[form.acted_on[0]]
        meaning = f"added to {target}" + (f"; exp gives the {form.ratio}" if form.ratio else "")
        terms = [term for covariate in fit.covariates for term in covariate.terms]
        for term, (value, se) in zip(terms, pairs, strict=True):
            limits, ratio = (value - Z95 * se, value + Z95 * se), np.exp(value)
            rows.append(("all", term, value, se, *limits, ratio if form.ratio else np.nan, meaning))
    return rows
