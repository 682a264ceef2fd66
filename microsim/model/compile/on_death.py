"""`on_death`: lump sums that are added to those of every death state."""

from __future__ import annotations

from dataclasses import replace

from microsim.model.compile.binder import Binder, MayRead
from microsim.model.ir.expressions import entry_time_of, state_of
from microsim.model.ir.process import BoundEffects, BoundProcess
from microsim.model.ir.quantities import Quantity
from microsim.numeric import FINITE
from microsim.scenario import schema


def with_on_death(
    binder: Binder, own: BoundEffects, spec: schema.OnDeath, process: str
) -> BoundEffects:
    """A death state's own effects on entry, with the lump sums of every death added."""

    def added(first: Quantity | None, value: float | str, *keys: str) -> Quantity:
        more = binder.quantity(value, path := ("on_death", *keys), FINITE, MayRead.CLOCKS, process)
        if more.reads & {state_of(process).key, entry_time_of(process).key}:
            cause = "this reads the state or the clock that a patient has just left by dying"
            binder.problem(
                path, cause, "Keep what it needs in a tracker, with `set`, and read that."
            )
        return replace(more, expression=first.expression + more.expression) if first else more

    costs = {name: added(own.costs.get(name), v, "costs", name) for name, v in spec.costs.items()}
    qalys = own.qalys if spec.qalys is None else added(own.qalys, spec.qalys, "qalys")
    return replace(own, costs=own.costs | costs, qalys=qalys)


def check_on_death(binder: Binder, processes: tuple[BoundProcess, ...]) -> None:
    """Refuse an `on_death` that would never be charged, or would be charged twice for a death."""
    if not binder.scenario.on_death:
        return
    at_start = [p.name for p in processes if any(p.states[i].death for i in p.start.targets)]
    if not any(state.death for process in processes for state in process.states):
        binder.problem(("on_death",), "no state is a death state", "Mark one with `death: true`.")
    elif len(at_start) > 1:
        cause = f"a patient could start dead in both '{at_start[0]}' and '{at_start[1]}'"
        binder.problem(("on_death",), cause, "Put the deaths at the start in one process.")
