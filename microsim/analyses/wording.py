"""Number formats and sentences that several analyses share."""

from microsim.model import Model
from microsim.units import duration


def significant(value: float, digits: int = 4) -> str:
    """Return a number to so many significant figures, but with all of its whole part.

    NaN gives an empty text.
    """
    if value != value:
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def p_cell(p: float) -> str:
    """Return a p-value for a table, such as "0.042" or "< 0.001". NaN gives an empty text."""
    return "" if p != p else "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_text(p: float) -> str:
    """Return a p-value for a sentence, such as "p = 0.042". NaN gives an empty text."""
    return (cell := p_cell(p)) and f"p {'= ' * (cell[0] != '<')}{cell}"


def cycle_cautions(model: Model) -> list[str]:
    """Return a caution if the model's cycles only stand in for continuous time, or else nothing."""
    if not ((cycle := model.common.cycle) and cycle.approximates):
        return []
    return [
        f"Cycles of {duration(cycle.length, model.scenario.time_unit)} only approximate this "
        "model's continuous time, as a process moves at most once in each. Halve the cycle length: "
        "the error is up to about twice the change that this makes."
    ]
