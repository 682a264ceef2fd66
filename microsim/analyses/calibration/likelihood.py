"""The likelihood of the targets, as components that each give deviance residuals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from microsim.analyses.measures import tables, targets
from microsim.analyses.validation.independence import observations, repeats
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import Prediction, prediction
from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.censoring import RiskIntervals, before
from microsim.model import Model
from microsim.model.ir.measures import Figure
from microsim.model.observed import ObservedCohort
from microsim.numeric import Floats
from microsim.outcomes import Sum
from microsim.runs import ratios
from microsim.runs.blocks import BlockWork, MeasureWork
from microsim.runs.parallel import as_finished
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner
from microsim.runs.tally import execute
from microsim.runs.totals import naming_the_draw

TargetFunction: TypeAlias = Callable[[pd.DataFrame], Any]
"""A user's target: it takes a table like `Results.measures`, and gives standardised residuals."""
Named: TypeAlias = str | TargetFunction
_NO_YEARLY_TOTALS = {"start_year": None, "population_size": None}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A model with the targets to which it is fitted, which are taken to be independent.

    Its figures are each cohort's intervals, then each target's rows, then each function's results.
    """

    model: Model
    """The model with only the strategies that the targets need."""
    cohorts: tuple[tuple[ObservedCohort, RiskIntervals], ...]
    measured: tuple[str, ...]
    """The names of the targets on measures."""
    functions: tuple[TargetFunction, ...]
    warnings: tuple[Problem, ...]

    @property
    def listed(self) -> tuple[str, ...]:
        """The names of the targets that are entries of `validation`."""
        return *(cohort.name for cohort, _ in self.cohorts), *self.measured

    @property
    def names(self) -> tuple[str, ...]:
        return *self.listed, *map(_name, self.functions)

    @cached_property
    def _figures(self) -> list[tuple[tuple[object, ...], Figure]]:
        """Each figure of the `listed` targets, after its row of `observed`."""
        found: list[tuple[tuple[object, ...], Figure]] = []
        for cohort, steps in self.cohorts:
            edges = np.append(0, steps.times[:-1]), steps.times
            for *band, events, exposed in zip(*edges, steps.events, steps.exposed, strict=True):
                if exposed > 0:
                    figure = Figure("binomial", min(events, exposed), exposed)
                    row = cohort.name, cohort.kind, cohort.strategy, "risk", *band
                    found.append(((*row, *targets.with_limits(figure)), figure))
        for strategy, measure, target in targets.targets_of(self.model):
            if target.name in self.measured:
                found += zip(targets.observed_rows(strategy, measure), target.figures, strict=True)
        return found

    @property
    def observed(self) -> pd.DataFrame:
        """A row for each figure of the `listed` targets. A cohort's are its risks in intervals."""
        table = pd.DataFrame([row for row, _ in self._figures], columns=targets.OBSERVED)
        return table.assign(kind="calibration")

    @property
    def highest(self) -> float:
        """The log-likelihood of a perfect fit. A function's constant is unknown, and taken as 0."""
        return sum(targets.best_log_likelihood(figure) for _, figure in self._figures)

    def at(
        self, values: Mapping[str, Any], plan: Plan, runner: Runner, shrunk: bool = True
    ) -> Floats:
        """Return an array of the predictions and then the residuals, each by draw and figure.

        `values` holds numbers, or arrays of the plan's draws. If `shrunk`, each figure's variance
        takes in the Monte Carlo variance of its prediction.
        """
        parts = []
        if self.cohorts:  # A cohort's curve takes a whole run, so each draw is run alone.
            draws = [
                ({n: float(np.ravel(v)[draw]) for n, v in values.items()}, draw)
                for draw in range(plan.draws)
            ]
            work = partial(self._of_cohorts, plan, shrunk)
            found = as_finished(
                work, draws, len(draws), runner.jobs, runner.scheduler, in_order=True, small=True
            )
            parts.append(np.stack(list(found), axis=1))
        if self.measured or self.functions:
            parts += self._of_measures(self.model.at(values), plan, runner, shrunk)
        return np.concatenate(parts, axis=2)

    def _of_cohorts(self, plan: Plan, shrunk: bool, task: tuple[dict[str, float], int]) -> Floats:
        """Run one draw's values, and return the risk and residual in each cohort's intervals."""
        values, draw = task
        seed = plan.seed if plan.same_patients else (plan.seed + draw) % 2**64
        model, cohorts = self.model.at(values), tuple(cohort for cohort, _ in self.cohorts)
        needed = {cohort.strategy for cohort in cohorts}
        arms = tuple(replace(arm, measures=()) for arm in model.arms if arm.name in needed)
        undated = model.scenario.model_copy(update=_NO_YEARLY_TOTALS)
        model = replace(model, scenario=undated, arms=arms, cohorts=cohorts)
        tally, parts = execute(model, replace(plan, draws=1, seed=seed), Runner(jobs=1)), []
        for cohort, steps in self.cohorts:
            predicted = prediction(model, tally, cohort)
            if np.isnan(predicted.size):
                cause = "no simulated patient is in the subgroup"
                raise InputError.at(cohort.place, cause, "Check it against the population.")
            parts.append(_of_intervals(steps, predicted, shrunk))
        return np.concatenate(parts, axis=1)

    def _of_measures(
        self, model: Model, plan: Plan, runner: Runner, shrunk: bool
    ) -> Iterator[Floats]:
        """Yield the predictions and residuals of each target on a measure, then of each function.

        A function gives only residuals, so those stand in for its predictions too.
        """
        if not self.functions:
            model = targets.with_only_targets(model, self.measured)
        work: BlockWork = MeasureWork.of(model, plan, detailed=False)
        with naming_the_draw(model, plan.replications):
            whole = Runner(runner.jobs, runner.scheduler).total(plan, work)
        sums = ratios.by_draw(plan, model.common, whole.measures)
        for _, measure, own in ratios.by_measure(model.arms, sums):
            if measure.target and measure.target.name in self.measured:
                predicted = tables.values(measure, own)[0]
                yield np.array([predicted, targets.residuals(measure, own, shrunk)])
        for function in self.functions:
            found = _of_function(function, model, sums, plan.draws)
            yield np.array([found, found])

    def require_defined(self, residuals: Floats) -> None:
        """Raise `InputError` if some figure has a residual in none of these draws."""
        for index in np.flatnonzero(~np.isfinite(residuals).any(axis=0)):
            if index >= len(self._figures):
                cause, remedy = (
                    "a target's function gives NaN",
                    "Look for a band with nobody in it.",
                )
                raise InputError.at(Place(item="targets"), cause, remedy)
            name, *_, first, last = self._figures[index][0][:6]
            cause = f"from {first:g} to {last:g}, nobody is counted or the measure is no proportion"
            remedy = "Check the row against the population and the horizon, or add patients."
            raise InputError.at(self.model.origins.place(("validation", str(name))), cause, remedy)


