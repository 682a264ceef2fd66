"""The parameters and the tables that a model reads, as tables."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from microsim.analyses.specification.formulas import Formulas, figure, quoted
from microsim.analyses.specification.hazards import file_of
from microsim.analyses.specification.inputs import Sources
from microsim.analyses.specification.processes import Statement
from microsim.model.labels import strategy_label
from microsim.report.page import Block, Grid, Text
from microsim.report.prose import series
from microsim.scenario import schema

_MOST_ROWS = 60
"""A table from a file is named but not shown if it has more rows than this."""
_MOST_UNFOLDED = 12
_MATCHING = {
    "step": "A number takes the last row at or below it.",
    "exact": "A number must equal its row's.",
    "linear": "Between two numbers the value lies on a straight line, and beyond them it is level.",
}


def parameter_grid(say: Formulas, sources: Sources) -> Grid:
    """Return the table of each parameter's own value, its uncertainty and its source."""
    rows, marked = [], []
    for name in say.model.scenario.parameters:
        path = ("parameters", name)
        source, is_weak = sources.of(path)
        title = ". ".join(filter(None, [say.title(name), sources.description(path)]))
        rows.append((title, _own_value(say, name), _uncertainty(say, name), source))
        marked.append(is_weak)
    say.named.clear()  # The table has the value of every parameter that it names.
    cells = pd.DataFrame(rows, columns=["Parameter", "Value", "Uncertainty", "Source"])
    return Grid(cells.loc[:, (cells != "").any()], "", 4, marked)


def _own_value(say: Formulas, name: str) -> str:
    model, scenario = say.model, say.model.scenario
    text = say.held(name, scenario.value_of(name))
    if choices := getattr(scenario.parameters[name], "choices", None):
        text += f", out of {series(map(quoted, choices), 100)}"
    if replacing := model.typed.strategies_replacing(name):
        labels = series((strategy_label(model, own) for own in replacing), 4)
        is_all = len(replacing) == len(scenario.strategies)
        text += f" (replaced under {'every strategy' if is_all else labels})"
    return text


def _uncertainty(say: Formulas, name: str) -> str:
    model, parts = say.model, []
    if isinstance(spec := model.scenario.parameters[name], schema.Parameter):
        error = "" if spec.se is None else f"standard error {say(spec.se)}"
        limits = " to ".join(say(x) for x in (spec.lower, spec.upper) if x is not None)
        if spec.distribution == "uniform" and limits:
            parts, limits = [f"uniform from {limits}"], ""
        elif spec.distribution and not error:
            median = " around this median" * (spec.distribution == "lognormal")
            parts, limits = [f"{spec.distribution}{median}, 95% interval {limits}"], ""
        elif error:
            parts = [", ".join(filter(None, [spec.distribution, error]))]
        parts += [f"{limits} in one-way analysis"] * bool(limits)
    if name not in model.variant.replaced:
        joints = model.scenario.joint.items()
        parts += [f"drawn as part of {key}" for key, own in joints if name in own.parameters]
    return "; ".join(parts)


def joints(say: Formulas) -> Iterator[Statement]:
    """Yield a statement for each joint distribution, of what it draws together and how."""
    for name, joint in say.model.scenario.joint.items():
        family = joint.distribution.replace("_", " ").replace("dirichlet", "Dirichlet")
        how = f"from a {family} distribution around their values"
        if joint.file is not None:
            files = joint.file if isinstance(joint.file, list) else [joint.file]
            how = f"as one draw of the sample in {series(file_of(joint, own) for own in files)}"
        elif joint.n is not None:
            how += f", with a sample size of {say(joint.n)}"
        text = f"The probabilistic analysis draws {series(joint.parameters, 100)} together, {how}."
        text += "".join(
            f" {key} is the column {own}." for key, own in (joint.columns or {}).items()
        )
        text += " They are correlated with fits to the same patients." * bool(joint.paired)
        yield Statement(name, say.glossed(text), ("joint", name))


def covariance_grids(say: Formulas) -> Iterator[Grid]:
    for name, joint in say.model.scenario.joint.items():
        if joint.covariance:
            rows = [[say(cell) for cell in row] for row in joint.covariance]
            cells = pd.DataFrame(rows, joint.parameters, joint.parameters)
            cells = cells.reset_index(names="Parameter", allow_duplicates=True)
            yield Grid(cells, f"The covariance matrix of {name}", folded=True)


def table_blocks(say: Formulas, sources: Sources) -> Iterator[Block]:
    """Yield each table with how it is read, and with its rows unless a file has too many."""
    for name, rows in say.rows.items():
        spec, path = say.model.scenario.tables[name], ("tables", name)
        calls = (f"{function}({', '.join(rows.keys)})" for function in rows.values)
        sentences = [f"The table {name}.", sources.description(path)]
        sentences.append(f"It gives {series(calls, 100)}.")
        if not all(map(rows.holds_text, rows.keys)):
            sentences.append(_MATCHING[spec.match or "step"])
        if spec.file is not None:
            sentences.append(f"It is read from {file_of(spec)}, in {figure(len(rows.table))} rows.")
        source, is_weak = sources.of(path)
        caption = " ".join(filter(None, [*sentences, source and f"Source: {source}."]))
        if spec.file is not None and (len(rows.table) > _MOST_ROWS or spec.draw):
            yield Text(caption)
        else:
            columns = dict.fromkeys([*rows.keys, *rows.values.values()])
            cells = pd.DataFrame({column: rows.shown(column) for column in columns})
            marked = [is_weak] * len(cells)
            yield Grid(cells, caption, len(rows.keys), marked, len(cells) > _MOST_UNFOLDED)
