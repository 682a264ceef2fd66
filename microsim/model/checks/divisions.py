"""The warning of a division by zero that a trial patient meets, and that `min` or `max` hides.

One that reaches a value's result is refused by the run. This reads trial patients' stays
afterwards, so it costs a run nothing.
"""

from __future__ import annotations

import numpy as np

from microsim.model.checks.catalogue import Noticed, noticed
from microsim.model.ir.expressions import Condition, Expression, Operation
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.operators import Operator
from microsim.model.ir.process import BoundState
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import Scope
from microsim.model.ir.traversal import walk
from microsim.numeric import Numeric


def dividing_rates(state: BoundState) -> list[Steps]:
    """What holds during a stay in the state, and divides by something that differs by patient."""
    rates = walk(state, Steps, stop=(Steps, Quantity))
    return [steps for steps in rates if any(map(_is_division, walk(steps, Operation)))]


@noticed("hidden-division")
def hidden_division(value: Quantity, scope: Scope, applies: Numeric) -> Noticed:
    """A utility, cost, hazard ratio or probability divides by zero, and `min` or `max` hides it."""
    if _divides_by_zero(value.expression, scope, applies):
        cause = (
            "this divides by zero for some patients, and the infinite result is used without an "
            "error"
        )
        remedy = (
            "Check that the divisor is `set` on every way into the state. If 0 is right, say what "
            "then applies, as in `a / b if b > 0 else 0`."
        )
        yield cause, remedy


def _is_division(node: Expression) -> bool:
    """Whether it divides by something that differs by patient. A parameter of 0 is in plain
    sight."""
    return isinstance(node, Operation) and node.operator.divides and bool(node.operands[1].reads)


def _divides_by_zero(node: Expression, scope: Scope, taken: Numeric) -> bool:
    """Whether it does so for a patient who is `taken`, in a branch that applies to that patient."""
    operands, counts = node.operands, [True] * len(node.operands)
    match node:
        case Operation(operator=Operator(name="clamp")):  # Two keys of a schedule may be equal.
            return False
        case Operation(operator=Operator(name="*")):  # A condition may be a factor of 0 or 1.
            counts = [other(scope) != 0 for other in reversed(operands)]
        case Condition():
            counts = [True, operands[0](scope) != 0, operands[0](scope) == 0]
        case Lookup():  # The other operands are cells, of which only one counts.
            operands = node.selectors
    if _is_division(node) and np.any(np.logical_and(taken, operands[1](scope) == 0)):
        return True
    masks = (np.logical_and(taken, each) for each in counts)
    return any(map(_divides_by_zero, operands, [scope] * len(operands), masks))
