"""Fits to several endpoints of the same patients: drawn together, and never competing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import scipy

from microsim.model.compile.binder import Binder
from microsim.model.compile.fit import fits_read
from microsim.model.uncertainty import Uncertain
from microsim.numeric import Floats
from microsim.scenario import schema
from microsim.scenario.files import beside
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
    """A coefficient moves its own fit, as if that were alone."""
    moved = np.repeat(values[:, None], len(probabilities), axis=1)
    group, span = next(part for part in parts if index < part[1].stop)
    moved[span] = group.one_way(index - span.start, probabilities)
    return moved


def _any_faulty(
    tests: Sequence[tuple[Callable[[Floats], bool] | None, slice]], draws: Floats
) -> bool:
    return any(test and test(draws[span]) for test, span in tests)


def check_competing_fits(binder: Binder) -> None:
    """Warn of two ways out of a state that were fitted to the same patients' nested endpoints.

    Fits of competing causes share their time at risk, since either event ends it. Overall
    survival goes on after progression, so its time at risk is longer.
    """
    fits = fits_read(binder)
    for process, spec in binder.scenario.processes.items():
        for name, state in spec.states.items():
            found = []
            for index, move in enumerate(state.transitions):
                path = ("processes", process, "states", name, "transitions", index)
                for file in _fit_files(move.hazard)[-1:]:
                    fit = fits.get(beside(file, binder.place((*path, "hazard"))).resolve())
                    found += [(path, move, file, fit)] if fit and fit.time_at_risk else []
            for (_, one, file, a), (path, other, second, b) in combinations(found, 2):
                differ = not np.isclose(a.time_at_risk or 0, b.time_at_risk or 0, rtol=1e-3)
                if a.n == b.n and a.time_unit == b.time_unit and differ and one.to != other.to:
                    cause = (
                        f"{file} and {second} follow the same {a.n:,} patients for different "
                        "times, as progression-free and overall survival do, so as competing "
                        "hazards they count some events twice"
                    )
                    remedy = (
                        "Make the process `partitioned`, or fit each transition with "
                        "`microsim fit transitions`."
                    )
                    binder.warn(path, cause, remedy)


def _fit_files(hazard: object) -> list[str]:
    if not isinstance(hazard, schema.Hazard):
        return []
    parts = [file for part in hazard.splice or () for file in _fit_files(part.hazard)]
    return [hazard.fit] if hazard.fit else parts
