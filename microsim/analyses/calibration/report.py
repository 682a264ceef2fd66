"""The report of `calibrate`: the estimates, and every cohort before and after."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from microsim.analyses.calibration.fit import CalibrationFit
from microsim.analyses.calibration.plots import plot_change
from microsim.analyses.calibration.words import (
    change_cells,
    estimate_cells,
    headline,
    labelled,
    time_cells,
)
from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.measures.report import target_blocks
from microsim.analyses.measures.targets import targets
from microsim.analyses.plotting import merged
from microsim.analyses.validation.tables import validation, validation_summary
from microsim.analyses.validation.words import by_scale, caveats, simulated
from microsim.errors import Problem, listing
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.provenance import provenance
from microsim.report.style import legend, panels
from microsim.runs.run import Run


def page(before: Run, after: Run, fit: CalibrationFit, warnings: Sequence[Problem]) -> Page:
    tables = [validation(run.model, run.tally) for run in (before, after)]
    caption = (
        "Maximum likelihood estimates, with 95% profile likelihood intervals that include Monte "
        f"Carlo error. In {fit.runs:,} runs of the model, the deviance went from "
        f"{fit.deviance_before:,.1f} to {fit.deviance:,.1f}, on {fit.df} degrees of freedom."
    )
    cells = estimate_cells(labelled(after.model, fit.table))
    answer: list[Block] = [
        Text(headline(fit, *tables), "lead"),
        *(Text(str(warning), "warning") for warning in (*warnings, *cycle_cautions(after.model))),
        Grid(cells, caption, 2, list(~fit.table["identified"])),
    ]
    sections = {
        "Estimates": answer,
        "Before and after": _cohorts(before, after, tables) if after.model.cohorts else [],
        "Targets after calibration": target_blocks(
            after.model, targets(after.model, after.tally.measures)
        ),
        "Reproducing this run": provenance(before),
    }
    subtitle = f"Calibration to {listing(fit.targets)}, using {simulated(after)}."
    return Page(after.model.name, subtitle, sections)


def _cohorts(before: Run, after: Run, tables: Sequence[pd.DataFrame]) -> list[Block]:
    summaries = [validation_summary(run.model, run.tally) for run in (before, after)]
    unit = after.model.scenario.time_unit
    caption = "The largest gap is the model minus the observed. A share's is in percentage points."
    cohorts: list[Block] = [
        Grid(change_cells(*summaries), caption, 2, list(summaries[1]["verdict"] == "miss")),
        *(Text(caveat, "note") for caveat in caveats(summaries[1])),
    ]
    for kind, rows in summaries[1].groupby("kind", sort=False):
        figure, axes = panels(len(rows), height=3.5)
        pairs = zip(rows["cohort"], axes, strict=True)
        entries = merged(plot_change(before, after, name, ax) for name, ax in pairs)
        legend(figure, entries, loc="outside lower center", ncols=3)
        caption = f"The model against each {kind} cohort, before and after calibration."
        heading = Text(f"{kind.capitalize()} cohorts", "heading")
        cohorts += [heading, Picture(f"calibration_{kind}", figure, caption)]
    for earlier, later in zip(*map(by_scale, tables), strict=True):
        cells = time_cells(earlier, later, unit)
        cohorts.append(Grid(cells, "The comparison at each time", 2, folded=True))
    return cohorts
