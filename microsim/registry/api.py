"""From health-service records to a cohort, its rates and costs, and a scenario."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, suggest
from microsim.model import Model, build
from microsim.model.loading import ModelLike, as_model
from microsim.registry.reading.database import require_duckdb
from microsim.registry.study import PEOPLE, load_study
from microsim.registry.tables import StudyTables, analyse
from microsim.report.result import Contents, Result, axes_or_new, publish
from microsim.runs.manifest import versions
from microsim.runs.plan import choose_engine
from microsim.scenario.files import beside, named_at
from microsim.scenario.schema import Scenario
from microsim.scenario.yaml_files import write_yaml
from microsim.shipped import examples

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

_PANEL_NOTE = (
    "The model for visits.csv. It takes visits to be unrelated to the disease.\n"
    "Where a move is what brings a visit about, its estimates are biased:\n"
    "use `fit transitions` on episodes.csv."
)


class StudyResults(StudyTables, Result):
    """A finished study: pandas tables, and plots that take and return matplotlib axes."""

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
        from microsim.registry import plots

        return plots.plot_flow(self, axes_or_new(ax))

    def plot_survival(
        self, group: str = "cohort", ax: Axes | None = None, *, since_entry: bool = False
    ) -> Axes:
        """By state at the index date, or with `since_entry` from first entering each state."""
        from microsim.registry import plots

        since = "entry" if since_entry else "index"
        return plots.plot_survival(self, self._known(group), since, axes_or_new(ax))

    def plot_rates(self, group: str = "cohort", ax: Axes | None = None) -> Axes:
        from microsim.registry import plots

        return plots.plot_rates(self, self._known(group), axes_or_new(ax))

    def plot_costs(self, group: str = "cohort", ax: Axes | None = None) -> Axes:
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
    """Carry out a study file.

    `data` gives data frames to read in place of files, as "people" or by the records' names.
    `mask_below` overrides the study's. The reading options serve the files that state none.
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
    if date_order not in (None, "dmy", "mdy", "ymd"):
        cause = f"'{date_order}' is not an order of day, month and year"
        raise InputError.at(Place(item="--date-order"), cause, "Give dmy, mdy or ymd.")
    given = {"decimal": decimal, "sheet": sheet, "encoding": encoding, "date_order": date_order}
    defaults = {key: value for key, value in given.items() if value}
    return StudyResults(**analyse(loaded, defaults, data or {}))


def synthetic_records(
    out: str | Path, study: str | Path | None = None, *, scenario: ModelLike | None = None
) -> Path:
    """Simulate the records of a study with a `synthetic` section. Returns its copy in `out`.

    The default study is the hepatitis C example. `scenario` replaces the one that it names.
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
    engine = choose_engine(model, None, np.inf, prefer_exact=False).name
    results = run(
        model, patients=options.patients, replications=1, seed=options.seed, jobs=1, engine=engine
    )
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
