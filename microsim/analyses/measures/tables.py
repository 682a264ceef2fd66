"""Measures and yearly totals as tables."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from microsim.model import Model
from microsim.model.ir.measures import BoundMeasure
from microsim.numeric import Floats
from microsim.outcomes import Sum
from microsim.outcomes.by_year import COLUMNS
from microsim.outcomes.incremental import with_se
from microsim.outcomes.service import year_shares
from microsim.runs.ratios import by_measure
from microsim.runs.totals import DrawTotals

_KEYS = ["strategy", "measure", "from", "to"]


def values(measure: BoundMeasure, sums: Sum) -> tuple[Floats, Floats]:
    """Return a measure's values and their Monte Carlo errors, each by draw and band.

    They are multiplied by the measure's `per`, and are NaN where nobody is counted.
    """
    mean, error = (np.where(sums.n > 0, measure.per * x, np.nan) for x in sums.estimate)
    return mean, error


def measures(model: Model, sums: Sum | None, draw: int = 0) -> pd.DataFrame:
    """Return the table of each measure's values in one parameter draw."""
    return _table(model, sums, ["value", "value_se"], lambda *own: [x[draw] for x in values(*own)])


def over_draws(model: Model, totals: DrawTotals) -> pd.DataFrame:
    """Return each measure's mean and 95% range, over the draws in which somebody is counted."""

    def summed_up(measure: BoundMeasure, sums: Sum) -> list[Floats]:
        rows = []
        for band in values(measure, sums)[0].T:
            if (draws := np.flatnonzero(band == band)).size:
                moments = totals.moments(band[draws, None], draws)
                limits = np.quantile(band[draws], [0.025, 0.975])
                rows.append([*moments.mean, *moments.standard_error, *limits, draws.size])
            else:
                rows.append([*[np.nan] * 4, 0])
        return list(np.transpose(rows))

    columns = ["value", "value_se", "value_lower", "value_upper", "draws"]
    return _table(model, totals.measures, columns, summed_up).astype({"draws": int})


def _table(
    model: Model,
    sums: Sum | None,
    columns: list[str],
    figures: Callable[[BoundMeasure, Sum], list[Floats]],
) -> pd.DataFrame:
    """Return a row for each strategy, measure and band, leaving out the targets' own measures.

    `figures` gives a measure's values of the `columns`, each as an array by band.
    """
    rows = [
        (arm.name, measure.name, *band, *found)
        for arm, measure, own in by_measure(model.arms, sums)
        if not measure.target
        for band, *found in zip(measure.bands, *figures(measure, own), strict=True)
    ]
    return pd.DataFrame(rows, columns=[*_KEYS, *columns])


def by_year(model: Model, sums: Sum | None) -> pd.DataFrame:
    """Return the totals in each year, for `population_size` people or else for one.

    `share_of_year` is under 1 where the horizon ends within the year.
    """
    scenario, lengths = model.scenario, year_shares(model.common) if sums else np.zeros(0)
    first = scenario.start_year or 1
    named = (int(first) if first % 1 == 0 else first) + np.arange(len(lengths))
    table = pd.DataFrame(list(product(model.strategies, named)), columns=["strategy", "year"])
    both = np.reshape(sums.estimate if sums else [], (2, len(table), len(COLUMNS)))
    for index, name in enumerate(COLUMNS):
        table = table.assign(**with_se(name, both[:, :, index] * (scenario.population_size or 1)))
    return table.assign(share_of_year=np.tile(lengths, len(model.arms)))
