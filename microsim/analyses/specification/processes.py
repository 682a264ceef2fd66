"""A process in words: where patients start, what each state is worth, and how they leave it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from microsim.analyses.specification.formulas import Formulas
from microsim.analyses.specification.hazards import rate, timing
from microsim.model import Model
from microsim.model.ir.expressions import (
    ClockReading,
    Expression,
    StateOf,
    TrackerValue,
)
from microsim.model.ir.operators import Binding
from microsim.model.ir.traversal import walk
from microsim.report.prose import series
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_PARTITIONED = (
    "Patients pass through the states in order. The share in each is the gap between its curve and "
    "the one before. A curve that crosses a later one is capped there. One random number places a "
    "patient on every curve."
)


class Statement(NamedTuple):
    """One row of the specification: its subject, its words, and the path of the part it is from."""

    subject: str
    words: str
    path: KeyPath


def state_title(process: schema.Process, name: str) -> str:
    """Return a state's name, which formulas use, with its label in brackets if it has one."""
    label = getattr(process.states.get(name), "label", None)
    return f"{name} ({label})" if label and label != name else name


def destination(say: Formulas, to: str | Mapping[str, float | str] | list[schema.Case]) -> str:
    """Return in words where a patient goes: one state, several by chance, or a list of cases."""
    if isinstance(to, str):
        return to
    if isinstance(to, list):
        cases = [
            f"{destination(say, case.to)} if {say(case.when, Binding.OR)}"
            if case.when is not None
            else destination(say, case.to)
            for case in to
        ]
        return "; otherwise ".join(cases)
    shares = [
        f"{state} with the remaining probability"
        if share == "rest"
        else f"{state} with probability {say(share, Binding.OR)}"
        for state, share in to.items()
    ]
    return ", or ".join(shares)


def effects(say: Formulas, spec: schema.Effects | schema.OnDeath, sets_first: bool = True) -> str:
    """Return a clause on the one-off costs, QALYs and changes to trackers at one instant.

    They are in the order in which they happen, with the trackers first if `sets_first`. The clause
    is empty if nothing happens.
    """
    stored = getattr(spec, "set", {})
    changes = [f"{name} becomes {say(value, Binding.SUM)}" for name, value in stored.items()]
    together = " (each from the values before)" * (len(changes) > 1)
    sums = [f"{say(value, Binding.OR)} for {name}" for name, value in spec.costs.items()]
    paid = [f"there is a one-off cost of {series(sums, 100)}"] * bool(sums)
    paid += [f"QALYs change by {say(spec.qalys)}"] if spec.qalys is not None else []
    steps = [series(changes, 100) + together if changes else "", " and ".join(paid)]
    return ", and then ".join(filter(None, steps if sets_first else steps[::-1]))


def statements(say: Formulas, name: str, process: schema.Process) -> Iterator[Statement]:
    """Yield a process's start, any partitioned curves, and each state with its transitions.

    A state's events come between it and its transitions.
    """
    path: KeyPath = ("processes", name)
    if process.start is not None:
        words = f"Patients start in {destination(say, process.start)}."
        yield Statement("Start", say.glossed(words), (*path, "start"))
    if process.partitioned:
        yield Statement("Partitioned survival", _PARTITIONED, ())
    for state, curve in process.partitioned.items():
        at = (*path, "partitioned", state)
        words = f"This curve is the share of patients who are not yet past {state}."
        yield Statement(f"Curve of {state}", say.glossed(f"{words} {timing(say, curve, at)}"), at)
    for state, spec in process.states.items():
        at = (*path, "states", state)
        yield Statement(state_title(process, state), say.glossed(_state(say, spec)), at)
        for title, event in spec.events.items():
            own = (*at, "events", title)
            yield Statement(f"{state}: {title}", say.glossed(_event(say, event, own)), own)
        for number, transition in enumerate(spec.transitions):
            own = (*at, "transitions", number)
            subject = f"{state} \N{RIGHTWARDS ARROW} {' or '.join(_targets(transition.to))}"
            subject += f" ({transition.name})" if transition.name else ""
            is_later = any(t.immediate is not None for t in spec.transitions[:number])
            yield Statement(subject, say.glossed(_transition(say, transition, own, is_later)), own)


def _targets(to: str | Mapping[str, object] | list[schema.Case]) -> list[str]:
    if isinstance(to, list):
        return list(dict.fromkeys(state for case in to for state in _targets(case.to)))
    return [to] if isinstance(to, str) else list(to)


