"""The faults that show only in whole strategies, and are refused before any patient is run."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator, Sequence

import numpy as np

from microsim.errors import Problem
from microsim.hazards import Fixed
from microsim.model.ir.arm import Arm
from microsim.model.ir.examples import first_for_all
from microsim.model.ir.missing import why_missing
from microsim.model.ir.quantities import Quantity, Steps, read_ahead
from microsim.model.ir.scopes import NOW
from microsim.model.ir.traversal import walk
from microsim.scenario import schema
from microsim.scenario.document import Origins
from microsim.scenario.schema.scenario import stated_transitions

_ANY_STAY = read_ahead("as far as the horizon, since nothing makes patients leave before then")


def differing_settings(arms: Sequence[Arm], origins: Origins) -> Iterator[Problem]:
    """Strategies can be compared only if they follow patients and discount in one way."""
    periods = [arm.arrivals and arm.arrivals.period for arm in arms]
    settings = {(a.horizon, a.cost_discount, a.effect_discount, a.cycle) for a in arms}
    if len(settings) > 1 or len(set(periods)) > 1:
        cause = "the strategies differ in horizon, cycle or discounting, so they cannot be compared"
        remedy = "Do not set those parameters in a strategy."
        yield Problem(origins.place(("strategies",)), cause, remedy)


def instant_loops(arm: Arm, origins: Origins) -> Iterator[Problem]:
    """Each circle that is certain to take no time. The limit on events catches the rest."""
    for process in arm.processes:
        successors = {
            state.name: [process.states[first.branching.targets[0]].name]
            for state in process.states
            for first in state.transitions[:1]
            if first.branching.certain and first.timing.is_instant
        }
        try:
            graphlib.TopologicalSorter(successors).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            cause = f"patients would loop for ever in zero time ({' -> '.join(circle)})"
            place = origins.place(("processes", process.name, "states", circle[0]))
            yield Problem(place, cause, "Give one of these transitions a wait.")


def leaving_their_range(arm: Arm, scenario: schema.Scenario) -> Iterator[Problem]:
    """Each value that follows a clock out of its range, at a time that is sure to be read.

    Otherwise the run finds out whether anyone is in the state at such a time.
    """
    any_stay = not arm.user_processes and all(map(_is_left_to_chance, stated_transitions(scenario)))
    for steps in walk(arm, Steps, stop=(Steps, Quantity)):
        if not (steps.values[0].advice or any_stay):
            continue
        if found := first_for_all(arm, steps, lambda value, x: ~value.domain.holds(x)):
            value, scope = found
            with np.errstate(all="ignore"):
                first = np.ravel(value.expression(scope))[0]
                if why_missing(value.expression, scope, 0):
                    continue  # The run names the key, or the exception.
            cause = f"the value is {first:.3g} at time {scope[NOW]:.4g}"
            remedy = f"Keep it {value.domain.description}. {value.advice or _ANY_STAY}"
            yield Problem(value.place, cause, remedy)


def _is_left_to_chance(transition: schema.Transition) -> bool:
    """Whether it has a plain hazard, which lets a stay last for any time."""
    if isinstance(hazard := transition.hazard, schema.Hazard):
        ends = hazard.family in ("fixed", "kaplan_meier", "life_table") or hazard.splice
        return transition.when is None and not ends
    return transition.when is None and hazard is not None and not isinstance(hazard, Fixed)
