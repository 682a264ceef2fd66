"""The Aalen-Johansen estimate of the share of patients in each state."""

from __future__ import annotations

from itertools import accumulate

import numpy as np
import pandas as pd

from microsim.estimation.proportions import Z95
from microsim.numeric import SAME_TIME, Floats, spans_with_ties


def aalen_johansen(stays: pd.DataFrame, times: Floats, errors: bool = True) -> pd.DataFrame:
    """At each of `times` and for each state: probability, se, lower and upper (95%, log-log).

    `stays` has the columns patient, from, to (missing if censored), start and stop. The estimate
    is p(0) times the product of I + dA(t), with p(0) from the stays that start first. Errors are
    by the infinitesimal jackknife over patients, as in R; each time costs a pass over the events.
    """
    states = pd.Index(pd.concat([stays["from"], stays["to"].dropna()]).unique())
    origin, target = states.get_indexer(stays["from"]), states.get_indexer(stays["to"])
    start, stop = spans_with_ties(stays["start"].to_numpy(float), stays["stop"].to_numpy(float))
    moved, identity = target >= 0, np.eye(len(states))
    if np.any(moved & (stop <= start)):
        raise ValueError("a stay that ends in a move must have some length")
    moments = np.unique(stop[moved])
    first, last = np.searchsorted(moments, start, "right"), np.searchsorted(moments, stop, "right")

    changes = np.zeros((len(moments) + 1, len(states)))
    np.add.at(changes, (first, origin), 1)
    np.add.at(changes, (last, origin), -1)
    risk = np.maximum(np.cumsum(changes, axis=0)[:-1], 1)
    jumps = np.zeros((len(moments), len(states), len(states)))
    np.add.at(jumps, (last[moved] - 1, origin[moved], target[moved]), 1)
    jumps = (jumps - jumps.sum(axis=2, keepdims=True) * identity) / risk[:, :, None]
    steps = identity + jumps
    opening = start == start.min()
    initial = identity[origin[opening]].mean(axis=0)
    shares = np.array(list(accumulate(steps, np.matmul, initial=initial)))
    patient = pd.factorize(stays["patient"])[0]

    def error(count: int) -> Floats:
        """After `count` moments: the root of the summed squares of each patient's influence."""
        products = accumulate(steps[:count][::-1], lambda rest, step: step @ rest, initial=identity)
        onward = np.array(list(products))[::-1]
        weight = shares[:count] / risk[:count]
        expected = weight[:, :, None] * (jumps[:count] @ onward[1:])
        expected = np.cumsum(np.concatenate([[0 * identity], expected]), axis=0)
        influence = expected[np.minimum(first, count), origin]
        influence -= expected[np.minimum(last, count), origin]
        seen = moved & (last <= count)
        at, source = last[seen], origin[seen]
        influence[seen] += weight[at - 1, source, None] * (
            onward[at, target[seen]] - onward[at, source]
        )
        influence[opening] += (onward[0, origin[opening]] - shares[count]) / opening.sum()
        return np.sqrt([np.sum(np.bincount(patient, column) ** 2) for column in influence.T])

    passed = np.searchsorted(moments * SAME_TIME, times, side="right")
    p = np.clip(shares[passed].ravel(), 0, 1)
    se = np.ravel([error(count) for count in passed]) if errors else np.full(len(p), np.nan)
    with np.errstate(all="ignore"):
        spread = np.where((p > 0) & (p < 1), np.exp(-Z95 * se / (p * np.log(p))), np.nan)
        return pd.DataFrame(
            {
                "time": np.repeat(times, len(states)),
                "state": np.tile(states, len(times)),
                "probability": p,
                "se": se,
                "lower": np.where(p < 1, p**spread, np.nan),
                "upper": np.where(p < 1, p ** (1 / spread), np.nan),
            }
        )