def _state(say: Formulas, spec: schema.State) -> str:
    sentences = ["The patient's life ends."] * spec.death
    if spec.utility is not None:
        sentences.append(f"The utility is {rate(say, spec.utility)}.")
    if spec.disutility is not None:
        sentences.append(f"The disutility is {rate(say, spec.disutility)}.")
    if costs := [f"{rate(say, value)} for {name}" for name, value in spec.costs.items()]:
        sentences.append(f"A year costs {series(costs, 100)}.")
    if entry := effects(say, spec.on_entry):
        sentences.append(f"On entry, {entry}.")
    return " ".join(sentences) or "It has a utility of 1, and no yearly cost."


def _event(say: Formulas, spec: schema.Event, path: KeyPath) -> str:
    if spec.hazard is not None:
        text = f"This recurs within the state. {timing(say, spec, path)}"
    else:
        first = (spec.every or 0) if spec.first is None else spec.first
        start = "on entry" if first == 0 else f"{say.span(first)} after entry"
        again = "" if spec.every is None else f", and then every {say.span(spec.every)}"
        text = f"This happens within the state, {start}{again}."
    if spec.at_most is not None:
        text += f" It happens at most {say(spec.at_most, Binding.PRODUCT)} times in a stay."
    if spec.when is not None:
        text += f" It is skipped unless {say(spec.when)}."
    return f"{text} Each time, {done}." if (done := effects(say, spec)) else text


def _transition(say: Formulas, spec: schema.Transition, path: KeyPath, is_later: bool) -> str:
    """Return the sentences on when a transition happens, where it leads and what it costs.

    `is_later` says that an immediate transition is listed before it.
    """
    condition = "" if spec.when is None else f" It can happen only while {say(spec.when)}."
    if spec.hazard is not None:
        text = timing(say, spec, path)
    elif spec.immediate is not None:
        chance = "" if spec.immediate == 1 else f", with probability {say(spec.immediate)}"
        text = f"This happens at once on entry{chance}."
        text += " It is tried only if those before it were not taken." * is_later
    elif spec.probability == "rest":
        text = "This takes everyone whom the state's other transitions leave in a cycle."
    elif spec.probability is not None:
        text = f"Its probability in a cycle is {rate(say, spec.probability)}."
        if spec.hazard_ratio is not None:
            text += f" That p becomes 1 - (1 - p)^r, where r is {rate(say, spec.hazard_ratio)}."
    elif spec.wait_for is not None:
        priority = "" if spec.priority is None else f", with priority {say(spec.priority)}"
        text = f"The patient queues for {spec.wait_for}{priority}, and moves when served."
    else:
        moment = (
            "at the first boundary of a cycle at which" if say.model.common.cycle else "as soon as"
        )
        text, condition = f"This happens {moment} {say(spec.when or 0)}.", ""
    text += condition
    if not isinstance(spec.to, str):
        scaled = ", with the probabilities scaled to add up to 1" * spec.normalise
        text += f" The patient goes to {destination(say, spec.to)}{scaled}."
    done = effects(say, spec.on_transition, sets_first=False)
    return f"{text} On the way, {done}." if done else text


def influences(model: Model) -> dict[str, dict[str, list[str]]]:
    """Return, for each process, the other processes that it depends on and what it reads of each.

    That is "state" for the other's state or clock, or the name of a tracker that the other changes.
    """
    read: dict[str, dict[tuple[str, str], None]] = {name: {} for name in model.scenario.processes}
    stated = [own for each in model.typed.strategies for own in each.stated]
    stated = [own for own in stated if own.path[0] == "processes"]
    setters = dict.fromkeys(
        (str(s.path[-1]), str(s.path[1])) for s in stated if s.path[-2] == "set"
    )
    for value in stated:
        found = read[str(value.path[1])]
        for node in walk(value, Expression):
            if isinstance(node, StateOf) or (isinstance(node, ClockReading) and not node.is_bare):
                found[node.process, "state"] = None
            elif isinstance(node, TrackerValue):
                found |= {(owner, key): None for key, owner in setters if key == node.key}
    grouped: dict[str, dict[str, list[str]]] = {name: {} for name in read}
    for name, pairs in read.items():
        for other, what in (pair for pair in pairs if pair[0] != name):
            grouped[name].setdefault(other, []).append(what)
    return grouped


def dependence(others: Mapping[str, list[str]]) -> str:
    """Return a sentence on one process's `influences`, which is empty if it has none."""
    parts = []
    for other, things in others.items():
        trackers = [thing for thing in things if thing != "state"]
        parts += [f"the state of {other}"] * ("state" in things)
        parts += [f"{series(trackers)}, which {other} changes"] if trackers else []
    return f"It depends on {series(parts, 100)}." if parts else ""
