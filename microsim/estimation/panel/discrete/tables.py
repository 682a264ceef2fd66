"""A fitted mover-stayer chain as tables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from microsim.estimation.panel.discrete.data import VisitGrid
from microsim.estimation.panel.discrete.mover_stayer import Chain, ResultPatterns
from microsim.estimation.panel.records import MISSING
from microsim.estimation.panel.tables import grid
from microsim.numeric import Z95, Floats

_ENOUGH_FOR_PERCENTILES = 39
"""With fewer resamples than this, even their whole range covers less than 95%."""


def _intervals(chain: Chain, draws: list[Chain], read: Callable[[Chain], Floats]) -> pd.DataFrame:
    """Tabulate what `read` takes from the chain, with errors from the bootstrap `draws`.

    The se is their standard deviation. The limits are their central 95%, or 1.96 se either side if
    they are few.
    """
    table = pd.DataFrame({"estimate": np.ravel(read(chain))})
    if not draws:
        return table.assign(se=np.nan, lower=np.nan, upper=np.nan)
    values = np.array([np.ravel(read(draw)) for draw in draws])
    se = values.std(axis=0, ddof=1)
    if len(draws) < _ENOUGH_FOR_PERCENTILES:
        lower, upper = ((table["estimate"] + z * se).clip(0, 1) for z in (-Z95, Z95))
    else:  # Weibull's positions keep the coverage when there are not many draws.
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0, method="weibull")
    return table.assign(se=se, lower=lower, upper=upper)


def _rows_to_one(weights: Floats) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300))


def of_parameters(schedule: VisitGrid, chain: Chain, draws: list[Chain]) -> dict[str, pd.DataFrame]:
    """Make the tables of first states, transitions, stayers and misclassification."""
    space, size, steps = schedule.space, len(schedule.space), len(schedule.visits)
    names, intervals = space.names, partial(_intervals, chain, draws)

    def occupancy(at: Chain, visits: int) -> Floats:
        """Give the expected number of the first `visits` that are in each hidden state."""
        total = at.start
        for _ in range(visits - 1):
            total = at.start + total @ at.transfer
        return total

    def moves(test: int, at: Chain) -> Floats:
        levels = space.indicators[test]
        return _rows_to_one(levels.T * occupancy(at, steps - 1)[:size] @ at.moves @ levels)

    def accuracy(test: int, at: Chain) -> Floats:
        if space.spec.misclassification == "per_test":
            return at.errors[test]
        levels, visits = space.indicators[test], np.bincount(space.truth, occupancy(at, steps))
        return _rows_to_one(levels.T * visits @ at.recording @ levels)

    def by_test(read: Callable[[int, Chain], Floats], rows: str, columns: str) -> pd.DataFrame:
        """Tabulate the matrix that `read` gives for each test, with these names for its axes.

        Each is averaged over the other tests' levels, as they are expected in the study.
        """
        parts = [
            grid(test=[test], **{rows: levels, columns: levels}).join(
                intervals(partial(read, index))
            )
            for index, (test, levels) in enumerate(space.spec.tests.items())
        ]
        return pd.concat(parts, ignore_index=True)

    tables = {
        "initial": grid(state=names).join(intervals(lambda at: _rows_to_one(at.start[:size]))),
        "transitions": grid(**{"from": names, "to": names}).join(intervals(lambda at: at.moves)),
        "test_transitions": by_test(moves, "from", "to"),
    }
    if space.stayer is not None:
        tables["stayers"] = grid(state=[names[space.stayer]]).join(
            intervals(lambda at: at.start[-1:])
        )
    if space.spec.misclassification != "none":
        tables["test_accuracy"] = by_test(accuracy, "truth", "seen")
        whole = grid(truth=names, seen=names).join(intervals(lambda at: at.recording))
        tables["misclassification"] = whole[space.recordable.ravel()].reset_index(drop=True)
    return tables


def estimates(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the main tables into one list of named probabilities."""
    wording = {
        "stayers": ("stayer proportion", "stayer proportion"),
        "initial": ("initial", "movers starting in {state}"),
        "transitions": ("transition", "{from} -> {to}"),
        "test_accuracy": ("misclassification", "{test}={truth} seen as {seen}"),
    }
    parts = [
        tables[key][["estimate", "se", "lower", "upper"]].assign(
            name=[name.format_map(row) for row in tables[key].to_dict("records")], quantity=quantity
        )
        for key, (quantity, name) in wording.items()
        if key in tables
    ]
    return pd.concat(parts, ignore_index=True)[
        ["name", "quantity", "estimate", "se", "lower", "upper"]
    ]


