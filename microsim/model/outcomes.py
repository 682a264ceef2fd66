"""What a scenario counts besides life-years, QALYs and costs."""

from __future__ import annotations

from dataclasses import dataclass

from microsim.model.quantities import Quantity, Steps


@dataclass(frozen=True)
class Outcome:
    """The sum, for each patient, of whichever parts are given."""

    per_year: Steps | None
    at_death: Quantity | None
    at_end: Quantity | None
    discount: float
    """A continuous rate a year."""

    @property
    def reads(self) -> frozenset[str]:
        parts = (self.per_year, self.at_death, self.at_end)
        return frozenset().union(*(part.reads for part in parts if part))
