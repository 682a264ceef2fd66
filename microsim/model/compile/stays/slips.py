"""Warn of states that are legal but seldom mean what their author intends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.errors import Problem, listing
from microsim.hazards import Exponential, Fixed
from microsim.model.arm import Arm
from microsim.model.compile.binder import Binder
from microsim.model.compile.stays.ages import looks_up_frozen_age, reads_frozen_age
from microsim.model.cycles import PerCycle
from microsim.model.draws import SUM_TOLERANCE
from microsim.model.expressions import COMPARISONS, NOW
from microsim.model.process import Process, State, Timing, Transition
from microsim.model.quantities import Quantity, Steps
from microsim.model.timing import Immediate, Wait
from microsim.scenario.document import KeyPath
from microsim.units import duration

_NEARLY_ALL = 0.99
"""A hazard that takes this share within one cycle describes a stay much shorter than that."""


def check_slips(binder: Binder, arm: Arm) -> None:
    for process in arm.processes if arm.horizon else ():
        check = _Check(binder, arm, process)
        check.utilities()
        for index in _lasting(process):
            check.read_once(process.states[index])
            check.restarted(index)
            check.frozen_age(process.states[index])
            if binder.scenario.cycle:
                check.late_destination(process.states[index])
                check.short_stay(process.states[index])
                check.first_cycle(index)


def is_instant(transition: Transition) -> bool:
    """Whether it is certain to happen at the moment of entry."""
    if isinstance(timing := transition.timing, Immediate):
        return timing.probability.constant == 1
    return _fixed_time(timing) == 0


def may_be_instant(transition: Transition) -> bool:
    """Whether it can happen at the moment of entry, to some patients or to all."""
    return isinstance(transition.timing, Immediate) or is_instant(transition)


def entered_at_once(process: Process, entered: tuple[int, ...]) -> set[int]:
    """These states, and all that can follow them in no time."""
    reached, frontier = set(), list(entered)
    while frontier:
        if (index := frontier.pop()) not in reached:
            reached.add(index)
            for transition in process.states[index].transitions:
                if may_be_instant(transition):
                    frontier += transition.branching.targets
    return reached


@dataclass(frozen=True)
class _Check:
    """The checks of one process in one strategy."""

    binder: Binder
    arm: Arm
    process: Process

    def utilities(self) -> None:
        """Processes' utilities multiply, and a state that has none counts as 1."""
        process, others = self.process, [p for p in self.arm.processes if p is not self.process]
        living = [process.states[i] for i in _lasting(process) if not self._is_never_counted(i)]
        if any(state.utility for other in others for state in other.states):
            for state in living:
                if state.utility and any((v.constant or 0) < 0 for v in state.utility.values):
                    cause = "this negative utility multiplies that of another process"
                    remedy = "To take an amount off, write it as a positive `disutility`."
                    self.binder.warn((*self._path(state), "utility"), cause, remedy)
        # In a process that only modifies another's utility, to leave one out is the usual way.
        modifies = others and not any(state.death for state in process.states)
        if modifies or any(all(p.states[i].utility for i in _lasting(p)) for p in others):
            return
        mortal = any(state.death for p in self.arm.processes for state in p.states)
        if any(state.utility for state in living):
            # A dead end in a model with no deaths is warned of already.
            for state in (s for s in living if not s.utility and (mortal or s.transitions)):
                cause = "this state has no utility, though others do, so it counts as full health"
                self.binder.warn(self._path(state), cause, "Give it one, even if `utility: 1`.")

    def read_once(self, state: State) -> None:
        """An immediate transition is tried on entry, and never again."""
        specs = self.binder.scenario.processes[self.process.name].states[state.name].transitions
        for spec, transition in zip(specs, state.transitions, strict=False):
            if not isinstance(transition.timing, Immediate):
                continue
            chance = transition.timing.probability.expression
            condition = chance if chance.operation in COMPARISONS else None
            if spec.when is not None and chance.operation == "if":
                condition = chance.operands[0]
            changing = self._changed_elsewhere.union(*(e.effects.sets for e in state.events))
            if condition and condition.reads & changing:
                cause = "`immediate` reads its condition once, on entry, and misses a later change"
                remedy = "To leave as soon as it is true, give only `to` and `when`."
                self._warn(transition, cause, remedy)

    def restarted(self, source: int) -> None:
        """To leave and come straight back, as for an adverse event, makes every hazard young."""
        state = self.process.states[source]
        ageing = [t for t in state.transitions if _ages(t.timing, self.process)]
        for transition in filter(_takes_time, state.transitions if ageing else ()):
            others = [other for other in ageing if other is not transition]
            leads_to = (self.process.states[i].name for t in others for i in t.branching.targets)
            if others and source in entered_at_once(self.process, transition.branching.targets):
                cause = (
                    f"coming back to '{state.name}' restarts its clock, and so changes when "
                    f"patients go to {listing(dict.fromkeys(map(repr, leads_to)))}"
                )
                remedy = (
                    "To leave the clock running, write this under the state's `events`. If the "
                    "restart is meant, `acknowledge` it."
                )
                self._warn(transition, cause, remedy)

    def frozen_age(self, state: State) -> None:
        """In continuous time a hazard often has the age at the start as a covariate, so only a
        rate or a share that is looked up by it is doubtful there."""
        in_cycles = self.binder.scenario.cycle is not None
        is_frozen = reads_frozen_age if in_cycles else looks_up_frozen_age
        cause = "this reads `age`, which is the age at the start and does not advance"
        for transition in state.exits:
            values, where = list(_chances(transition.timing)) if in_cycles else [], ""
            if (wait := _wait(transition.timing)) and wait.curve.kind is Exponential:
                stated = wait.curve.arguments.get("rate") or wait.curve.arguments.get("probability")
                values += [stated] if isinstance(stated, Quantity) else []
                where = " in a `hazard_ratio`"
            shares = transition.branching.shares if wait or _by_chance(transition.timing) else ()
            if any(is_frozen(value.expression) for value in values):
                remedy = f"For the patient's age at the time, write `current_age`{where}."
                self._warn(transition, cause, remedy)
            elif any(looks_up_frozen_age(share.expression) for share in shares):
                remedy = "For the patient's age at the time, write `current_age`."
                if in_cycles and _by_chance(transition.timing):
                    remedy += f" {_split(transition)}"
                self._warn(transition, cause, remedy)

    def late_destination(self, state: State) -> None:
        """A cycle's chances are read from its start, but the transition is made at its end."""
        for transition in state.transitions:
            if _by_chance(transition.timing) and NOW in transition.branching.reads:
                cause = (
                    "`to` reads a running clock at the end of the cycle, though the chance of "
                    "leaving is read from its start, so the two can fall in different bands of age "
                    "or time"
                )
                self._warn(transition, cause, _split(transition))

    def short_stay(self, state: State) -> None:
        """Patients move only at the end of a cycle."""
        assert self.arm.cycle
        length, unit = self.arm.cycle.length, self.binder.scenario.time_unit
        remedy = (
            "Shorten the cycle. Or leave with `immediate: 1`, and give the stay's costs and QALYs "
            "in `on_entry`."
        )
        for transition in state.transitions:
            if not ((wait := _wait(transition.timing)) and wait.restarts):
                continue
            if time := _fixed_time(wait):
                cycles = time / length
                if time < self.arm.horizon and abs(cycles - round(cycles)) > 1e-9 * cycles:
                    taken = duration(np.ceil(cycles) * length, unit)
                    cause = f"this time is {cycles:.3g} cycles, so the stay is taken to be {taken}"
                    self._warn(transition, cause, remedy)
            elif not wait.reads and wait.curve.kind is not Fixed:
                with np.errstate(all="ignore"):
                    used = wait.curve.family({}).cumulative(length / wait.unit)
                    share = -np.expm1(-used * (wait.ratio.constant or 0))
                if share > _NEARLY_ALL:
                    cause = "nearly all these stays are shorter than a cycle, yet each lasts one"
                    self._warn(transition, cause, remedy)

    def first_cycle(self, index: int) -> None:
        """Time 0 is a boundary like any other, and most rules count it for less than a cycle."""
        assert self.arm.cycle
        state, count = self.process.states[index], self.arm.cycle.counts[0]
        if count >= 1 or index not in self._first or not self._lasts_one_cycle(index):
            return
        specs = self.binder.scenario.processes[self.process.name].states[state.name].costs
        for category, rate in state.costs.items():
            # A schedule has a warning of its own.
            if isinstance(specs[category], float | str) and rate.constant != 0:
                cause = f"patients who start here stay one cycle, but pay for {count:.0%} of one"
                remedy = "Charge it as a lump sum in `on_entry`, or use `counting: start`."
                self.binder.warn((*self._path(state), "costs", category), cause, remedy)

    def _is_never_counted(self, index: int) -> bool:
        """Whether patients are in the state only at time 0, under a rule that leaves that out."""
        if not self.arm.cycle or self.arm.cycle.counts[0] or index not in self._first:
            return False
        entered = any(
            index in t.branching.targets for s in self.process.states for t in s.transitions
        )
        return not entered and self._lasts_one_cycle(index)

    def _lasts_one_cycle(self, index: int) -> bool:
        assert self.arm.cycle
        total = 0.0
        for transition in self.process.states[index].transitions:
            timing = transition.timing
            if isinstance(timing, PerCycle) and index not in transition.branching.targets:
                if timing.probability:
                    total += 0 if timing.ratio else timing.probability.constant or 0
                elif timing.wait:
                    total += (_fixed_time(timing) or np.inf) <= self.arm.cycle.length * (1 + 1e-9)
                else:
                    total += not timing.ratio
        return total >= 1 - SUM_TOLERANCE

    @cached_property
    def _first(self) -> set[int]:
        return entered_at_once(self.process, self.process.start.targets)

    @cached_property
    def _changed_elsewhere(self) -> set[str]:
        """The variables that the clock or another process can change while a patient lives."""
        found = {NOW}
        for other in (p for p in self.arm.processes if p is not self.process):
            exits = [transition for state in other.states for transition in state.exits]
            found.update(*(transition.effects.sets for transition in exits))
            for move in (transition for transition in exits if not transition.event):
                targets = [other.states[index] for index in move.branching.targets]
                found.update(*(target.on_entry.sets for target in targets))
                if not all(target.death for target in targets):
                    found |= {other.state_variable, other.entry_variable}
        return found

    def _warn(self, transition: Transition, cause: str, remedy: str) -> None:
        self.binder.findings.warnings.append(Problem(transition.place, cause, remedy))

    def _path(self, state: State) -> KeyPath:
        return "processes", self.process.name, "states", state.name


