"""The tables of a probabilistic sensitivity analysis."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import special

from microsim.analyses.base_case import outcome_tables
from microsim.analyses.measures.tables import over_draws
from microsim.analyses.psa import groups
from microsim.analyses.psa.information import expected_given, wins, without_noise
from microsim.analyses.reference import against_reference, reference
from microsim.analyses.research.regression import ModelRegression, Regression, opportunity_loss
from microsim.model import Model
from microsim.model.ir.streams import SOBOL
from microsim.numeric import Z95, Floats, Numeric
from microsim.outcomes import TOTALS, incremental
from microsim.outcomes.decision import Decision
from microsim.outcomes.incremental import weights
from microsim.runs.plan import Plan
from microsim.runs.totals import DrawTotals

TABLES = (
    *("draws", "parameter_draws", "psa_summary", "psa_incremental", "psa_comparisons"),
    *("acceptability", "evpi", "evppi", "precision"),
)
NOISE_SHARE = 0.05
"""The advised ceiling on noise, as a share of the variance that comes from the parameters."""
MEAN_PRECISION = 0.025
"""The advised error of a mean, as a share of the spread over draws: 1,600 draws without noise."""
MOSTLY_NOISE = 0.5
"""Draws differ mostly by simulation noise if that is over this share of their variance."""
_CONTENDS = 0.025
"""A strategy that beats the best one in this share of the draws bears on the decision."""


@dataclass(frozen=True, eq=False)
class PsaTables:
    model: Model
    plan: Plan
    values: dict[str, Floats] = field(repr=False)
    """Internal: each uncertain parameter's draws."""
    totals: DrawTotals = field(repr=False)
    """Internal: each draw's means and noise."""
    groups: dict[str, tuple[str, ...]] = field(repr=False)
    """The parameters in each group that has an EVPPI, by the group's label."""

    @cached_property
    def _decision(self) -> Decision:
        return self.totals.decision()

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each `draw` and `strategy`, with the mean `cost`, `qalys` and `life_years`."""
        table = outcome_tables.by_strategy(
            self.model, "draw", range(self.plan.draws), self.totals.means
        )
        table = table.sort_values("draw", kind="stable", ignore_index=True)
        return table[["draw", "strategy", "cost", self.model.effect.column, "life_years"]]

    @property
    def psa_measures(self) -> pd.DataFrame:
        """The rows of `Results.measures`, with each `value` as its mean over the draws.

        `value_lower` to `value_upper` holds 95% of the draws, and includes simulation noise.
        `draws` is the number in which somebody was counted, and the others are left out.
        """
        return over_draws(self.totals.model, self.totals)

    @property
    def parameter_draws(self) -> pd.DataFrame:
        """A row for each `draw`, with a column for each parameter that was drawn."""
        table = pd.DataFrame(self.values, index=range(self.plan.draws))
        return table.rename_axis("draw").reset_index(allow_duplicates=True)

    @property
    def psa_summary(self) -> pd.DataFrame:
        """A row for each strategy, with its means over the draws.

        For `life_years`, `qalys` and `cost`, the range from `_lower` to `_upper` holds 95% of the
        draws. It includes simulation noise, so it is wider than parameter uncertainty alone would
        make it. The terminal and the report mark a range whose variance is over 20% noise.
        """
        table = incremental.means(self.model, self.totals.over_draws)
        limits = np.quantile(self.totals.means, [0.025, 0.975], axis=0).reshape(2, -1, len(TOTALS))
        for index, total in enumerate(map(self.model.effect.renamed, TOTALS)):
            table[f"{total}_lower"], table[f"{total}_upper"] = limits[:, :, index]
        return table

    @property
    def psa_incremental(self) -> pd.DataFrame:
        """The incremental analysis of the means over the draws, laid out as `run`'s."""
        return self._decision.table()

    @property
    def psa_comparisons(self) -> pd.DataFrame:
        """A row for each `strategy` against the first compared one, and against its `comparator`
        on the frontier.

        `incremental_cost`, `incremental_qalys` and `incremental_nmb` are means over the draws. Each
        has a range, from `_lower` to `_upper`, that holds 95% of the draws and includes their
        simulation noise. `probability` is the share of draws in which the strategy has more net
        benefit than the comparator.
        """
        first, pairs = reference(self.model), against_reference(self.model)
        frontier = self.psa_incremental.dropna(subset="comparator")
        pairs += zip(frontier["strategy"], frontier["comparator"], strict=True)
        pairs = list(dict.fromkeys(pair for pair in pairs if pair[0] != first))
        table = incremental.increments(self.model, self.totals.over_draws, pairs)
        return table.join(incremental.ranges(self.model, self.totals.means, pairs))

    @property
    def psa_outcomes(self) -> pd.DataFrame:
        """A row for each strategy and each of the scenario's own `outcomes`.

        `value` is the mean over the draws, and `incremental_value` is its difference from the first
        compared strategy. For each, the range from `_lower` to `_upper` holds 95% of the draws,
        and includes simulation noise.
        """
        return groups.outcomes(self.totals)

    @property
    def psa_subgroups(self) -> pd.DataFrame:
        """`psa_incremental` in each `subgroup`, with the `probability` that a strategy is best.

        `draws` counts the draws in which the subgroup had patients. A subgroup with fewer than two
        is left out.
        """
        return groups.subgroups(self.totals)

    @property
    def thresholds(self) -> Floats:
        """The thresholds at which the curves are worked out, in round steps from 0.

        They reach 2.5 times the scenario's threshold or, if it has none, the largest ICER.
        """
        stated = [] if self.model.threshold is None else [self.model.threshold]
        reach = 2.5 * max(stated) if any(stated) else 2.5 * self.psa_incremental["icer"].max()
        if not reach > 0:
            cost, qalys = (
                (self._compared(**{k: 1}).std() for k in ("cost", "qalys"))
                if self.model.compared
                else (0, 0)
            )
            reach = 2.5 * cost / qalys if cost and qalys else 100_000
        power = 10.0 ** math.floor(math.log10(reach / 100))
        step = next(power * k for k in (10, 5, 2.5, 2, 1) if power * k <= reach / 100 * (1 + 1e-9))
        return np.unique(np.append(np.arange(math.ceil(reach / step) + 1) * step, stated))

    @property
    def acceptability(self) -> pd.DataFrame:
        """The cost-effectiveness acceptability curves: a row for each `threshold` and `strategy`.

        `probability` is the share of draws in which the strategy has the highest net benefit. `nmb`
        is its mean net benefit, and `frontier` marks the strategy with the highest mean.
        """
        return self._acceptability(self.thresholds)

    def _acceptability(self, thresholds: Floats) -> pd.DataFrame:
        rows = []
        for threshold, benefit in self._net_benefits(thresholds):
            won, mean = wins(benefit), benefit.mean(axis=0)
            errors, chosen = self._error(won, ddof=0), self._best(benefit)
            rows += [
                (threshold, strategy, won[:, i].mean(), errors[i], mean[i], i == chosen)
                for i, strategy in enumerate(self.model.compared)
            ]
        columns = ["threshold", "strategy", "probability", "probability_se", "nmb", "frontier"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def evpi(self) -> pd.DataFrame:
        """The expected value of perfect information (EVPI) per patient, at each `threshold`.

        Simulation noise inflates `evpi`. `evpi_without_noise` first shrinks the draws towards their
        mean until the covariance of the noise is gone, which is exact if net benefit is normally
        distributed. The report's answer quotes that figure, unless `mostly_noise` is true.

        `mostly_noise` means that noise may be over half of the variance in the best strategy's lead
        over those that beat it in some draws, each weighted by its part of `evpi`. What is left
        after so large a correction can be many times too high or too low.
        """
        rows = []
        for threshold, benefit in self._net_benefits():
            gain, clean = opportunity_loss(benefit), self._without_noise(threshold, benefit)
            cleaned = np.nan if clean is None else opportunity_loss(clean).mean()
            is_noise = self._is_mostly_noise(threshold, benefit)
            rows.append((threshold, gain.mean(), self._error(gain), cleaned, is_noise))
        columns = ["threshold", "evpi", "evpi_se", "evpi_without_noise", "mostly_noise"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def _quoted_evpi(self) -> pd.DataFrame:
        """The EVPI to quote at each threshold, as `value`, with its `error`.

        It is `inflated` by simulation noise where that is unknown, or too large to be removed.
        """
        table = self.evpi.set_index("threshold")
        inflated = table["evpi_without_noise"].isna() | table.get("mostly_noise", False)
        value = table["evpi_without_noise"].mask(inflated, table["evpi"])
        return pd.DataFrame({"value": value, "error": table["evpi_se"], "inflated": inflated})

    @property
    def evppi(self) -> pd.DataFrame:
        """The expected value of partial perfect information (EVPPI) per patient.

        There is a row for each `parameter` or group, and each `threshold`. Use `evppi_adjusted`,
        with its standard error `evppi_cautious_se`. The report and the plot show those.
        Both are empty for a group of k parameters with fewer than 10 (k + 1) draws.

        For `evppi_adjusted`, costs and effects are regressed on all the parameters together, using
        at most 50,000 draws. Forward selection chooses among lines, natural cubic splines and their
        products. The fitted effects of the other parameters are averaged out, and what remains is
        valued over 5,120 Sobol points of the parameters, for which no patient is simulated.
        `evppi_adjusted_se` comes from a wild bootstrap of cross-validated residuals, and from the
        spread between scrambles of those points. `evppi_cautious_se` also allows for a jump in the
        results that one more draw might have shown, and so is too large if there can be none.
        Either can be too small if the decision changes only at values that few draws reached.

        `evppi` is a rougher estimate, with no standard error. It regresses on the group alone
        (Strong, Oakley and Brennan 2014), so all other parameters act as noise. Generalised
        cross-validation chooses among a constant, a line, a quadratic and cubic splines, with
        pairwise products. It is 0 if that regression fails an F test at 1% or has too few draws.
        """
        return self._evppi.copy()

    @cached_property
    def _evppi(self) -> pd.DataFrame:
        # Against any other strategy, what close contenders share would drown what tells them apart.
        rows, outcomes = [], [self._compared(**{total: 1}) for total in ("qalys", "cost")]
        best = {threshold: self._best(benefit) for threshold, benefit in self._net_benefits()}
        for label, names in self.groups.items() if len(self.model.compared) > 1 else ():
            given = np.array([self.values[name] for name in names]).T
            for leader, thresholds in groupby(best, key=best.__getitem__):
                increments = np.hstack([outcome - outcome[:, [leader]] for outcome in outcomes])
                qalys, cost = np.hsplit(expected_given(given, increments), 2)
                rows += [(label, k, opportunity_loss(k * qalys - cost).mean()) for k in thresholds]
        found = [
            self._regression.evppi(names, self.thresholds) for names in self.groups.values() if rows
        ]
        return pd.DataFrame(rows, columns=["parameter", "threshold", "evppi"]).assign(
            evppi_adjusted=np.ravel([estimate.value for estimate in found]),
            evppi_adjusted_se=np.ravel([estimate.plain_error for estimate in found]),
            evppi_cautious_se=np.ravel([estimate.error for estimate in found]),
        )

    @cached_property
    def _regression(self) -> Regression:
        outcomes = self._compared(qalys=1), self._compared(cost=1)
        groups, seed = self.groups.values(), self.plan.seed
        return ModelRegression(self.model, self.values, *outcomes, groups, seed)

    @property
    def precision(self) -> pd.DataFrame:
        """The spread between draws, divided into parameter uncertainty and simulation noise.

        There is a row for each `measure` and each strategy against the first, and for any other
        pair that `decides`: the best strategy against the runner-up, and against any that beats it
        in 2.5% of the draws. `parameter_sd`, `noise_sd` and `noise_share` come from the analysis of
        variance of O'Hagan, Stevenson and Madan (2007).

        `patients_advised` per draw would keep the noise under 5% of the parameters' variance. With
        Sobol sampling it is an upper limit. `draws_advised` would keep the standard error of the
        mean under 2.5% of `parameter_sd`.
        """
        model, rows = self.model, []
        measures = {model.effect.column: {"qalys": 1.0}, "cost": {"cost": 1.0}}
        if model.threshold is not None:
            measures["nmb"] = {"qalys": model.threshold, "cost": -1}
        pairs = against_reference(model) or [(name, "") for name in model.strategies]
        deciding = self._deciding_pairs() or pairs
        pairs = pairs + [pair for pair in deciding if pair not in pairs and pair[::-1] not in pairs]
        patients = self.plan.patients * self.plan.replications
        for strategy, comparator in pairs:
            for measure, by_total in measures.items():
                contrast = weights(model, strategy, **by_total)
                contrast -= weights(model, comparator, **by_total) if comparator else 0
                by_draw = self.totals.means @ contrast
                total = by_draw.var(ddof=1)
                noise = np.maximum(contrast @ self.totals.noise @ contrast, 0)
                if total <= 1e-24 * (self.totals.means[0] @ np.abs(contrast)) ** 2:
                    continue
                # A variance lost in the noise is taken at the size that could just be detected.
                real = np.maximum(total - noise, 0)
                detectable = np.maximum(real, Z95 * noise * np.sqrt(2 / (len(by_draw) - 1)))
                error = self._error(by_draw)
                advice = np.ceil(
                    [
                        patients * noise / (NOISE_SHARE * detectable),
                        error**2 * len(by_draw) / detectable / MEAN_PRECISION**2,
                    ]
                )
                spread = [error, *np.sqrt([real, noise])]
                rows.append(
                    (
                        strategy,
                        comparator,
                        measure,
                        by_draw.mean(),
                        *spread,
                        min(noise / total, 1),
                        *advice,
                        (strategy, comparator) in deciding or (comparator, strategy) in deciding,
                    )
                )
        columns = ["strategy", "comparator", "measure", "mean", "mean_se", "parameter_sd"]
        columns += ["noise_sd", "noise_share", "patients_advised", "draws_advised", "decides"]
        return pd.DataFrame(rows, columns=columns)

    def _error(self, by_draw: Floats, ddof: int = 1) -> Numeric:
        """Return the standard error of the mean over draws, of a vector or of each column.

        With Sobol sampling it comes from the spread between scrambles, and `ddof` plays no part.
        """
        if self.model.sampling != SOBOL:
            return by_draw.std(axis=0, ddof=ddof) / np.sqrt(len(by_draw))
        errors = self.totals.moments(by_draw.reshape(len(by_draw), -1)).standard_error
        return errors if by_draw.ndim > 1 else errors[0]

    def _deciding_pairs(self) -> list[tuple[str, str]]:
        """Return the pairs of strategies on whose difference the decision rests.

        They are the best against the runner-up, and against any that beats it in 2.5% of the draws.
        With no threshold they are the pairs of the incremental analysis.
        """
        if (threshold := self.model.threshold) is None or len(self.model.compared) < 2:
            table = self.psa_incremental.iloc[1:]
            return list(zip(table["strategy"], table["comparator"], strict=True))
        best, runner_up, *others = self._decision.ranking
        benefit = dict(
            zip(self.model.compared, self._compared(qalys=threshold, cost=-1).T, strict=True)
        )
        close = [name for name in others if np.mean(benefit[name] > benefit[best]) >= _CONTENDS]
        return [(best, name) for name in (runner_up, *close)]

    def _best(self, benefit: Floats) -> int:
        """Return the column of the strategy with the highest mean net benefit over the draws.

        Of equals, it is the cheapest on the frontier.
        """
        mean, column = benefit.mean(axis=0), {s: i for i, s in enumerate(self.model.compared)}
        return max((column[name] for name in self._decision.efficient), key=mean.__getitem__)

    def _without_noise(self, threshold: float, benefit: Floats) -> Floats | None:
        """Return each draw's net benefits less the best strategy's, with simulation noise removed.

        Returns None if the noise cannot be measured, or there is nothing to compare.
        """
        if len(self.model.compared) < 2 or not np.isfinite(self.totals.noise).all():
            return None
        best, contrasts = self._best(benefit), self._weights(qalys=threshold, cost=-1)
        contrasts = np.delete(contrasts - contrasts[best], best, axis=0)
        increments = np.delete(benefit - benefit[:, [best]], best, axis=1)
        shrunk = without_noise(increments, contrasts @ self.totals.noise @ contrasts.T)
        return np.insert(shrunk, best, 0, axis=1)

    def _is_mostly_noise(self, threshold: float, benefit: Floats) -> bool:
        """Return whether the draws that the best strategy loses may be lost mostly by noise."""
        best, contrasts = self._best(benefit), self._weights(qalys=threshold, cost=-1)
        contrasts, increments = contrasts - contrasts[best], benefit - benefit[:, [best]]
        losses = (wins(benefit) * increments).mean(axis=0)
        rivals = losses > 1e-12 * np.abs(benefit).max()
        if not rivals.any():
            return False
        noise = np.einsum("si,ij,sj->s", contrasts[rivals], self.totals.noise, contrasts[rivals])
        # Few draws can overstate a variance by chance, so it is taken at its lower 95% limit.
        freedom = len(benefit) - 1
        least = increments[:, rivals].var(axis=0, ddof=1) * freedom / special.chdtri(freedom, 0.025)
        shares = np.minimum(noise / least, 1)
        return bool(np.average(shares, weights=losses[rivals]) > MOSTLY_NOISE)

    def _weights(self, **by_total: float) -> Floats:
        """Return a row for each compared strategy, of weights that pick out a sum of its totals."""
        return np.array([weights(self.model, name, **by_total) for name in self.model.compared])

    def _compared(self, **by_total: float) -> Floats:
        """Return a weighted sum of the totals, by draw and compared strategy.

        For example, `qalys=k, cost=-1` gives the net benefit at the threshold k.
        """
        means = self.totals.means.reshape(len(self.totals.means), -1, len(TOTALS))
        columns = [self.model.strategies.index(name) for name in self.model.compared]
        parts = (weight * means[:, columns, TOTALS.index(t)] for t, weight in by_total.items())
        return np.asarray(sum(parts))

    def _net_benefits(self, thresholds: Floats | None = None) -> list[tuple[float, Floats]]:
        """Return each threshold, with the net benefits by draw and compared strategy.

        They are the tables' own `thresholds`, unless others are given.
        """
        if not self.model.compared:
            return []
        qalys, cost = self._compared(qalys=1), self._compared(cost=1)
        thresholds = self.thresholds if thresholds is None else thresholds
        return [(threshold, threshold * qalys - cost) for threshold in thresholds]
