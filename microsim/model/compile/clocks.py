"""Values that are followed through a stay, and so must jump only at times that can be found."""

from __future__ import annotations

from dataclasses import replace

from microsim.model.compile.binder import Binder
from microsim.model.ir.course import course_of
from microsim.model.ir.expressions import Expression
from microsim.model.ir.quantities import Quantity, Steps, read_ahead
from microsim.model.ir.strategy import Fault
from microsim.model.passes.rounding import forgiving
from microsim.scenario.document import KeyPath

_WHOLE_CURVE = read_ahead("as a curve is drawn whole whether or not a patient lives so long")


def integrated(binder: Binder, steps: Steps, path: KeyPath) -> Steps:
    """The schedule, marked as one that is integrated over time."""
    for value in steps.values:
        require_solvable(binder, value, path)
    if path[2:3] == ("partitioned",) and (steps.varies or steps.changes):
        steps = replace(steps, values=tuple(replace(v, advice=_WHOLE_CURVE) for v in steps.values))
    return replace(steps, integrated=True)


def require_solvable(binder: Binder, value: Quantity, path: KeyPath) -> None:
    """Refuse a value that jumps when a curve that may rise and fall passes a threshold."""
    if value.varies:
        binder.require(path, _unsolvable, value.expression)


def _unsolvable(value: Expression) -> Fault:
    if course_of(forgiving(value.folded)).solvable:
        return None
    return "this jumps at a time that cannot be solved for", (
        "Compare the clock itself, as in `time < 2`, or write a schedule such as "
        "{clock: model, steps: {0: 1, 2: 0.8}}."
    )
