"""Make the strategies spend the same random numbers on the same things, as far as they can."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from microsim.errors import Place
from microsim.hazards import FAMILIES
from microsim.model.ir.arm import Arm
from microsim.model.ir.branching import Branching
from microsim.model.ir.process import BoundProcess, BoundState, BoundTransition
from microsim.model.ir.scopes import DRAW, Scope
from microsim.model.ir.timings.timing import Wait
from microsim.numeric import Numeric, maximum
from microsim.scenario import schema
from microsim.scenario.document import YamlNode, names_a_file
from microsim.scenario.files import beside
from microsim.scenario.schema.objects import StandIn

_SMOOTH = [FAMILIES[f] for f in ("exponential", "weibull", "weibull_ph", "gompertz", "life_table")]
"""Families of background mortality. They put no chance on one instant, where transitions could
tie."""
_NOT_OF_TIMING = ("to", "normalise", "on_transition", "name", "source")


class _Statement(NamedTuple):
    """A transition's timing as it is written. Two that are equal have the same hazard."""

    text: str
    named: tuple[StandIn | Path, ...]
    """The functions and files in it. The text shows only their names, which others may share."""


@dataclass(frozen=True)
class Lifelong(Wait):
    """A hazard of death that is the same in every state, timed once from the start.

    A patient then has one time of death from this cause, whatever path a strategy takes them on.
    """

    for_life = True

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return maximum(self._from_the_start.first(scope, np.zeros_like(now)[()], exponential), now)

    @cached_property
    def _from_the_start(self) -> Wait:
        return Wait(**self.as_dict())

    @cached_property
    def reads(self) -> frozenset[str]:
        return self._from_the_start.reads

    @cached_property
    def starts_afresh(self) -> bool:
        return False


def aligned_arms(arms: Sequence[Arm], scenario: schema.Scenario) -> list[Arm]:
    """The arms with common streams. That changes no patient's distribution of histories."""
    numbers = range(len(arms[0].processes))
    apart = [
        not arms[0].cycle and len({arm.processes[number].start.targets for arm in arms}) > 1
        for number in numbers
    ]
    lifelong = [_lifelong(arms, number, scenario) for number in numbers]
    return [
        replace(arm, processes=tuple(map(_aligned, arm.processes, apart, lifelong))) for arm in arms
    ]


def _lifelong(arms: Sequence[Arm], number: int, scenario: schema.Scenario) -> dict[str, str]:
    """The stream that each `Lifelong` transition of a process takes, by the one that it had.

    A hazard is lifelong if it leads only to death, reads nothing that changes, and is stated alike
    in every living state.
    """
    name, living = arms[0].processes[number].name, []
    deaths = {i for i, state in enumerate(arms[0].processes[number].states) if state.death}
    lasting = {DRAW, *scenario.population}

    def holds_for_life(transition: BoundTransition) -> bool:
        wait = transition.timing.wait
        return (
            wait is not None
            and transition.timing.label == Wait.label
            and wait.curve.kind in _SMOOTH
            and (wait.memoryless or not wait.restarts)
            and not (wait.ratio.changes or wait.ratio.varies)
            and wait.reads <= lasting
            and deaths.issuperset(transition.branching.targets)
        )

    for index, spec in enumerate(scenario.processes[name].states.values()):
        found: dict[_Statement, str] = {}
        for position, stated in enumerate(spec.transitions):
            own = [arm.processes[number].states[index].transitions[position] for arm in arms]
            if isinstance(stated.hazard, schema.Hazard) and all(map(holds_for_life, own)):
                key = _statement(stated, stated.hazard, own[0].place)
                found[key] = min(own[0].stream, found.get(key, own[0].stream))
        living += [] if spec.death else [found]
    if len(living) < 2:
        return {}
    shared = [key for key in living[0] if all(key in found for found in living)]
    return {
        found[key]: f"lifelong hazard #{count} of {name}"
        for count, key in enumerate(sorted(shared, key=lambda key: key.text))
        for found in living
    }


def _statement(stated: schema.Transition, hazard: schema.Hazard, place: Place) -> _Statement:
    """How the transition that is written at `place` states its timing."""
    keys = {key: value for key, value in stated if key not in _NOT_OF_TIMING}
    text = repr(keys | {"hazard": [item for item in hazard if item[0] != "source"]})
    named = [
        node.value if isinstance(node.value, StandIn) else beside(str(node.value), place).resolve()
        for path, node in YamlNode.of(keys, "").walk()
        if isinstance(node.value, StandIn) or (isinstance(node.value, str) and names_a_file(path))
    ]
    return _Statement(text, tuple(named))


def _aligned(process: BoundProcess, by_stay: bool, lifelong: Mapping[str, str]) -> BoundProcess:
    """The process with streams that line up between strategies.

    Each choice of states is put in order from worst to best. Strategies that start in different
    states have no stream of a state in common. With `by_stay`, they share the numbers of their
    first stay, their second, and so on, whichever states those are in. A state that is only passed
    through is no stay.
    """
    prospects = [
        (not state.death, len(process.reachable([index])), state.name)
        for index, state in enumerate(process.states)
    ]

    def ordered(choice: Branching, stream: str) -> Branching:
        pairs = sorted(
            zip(choice.targets, choice.shares, strict=True), key=lambda pair: prospects[pair[0]]
        )
        targets, shares = zip(*pairs, strict=True)
        return replace(choice, stream=stream, targets=targets, shares=shares)

    def aligned(state: BoundState) -> BoundState:
        own = [t for t in state.transitions if t.stream not in lifelong]
        pooled = by_stay and any(t.timing.spends for t in own)
        transitions = []
        for transition in state.transitions:
            stream, kind = transition.stream, transition.timing.label
            if stream in lifelong:
                timing = Lifelong(**transition.timing.as_dict())
                transitions.append(replace(transition, stream=lifelong[stream], timing=timing))
                continue
            if pooled:
                like = sorted(t.stream for t in own if t.timing.label == kind)
                stream = f"stay in {process.name}: {kind} #{like.index(stream)}"
            branching = ordered(transition.branching, f"{stream} branch")
            transitions.append(replace(transition, stream=stream, branching=branching))
        return replace(state, transitions=tuple(transitions), pooled=pooled)

    start = ordered(process.start, process.start.stream)
    return replace(process, start=start, states=tuple(map(aligned, process.states)))
