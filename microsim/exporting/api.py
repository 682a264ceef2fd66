"""`export`: a model as a live Excel workbook."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from microsim.analyses.base_case.api import run
from microsim.display import Answer, Cells, Shown
from microsim.engines.cohort.shares import ANOTHER_ENGINE, NOT_A_COHORT
from microsim.engines.protocol import COHORT
from microsim.errors import InputError, Place
from microsim.exporting import stored as storing
from microsim.exporting import words
from microsim.exporting.cycles import in_cycles, with_groups
from microsim.exporting.sheets.workbook import workbook
from microsim.exporting.stored import Stored
from microsim.exporting.terms.book import NO_WORKBOOK, cannot_export
from microsim.exporting.trace.model import LiveModel
from microsim.model import Model
from microsim.model.labels import strategy_label
from microsim.model.loading import ModelLike, as_model
from microsim.outcomes import TOTALS
from microsim.report.result import Contents, Result
from microsim.runs.manifest import manifest
from microsim.runs.options import RunOptions, takes
from microsim.runs.plan import plan_run, run_settings
from microsim.runs.progress import progress_bar

WORKBOOK = "model.xlsx"
MOST_DRAWS = 20_000
_PATIENTS = 200_000
"""The fewest that are simulated by default, so that the gap is not mostly noise."""


@dataclass(frozen=True, eq=False)
class Export(Result):
    """A model as a live workbook. `save` writes it as `model.xlsx`."""

    model: Model
    """The model that the workbook holds, in its cycles and with any groups."""
    workbook: bytes = field(repr=False)
    """The contents of the file."""
    workbook_totals: pd.DataFrame = field(repr=False)
    """A row for each `strategy` and `measure`, with its value in the `workbook`.

    Where cycles or groups stand in for the model, it also has the value by `simulation` of the
    model itself, that one's `simulation_se`, and the workbook's `difference` as a share of it.
    Further rows then give the increments and the `icer` against the first compared strategy.
    """
    manifest: dict[str, Any] = field(repr=False)
    """What is needed to write the same workbook again, as written to `manifest.json`."""
    _sentences: list[str] = field(repr=False)
    _left_out: list[str] = field(repr=False)

    command = "export"

    def _contents(self) -> Contents:
        def write(folder: Path) -> None:
            (folder / WORKBOOK).write_bytes(self.workbook)

        tables = {"workbook_totals": self.workbook_totals}
        return Contents(self.model.files.checksums, tables, self.manifest, write=write)

    def _shown(self) -> Iterator[Shown]:
        table = self.workbook_totals
        cells = {"Strategy": [strategy_label(self.model, name) for name in self.model.strategies]}
        for measure, heading in zip(TOTALS, ("Life-years", "QALYs", "Cost"), strict=True):
            rows, digits = table[table["measure"] == measure], 0 if measure == "cost" else 4
            gaps = rows.get("difference", [math.nan] * len(rows))
            cells[heading] = [
                f"{value:,.{digits}f}" + f" ({gap:+.2%})" * (gap == gap)
                for value, gap in zip(rows["workbook"], gaps, strict=True)
            ]
        yield self.model.name
        brackets = " Brackets hold the difference from the simulation." * ("difference" in table)
        yield f"The workbook's results.{brackets}"
        yield from (Cells(pd.DataFrame(cells)), Answer(" ".join(self._sentences)))
        yield from (*self._left_out, "")


@takes(RunOptions)
def export(
    model: ModelLike, draws: int = 1000, *, groups: int | None = None, **options: Unpack[RunOptions]
) -> Export:
    """Write a model as an Excel workbook in which every result is a formula of the inputs.

    It takes the models that the cohort engine solves. One in continuous time is put in cycles of a
    month, which are halved until the totals seem within 0.5% of their limits or the workbook would
    be too large. Its patients are then simulated too, and the workbook states the gap. `patients`,
    `replications` and `engine` serve only that simulation.

    Raises `InputError` that names any part which no workbook can hold, with the remedy.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        draws: How many draws of the PSA to store, up to 20,000. 0 leaves the PSA out.
        groups: Take each continuous attribute in so many groups of equal size, each at its mean.
    """
    if draws and not 2 <= draws <= MOST_DRAWS:
        remedy = f"Give from 2 to {MOST_DRAWS:,}, or 0 for none."
        raise InputError.at(Place(item="draws"), f"the value is {draws}", remedy)
    # Cycles that were chosen for this run are the workbook's. They come after the grouping, which
    # they may need, and the simulation must do without them.
    stated, length = as_model(model, {**options, "cycle_length": None}), options.get("cycle_length")
    if (chosen := stated.variant.cycle_length) is not None:
        stated, length = stated.changed(cycle_length=None), chosen if length is None else length
    try:
        grouped = with_groups(stated, groups)
        with progress_bar(options.get("progress") is True, "Building the formulas"):
            live = in_cycles(grouped, length)
            stored = _checked(live, options.get("jobs"))
    except InputError as error:
        raise _as_refusal(error) from None
    model, settings = live.model, run_settings(live.model, options)
    stored.seed, stored.left_out = settings.seed, list(words.left_out(live))
    stored.changes = words.changes(stated)
    totals = live.base[:, : len(TOTALS)]
    index = pd.MultiIndex.from_product([model.strategies, TOTALS], names=["strategy", "measure"])
    table = pd.DataFrame({"workbook": totals.ravel()}, index).reset_index()
    if grouped is not stated or live.timeline.rule.approximates:
        table = stored.simulated = _beside_simulation(table, live, stated, stored, options)
        stored.is_grouped = grouped is not stated
    if any(group.drawn for group in model.uncertainty) and draws:
        storing.add_draws(stored, live, draws, options)
    if len(model.compared) > 1:
        storing.add_one_way(stored, live, options)
    storing.add_scenarios(stored, model, options)
    with progress_bar(options.get("progress"), "Writing the workbook") as advance:
        contents = workbook(live, stored, advance)
    record = manifest(model, plan_run(model, settings, COHORT.name))
    record |= {"draws": 0 if stored.by_draw is None else draws, "groups": groups}
    sentences = [*words.method(live, stored), *words.gap_sentences(live, stored)]
    return Export(model, contents, table, record, sentences, stored.left_out)


def _checked(live: LiveModel, jobs: int | None) -> Stored:
    """Solve the model with the cohort engine, and refuse formulas that do not give its results."""
    exact, own = storing.cohort_totals(live.model, jobs), live.base
    if not np.isfinite(own).all():
        faulty = (t for t in live.book.labels if not live.now.is_finite(t))
        name = next((live.book.labels[term].text for term in faulty), "a value")
        remedy = (
            "It is read in every cycle, even where no patient is, and Excel has no infinity and no "
            "0^0. So bound it with `max` or `min`, or choose with `if`."
        )
        raise cannot_export(f"'{name}' has no result in some cycle", None, remedy)
    gap = storing.gap_between(own, exact)
    if live.book.approximations and gap > storing.NEAR:
        why = " ".join(live.book.approximations)
        reason = f"its formulas would be {gap:.2%} from the cohort engine. {why}"
        raise cannot_export(reason.rstrip("."), None, "Use shorter cycles, or a schedule of steps.")
    if not live.book.approximations and gap > storing.EXACT:
        raise storing.disagreement(gap)
    return Stored(exact, gap)


def _as_refusal(error: InputError) -> InputError:
    """The error, with any refusal by the cohort engine worded as one of the export."""
    problems = []
    for own in error.problems:
        if own.cause.startswith(NOT_A_COHORT):
            remedy = own.remedy.replace(ANOTHER_ENGINE, "").strip() or "Simplify it."
            own = replace(own, cause=own.cause.replace(NOT_A_COHORT, NO_WORKBOOK), remedy=remedy)
        problems.append(own)
    return InputError(*problems)


def _beside_simulation(
    table: pd.DataFrame, live: LiveModel, stated: Model, stored: Stored, options: RunOptions
) -> pd.DataFrame:
    """The table with the results of simulating the model as it is stated."""
    if options.get("engine") == COHORT.name:
        cause = "a workbook is compared with simulated patients, and the cohort engine has none"
        raise InputError.at(Place(item="engine"), cause, "Leave it out.")
    own: Any = {
        key: options.get(key)
        for key in ("patients", "replications", "seed", "jobs", "engine", "progress")
    }
    if own["patients"] is None:
        settings = run_settings(stated, options)
        own["patients"] = max(settings.patients, _PATIENTS // settings.replications)
    results = run(stated, **own)
    summary = results.summary
    stored.simulation = f"a simulation of {summary['patients'][0]:,} patients for each strategy"
    simulated = summary[list(TOTALS)].to_numpy().ravel()
    errors = summary[[f"{total}_se" for total in TOTALS]].to_numpy().ravel()
    table = table.assign(simulation=simulated, simulation_se=errors)
    if len(stated.compared) > 1:
        rows = _increments(stated, live, results.comparisons)
        table = pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)
    return table.assign(difference=table["workbook"] / table["simulation"].replace(0, np.nan) - 1)


def _increments(
    stated: Model, live: LiveModel, comparisons: pd.DataFrame
) -> Iterator[tuple[str, str, float, float, float]]:
    """Each strategy's increments against the first: in the workbook, simulated, and their errors.

    An ICER is given only where both show a gain at a cost.
    """
    costs, gains = storing.increments(stated, live.base)
    pairs, (first, *others) = comparisons.set_index(["strategy", "comparator"]), stated.compared
    for name, cost, gain in zip(others, costs[1:], gains[1:], strict=True):
        simulated = pairs.loc[(name, first)]
        own = {"incremental_cost": cost, f"incremental_{stated.effect.column}": gain}
        if min(cost, gain, *simulated[list(own)]) > 0:
            own["icer"] = cost / gain
        for key, value in own.items():
            yield name, key, value, simulated[key], simulated[f"{key}_se"]
