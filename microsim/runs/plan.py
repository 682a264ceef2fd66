"""Decide what a run will do. Nothing here depends on the number of workers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from microsim.engines.block import Block
from microsim.engines.cohort.solver import Solution
from microsim.engines.history import History, first_difference
from microsim.engines.protocol import COHORT, ENGINES, SIMPY, VECTOR, Engine, supports
from microsim.errors import CheckFailed, InputError, Place, suggest
from microsim.hazards import FAMILIES
from microsim.hazards.composite import KaplanMeier, Splice
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.model.ir.quantities import PatientError
from microsim.model.ir.streams import SOBOL
from microsim.model.ir.timings.floor import Floored
from microsim.model.loading import ModelLike, as_model
from microsim.outcomes import time_grid
from microsim.runs.options import RunOptions
from microsim.scenario.document import Origins
from microsim.scenario.schema import RunSettings
from microsim.scenario.shape import ShapeCheck

AUTO = "auto"
AUTO_VECTOR_ABOVE = 250_000
"""The work above which `auto` takes the vector engine, as patients x replications x strategies."""
_VARYING_EFFORT = 25
"""How many ordinary histories take SimPy as long as one with a hazard ratio on a running clock."""
MAX_PATIENTS = 10**10
"""The most patients in a strategy, over all replications and draws."""
MAX_TOGETHER = 10**6
"""The most patients in a replication where they interact, since all are in memory at once."""
REPLAYED_PATIENTS = 200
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
    """How many patients a strategy were found to have the same history in both engines."""
    draws: int = 1
    stratified: bool = False
    """Whether patients take Sobol points, so that only the replications are independent."""

    @property
    def exact(self) -> bool:
        """Whether the results are expected values, with no patients and no Monte Carlo error."""
        return ENGINES[self.engine].exact

    @property
    def total(self) -> int:
        """The number of patients in each strategy."""
        return self.patients * self.replications * self.draws

    def block_count(self, first: int = 0) -> int:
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
        return Block(self.seed, self.patients, self.replications, positions, self.stratified)

    def run(self, arm: Arm, block: range) -> History | Solution:
        with in_strategy(arm):
            return ENGINES[self.engine].run(arm, self.block(block))

    def simulate(self, arm: Arm, block: range) -> History:
        """The block's history. Raises `InputError` for an engine that has no patients."""
        if not isinstance(history := self.run(arm, block), History):
            cause = f"the {self.engine} engine has no patients, and so no events"
            raise InputError.at(Place(item="events"), cause, "Use the simpy or vector engine.")
        return history

    def disagreement(self, arms: tuple[Arm, ...], block: range) -> str | None:
        """The first of these patients whose history differs between the two patient engines."""
        for arm in arms:
            plans = (replace(self, engine=engine.name) for engine in (SIMPY, VECTOR))
            if patient := first_difference(*(plan.simulate(arm, block) for plan in plans)):
                return f"{patient} in strategy {arm.name}"
        return None


@contextmanager
def in_strategy(arm: Arm) -> Iterator[None]:
    """Say in which strategy a fault showed."""
    try:
        yield
    except InputError as error:
        named = type(error)(
            *(replace(p, cause=f"{p.cause} in strategy {arm.name}") for p in error.problems)
        )
        if isinstance(error, PatientError) and isinstance(named, PatientError):
            named.replication = error.original.replication
        raise named from None


def prepare(model: ModelLike, options: RunOptions) -> Model:
    """The model with the options' changes, in the form that their engine needs.

    An exact engine needs cycles. Without any, it takes the step of the output's time grid.
    """
    model = as_model(model, options)
    engine, arm = ENGINES.get(options.get("engine") or AUTO), model.arms[0]
    if engine and engine.exact and arm.cycle is None:
        engine.check(arm)  # To say first if it cannot be solved at all.
        return model.with_cycle_length(time_grid(arm).step)
    return model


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


