"""The two faults that only show while simulating, worded the same by every engine."""

from microsim.model.ir.arm import Arm
from microsim.model.ir.process import BoundTransition
from microsim.model.ir.quantities import refuse_unless
from microsim.model.ir.scopes import NOW, Scope
from microsim.numeric import Numeric, everywhere


def refuse_nan(transition: BoundTransition, due: Numeric, scope: Scope) -> None:
    """Raise `PatientError` if a transition's time is NaN.

    SimPy would accept such a delay, and NumPy would let it lose every race.
    """
    cause = "the time of this transition is NaN"
    remedy = "Look for parameters so large or so small that the hazard overflows."
    refuse_unless(due == due, due, scope, transition.place, cause, remedy)


def limit_events(arm: Arm, transition: BoundTransition, events: Numeric, scope: Scope) -> None:
    """Stop the run if `events`, which includes this transition, passes `run.max_events`."""
    if not everywhere(allowed := events <= arm.max_events):
        cause = f"the limit of {arm.max_events:,} events a patient is passed at time {{}}"
        remedy = "Look for a loop that takes no time. If so many are meant, raise `run.max_events`."
        refuse_unless(allowed, scope[NOW], scope, transition.place, cause, remedy)
