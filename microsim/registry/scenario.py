"""A runnable scenario from a study's rates and costs, with their uncertainty."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from microsim.errors import Problem, listing
from microsim.registry.days import class_names
from microsim.registry.measures.person_time import FIRST_YEAR
from microsim.registry.study import ALL, DEATH, Study

_MOVED = "has_moved"


@dataclass
class ScenarioBuilder:
    """Writes a scenario from the `members`, `rates` and `costs` of one group."""

    study: Study
    group: str
    members: pd.DataFrame
    rates: pd.DataFrame
    costs: pd.DataFrame
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[Problem] = field(default_factory=list)
    _unseen: list[str] = field(default_factory=list)
    """It lists the states, by age or phase, in which no patient spent any time."""
    _long_standing: bool = False
    """It is true if some patients start with part of their state's first year past."""

    def build(self) -> dict[str, Any]:
        spec, options, members = self.study.spec, self.study.spec.scenario, self.members
        seen = [state for state in self.study.states if state in set(self.rates["from"])]
        states: dict[str, Any] = {state: self._state(state) for state in seen}
        states[DEATH] = {"death": True}
        for state in seen if self._long_standing else ():
            for transition in states[state]["transitions"]:
                transition["on_transition"] = {"set": {_MOVED: 1}}
        start, joint = self._start(seen)
        self._warn_of_gaps()
        records = "synthetic records" if spec.synthetic else "records"
        scenario: dict[str, Any] = {
            "format": 1,
            "name": spec.name,
            "description": f"Estimated from the {records} of {len(members):,} patients "
            f"({self.group}). A state's utility is 1 unless the study file gives one.",
            "source": f"{records.capitalize()} of the study '{spec.name}', {spec.period.start} "
            f"to {spec.period.end}",
            "time_unit": "years",
            "horizon": options.horizon or math.ceil(members["years"].max()),
            "discount": options.discount and options.discount.model_dump(exclude_none=True),
            "run": {"sampling": "sobol"},
            "currency": spec.currency,
            "parameters": self.parameters,
            "joint": joint,
            "population": {
                **_ages(members["age"]),
                "male": {"distribution": "bernoulli", "p": _rounded(members["male"].mean())},
            },
            "trackers": {_MOVED: 0} if self._long_standing else {},
            "processes": {"disease": {"start": start, "states": states}},
            "strategies": {self.group: {}},
        }
        return {key: value for key, value in scenario.items() if value}

    def _state(self, state: str) -> dict[str, Any]:
        costs = self.costs[(self.costs["state"] == state) & (self.costs["age_class"] == ALL)]
        costs = costs[(costs["category"] != ALL) & (costs["phase"] != ALL)]
        moves = self.rates[self.rates["from"] == state].groupby("to", sort=False)
        entry: dict[str, Any] = {}
        if utilities := self.study.spec.scenario.utilities:
            how = "stated" if state in utilities else "as none is stated"
            stated = {
                "value": utilities.get(state, 1),
                "source": f"assumption, {how} in the study file",
            }
            entry["utility"] = self._add(stated, "utility", state)
        if len(costs):
            by_category = costs.groupby("category", sort=False)
            entry["costs"] = {name: self._cost(state, name, rows) for name, rows in by_category}
        return entry | {"transitions": [self._transition(state, to, rows) for to, rows in moves]}

    def _transition(self, state: str, to: str, rows: pd.DataFrame) -> dict[str, Any]:
        """Write a transition whose hazard is constant within each class of attained age."""
        if self.study.spec.scenario.by_sex:
            by_sex = (self._by_age(state, to, rows, sex) for sex in ("male", "female"))
            rates = [f"{m} if male else {f}" for m, f in zip(*by_sex, strict=True)]
        else:
            rates = self._by_age(state, to, rows, ALL)
        if len(rates) == 1:
            return {"to": to, "hazard": {"family": "exponential", "rate": rates[0]}}
        hazard = {"family": "piecewise", "times": [0, *self.study.age_bounds[1:]], "rates": rates}
        return {"to": to, "hazard": hazard, "clock": "age"}

    def _by_age(self, state: str, to: str, rows: pd.DataFrame, sex: str) -> list[str]:
        """Add a rate per person-year for each age class, and list their parameters' names.

        A class in which nobody was followed takes the nearest class's parameter.
        """
        classes, rows = class_names(self.study.age_bounds), rows[rows["person_years"] > 0]
        own = rows[rows["sex"] == sex]
        cells = (own if len(own) else rows[rows["sex"] == ALL]).set_index("age_class")
        names = {}
        for number, age_class in enumerate(classes):
            if age_class not in set(own["age_class"]):
                self._unseen.append(f"{state} at {age_class}{'' if sex == ALL else f' ({sex})'}")
            if age_class in cells.index:
                events, years = cells.loc[age_class, ["events", "person_years"]]
                # The gamma distribution of d events in T years has mean d / T and sd sqrt(d) / T.
                rate = _uncertain(events / years, math.sqrt(events) / years)
                rate["description"] = f"{events:,.0f} in {years:,.1f} person-years"
                words = (age_class.replace("+", " plus"), "" if sex == ALL else sex)
                names[number] = self._add(rate, "rate", state, "to", to, *words)
        return [names[min(names, key=lambda n: abs(n - k))] for k in range(len(classes))]

    def _cost(self, state: str, category: str, rows: pd.DataFrame) -> object:
        """Write a state's yearly cost in one category, with a step after its first year."""
        names = [
            self._add(_uncertain(row.cost, row.cost_se), "cost", state, category, row.phase)
            for row in rows.itertuples()
        ]
        if len(names) == 1:
            phase = "after" if rows["phase"].item() == "first_year" else "in"
            self._unseen.append(f"{state} {phase} its first year")
            return names[0]
        first, later = names
        if (left := self._first_year_left(state)) < 1:
            # Someone transplanted years before the index date does not pay for it again.
            self._long_standing = True
            first += f" if {_MOVED} else {left:.6g} * {first} + {1 - left:.6g} * {later}"
        return {"clock": "state", "steps": {0: first, 1: later}}

    def _first_year_left(self, state: str) -> float:
        """Give the mean share of a state's first year still ahead of those who start in it."""
        own = self.members[self.members["state"] == state]
        gone = ((own["index"] - own["onset"]) / FIRST_YEAR).clip(upper=1)
        return 1 - float(gone.mean()) if len(own) else 1

    def _start(self, states: list[str]) -> tuple[object, dict[str, Any]]:
        """Give the process's `start`, and the `joint` that draws its shares if it has several."""
        shares = self.members["state"].value_counts(normalize=True)
        if len(shares) == 1:
            return shares.index[0], {}
        start = {s: self._add({"value": shares[s]}, "start", s) for s in states if s in shares}
        drawn = {"parameters": list(start.values()), "n": len(self.members)}
        return start, {"start": {"distribution": "dirichlet"} | drawn}

    def _add(self, parameter: dict[str, Any], *words: str) -> str:
        """Add a parameter under a new name that is made from `words`, and give that name."""
        name = stem = re.sub(r"[^A-Za-z0-9]+", "_", " ".join(words))[:150].strip("_")
        while name in self.parameters:
            name = f"{stem}_{len(self.parameters)}" if name == stem else f"{name}_"
        self.parameters[name] = parameter
        return name

    def _warn_of_gaps(self) -> None:
        zeros = [n for n, p in self.parameters.items() if n.startswith("rate") and not p["value"]]
        if zeros:
            cause = f"the scenario fixes these rates at 0, as no event was seen: {listing(zeros)}"
            remedy = (
                "See their upper confidence limits in transition_rates.csv, or use fewer age "
                "classes."
            )
            self.warnings.append(Problem(self.study.place("age_classes"), cause, remedy))
        if unseen := list(dict.fromkeys(self._unseen)):
            cause = (
                f"nobody was followed in {listing(unseen)}, so the scenario borrows the rates or "
                "costs of the nearest group"
            )
            remedy = "Check that those values are suitable, or edit scenario.yaml."
            self.warnings.append(Problem(self.study.place("states"), cause, remedy))


def _ages(ages: pd.Series) -> dict[str, Any]:
    """Write the attribute `age` as a beta distribution over the range that was seen.

    Unlike a truncated normal, that keeps the ages' mean and standard deviation.
    """
    low, span = math.floor(ages.min()), math.floor(ages.max()) + 1 - math.floor(ages.min())
    mean, sd = _rounded((ages.mean() - low) / span), _rounded(ages.std(ddof=0) / span)
    if ages.nunique() == 1:
        return {"age": _rounded(ages.mean())}
    place = {"distribution": "beta", "mean": mean, "sd": sd}
    return {"place_in_age_range": place, "age": f"{low} + {span} * place_in_age_range"}


def _rounded(value: float) -> float:
    """Round to six figures, since people edit the scenario. The CSV files keep every digit."""
    return float(f"{value:.6g}")


def _uncertain(value: float, se: float) -> dict[str, Any]:
    """Write a parameter as gamma, or normal if it is not positive, or fixed if it has no error."""
    value, se = _rounded(value), _rounded(se)
    if not se > 1e-9 * abs(value):
        return {"value": value}
    return {"value": value, "distribution": "gamma" if value > 0 else "normal", "se": se}
