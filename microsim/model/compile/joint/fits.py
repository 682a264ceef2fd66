"""Fits to several endpoints of the same patients: which are drawn together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy

from microsim.model.uncertainty import Uncertain
from microsim.numeric import Floats
from microsim.scenario.fit_file import Fit

_SHRINK = 1 - 1e-4
"""Keeps the joint covariance positive definite, even for two endpoints that are the same."""


def drawn_together(fitted: Sequence[tuple[Uncertain, Fit]]) -> list[Uncertain]:
    """One group for the fits that share their patients' scores, and the others as they are."""
    sets: dict[object, list[tuple[Uncertain, Fit]]] = {}
    for group, fit in fitted:
        paired = fit.paired.patients if fit.paired and not group.fault else id(group)
        sets.setdefault(paired, []).append((group, fit))
    return [_joined(each) if len(each) > 1 else each[0][0] for each in sets.values()]


def _joined(fitted: Sequence[tuple[Uncertain, Fit]]) -> Uncertain:
    """Each fit keeps its own covariance C = L L'. That between two is L_a Q_a Q_b' L_b'."""
    groups = [group for group, _ in fitted]
    ends = np.cumsum([len(group.names) for group in groups])
    spans = [slice(end - len(group.names), end) for group, end in zip(groups, ends, strict=True)]
    scores = np.vstack([fit.paired.scores for _, fit in fitted if fit.paired])
    correlation, own = _SHRINK * scores @ scores.T, np.zeros((ends[-1], ends[-1]))
    for span, (_, fit) in zip(spans, fitted, strict=True):
        correlation[span, span] = np.eye(len(fit.covariance))
        own[span, span] = np.linalg.cholesky(fit.covariance)
    label, values = " + ".join(g.label for g in groups), np.concatenate([g.values for g in groups])
    try:
        root = own @ np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return Uncertain(label, (), np.array([]), "", np.asarray, "its scores have been altered")
    parts = list(zip(groups, spans, strict=True))
    return Uncertain(
        label,
        tuple(name for group in groups for name in group.names),
        values,
        "multivariate_normal",
        partial(correlated, values, root),
        moved=partial(_one_way, parts, values),
        linked=any(group.linked for group in groups),
        faulty=partial(_any_faulty, [(group.faulty, span) for group, span in parts]),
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
