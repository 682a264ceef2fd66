"""Decide what a run will do. Nothing here depends on the number of workers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from microsim.engines.block import Block
from microsim.engines.cohort.solver import Solution
from microsim.engines.history import HISTORY, History, Wanted, Worth
from microsim.engines.protocol import ENGINES
from microsim.errors import InputError, Place, Problem
from microsim.model import Model
from microsim.model.checks.catalogue import placed
from microsim.model.checks.data_files import cycles_unlike_workbook
from microsim.model.ir.arm import Arm
from microsim.model.ir.streams import SOBOL
from microsim.model.loading import ModelLike, as_model
from microsim.outcomes import time_grid
from microsim.runs.choice import AUTO, engines_for, in_strategy, soonest_done
from microsim.runs.options import RunOptions
from microsim.runs.progress import Progress, progress_bar
from microsim.runs.repeatable import require_repeatable
from microsim.scenario.document import Origins
from microsim.scenario.schema import RunSettings
from microsim.scenario.shape import ShapeCheck

MAX_PATIENTS = 10**10
"""The most patients in a strategy, over all replications and draws."""
MAX_TOGETHER = 10**6
"""The most patients in a replication where they interact, since all are in memory at once."""
_COUNTS_IN_A_BLOCK = 2_000_000
MANY_RUNS = 100
"""The `repeats` of an analysis that runs the model again and again."""


@dataclass(frozen=True)
class Plan:
    """What a run will simulate, with which engine, and in which blocks.

    Patients are numbered on through the replications, and a block is a range of those numbers. With
    parameter draws, the replications of draw 0 come first, then those of draw 1, and so on. An
    exact engine has one "patient" a draw.
    """

    patients: int
    replications: int
    seed: int
    engine: str
    block_size: int
    replayed: int = 0
    """How many patients of each strategy were replayed in SimPy, and had the same history there."""
    draws: int = 1
    stratified: bool = False
    """Whether patients take Sobol points, so that only the replications are independent."""
    same_patients: bool = False
    """Whether every draw has the first one's patients, and not new ones."""

    @property
    def exact(self) -> bool:
        """Whether the results are expected values, with no patients and no Monte Carlo error."""
        return ENGINES[self.engine].exact

    @property
    def total(self) -> int:
        """The number of patients in each strategy."""
        return self.patients * self.replications * self.draws

    def block_count(self, first: int = 0) -> int:
        """How many ranges `blocks` gives from patient `first` on."""
        span, size = self._cuts
        whole = first - first % span if size < span else first
        return len(range(whole, self.total, span)) * -(-span // size) - (first - whole) // size

    def blocks(self, first: int = 0) -> Iterator[range]:
        """The ranges of patients that make up the run, from patient `first` on."""
        span, size = self._cuts
        while first < self.total:
            length = min(size, span - first % span) if size < span else size
            yield range(first, first := min(first + length, self.total))

    @property
    def _cuts(self) -> tuple[int, int]:
        """The number of patients in a span whose ends no block may cross, and the number in a
        block.

        With Sobol points a block is some whole replications, or a part of one.
        """
        if not self.stratified:
            return self.block_size, self.block_size
        span = self.patients * max(1, self.block_size // self.patients)
        return span, min(span, self.block_size)

    def block(self, positions: range) -> Block:
        return Block(
            self.seed,
            self.patients,
            self.replications,
            positions,
            self.stratified,
            self.same_patients,
        )

    def run(self, arm: Arm, block: range, wanted: Wanted = HISTORY) -> History | Worth | Solution:
        """What the plan's engine gives for one block under one strategy."""
        with in_strategy(arm):
            return ENGINES[self.engine].run(arm, self.block(block), wanted)

    def simulate(self, arm: Arm, block: range) -> History:
        """The block's history. Raises `InputError` for an engine that has no patients."""
        if not isinstance(history := self.run(arm, block), History):
            cause = f"the {self.engine} engine has no patients, and so no events"
            raise InputError.at(Place(item="events"), cause, "Use an engine that has patients.")
        return history


def prepare(model: ModelLike, options: RunOptions) -> Model:
    """The model with the options' changes, in the form that their engine needs.

    An exact engine needs cycles. Without any, it takes the step of the output's time grid.
    """
    model = as_model(model, options)
    engine, arm = ENGINES.get(options.get("engine") or AUTO), model.arms[0]
    doubts = unlike_workbooks(model, options.get("engine"))
    if engine and engine.exact and arm.cycle is None:
        engine.check(arm)  # To say first if it cannot be solved at all.
        model = model.with_cycle_length(time_grid(arm).step)
    return model.with_warnings(doubts) if doubts else model


def unlike_workbooks(model: Model, engine: str | None) -> list[Problem]:
    """A warning for each exported workbook that the model reads, if an exact engine would solve it
    in other cycles that the run did not choose."""
    exported, arm = model.files.layers.exported_cycles, model.arms[0]
    if not (engine in ENGINES and ENGINES[engine].exact) or model.variant.cycle_length:
        return []
    length, unit = arm.cycle.length if arm.cycle else time_grid(arm).step, model.scenario.time_unit
    return [
        warning
        for place, own in exported.items()
        for warning in placed(cycles_unlike_workbook(own, length, unit), place)
    ]


def run_settings(model: Model, options: Mapping[str, Any], **defaults: int | str) -> RunSettings:
    """The scenario's `run`, overridden by a command's `defaults` and then by the options."""
    given = {k: v for k, v in options.items() if k in RunSettings.model_fields and v is not None}
    if model.scenario.arrivals and "patients" in given:
        cause = "in an open population, `arrivals` decides how many patients there are"
        raise InputError.at(Place(item="patients"), cause, "Change the replications instead.")
    check = ShapeCheck(Origins())
    stated = model.scenario.run.model_dump() | {"sampling": model.sampling}
    settings = check.salvage(RunSettings, stated | defaults | given)
    if settings is None or check.problems:
        raise InputError(*check.problems)
    return settings


def settings_for_draws(model: Model, options: Mapping[str, Any]) -> RunSettings:
    """The size of each of many draws: one replication, unless patients interact or more are asked.

    Sobol points are halved into two replications, whose difference measures the noise.
    """
    replications = model.scenario.run.replications if model.common.interacts else 1
    settings = run_settings(model, options, replications=replications)
    if model.stratified and options.get("replications") is None:
        return settings.model_copy(
            update={"patients": -(-settings.patients // 2), "replications": 2}
        )
    return settings


def plan_run(
    model: Model,
    settings: RunSettings,
    engine: str | None = None,
    *,
    draws: int = 1,
    repeats: float = 1,
    prefer_exact: bool = False,
    progress: bool | Progress | None = None,
) -> Plan:
    """Choose the engine and the block size. `repeats` is how many runs the plan will serve.

    Where `auto` takes a quicker engine than SimPy, some patients are first replayed in both. That
    may include compiling, so a bar is shown meanwhile if `progress` is true.
    """
    chosen, *others = engines_for(model, engine, prefer_exact)
    size = (1, 1) if chosen.exact else (settings.patients, settings.replications)
    # One replication could not show the error of Sobol points, so it takes independent numbers.
    stratified = model.stratified and settings.sampling == SOBOL and size[1] > 1
    plan = Plan(*size, settings.seed, chosen.name, 1, draws=draws, stratified=stratified)
    counted = stratified and draws == 1  # Parameter draws keep only totals.
    sizes = [_replications_at_once(model) * plan.patients] if counted else []
    _check_size(model, plan)
    whole, replayed = plan.block(range(plan.total)), 0
    require_repeatable(model.arms, whole)
    if others:
        with progress_bar(progress is True, "Preparing the engine"):
            chosen, replayed = soonest_done(model.arms, whole, repeats, others)
    for arm in model.arms:
        with in_strategy(arm):
            sizes.append(chosen.block_size(arm, whole))
    return replace(plan, engine=chosen.name, block_size=min(sizes), replayed=replayed)


def _replications_at_once(model: Model) -> int:
    """How many replications of Sobol points a block may hold. For each of them it counts every
    branch at every time, and that limits its memory."""
    cells = len(model.common.branches) * len(time_grid(model.common).times)
    return max(1, _COUNTS_IN_A_BLOCK // max(cells, 5000))


def _check_size(model: Model, plan: Plan) -> None:
    if plan.total > MAX_PATIENTS:
        cause = f"{plan.total:,} patients a strategy pass the limit of {MAX_PATIENTS:,}"
        remedy = "Ask for fewer patients, replications or draws. --precision finds what is needed."
        raise InputError.at(Place(item="patients"), cause, remedy)
    if model.common.interacts and not model.scenario.arrivals and plan.patients > MAX_TOGETHER:
        cause = f"{plan.patients:,} patients who run together pass the limit of {MAX_TOGETHER:,}"
        raise InputError.at(Place(item="patients"), cause, "Run more replications instead.")