def _of_intervals(steps: RiskIntervals, predicted: Prediction, shrunk: bool) -> Floats:
    """Return two rows: the model's risk in each of a cohort's intervals, and its residual.

    An interval's events are binomial, given the patients exposed. If `shrunk`, the deviance is
    divided by 1 + (patients followed) / (patients simulated), to allow for Monte Carlo error.
    """
    survival, used = predicted.survival(steps.times), steps.exposed > 0
    # An event that no simulated patient had is rare, not impossible.
    little = max(0.25 / predicted.size, 1e-12)
    risk = ((before(survival) - survival + little) / (before(survival) + 2 * little))[used]
    exposed, events = steps.exposed[used], steps.events[used]
    deviance = targets.count_deviance(events, exposed, risk, binomial=True)
    inflation = 1 + shrunk * steps.followed[used] / predicted.size
    return np.array([risk, np.sign(events - exposed * risk) * np.sqrt(deviance / inflation)])


def _of_function(function: TargetFunction, model: Model, sums: Sum, draws: int) -> Floats:
    """Call a user's target on each draw's table of measures, and return its residuals as rows."""
    results = [function(tables.measures(model, sums, draw)) for draw in range(draws)]
    try:
        if all(result is not None for result in results):
            return np.array([np.ravel(result) for result in results], float)
    except (TypeError, ValueError):
        pass
    cause = "it does not always give the same count of numbers"
    remedy = "Return (observed - predicted) / se for each of its figures."
    raise InputError.at(Place(item=f"target {_name(function)}"), cause, remedy)


