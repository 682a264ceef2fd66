"""Estimates that come from the same patients, and so are drawn together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from microsim.model.uncertainty import Uncertain
from microsim.numeric import Floats
from microsim.scenario.schema.inputs import Paired

_SHRINK = 1 - 1e-4
"""Keeps the joint covariance positive definite, even for two endpoints that are the same."""


class Estimated(NamedTuple):
    """A fit's coefficients or a joint distribution's parameters, and what pairs them."""

    group: Uncertain
    covariance: list[list[float]]
    paired: Paired | None


def drawn_together(fitted: Sequence[Estimated]) -> list[Uncertain]:
    """One group for the estimates that share their patients' scores, and the others as they are."""
    sets: dict[object, list[Estimated]] = {}
    for each in fitted:
        key = each.paired.patients if each.paired and not each.group.fault else id(each)
        sets.setdefault(key, []).append(each)
    return [_joined(each) if len(each) > 1 else each[0].group for each in sets.values()]


def _joined(fitted: Sequence[Estimated]) -> Uncertain:
    """One normal distribution of several sets of estimates from the same patients.

    Each keeps its own covariance C = L L'. That between two is L_a Q_a Q_b' L_b', where Q holds a
    set's `Paired.scores`.
    """
    groups = [each.group for each in fitted]
    ends = np.cumsum([len(group.names) for group in groups])
    spans = [slice(end - len(group.names), end) for group, end in zip(groups, ends, strict=True)]
    label, values = " + ".join(g.label for g in groups), np.concatenate([g.values for g in groups])
    try:
        scores = np.vstack([each.paired.scores for each in fitted if each.paired])
        correlation, own = _SHRINK * scores @ scores.T, np.zeros((ends[-1], ends[-1]))
        for span, each in zip(spans, fitted, strict=True):
            correlation[span, span] = np.eye(len(each.covariance))
            own[span, span] = np.linalg.cholesky(each.covariance)
        root = own @ np.linalg.cholesky(correlation)
    except ValueError:  # The scores have another shape, or give no correlation matrix.
        return Uncertain.undrawable(label, "its scores have been altered")
    parts = list(zip(groups, spans, strict=True))
    return Uncertain(
        label,
        tuple(name for group in groups for name in group.names),
        values,
        "multivariate_normal",
        partial(correlated, values, root),
        moved=partial(_one_way, parts, values),
        faulty=partial(_any_faulty, [(group.faulty, span) for group, span in parts]),
        held=frozenset().union(*(group.held for group in groups)),
    )


def correlated(means: Floats, root: Floats, uniforms: Floats) -> Floats:
    """Normal draws whose covariance is root root'."""
    return np.asarray(means[:, None] + np.einsum("ij,jd->id", root, scipy.special.ndtri(uniforms)))


def _one_way(
    parts: Sequence[tuple[Uncertain, slice]], values: Floats, index: int, probabilities: Floats
) -> Floats:
    """The values when one coefficient is varied. It moves its own fit as if that were alone."""
    moved = np.repeat(values[:, None], len(probabilities), axis=1)
    group, span = next(part for part in parts if index < part[1].stop)
    moved[span] = group.one_way(index - span.start, probabilities)
    return moved


def _any_faulty(
    tests: Sequence[tuple[Callable[[Floats], bool] | None, slice]], draws: Floats
) -> bool:
    return any(test and test(draws[span]) for test, span in tests)