def against_data(schedule: VisitGrid, chain: Chain) -> tuple[dict[str, pd.DataFrame], Floats]:
    """Make the tables that set the fit beside the data, and that of the true states.

    It also gives the expected number of movers' steps from each state.
    """
    space, lengths, results = schedule.space, schedule.lengths, schedule.results
    histories = ResultPatterns(space, lengths, results, np.ones(len(lengths)))
    passes, in_order = histories.passes(chain), histories.layout.in_table_order
    hidden = in_order(passes.posterior)
    true = hidden @ np.eye(len(space))[space.truth]
    path = in_order(histories.best_paths(chain))
    states = {
        "patient": np.repeat(schedule.names, lengths),
        "visit": schedule.visits[schedule.step],
        "viterbi": np.array(space.names, dtype=object)[space.truth[path]],
        **({} if space.stayer is None else {"p.stayer": hidden[:, -1]}),
        **{f"p.{name}": true[:, index] for index, name in enumerate(space.names)},
    }
    opening = passes.posterior[histories.layout.previous, : len(space)]
    foreseen = in_order(passes.predicted) @ chain.recording[space.truth]
    return {
        "prevalence": _prevalence(schedule, foreseen),
        "observed_transitions": _observed_transitions(schedule),
        "states": pd.DataFrame(states),
    }, opening.sum(axis=0)


def _prevalence(schedule: VisitGrid, foreseen: Floats) -> pd.DataFrame:
    """Tabulate the observed and expected share of each test's levels at each visit.

    `foreseen` is the probability of each complete result, given the earlier visits.

    A test may be done because of the tests listed before it, so its expectation is given those.
    """
    space, parts = schedule.space, []
    for index, (test, levels) in enumerate(space.spec.tests.items()):
        result = schedule.results[:, index]
        done, has_level = result != MISSING, space.indicators[index]
        observed, expected = np.zeros((2, len(schedule.visits), len(levels)))
        np.add.at(observed, (schedule.step[done], result[done]), 1)
        np.add.at(expected, schedule.step[done], _rows_to_one(foreseen[done] @ has_level))
        tested = np.repeat(observed.sum(axis=1), len(levels))
        part = grid(test=[test], visit=schedule.visits, level=levels)
        part = part.assign(
            observed=observed.ravel(), expected=expected.ravel(), tested=tested.astype(int)
        )
        part[["observed", "expected"]] = part[["observed", "expected"]].div(part["tested"], axis=0)
        parts.append(part[tested > 0])
        foreseen = foreseen * np.where(done[:, None], has_level.T[result], 1)
    return pd.concat(parts, ignore_index=True)


def _observed_transitions(schedule: VisitGrid) -> pd.DataFrame:
    """For each test, count the pairs of results at two successive visits."""
    later, parts = np.flatnonzero(schedule.step > 0), []
    for index, (test, levels) in enumerate(schedule.space.spec.tests.items()):
        before, after = schedule.results[later - 1, index], schedule.results[later, index]
        pairs = (before * len(levels) + after)[(before != MISSING) & (after != MISSING)]
        part = grid(test=[test], **{"from": levels, "to": levels})
        parts.append(part.assign(count=np.bincount(pairs, minlength=len(part))))
    return pd.concat(parts, ignore_index=True)
