"""The share of patients seen in each state over time, beside what the fitted model expects.

Carrying a state forward from the last visit would lag behind even a true model. So the living
are compared at the visits themselves, grouped by the nearest time of a grid. The shares in states
with no way out are Aalen-Johansen estimates, which allow for the end of follow-up.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.estimation.panel.continuous.likelihood import PanelLikelihood
from microsim.estimation.panel.exponential import Exponentials
from microsim.estimation.panel.sequences import Passes
from microsim.estimation.panel.tables import grid
from microsim.numeric import Floats, Indices

_TIMES = 10


def prevalence(likelihood: PanelLikelihood, parameters: Floats, passes: Passes) -> pd.DataFrame:
    """Tabulate each state's observed and expected share, by time since the first visit.

    Expected shares follow from each patient's first state and first covariates.
    """
    panel, structure, layout = likelihood.panel, likelihood.structure, likelihood.layout
    records, size, final = panel.records, len(structure), structure.absorbing
    who = np.cumsum(records.first) - 1
    elapsed = records.time - records.time[records.first][who]
    start = layout.in_table_order(passes.filtered)[records.first]
    design = likelihood.design(panel.covariates[records.first])
    generators = structure.generator(likelihood.intensities(parameters, design))
    step = np.quantile(elapsed[records.last & ~records.first], 0.95) / _TIMES
    times = step * np.arange(_TIMES + 1)

    true = np.einsum("ni,nij->nj", start[who], Exponentials(generators, who, elapsed).values)
    errors = likelihood.misclassification(parameters, likelihood.design(panel.covariates))
    shown = np.where(panel.faultless[:, None], true, np.einsum("ni,nij->nj", true, errors))
    living = np.isin(panel.seen, np.flatnonzero(~final))
    group = np.where(records.first, 0, np.maximum(np.rint(elapsed / step), 1))

    ended = np.isin(panel.seen, np.flatnonzero(final))
    exits = np.flatnonzero(ended | records.last)
    exits = exits[np.diff(who[exits], prepend=-1) != 0]
    observed = _cumulative_incidence(elapsed[exits], panel.seen[exits], ended[exits], times, size)
    expected, visits = np.zeros_like(observed), np.zeros(len(times), dtype=int)
    onward = Exponentials(generators, np.arange(len(start)), np.full(len(start), step)).values
    for index in range(len(times)):
        expected[index], start = start.mean(axis=0), np.einsum("ni,nij->nj", start, onward)
        here = living & (group == index)
        visits[index] = here.sum()
        if not here.any():
            observed[index, ~final] = np.nan
            continue
        counts = np.bincount(panel.seen[here], minlength=size)[~final]
        observed[index, ~final] = counts / counts.sum() * (1 - observed[index, final].sum())
        odds = shown[here][:, ~final] + 1e-300
        mix = (odds / odds.sum(axis=1, keepdims=True)).mean(axis=0)
        expected[index, ~final] = mix * (1 - expected[index, final].sum())
    return grid(time=times, state=structure.states).assign(
        observed=observed.ravel(), expected=expected.ravel(), visits=np.repeat(visits, size)
    )


def _cumulative_incidence(
    time: Floats, state: Indices, ended: np.ndarray, times: Floats, size: int
) -> Floats:
    """Give the Aalen-Johansen share in each of `size` states (columns) at each of `times`.

    Each patient is followed to `time`, and enters the absorbing `state` then if `ended`.
    """
    order = np.lexsort((~ended, time))  # At a tie, those who leave the study were still at risk.
    hazard = ended[order] / np.arange(len(time), 0, -1)
    steps = np.zeros((len(time) + 1, size))
    falls = hazard * np.cumprod(np.r_[1, 1 - hazard[:-1]])
    steps[np.arange(1, len(time) + 1), np.where(ended, state, 0)[order]] = falls
    return np.asarray(steps.cumsum(axis=0)[np.searchsorted(time[order], times, side="right")])
