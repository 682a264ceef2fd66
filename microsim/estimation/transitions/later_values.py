"""How a scenario draws the value that a changing covariate takes at each later stay."""

from __future__ import annotations

import json
from collections.abc import Callable
from itertools import accumulate, combinations

import numpy as np
import pandas as pd

from microsim.estimation.fitted_scenario import PROCESS
from microsim.estimation.transitions.covariates import level_codes
from microsim.estimation.transitions.histories import Histories, counts_of
from microsim.scenario.fit_file import Covariate

Shares = Callable[[str, pd.Series], "str | dict[str, str]"]
"""Makes parameters of some counts under a label, and gives their names, or the only value."""
_FEW_VALUES = 12


def quoted(text: str) -> str:
    """A text as an expression writes it."""
    return json.dumps(text, ensure_ascii=False)


class LaterValues:
    """The observed values of one covariate, and expressions that draw the later ones.

    `tracker` holds the patient's value so far, `first` is an expression for their first value, and
    `arms` has a condition for each arm. A parameter can draw nothing itself, so expressions read a
    random number from the tracker `chance`, which is drawn anew at each entry.
    """

    def __init__(
        self,
        histories: Histories,
        covariate: Covariate,
        tracker: str,
        chance: str,
        first: str,
        arms: dict[str, str],
    ) -> None:
        self.tracker, self.first, self.arms, self.levels = tracker, first, arms, covariate.levels
        self.chance = chance
        design, stays = histories.design, histories.stays
        values = design.values_of(covariate.name)
        value = pd.Series(
            np.array(self.levels)[level_codes(values)] if self.levels else values[:, 0]
        )
        stays = stays.assign(
            value=value,
            previous=value.shift(),
            first=value.groupby(stays["patient"]).transform("first"),
            arm=np.array(design.levels)[design.strata],
        )
        self.later = stays[stays["patient"].duplicated()]
        self.is_discrete = bool(self.levels) or value.nunique() <= _FEW_VALUES

    @property
    def random_number(self) -> str:
        """The expression that draws `chance`."""
        return "uniform(0, 1)" if self.is_discrete else "normal(0, 1)"

    def expression(self, shares: Shares) -> tuple[str, str]:
        """The draw, and its description for the scenario's reader."""
        if not self.is_discrete:
            note = "a straight line in the first value and the time, with normal scatter"
            return self._regression(), note
        factors = min(
            (
                ("from", *more)
                for size in range(3)
                for more in combinations(("arm", "previous"), size)
            ),
            key=self._aic,
        )
        words = {"from": "the state entered", "arm": "the arm", "previous": "the value before"}
        note = "the observed shares, by " + " and ".join(words[factor] for factor in factors)
        return self._by(self.later, factors, shares, self.tracker), note

    def _aic(self, factors: tuple[str, ...]) -> float:
        cells = [counts_of(rows, "value") for _, rows in self.later.groupby(list(factors))]
        fit = sum(np.sum(counts * np.log(counts / counts.sum())) for counts in cells)
        return float(2 * len(cells) * (self.later["value"].nunique() - 1) - 2 * fit)

    def _by(self, rows: pd.DataFrame, factors: tuple[str, ...], shares: Shares, label: str) -> str:
        """A choice by the first factor. A value that was never seen is taken as the commonest."""
        if not factors:
            return self._draw(shares(label, counts_of(rows, "value")))
        seen = rows[factors[0]].value_counts().index
        usual, *others = (
            self._by(
                rows[rows[factors[0]] == own],
                factors[1:],
                shares,
                f"{label}_{self._name(own)}" if len(seen) > 1 else label,
            )
            for own in seen
        )
        tests = (self._test(factors[0], own) for own in seen[1:])
        return "".join(f"({a}) if {b} else " for a, b in zip(others, tests, strict=True)) + usual

    def _test(self, factor: str, value: object) -> str:
        if factor == "arm":
            return self.arms[str(value)]
        if factor == "from":
            return f"{PROCESS} == {quoted(str(value))}"
        return f"{self.tracker} == {self._written(value)}"

    def _draw(self, names: str | dict[str, str]) -> str:
        """The first value whose cumulative part of all the shares is above the random number."""
        if isinstance(names, str):
            return self._written(names)
        *values, last = map(self._written, names)
        *edges, whole = accumulate(names.values(), "{} + {}".format)
        tests = (f"{self.chance} * ({whole}) < {edge}" for edge in edges)
        return "".join(f"{v} if {test} else " for v, test in zip(values, tests, strict=True)) + last

    def _written(self, value: object) -> str:
        return quoted(str(value)) if self.levels else repr(float(str(value))).removesuffix(".0")

    def _name(self, value: object) -> str:
        return value if isinstance(value, str) else f"{value:g}"

    def _regression(self) -> str:
        later = self.later
        columns = np.column_stack([np.ones(len(later)), later["first"], later["start"]])
        constant, slope, drift = fitted = np.linalg.lstsq(columns, later["value"])[0]
        scatter = np.std(later["value"] - columns @ fitted)
        mean = f"{constant:.6g} + {slope:.6g} * {self.first} + {drift:.6g} * time"
        low, high = later["value"].min(), later["value"].max()
        return f"min(max({mean} + {scatter:.6g} * {self.chance}, {low:.6g}), {high:.6g})".replace(
            "+ -", "- "
        )
