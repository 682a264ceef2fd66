"""What the workers do for the page, through the public functions."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import microsim
from microsim.analyses.submission import Analysis
from microsim.errors import Stopped
from microsim.explore import report
from microsim.explore.question import Question
from microsim.model import Model
from microsim.report.page import Block, blocks_html

_QUICK = {"compiled": 2000, "vector": 2000, "simpy": 300}
"""Patients a strategy in a first estimate, by engine."""
_FEW_STRATEGIES = 5
"""With more, a first estimate has fewer patients each, down to a tenth."""


def prepare() -> None:
    """A worker imports this module, and with it the slow libraries, before its first job."""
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
    """`psa` or `sensitivity`, and its part of the report as HTML."""
    model = question.load()
    if command == "psa" and not any(group.drawn or group.fault for group in model.uncertainty):
        raise Stopped("No input is uncertain, so there is nothing to draw. A changed one is fixed.")
    analysis: Analysis = getattr(microsim, command)(model, **options)
    return analysis, draw(report.analysis_blocks, analysis)


def follow(question: Question, patient: int) -> str:
    return draw(report.patient_blocks, microsim.trace(question.load(), patient))


def draw(blocks: Callable[..., Sequence[Block]], *arguments: Any) -> str:
    return blocks_html(lambda: blocks(*arguments))


def saved(name: str, results: microsim.Results, analyses: Sequence[Analysis]) -> bytes:
    """The contents of report.html or results.xlsx."""
    workbook = name.endswith(".xlsx")
    with tempfile.TemporaryDirectory() as folder:
        if analyses:
            microsim.write_report(results, *analyses, out=folder, xlsx=workbook)
        else:
            results.save(folder, report=not workbook, xlsx=workbook)
        return (Path(folder) / name).read_bytes()
