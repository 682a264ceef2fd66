"""The tables of a scenario's own `outcomes` and `subgroups`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from microsim.model import Model
from microsim.outcomes import TOTALS, Moments, incremental
from microsim.outcomes.decision import Decision
from microsim.outcomes.groups import GroupMeans
from microsim.report.frames import stacked
from microsim.runs.tally import Tally

_OUTCOMES = ["strategy", "outcome", "value", "value_se"]


def outcomes(model: Model, tally: Tally) -> pd.DataFrame:
    """Return the mean of each outcome per patient, under each strategy."""
    return _outcomes(model, tally.groups[0]) if tally.groups else pd.DataFrame(columns=_OUTCOMES)


def outcome_comparisons(model: Model, tally: Tally) -> pd.DataFrame:
    """Return each outcome's difference within each pair of compared strategies.

    It is the later listed strategy's mean less the earlier's, with a paired standard error.
    """
    picks = dict(zip(model.strategies, np.eye(len(model.arms)), strict=True))
    by_outcome = dict(_by_outcome(model, tally.groups[0])) if tally.groups else {}
    rows = [
        (later, earlier, name, *moments.contrast(picks[later] - picks[earlier]))
        for earlier, later in combinations(model.compared, 2)
        for name, moments in by_outcome.items()
    ]
    columns = ["strategy", "comparator", "outcome", "incremental_value", "incremental_value_se"]
    return pd.DataFrame(rows, columns=columns)


def subgroups(model: Model, tally: Tally, exact: bool) -> pd.DataFrame:
    """Return the rows of `summary` for each subgroup, with its `share` of all patients.

    The means are NaN where a subgroup has nobody. `exact` says that no patients were simulated.
    """
    tables = {}
    for name, group in _subgroups(model, tally):
        table = with_qalys(incremental.means(model, totals_of(model, group)), group)
        table = _blanked(table, group, model)
        patients = np.rint(group.sizes * (not exact)).astype(int)
        tables[name] = table.assign(patients=patients, share=group.sizes / tally.groups[0].sizes)
    return by_subgroup(tables)


def decisions(model: Model, tally: Tally, exact: bool) -> dict[str, Decision]:
    """Return the decision in each subgroup that has patients under every compared strategy."""
    compared = [model.strategies.index(name) for name in model.compared or model.strategies]
    found = {}
    for name, group in _subgroups(model, tally):
        if fewest := group.sizes[compared].min():
            found[name] = Decision(model, totals_of(model, group), np.inf if exact else fewest)
    return found


def subgroup_incremental(decided: dict[str, Decision]) -> pd.DataFrame:
    return by_subgroup({name: decision.table() for name, decision in decided.items()})


def subgroup_outcomes(model: Model, tally: Tally) -> pd.DataFrame:
    return by_subgroup({name: _outcomes(model, group) for name, group in _subgroups(model, tally)})


def totals_of(model: Model, group: GroupMeans) -> Moments:
    """Return a group's life-years, effect and cost by strategy, laid out as `Tally.totals` is."""
    return group.of_quantities([0, model.effect.position, 2], np.array([1, model.effect.sign, 1]))


def with_qalys(summary: pd.DataFrame, group: GroupMeans) -> pd.DataFrame:
    """Return the summary with the group's QALYs added, if it has another effect in their place."""
    if "qalys" not in summary:
        qalys, place = group.of_quantities([1]), list(summary).index("effect")
        summary.insert(place, "qalys_se", qalys.standard_error)
        summary.insert(place, "qalys", qalys.mean)
    return summary


def _subgroups(model: Model, tally: Tally) -> Iterator[tuple[str, GroupMeans]]:
    """Return each subgroup's name and means. The tally's first group, everyone, is left out."""
    return zip(model.scenario.subgroups, tally.groups[1:], strict=True)


def _by_outcome(model: Model, group: GroupMeans) -> Iterator[tuple[str, Moments]]:
    """Yield each outcome's name, and the moments of its mean in this group by strategy."""
    for position, name in enumerate(model.scenario.outcomes, len(TOTALS)):
        yield name, group.of_quantities([position])


def _outcomes(model: Model, group: GroupMeans) -> pd.DataFrame:
    """Return a row for each strategy and outcome, with its mean in this group."""
    by_outcome = dict(_by_outcome(model, group))
    rows = [
        (strategy, name, *moments.contrast(pick))
        for strategy, pick in zip(model.strategies, np.eye(len(model.arms)), strict=True)
        for name, moments in by_outcome.items()
    ]
    return _blanked(pd.DataFrame(rows, columns=_OUTCOMES), group, model)


def _blanked(table: pd.DataFrame, group: GroupMeans, model: Model) -> pd.DataFrame:
    """Set the numbers to NaN in the rows of any strategy under which the group has nobody."""
    empty = [name for name, size in zip(model.strategies, group.sizes, strict=True) if not size]
    table.loc[table["strategy"].isin(empty), table.select_dtypes("number").columns] = np.nan
    return table


def by_subgroup(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the subgroups' tables one under another, after a column `subgroup`."""
    return stacked(tables, "subgroup") if tables else pd.DataFrame(columns=["subgroup", "strategy"])
