"""Put a model in the form that a workbook needs: in cycles, and with a few kinds of patient."""

from __future__ import annotations

import math

import numpy as np

from microsim.engines.protocol import COHORT
from microsim.errors import InputError, Place
from microsim.exporting.terms.book import cannot_export
from microsim.exporting.trace.model import MOST_CELLS, LiveModel, TooLargeForWorkbookError
from microsim.model import Model
from microsim.model.ir.attributes import Distributed, Resampled
from microsim.model.ir.grouping import CONTINUOUS
from microsim.model.loading import as_model
from microsim.numeric import SAME_TIME
from microsim.outcomes import TOTALS, time_grid
from microsim.scenario import schema

_AIM = 0.005
"""The error in a total, as a share of it, at which cycles are short enough."""
_HANDY_CELLS = 300_000
"""Only an error in life-years justifies a workbook with more formulas than this."""
_MOST_HALVINGS = 4
_FEW_VALUES = 10
"""A file's column with no more distinct numbers than this is taken as it is."""


def with_groups(model: Model, groups: int | None) -> Model:
    """The model with each continuous attribute in so many groups, unless it states its own."""
    if groups is None:
        return model
    if not 1 <= groups <= 100:
        raise InputError.at(Place(item="groups"), f"the value is {groups}", "Give from 1 to 100.")
    population = dict(model.scenario.population)
    for name, draw in model.common.attributes.items():
        is_continuous = isinstance(draw, Distributed) and draw.quantile in CONTINUOUS
        if isinstance(draw, Resampled) and name not in model.common.labels:
            is_continuous = len(np.unique(draw.column)) > _FEW_VALUES
        spec = population[name]
        if is_continuous and isinstance(spec, schema.Attribute) and spec.groups is None:
            population[name] = spec.model_copy(update={"groups": groups})
    if population == model.scenario.population:
        return model
    return model.changed(model.scenario.model_copy(update={"population": population}))


def in_cycles(model: Model, length: float | str | None) -> LiveModel:
    """The model as terms, in cycles of this length, its own, or ones that are short enough.

    The error of cycles is proportional to their length, so two lengths show how large it is.
    """
    if any(arm.interacts for arm in model.arms):
        reason = "its patients share resources, arrive over time or run Python processes"
        remedy = "Write a wait for a resource as a hazard, in a closed cohort."
        raise cannot_export(reason, None, remedy)
    model = as_model(model, {"cycle_length": length})
    for arm in model.arms:
        COHORT.check(arm)
    if model.common.cycle:
        return LiveModel(model)
    count = math.ceil(model.horizon / time_grid(model.common).step * SAME_TIME)

    def with_cycles(number: int) -> LiveModel:
        return LiveModel(model.with_cycle_length(model.horizon / number))

    live = with_cycles(count)
    coarse = with_cycles(math.ceil(count / 2))
    for _ in range(_MOST_HALVINGS):
        ratio = live.timeline.last / coarse.timeline.last
        is_handy = 2 * (live.cells + len(live.book.labels) * live.timeline.rows) <= _HANDY_CELLS
        fine, rough = (own.base[:, : len(TOTALS) if is_handy else 1] for own in (live, coarse))
        error = abs(fine - rough) / (ratio - 1)
        if not (error > _AIM * abs(fine)).any() or 2 * live.cells > MOST_CELLS:
            break
        try:
            coarse, live = live, with_cycles(2 * live.timeline.last)
        except TooLargeForWorkbookError:
            break
    return live
