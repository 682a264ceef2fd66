"""The measure of health that a scenario's decisions rest on."""

from __future__ import annotations

import re
from dataclasses import dataclass

from microsim.scenario.schema import Scenario

DISCOUNTED_LIFE_YEARS = "discounted_life_years"
BUILT_IN = ("qalys", "life_years", DISCOUNTED_LIFE_YEARS)
_SINGULARS = (
    (r"ies\b", "y"),
    (r"oses\b", "osis"),
    (r"(?<=ss|ch|sh)es\b", ""),
    (r"(?<![sui])s\b", ""),
)


@dataclass(frozen=True)
class Effect:
    """The measure of health in ICERs, which is QALYs unless the scenario names another `effect`.

    That one then takes the place of QALYs among the totals that strategies are compared on. It is
    signed so that more is better, and its column is `effect`.
    """

    name: str = "QALYs"
    """Its name in the plural, as it reads within a sentence."""
    position: int = 1
    """Its position among life-years, QALYs, cost and then the scenario's own outcomes."""
    sign: float = 1.0
    """This is 1 where more is better, and -1 where less is."""

    @classmethod
    def of(cls, scenario: Scenario) -> Effect:
        outcomes = list(scenario.outcomes)
        if scenario.effect in outcomes:
            spec = scenario.outcomes[scenario.effect]
            name = spec.label or re.sub(r"\bdalys\b", "DALYs", scenario.effect.replace("_", " "))
            return cls(
                name, 3 + outcomes.index(scenario.effect), -1 if spec.better == "lower" else 1
            )
        if scenario.effect == DISCOUNTED_LIFE_YEARS:  # Each arm has it as a last outcome.
            return cls("discounted life-years", 3 + len(outcomes))
        return cls("life-years", 0) if scenario.effect == "life_years" else cls()

    @property
    def is_qalys(self) -> bool:
        return self.position == 1

    @property
    def column(self) -> str:
        return "qalys" if self.is_qalys else "effect"

    def renamed(self, column: str) -> str:
        """A decision table's column, such as incremental_qalys_se, under its name here."""
        return column.replace("qalys", self.column)

    @property
    def heading(self) -> str:
        return self.name[:1].upper() + self.name[1:]

    @property
    def gained(self) -> str:
        """The words for an increment, such as "QALYs gained" or "DALYs averted"."""
        return f"{self.name} {'gained' if self.sign > 0 else 'averted'}"

    @property
    def gained_heading(self) -> str:
        return self.heading + self.gained.removeprefix(self.name)

    @property
    def added_heading(self) -> str:
        """The heading of a column of increments."""
        return "Incremental QALYs" if self.is_qalys else self.gained_heading

    @property
    def each(self) -> str:
        """What follows an ICER or a threshold: "per QALY", or such as "per DALY averted"."""
        singulars = (re.sub(ending, stem, self.name, count=1) for ending, stem in _SINGULARS)
        one = next((singular for singular in singulars if singular != self.name), self.name)
        return f"per {one}{' averted' * (self.sign < 0)}"
