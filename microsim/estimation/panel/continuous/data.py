"""Check a continuous-time model file, and read the visits against it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, listing
from microsim.estimation.panel.covariates import Term, covariate_columns, read_covariates
from microsim.estimation.panel.records import MISSING, VisitRecords, read_records
from microsim.estimation.panel.sequences import VisitOrder
from microsim.estimation.panel.spec import ContinuousSpec, Notes
from microsim.estimation.panel.structure import Structure, known_deaths, read_structure
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.numeric import Floats, Indices
from microsim.tables import Table


@dataclass(frozen=True, eq=False)
class Panel:
    """Visits checked against a continuous-time model. Arrays have a row for each of `records`."""

    spec: ContinuousSpec
    structure: Structure
    records: VisitRecords
    seen: Indices
    """It gives each record's observed state or censoring code, as a position in `labels`."""
    terms: list[Term]
    covariates: Floats

    @property
    def labels(self) -> list[str]:
        return [*self.structure.states, *self.spec.censored]

    @cached_property
    def meanings(self) -> Floats:
        """Give a row for each label, with 1 for each state that the label may stand for."""
        sets = [*([state] for state in self.structure.states), *self.spec.censored.values()]
        return np.array([self.structure.marks(names) for names in sets], dtype=float)

    @cached_property
    def mistakes(self) -> list[tuple[int, int, float | None]]:
        """List each misclassification: true state, seen state, and any fixed probability."""
        index = self.structure.states.index
        return [
            (index(state), index(other), ends[other] if isinstance(ends, dict) else None)
            for state, ends in self.spec.misclassification.items()
            for other in ends
            if not isinstance(ends, dict) or ends[other] > 0
        ]

    @cached_property
    def layout(self) -> VisitOrder:
        return VisitOrder.of(self.records.lengths)

    @cached_property
    def timed(self) -> NDArray[np.bool_]:
        """Mark the records that give the exact time of entering a state."""
        return np.isin(self.seen, np.flatnonzero(self.structure.marks(self.spec.exact)))

    @cached_property
    def faultless(self) -> NDArray[np.bool_]:
        """Mark the records that cannot be misclassified: first visits, if those are known."""
        return self.records.first & self.spec.first_state_known

    @cached_property
    def possible(self) -> NDArray[np.bool_]:
        """Mark, by record and state, the true states that the record allows when taken alone."""
        shows = np.eye(len(self.structure))
        for state, other, _ in self.mistakes:
            shows[state, other] = 1
        allowed = (self.meanings @ shows.T)[self.seen]
        allowed[self.faultless] = self.meanings[self.seen[self.faultless]]
        return np.asarray(allowed > 0)

    @cached_property
    def given_initial(self) -> Floats | None:
        """Give each first state's probability if the model file fixes them, or else None."""
        if not isinstance(self.spec.initial, dict):
            return None
        return np.array([self.spec.initial.get(state, 0.0) for state in self.structure.states])

    @cached_property
    def conditional(self) -> bool:
        """Say whether the likelihood takes each patient's first state as given."""
        certain = self.faultless.any() or not self.mistakes
        single = self.possible[self.records.first].sum(axis=1) == 1
        return bool(self.spec.initial is None and certain and single.all())


def read_panel(spec: ContinuousSpec, table: Table, notes: Notes) -> Panel:
    """Read the visits, refuse any that the model forbids, and leave out the unusable."""
    structure, columns = read_structure(spec, notes), spec.columns
    _check_spec(spec, structure, notes)
    records = read_records(table, columns.patient, columns.time)
    labels = [*structure.states, *spec.censored]
    hint = "A state belongs in `transitions`, and a code for several states in `censored`."
    seen = records.codes(columns.state, labels, "state", hint)
    remedy = "Remove the row, or give it a code that is listed under `censored`."
    records.refuse(columns.state, seen == MISSING, lambda _: "has a visit with no state", remedy)
    terms, values = read_covariates(records, spec)
    panel = Panel(spec, structure, records, seen, terms, values)
    _refuse_impossible(panel)
    panel = _usable(panel, notes)
    opening = panel.covariates[~panel.records.last]
    for term, column in zip(terms, opening.T, strict=True):
        if column.min() == column.max():
            place = Place(table.file, item=f"column '{term.column}'")
            cause = f"{term.name} is the same at the start of every interval"
            raise InputError.at(place, cause, "Remove the covariate, or merge the level.")
    return panel


