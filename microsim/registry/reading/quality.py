"""The data-quality table: what was wrong, how often, and the rule that was applied."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from microsim.errors import Place, Problem

SERIOUS_SHARE = 0.05
"""A fault that loses more than this share of a file also gets a warning."""


class Check(NamedTuple):
    problem: str
    rule: str
    remedy: str = ""
    """Only a fault that loses data has one, and only such a fault can bring a warning."""


@dataclass
class QualityLog:
    rows: list[tuple[str, str, int, int, str, str]] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)

    def add(self, data: str, check: Check, count: int, of: int, first: Place | None = None) -> None:
        """Log that `count` of `of` rows in `data` fail a check, and warn if too many are lost."""
        first = first if first and count else Place()
        self.rows.append((data, check.problem, int(count), int(of), check.rule, str(first)))
        if check.remedy and count > SERIOUS_SHARE * of:
            # The exact share is left to the table, where a small count can be masked.
            cause = f"{check.problem} in over {SERIOUS_SHARE:.0%} of {data} ({check.rule})"
            self.warnings.append(Problem(first, cause, check.remedy))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=["data", "problem", "count", "of", "rule", "first"])
