"""The covariates of stays: counts of earlier transitions, values that change, and interactions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, suggest
from microsim.estimation.fitted_scenario import TAKEN
from microsim.estimation.survival.design import Design, level_codes, read_design
from microsim.numeric import Floats, Indices
from microsim.scenario.fit_file import Covariate
from microsim.tables import Table


class Count(NamedTuple):
    """Names a covariate that counts a patient's transitions into `state`, up to any `most`."""

    name: str
    state: str
    most: int | None


@dataclass(frozen=True)
class StayTerms:
    """Lists the covariates that are not plain baseline values, and so may differ by stay."""

    counts: tuple[Count, ...] = ()
    changing: tuple[str, ...] = ()
    """These columns have values that differ between a patient's stays."""
    products: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """It gives the terms that each interaction multiplies, by the interaction's name."""

    @property
    def names(self) -> list[str]:
        return [*(count.name for count in self.counts), *self.changing, *self.products]

    def usable(self, design: Design) -> tuple[Design, list[str]]:
        """Drop from one state's design those of these terms that have no effect of their own there.

        A count is always 0 in a first state, for example. It also lists the dropped terms that do
        vary but follow from the others, as a first treatment does from the arm.
        """
        kept, aliased = design.without(self.names), []
        for covariate in (own for own in design.covariates if own.name in self.names):
            values = design.values_of(covariate.name)
            if covariate.levels:
                seen, codes = np.unique(level_codes(values), return_inverse=True)
                levels = [covariate.levels[code] for code in seen]
                covariate = Covariate(name=covariate.name, levels=levels)
                values = np.eye(len(seen))[codes, 1:]
            if (
                covariate.terms
                and not (whole := kept.with_covariate(covariate, values)).collinear()
            ):
                kept = whole
                continue
            for term, column in zip(covariate.terms, values.T, strict=True):
                if not (wider := kept.with_covariate(Covariate(name=term), column)).collinear():
                    kept = wider
                elif np.ptp(column) > 0:
                    aliased.append(term)
        return kept, aliased

    def involving(self, covariate: Covariate) -> list[str]:
        """List the interactions of which a covariate is a factor."""
        return [name for name, own in self.products.items() if set(own) & set(covariate.terms)]


def parse_counts(stated: str | Sequence[str] | Mapping[str, str]) -> tuple[Count, ...]:
    """Read the counts that are written as NAME=STATE or NAME=STATE:MOST."""
    if isinstance(stated, Mapping):
        stated = [f"{name}={state}" for name, state in stated.items()]
    counts: list[Count] = []
    for text in stated if isinstance(stated, list | tuple) else [str(stated)]:
        name, _, rest = (part.strip() for part in text.partition("="))
        state, colon, most = (part.strip() for part in rest.rpartition(":"))
        place = Place(item=f"--count {text}")
        if not (name and rest) or (colon and not (most.isdecimal() and int(most) > 0)):
            remedy = "Write it as in earlier=free, or earlier=free:3 to count no more than 3."
            raise InputError.at(place, "this is not NAME=STATE[:MOST]", remedy)
        taken = name in TAKEN or name in [own.name for own in counts]
        if taken or not name.isidentifier():
            remedy = "Choose another word, of letters, digits and _."
            raise InputError.at(place, f"'{name}' cannot name a tracker", remedy)
        counts.append(Count(name, state, int(most)) if colon else Count(name, rest, None))
    return tuple(counts)


def split_interactions(
    table: Table, stated: Sequence[str], arm: str | None, counts: Sequence[Count]
) -> tuple[list[str], list[list[str]]]:
    """Split the stated covariates into the columns to read, and the factors of each A:B.

    Each factor's own effect is fitted too.
    """
    own = {arm, *(count.name for count in counts)}
    factors = [[name] if name in table else [p.strip() for p in name.split(":")] for name in stated]
    columns = [name for names in factors for name in names if name not in own or names == [arm]]
    for count in counts:
        if count.name == arm or (count.name in table and [count.name] in factors):
            cause = f"'{count.name}' is also a column that is used"
            raise InputError.at(Place(item="--count"), cause, "Give the count another name.")
    return list(dict.fromkeys(columns)), [names for names in factors if len(names) > 1]


def read_designs(
    table: Table,
    covariates: list[str],
    confounders: list[str],
    arm: str | None,
    categorical: list[str],
    reference: Mapping[str, str],
) -> tuple[Design, Design | None]:
    """Read the design of the hazards, and that of the propensity model if it has `confounders`."""

    def design(own: list[str], others: list[str]) -> Design:
        theirs = set(others) - set(own)
        levels = {name: level for name, level in reference.items() if name not in theirs}
        return read_design(table, own, arm, [c for c in categorical if c not in theirs], levels)

    hazards = design(covariates, confounders)
    if confounders and len(hazards.levels) < 2:
        cause = "there are no arms to weight"
        raise InputError.at(Place(item="--propensity"), cause, "Name their column with --arm.")
    return hazards, design(confounders, covariates) if confounders else None


def stay_design(
    table: Table,
    design: Design,
    stays: pd.DataFrame,
    counts: Sequence[Count],
    interactions: Sequence[Sequence[str]],
) -> tuple[Design, StayTerms]:
    """Turn a design with the table's rows into one with a row for each stay.

    Counts and interactions are added as covariates. An arm that changes within a patient is
    refused.
    """
    design, later = design.rows(stays["row"].to_numpy()), stays["patient"].duplicated().to_numpy()

    def changes(values: Floats) -> Indices:
        """Give the positions of the stays whose values differ from the patient's previous stay."""
        return np.flatnonzero(later & (values != np.roll(values, 1, axis=0)).any(axis=1))

    if design.by and len(moved := changes(design.indicators)):
        remedy = "Give the arm at the start. A later treatment belongs in --covariates."
        bad = np.isin(np.arange(len(table)), stays["row"].to_numpy()[moved])
        table.refuse(design.by.name, bad, "the value changes within a patient", remedy)
    names = [covariate.name for covariate in design.covariates]
    changing = tuple(name for name in names if len(changes(design.values_of(name))))
    for count in counts:
        design = design.with_covariate(Covariate(name=count.name), _counted(stays, count))
    terms = {covariate.name: covariate.terms for covariate in design.shared().covariates}
    products = {
        ":".join(factors): factors
        for names in interactions
        for factors in product(*(terms[name] for name in names))
    }
    for name, factors in products.items():
        values = np.prod([design.column(factor) for factor in factors], axis=0)
        design = design.with_covariate(Covariate(name=name), values)
    return design, StayTerms(tuple(counts), changing, products)


def _counted(stays: pd.DataFrame, count: Count) -> Floats:
    """Count the patient's transitions into the count's state before each stay, up to its limit."""
    if not (entered := stays["to"] == count.state).any():
        cause, states = f"nobody moves to '{count.state}'", stays["to"].dropna().unique()
        raise InputError.at(
            Place(item=f"--count {count.name}"), cause, suggest(count.state, states)
        )
    earlier = entered.groupby(stays["patient"]).cumsum() - entered
    return np.asarray(earlier.clip(upper=count.most), float)
