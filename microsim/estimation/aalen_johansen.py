"""The Aalen-Johansen estimate of the share of patients in each state."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from microsim.estimation.proportions import log_log_interval
from microsim.numeric import SAME_TIME, Floats, spans_with_ties


def aalen_johansen(stays: pd.DataFrame, times: Floats, errors: bool = True) -> pd.DataFrame:
    """Estimate the share of patients in each state at each of `times`.

    The columns are time, state, probability, se, and lower and upper (95% log-log limits). Without
    `errors`, the last three are NaN.

    `stays` has the columns patient, from, to (missing if censored), start and stop, and may have
    the patient's weight. The estimate is p(0) times the product of I + dA(t), with p(0) from the
    stays that start first. Errors are by the infinitesimal jackknife over patients, as in R; each
    time costs a pass over the events.
    """
    states = pd.Index(pd.concat([stays["from"], stays["to"].dropna()]).unique())
    origin, target = states.get_indexer(stays["from"]), states.get_indexer(stays["to"])
    start, stop = spans_with_ties(stays["start"].to_numpy(float), stays["stop"].to_numpy(float))
    moved = target >= 0
    weight = stays["weight"].to_numpy() if "weight" in stays else np.ones(len(stays))
    if np.any(moved & (stop <= start)):
        raise ValueError("a stay that ends in a move must have some length")
    moments = np.unique(stop[moved])
    first, last = np.searchsorted(moments, start, "right"), np.searchsorted(moments, stop, "right")

    # Only the moves that were seen are held, never a matrix for each moment. Keys sort them by
    # state and then by moment, so that those during one stay are a slice.
    size, span = len(states), len(moments) + 1
    began, ended = origin * span + first, origin * span + last
    kinds, kind = np.unique(ended[moved] * size + target[moved], return_inverse=True)
    seen = np.bincount(kind, weight[moved], len(kinds))
    keys, to = np.divmod(kinds, size)
    source, moment = np.divmod(keys, span)
    lows, highs = np.searchsorted(keys, began, "right"), np.searchsorted(keys, ended, "right")
    joining, leaving = (np.bincount(ends, weight, len(keys) + 1) for ends in (lows, highs))
    risk = np.cumsum(joining - leaving)[:-1]
    jump = seen / risk
    order = np.argsort(moment, kind="stable")
    edges = np.searchsorted(moment[order], np.arange(1, span + 1))
    steps = [
        [(k, source[k], to[k], jump[k]) for k in order[a:b].tolist()] for a, b in pairwise(edges)
    ]

    opening, passed = start == start.min(), np.searchsorted(moments * SAME_TIME, times, "right")
    opened, wanted = weight[opening].sum(), set(passed.tolist())
    now = np.bincount(origin[opening], weight[opening], size) / opened
    shares, before = {0: now.copy()}, np.zeros(len(kinds))
    for count, moves in enumerate(steps, 1):
        for k, here, _, _ in moves:
            before[k] = now[here]
        for k, here, there, share in moves:
            now[here] -= before[k] * share
            now[there] += before[k] * share
        if count in wanted:
            shares[count] = now.copy()
    patient = pd.factorize(stays["patient"])[0]

    def error(count: int) -> Floats:
        """Give each state's standard error after the first `count` times of a transition.

        It is the root of the sum of squares of the patients' influences.
        """
        onward, effects = np.eye(size), np.zeros((len(kinds), size))
        for moves in steps[:count][::-1]:
            for k, here, there, _ in moves:
                effects[k] = onward[there] - onward[here]
            for k, here, _, share in moves:
                onward[here] += share * effects[k]
        squares = np.zeros(size)
        for state in range(size):
            effect = effects[:, state] * before / risk
            expected = np.append(0, np.cumsum(effect * jump))
            influence = expected[lows] - expected[highs]
            influence[moved] += effect[kind]
            starting = onward[origin[opening], state] - shares[count][state]
            influence[opening] += starting / opened
            squares[state] = np.sum(np.bincount(patient, influence * weight) ** 2)
        return np.sqrt(squares)

    p = np.clip(np.ravel([shares[count] for count in passed]), 0, 1)
    se = np.ravel([error(count) for count in passed]) if errors else np.full(len(p), np.nan)
    lower, upper = log_log_interval(p, se)
    rows = {"time": np.repeat(times, len(states)), "state": np.tile(states, len(times))}
    return pd.DataFrame(rows | {"probability": p, "se": se, "lower": lower, "upper": upper})
