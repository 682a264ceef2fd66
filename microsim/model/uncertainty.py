"""An uncertain input, as a quantile function of independent uniform numbers."""

from collections.abc import Callable
from dataclasses import dataclass

from microsim.numeric import Floats


@dataclass(frozen=True, eq=False)
class Uncertain:
    """One parameter, or several that are drawn together."""

    label: str
    names: tuple[str, ...]
    values: Floats
    distribution: str
    quantile: Callable[[Floats], Floats]
    """Takes and gives a row for each name, and a column for each draw."""
    fault: str | None = None
    """Why it cannot be drawn."""
