"""The tables of a survival analysis. Each is worked out when it is first asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, suggest
from microsim.estimation.cox import Cox, cox
from microsim.estimation.kaplan_meier import median_survival
from microsim.estimation.log_rank import LogRank, log_rank
from microsim.estimation.newton import NotConverged
from microsim.estimation.proportions import Z95
from microsim.estimation.survival.backtest import backtest
from microsim.estimation.survival.choices import Choice
from microsim.estimation.survival.comparison import Comparison
from microsim.estimation.survival.external import External, overlap
from microsim.estimation.survival.observed import Group, grouping, groups_of
from microsim.estimation.survival.predictions import Prediction
from microsim.estimation.survival.sample import Sample
from microsim.scenario.fit_file import Fit

OBSERVED = "observed"


@dataclass(frozen=True, eq=False)
class SurvivalTables:
    file: str
    time_unit: str | None
    horizon: float
    """How far the curves are extrapolated."""
    warnings: tuple[Problem, ...] = field(repr=False)
    sample: Sample = field(repr=False)
    comparison: Comparison = field(repr=False)
    choices: Sequence[Choice] = field(default=(), repr=False)
    external: External | None = field(default=None, repr=False)
    backtested: bool = False
    """Whether `backtest` is among the results that are shown and saved."""

    @property
    def fits(self) -> pd.DataFrame:
        """A row a family, from the lowest AIC up; those that did not converge come last."""
        return self.comparison.ranking

    @property
    def estimates(self) -> pd.DataFrame:
        """Parameters on their natural scale and covariates' effects, with 95% intervals."""
        return self.comparison.estimates

    @property
    def models(self) -> Mapping[str, Fit]:
        """Each fit that converged, by family, from the lowest AIC up."""
        return MappingProxyType(self.comparison.fits)

    def model(self, family: str | None = None) -> Fit:
        """The fit of `family`, or the one with the lowest AIC."""
        failures = self.comparison.failures
        family = family or next(iter([*self.models, *failures]))
        if family in failures:
            cause = f"{family} did not converge: {failures[family]}"
            raise InputError.at(Place(self.file), cause, "Choose another family.")
        if family not in self.models:
            raise InputError.at(Place(), f"'{family}' was not fitted", suggest(family, self.models))
        return self.models[family]

    @cached_property
    def groups(self) -> list[Group]:
        return groups_of(self.sample)

    @property
    def follow_up(self) -> float:
        """The last time to which every group is followed."""
        return max(min(group.end for group in self.groups), self.groups[0].origin)

    @cached_property
    def kaplan_meier(self) -> pd.DataFrame:
        curves = {group.name: group.curve for group in self.groups}
        return pd.concat(curves, names=["group"]).reset_index(level=0).reset_index(drop=True)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """family, group, time, survival and hazard, up to the horizon."""
        times = np.linspace(self.groups[0].origin, self.horizon, 201)[1:]
        tables = [
            pd.DataFrame({"family": name, "group": group, "time": times}).assign(
                survival=prediction.survival(times), hazard=prediction.hazard(times)
            )
            for (group, name), prediction in self.predictions.items()
        ]
        columns = ["family", "group", "time", "survival", "hazard"]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)

    @cached_property
    def predictions(self) -> dict[tuple[str, str], Prediction]:
        """What each fit predicts, by group and family."""
        models = self.models.items()
        return {(g.name, name): Prediction(fit, g) for g in self.groups for name, fit in models}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By group, medians and restricted means: as observed, and under each family.

        A mean is the area under the curve from `origin`, which is 0 unless patients enter late.
        """
        rows, horizon, until = [], self.horizon, self.follow_up
        for group in self.groups:
            if not self.sample.intervals.any():  # Intervals leave these two undetermined.
                mean = group.restricted_mean(until)
                medians = median_survival(group.curve)
                rows.append((group.name, OBSERVED, *medians, until, *mean, *[np.nan] * 4))
            for name in self.models:
                fitted = self.predictions[group.name, name]
                within = (fitted.median(), np.nan, np.nan, until, *fitted.restricted_mean(until))
                left = fitted.survival(np.array([horizon]))[0]
                rows.append(
                    (group.name, name, *within, horizon, *fitted.restricted_mean(horizon), left)
                )
        columns = [
            *("group", "family", "median", "median_lower", "median_upper"),
            *("follow_up", "restricted_mean", "restricted_mean_se"),
            *("horizon", "mean_to_horizon", "mean_to_horizon_se", "survival_at_horizon"),
        ]
        return pd.DataFrame(rows, columns=columns).assign(origin=self.groups[0].origin)

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """By group, cut and family: how far a fit to the follow-up so far missed a later time."""
        return backtest(self.choices, self.sample, self.groups, self.external)

    @cached_property
    def external_ratios(self) -> pd.DataFrame:
        """By family and level of `by`: the fit's hazard over the external cohort's, with limits."""
        rows = [
            (name, level, *np.exp(value + Z95 * se * np.array([0, -1, 1])))
            for name, fit in self.models.items()
            if (cohort := fit.external)
            for level, value, se in zip(
                self.sample.design.levels, cohort.log_ratios, cohort.errors, strict=True
            )
        ]
        return pd.DataFrame(rows, columns=["family", "group", "ratio", "lower", "upper"])

    @cached_property
    def external_overlap(self) -> pd.DataFrame | None:
        """The observed ratio of the two hazards in periods when both cohorts were followed."""
        return overlap(self.groups, self.external) if self.external else None

    @cached_property
    def log_rank(self) -> LogRank | None:
        """The log-rank test between groups. None with one group, or with interval censoring."""
        sample, (names, codes) = self.sample, grouping(self.sample)
        if len(names) < 2 or sample.intervals.any():
            return None
        test = log_rank(sample.time, sample.events, codes, sample.entry, sample.weights)
        test.groups["group"] = names
        return test

    @property
    def cox(self) -> Cox | None:
        """Cox's model on `by` and the covariates. If it is None, `cox_note` says why."""
        return self._cox if isinstance(self._cox, Cox) else None

    @property
    def cox_note(self) -> str:
        return self._cox if isinstance(self._cox, str) else ""

    @cached_property
    def _cox(self) -> Cox | str:
        sample, design = self.sample, self.sample.design.shared()
        if not design.terms:
            return "There is no Cox model, because there are no covariates."
        if sample.intervals.any():
            return "The log-rank test and the Cox model need exact event times."
        terms = {covariate.name: covariate.terms for covariate in design.covariates}
        columns = pd.DataFrame(design.matrix, columns=design.terms)
        try:
            return cox(sample.time, sample.events, columns, sample.entry, terms, sample.weights)
        except NotConverged as failure:
            return f"The Cox model did not converge: {failure}."
