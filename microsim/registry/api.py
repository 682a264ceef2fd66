"""From health-service records to a cohort, its rates and costs, and a scenario."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place, suggest
from microsim.keywords import like_command
from microsim.model import Model, build
from microsim.model.loading import ModelLike, as_model
from microsim.registry.reading.database import require_duckdb
from microsim.registry.study import PEOPLE, load_study
from microsim.registry.tables import StudyTables, analyse
from microsim.report.result import Contents, Result, axes_or_new, publish
from microsim.runs.manifest import versions
from microsim.scenario.files import beside, named_at
from microsim.scenario.schema import Scenario
from microsim.scenario.yaml_files import write_yaml
from microsim.shipped import examples
from microsim.tables.dates import check_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

_PANEL_NOTE = (
    "The panel model for visits.csv. It assumes that the times of visits are unrelated to the\n"
    "disease. If a change of state causes the visit, as with a hospital admission, the estimates\n"
    "are biased: use `fit transitions` on episodes.csv instead."
)


class StudyResults(StudyTables, Result):
    """The results of a study of health-service records, which `run_study` returns.

    `save` writes each table as NAME.csv. Times are in years of 365.25 days, and rates are per
    person-year, although the report shows them per 1,000. `lower` and `upper` are 95% confidence
    limits. A `group` column is `cohort` or `untreated`, and the value `all` marks a row that
    combines the other values of its column. `mask_below` masks the plots and the report, but never
    the tables.
    """

    @property
    def model(self) -> Model:
        """The estimated scenario, ready for `microsim.run`."""
        return build(Scenario.model_validate(self.scenario))

    command = "registry"

    def _contents(self) -> Contents:
        tables = {k: v for k, v in vars(self).items() if isinstance(v, pd.DataFrame)}
        for name in ("episodes", "visits") if self.study.spec.cohort.treated else ():
            tables[f"{name}_untreated"] = tables[name].query("treated == 0").drop(columns="treated")
        manifest = self._manifest()
        return Contents(
            self.checksums, tables, manifest, partial(self._page, manifest), self._write
        )

    def _write(self, folder: Path) -> None:
        write_yaml(self.scenario, folder / "scenario.yaml", "Written by microsim registry.")
        write_yaml(self.panel_model, folder / "panel.yaml", _PANEL_NOTE)

    def _page(self, manifest: dict[str, Any]) -> Page:
        from microsim.registry.report import page

        return page(self, manifest)

    def plot_flow(self, ax: Axes | None = None) -> Axes:
        """Draw the flow chart of the cohort's selection, and return the axes.

        Args:
            ax: The Matplotlib axes to draw on. Default: a new figure.
        """
        from microsim.registry import plots

        return plots.plot_flow(self, axes_or_new(ax))

    def plot_survival(
        self, group: str = "cohort", ax: Axes | None = None, *, since_entry: bool = False
    ) -> Axes:
        """Plot Kaplan-Meier survival by state, with 95% bands, and return the axes.

        Args:
            group: "cohort", or "untreated" if the study has a `treated` rule.
            ax: The Matplotlib axes to draw on. Default: a new figure.
            since_entry: Whether to follow patients from first entering each state. By default they
                are followed from the index date, by their state on that date.
        """
        from microsim.registry import plots

        since = "entry" if since_entry else "index"
        return plots.plot_survival(self, self._known(group), since, axes_or_new(ax))

    def plot_rates(self, group: str = "cohort", ax: Axes | None = None) -> Axes:
        """Plot transition rates per 1,000 person-years with 95% intervals, and return the axes.

        Args:
            group: "cohort", or "untreated" if the study has a `treated` rule.
            ax: The Matplotlib axes to draw on. Default: a new figure.
        """
        from microsim.registry import plots

        return plots.plot_rates(self, self._known(group), axes_or_new(ax))

    def plot_costs(self, group: str = "cohort", ax: Axes | None = None) -> Axes:
        """Plot the cost per patient-year by state, phase and category, and return the axes.

        Args:
            group: "cohort", or "untreated" if the study has a `treated` rule.
            ax: The Matplotlib axes to draw on. Default: a new figure.
        """
        from microsim.registry import plots

        return plots.plot_costs(self, self._known(group), axes_or_new(ax))

    def _known(self, group: str) -> str:
        if group not in (groups := list(self.baseline["group"].unique())):
            raise InputError.at(Place(), f"no group is named '{group}'", suggest(group, groups))
        return group

    def _manifest(self) -> dict[str, Any]:
        spec = self.study.spec
        return {
            "format": 1,
            "study": spec.name,
            "synthetic": spec.synthetic is not None,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "bootstrap": spec.bootstrap.model_dump(),
            "files": [{"name": Path(p).name, "sha256": s} for p, s in self.checksums.items()],
            "warnings": [str(warning) for warning in self.warnings],
            "versions": versions() | {"duckdb": metadata.version("duckdb")},
        }

    def _shown(self) -> Iterator[Shown]:
        from microsim.registry import words

        group = self.scenario_group
        yield from (self.study.spec.name, Answer(words.headline(self)), "")
        yield from ("Selection of the cohort", Cells(words.flow_cells(self)))
        if len(faults := words.quality_cells(self)):
            yield from ("Findings of the data quality checks", Cells(faults, 3))
        yield f"Transition rates of {words.GROUPS[group]}, per 1,000 person-years"
        yield Cells(words.transition_cells(self, group), 2)
        if len(self.costs):
            yield f"Cost per patient-year of {words.GROUPS[group]}"
            yield Cells(words.cost_cells(self, group), 2)


@like_command
def run_study(
    study: str | Path,
    *,
    data: Mapping[str, pd.DataFrame] | None = None,
    mask_below: int | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
) -> StudyResults:
    """Select a cohort from health-service records, and estimate its rates, survival and costs.

    It needs the package DuckDB, which scans text and Parquet files of any size with 1.5 GB of
    memory and a temporary folder (under `TMPDIR`) for the rest. That folder may need twice the
    files' size. It holds patient data until the study ends or, if the process is killed, until the
    next study starts. The people, and the cohort's listed codes, must fit in memory. DuckDB never
    downloads an extension.

    A code that may have lost a zero brings a warning: 155 for 155.0, or 7054 for 070.54 in a file
    where no code starts with 0.

    Args:
        study: The path of a study file.
        data: Data frames to read in place of files, under "people" or the name of their records.
        mask_below: Counts below this are hidden in the report and plots, and the rest are rounded.
            Default: the study file's `mask_below`.
        decimal: The decimal mark, "." or ",". This and the next three arguments apply to the files
            for which the study file gives no such key. Default: it is detected.
        sheet: The sheet of a workbook. Default: it is detected.
        encoding: The code page of a text file, such as "cp1251". Default: it is detected.
        date_order: The order of day, month and year: "dmy", "mdy" or "ymd". Default: it is
            detected.

    Returns:
        A `StudyResults`. Check its `warnings` and `data_quality`.

    Raises:
        InputError: If the study file is faulty, nobody is in the cohort, or the data cannot be read
            safely. That includes a cost that is not a number, dates whose order is in doubt,
            unexplained sex codes, codes stored as numbers in Parquet or a data frame, Parquet times
            with a time zone, and a listed code that has lost its leading zero (70.54 for 070.54).
    """
    require_duckdb()
    loaded = load_study(study)
    for name in data or ():
        if name not in (known := [PEOPLE, *loaded.spec.records]):
            raise InputError.at(
                Place(item="data"), f"unknown records '{name}'", suggest(name, known)
            )
    if mask_below is not None:
        loaded = replace(loaded, spec=loaded.spec.model_copy(update={"mask_below": mask_below}))
    check_order(date_order, "--date-order")
    given = {"decimal": decimal, "sheet": sheet, "encoding": encoding, "date_order": date_order}
    defaults = {key: value for key, value in given.items() if value}
    return StudyResults(**analyse(loaded, defaults, data or {}))


def synthetic_records(
    out: str | Path, study: str | Path | None = None, *, scenario: ModelLike | None = None
) -> Path:
    """Simulate the data files of a study from a scenario, to try the study where the truth is
    known.

    Each simulated patient gets codes that meet the index rule, a code on entering each state, and
    claims of random size that average the scenario's costs. A few patients are excluded, treated or
    given comorbidities, with no effect on their course. Other people and some faulty rows are
    added. The files, and all results from them, are labelled as synthetic.

    In a cycle model, transitions happen only at the end of a cycle, so index dates are set a whole
    number of cycles before the period ends. With yearly cycles, events per person-year then
    estimate the annual probability p, and not -log(1 - p). Used as a hazard, p gives the same mean
    stay, counted in whole cycles, and the same destinations.

    Args:
        out: The folder for the data files and a copy of the study file.
        study: The path of a study file with a `synthetic` section. Default: the hepatitis C
            example.
        scenario: A `Model` or scenario file to simulate in place of the one that the study names.

    Returns:
        The path of the study file's copy, ready for `run_study`.

    Raises:
        InputError: If the study has no `synthetic` section, or the scenario has something that the
            records cannot carry, such as a lump sum on a transition or a cost that reads a tracker.
    """
    from microsim.analyses.base_case.api import run
    from microsim.registry.synthetic.extract import write_extract
    from microsim.registry.synthetic.patients import place_patients

    shipped = next(iter(examples().values())).parent
    loaded = load_study(study or shipped / "registry" / "hepatitis_c.yaml")
    if (options := loaded.spec.synthetic) is None:
        remedy = "Add `synthetic: {scenario: FILE}`, which also labels the results as synthetic."
        raise InputError.at(Place(str(study)), "the study names no scenario to simulate", remedy)
    place = loaded.place("synthetic", "scenario")
    own, example = beside(options.scenario, place), shipped / options.scenario
    try:
        model = as_model(
            scenario or (example if example.is_file() and not own.exists() else own), {}
        )
    except InputError as error:
        raise named_at(place, error) from None
    arm = model.arm(options.strategy or model.strategies[0])
    results = run(model, patients=options.patients, replications=1, seed=options.seed, jobs=1)
    blocks = zip(*results.replay(), strict=True)
    events, patients = (pd.concat(tables, ignore_index=True) for tables in blocks)
    events, patients = (table[table["strategy"] == arm.name] for table in (events, patients))
    random = np.random.default_rng(options.seed)
    simulated = place_patients(loaded, options, arm, patients, events, random)
    write = partial(write_extract, loaded, options, simulated, (model.name, arm.name), random)
    contents = Contents([loaded.path, *model.files.checksums], write=write)
    for path in publish(out, "registry synthetic", contents):
        warnings.warn(f"a file that was in the way is now {path}", stacklevel=2)
    return Path(out) / "study.yaml"
