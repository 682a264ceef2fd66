"""Simulate a trial of the model's own patients for each draw of the parameters, and sum it up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from microsim.engines.history import History
from microsim.engines.randomness.streams import name_key, uniforms
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.compile.research import BoundStudy, arm_shares, last_time, patients_in
from microsim.model.ir.arm import Arm
from microsim.model.ir.expressions import ParameterValue
from microsim.model.ir.streams import INDEPENDENT
from microsim.model.ir.traversal import Together, walk
from microsim.model.observed import ObservedCohort
from microsim.numeric import SAME_TIME, Floats, Indices
from microsim.outcomes.endpoints import counted_branches, first_events
from microsim.runs.options import RunOptions
from microsim.runs.parallel import as_finished
from microsim.runs.plan import Plan, plan_run
from microsim.runs.progress import progress_bar
from microsim.runs.totals import naming_the_draw
from microsim.scenario.document import KeyPath
from microsim.scenario.schema import RunSettings
from microsim.scenario.schema.research import Trial

_EDGES = np.array([0, 0.04, 0.12, 0.3, 0.6, 1])
"""The edges of the periods of follow-up, as shares of it. Early periods are short, as hazards
change most then."""
_EARLIEST = 1e-4
"""The share of follow-up that stands in for an event at time 0, whose log is not finite."""
_MOST_SCREENED = 128
"""The most patients that are simulated to find one who is still in a trial under way."""


def parameters_of_histories(model: Model, strategies: Sequence[str]) -> set[str]:
    """Return the parameters and coefficients that can change what happens under these strategies.

    Those that only put a value on a history, such as costs and utilities, are left out.
    """
    names = {name for group in model.uncertainty for name in group.drawn}
    names -= set(model.scenario.parameters)
    for strategy in (each for each in model.typed.strategies if each.arm.name in strategies):
        stated = tuple(value for value in strategy.stated if not _is_reward(value.path))
        names |= {parameter.name for parameter in walk(Together(stated), ParameterValue)}
    return names


def _is_reward(path: KeyPath) -> bool:
    """Return whether the value at this path of the scenario only puts a value on a history."""
    match path:
        case (
            ("on_death" | "outcomes" | "appraisal", *_)
            | ("processes", _, "states", _, "utility" | "costs", *_)
            | ("processes", _, "states", _, "on_entry", "costs" | "qalys", *_)
            | ("processes", _, "states", _, "events", _, "costs" | "qalys", *_)
            | (
                "processes",
                _,
                "states",
                _,
                "transitions",
                _,
                "on_transition",
                "costs" | "qalys",
                *_,
            )
        ):
            return True
    return False


def trial_summaries(
    model: Model,
    study: BoundStudy,
    sizes: Sequence[int],
    values: Mapping[str, Floats],
    seed: int,
    options: RunOptions,
) -> list[Floats]:
    """Return, for each size, the summaries of a trial that is simulated at each draw in `values`.

    Each arm and kind of event has a log rate over all the follow-up, a rate in each period, and a
    measure of how early the events came. A rate is (events + 1/2) / (time at risk + half the
    period), which is finite with no events. A smaller trial has the first patients of a larger one.
    """
    trial, draws = cast(Trial, study.spec.trial), len(next(iter(values.values())))
    if model.common.interacts:
        cause = "a simulated trial needs independent patients, and so no Python processes"
        raise InputError.at(
            study.place, cause, "Use `binomial`, `normal`, `poisson` or a function."
        )
    drawn, shown = model.with_sampling(INDEPENDENT).at(values), options.get("progress")
    # The cohort engine can solve the PSA, but has no patients to put in a trial.
    engine = None if options.get("engine") == "cohort" else options.get("engine")
    settings = RunSettings(patients=max(sizes), replications=1, seed=seed)
    with naming_the_draw(drawn, 1):
        plan = plan_run(drawn, settings, engine, draws=draws, progress=shown)
        arms = []
        for number, (name, share) in enumerate(
            zip(trial.strategies, arm_shares(trial), strict=True)
        ):
            arm, counts = drawn.arm(name), [patients_in(share, size) for size in sizes]
            if not arm.cycle:  # Later events are not needed, but one at the analysis is.
                arm = replace(arm, horizon=last_time(trial) / SAME_TIME**2)
            # Unlike the strategies of a run, the arms must not share their patients.
            own = replace(plan, seed=seed ^ name_key(f"trial arm {number}"))
            arms.append(_TrialArm(study, trial, arm, own, counts))
        step = max(1, plan.block_size // max(sizes))
        blocks = [range(first, min(first + step, draws)) for first in range(0, draws, step)]
        work, parts = partial(_all_arms, arms), []
        with progress_bar(shown, "Simulating trials") as progress:
            jobs = options.get("jobs")
            for part in as_finished(work, blocks, len(blocks), jobs, in_order=True, small=True):
                parts.append(part)
                progress(len(parts), len(blocks))
    return list(np.concatenate(parts, axis=1))


def _all_arms(arms: Sequence[_TrialArm], draws: range) -> Floats:
    return np.concatenate([arm.summaries(draws) for arm in arms], axis=2)


@dataclass(frozen=True)
class _TrialArm:
    """One arm of a trial, with its number of patients at each of the trial's sizes."""

    study: BoundStudy
    trial: Trial
    arm: Arm
    plan: Plan
    sizes: Sequence[int]

    def summaries(self, draws: range, screened: int = 1) -> Floats:
        """Return the arm's summaries, by size, draw and summary.

        It simulates `screened` times the patients needed, and doubles that until enough are
        eligible. A trial under way takes the first patients who are still event-free. Their number
        is thus the same in every draw, and does not tell again what the trial has already shown.
        """
        trial, patients = self.trial, screened * max(self.sizes)
        if len(draws) > 1 and len(draws) * patients > self.plan.block_size:
            halves = draws[: len(draws) // 2], draws[len(draws) // 2 :]
            return np.concatenate([self.summaries(half, screened) for half in halves], axis=1)
        block = range(draws.start * patients, draws.stop * patients)
        history = replace(self.plan, patients=patients).simulate(self.arm, block)
        cohorts = self.study.endpoints
        firsts = [first_events(self.arm, history, cohort)[1:] for cohort in cohorts]

        keys = history.patients.keys
        start, eligible = trial.followed or 0.0, np.ones(len(keys), bool)
        if start:
            eligible = np.all([first * SAME_TIME > start for first, _ in firsts], axis=0)
        stop = last_time(trial) - trial.recruitment * uniforms(keys, "trial entry")
        if trial.dropout:
            stop = np.minimum(stop, start - np.log(uniforms(keys, "trial loss")) / trial.dropout)
        rank = eligible.reshape(len(draws), patients).cumsum(axis=1)
        if rank[:, -1].min() < max(self.sizes):
            if screened >= _MOST_SCREENED:
                cause = (
                    f"in some draws, under 1 in {_MOST_SCREENED} patients given {self.arm.name} "
                    "would still be free of every endpoint"
                )
                raise InputError.at(self.study.place, cause, "Check `followed` and the endpoints.")
            return self.summaries(draws, 2 * screened)

        # A patient counts towards the first size that has room, or else to one that is dropped.
        joins = np.where(eligible, np.searchsorted(self.sizes, rank.ravel()), len(self.sizes))
        edges = start + _EDGES * (last_time(trial) - start)
        follow_up = _FollowUp(joins, patients, len(self.sizes), stop, edges)
        rates = []
        for cohort, (first, wanted) in zip(cohorts, firsts, strict=True):
            at_risk = follow_up.time_at_risk(first)
            for who, time in self._events(history, cohort, first, wanted):
                events, earliness = follow_up.events(who, time)
                rate = (events + 0.5) / at_risk
                # Logs suit a ratio between arms, but not the few events of a short period.
                rates += [np.log(rate[..., :1]), rate[..., 1:], earliness / at_risk[..., :1]]
        return np.concatenate(rates, axis=2)

    def _events(
        self, history: History, cohort: ObservedCohort, first: Floats, wanted: np.ndarray
    ) -> list[tuple[Indices, Floats]]:
        """Return the patients and the times of each kind of event that an endpoint records.

        The kinds are the first event, any that compete with it, and any counted transitions.
        `first` is each patient's first time, and `wanted` says whether that was the endpoint's own
        event.
        """
        kinds = [np.flatnonzero(wanted), *[np.flatnonzero(~wanted)] * bool(cohort.cause)]
        events = [(who, first[who]) for who in kinds]
        if cohort.counted:
            rows = counted_branches(self.arm, cohort)[history.branch]
            rows[: len(first)] = False  # Starting in a state is not a transition into it.
            events.append((history.patient[rows], history.time[rows]))
        return events


@dataclass(frozen=True)
class _FollowUp:
    """When each patient of a trial's arm is observed.

    Its sums are by size, by draw, and then for the whole follow-up and each period in turn.
    """

    joins: Indices
    """For each patient, the position of the smallest size that includes them, or `sizes` if none
    does."""
    patients: int
    """The number of patients who were simulated for each draw."""
    sizes: int
    stop: Floats
    """The time at which each patient is lost, or the trial is analysed."""
    edges: Floats
    """The edges of the periods. Everyone is observed from the first edge."""

    def events(self, who: Indices, time: Floats) -> tuple[Floats, Floats]:
        """Return how many of these events are seen, and the sum of log(last edge / time) over them.

        That sum, which is only for the whole follow-up, holds what the periods lose of a Weibull's
        shape. An event at the end of a period belongs to that period.
        """
        time = time * SAME_TIME
        seen = (time <= self.stop[who]) & ((time > self.edges[0]) | (self.edges[0] == 0))
        who, period = who[seen], np.searchsorted(self.edges[1:-1], time[seen])
        earliness = -np.log(np.maximum(time[seen] / self.edges[-1], _EARLIEST))
        counts = self._sums(who, [period == number for number in range(len(self.edges) - 1)])
        return counts, self._sums(who, [earliness])[..., :1]

    def time_at_risk(self, until: Floats) -> Floats:
        """Return the time observed before each patient's own `until`, plus half of the period."""
        end, (lows, highs) = np.minimum(until, self.stop), (self.edges[:-1], self.edges[1:])
        times = [np.clip(end, low, high) - low for low, high in zip(lows, highs, strict=True)]
        lengths = np.append(highs[-1] - lows[0], highs - lows)
        return np.asarray(self._sums(np.arange(len(end)), times) + lengths / 2)

    def _sums(self, who: Indices, by_period: Sequence[Floats]) -> Floats:
        """Add up amounts, which are given for each period and each entry of `who`."""
        shape = self.sizes + 1, len(self.joins) // self.patients
        cell = self.joins[who] * shape[1] + who // self.patients
        sums = [np.bincount(cell, amounts, np.prod(shape)).reshape(shape) for amounts in by_period]
        return np.stack([sum(sums), *sums], axis=2)[:-1].cumsum(axis=0)
