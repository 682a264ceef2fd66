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
from microsim.estimation.survival.backtest import backtest
from microsim.estimation.survival.choices import Choice
from microsim.estimation.survival.comparison import FamilyFits
from microsim.estimation.survival.external import External, overlap
from microsim.estimation.survival.observed import Group, grouping, groups_of
from microsim.estimation.survival.predictions import FittedSurvival
from microsim.estimation.survival.sample import Sample
from microsim.numeric import Z95
from microsim.report.frames import stacked
from microsim.scenario.fit_file import Fit

OBSERVED = "observed"


@dataclass(frozen=True, eq=False)
class SurvivalTables:
    file: str
    """The name of the data's file."""
    time_unit: str | None
    """The unit of the data's times, or None if it was not stated."""
    horizon: float
    """How far the curves are extrapolated, in the data's unit."""
    warnings: tuple[Problem, ...] = field(repr=False)
    """What may have been misread or should be checked, each with its place, cause and remedy."""
    sample: Sample = field(repr=False)
    """The rows that were fitted, as arrays."""
    comparison: FamilyFits = field(repr=False)
    """The fits and failures behind `fits` and `models`."""
    choices: Sequence[Choice] = field(default=(), repr=False)
    """The families that were asked for."""
    external: External | None = field(default=None, repr=False)
    """The external cohort, if there is one."""
    backtested: bool = False
    """Whether `backtest` is among the results that are shown and saved."""

    @property
    def fits(self) -> pd.DataFrame:
        """One row for each family, from the lowest AIC up.

        The columns are family, log_likelihood (with time in the data's unit), parameters, aic, bic
        (with n the number of patients), aic_rank, bic_rank, converged and note. A family is ranked
        only if its gradient vanishes and its information matrix is positive definite. Otherwise it
        comes last, and `note` says why.

        With both `by` and an external cohort, the cohort counts once in the log-likelihood, and
        `parameters` is an effective number that need not be whole.
        """
        return self.comparison.ranking

    @property
    def estimates(self) -> pd.DataFrame:
        """One row for each family, group and parameter or covariate effect.

        The columns are family, group, parameter, estimate, se, lower and upper (95% limits), ratio
        and meaning. Parameters are on their natural scale, as in R's flexsurv. For an effect,
        `ratio` is exp(estimate), and `meaning` says what kind of ratio that is.
        """
        return self.comparison.estimates

    @property
    def models(self) -> Mapping[str, Fit]:
        """Each fit that converged, by family, from the lowest AIC up."""
        return MappingProxyType(self.comparison.fits)

    def model(self, family: str | None = None) -> Fit:
        """Give the fit of `family`, or by default the fit with the lowest AIC.

        Its `distribution(covariates)` gives one patient's hazard and survival. Raises `InputError`
        if the family was not fitted or did not converge.
        """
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
        """The groups of patients for which curves are drawn."""
        return groups_of(self.sample)

    @property
    def follow_up(self) -> float:
        """The last time to which every group is followed."""
        return max(min(group.end for group in self.groups), self.groups[0].origin)

    @cached_property
    def kaplan_meier(self) -> pd.DataFrame:
        """The observed curve, with one row for each group and time.

        The columns are group, time, at_risk, events, censored, survival, survival_se (Greenwood's),
        and lower and upper (95% log-log limits). With interval censoring it is Turnbull's estimate.
        With late entry it starts when each group has ten patients at risk.
        """
        curves = {group.name: group.curve for group in self.groups}
        return stacked(curves, "group")

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The fitted curves, with one row for each family, group and time up to the horizon.

        The columns are family, group, time, survival and hazard. Survival is the mean over the
        covariates of the group's own patients.
        """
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
    def predictions(self) -> dict[tuple[str, str], FittedSurvival]:
        """What each fit predicts, by group and family."""
        models = self.models.items()
        return {(g.name, name): FittedSurvival(fit, g) for g in self.groups for name, fit in models}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Medians and restricted means, with one row for each group and family, and one as
        observed.

        `median` has 95% limits in the observed row. `restricted_mean` is the area under the curve
        up to `follow_up`, and `mean_to_horizon` up to `horizon`, each with a standard error. Both
        start at `origin`, which is 0 unless patients enter late. `survival_at_horizon` is a
        proportion.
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
        """How well fits to shortened follow-up predicted later survival, by group, cut and family.

        `time` is the 90th percentile of the patients' times, and follow-up is cut at a third, a
        half and two thirds of it. `error` is `predicted` minus `observed` survival at `time`, as a
        proportion. `events` and `aic_rank` are those of the shortened data. An external cohort is
        not cut. An event whose interval spans a cut is shared between the two sides by their
        lengths.
        """
        return backtest(self.choices, self.sample, self.groups, self.external)

    @cached_property
    def external_ratios(self) -> pd.DataFrame:
        """Each fit's hazard ratio of the trial to the external cohort.

        The columns are family, group (a level of `by`), ratio, and lower and upper (95% limits).
        """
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
        """The observed hazard ratio of the trial to the external cohort, or None without one.

        Each group has a row for each of up to four periods in which both were followed: group,
        start, stop, ratio, and lower and upper (95% limits). `p_same_shape` is from Cochran's test
        that the ratio is the same in all of them.
        """
        return overlap(self.groups, self.external) if self.external else None

    @cached_property
    def log_rank(self) -> LogRank | None:
        """The log-rank test between the groups, or None with one group or interval censoring.

        It has `chi_square`, `df`, `p`, and a table `groups` of observed and expected events.
        """
        sample, (names, codes) = self.sample, grouping(self.sample)
        if len(names) < 2 or sample.intervals.any():
            return None
        test = log_rank(sample.time, sample.events, codes, sample.entry, sample.weights)
        test.groups["group"] = names
        return test

    @property
    def cox(self) -> Cox | None:
        """The Cox model of `by` and the covariates, or None, in which case `cox_note` says why.

        It uses Efron's rule for ties. It has the table `coefficients`, `concordance`, and
        `proportional_hazards()` for the Schoenfeld test.
        """
        return self._cox if isinstance(self._cox, Cox) else None

    @property
    def cox_note(self) -> str:
        """Why there is no Cox model, or an empty text if there is one."""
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
