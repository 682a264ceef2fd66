"""Fit a multi-state model to states seen at visits, or to counts of paths."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from microsim.errors import InputError, Place
from microsim.estimation.panel.continuous.fit import fit_continuous
from microsim.estimation.panel.counts import fit_counts
from microsim.estimation.panel.spec import ContinuousSpec, CountsSpec, DiscreteSpec, read_spec
from microsim.estimation.panel.tables import Fitted, Search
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
class PanelFit(Fitted, Result):
    """Each of `tables` is also an attribute, as in `fit.intensities`, and so is each detail."""

    name: str
    source: str
    """The data's file name, and whether they are simulated."""
    inputs: dict[str, str] = field(repr=False)
    """SHA-256 by path."""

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

    def _page(self) -> Page:
        from microsim.estimation.panel.report import page

        return page(self, self.name, self.source)

    def plot_prevalence(self, test: str | None = None, ax: Axes | None = None) -> Axes:
        """Observed against expected. In discrete time, the first test unless another is named."""
        from microsim.estimation.panel import plots

        return plots.plot_prevalence(self, test, axes_or_new(ax))

    def plot_probabilities(
        self, start: str | None = None, profile: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Where those in state `start` are later on. Default: the first state and profile."""
        from microsim.estimation.panel import plots

        return plots.plot_probabilities(self, start, profile, axes_or_new(ax))

    def plot_hazard_ratios(self, ax: Axes | None = None) -> Axes:
        from microsim.estimation.panel import plots

        return plots.plot_hazard_ratios(self, axes_or_new(ax))

    def plot_transitions(self, ax: Axes | None = None) -> Axes:
        """The transition matrix of a discrete-time fit."""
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
    """Maximum likelihood, with no starting values needed. Look at `converged` and `warnings`.

    `model` is a model file, or a mapping with the same keys. The best of `starts` searches is
    kept (default 3, or 5 in discrete time). Discrete-time errors come from `bootstrap` resamples
    of the patients (default 100) on `jobs` workers (default: all cores).
    """
    limits = {"starts": (starts, 1), "bootstrap": (bootstrap, 0), "seed": (seed, 0)}
    limits |= {"max-iterations": (max_iterations, 1), "jobs": (jobs, 1)}
    for option, (value, least) in limits.items():
        if value is not None and value < least:
            raise InputError.at(Place(item=option), f"{value} is too low", f"Give {least} or more.")
    files = Files()
    spec, notes = read_spec(model, files)
    if bootstrap and not isinstance(spec, DiscreteSpec):
        cause = "this kind of fit takes its errors from the information matrix"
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
