"""Warnings about measures of the population, and about what calibration to them has found."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, pairwise

import numpy as np

from microsim.errors import InputError, nearest
from microsim.model.checks.catalogue import Found, Noticed, noticed, of_model
from microsim.model.ir.arm import Arm
from microsim.model.ir.examples import example_patients
from microsim.model.ir.expressions import Expression, Number, StateOf
from microsim.model.ir.measures import BoundMeasure
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.timings.simple import Immediate
from microsim.model.ir.traversal import rewritten
from microsim.model.typed import TypedModel
from microsim.tables import Table
from microsim.tables.columns import words

_NOTES = {"source", "reference", "note", "notes", "comment", "comments", "description", "label"}


@noticed("entries-not-among")
def entries_not_among(measure: BoundMeasure, processes: Sequence[BoundProcess]) -> Noticed:
    """A measure counts entries that are made at once from a state which its `among` leaves out."""
    among = measure.among.values[0].expression
    for number, process in enumerate(processes):
        for index, state in enumerate(process.states):
            at_once = (t for t in state.transitions if isinstance(t.timing, Immediate))
            entered = {
                (number, process.states[i].name) for t in at_once for i in t.branching.targets
            }
            if entered & (measure.entries | measure.out_of) and _excludes(among, process, index):
                cause = f"entries from '{state.name}' are not counted, as `among` is false there"
                yield cause, "Add that state to `among`. Those who pass through it add no time."


def _excludes(condition: Expression, process: BoundProcess, state: int) -> bool:
    """Whether the condition is false in this state, whatever else is true of the patient."""

    def there(found: StateOf) -> Expression:
        return Number(state) if found.process == process.name else found

    return rewritten(condition, StateOf, there).constant == 0


@of_model("doubtful-bands")
def doubtful_bands(model: TypedModel) -> Found:
    """A target repeats a band, seems to include its upper edges, or has ages nobody reaches."""
    for arm in model.arms:
        for measure in (own for own in arm.measures if own.target):
            assert measure.target
            place, bands = ("validation", measure.target.name), sorted(measure.bands)
            spans = [(first, last) for first, last in bands if first < last]
            if len(set(bands)) < len(bands):
                cause = "several rows have the same band, and each is compared with everyone"
                yield place, cause, "Add them up, or choose one group with `where`."
            elif len(spans) > 1 and all(b[0] - a[1] == 1 for a, b in pairwise(spans)):
                cause = "each band stops one short of the next, and does not include its `to`"
                yield place, cause, "Write 50 to 54 as from 50 to 55."
            elif measure.by == "current_age" and (outside := _beyond_the_patients(arm, spans)):
                cause = "patients are followed through only part of ages {:g} to {:g}"
                yield (
                    place,
                    cause.format(*outside),
                    "Leave that row out, or follow them longer.",
                )


def _beyond_the_patients(arm: Arm, bands: list[tuple[float, float]]) -> tuple[float, float] | None:
    """The first band of which over a tenth lies outside the ages that example patients pass."""
    with suppress(InputError):  # A fault of some patients is left to the run.
        ages = example_patients(arm)["age"]
        youngest, oldest = np.min(ages), arm.end_age or np.max(ages) + arm.horizon / arm.per_year
        for first, last in bands:
            if min(last, oldest) - max(first, youngest) < 0.9 * (last - first):
                return first, last
    return None


@noticed("unread-target-column")
def unread_target_column(table: Table, known: Sequence[str], are_named: bool) -> Noticed:
    """A target's file has an unread column that holds numbers or tells groups apart."""
    unused, table = table.unused, table.aside()
    for column in unused:
        cells = list(compress(table.text(column), ~table.missing(column)))
        groups = 1 < len(set(cells)) < len(cells)
        numbers = bool(cells) and table.holds_numbers(column)
        # Whoever names the `columns` has chosen among the table's figures.
        if (not are_named if numbers else groups) and _NOTES.isdisjoint(words(column)):
            remedy = "If it tells groups apart, choose one with `where`. Otherwise remove it."
            if match := nearest(column, [name for name in known if name not in table]):
                remedy = f"If it is meant for '{match}', say so with `columns`."
            yield f"the column '{column}' is not read", remedy


@noticed("several-modes")
def several_modes(shares: Sequence[float]) -> Noticed:
    """The posterior of a Bayesian calibration has separate peaks."""
    if len(shares) > 1:
        held = " and ".join(f"{share:.0%}" for share in shares)
        yield (
            f"the posterior has at least {len(shares)} modes, which hold {held} of the draws",
            "A mean may lie between them, so decide with `psa`, which draws from all. A target "
            "that tells them apart would remove the doubt.",
        )


@noticed("poor-fit")
def poor_fit(p_value: float) -> Noticed:
    """A Bayesian calibration's draws fit their targets worse than chance would explain."""
    if p_value < 0.01:
        yield (
            f"the posterior fits the targets badly (predictive p = {p_value:.1g})",
            "Its intervals assume a model that fits. Review the model, the priors and the targets.",
        )