def _lasting(process: Process) -> list[int]:
    """The living states that patients can reach, and in which time can pass."""
    reached = process.reachable(process.start.targets)
    return [
        index
        for index, state in enumerate(process.states)
        if index in reached and not state.death and not any(map(is_instant, state.transitions))
    ]


def _wait(timing: Timing) -> Wait | None:
    wait = timing.wait if isinstance(timing, PerCycle) else timing
    return wait if isinstance(wait, Wait) else None


def _by_chance(timing: Timing) -> bool:
    """Whether it has a chance in each cycle, and not a set time."""
    return isinstance(timing, PerCycle) and not timing.is_fixed


def _split(transition: Transition) -> str:
    """How to have a transition's shares read along with its chance."""
    key = "hazard_ratio" if _wait(transition.timing) else "probability"
    return f"Write a transition for each destination, and multiply its `{key}` by its share."


def _fixed_time(timing: Timing) -> float | None:
    """In model time, if it is the same for everyone and always applies."""
    wait = _wait(timing)
    if not wait or wait.curve.kind is not Fixed or wait.reads or wait.ratio.constant == 0:
        return None
    return float(wait.curve.family({}).inverse(1.0) * wait.unit)


def _chances(timing: Timing) -> Iterator[Quantity]:
    """The values of its probability a cycle and its hazard ratio, which include any `when`."""
    wait = _wait(timing)
    parts: list[Steps | None] = [wait.ratio if wait else None]
    parts += [timing.probability, timing.ratio] if isinstance(timing, PerCycle) else []
    return (value for steps in parts if steps for value in steps.values)


def _takes_time(transition: Transition) -> bool:
    """Whether the scenario times it. A probability of staying has a warning of its own."""
    if wait := _wait(transition.timing):
        return wait.ratio.constant != 0
    return not isinstance(transition.timing, PerCycle | Immediate) and bool(transition.stream)


def _ages(timing: Timing, process: Process) -> bool:
    """Whether its hazard changes with the time spent in the state."""
    if not (wait := _wait(timing)):
        return isinstance(timing, PerCycle) and process.entry_variable in timing.needs
    if process.entry_variable in wait.ratio.reads and (wait.ratio.changes or wait.ratio.varies):
        return True
    if not wait.restarts or wait.curve.kind is Exponential or wait.ratio.constant == 0:
        return False
    if wait.curve.reads or wait.curve.kind is Fixed:
        return True
    times = np.logspace(-3, 3, 7)
    with np.errstate(all="ignore"):  # A Weibull of shape 1, say, is constant too.
        rates = wait.curve.family({}).cumulative(times) / times
    return not np.allclose(rates, rates[0], rtol=1e-9, atol=0)