def _name(function: TargetFunction) -> str:
    return getattr(function, "__name__", "function").strip("<>")


def likelihood_of(model: Model, chosen: Named | Sequence[Named] | None) -> Likelihood:
    """Return the likelihood of the `chosen` targets.

    By default they are all the entries of `validation` but the external ones and the mean counts.
    Raises `InputError` for a target that is unknown or cannot be fitted.
    """
    cohorts = {seen.cohort.name: seen for seen in observations(model)}
    measured = {target.name: (arm, target) for arm, _, target in targets.targets_of(model)}
    given = [chosen] if isinstance(chosen, str) or callable(chosen) else list(chosen or ())
    functions = tuple(each for each in given if callable(each))
    names, place = [each for each in given if not callable(each)], Place(item="targets")
    left_out = _of_other_strategies(model, names if given else None)
    cause = f"`strategies` leaves out the strategy of {listing(map(repr, left_out))}"
    if left_out and given:
        raise InputError.at(place, cause, "Add it, or name other targets.")
    for name in (name for name in names if name not in cohorts and name not in measured):
        raise InputError.at(place, f"unknown cohort '{name}'", suggest(name, [*cohorts, *measured]))
    if not given:
        names = [
            n for n, seen in cohorts.items() if seen.kind != "external" and not seen.mean_count
        ]
        names += [name for name, (_, target) in measured.items() if target.kind != "external"]
    if left_out and not names:
        raise InputError.at(place, cause, "Add it, since there is no other target.")
    remedy = "The fit ignores those data. Add the strategy, or name the targets that you mean."
    warnings = [Problem(place, cause, remedy)] * bool(left_out)
    if not (names or functions):
        remedy = "List one under `validation` as internal, or name an external one with --target."
        raise InputError.at(place, "there is no cohort to calibrate to", remedy)
    if functions and all(m.target for arm in model.arms for m in arm.measures):
        cause = "a function is given the scenario's measures, and none has `at` or `bands`"
        raise InputError.at(place, cause, "Add some under `measures`.")
    observed = [_usable(cohorts[name]) for name in dict.fromkeys(names) if name in cohorts]
    rows = tuple(name for name in measured if name in names)
    needed = {seen.cohort.strategy for seen in observed} | {measured[name][0] for name in rows}
    # New values may compile the model again, which must not read its cohorts.
    unused = {"validation": {name: model.scenario.validation[name] for name in rows}}
    bare = replace(model, scenario=model.scenario.model_copy(update=unused), cohorts=())
    # Counted exactly at the times of its steps, which matters if the model moves in cycles.
    goals = tuple((replace(s.cohort, times=s.steps.times), s.steps) for s in observed)
    bare = bare if functions else bare.with_strategies(needed)
    return Likelihood(bare, goals, rows, functions, (*warnings, *_shared_patients(observed)))


def _of_other_strategies(model: Model, names: Sequence[str] | None) -> list[str]:
    """Return those of these targets, or of the default ones, whose strategy is not being run."""
    return [
        name
        for name, spec in model.scenario.validation.items()
        if spec.strategy not in (None, *model.strategies)
        and (spec.kind != "external" and not spec.mean_count if names is None else name in names)
    ]


def _usable(seen: Observation) -> Observation:
    """Return the cohort. Raises `InputError` if it is a mean count, or its size is not known."""
    if seen.mean_count:
        cause = "a mean count can be validated, but cannot be a target"
        raise InputError.at(seen.cohort.place, cause, "Calibrate to survival or incidence.")
    if np.isnan(seen.steps.followed).any():
        cause = "a target's weight depends on its size, which is not known"
        raise InputError.at(seen.cohort.place, cause, "Give its `n` or its `intervals`.")
    return seen


def _shared_patients(cohorts: Sequence[Observation]) -> list[Problem]:
    """Return a warning for each pair of cohorts that have patients in common."""
    remedy = "The targets are treated as independent, so the intervals are too narrow."
    return [
        Problem(Place(), f"'{a.cohort.name}' and '{b.cohort.name}' share patients", remedy)
        for index, a in enumerate(cohorts)
        for b in cohorts[:index]
        if repeats(a, b)
    ]
