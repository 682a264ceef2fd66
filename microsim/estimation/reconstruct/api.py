"""Rebuild patient-level data from a digitised Kaplan-Meier curve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from microsim.display import Answer, Cells, Shown
from microsim.estimation.reconstruct.curve_file import CURVE_COLUMNS
from microsim.estimation.reconstruct.rebuild import Rebuilt, reconstruct_tables
from microsim.estimation.reconstruct.risk_file import RISK_COLUMNS
from microsim.estimation.reconstruct.words import at_risk_cells, headline
from microsim.keywords import like_command
from microsim.report.result import Contents, Result, axes_or_new
from microsim.tables import read_table
from microsim.tables.write import write_json
from microsim.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page


@dataclass(frozen=True, eq=False)
class Reconstruction(Rebuilt, Result):
    """The result of `reconstruct`: one arm's rebuilt patients, and how well they match the input.

    Times are in the curve's unit. Each `plot_*` method draws on `ax`, or on a new figure, and
    returns the axes.
    """

    @property
    def patients(self) -> pd.DataFrame:
        """One row for each rebuilt patient: time, and event (1, or 0 if censored)."""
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
        """Plot the rebuilt patients' Kaplan-Meier curve over the digitised points."""
        from microsim.estimation.reconstruct import plots

        return plots.plot_curve(self, axes_or_new(ax))

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """Plot rebuilt minus digitised survival against time, in percentage points."""
        from microsim.estimation.reconstruct import plots

        return plots.plot_residuals(self, axes_or_new(ax))

    def _shown(self) -> Iterator[Shown]:
        yield Answer(headline(self))
        if len(self.tables) > 1:  # The second holds the numbers at risk.
            yield Cells(at_risk_cells(self), 0)
        if self.changes:
            yield from ("\n  ".join(["Changes to the input:", *self.changes]), "")


@like_command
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
    """Rebuild one arm's patients from a digitised Kaplan-Meier curve, by Guyot's method.

    Give `at_risk`, `n` or both. The points are cleaned first, and `changes` lists what was done:

    - A time just below 0, or survival just outside 0 to 100%, is moved onto the axis.
    - Points that are out of order are sorted, as are those of a drop that leans backwards.
    - A single point more than 5 percentage points off its neighbours is left out.
    - Rises of up to 5 percentage points are levelled by isotonic regression. A larger rise is an
      error.
    - A tail that falls by no more than the points wobble, up to 1 percentage point, is made flat so
      that it gets no events.
    - Of points at the same time the lowest is kept, and 100% at time 0 is added if it is missing.
    - A drop at time 0 is moved later by at most 0.5% of the time axis, because parametric fits need
      times above 0.

    After the last published number at risk, as many patients are censored as gives `total_events`.
    Without that total, censoring goes on at its average pace so far.

    Args:
        curve: A file or a data frame of time and survival, as a proportion or a percentage.
        at_risk: The published numbers at risk: times and counts, in the curve's unit of time.
        n: The number of patients in the arm, if `at_risk` does not give it at time 0.
        total_events: The number of events in the arm, if it is published.
        arm: The arm to rebuild, where either table holds several.
        time: The curve's column of times, if the headings leave doubt.
        survival: The curve's column of survival, if the headings leave doubt.
        decimal: The decimal mark, "." or ",", if the file leaves it in doubt.
        sheet: The sheet of a workbook, or the data frame of an R workspace.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".
        at_risk_sheet: The workbook sheet that holds the numbers at risk.
        incidence: Whether the curve is 1 - survival. It must have no competing event.

    Returns:
        The rebuilt patients.

    Raises:
        InputError: If the data or an argument cannot be used. It names the place and the remedy.
    """
    read = partial(read_table, decimal=decimal, encoding=encoding)
    points = read(curve, [*CURVE_COLUMNS, *filter(None, [time, survival])], sheet=sheet)
    risk = None if at_risk is None else read(at_risk, RISK_COLUMNS, sheet=at_risk_sheet)
    rebuilt = reconstruct_tables(
        points, risk, n, total_events, arm=arm, time=time, survival=survival, incidence=incidence
    )
    return Reconstruction(**vars(rebuilt))
