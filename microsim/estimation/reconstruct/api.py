"""Rebuild patient-level data from a digitised Kaplan-Meier curve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from microsim.estimation.reconstruct.curve_file import CURVE_COLUMNS
from microsim.estimation.reconstruct.rebuild import Rebuilt, reconstruct_tables
from microsim.estimation.reconstruct.risk_file import RISK_COLUMNS
from microsim.report.result import Contents, Result, axes_or_new
from microsim.tables import read_table
from microsim.tables.write import write_json
from microsim.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page


@dataclass(frozen=True, eq=False)
class Reconstruction(Rebuilt, Result):
    """The tables `patients`, `curve` and `at_risk`, with `median`, `changes` and `warnings`."""

    @property
    def patients(self) -> pd.DataFrame:
        """time, and event (1, or 0 if censored): what `fit_survival` and `validate` take."""
        return pd.DataFrame({"time": self.time, "event": self.event.astype(int)})

    command = "reconstruct"

    def _contents(self) -> Contents:
        # Users' own files are often curve.csv and at_risk.csv, in the same folder.
        tables = {
            "patients": self.patients,
            "rebuilt_curve": self.curve,
            "rebuilt_at_risk": self.at_risk,
        }
        return Contents([t.file for t in self.tables], tables, page=self._page, write=self._write)

    def _write(self, folder: Path) -> None:
        record = {
            "format": 1,
            "patients": len(self.time),
            "events": int(self.event.sum()),
            "published_events": self.total_events,
            "median": None if np.isnan(self.median) else self.median,
            "changes": self.changes,
            "warnings": [str(warning) for warning in self.warnings],
            "files": [{"name": Path(t.file).name, "sha256": t.sha256} for t in self.tables],
            "versions": {"microsim": __version__},
        }
        write_json(record, folder / "reconstruction.json")

    def _page(self) -> Page:
        from microsim.estimation.reconstruct.report import page

        return page(self)

    def plot_curve(self, ax: Axes | None = None) -> Axes:
        from microsim.estimation.reconstruct import plots

        return plots.plot_curve(self, axes_or_new(ax))

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        from microsim.estimation.reconstruct import plots

        return plots.plot_residuals(self, axes_or_new(ax))


def reconstruct(
    curve: str | Path | pd.DataFrame,
    at_risk: str | Path | pd.DataFrame | None = None,
    *,
    n: int | None = None,
    total_events: int | None = None,
    arm: str | None = None,
    time: str | None = None,
    survival: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    at_risk_sheet: str | None = None,
    encoding: str | None = None,
    incidence: bool = False,
) -> Reconstruction:
    """One arm's patients, by the method of Guyot et al. Give `at_risk`, `n` or both.

    `time` and `survival` name the curve's columns, and `arm` picks among several in either table.
    With `incidence` the curve rises from 0, as 1 - survival. It must have no competing event.
    """
    read = partial(read_table, decimal=decimal, encoding=encoding)
    points = read(curve, [*CURVE_COLUMNS, *filter(None, [time, survival])], sheet=sheet)
    risk = None if at_risk is None else read(at_risk, RISK_COLUMNS, sheet=at_risk_sheet)
    rebuilt = reconstruct_tables(
        points, risk, n, total_events, arm=arm, time=time, survival=survival, incidence=incidence
    )
    return Reconstruction(**vars(rebuilt))
