"""Covariates as the columns of a design matrix."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, listing
from microsim.numeric import Floats, Indices, Numeric
from microsim.scenario.fit_file import Covariate
from microsim.tables import Table
from microsim.tables.rows import rows_holding

MAX_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Design:
    """Holds the covariates of some rows as numbers, and the stratum of each row."""

    covariates: tuple[Covariate, ...]
    matrix: Floats
    """It has a column for each term: a number, or the 0/1 indicator of a category's level."""
    by: Covariate | None
    """Each level of this category is a stratum, which has parameters of its own."""
    strata: Indices
    """It gives the position of each row's level of `by`, or 0 if there is no `by`."""

    @classmethod
    def empty(cls, rows: int) -> Design:
        """Make the design of this many rows that have no covariates and are all in one stratum."""
        return cls((), np.empty((rows, 0)), None, np.zeros(rows, np.intp))

    @property
    def levels(self) -> list[str]:
        return self.by.levels if self.by and self.by.levels else ["all"]

    @property
    def terms(self) -> list[str]:
        return [term for covariate in self.covariates for term in covariate.terms]

    @property
    def indicators(self) -> Floats:
        """Give a column for each stratum, with 1 in the stratum's rows and 0 elsewhere."""
        return np.eye(len(self.levels))[self.strata]

    def rows(self, chosen: Numeric) -> Design:
        return replace(self, matrix=self.matrix[chosen], strata=self.strata[chosen])

    def column(self, term: str) -> Floats:
        """Give the values of one term, which may be a level of `by`."""
        shared = self.shared()
        return shared.matrix[:, shared.terms.index(term)]

    def with_covariate(self, covariate: Covariate, values: Floats) -> Design:
        """Add a covariate, whose `values` have a column for each of its terms."""
        matrix = np.column_stack([self.matrix, values])
        return replace(self, covariates=(*self.covariates, covariate), matrix=matrix)

    def values_of(self, name: str) -> Floats:
        """Give the matrix's columns that belong to the covariate of this name."""
        return self.matrix[:, [owner == name for owner in self._owners]]

    def without(self, names: Collection[str]) -> Design:
        """Leave out the covariates of these names."""
        kept = tuple(covariate for covariate in self.covariates if covariate.name not in names)
        matrix = self.matrix[:, [owner not in names for owner in self._owners]]
        return replace(self, covariates=kept, matrix=matrix)

    @property
    def _owners(self) -> list[str]:
        """List the name of the covariate to which each column belongs."""
        return [covariate.name for covariate in self.covariates for _ in covariate.terms]

    def pooled(self) -> Design:
        """Drop `by`, and put every row in one stratum."""
        return replace(self, by=None, strata=0 * self.strata)

    def shared(self) -> Design:
        """Turn `by` into the first ordinary covariate, so that its levels share one shape."""
        if self.by is None:
            return self
        matrix = np.hstack([self.indicators[:, 1:], self.matrix])
        return Design((self.by, *self.covariates), matrix, None, 0 * self.strata)

    def levels_without(self, events: Numeric) -> list[str]:
        """List, as NAME=LEVEL, the levels of `by` in which no row has an event."""
        counts = np.bincount(self.strata, events, len(self.levels))
        name = self.by.name if self.by else ""
        return [f"{name}={level}" for level, n in zip(self.levels, counts, strict=True) if not n]

    def collinear(self) -> list[str]:
        """Find the first terms of which one is a constant plus multiples of the others.

        The list is empty if there are none, and has one term if that term does not vary.
        """
        shared = self.shared()
        centred = shared.matrix - shared.matrix.mean(axis=0)
        products = centred.T @ centred
        for k, term in enumerate(shared.terms):
            if np.ptp(shared.matrix[:, k]) == 0:
                return [term]
            size = np.sqrt(np.diag(products)[: k + 1])
            values, vectors = np.linalg.eigh(products[: k + 1, : k + 1] / np.outer(size, size))
            if values[0] < 1e-10:
                return [shared.terms[j] for j in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)]
        return []


def level_codes(indicators: Floats) -> Indices:
    """Give each row's position among a category's levels, from the 0/1 columns of its terms.

    The reference level has no column, and its position is 0.
    """
    return (indicators @ np.arange(1, indicators.shape[1] + 1)).astype(np.intp)


def read_design(
    table: Table,
    covariates: Sequence[str],
    by: str | None = None,
    categorical: Sequence[str] = (),
    reference: Mapping[str, str] | None = None,
) -> Design:
    """Read the covariates and `by` from a table, and refuse any that are collinear.

    A column is a category if it holds words, or is named in `categorical` or `reference`.
    """
    reference = {name: str(level) for name, level in (reference or {}).items()}
    named = [*covariates, *([by] if by else [])]
    for name in (*categorical, *reference):
        if name not in named:
            cause = f"'{name}' is not one of the covariates"
            raise InputError.at(Place(), cause, "Add it to --covariates, or leave it out.")
    described, columns = [], [np.empty((len(table), 0))]
    for name in covariates:
        is_category = name in categorical or name in reference
        if not is_category and (numbers := _numbers(table, name)) is not None:
            described.append(Covariate(name=name))
            columns.append(numbers[:, None])
            continue
        covariate, codes = _category(table, name, reference.get(name))
        if not covariate.terms:
            raise _no_effect(table, [name])
        described.append(covariate)
        columns.append(np.eye(codes.max() + 1)[codes, 1:])
    design = Design(tuple(described), np.hstack(columns), None, np.zeros(len(table), np.intp))
    if by:
        covariate, codes = _category(table, by, reference.get(by))
        design = replace(design, by=covariate, strata=codes)
    if terms := design.collinear():
        raise _no_effect(table, terms)
    return design


def _numbers(table: Table, name: str) -> Floats | None:
    """Read a column of numbers, or of yes and no as 1 and 0. Give None for other words."""
    table.labels(name)  # Missing cells are refused before they can make it look like words.
    if table.holds_numbers(name):
        return table.numbers(name)
    return table.events(name).astype(float) if table.holds_yes_no(name) else None


def _category(table: Table, name: str, reference: str | None) -> tuple[Covariate, Indices]:
    """Give a column's levels, with the reference first, and each row's position among them."""
    cells, place = table.labels(name), Place(table.file, item=f"column '{name}'")
    levels = sorted(set(cells), key=_natural_order)
    if len(levels) > MAX_LEVELS:
        cause = f"it has {len(levels):,} categories, and the limit is {MAX_LEVELS}"
        raise InputError.at(place, cause, "Group them, or make it a column of numbers.")
    table.categories(name)
    if reference is not None:
        rows = rows_holding(table, name, [reference])
        levels.sort(key=lambda level: level != cells[rows.argmax()])
    codes = pd.Index(levels).get_indexer(list(cells))
    if all(re.fullmatch(r"\d+\.0+", level) for level in levels):  # Some programs write 2 as 2.0.
        levels = [level.partition(".")[0] for level in levels]
    return Covariate(name=name, levels=levels), codes


def _natural_order(level: str) -> tuple[bool, float | str, str]:
    """Give a key that sorts numbers by value, and then words without regard to case."""
    try:
        return False, float(level), level
    except ValueError:
        return True, level.casefold(), level


def _no_effect(table: Table, terms: list[str]) -> InputError:
    if len(terms) == 1:
        cause = f"the covariate '{terms[0]}' is the same in every row"
        return InputError.at(Place(table.file), cause, "Leave it out.")
    cause = f"the covariates {listing(terms)} are collinear: one follows from the others"
    return InputError.at(Place(table.file), cause, "Leave one of them out.")
