"""Mean cost per patient-year, with intervals from a bootstrap that resamples patients."""

from __future__ import annotations

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import sparse

from microsim.numeric import Floats
from microsim.registry.days import class_names
from microsim.registry.measures.person_time import matching
from microsim.registry.study import ALL, Study

_KEYS = ["state", "age_class", "phase", "patients", "person_years"]
_COLUMNS = [*_KEYS[:3], "category", *_KEYS[3:], "total", "cost", "cost_se", "lower", "upper"]


def mean_costs(study: Study, pieces: pd.DataFrame, spent: pd.DataFrame) -> pd.DataFrame:
    """Give total cost over total person-years, by state, age class, phase and category.

    `spent` has a row for each of the `pieces` of follow-up, and a column for each category.

    A ratio of sums, unlike a mean of each patient's ratio, is not thrown by very short stays,
    and multiplied by the time in a state it gives back what was spent.
    """
    if spent.columns.empty:
        return pd.DataFrame(columns=_COLUMNS)
    spent = spent.loc[pieces.index].assign(**{ALL: lambda table: table.sum(axis=1)})
    pieces = pieces.reset_index(drop=True)
    classes = [ALL, *class_names(study.age_bounds)]
    cells, members = [], []
    for state, stays in pieces.groupby("state"):
        for age_class, phase in itertools.product(classes, (ALL, "first_year", "later")):
            if len(part := matching(stays, age_class=age_class, phase=phase)):
                counts = part["person"].nunique(), part["years"].sum()
                cells.append((study.states[state], age_class, phase, *counts))
                members.append(part.index.to_numpy())
    starts = np.cumsum([0, *map(len, members)])
    in_cell = sparse.csr_array(
        (np.ones(starts[-1]), np.concatenate(members), starts), shape=(len(cells), len(pieces))
    )
    amounts = np.column_stack([pieces["years"], spent])
    sums = in_cell @ amounts
    se, lower, upper = _bootstrap(study, in_cell, amounts, pieces["person"])

    table = pd.DataFrame(cells, columns=_KEYS).merge(
        pd.DataFrame({"category": spent.columns}), how="cross"
    )
    table = table.assign(total=sums[:, 1:].ravel(), cost=(sums[:, 1:] / sums[:, :1]).ravel())
    for name, values in (("cost_se", se), ("lower", lower), ("upper", upper)):
        # Every sample that holds a cell's only patient gives the same mean, which is no interval.
        table[name] = np.where(table["patients"] > 1, values.ravel(), np.nan)
    return table[_COLUMNS]


def _bootstrap(
    study: Study, in_cell: sparse.csr_array, amounts: Floats, person: pd.Series
) -> tuple[Floats, Floats, Floats]:
    """Give the standard error and 95% percentile limits of each cell's cost in each category.

    `in_cell` marks each cell's pieces, and `amounts` has each piece's years and then its costs.
    """
    random = np.random.default_rng(study.spec.bootstrap.seed)
    patient, people = pd.factorize(person)
    means = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Cells left empty.
        for _ in range(study.spec.bootstrap.samples):
            drawn = np.bincount(random.integers(len(people), size=len(people)), None, len(people))
            sums = in_cell @ (amounts * drawn[patient, None])
            means.append(sums[:, 1:] / sums[:, :1])
        lower, upper = np.nanpercentile(means, [2.5, 97.5], axis=0)
        return np.nanstd(means, axis=0, ddof=1), lower, upper
