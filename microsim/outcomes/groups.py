"""Means of the totals and outcomes within groups of patients: everyone, then each subgroup.

A group's mean is a ratio: the sum over its members, by their number. Both are summed over every
independent unit (a patient, or a replication where patients interact) and under every strategy,
so the delta method gives paired errors whoever the members are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microsim.numeric import Floats
from microsim.outcomes.moments import Moments


def within_groups(values: Floats, membership: Floats) -> list[Floats]:
    """For each group, `values` (by quantity and patient) for its members and 0 for others.

    A last row has 1 for each member.
    """
    counted = np.concatenate([values, np.ones((1, values.shape[1]))])
    return [counted, *(counted * inside for inside in membership)]


def group_samples(by_strategy: Sequence[Sequence[Floats]], one_unit: bool) -> list[Floats]:
    """For each group, the strategies' `within_groups` one under another.

    With `one_unit` the patients are one replication, and are summed into a single column.
    """
    return [
        np.concatenate([s.sum(axis=1, keepdims=True) if one_unit else s for s in samples])
        for samples in zip(*by_strategy, strict=True)
    ]


def group_moments(by_strategy: Sequence[Sequence[Floats]], one_unit: bool) -> list[Moments]:
    """For each group, the joint moments of its `group_samples`."""
    return [Moments.joint(samples) for samples in group_samples(by_strategy, one_unit)]


@dataclass(frozen=True)
class GroupMeans:
    """One group's means. They are 0 under a strategy in which it is empty."""

    moments: Moments
    """The moments of the first strategy's quantities, then the second's, and so on."""
    sizes: Floats
    """For each strategy, the number of the group's patients, or its share of an exact cohort."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, sums: Moments, strategies: int, exact: bool) -> GroupMeans:
        """The group's means, from the moments of a run's `group_samples`."""
        position = np.arange(len(sums.mean)).reshape(strategies, -1)
        y, n = position[:, :-1].ravel(), np.repeat(position[:, -1], position.shape[1] - 1)
        ratio, share = sums.mean[y] / sums.mean[n], sums.mean[n]
        # The covariance of the residuals y - ratio x n, which carry the ratio's error.
        left = sums.squares[y] - ratio[:, None] * sums.squares[n]
        squares = (left[:, y] - left[:, n] * ratio) / np.outer(share, share)
        sizes = sums.mean[position[:, -1]] * (1 if exact else sums.count)
        ratio, squares = (np.nan_to_num(x, posinf=0, neginf=0) for x in (ratio, squares))
        # A small group has only its own members' degrees of freedom.
        units = sums.count if exact else round(sizes[sizes > 0].min(initial=sums.count))
        return cls(Moments(units, ratio, squares * (units / sums.count) ** 2), sizes)

    def of_quantities(self, chosen: Sequence[int], signs: Floats | float = 1.0) -> Moments:
        """The moments of only these quantities, numbered within a strategy, times `signs`."""
        moments, strategies = self.moments, len(self.sizes)
        kept = np.arange(len(moments.mean)).reshape(strategies, -1)[:, list(chosen)].ravel()
        sign = np.tile(signs * np.ones(len(chosen)), strategies)
        squares = moments.squares[np.ix_(kept, kept)] * np.outer(sign, sign)
        return Moments(moments.count, moments.mean[kept] * sign, squares)