def choose_engine(model: Model, name: str | None, histories: float, prefer_exact: bool) -> Engine:
    """The engine of this name, or the one that `auto` means for so many histories in all.

    That is the cohort engine if it solves the model as it stands, and is preferred or has a
    decision tree to solve; the vector engine for much work that it can do; and otherwise simpy.
    """
    if name not in (None, AUTO):
        if name not in ENGINES:
            remedy = suggest(str(name), [AUTO, *ENGINES])
            raise InputError.at(Place(item="engine"), f"unknown engine '{name}'", remedy)
        for arm in model.arms:
            ENGINES[name].check(arm)
        return ENGINES[name]
    if (prefer_exact or not model.horizon) and model.common.cycle and supports(COHORT, *model.arms):
        return COHORT
    waits = (
        t.timing.wait
        for arm in model.arms
        for t in arm.transitions
        if t.timing.wait and t.timing.spends
    )
    effort = _VARYING_EFFORT if any(w.ratio.varies or isinstance(w, Floored) for w in waits) else 1
    large = histories * effort > AUTO_VECTOR_ABOVE
    return VECTOR if large and supports(VECTOR, *model.arms) and _takes_arrays(model) else SIMPY


def plan_run(
    model: Model,
    settings: RunSettings,
    engine: str | None = None,
    *,
    draws: int = 1,
    repeats: float = 1,
    prefer_exact: bool = False,
) -> Plan:
    """Choose the engine and the block size. `repeats` is how many runs the plan will serve.

    Where `auto` takes the vector engine, some patients are first replayed in SimPy.
    """
    histories = repeats * draws * settings.patients * settings.replications * len(model.arms)
    chosen = choose_engine(model, engine, histories, prefer_exact)
    size = (1, 1) if chosen.exact else (settings.patients, settings.replications)
    # One replication could not show the error of Sobol points, so it takes independent numbers.
    stratified = model.stratified and settings.sampling == SOBOL and size[1] > 1
    plan = Plan(*size, settings.seed, chosen.name, 1, draws=draws, stratified=stratified)
    counted = stratified and draws == 1  # Parameter draws keep only totals.
    sizes = [_replications_at_once(model) * plan.patients] if counted else []
    _check_size(model, plan)
    for arm in model.arms:
        with in_strategy(arm):
            sizes.append(chosen.block_size(arm, plan.block(range(plan.total))))
    replayed = _replay(plan, model) if chosen is VECTOR and engine != chosen.name else 0
    return replace(plan, block_size=min(sizes), replayed=replayed)


def _replications_at_once(model: Model) -> int:
    """How many replications a block may hold, as it counts each branch at each time for each."""
    cells = len(model.arms[0].branches) * len(time_grid(model.arms[0]).times)
    return max(1, _COUNTS_IN_A_BLOCK // max(cells, 5000))


def _check_size(model: Model, plan: Plan) -> None:
    if plan.total > MAX_PATIENTS:
        cause = f"{plan.total:,} patients a strategy pass the limit of {MAX_PATIENTS:,}"
        remedy = "Ask for fewer patients, replications or draws. --precision finds what is needed."
        raise InputError.at(Place(item="patients"), cause, remedy)
    if model.common.interacts and not model.scenario.arrivals and plan.patients > MAX_TOGETHER:
        cause = f"{plan.patients:,} patients who run together pass the limit of {MAX_TOGETHER:,}"
        raise InputError.at(Place(item="patients"), cause, "Run more replications instead.")


def _takes_arrays(model: Model) -> bool:
    """Whether every hazard is built in. A user's own class need not have been written for
    arrays."""
    waits = (t.timing.wait for t in model.arms[0].transitions if t.timing.wait and t.timing.spends)
    return all(wait.curve.kind in (*FAMILIES.values(), KaplanMeier, Splice) for wait in waits)


def _replay(plan: Plan, model: Model) -> int:
    """Compare the engines on patients spread through the run."""
    spread = range(0, plan.total, max(1, plan.total // REPLAYED_PATIENTS))[:REPLAYED_PATIENTS]
    if patient := plan.disagreement(model.arms, spread):
        raise CheckFailed(
            f"The vector and simpy engines disagree on {patient}. "
            "Run with the simpy engine, and please report this with the scenario."
        )
    return len(spread)
