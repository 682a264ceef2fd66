"""Bayesian calibration, and its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from microsim.analyses.arguments import checked_draws
from microsim.analyses.calibration.bayes import tables, words
from microsim.analyses.calibration.bayes.prior import prior_of
from microsim.analyses.calibration.bayes.runs import FEWEST_PATIENTS, Runs
from microsim.analyses.calibration.bayes.sample import Sample, sample
from microsim.analyses.calibration.likelihood import Likelihood
from microsim.analyses.calibration.objective import blaming_the_bounds
from microsim.analyses.calibration.scenario import (
    POSTERIOR_FILE,
    Calibrated,
    calibrated_model,
    from_posterior,
)
from microsim.analyses.cautions import cycle_cautions
from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.model import Model
from microsim.model.checks import measures as checks
from microsim.model.checks.catalogue import placed
from microsim.model.ir.streams import INDEPENDENT
from microsim.report.result import Contents, axes_or_new
from microsim.runs.checkpoint import Checkpoint
from microsim.runs.manifest import manifest
from microsim.runs.options import ResumableOptions
from microsim.runs.plan import plan_run, run_settings
from microsim.runs.runner import long_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

TABLES = ("calibration", POSTERIOR_FILE.removesuffix(".csv"), "calibration_targets")
FEWEST_DRAWS, MOST_DRAWS = 100, 100_000
_USUAL_RUNS = 10_000
"""The engine is chosen as if sampling took this many runs."""


@dataclass(frozen=True, eq=False)
class Posterior(Calibrated):
    """The result of a Bayesian calibration: draws from the posterior, and their fit."""

    manifest: dict[str, Any] = field(repr=False)
    """What is needed to repeat the calibration, as in `manifest.json`."""
    _sample: Sample = field(repr=False)
    _observed: pd.DataFrame = field(repr=False)
    _checkpoint: Checkpoint | None = field(repr=False)
    _cautions: list[str] = field(repr=False)

    @property
    def posterior(self) -> pd.DataFrame:
        """A row for each of the equally weighted draws, and a column for each parameter."""
        return pd.DataFrame(self._sample.values, columns=self._sample.names, copy=True)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each `parameter`, saved as `calibration.csv`.

        It has the posterior's `mean`, `sd` and 95% interval from `lower` to `upper`, and the same
        for the prior. `value` is its base case in the calibrated model. That is the mean, unless
        the means together fit worse than 95% of the draws, as they do between two modes. It is then
        the best draw within the intervals.

        `prior_left` is the share of the prior over which the posterior is still spread: exp(-KL),
        from 20 bins of equal prior probability. `status` is open if that is over 0.8, and otherwise
        informed.
        """
        return tables.estimates(self._sample)

    @property
    def targets(self) -> pd.DataFrame:
        """A row for each figure that was fitted, saved as `calibration_targets.csv`.

        It has `observed`, and the posterior mean of `predicted`, each with 95% limits. A cohort's
        figures are its risks in intervals. `residual` is the mean deviance residual, and `p_value`
        the whole target's posterior predictive p-value. A function's residuals are not listed.
        """
        return tables.predictive(self._sample, self._observed)

    @property
    def effective_size(self) -> float:
        """Kish's effective size of the weighted sample from which the draws were taken."""
        return self._sample.effective_size

    @property
    def log_marginal_likelihood(self) -> float:
        """The log of the likelihood's mean over the prior. It is NaN if runs shared patients.

        Its difference between two models of the same targets is their log Bayes factor.
        """
        return self._sample.log_marginal_likelihood

    @property
    def modes(self) -> list[float]:
        """The share of the draws in each separate mode that holds at least 5% of them."""
        return tables.modes(self._sample)

    def plot_posterior(self, parameter: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw a parameter's prior and posterior. Default: the first parameter."""
        from microsim.analyses.calibration.bayes import plots
        from microsim.report import style

        index, ax = self._position(parameter or self._sample.names[0]), axes_or_new(ax)
        style.legend(ax, plots.plot_posterior(self.model, self._sample, index, ax))
        return ax

    def plot_pair(self, x: str, y: str, ax: Axes | None = None) -> Axes:
        """Draw a dot for each draw of two parameters."""
        from microsim.analyses.calibration.bayes import plots

        across, up = self._position(x), self._position(y)
        return plots.plot_pair(self.model, self._sample, across, up, axes_or_new(ax))

    def plot_target(self, target: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the posterior's predictions over a target's figures. Default: the first target."""
        from microsim.analyses.measures import plots
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, plots.plot_target(self.model, self.targets, target, ax))
        return ax

    def _position(self, name: str) -> int:
        if name not in (names := self._sample.names):
            raise InputError.at(Place(), f"'{name}' was not calibrated", suggest(name, names))
        return names.index(name)

    def _contents(self) -> Contents:
        made = dict(zip(TABLES, (self.estimates, self.posterior, self.targets), strict=True))
        files = self._original.files.checksums
        return Contents(files, made, self.manifest, self._page, checkpoint=self._checkpoint)

    def _page(self) -> Page:
        from microsim.analyses.calibration.bayes.report import sections
        from microsim.report.page import Page
        from microsim.report.provenance import provenance_of

        notes = [*map(str, self.warnings), *self._cautions]
        found = sections(self.model, self._sample, self.estimates, self.targets, notes)
        found["Reproducing this run"] = provenance_of(self.model, self._sample.plan, self.manifest)
        subtitle = f"Bayesian calibration to {listing(self._changes.targets)}."
        return Page(self.model.name, subtitle, found)

    def _shown(self) -> Iterator[Shown]:
        yield from (self.model.name, Cells(words.estimate_cells(self.estimates), 2))
        if len(fit := self.targets):
            yield Cells(words.fit_cells(fit))
        yield Answer(words.headline(self.estimates))
        yield from (*words.method(self._sample), *self._cautions, "")


def calibrate_bayes(
    original: Model,
    likelihood: Likelihood,
    parameters: Mapping[str, Sequence[float] | None],
    draws: int,
    options: ResumableOptions,
) -> Posterior:
    """Sample the posterior of these parameters, and make the model that draws from it."""
    from rich.console import Console

    draws = checked_draws(draws, FEWEST_DRAWS, MOST_DRAWS)
    model, shown = likelihood.model, options.get("progress")
    prior = prior_of(model, parameters)
    is_stated = bool(options.get("patients") or options.get("replications"))
    usual = {"replications": 1} | ({} if is_stated else {"patients": FEWEST_PATIENTS})
    usual = {} if model.common.interacts else usual
    settings = run_settings(model, {**options, "sampling": INDEPENDENT}, **usual)
    with blaming_the_bounds():
        typical = model.at(
            {n: v for g in prior.groups for n, v in zip(g.names, g.values, strict=True)}
        )
    engine = options.get("engine")
    plan = plan_run(
        typical, settings, engine, repeats=_USUAL_RUNS, prefer_exact=True, progress=shown
    )
    if plan.exact:  # Two workers can then share a batch, at little cost to one alone.
        plan, engine = replace(plan, block_size=min(plan.block_size, 250)), plan.engine
    quietly: ResumableOptions = {**options, "progress": False, "engine": engine}
    identity = {
        "--parameter": [[n, b and [float(x) for x in b]] for n, b in parameters.items()],
        "--target": list(likelihood.names),
        "the number of draws": draws,
        "the size being stated": is_stated,
    }
    with (
        long_run("calibrate", model, plan, quietly, **identity) as runner,
        Console(stderr=True, quiet=shown is not True).status("Calibrating") as status,
    ):

        def on_batch(runs: int, effective: float) -> None:
            stage = f"{effective:,.0f} of {draws:,} draws" if effective else "seeking modes"
            status.update(f"Calibrating: {runs:,} runs, {stage}")
            if callable(shown):
                shown(min(int(effective), draws), draws)

        runs = Runs(likelihood, prior.names, plan, runner)
        if runner.checkpoint:
            resumed, runs.stored = runner.checkpoint.read(plan)
            runs.plan = replace(plan, engine=resumed.engine, block_size=resumed.block_size)
        found = sample(runs, prior, draws, is_stated, on_batch)

    estimates = tables.estimates(found)
    changes = from_posterior(original, likelihood, prior.in_words(), estimates, found.values)
    modes, p_value = tables.modes(found), tables.p_value(found.residuals)
    noticed = placed(
        [*checks.several_modes(modes), *checks.poor_fit(p_value)], Place(item="validation")
    )
    standing = original.with_warnings(noticed).warnings
    warnings: tuple[Problem, ...] = *standing, *likelihood.warnings, *words.doubts(found, draws)
    evidence = found.log_marginal_likelihood
    record = manifest(model, found.plan) | {"warnings": list(map(str, warnings))}
    record["calibration"] = {
        "method": "bayes",
        "targets": likelihood.names,
        "runs": found.runs,
        "effective_size": found.effective_size,
        "log_marginal_likelihood": evidence if evidence == evidence else None,
        "modes": modes,
        "p_value": p_value,
    }
    calibrated = calibrated_model(original, changes)
    return Posterior(
        calibrated,
        warnings,
        original,
        changes,
        record,
        found,
        likelihood.observed,
        runner.checkpoint,
        cycle_cautions(model),
    )
