"""Refuse a scenario that is too large, before the work of compiling it."""

from microsim.errors import InputError
from microsim.scenario import schema
from microsim.scenario.document import Origins

MAX_PARTS = 10_000
MAX_STRATEGIES = 500
TOO_MANY_STRATEGIES = "To try many values of a parameter, use `sensitivity --grid`."


def check_size(scenario: schema.Scenario, origins: Origins) -> None:
    """Raise `InputError` if there are too many states, transitions or strategies."""
    states = [state for process in scenario.processes.values() for state in process.states.values()]
    if len(states) + sum(len(state.transitions) for state in states) > MAX_PARTS:
        cause = f"the model has more than the limit of {MAX_PARTS:,} states and transitions"
        remedy = "Use trackers or parallel processes instead."
        raise InputError.at(origins.place(("processes",)), cause, remedy)
    if (count := len(scenario.strategies)) > MAX_STRATEGIES:
        cause = f"{count:,} strategies pass the limit of {MAX_STRATEGIES:,}"
        raise InputError.at(origins.place(("strategies",)), cause, TOO_MANY_STRATEGIES)
