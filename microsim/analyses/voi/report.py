"""The part of a report that says what research is worth."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from microsim.analyses.base_case.doubts import explained
from microsim.analyses.base_case.words import incremental_cells
from microsim.analyses.psa.report import pictures
from microsim.analyses.psa.tables import PsaTables
from microsim.analyses.voi import plots, words
from microsim.analyses.voi.sources import OutsideDraws
from microsim.analyses.voi.tables import ValuedStudy
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.style import panels

_MOST_UNFOLDED = 12
_CAPTIONS = {
    "evsi": (
        "The expected value of sample information (EVSI) is what the study's results are expected "
        "to add to the net benefit of each later patient. No true value passes the dotted line, "
        "which is the value of knowing exactly every parameter on which those results depend."
    ),
    "enbs": (
        "The expected net benefit of sampling is the EVSI for the population, less the study's "
        "cost. A study is worth doing where it is above 0."
    ),
}


def decision_blocks(draws: OutsideDraws) -> list[Block]:
    """Return the incremental analysis and the figures of another tool's PSA."""
    caption = "The incremental analysis of the means over the draws, in order of cost."
    cells = incremental_cells(draws.model, draws.psa_incremental)
    grid = Grid(cells, explained(caption, cells), 3)
    return [Text(words.what_was_read(draws)), grid, *pictures(draws)]


def research_blocks(
    psa: PsaTables, perfect: pd.DataFrame, studies: Sequence[ValuedStudy]
) -> list[Block]:
    model = psa.model
    blocks: list[Block] = [Text(text, "warning") for text in words.cautions(psa, perfect, studies)]
    caption, cells, _ = words.perfect_cells(psa, perfect)
    folded = len(cells) > _MOST_UNFOLDED
    blocks += [Text(words.population(model)), Text(words.READING)]
    blocks.append(Grid(cells, caption + "." * (not folded), folded=folded))
    if not studies:
        return blocks
    caption, cells, _ = words.study_cells(studies)
    best = [size == own.best for own in studies for size in (*own.evsi, 0)]
    caption += "." + " A marked row has a study's highest net benefit, if above 0." * any(best)
    blocks += [Text("The studies", "heading"), *(Text(words.design(model, s)) for s in studies)]
    blocks.append(Grid(cells, caption, marked=best))
    for name, plot in (("evsi", plots.plot_evsi), ("enbs", plots.plot_enbs)):
        if any(own.table[name].notna().any() for own in studies):
            figure, (ax,) = panels(1)
            plot(model, studies, ax)
            blocks.append(Picture(name, figure, _CAPTIONS[name]))
    return blocks
