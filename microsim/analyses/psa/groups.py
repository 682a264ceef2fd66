"""A scenario's own outcomes and subgroups over the parameter draws."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from microsim.analyses.base_case.group_tables import by_subgroup
from microsim.analyses.psa.information import wins
from microsim.numeric import Floats, Indices
from microsim.outcomes import TOTALS
from microsim.outcomes.decision import Decision
from microsim.runs.totals import DrawTotals

_FIGURES = ("", "_se", "_lower", "_upper")


def outcomes(totals: DrawTotals) -> pd.DataFrame:
    """Return each outcome's mean over draws, its error, and the limits that hold 95% of draws.

    The same four figures follow for its increment over the first compared strategy.
    """
    model, rows = totals.model, []
    for number, strategy in enumerate(model.strategies):
        for position, name in enumerate(model.scenario.outcomes, len(TOTALS)):
            by_strategy = totals.within(0)[:, :, position]
            row = [strategy, name, *_spread(totals, by_strategy[:, number])]
            if strategy in model.compared[1:]:
                first = by_strategy[:, model.strategies.index(model.compared[0])]
                row += [model.compared[0], *_spread(totals, by_strategy[:, number] - first)]
            else:
                row += [None, *[np.nan] * len(_FIGURES)]
            rows.append(row)
    value, added = ([name + end for end in _FIGURES] for name in ("value", "incremental_value"))
    return pd.DataFrame(rows, columns=["strategy", "outcome", *value, "comparator", *added])


def subgroups(totals: DrawTotals) -> pd.DataFrame:
    """Return the incremental analysis in each subgroup, with each `probability` of being best.

    `draws` is the number in which the subgroup had patients. One with fewer than two is left out.
    """
    model, tables = totals.model, {}
    compared = [model.strategies.index(name) for name in model.compared]
    for name, means, draws, patients in _subgroup_means(totals):
        moments = totals.moments(means.reshape(len(means), -1), draws)
        table = Decision(model, moments, patients).table().assign(probability=np.nan)
        if model.threshold is not None and compared:
            benefit = (model.threshold * means[:, :, 1] - means[:, :, 2])[:, compared]
            shares = dict(zip(model.compared, wins(benefit).mean(axis=0), strict=True))
            table["probability"] = table["strategy"].map(shares)
        tables[name] = table.assign(draws=len(means))
    return by_subgroup(tables)


def _subgroup_means(totals: DrawTotals) -> Iterator[tuple[str, Floats, Indices, float]]:
    """Yield each subgroup's name, its means, the numbers of its draws, and its patients.

    The means are by draw, by strategy, and then life-years, effect and cost. Only the draws in
    which it has patients under every strategy are kept. The patients are the fewest in any
    strategy.
    """
    effect = totals.model.effect
    for number, name in enumerate(totals.model.scenario.subgroups, 1):
        means = totals.within(number)[:, :, [0, effect.position, 2]] * [1, effect.sign, 1]
        if len(draws := np.flatnonzero(np.isfinite(means).all(axis=(1, 2)))) > 1:
            patients = totals.group_sums[:, number, :, -1].sum(axis=0).min()
            yield name, means[draws], draws, math.inf if math.isinf(totals.patients) else patients


def _spread(totals: DrawTotals, by_draw: Floats) -> list[float]:
    """Return the mean over draws, its standard error, and the 2.5% and 97.5% quantiles."""
    error = totals.moments(by_draw[:, None]).standard_error[0]
    return [by_draw.mean(), error, *np.quantile(by_draw, [0.025, 0.975])]
