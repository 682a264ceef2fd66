"""Covariates as columns of numbers, and the kinds of patient for whom results are shown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from microsim.errors import InputError, Place, suggest
from microsim.estimation.panel.records import MODERATE, VisitRecords, find_label
from microsim.estimation.panel.spec import ContinuousSpec, Notes
from microsim.estimation.survival.design import read_design
from microsim.numeric import Floats
from microsim.tables.cells import NO, YES, code, number


@dataclass(frozen=True)
class Term:
    """Names one column of the design: a column of numbers, or the 0/1 indicator of one `level`."""

    column: str
    level: str | None = None
    reference: str | None = None

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"


def covariate_columns(spec: ContinuousSpec) -> list[str]:
    """List each column that acts on any intensity or misclassification, once."""
    own = [c for ends in spec.transition_covariates.values() for cs in ends.values() for c in cs]
    return list(dict.fromkeys([*spec.covariates, *own, *spec.misclassification_covariates]))


def read_covariates(records: VisitRecords, spec: ContinuousSpec) -> tuple[list[Term], Floats]:
    """Give the terms, and their values by record and term, with NaN where one is missing.

    Columns are read as for `fit survival`.
    """
    table, terms, values = records.table, list[Term](), [np.empty((len(records), 0))]
    for column in covariate_columns(spec):
        present = ~table.missing(column)
        if not present.any():
            place = Place(table.file, item=f"column '{column}'")
            raise InputError.at(place, "the covariate has no values", "Leave it out.")
        filled = table if present.all() else table.select(present)
        if filled.holds_numbers(column):
            filled.numbers(column, MODERATE)
        reference = {column: spec.reference[column]} if column in spec.reference else {}
        design = read_design(filled, [column], reference=reference)
        levels = design.covariates[0].levels
        terms += [Term(column, own, levels[0]) for own in levels[1:]] if levels else [Term(column)]
        matrix = np.full((len(table), design.matrix.shape[1]), np.nan)
        matrix[present] = design.matrix
        values.append(matrix[records.rows])
    return terms, np.hstack(values)


def profiles(
    spec: ContinuousSpec, terms: list[Term], values: Floats, notes: Notes
) -> dict[str, Floats]:
    """Give the terms' values for each kind of patient whose results are shown.

    The first kind has the means of `values`. Then come the model file's profiles, or else a
    baseline and one for each 0/1 term. A 0/1 term that a profile leaves unsaid is 0, and any other
    is at its mean.
    """
    if not terms:
        return {"all patients": np.zeros(0)}
    means = values.mean(axis=0)
    binary = np.isin(values, (0, 1)).all(axis=0)
    found, baseline = {"covariate means": means}, np.where(binary, 0, means)
    if binary.any() and not spec.profiles:
        found["baseline"] = baseline
        for index in np.flatnonzero(binary).tolist():
            name = terms[index].name + ("" if terms[index].level else "=1")
            found[name] = baseline + (np.arange(len(terms)) == index)
    for name, stated in spec.profiles.items():
        notes.distinct(("profiles",), [*found, name])
        found[name] = baseline.copy()
        notes.known(("profiles", name), "covariate", stated, [term.column for term in terms])
        for index, term in enumerate(terms):
            if term.column not in stated:
                continue
            path, text = ("profiles", name, term.column), str(stated[term.column])
            if term.level is not None:
                levels = [str(term.reference)]
                levels += [str(other.level) for other in terms if other.column == term.column]
                if (level := find_label(text, levels)) is None:
                    notes.problem(path, f"unknown level '{text}'", suggest(text, levels))
                    break
                found[name][index] = levels[level] == term.level
                continue
            value = float(code(text) in YES) if code(text) in YES | NO else number(text, ".")
            if value is None or not MODERATE.holds(value):
                notes.problem(path, f"'{text}' is not {MODERATE.description}", "Give one.")
            found[name][index] = value or 0
    notes.stop_if_wrong()
    return found
