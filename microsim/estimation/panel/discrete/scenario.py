"""A fitted mover-stayer chain as a scenario.

Sets of shares are estimated together: more stayers means that movers leave their state sooner.
Drawing each set alone can double the spread of a result. So the sets that patients use most are
one multivariate normal with the bootstrap's covariance, and only the rest are Dirichlets.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from microsim.estimation.fitted_scenario import PROCESS
from microsim.estimation.panel import scenarios
from microsim.estimation.panel.discrete.data import VisitGrid
from microsim.estimation.panel.discrete.mover_stayer import Chain
from microsim.numeric import Floats

_NEGLIGIBLE = 1e-6
_MOST_CORRELATED = 100
"""A covariance of more shares would be slow to load, and near a scenario's size limit."""
_RIDGE = 1e-3
"""Variances are raised by this share, so that the covariance is not singular."""


@dataclass(frozen=True, eq=False)
class _Shares:
    """Holds the probabilities of the first states, or of the states that follow one state.

    States of negligible probability are left out.
    """

    stem: str
    states: list[str]
    parameters: list[str]
    values: Floats
    resampled: Floats
    """It holds the shares in each bootstrap resample (rows), by state."""
    count: float
    """It is the number of patients or steps in the data behind these shares."""

    @classmethod
    def of(cls, stem: str, names: list[str], rows: list[Floats], count: float) -> _Shares:
        """Make the shares from `rows`, which holds the fit and then each resample."""
        kept = np.flatnonzero(rows[0] > _NEGLIGIBLE).tolist()
        shares = np.array(rows)[:, kept]
        shares /= shares.sum(axis=1, keepdims=True)
        parameters = [f"{stem}_{state + 1}" for state in kept]
        return cls(stem, [names[k] for k in kept], parameters, shares[0], shares[1:], count)

    def dirichlet(self) -> dict[str, Any]:
        """Write the shares as a Dirichlet distribution with the bootstrap's total variance.

        With no bootstrap its size is `count`, as if the true states had been seen.
        """
        size = self.count
        if len(self.resampled):
            variance = self.resampled.var(axis=0, ddof=1).sum()
            size = float(self.values @ (1 - self.values) / max(variance, 1e-12) - 1)
        return {"distribution": "dirichlet", "parameters": self.parameters, "n": max(size, 1.0)}


def chain_scenario(
    schedule: VisitGrid, chain: Chain, draws: list[Chain], moves: Floats, unit: str
) -> dict[str, Any]:
    """Write the scenario's keys.

    `draws` are the bootstrap's chains, and `moves` counts the expected steps from each state.
    """
    space, step = schedule.space, schedule.space.spec.interval or 1.0
    names, chains = [*space.names, "stayer"][: len(chain.start)], [chain, *draws]
    sets = [_Shares.of("start", names, [c.start for c in chains], len(schedule.lengths))]
    for row, count in enumerate(moves.tolist()):
        sets.append(_Shares.of(f"p_{row + 1}", names, [c.moves[row] for c in chains], count))
    correlated = _most_used(sets) if draws else []

    parameters: dict[str, float | str] = {}
    joint = {"fit": _multivariate_normal(correlated)} if correlated else {}

    def destination(shares: _Shares) -> str | dict[str, str]:
        if len(shares.states) == 1:
            return shares.states[0]
        parameters.update(zip(shares.parameters, shares.values.tolist(), strict=True))
        if shares not in correlated:
            joint[shares.stem] = shares.dirichlet()
            return dict(zip(shares.states, shares.parameters, strict=True))
        weights, total = [f"max({name}, 0)" for name in shares.parameters], f"{shares.stem}_total"
        parameters[total] = " + ".join(weights)
        return {s: f"{w} / {total}" for s, w in zip(shares.states, weights, strict=True)}

    start, *onward = map(destination, sets)
    states: dict[str, Any] = {name: {} for name in names}
    for name, to in zip(space.names, onward, strict=True):
        states[name] = {"transitions": [{"hazard": {"family": "fixed", "time": step}, "to": to}]}

    description = "The true states of a fitted discrete-time chain, numbered in the order listed."
    if not draws:
        description += " There was no bootstrap, so the uncertainty is only a rough guide."
    # An event at the horizon does not happen, so the horizon is a step beyond the last visit.
    scenario = scenarios.frame(unit, step * len(schedule.visits), description)
    scenario |= {"parameters": parameters, "joint": joint}
    return scenario | {"processes": {PROCESS: {"start": start, "states": states}}}


def _most_used(sets: list[_Shares]) -> list[_Shares]:
    """Choose the most used sets of shares, up to `_MOST_CORRELATED` shares in all."""
    chosen, room = [], _MOST_CORRELATED
    for shares in sorted(sets, key=lambda shares: -shares.count):
        if 1 < len(shares.states) <= room:
            chosen.append(shares)
            room -= len(shares.states)
    return chosen


def _multivariate_normal(sets: list[_Shares]) -> dict[str, Any]:
    covariance = np.cov(np.hstack([shares.resampled for shares in sets]), rowvar=False)
    covariance += np.diag(_RIDGE * np.diag(covariance) + 1e-15)
    return {
        "distribution": "multivariate_normal",
        "parameters": [name for shares in sets for name in shares.parameters],
        "covariance": [[float(f"{value:.7g}") for value in row] for row in covariance],
    }
