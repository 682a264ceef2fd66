"""When each person first met a rule, from `hits`: rows of person, day and code list."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.registry.schema import Rule, TimedRule


def first_met(rule: Rule, hits: pd.DataFrame) -> pd.Series:
    """Give the day on which each person first met the rule, for those who ever did.

    `any` is met with the first of its parts, and `all` with the last.
    """
    if rule.codes:
        coded = hits.loc[hits["list"].isin(rule.codes), ["person", "day"]]
        coded = coded.drop_duplicates().sort_values(["person", "day"])
        span = coded["day"] - coded.groupby("person")["day"].shift(rule.at_least - 1)
        met = coded[span <= (rule.within_days or np.inf)].groupby("person")["day"].min()
    else:
        parts = pd.concat([first_met(part, hits) for part in rule.any or rule.all], axis=1)
        met = parts.min(axis=1) if rule.any else parts.dropna().max(axis=1)
    if rule.provided:
        met = met[met.index.isin(first_met(rule.provided, hits).index)]
    if rule.unless:
        met = met[~met.index.isin(first_met(rule.unless, hits).index)]
    return met.astype(float).sort_index()


def meets(rule: TimedRule, hits: pd.DataFrame, index: pd.Series) -> pd.Series:
    """Mark each person with an `index` day whose records in the rule's window meet it."""
    since = hits["day"] - hits["person"].map(index)
    inside = since.abs() <= (rule.days or np.inf)
    if rule.when != "ever":
        inside &= (since > 0) == (rule.when == "after")
    return pd.Series(index.index.isin(first_met(rule, hits[inside]).index), index.index)
