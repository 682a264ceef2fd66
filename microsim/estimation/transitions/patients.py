"""Which patients are fitted, and for how much each counts: weights, and a part held out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.propensity import Propensity
from microsim.estimation.survival.design import Design
from microsim.estimation.survival.sample import read_weights
from microsim.estimation.transitions.histories import Histories
from microsim.numeric import Numeric
from microsim.tables import Table
from microsim.tables.rows import rows_holding
from microsim.tables.survival import FollowUp

HoldOut = float | Mapping[str, object]
_MOST_STAYS = 5_000_000


def chosen_patients(
    histories: Histories,
    rows: FollowUp,
    weights: str | None,
    robust: bool | None,
    confounders: Design | None,
    hold_out: HoldOut | None,
    seed: int,
) -> tuple[Histories, Histories | None, list[Problem]]:
    """Give the patients to fit with their weights, any who are held out, and any warnings."""
    histories, warnings = _with_case_weights(histories, rows, weights, robust)
    has_weights = bool(weights) and histories.weighted
    if confounders and has_weights:
        cause = "patients cannot have both kinds of weight"
        raise InputError.at(Place(item="--propensity"), cause, "Multiply them into one column.")
    if hold_out is not None:
        if confounders or has_weights:
            cause = "weighted patients cannot be validated, since a cohort takes no weights"
            remedy = "Adjust with --covariates instead, or leave out --hold-out."
            raise InputError.at(Place(item="--hold-out"), cause, remedy)
        return *_split(histories, rows.table, hold_out, seed), warnings
    if confounders:
        histories = _with_propensity(histories, confounders)
    return (
        histories,
        None,
        warnings + (histories.propensity.warnings() if histories.propensity else []),
    )


def _with_case_weights(
    histories: Histories, rows: FollowUp, column: str | None, robust: bool | None
) -> tuple[Histories, list[Problem]]:
    """Weight each patient by `column`, or repeat them so many times if it holds counts."""
    _, weights, warnings = read_weights(rows, column, robust)
    if weights is None:
        return histories, []
    stays, values = histories.stays, weights.values
    if column:
        values = rows.table.weights(column)
        _require_constant(histories, rows.table, column, values)
    own = values[stays["row"]]
    if weights.robust:
        weighted = replace(histories, stays=stays.assign(weight=own))
        return weighted.only(np.flatnonzero(own > 0)), warnings
    if own.sum() > _MOST_STAYS:
        cause = f"the rows count {own.sum():,.0f} stays, and the limit is {_MOST_STAYS:,}"
        raise InputError.at(Place(item="--weights"), cause, "If they are not counts, add --robust.")
    positions = np.repeat(np.arange(len(stays)), own.astype(int))
    copy = pd.Series(positions).groupby(positions).cumcount().to_numpy()
    patients = stays["patient"].to_numpy()[positions] * int(own.max()) + copy
    order = np.argsort(patients, kind="stable")
    return histories.only(positions[order], patients[order]), warnings


def _with_propensity(histories: Histories, confounders: Design) -> Histories:
    """Weight each patient by the inverse probability of their arm, given their first row."""
    first = confounders.rows(histories.first["row"].to_numpy())
    if terms := first.collinear():
        cause = f"at the start, {listing(terms)} cannot be told apart or does not vary"
        raise InputError.at(Place(item="--propensity"), cause, "Leave a column out.")
    propensity = Propensity.fitted(first)
    stays = histories.stays.assign(weight=propensity.weights[histories.stays["patient"]])
    return replace(histories, stays=stays, propensity=propensity)


def _split(
    histories: Histories, table: Table, hold_out: HoldOut, seed: int
) -> tuple[Histories, Histories]:
    """Give the patients to fit, and those held out by a column or as a share of each arm."""
    place, stays = Place(item="--hold-out"), histories.stays
    arms = histories.design.strata[histories.first.index]
    if isinstance(hold_out, Mapping):
        chosen = np.zeros(len(table), bool)
        for column, values in hold_out.items():
            for value in values if isinstance(values, list | tuple) else [values]:
                rows = rows_holding(table, column, [value], place)
                _require_constant(histories, table, column, rows)
                chosen |= rows
        held = chosen[histories.first["row"]]
    elif 0 < hold_out < 1:
        if not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError.at(
                Place(item="--seed"), f"the value is {seed}", "Give 0, 1, 2 and so on."
            )
        numbers = pd.Series(np.random.default_rng(seed).random(len(arms))).groupby(arms)
        held = (numbers.rank() <= (hold_out * numbers.transform("size")).round()).to_numpy()
    else:
        remedy = "Give a share such as 0.3, or COLUMN=VALUE."
        raise InputError.at(place, f"{hold_out:g} is not between 0 and 1", remedy)
    if not held.any() or set(arms[~held]) != set(arms):
        cause = "no patient is held out" if not held.any() else "nobody is left to fit in some arm"
        raise InputError.at(place, cause, "Hold out a part of each arm.")
    fitted, rest = (histories.only(np.flatnonzero(own[stays["patient"]])) for own in (~held, held))
    design = fitted.design
    lacking = [
        term for term, own in zip(design.terms, design.matrix.T, strict=True) if not np.ptp(own)
    ]
    lacking += [
        f"{own.name}={own.levels[0]}"
        for own in design.covariates
        if own.levels and design.values_of(own.name).any(axis=1).all()
    ]
    lacking += [
        f"starting in '{s}'" for s in rest.start_counts.index if s not in fitted.start_counts
    ]
    if lacking:
        cause = f"the patients who are left cannot show the effect of {listing(lacking)}"
        raise InputError.at(place, cause, "Merge it with another level, or hold out others.")
    return fitted, rest


def _require_constant(histories: Histories, table: Table, column: str, values: Numeric) -> None:
    """Refuse a column whose `values`, one for each row of the table, change within a patient."""
    rows, bad = histories.stays["row"].to_numpy(), np.zeros(len(table), bool)
    bad[rows] = values[rows] != values[histories.first["row"]][histories.stays["patient"]]
    remedy = "Give a patient the same value in all their rows."
    table.refuse(column, bad, "the value changes within a patient", remedy)
