"""A run's tally as the tables that `RunTables` describes. Every `_se` is a Monte Carlo error."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from microsim.analyses.base_case.group_tables import with_qalys
from microsim.estimation.proportions import wilson_interval
from microsim.model import Model
from microsim.model.ir.arm import DEAD_ELSEWHERE, Arm
from microsim.numeric import Floats, Numeric, t95
from microsim.outcomes import TOTALS, ArmSummary, Sum, time_grid
from microsim.outcomes.decision import FEW_EVENTS, UNSEEN
from microsim.outcomes.incremental import means, with_se
from microsim.outcomes.ledger import Account
from microsim.outcomes.replications import effective_size
from microsim.outcomes.summary import TransitionKey, transition_names, transitions_of_branches
from microsim.runs.tally import Tally


def summary(model: Model, tally: Tally) -> pd.DataFrame:
    table = means(model, tally.totals).assign(patients=[_simulated(own) for own in tally.arms])
    return table if model.effect.is_qalys else with_qalys(table, tally.groups[0])


def share_interval(sums: Sum, stratified: bool) -> tuple[Numeric, Numeric]:
    """Return the 95% Monte Carlo limits of a share of patients.

    They are Wilson's for independent patients, and Wilson's at the effective size for Sobol
    sampling (`stratified`). For patients who interact they are Student's over the replications,
    widened to `margin` where fewer than `FEW_EVENTS` patients are on one side.
    """
    share, se = sums.estimate
    if stratified:
        return wilson_interval(share, effective_size(sums))
    if sums.units == sums.n:
        return wilson_interval(share, sums.n)
    few = np.minimum(sums.y, sums.n - sums.y) < FEW_EVENTS
    half = np.where(few, margin(sums), t95(sums.units - 1) * se)
    return np.clip(share - half, 0, 1), np.clip(share + half, 0, 1)


def margin(counts: Sum) -> Numeric:
    """Return the half-width of a 95% interval for the events per patient, however few there are.

    It is sqrt((t se)^2 + (3 / n)^2) for n patients and Student's t, and 0 for expected values.
    """
    if counts.units == np.inf:
        return 0.0
    sampling = t95(counts.units - 1) * counts.estimate[1]
    return np.hypot(sampling, UNSEEN / counts.n)


def survival(model: Model, tally: Tally) -> pd.DataFrame:
    tables = []
    for arm, result in _arms(model, tally):
        alive = result.sums["survival"]
        columns = {"strategy": arm.name, "time": time_grid(arm).times}
        lower, upper = share_interval(alive, tally.stratified)
        tables.append(
            pd.DataFrame(
                columns | with_se("survival", alive.estimate) | {"lower": lower, "upper": upper}
            )
        )
    return pd.concat(tables, ignore_index=True)


def occupancy(model: Model, tally: Tally) -> pd.DataFrame:
    tables = []
    for arm, result in _arms(model, tally):
        times = time_grid(arm).times
        for number, process in enumerate(arm.processes):
            names = [state.name for state in process.states]
            if any(
                s.death for other in arm.processes if other is not process for s in other.states
            ):
                names.append(DEAD_ELSEWHERE)
            columns = {
                "strategy": arm.name,
                "time": np.repeat(times, len(names)),
                "process": process.name,
                "state": names * len(times),
            }
            shares = (x[: len(names)].T.ravel() for x in result.sums["occupancy", number].estimate)
            tables.append(pd.DataFrame(columns | with_se("proportion", shares)))
    return pd.concat(tables, ignore_index=True)


def event_counts(model: Model, tally: Tally) -> pd.DataFrame:
    """Return how often each transition was made, with 95% limits that hold for rare ones too.

    A transition that only Python code can make is listed only if it was made.
    """
    rows = []
    for arm, result in _arms(model, tally):
        keys = transitions_of_branches(arm)
        stated = {
            keys[transition.first_branch + branch]
            for transition in arm.transitions
            if not transition.timing.commanded
            for branch in range(len(transition.branching.targets))
        }
        for key, sums in result.of(TransitionKey).items():
            if sums.y or key in stated:
                events = round(sums.y) if _simulated(result) else np.nan
                (mean, se), half = map(float, sums.estimate), float(margin(sums))
                limits = max(mean - half, 0.0), mean + half
                rows.append((arm.name, *transition_names(arm, key), events, mean, se, *limits))
    columns = ["strategy", "process", "from", "to", "events", "per_patient", "per_patient_se"]
    return pd.DataFrame(rows, columns=[*columns, "lower", "upper"])


def by_state(model: Model, tally: Tally) -> pd.DataFrame:
    """Return the life-years, QALYs and cost that accrue in each state of each process.

    Life-years and QALYs sum to the total within each process, and costs across all processes.
    """
    rows: dict[tuple[str | None, ...], dict[str, float]] = {}
    for strategy, measure, process, state, category, *estimate in _parts(model, tally):
        if category is None:
            empty = {column: 0.0 for total in TOTALS for column in (total, f"{total}_se")}
            rows.setdefault((strategy, process, state), empty).update(with_se(measure, estimate))
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["strategy", "process", "state"]).reset_index()


def costs(model: Model, tally: Tally) -> pd.DataFrame:
    rows = [(s, *rest) for s, _, *rest in _parts(model, tally) if None not in rest]
    return pd.DataFrame(
        rows, columns=["strategy", "process", "state", "category", "cost", "cost_se"]
    )


def costs_by_category(model: Model, tally: Tally) -> pd.DataFrame:
    rows = [(s, *rest) for s, _, process, _, *rest in _parts(model, tally) if process is None]
    return pd.DataFrame(rows, columns=["strategy", "category", "cost", "cost_se"])


def replications(model: Model, tally: Tally) -> pd.DataFrame:
    return by_strategy(
        model, "replication", range(len(tally.replication_means)), tally.replication_means
    )


def convergence(model: Model, tally: Tally) -> pd.DataFrame:
    """Return each strategy's mean totals over the first n patients, for a rising series of n."""
    return by_strategy(model, "patients", tally.running_sizes, tally.running_means)


def by_strategy(model: Model, name: str, labels: Iterable[int], totals: Floats) -> pd.DataFrame:
    """Return a row for each strategy and label, with the labels in a column called `name`.

    `totals` has a row for each label, which holds the `TOTALS` of each strategy in turn.
    """
    columns = totals.T.reshape(len(model.arms), len(TOTALS), -1)
    tables = [
        pd.DataFrame({"strategy": strategy, name: labels, **dict(zip(TOTALS, own, strict=True))})
        for strategy, own in zip(model.strategies, columns, strict=True)
    ]
    return pd.concat(tables, ignore_index=True).rename(columns=model.effect.renamed)


def _simulated(result: ArmSummary) -> int:
    """Return the number of patients who were simulated, which is 0 for expected values."""
    return 0 if result.nothing.units == np.inf else round(result.patients)


def _arms(model: Model, tally: Tally) -> Iterator[tuple[Arm, ArmSummary]]:
    return zip(model.arms, tally.arms, strict=True)


def _parts(
    model: Model, tally: Tally
) -> Iterator[tuple[str, str, str | None, str | None, str | None, float, float]]:
    """Yield the strategy, measure, process, state, category, mean and error of each account.

    A process, state or category is None where the account sums over all of them.
    """
    for arm, result in _arms(model, tally):
        for part, sums in result.of(Account).items():
            mean, se = sums.estimate
            yield (
                arm.name,
                part.measure,
                part.process,
                part.state,
                part.category,
                float(mean),
                float(se),
            )
