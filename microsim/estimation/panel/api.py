"""Fit a multi-state model to states seen at visits, or to counts of paths."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place
from microsim.estimation.fitted_scenario import FittedScenario, GivesModel
from microsim.estimation.panel.continuous.fit import POPULATION, fit_continuous
from microsim.estimation.panel.counts import fit_counts
from microsim.estimation.panel.spec import ContinuousSpec, CountsSpec, DiscreteSpec, read_spec
from microsim.estimation.panel.tables import Fitted, Search
from microsim.keywords import like_command
from microsim.report.result import Contents, Result, axes_or_new
from microsim.scenario.files import Files
from microsim.scenario.yaml_files import write_yaml
from microsim.tables import read_table
from microsim.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

_STARTS = {"continuous": 3, "discrete": 5, "counts": 3}


@dataclass(frozen=True, eq=False)
class PanelFit(Fitted, GivesModel, Result):
    """A fitted panel model, which `fit_panel` returns.

    Each table below is an attribute, as in `fit.intensities`, and `save` writes it as NAME.csv. A
    table is present only if the model has that part. Tables of estimates have the columns
    `estimate`, `se`, `lower` and `upper`, on the natural scale and with 95% confidence limits.

    A continuous-time fit has:

    - `intensities`: each transition's intensity per `time_unit`, for each profile.
    - `mean_stays`: the mean length of one stay in each state (the mean sojourn time), for each
      profile.
    - `probabilities`: the probability of being in state `to` a given `time` after being in state
      `from`, for each profile.
    - `profiles`: each profile's covariate values.
    - `hazard_ratios`: the effect of one unit of each covariate on each transition.
    - `misclassification`: the probability that the true state `truth` is observed as `seen`.
    - `initial`: the distribution of the true state at the first visit.
    - `covariance`: the covariance of the logs of `estimates`.
    - `observed_transitions`: the number of pairs of successive visits, by their observed states.
    - `prevalence`: the observed and expected share of patients in each state, by time since the
      first visit. The living are counted at their visits, and the share dead is the Aalen-Johansen
      estimate. R's msm carries each state forward, so its table differs.
    - `states`: for each visit, the state on the patient's most probable path (`viterbi`), and the
      posterior probability of each true state (`p.STATE`). It holds patient identifiers.
    - `population`: each patient's covariates at the first visit, with no identifiers.

    A discrete-time fit has `misclassification`, `observed_transitions`, `prevalence` and `states`
    too, where `p.stayer` is the posterior probability of being a stayer. It also has:

    - `stayers`: the share of patients who are stayers.
    - `initial`: the distribution of movers' first true states. `moves` is the expected number of
      steps from each state in the data.
    - `transitions`: movers' transition probabilities from one visit to the next.
    - `test_transitions` and `test_accuracy`: the transition and misclassification probabilities of
      one test at a time, averaged over the levels of the others.
    - `starts`: the log-likelihood that each search reached.
    - `trace`: the best search's log-likelihood after each round.

    A fit to counts has:

    - `intensities`: the value of lambda for each transition.
    - `crude_probabilities`: the observed and fitted probability of each path by the end of the
      interval, given its first state.
    - `curves`: the fitted probability of each path at times within the interval.
    """

    name: str
    """The model's name, followed by "(not converged)" if the fit did not converge."""
    source: str
    """The name of the data file, whether the data are simulated, and the model's `source`."""
    inputs: dict[str, str] = field(repr=False)
    """The SHA-256 checksum of each file that was read, by its path."""

    command = "fit panel"

    def __getattr__(self, name: str) -> Any:
        own = vars(self).get("tables", {}) | vars(self).get("details", {})
        if name not in own:
            raise AttributeError(f"this fit has no '{name}'. It has: {', '.join(own)}")
        return own[name]

    def _contents(self) -> Contents:
        tables = {"estimates": self.estimates, **self.tables}
        return Contents(self.inputs, tables, page=self._page, write=self._write)

    def _write(self, folder: Path) -> None:
        text = json.dumps(self._summary(), indent=2, allow_nan=False)
        (folder / "fit.json").write_text(text + "\n", "utf-8")
        comment = "Written by `microsim fit panel`. To add costs, utilities and strategies,\n"
        comment += "start a file of your own with `extends: scenario.yaml`."
        write_yaml(self.scenario, folder / "scenario.yaml", comment)

    def _fitted_scenario(self) -> FittedScenario:
        patients = self.tables.get(POPULATION)
        return FittedScenario(
            self.scenario, {} if patients is None else {f"{POPULATION}.csv": patients}
        )

    def _page(self) -> Page:
        from microsim.estimation.panel.report import page

        return page(self, self.name, self.source)

    def plot_prevalence(self, test: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the observed and expected share of patients in each state, and return the axes.

        A fit to counts has no such plot, and raises `InputError`.

        Args:
            test: In discrete time, the test whose results are shown. Default: the first.
            ax: The Matplotlib axes to draw on. Default: a new figure.
        """
        from microsim.estimation.panel import plots

        return plots.plot_prevalence(self, test, axes_or_new(ax))

    def plot_probabilities(
        self, start: str | None = None, profile: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Plot the probability of each state over time, with 95% bands, and return the axes.

        A fit to counts shows each path. A discrete-time fit raises `InputError`.

        Args:
            start: The state at time 0. Default: the first.
            profile: The name of a covariate profile. Default: the covariates' means.
            ax: The Matplotlib axes to draw on. Default: a new figure.
        """
        from microsim.estimation.panel import plots

        return plots.plot_probabilities(self, start, profile, axes_or_new(ax))

    def plot_hazard_ratios(self, ax: Axes | None = None) -> Axes:
        """Draw a forest plot of the hazard ratios with 95% intervals, and return the axes.

        A fit with no hazard ratios raises `InputError`.

        Args:
            ax: The Matplotlib axes to draw on. Default: a new figure.
        """
        from microsim.estimation.panel import plots

        return plots.plot_hazard_ratios(self, axes_or_new(ax))

    def plot_transitions(self, ax: Axes | None = None) -> Axes:
        """Draw a heat map of movers' transition probabilities in percent, and return the axes.

        A fit that is not in discrete time raises `InputError`.

        Args:
            ax: The Matplotlib axes to draw on. Default: a new figure.
        """
        from microsim.estimation.panel import plots

        return plots.plot_transitions(self, axes_or_new(ax))

    def _summary(self) -> dict[str, Any]:
        finite = self.estimates.replace([float("inf"), float("-inf")], float("nan"))
        return {
            "format": 1,
            "kind": self.spec.kind,
            "source": self.source,
            "time_unit": self.time_unit,
            "log_likelihood": self.log_likelihood,
            "converged": self.converged,
            "aic": self.aic,
            "n_parameters": self.n_parameters,
            "n_patients": self.n_patients,
            **self.details,
            "estimates": finite.astype(object).where(finite.notna(), None).to_dict("records"),
            "warnings": [str(warning) for warning in self.warnings],
            "microsim": __version__,
            "inputs": {Path(file).name: checksum for file, checksum in self.inputs.items()},
        }

    def _shown(self) -> Iterator[Shown]:
        from microsim.estimation.panel import words

        yield from (self.name, self.source, Answer(words.headline(self)), "")
        for caption, cells, text_columns in words.main_tables(self):
            yield from (caption, Cells(cells, text_columns))


@like_command
def fit_panel(
    model: str | Path | Mapping[str, Any],
    data: str | Path | pd.DataFrame,
    *,
    starts: int | None = None,
    bootstrap: int | None = None,
    max_iterations: int = 2000,
    seed: int = 1,
    jobs: int | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    progress: bool = False,
) -> PanelFit:
    """Fit a multi-state Markov model to panel data or counts of paths, by maximum likelihood.

    No starting values are needed. Check the result's `converged` and `warnings` before you use it.

    In continuous time, with intensity matrix Q, the time t between two visits contributes P(t) =
    exp(Qt) to the likelihood. If it ends in an exactly timed death D, it contributes the sum over
    living states k of P(t)[r, k] Q[k, D], where r is the earlier state. P(t) and its gradient are
    computed by uniformisation. Counts of paths have a multinomial likelihood. For both kinds,
    standard errors come from the observed information, and intervals from the delta method on the
    log or logit scale.

    In discrete time, the fit is by the expectation-maximisation (EM) algorithm, sped up by squared
    extrapolation. A visit with missing tests contributes the sum over the results that agree with
    it. Intervals are bootstrap percentiles or, with fewer than 39 resamples, 1.96 standard errors
    on either side of the estimate.

    Args:
        model: The path of a panel model file, or a mapping with the same keys.
        data: The path of a table, or a data frame. It has one row per visit, or per path for
            counts.
        starts: The number of searches from different starting values, of which the best is kept.
            Default: 3, or 5 in discrete time.
        bootstrap: In discrete time only, the number of resamples of the patients. 0 gives no
            intervals. Default: 100.
        max_iterations: The most iterations that one search may take.
        seed: The seed of the starting values and the resamples.
        jobs: The number of worker processes for a discrete-time fit with a bootstrap. It changes no
            result. Default: all cores.
        decimal: The data's decimal mark, "." or ",". Default: it is detected.
        sheet: The sheet of a workbook, or the data frame of an R workspace. Default: it is
            detected.
        encoding: The code page of a text file, such as "cp1251". Default: it is detected.
        progress: Whether a discrete-time fit shows a progress bar.

    Returns:
        A `PanelFit`, even if the fit has not converged.

    Raises:
        InputError: If the model or the data are faulty. An unknown state or level, a repeated or
            unordered time, a visit after death, or a history that the model cannot explain is
            reported with its patient and line.
    """
    limits = {"starts": (starts, 1), "bootstrap": (bootstrap, 0), "seed": (seed, 0)}
    limits |= {"max-iterations": (max_iterations, 1), "jobs": (jobs, 1)}
    for option, (value, least) in limits.items():
        if value is not None and value < least:
            raise InputError.at(Place(item=option), f"{value} is too low", f"Give {least} or more.")
    files = Files()
    spec, notes = read_spec(model, files)
    if bootstrap and not isinstance(spec, DiscreteSpec):
        cause = "only a discrete-time fit uses a bootstrap for its standard errors"
        raise InputError.at(Place(item="bootstrap"), cause, "Leave the option out.")
    columns = [*spec.columns.model_dump().values(), *getattr(spec, "tests", ())]
    table = read_table(data, columns, decimal=decimal, sheet=sheet, encoding=encoding)
    notes.warnings += [*files.warnings, *table.warnings]

    search = Search(starts or _STARTS[spec.kind], max_iterations, seed)
    with threadpool_limits(1):  # The matrices are small, so BLAS's other threads would only spin.
        if isinstance(spec, ContinuousSpec):
            fitted = fit_continuous(spec, table, notes, search)
        elif isinstance(spec, CountsSpec):
            fitted = fit_counts(spec, table, notes, search)
        else:
            from microsim.estimation.panel.discrete.fit import fit_discrete

            fitted = fit_discrete(spec, table, notes, search, bootstrap, jobs, progress)

    inputs, origin = dict(files.checksums), table.file
    if isinstance(data, str | Path):
        inputs[str(Path(data).resolve())], origin = table.sha256, Path(data).name
    if "data_source" in table and table.text("data_source")[0].startswith("simulated"):
        origin = f"simulated data in {origin}"
    name = (spec.name or "Panel model") + ("" if fitted.converged else " (not converged)")
    source = f"Fitted to {origin}" + (f". {spec.source}" if spec.source else "")
    fitted = replace(
        fitted, scenario={"format": 1, "name": name, "source": source} | fitted.scenario
    )
    return PanelFit(**vars(fitted), name=name, source=source, inputs=inputs)
