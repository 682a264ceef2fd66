"""The caution about cycles that several analyses give."""

from microsim.model import Model
from microsim.units import duration


def cycle_cautions(model: Model) -> list[str]:
    """Return a caution if the model's cycles only stand in for continuous time, or else nothing."""
    if not ((cycle := model.common.cycle) and cycle.approximates):
        return []
    return [
        f"Cycles of {duration(cycle.length, model.scenario.time_unit)} only approximate this "
        "model's continuous time, as a process moves at most once in each. Halve the cycle length: "
        "the error is up to about twice the change that this makes."
    ]
