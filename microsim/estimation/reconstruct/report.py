"""The report of `reconstruct`."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from microsim.estimation.reconstruct.plots import plot_curve, plot_residuals
from microsim.estimation.reconstruct.rebuild import Rebuilt
from microsim.estimation.reconstruct.words import at_risk_cells, headline
from microsim.report.page import Block, Grid, Page, Picture, Text


def page(rebuilt: Rebuilt) -> Page:
    figure = Figure(figsize=(8.5, 6.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    plot_curve(rebuilt, top).set_xlabel("")
    plot_residuals(rebuilt, bottom)
    caption = (
        "The rebuilt Kaplan-Meier curve over the digitised points. The lower panel shows how far "
        "it is from those points, once they are cleaned."
    )
    result: list[Block] = [
        Text(headline(rebuilt), "lead"),
        *(Text(str(warning), "warning") for warning in rebuilt.warnings),
        Picture("reconstruction", figure, caption),
        Grid(at_risk_cells(rebuilt), "Patients still followed at each time.", text_columns=0),
    ]
    changes: list[Block] = [Text(c) for c in rebuilt.changes or ["Nothing was changed."]]
    files = pd.DataFrame(
        [(Path(table.file).name, table.sha256) for table in rebuilt.tables],
        columns=["File", "SHA-256"],
    )
    return Page(
        f"Patients rebuilt from {Path(rebuilt.points.file).name}",
        "These are not the real patients: they share the published curve and numbers at risk.",
        {"Result": result, "Changes to the input": changes, "Inputs": [Grid(files, "", 2)]},
    )
