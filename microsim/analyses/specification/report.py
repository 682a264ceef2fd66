"""The model in words, as the blocks of a report or a page."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from microsim.analyses.specification import extras, parameters, processes, setting
from microsim.analyses.specification.formulas import Formulas
from microsim.analyses.specification.inputs import Sources
from microsim.analyses.specification.processes import Statement
from microsim.model import Model
from microsim.model.checks.catalogue import acknowledged_as
from microsim.report.page import Block, Grid, Text

_SHADING = Text("Shaded rows are assumptions or have no source.", "note")
_READING = Text(
    "In a formula, a condition counts as 1 if it is true and otherwise as 0, and a number is true "
    "unless it is 0. A parameter that is a formula follows whatever it names. A utility that is "
    "not stated is 1. h is a hazard, H its integral from 0, and S = exp(-H) the chance of no event "
    "yet. Phi is the standard normal distribution function.",
    "note",
)


def specification(model: Model) -> list[Block]:
    """Return blocks that state all that decides the model's results, with each figure's source."""
    described = [Text(text) for text in [model.scenario.description] if text]
    return [*described, *structure_blocks(model), *input_blocks(model)]


def structure_blocks(model: Model) -> list[Block]:
    """Return the blocks on the patients, the strategies, the rules and each process."""
    say, sources = Formulas(model), Sources(model)
    blocks = [_SHADING, _READING, *_part(sources, "The patients", setting.patients(say))]
    families = setting.families(say, sources)
    apart = [name for name in model.strategies if not any(name in own for own in families)]
    described = _part(sources, "The strategies", setting.strategies(say, apart))
    blocks += described or [Text("The strategies", "heading")]
    blocks += [setting.family_grid(say, sources, family) for family in families]
    blocks += _part(sources, "Time and value", setting.rules(say))
    influences = processes.influences(model)
    for name, process in model.scenario.processes.items():
        opening = f"{process.description or ''} {processes.dependence(influences[name])}".strip()
        statements = processes.statements(say, name, process)
        blocks += _part(sources, f"The process {name}", statements, opening)
    return [*blocks, *_part(sources, "What else is counted", extras.outcomes(say))]


def input_blocks(model: Model) -> list[Block]:
    """Return the blocks on parameters, tables, further analyses and acknowledged warnings."""
    say, sources, blocks = Formulas(model), Sources(model), list[Block]()
    if model.scenario.parameters:
        blocks += [Text("Parameters", "heading"), parameters.parameter_grid(say, sources)]
    blocks += _part(sources, "Parameters that are drawn together", parameters.joints(say))
    blocks += parameters.covariance_grids(say)
    if model.scenario.tables:
        blocks += [Text("Tables", "heading"), *parameters.table_blocks(say, sources)]
    blocks += _part(sources, "Inputs of further analyses", extras.further_analyses(say))
    if model.acknowledged:
        rows = [
            (acknowledged_as(own), f"{own.cause.replace('`', '')} [{own.code}]", own.remedy)
            for own in model.acknowledged
        ]
        cells = pd.DataFrame(rows, columns=["Part", "Warning", "Why it is meant"])
        blocks += [Text("Warnings that the scenario acknowledges", "heading"), Grid(cells, "", 3)]
    return blocks


def _part(
    sources: Sources, title: str, statements: Iterable[Statement], opening: str = ""
) -> list[Block]:
    """Return a heading and a table of the statements beside their sources, or nothing if none."""
    rows, marked = [], []
    for subject, words, path in statements:
        source, is_weak = sources.of(path)
        rows.append((subject, f"{sources.description(path)} {words}".strip(), source))
        marked.append(is_weak)
    if not rows:
        return []
    cells = pd.DataFrame(rows, columns=["Part", "What the model says", "Source"])
    above = [Text(title, "heading"), *[Text(opening)] * bool(opening)]
    return [*above, Grid(cells.loc[:, (cells != "").any()], "", 3, marked)]
