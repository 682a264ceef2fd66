"""A scenario's `trackers`, as their first values."""

from microsim.model.compile.binder import Binder, MayRead
from microsim.model.ir.expressions import ZERO, last_time_of
from microsim.model.ir.quantities import Quantity
from microsim.numeric import FINITE
from microsim.scenario import schema


def bind_trackers(binder: Binder) -> dict[str, Quantity]:
    """Each tracker's first value. One that starts as text holds text, and gets `labels`."""
    trackers = {}
    for name, spec in binder.scenario.trackers.items():
        value = spec.value if isinstance(spec, schema.Tracker) else spec
        trackers[name] = binder.quantity(value, ("trackers", name), FINITE, MayRead.ATTRIBUTES)
        if trackers[name].expression.is_text:
            binder.labels[name] = binder.tables.texts
    return trackers


def event_times(binder: Binder) -> dict[str, Quantity]:
    """The first values of the trackers behind the events that have `clock: event`."""
    return {
        last_time_of(process, state, name).key: Quantity(ZERO, FINITE, binder.place(("processes",)))
        for process, spec in binder.scenario.processes.items()
        for state, own in spec.states.items()
        for name, event in own.events.items()
        if event.clock == "event"
    }
