"""Harrell's concordance, in time n log^2 n."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from microsim.estimation.kaplan_meier import RiskSets
from microsim.estimation.weights import RowWeights
from microsim.numeric import Floats, Indices


def concordance(
    follow_up: Floats,
    events: NDArray[np.bool_],
    scores: Floats,
    entry: Floats | None = None,
    weights: RowWeights | None = None,
) -> float:
    """Give the share of pairs at risk together in which the one with the event scored higher.

    Equal scores count a half, and a pair has the product of its weights. NaN with no pair.
    """
    sets = RiskSets(follow_up, events, entry)
    weight = weights.values if weights else np.ones(len(scores))
    rank = np.unique(scores, return_inverse=True)[1]
    outlasts = sets.last + 1 - events  # Two events at one time cannot be put in order.
    own, moment = rank[events], sets.last[events]

    def below(limit: Indices) -> float:
        """Sum the weights of the pairs whose survivor's rank is below the event's `limit`."""
        left, late = (_weight_below(rank, weight, e, limit, moment) for e in (outlasts, sets.first))
        return float(np.sum((left - late) * weight[events]))

    pairs = below(np.full_like(own, rank.max() + 1)) if len(own) else 0
    return (below(own) + below(own + 1)) / 2 / pairs if pairs else np.nan


def _weight_below(
    rank: Indices, weight: Floats, end: Indices, limit: Indices, moment: Indices
) -> Floats:
    """For each j, sum the weights of the rows i with rank[i] < limit[j] and end[i] > moment[j].

    Each set bit of a limit stands for one block of ranks, which a sorted search adds up.
    """
    span, found = max(end.max(), moment.max()) + 1, np.zeros(len(limit))
    for bit in range(int(limit.max()).bit_length() if end.any() else 0):
        keys, has_bit = (rank >> bit) * span + end, (limit >> bit) % 2 == 1
        order, block = np.argsort(keys), ((limit[has_bit] >> bit) - 1) * span
        keys, summed = keys[order], np.append(0.0, np.cumsum(weight[order]))
        after = np.searchsorted(keys, block + moment[has_bit], "right")
        found[has_bit] += summed[np.searchsorted(keys, block + span)] - summed[after]
    return found