def _check_spec(spec: ContinuousSpec, structure: Structure, notes: Notes) -> None:
    states = structure.states
    notes.distinct(("columns",), list(spec.columns.model_dump().values()))
    for code, members in spec.censored.items():
        notes.known(("censored", code), "state", members, states)
        if code in states:
            notes.problem(("censored", code), f"'{code}' is also a state", "Use another code.")
    for state, ends in spec.misclassification.items():
        path = ("misclassification", state)
        notes.known(path, "state", [state, *ends], states)
        notes.distinct(path, list(ends))
        if state in ends:
            remedy = "List only other states: a state can always be observed as itself."
            notes.problem(path, f"'{state}' is listed under itself", remedy)
        if ends and {state, *ends} & {*spec.exact, *(spec.death or [])}:
            notes.problem(path, "a death cannot be misclassified", "Remove it here.")
        if isinstance(ends, dict) and sum(ends.values()) >= 1:
            cause = f"the misclassification probabilities sum to {sum(ends.values()):g}"
            notes.problem(path, cause, "Keep their sum below 1.")
    if isinstance(spec.initial, dict):
        notes.known(("initial",), "state", spec.initial, states)
        if abs((total := sum(spec.initial.values())) - 1) > SUM_TOLERANCE:
            notes.problem(
                ("initial",), f"the probabilities sum to {total:g}", "Make them sum to 1."
            )
    for source, targets in spec.transition_covariates.items():
        for target in targets:
            if (source, target) not in structure.transitions:
                cause = f"{source} -> {target} is not a transition"
                notes.problem(("transition_covariates", source), cause, "Add it to `transitions`.")
    estimated = any(ends and isinstance(ends, list) for ends in spec.misclassification.values())
    if spec.misclassification_covariates and not estimated:
        cause, remedy = "no misclassification is estimated", "List some under `misclassification`."
        notes.problem(("misclassification_covariates",), cause, remedy)
    notes.known(("reference",), "covariate", spec.reference, covariate_columns(spec))
    if spec.profiles and not covariate_columns(spec):
        notes.problem(("profiles",), "the model has no covariates", "Add some, or remove this.")
    notes.stop_if_wrong()


def _refuse_impossible(panel: Panel) -> None:
    """Refuse a visit after death, or one that no path of true states can explain."""
    records, structure, spec, layout = panel.records, panel.structure, panel.spec, panel.layout
    column, labels, seen = spec.columns.state, panel.labels, panel.seen
    dead = np.isin(
        seen, np.flatnonzero(structure.marks(spec.exact) | known_deaths(spec, structure))
    )
    records.refuse(
        column,
        np.roll(dead, 1) & ~records.first,
        lambda i: f"has a visit after death ('{labels[seen[i - 1]]}', line {records.line(i - 1)})",
        "Correct the times, or remove the later rows.",
    )
    possible = panel.possible[layout.rows]
    if panel.given_initial is not None:
        possible[: layout.patients] &= panel.given_initial > 0
    for before, now, _ in layout.steps():
        reached = possible[before] @ structure.reachable
        entered = reached @ structure.allowed
        possible[now] &= np.where(panel.timed[layout.rows[now], None], entered, reached)
    lost = layout.in_table_order(possible.sum(axis=1) == 0)
    records.refuse(
        column,
        lost & records.first,
        lambda i: f"is first seen in state '{labels[seen[i]]}', which `initial` rules out",
        "Correct the row, or give the state a probability.",
    )
    records.refuse(
        column,
        lost & ~np.roll(lost, 1),
        lambda i: (
            f"is seen in state '{labels[seen[i]]}' after '{labels[seen[i - 1]]}' on line "
            f"{records.line(i - 1)}, which the model forbids given the visits so far"
        ),
        "Correct the row, or allow it under `transitions` or `misclassification`.",
    )


def _usable(panel: Panel, notes: Notes) -> Panel:
    """Leave out visits that lack a covariate, with a warning.

    If first states are taken as known, patients with one visit are left out too.
    """
    records, spec, place = panel.records, panel.spec, Place(panel.records.table.file)
    gaps = np.isnan(panel.covariates)
    # A last visit starts no interval, so it needs only what its misclassification reads.
    read = np.array([t.column in spec.misclassification_covariates for t in panel.terms], bool)
    gaps[records.last] &= read & ~panel.timed[records.last, None]
    kept = gaps.sum(axis=1) == 0
    if spec.first_state_known and panel.mistakes:
        # Otherwise a later visit, which may be wrong, would be taken for the known one.
        kept &= np.repeat(kept[records.first], records.lengths)
    alone = np.bincount(records.patient, kept)[records.patient] == 1
    if not (panel.conditional or panel.faultless.any()):
        kept &= ~(alone & np.isnan(panel.covariates.sum(axis=1)))  # It is now a first visit.
    if not kept.all():
        columns = {
            t.column: None
            for t, gap in zip(panel.terms, np.isnan(panel.covariates[~kept]).T, strict=True)
            if gap.any()
        }
        lines = listing(records.line(i) for i in np.flatnonzero(~kept).tolist())
        remedy = "Fill in the values to use them."
        if spec.first_state_known and panel.mistakes and not kept[records.first].all():
            remedy += " A patient whose first visit lacks a value is left out altogether."
        cause = f"{(~kept).sum():,} rows that lack {listing(columns)} are left out (line {lines})"
        notes.warn(place, cause, remedy)
    visits = np.bincount(records.patient[kept], minlength=len(records.names))
    if visits.max() < 2:
        cause = "no patient has two usable visits"
        raise InputError.at(place, cause, "Give a row for each visit, and check `columns`.")
    if (panel.conditional or panel.faultless.any()) and (visits == 1).any():
        names = records.names[visits == 1]
        cause = f"{len(names):,} patients with a single visit are left out ({listing(names, 5)})"
        notes.warn(place, cause, "One visit says nothing about the transition intensities.")
        kept &= visits[records.patient] > 1
    values = np.nan_to_num(panel.covariates[kept])
    return Panel(spec, panel.structure, records.keep(kept), panel.seen[kept], panel.terms, values)
