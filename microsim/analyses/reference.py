"""The strategy against which the others' increments are shown."""

from microsim.model import Model


def reference(model: Model) -> str:
    """Return the first compared strategy, or the first of all if the scenario compares none."""
    return (model.compared or model.strategies)[0]


def against_reference(model: Model) -> list[tuple[str, str]]:
    """Return (strategy, reference) for each compared strategy after the first."""
    return [(name, reference(model)) for name in model.compared[1:]]
