"""Find `age`, which is the age at the start, where `current_age` was probably meant."""

from __future__ import annotations

from microsim.model.expressions import COMPARISONS, Expression, reads_clock
from microsim.model.lookup import Call, Lookup

_SUMS = ("+", "-", "gap", *COMPARISONS)


def reads_frozen_age(expression: Expression) -> bool:
    """Whether some part reads `age` with no clock to advance it.

    `current_age` is `age + time`. Any sum or comparison that holds both counts as advancing, which
    also spares a risk equation with one term for the age at the start and one for the time since.
    """
    if "age" not in expression.reads:
        return False
    if not reads_clock(expression):
        return True
    return any(
        looks_up_frozen_age(part)
        if expression.operation in _SUMS and not reads_clock(part)
        else reads_frozen_age(part)
        for part in expression.operands
    )


def looks_up_frozen_age(expression: Expression) -> bool:
    """Whether it looks a table up by an age that does not advance."""
    if "age" not in expression.reads:
        return False
    if isinstance(expression, Call) and isinstance(expression.function, Lookup):
        keys = expression.operands[: len(expression.function.axes)]
        if any(map(reads_frozen_age, keys)):
            return True
    return any(map(looks_up_frozen_age, expression.operands))
