"""The model in words, as the blocks of a report or a page."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pandas as pd

from microsim.analyses.specification import processes, setting
from microsim.analyses.specification.formulas import Formulas
from microsim.analyses.specification.hazards import file_of
from microsim.analyses.specification.inputs import sources_by_path
from microsim.analyses.specification.processes import Statement
from microsim.model import Model
from microsim.report.page import Block, Grid, Text
from microsim.report.prose import series
from microsim.scenario.document import KeyPath

_MOST_ROWS = 60
"""A longer table is only named."""
_MOST_UNFOLDED = 12
_MATCHING = {
    "step": "A number takes the last row at or below it.",
    "exact": "A number must equal its row's.",
    "linear": "Between two numbers the value lies on a straight line, and beyond them it is level.",
}
READING = (
    "In a formula, a condition counts as 1 if it is true and otherwise as 0, and a number is true "
    "unless it is 0. Current age and the other clocks run continuously. A parameter that is a "
    "formula follows whatever it names. A utility that is not stated is 1. h is a hazard, H its "
    "integral from 0, and S = exp(-H) the chance of no event yet. Phi is the standard normal "
    "distribution function."
)


def specification(model: Model) -> list[Block]:
    """Everything that decides the model's results, with the source of each figure."""
    say, scenario, sources = Formulas(model), model.scenario, sources_by_path(model)

    def part(title: str, statements: Iterable[Statement], opening: str = "") -> list[Block]:
        rows, marked = [], []
        for subject, words, path in statements:
            description, source, is_weak = sources.get(path, ("", "", False))
            rows.append((subject, f"{description} {words}".strip(), source))
            marked.append(is_weak)
        if not rows:
            return []
        cells = pd.DataFrame(rows, columns=["Part", "What the model says", "Source"])
        cells = cells.loc[:, (cells != "").any()]
        above = [Text(title, "heading"), *[Text(opening)] * bool(opening)]
        return [*above, Grid(cells, "", 3, marked)]

    blocks: list[Block] = [Text(scenario.description)] if scenario.description else []
    blocks += part("The patients", setting.patients(say))
    blocks += part("The strategies", setting.strategies(say))
    blocks += [*part("Time and value", setting.rules(say)), Text(READING, "note")]
    influences = processes.influences(model)
    for name, process in scenario.processes.items():
        opening = f"{process.description or ''} {processes.dependence(influences[name])}".strip()
        blocks += part(f"The process {name}", processes.statements(say, name, process), opening)
    blocks += part("Other outcomes", setting.outcomes(say))
    blocks += part("Parameters", setting.parameters(say))
    return [*blocks, *_tables(say, sources)]


def _tables(say: Formulas, sources: dict[KeyPath, tuple[str, str, bool]]) -> Iterator[Block]:
    for number, (name, rows) in enumerate(say.rows.items()):
        spec, (description, source, _) = say.model.scenario.tables[name], sources["tables", name]
        calls = (f"{function}({', '.join(rows.keys)})" for function in rows.values)
        sentences = [description, f"The table {name} gives {series(calls, 100)}."]
        if not all(map(rows.holds_text, rows.keys)):
            sentences.append(_MATCHING[spec.match or "step"])
        sentences += [f"It is read from {file_of(spec)}."] if spec.file is not None else []
        sentences += [f"Source: {source}."] if source else []
        yield from [Text("Tables", "heading")] * (not number)
        if len(rows.table) > _MOST_ROWS or spec.draw:
            yield Text(" ".join(filter(None, sentences)))
        else:
            columns = dict.fromkeys([*rows.keys, *rows.values.values()])
            cells = pd.DataFrame({column: rows.table.text(column) for column in columns})
            caption, folded = " ".join(filter(None, sentences)), len(cells) > _MOST_UNFOLDED
            yield Grid(cells, caption, len(rows.keys), folded=folded)
