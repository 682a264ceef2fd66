"""The records that simulated patients would leave: codes that meet the rules, and claims."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from microsim.numeric import Numeric
from microsim.registry.charlson import condition_lists
from microsim.registry.codes import CodeList, lists_holding, plain_code
from microsim.registry.days import YEAR, day
from microsim.registry.schema import Rule, Synthetic
from microsim.registry.study import Study
from microsim.registry.synthetic.patients import Simulated

# Assumptions, so that every rule has someone to act on. None is related to a patient's course.
EXCLUDED_SHARE = 0.01
TREATED_SHARE = 0.3
COMORBID_SHARE = 0.015
_CLAIM_SHAPE = 2.0


class Coder:
    """Makes simulated patients' records, as tables of person, day, source, kind, code and cost."""

    def __init__(self, study: Study, options: Synthetic, random: np.random.Generator) -> None:
        self.study, self.options, self.random = study, options, random

    def records(self, simulated: Simulated) -> pd.DataFrame:
        cohort, index = self.study.spec.cohort, simulated.people["index"]
        parts = list(self._meeting(cohort.index, index))
        shares = [(rule, EXCLUDED_SHARE) for rule in cohort.exclude.values()]
        for rule, share in shares + ([(cohort.treated, TREATED_SHARE)] if cohort.treated else []):
            days = self._some(index, share)
            parts += self._meeting(rule, days + rule.at_least if rule.when == "after" else days)
        for state, entries in simulated.entries.groupby("state"):
            if names := self.study.spec.states[state]:
                parts += self._meeting(Rule(codes=names), entries.set_index("person")["day"])
        if charlson := self.study.spec.charlson:
            start = day(self.study.spec.period.start)
            for codes in condition_lists(charlson).values():
                days = self._some(index, COMORBID_SHARE)
                days = np.maximum(days - self.random.integers(1, 365, len(days)), start)
                parts += self._coded(codes, days, most_lists=0)
        return pd.concat([*parts, *self._claims(simulated.spending)], ignore_index=True)

    def _some(self, days: pd.Series, share: float) -> pd.Series:
        """Keep each person's day with the probability `share`."""
        return days[self.random.random(len(days)) < share]

    def _meeting(self, rule: Rule, days: pd.Series) -> Iterator[pd.DataFrame]:
        """Make the records with which each person first meets `rule` on their day."""
        for part in [*rule.all, *([rule.provided] if rule.provided else [])]:
            yield from self._meeting(part, days)
        picks = self.random.integers(max(len(rule.any), len(rule.codes), 1), size=len(days))
        for pick, part in enumerate(rule.any):
            yield from self._meeting(part, days[picks == pick])
        for pick, name in enumerate(rule.codes):
            for earlier in range(rule.at_least):
                yield from self._coded(self.study.lists[name], days[picks == pick] - earlier)

    def _coded(
        self, codes: CodeList, days: pd.Series, most_lists: float = np.inf
    ) -> Iterator[pd.DataFrame]:
        """Make a record for each person's day, with a code that is in the fewest of the lists.

        No record is made if every code is in more than `most_lists` of the study's lists.
        """
        overlaps = {
            (kind, code): len(lists_holding(code, kind, self.study.lists))
            for kind, patterns in codes.items()
            for code in (
                p.written if plain_code(p.written) == p.first else p.first for p in patterns
            )
        }
        fewest = min(most_lists, *overlaps.values())
        choices = [choice for choice, count in overlaps.items() if count == fewest]
        chosen = self.random.integers(max(len(choices), 1), size=len(days))
        for number, (kind, code) in enumerate(choices):
            source = next(name for name, r in self.study.spec.records.items() if kind in r.codes)
            own = days[chosen == number]
            yield _records(own.index, own.to_numpy(), source, 0.0).assign(kind=kind, code=code)

    def _claims(self, spending: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Make claims at random days and of random sizes, whose mean total is the `spending`.

        A category goes to the records that have it, or else is shared among all with costs.
        """
        categories, random = self.study.categories, self.random
        for category, spans in spending.groupby("category"):
            sources = [name for name in categories if categories[name] == category] or [*categories]
            person, start, stop, amount = (spans[c].to_numpy() for c in spans if c != "category")
            expected = self.options.claims_per_year * (stop - start) / YEAR
            for source in sources:
                share, lump = amount / len(sources), stop == start
                yield _records(person[lump], start[lump], source, share[lump])
                span = np.repeat(np.arange(len(spans)), random.poisson(expected))
                size = random.gamma(_CLAIM_SHAPE, 1 / _CLAIM_SHAPE, len(span))
                days = np.floor(random.uniform(start[span], stop[span]))
                yield _records(person[span], days, source, size * share[span] / expected[span])


def _records(person: Numeric, days: Numeric, source: str, cost: Numeric) -> pd.DataFrame:
    columns = {"person": person, "day": days, "source": source, "kind": "", "code": ""}
    return pd.DataFrame(columns | {"cost": cost})
