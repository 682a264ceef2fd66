"""How a scenario draws the values that a changing covariate takes."""

from __future__ import annotations

import json
from collections.abc import Callable
from itertools import accumulate, combinations

import numpy as np
import pandas as pd
import scipy

from microsim.errors import Place, Problem
from microsim.estimation.fitted_scenario import PROCESS
from microsim.estimation.survival.design import level_codes
from microsim.estimation.transitions.histories import Histories, counts_of
from microsim.scenario.fit_file import Covariate

Shares = Callable[[str, pd.Series], "str | dict[str, str]"]
"""It turns counts into named parameters of shares, under a label.

It gives each value's parameter, or the value itself if there is only one.
"""
_FEW_VALUES = 12


def quoted(text: str) -> str:
    """Write a text in quotes, as an expression holds it."""
    return json.dumps(text, ensure_ascii=False)


def values_by_stay(histories: Histories, covariate: Covariate) -> pd.DataFrame:
    """Add to the stays their `arm`, and a covariate's `value`, `previous` and `first` values.

    `previous` has no meaning in a patient's first stay.
    """
    design, stays, levels = histories.design, histories.stays, covariate.levels
    columns = design.values_of(covariate.name)
    value = pd.Series(np.array(levels)[level_codes(columns)] if levels else columns[:, 0])
    first, arm = value.groupby(stays["patient"]).transform("first"), np.array(design.levels)
    return stays.assign(value=value, previous=value.shift(), first=first, arm=arm[design.strata])


def _is_discrete(covariate: Covariate, stays: pd.DataFrame) -> bool:
    """Say whether a covariate is a category, or has so few values as to be drawn like one."""
    return bool(covariate.levels) or stays["value"].nunique() <= _FEW_VALUES


def first_factors(histories: Histories, covariate: Covariate) -> tuple[str, ...]:
    """List the factors, of "from" and "arm", within which a first value must be drawn.

    It follows the arm if either of the two gives the other away, as with a first treatment. It
    follows the starting state if there are several. With no factor, it is an ordinary attribute.
    """
    stays = values_by_stay(histories, covariate)
    if not _is_discrete(covariate, stays):
        return ()
    stays = stays.drop_duplicates("patient").query("start == 0")
    seen = pd.crosstab(stays["arm"], stays["value"]) > 0
    by_arm = min(seen.shape) > 1 and seen.to_numpy().sum() == max(seen.shape)
    holds = {"from": stays["from"].nunique() > 1, "arm": by_arm}
    return tuple(factor for factor in holds if holds[factor])


def pooled_first_values(histories: Histories) -> list[Problem]:
    """Warn of each changing category whose first value differs by arm but is drawn from all."""
    warnings = []
    for covariate in histories.design.covariates:
        if covariate.levels and covariate.name in histories.terms.changing:
            first = values_by_stay(histories, covariate).drop_duplicates("patient")
            counts = pd.crosstab(first["arm"], first["value"])
            differs = min(counts.shape) > 1 and scipy.stats.chi2_contingency(counts).pvalue < 0.001
            if differs and "arm" not in first_factors(histories, covariate):
                cause = (
                    f"the first '{covariate.name}' differs between the arms, but every strategy's "
                    "patients take theirs from all arms together"
                )
                remedy = "That suits a prognostic factor. If the arm decides it, edit its tracker."
                warnings.append(Problem(Place(histories.file), cause, remedy))
    return warnings


def numbered_stays(histories: Histories) -> list[Problem]:
    """Warn of each covariate that only numbers a patient's stays, as R's `enum` does."""
    later, design = histories.stays["patient"].duplicated().to_numpy(), histories.design
    cause = "'{}' rises by 1 with each of a patient's stays, but the scenario draws it as observed"
    remedy = "To keep it as a count of recurrences, give --count in its place."
    return [
        Problem(Place(histories.file), cause.format(name), remedy)
        for name in histories.terms.changing
        if name in design.terms and np.all(np.diff(design.column(name))[later[1:]] == 1)
    ]


class LaterValues:
    """Writes the expressions that draw one changing covariate's values as they were observed.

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
        stays = values_by_stay(histories, covariate)
        self.later = stays[is_later := stays["patient"].duplicated()]
        self.firsts = stays[~is_later].query("start == 0")
        self.is_discrete = _is_discrete(covariate, stays)

    @property
    def random_number(self) -> str:
        """Give the expression that draws the tracker `chance`."""
        return "uniform(0, 1)" if self.is_discrete else "normal(0, 1)"

    def expression(self, shares: Shares) -> tuple[str, str]:
        """Give the expression for a later stay's value, and a description of it for the reader.

        Shares are taken within the state, and within the arm or the previous value if that lowers
        the AIC.
        """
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

    def first_by(self, factors: tuple[str, ...], shares: Shares) -> str:
        """Give the expression for the first value, by the shares within these `first_factors`."""
        return self._by(self.firsts, factors, shares, f"first_{self.tracker}")

    def _aic(self, factors: tuple[str, ...]) -> float:
        """Give the AIC of a multinomial model of the later values within these factors' cells."""
        cells = [counts_of(rows, "value") for _, rows in self.later.groupby(list(factors))]
        fit = sum(np.sum(counts * np.log(counts / counts.sum())) for counts in cells)
        return float(2 * len(cells) * (self.later["value"].nunique() - 1) - 2 * fit)

    def _by(self, rows: pd.DataFrame, factors: tuple[str, ...], shares: Shares, label: str) -> str:
        """Write a draw from the values in `rows`, with a branch for each value of each factor.

        A factor's value that was never seen takes the branch of its commonest. But if a previous
        number was never seen, the covariate keeps it.
        """
        if not factors:
            return self._draw(shares(label, counts_of(rows, "value")))
        seen = rows[factors[0]].value_counts().index
        draws = {
            own: self._by(
                rows[rows[factors[0]] == own],
                factors[1:],
                shares,
                f"{label}_{self._name(own)}" if len(seen) > 1 else label,
            )
            for own in seen
        }
        stays_put = factors[0] == "previous" and not self.levels
        otherwise = self.tracker if stays_put else draws.pop(seen[0])
        cases = (f"({draw}) if {self._test(factors[0], own)} else " for own, draw in draws.items())
        return "".join(cases) + otherwise

    def _test(self, factor: str, value: object) -> str:
        """Write the condition that a factor has this value."""
        if factor == "arm":
            return self.arms[str(value)]
        if factor == "from":
            return f"{PROCESS} == {quoted(str(value))}"
        return f"{self.tracker} == {self._written(value)}"

    def _draw(self, names: str | dict[str, str]) -> str:
        """Write the choice of the first value whose cumulative share passes the random number."""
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
        """Write a linear regression on the first value and the time, with normal scatter.

        The result is kept within the range that was observed.
        """
        later = self.later
        columns = np.column_stack([np.ones(len(later)), later["first"], later["start"]])
        constant, slope, drift = fitted = np.linalg.lstsq(columns, later["value"])[0]
        scatter = np.std(later["value"] - columns @ fitted)
        mean = f"{constant:.6g} + {slope:.6g} * {self.first} + {drift:.6g} * time"
        low, high = later["value"].min(), later["value"].max()
        return f"min(max({mean} + {scatter:.6g} * {self.chance}, {low:.6g}), {high:.6g})".replace(
            "+ -", "- "
        )
