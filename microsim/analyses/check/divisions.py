"""Find a division by zero that a trial patient meets, and that `min` or `max` then hides.

One that reaches a value's result is refused by the run. This reads histories afterwards, so it
costs a run nothing. It covers what holds during a stay: utilities, cost rates, hazard ratios and
probabilities a cycle.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from microsim.engines.history import History, Moment
from microsim.errors import Problem
from microsim.model import Model
from microsim.model.arm import Arm
from microsim.model.cycles import PerCycle
from microsim.model.expressions import At, Expression, Scope
from microsim.model.lookup import Call
from microsim.model.process import State
from microsim.model.quantities import Quantity, Steps
from microsim.model.timing import Wait
from microsim.numeric import Numeric
from microsim.runs.plan import Plan

_CAUSE = "this divides by zero for some patients, and the infinite result is used without an error"
_REMEDY = (
    "Check that the divisor is `set` on every way into the state. If 0 is right, say what then "
    "applies, as in `a / b if b > 0 else 0`."
)


def divisions_by_zero(model: Model, plan: Plan) -> list[Problem]:
    """A warning for each value that divides by zero for one of the plan's patients."""
    places = []
    for arm in model.arms:
        states = (state for process in arm.processes for state in process.states)
        values = (value for state in states for steps in _rates(state) for value in steps.values)
        if any(_may_divide(value.expression) for value in values):
            history = plan.run(arm, range(plan.patients))
            assert isinstance(history, History)
            places += [value.place for value in _met(arm, history)]
    return [Problem(place, _CAUSE, _REMEDY) for place in dict.fromkeys(places)]


def _met(arm: Arm, history: History) -> Iterator[Quantity]:
    """Each span between a patient's events is read once: in its middle, or at a cycle's start."""
    for process in arm.processes:
        for index, state in enumerate(process.states):
            here = history.values[process.state_variable] == index
            rows = np.flatnonzero(here & (history.time < history.end))
            start, end = history.time[rows], history.end[rows]
            now = start if arm.cycle else (start + end) / 2
            scope = At(Moment(history, rows), now)
            for steps in _rates(state):
                with np.errstate(all="ignore"):
                    met = [
                        value
                        for first, last, value in steps.spans(scope, 0.0, np.inf)
                        if _divides_by_zero(value.expression, scope, (first <= now) & (now < last))
                    ]
                yield from met


def _rates(state: State) -> list[Steps]:
    found = [state.utility, state.disutility, *state.costs.values()]
    for timing in (transition.timing for transition in state.exits):
        if isinstance(timing, PerCycle):
            found += [timing.probability, timing.ratio, timing.wait.ratio if timing.wait else None]
        elif isinstance(timing, Wait):
            found.append(timing.ratio)
    return [steps for steps in found if steps]


def _is_division(expression: Expression) -> bool:
    """By something that differs between patients. A parameter of 0 is in plain sight."""
    return expression.operation in ("/", "//") and bool(expression.operands[1].reads)


def _may_divide(expression: Expression) -> bool:
    return _is_division(expression) or any(map(_may_divide, expression.operands))


def _divides_by_zero(expression: Expression, scope: Scope, taken: Numeric) -> bool:
    """Whether it does so for a patient who is `taken`, in a branch that applies to that patient."""
    operands = expression.operands
    if expression.operation == "clamp":  # A `linear` schedule, in which two keys may be equal.
        return False
    if expression.operation == "if":
        holds = operands[0](scope) != 0
        masks = (taken, np.logical_and(taken, holds), np.logical_and(taken, np.logical_not(holds)))
        return any(map(_divides_by_zero, operands, [scope] * 3, masks))
    if expression.operation == "*":  # A condition may be written as a factor of 0 or 1.
        counts = [np.logical_and(taken, other(scope) != 0) for other in reversed(operands)]
        return any(map(_divides_by_zero, operands, [scope] * 2, counts))
    if _is_division(expression) and np.any(np.logical_and(taken, operands[1](scope) == 0)):
        return True
    if isinstance(expression, Call):  # The other operands are cells, of which one row counts.
        operands = operands[: len(expression.function.axes)]
    return any(_divides_by_zero(operand, scope, taken) for operand in operands)
