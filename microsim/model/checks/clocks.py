"""Warnings of a clock or an age that is probably not the one that was meant."""

from __future__ import annotations

import math

from microsim.hazards import Exponential
from microsim.model.checks.catalogue import Found, Noticed, noticed, of_model, of_state
from microsim.model.checks.cycles import by_chance, how_to_split
from microsim.model.checks.sites import Site
from microsim.model.ir.expressions import (
    ClockReading,
    EntryTime,
    Expression,
    Operation,
    Stated,
    StateOf,
)
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.operators import Shape
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import NOW
from microsim.model.ir.traversal import Together, walk
from microsim.model.typed import TypedModel
from microsim.tables.columns import words

_OF_A_THING = {"graft", "implant", "device", "prosthesis", "valve", "battery", "gestational"}
FEW_PATIENTS = 0.01
"""The share of patients who may start past the horizon's age without a warning."""
_FROM_THE_START = {"time_in_state": "`time`", "entry_time": "0", "entry_age": "`age`"}


@of_model("bare-clock")
def bare_clock(model: TypedModel) -> Found:
    """A clock such as `time_in_state` names no process, and another process's seems to be meant."""
    for strategy in model.strategies:
        moving = [process.name for process in strategy.arm.processes if _has_entries(process)]
        for value in walk(Together(strategy.stated), Stated):
            own_words = list(walk(value, Expression, stop=Stated))
            clocks = [
                x for x in own_words if isinstance(x, ClockReading) and x.kind in _FROM_THE_START
            ]
            named = {x.process for x in own_words if isinstance(x, StateOf)}
            named |= {clock.process for clock in clocks if not clock.is_bare}
            for clock in (clock for clock in clocks if clock.is_bare):
                kind, own = clock.kind, clock.process
                if not (others := [name for name in moving if name != own]):
                    continue
                read = [name for name in others if name in named]
                meant = f"Write `{kind}({(read or others)[0]})` for that process's clock"
                stands = own not in moving and not model.variant.user_processes
                # Outside a process, as in a parameter, nothing on the line shows whose clock it is.
                unclear = value.path[0] != "processes" and read and own not in named
                # By itself, `time_in_state` is a fair way to write the time since the start.
                if stands and (read or kind != "time_in_state"):
                    same = _FROM_THE_START[kind]
                    cause = (
                        f"`{kind}` is here the clock of the process '{own}', whose one living "
                        f"state is never entered again, so it always equals {same}"
                    )
                    yield value.path, cause, f"{meant}, or {same} if you mean that."
                elif unclear and all(each.is_bare for each in clocks):
                    cause = (
                        f"this reads the state of '{read[0]}', but `{kind}` is here the clock of "
                        f"the process '{own}'"
                    )
                    yield value.path, cause, f"{meant}, or `{kind}({own})` if you mean that."


@of_state("starting-age")
def starting_age(at: Site) -> Found:
    """A value reads `age`, which is the age at the start, where `current_age` seems to be meant.

    In continuous time a hazard often has the age at the start as a covariate, so only a rate or a
    share that is looked up by it is doubtful there.
    """
    for value in (value for rate in at.rewards.values() for value in rate.values):
        if _reads_frozen_age(value.expression.folded) if value.varies else "age" in value.reads:
            remedy = "For a value that follows the patient's age, write `current_age`."
            yield at.path, "a utility or cost reads an age that does not advance", remedy
    is_frozen = _reads_frozen_age if at.cycle else _looks_up_frozen_age
    cause = "this reads `age`, which is the age at the start and does not advance"
    for transition in at.state.all_transitions if at.lasts else ():
        timing, remedy = transition.timing, "For the patient's age at the time, write `current_age`"
        chances = (timing.hazard_ratio, timing.chance_in_cycle) if at.cycle else ()
        values, where = [value for steps in chances if steps for value in steps.values], ""
        if (wait := timing.wait) and wait.curve.kind is Exponential:
            stated = wait.curve.arguments.get("rate") or wait.curve.arguments.get("probability")
            values += [stated] if isinstance(stated, Quantity) else []
            where = " in a `hazard_ratio`"
        shares = transition.branching.shares if wait or by_chance(timing) else ()
        if any(is_frozen(value.expression.folded) for value in values):
            yield transition.place, cause, f"{remedy}{where}."
        elif any(_looks_up_frozen_age(share.expression.folded) for share in shares):
            split = f" {how_to_split(timing)}" if at.cycle and by_chance(timing) else ""
            yield transition.place, cause, f"{remedy}.{split}"


@noticed("older-than-horizon")
def older_than_horizon(end_age: float, age_of_the_oldest_few: float) -> Noticed:
    """Over 1% of patients start past the age at which the horizon ends."""
    if end_age <= age_of_the_oldest_few < math.inf:
        cause = "over 1% of patients start past this age, and count with no years to live"
        yield cause, "Give a later age, or limit the attribute `age`."


@noticed("ages-on-other-clock")
def ages_on_other_clock(column: str, in_floor_or_curve: bool) -> Noticed:
    """A file's times are ages, but nothing says that they are on the age clock."""
    if "age" in words(column) and not _OF_A_THING.intersection(words(column)):
        remedy = "Add `clock: age`, or name the clock that you mean."
        if in_floor_or_curve:
            remedy = "For rates by age, write `family: life_table`, with columns age and mx."
        yield f"the column '{column}' is read as a time that starts at 0, and not as an age", remedy


def _has_entries(process: BoundProcess) -> bool:
    """Whether a patient may enter one of its living states after the start."""
    living = {index: state for index, state in enumerate(process.states) if not state.death}
    return len(living) > 1 or any(
        index in transition.branching.targets and not transition.timing.commanded
        for index, state in living.items()
        for transition in state.transitions
    )


def _reads_clock(value: Expression) -> bool:
    return NOW in value.reads or any(walk(value, EntryTime))


def _reads_frozen_age(value: Expression) -> bool:
    """Whether some part of a folded value reads `age` with no clock to advance it.

    `current_age` is `age + time`. Any sum or comparison that holds both counts as advancing, which
    also spares a risk equation with one term for the age at the start and one for the time since.
    """
    if "age" not in value.reads or not _reads_clock(value):
        return "age" in value.reads
    if isinstance(value, Operation) and value.operator.name == "clamp":
        return False  # This is the share of the way between two keys of a schedule.
    adds = isinstance(value, Operation) and value.operator.shape in (Shape.SUM, Shape.COMPARISON)
    return any(
        _looks_up_frozen_age(part) if adds and not _reads_clock(part) else _reads_frozen_age(part)
        for part in value.operands
    )


def _looks_up_frozen_age(value: Expression) -> bool:
    """Whether a folded value looks a table up by an age that does not advance."""
    return any(_reads_frozen_age(key) for lookup in walk(value, Lookup) for key in lookup.selectors)
