"""The results that a workbook holds as values: microsim's own, and those of further analyses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from microsim.analyses.scenarios.api import analyse_scenarios, has_scenario_analyses
from microsim.analyses.sensitivity import ranges
from microsim.engines.protocol import COHORT
from microsim.errors import CheckFailed, InputError, Place, listing
from microsim.exporting.terms.book import cannot_export
from microsim.exporting.terms.term import Input
from microsim.exporting.trace.model import COST, LiveModel
from microsim.model import Model
from microsim.model.labels import parameter_label
from microsim.numeric import Floats
from microsim.outcomes import TOTALS
from microsim.outcomes.incremental import ROUNDING
from microsim.runs.options import RunOptions
from microsim.runs.plan import plan_run
from microsim.runs.progress import progress_bar
from microsim.runs.runner import Runner
from microsim.runs.totals import draw_parameters, run_totals

EXACT, NEAR = 1e-8, 2e-3
"""How far from the cohort engine a workbook may be, and how far if it says that it approximates."""


@dataclass
class Stored:
    """The results that a workbook holds as values.

    In an array of totals, the last two axes are the strategy and the measure: life-years, QALYs,
    cost and then the outcomes.
    """

    cohort: Floats
    """The cohort engine's totals."""
    gap: float
    """The largest relative difference between those and the workbook's."""
    simulated: pd.DataFrame | None = None
    """Where cycles or groups stand in for the model, its results beside the workbook's."""
    simulation: str = ""
    """How many patients were simulated for that, in words."""
    is_grouped: bool = False
    """Whether groups stand in for attributes that are continuous in the simulation."""
    changes: list[str] = field(default_factory=list)
    """Each way in which the model differs from its scenario file, in words."""
    seed: int = 0
    draws: dict[Input, Floats] = field(default_factory=dict)
    by_draw: Floats | None = None
    one_way: dict[str, tuple[float, float, Floats]] = field(default_factory=dict)
    """By input, its low and its high value, and the totals at each."""
    scenarios: pd.DataFrame | None = None
    not_varied: dict[str, list[str]] = field(default_factory=dict)
    """By reason, the labels of the inputs that the one-way analysis leaves out."""
    left_out: list[str] = field(default_factory=list)
    """What the scenario has and the workbook does not, in sentences."""


def increments(model: Model, totals: Floats) -> tuple[Floats, Floats]:
    """The cost and the effect of each compared strategy less the first's, along the last axis.

    A difference that comes only from the order of a sum is 0, so that it makes no ICER.
    """
    compared = totals[..., [model.strategies.index(name) for name in model.compared], :]
    gains = compared - compared[..., :1, :]
    gains = np.where(abs(gains) <= ROUNDING * abs(compared), 0.0, gains)
    return gains[..., COST], gains[..., model.effect.position] * model.effect.sign


def cohort_totals(model: Model, jobs: int | None) -> Floats:
    """The cohort engine's life-years, QALYs, cost and outcomes for each strategy."""
    plan = plan_run(model, model.scenario.run, COHORT.name)
    totals = run_totals(model, plan, Runner(jobs))
    return totals.within(0)[0] if totals.group_sums.size else totals.means.reshape(-1, len(TOTALS))


def gap_between(own: Floats, exact: Floats) -> float:
    """The largest difference between two sets of totals, as a share of the second."""
    return float(np.max(abs(own - exact) / np.maximum(abs(exact), 1e-6)))


def disagreement(gap: float) -> CheckFailed:
    """The error for formulas that should have given the cohort engine's results."""
    return CheckFailed(
        f"The workbook's formulas differ from the cohort engine by {gap:.2g} of a result, so "
        "none was written. Please report this with the scenario."
    )


def add_draws(stored: Stored, live: LiveModel, draws: int, options: RunOptions) -> None:
    """Draw the parameters as `psa` does, and work the workbook's formulas out for each draw.

    The cohort engine solves the first too, which shows that the formulas follow every drawn input.
    """
    values = draw_parameters(live.model, draws, stored.seed)
    stored.draws = live.as_inputs(values)
    facts = (live.book.inputs[term] for term in stored.draws)
    if fixed := [own.key for own in facts if own.is_fixed]:
        reason = f"the draws of {listing(fixed)} would change its shape"
        raise cannot_export(reason, Place(item="draws"), "Export it with no draws.")
    live.model.at(values)  # This refuses a draw that makes the model invalid.
    with progress_bar(options.get("progress"), "Working out the draws") as advance:
        stored.by_draw = live.totals_at(stored.draws, draws, advance)
    if lost := int((~np.isfinite(stored.by_draw)).any(axis=(1, 2)).sum()):
        reason = f"{lost:,} draws take patients where its traces have no column, or no value"
        raise cannot_export(reason, Place(item="draws"), "Export it with no draws.")
    first = live.model.at({name: float(own[0]) for name, own in values.items()})
    gap = gap_between(stored.by_draw[0], cohort_totals(first, options.get("jobs")))
    if gap > (10 * NEAR if live.book.approximations else EXACT):
        raise disagreement(gap)


def add_one_way(stored: Stored, live: LiveModel, options: RunOptions) -> None:
    """Vary each input that has a range. The cohort engine does what the formulas cannot."""
    model, ends = live.model, dict(ranges.stated(live.model).ends)
    left_out = dict(ranges.left_out(model, ends))
    if invalid := [name for name, pair in ends.items() if not _are_valid(model, pair)]:
        left_out["an end of its range makes the model invalid"] = invalid
        ends = {name: pair for name, pair in ends.items() if name not in invalid}
    for reason, names in left_out.items():
        stored.not_varied[reason] = [parameter_label(model, name) for name in names]
    points = [point for pair in ends.values() for point in pair]
    terms = {name: live.input_of(name) for point in points for name in point}
    values = {
        term: np.array([point.get(name, term.value) for point in points])
        for name, term in terms.items()
        if term is not None
    }
    if not points:
        return
    with progress_bar(options.get("progress"), "Varying the inputs") as advance:
        totals = live.totals_at(values, len(points), advance)
    for number, point in enumerate(points):
        if any(terms[name] is None for name in point) or not np.isfinite(totals[number]).all():
            exact = cohort_totals(model.at(point), options.get("jobs"))
            totals[number] = exact + (live.base - stored.cohort)  # That gap is no input's effect.
    for number, (name, (low, high)) in enumerate(ends.items()):
        stored.one_way[name] = float(low[name]), float(high[name]), totals[2 * number :][:2]


def _are_valid(model: Model, points: Iterable[Mapping[str, float | str]]) -> bool:
    """Whether the model can take each of these sets of values."""
    try:
        for point in points:
            model.at(point)
    except InputError:
        return False
    return True


def add_scenarios(stored: Stored, model: Model, options: RunOptions) -> None:
    """Solve the scenario analyses with the cohort engine, or say why they are left out."""
    if has_scenario_analyses(model):
        own: RunOptions = {
            "engine": COHORT.name,
            "jobs": options.get("jobs"),
            "progress": options.get("progress", False),
        }
        try:
            stored.scenarios = analyse_scenarios(model, None, own).scenario_analyses
        except InputError as error:
            stored.left_out.append(
                f"The scenario analyses, because {error.problems[0].cause}. `compare` runs them."
            )
