"""What the workers do for the page, through the public functions."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import microsim
from microsim.analyses.scenarios.api import has_scenario_analyses
from microsim.analyses.sensitivity.api import Sensitivity
from microsim.analyses.sensitivity.ranges import stated
from microsim.analyses.submission import Analysis
from microsim.errors import InputError, Stopped
from microsim.explore import report
from microsim.explore.messages import cause, without_options
from microsim.explore.question import Question
from microsim.exporting.cycles import with_groups
from microsim.exporting.terms.book import NO_WORKBOOK
from microsim.model import Model
from microsim.report.page import Block, blocks_html

_QUICK = {"compiled": 2000, "vector": 2000, "simpy": 300}
"""Patients a strategy in a first estimate, by engine."""
_FEW_STRATEGIES = 5
"""With more, a first estimate has fewer patients each, down to a tenth."""


def prepare() -> None:
    """Import the slow libraries, which a worker does before its first job."""
    microsim.run, microsim.trace  # noqa: B018


def sizes(model: Model, question: Question) -> list[dict[str, int]]:
    """The options of ever longer runs. The last is empty: the scenario's own size.

    Each run's patients are the first of the next one's.
    """
    run = model.scenario.run.model_copy(update=question.changes.get("run", {}))
    if question.engine not in _QUICK:
        return [{}]
    if model.common.interacts:  # Fewer patients would meet other queues.
        return [{"replications": 2}, {}] if run.replications > 3 else [{}]
    first = _QUICK[question.engine] // min(10, math.ceil(len(model.arms) / _FEW_STRATEGIES))
    steps, total = [], first
    while 3 * total <= run.patients * run.replications:
        replications = min(run.replications, first // 10)
        patients = min(run.patients, total // replications)
        steps.append({"patients": patients, "replications": total // patients})
        total *= 10
    return [*steps, {}]


def estimate(question: Question, **options: Any) -> microsim.Results:
    return microsim.run(question.load(), engine=question.engine, **options)


def analyse(question: Question, command: str, **options: Any) -> tuple[Analysis, str]:
    """The result of `psa`, `sensitivity` or `compare`, and its part of the report as HTML."""
    model = question.load()
    if reason := _why_not(model, command, options):
        raise Stopped(reason)
    analysis: Analysis = getattr(microsim, command)(model, **options)
    return analysis, draw(report.analysis_blocks, analysis, question.engine)


def _why_not(model: Model, command: str, options: Mapping[str, Any]) -> str | None:
    """Why an analysis has nothing to show, with a remedy that lies on the page."""
    if command == "psa":
        if not any(group.drawn or group.fault for group in model.uncertainty):
            fixed = " A changed parameter is held fixed." * model.is_changed
            return f"No input is uncertain, so there is nothing to draw.{fixed}"
    elif command == "sensitivity" and "switch" not in options:
        if not (stated(model).ends or "spread" in options):
            return "No input has a stated range. Enter a percentage by which to move them all."
    elif len(model.compared) < 2:
        return "This model has no two strategies to choose between."
    elif command == "compare":
        return None if has_scenario_analyses(model) else "This model states no scenario analyses."
    elif model.threshold is None:
        return "The best strategy depends on a threshold. Enter one under Settings."
    return None


def continuous_attributes(model: Model) -> tuple[str, ...]:
    """The attributes that `export` would put in `groups`."""
    grouped = with_groups(model, 1).scenario.population
    return tuple(name for name, spec in model.scenario.population.items() if spec != grouped[name])


def export(question: Question, **options: Any) -> tuple[bytes, str]:
    """The live workbook, and as HTML its results and how near they are to the model's."""
    try:
        result = microsim.export(question.load(), **options)
    except InputError as error:
        if not (reasons := [cause(own) for own in error.problems if NO_WORKBOOK in own.cause]):
            raise
        # Its own remedies are changes to the scenario file, which a reviewer cannot make.
        remedy = "The files above still hold its results."
        raise Stopped(
            " ".join([*reasons, "Try fewer groups." if options.get("groups", 1) > 1 else remedy])
        ) from None
    return result.workbook, draw(report.export_blocks, result)


def follow(question: Question, patient: int) -> str:
    """The story of one simulated patient, as HTML."""
    return draw(report.patient_blocks, microsim.trace(question.load(), patient))


def draw(blocks: Callable[..., Sequence[Block]], *arguments: Any) -> str:
    """The blocks as HTML, in whose tables a long name can wrap after each underscore."""
    html = blocks_html(lambda: [*map(without_options, blocks(*arguments))])
    return re.sub(r'(?<= class="long">)[^<]+', lambda cell: cell[0].replace("_", "_<wbr>"), html)


def saved(name: str, results: microsim.Results, analyses: Sequence[Analysis]) -> bytes:
    """The contents of report.html, report.docx or results.xlsx."""
    xlsx, docx = name.endswith(".xlsx"), name.endswith(".docx")
    with tempfile.TemporaryDirectory() as folder:
        microsim.write_report(results, *_joined(analyses), out=folder, xlsx=xlsx, docx=docx)
        return (Path(folder) / name).read_bytes()


def _joined(analyses: Sequence[Analysis]) -> list[Analysis]:
    """The analyses with one of each command. A report has one sensitivity analysis, so a switching
    value is added to the tornado's."""
    found: dict[str, Analysis] = {}
    for own in analyses:
        if isinstance(first := found.get(own.command), Sensitivity) and isinstance(
            own, Sensitivity
        ):
            both = pd.concat([first.switching_values, own.switching_values], ignore_index=True)
            found[own.command] = replace(first, switching_values=both.drop_duplicates())
        else:
            found[own.command] = own
    return list(found.values())
