"""Say why an expression has no value, where a table or a user's function is the reason."""

from __future__ import annotations

import numpy as np

from microsim.model.ir.call import Call
from microsim.model.ir.expressions import Condition, Expression
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.scopes import Scope


def why_missing(expression: Expression, scope: Scope, patient: int) -> tuple[str, str] | None:
    """The cause and the remedy, if the value is NaN at this position in `scope` because a key has
    no row or a function failed. Otherwise None."""

    def value(part: Expression) -> float:
        values = np.ravel(part(scope))
        return float(values[patient % len(values)])

    operands = (expression := expression.folded).operands
    if not np.isnan(value(expression)):
        return None
    if isinstance(expression, Condition) and not np.isnan(condition := value(operands[0])):
        return why_missing(operands[1 if condition else 2], scope, patient)
    if faulty := next((operand for operand in operands if np.isnan(value(operand))), None):
        return why_missing(faulty, scope, patient)
    if isinstance(expression, Call):
        return expression.function.fault(*map(value, operands))
    if isinstance(expression, Lookup):
        table = expression.table
        wanted = (a.wanted(value(key)) for a, key in zip(table.axes, operands, strict=False))
        cause = f"the table '{table.name}' has no row with {' and '.join(wanted)}"
        return cause, "Add the row to the table, or correct the key."
    return None
