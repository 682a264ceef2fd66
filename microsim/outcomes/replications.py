"""Summaries in which the unit is the replication, because its patients took Sobol points."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from microsim.engines.history import History
from microsim.model.ir.arm import Arm
from microsim.model.observed import ObservedCohort
from microsim.numeric import Floats, Numeric, t95
from microsim.outcomes.curves import count_occupancy, time_grid
from microsim.outcomes.endpoints import count_for_cohort
from microsim.outcomes.summary import ArmSummary, Sum, transitions_of_branches, with_survival
from microsim.outcomes.valuation import valued

ENOUGH_REPLICATIONS = 5
"""With fewer replications than this, the spread between them is a poor measure of the error."""


@np.errstate(all="ignore")
def summarise_replications(
    arm: Arm, history: History, size: int, cohorts: Sequence[ObservedCohort], uncut: History | None
) -> tuple[ArmSummary, Floats]:
    """The same as `summarise`, for a history of whole replications of `size` patients each."""
    (ledgers, totals), grid = valued(arm, history), time_grid(arm)
    count = len(history.patients) // size
    replication = np.repeat(np.arange(count), size)
    sums: dict[Hashable, Numeric] = {}
    for ledger in ledgers:
        bases = {id(base): base for base, factor in ledger.values() if factor}
        raw = {key: _by_replication(base, count) for key, base in bases.items()}
        for part, (base, factor) in ledger.items():
            sums[part] = factor * raw.get(id(base), np.zeros(count))
    occupancy, by_branch = count_occupancy(arm, history, grid, replication)
    transitions = dict.fromkeys(sorted(set(transitions_of_branches(arm)[1:])), np.zeros(count))
    for transition, made in zip(transitions_of_branches(arm)[1:], by_branch[1:], strict=True):
        transitions[transition] = transitions[transition] + made
    sums.update(transitions.items())
    if uncut:
        history, occupancy = uncut, count_occupancy(arm, uncut, grid, replication)[0]
    counts = with_survival(arm, occupancy)
    for cohort in (cohort for cohort in cohorts if cohort.strategy == arm.name):
        own = count_for_cohort(arm, history, cohort, grid.times, replication)
        counts["cohort", cohort.name] = own
    sums |= {key: np.moveaxis(number, -2, 0) for key, number in counts.items()}
    return _of_units(sums, count, size), totals


def as_replication(summary: ArmSummary) -> ArmSummary:
    """One whole replication, from the summary over its patients."""
    sums = {key: np.asarray(own.y)[None] for key, own in summary.sums.items()}
    return _of_units(sums, 1, summary.patients)


@np.errstate(all="ignore")
def effective_size(shares: Sum) -> Numeric:
    """How many independent patients would give each share as narrow a 95% interval.

    This is the effective sample size of Korn and Graubard (1998), with Student's correction for the
    few replications. No error is taken to be less than one patient in all, and a share that is 0
    or 1 has the number of patients, so Wilson's interval at this size holds for rare events too.
    With too few replications to measure any gain, it is the number of patients.
    """
    share, error = shares.estimate
    widening = t95(shares.units - 1) / t95(np.inf)
    size = share * (1 - share) / (widening * np.maximum(error, np.divide(1, shares.n))) ** 2
    return np.where((size > 0) & (shares.units >= ENOUGH_REPLICATIONS), size, shares.n)


def _by_replication(values: Floats, count: int) -> Floats:
    if len(values) < count:  # The ledger's single 0 for everyone.
        return np.zeros(count)
    return np.asarray(values.reshape(count, -1).sum(axis=1))


def _of_units(sums: Mapping[Hashable, Numeric], count: int, size: float) -> ArmSummary:
    """The summary of sums that have a row for each of `count` replications of `size` patients."""

    def over_units(key: Hashable, y: Numeric) -> Sum:
        y, n = np.asarray(y, float), np.full(count, float(size))
        if type(key) is tuple and key[0] == "cohort":  # Its shares are of its own subgroup.
            n = y[:, :, 0].sum(axis=1)
        products = (np.einsum("r...,r...->...", y, y), np.einsum("r,r...->...", n, y))
        return Sum(count, y.sum(axis=0), products[0], n.sum(), (n * n).sum(), products[1])

    nothing = over_units(None, np.zeros(count))
    return ArmSummary({key: over_units(key, y) for key, y in sums.items()}, nothing)
