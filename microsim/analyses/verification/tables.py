"""Black-box checks of a model, after TECH-VER (Büyükkaramikli et al., PharmacoEconomics 2019).

Each alters the user's scenario so that the answer is known, and runs it like any other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from microsim.analyses.base_case import outcome_tables
from microsim.engines.protocol import COHORT, COMPILED, VECTOR, supports
from microsim.errors import InputError, listing
from microsim.model import Model
from microsim.model.compile.branches import target_names
from microsim.numeric import Floats
from microsim.outcomes import TOTALS
from microsim.runs.choice import disagreement
from microsim.runs.plan import Plan, plan_run
from microsim.runs.runner import Runner
from microsim.runs.tally import Tally, execute
from microsim.scenario import schema

TABLES = ("verification",)
EXPECTED = {
    "utilities_of_one": "With utilities of 1 and no discounting, QALYs equal life-years",
    "zero_costs": "With every cost removed, the total is 0 and health is unchanged",
    "zero_discount": "With no discounting, a cost of 1 a year adds up to the life-years",
    "no_mortality": "With every way to die removed, everyone lives to the horizon",
    "identical_strategies": "A copy of a strategy gives the same results as the original",
    "occupancy": "The shares of patients in a process's states sum to 1 at all times",
    "parameters_read": "Every parameter is used by the model",
    "engines_agree": "The simpy engine and a faster one give the same events",
    "cohort_agrees": "Simulated patients agree with the exact cohort solution",
}
"""What each check expects, by its name, which is also that of its method in `_Checks`."""
_ROUNDING = 1e-9
_STANDARD_ERRORS = 4.5
"""Patients may differ from the cohort by this many standard errors. Noise alone exceeds that once
in 150,000 comparisons."""
Finding = tuple[bool | None, str]
"""Whether the check passed (None if it does not apply), and what was seen."""


def verification(model: Model, plan: Plan, jobs: int | None) -> pd.DataFrame:
    """Run every check, and return a row for each, as `Verification.checks` describes."""
    rows = []
    if not model.effect.is_qalys:  # The checks are of life-years, QALYs and costs.
        model = model.changed(model.scenario.model_copy(update={"effect": None}))
    for check, expected, (passed, observed) in _Checks(model, plan, jobs).all():
        rows.append(
            (check, expected, {True: "pass", False: "fail", None: "skipped"}[passed], observed)
        )
    return pd.DataFrame(rows, columns=["check", "expected", "result", "observed"])


@dataclass
class _Checks:
    """The checks of one model. `all` runs the base case, and then each method in `EXPECTED`."""

    model: Model
    plan: Plan
    jobs: int | None

    def all(self) -> Iterator[tuple[str, str, Finding]]:
        self.base = self._run(self.model.scenario)
        for name, expected in EXPECTED.items():
            yield name, expected, getattr(self, name)()

    def utilities_of_one(self) -> Finding:
        if self.model.variant.user_processes:
            return None, "Python processes may add QALYs of their own"
        scenario = self._edit(
            lambda _, state: _without(state, "qalys", utility=None, disutility=None),
            discount=schema.Discount(),
            on_death=None,
        )
        life_years, qalys, _ = _means(self._run(scenario))
        return _equal(qalys, life_years)

    def zero_costs(self) -> Finding:
        if self.model.variant.user_processes:
            return None, "Python processes may add costs of their own"
        on_death = self.model.scenario.on_death
        scenario = self._edit(
            lambda _, state: _without(state, "costs", costs={}),
            on_death=on_death and on_death.model_copy(update={"costs": {}}),
        )
        free = _means(self._run(scenario))
        return _equal(free, _means(self.base) * [[1], [1], [0]])

    def zero_discount(self) -> Finding:
        if not self.model.horizon:
            return None, "a decision tree takes no time"
        first, category = next(iter(self.model.scenario.processes)), "(one a year)"

        def metered(process: str, state: schema.State) -> schema.State:
            paying = process == first and not state.death
            return (
                state.model_copy(update={"costs": state.costs | {category: 1.0}})
                if paying
                else state
            )

        tally = self._run(self._edit(metered, discount=schema.Discount()))
        costs = outcome_tables.costs_by_category(self.model, tally)
        paid = costs.loc[costs["category"] == category, "cost"].to_numpy()
        return _equal(np.array([paid, _means(tally)[0]]), _means(self.base)[0])

    def no_mortality(self) -> Finding:
        if self.model.variant.user_processes:
            return None, "Python processes may end lives of their own"
        if not self.model.horizon:
            return None, "a decision tree takes no time"
        processes = self.model.scenario.processes

        def immortal(process: str, state: schema.State) -> schema.State:
            def fatal(transition: schema.Transition) -> bool:
                return any(
                    processes[process].states[name].death for name in target_names(transition.to)
                )

            return state.model_copy(
                update={"transitions": [w for w in state.transitions if not fatal(w)]}
            )

        arm, outcomes = self.model.common, {}
        if arm.end_age is not None:  # Those who start dead have none of it.
            left = f"max({arm.end_age!r} - age, 0)"
            outcomes["left"] = schema.Outcome(at_end=left, at_death=f"-{left}")
        try:
            tally = self._run(_without_fatal_curves(self._edit(immortal, outcomes=outcomes)))
        except InputError as error:  # An input need only be valid at ages that patients reach.
            return None, f"without deaths, {error.problems[0].cause}"
        started_alive = np.array([result.sums["survival"].estimate[0][0] for result in tally.arms])
        if outcomes:
            return _equal(_means(tally)[0], tally.groups[0].of_quantities([len(TOTALS)]).mean)
        span = arm.cycle.counts.sum() * arm.cycle.length if arm.cycle else arm.horizon
        return _equal(_means(tally)[0], started_alive * span / arm.per_year)

    def identical_strategies(self) -> Finding:
        if self.model.variant.user_processes:
            return None, "Python processes know strategies by name"
        strategies = {name: self.model.scenario.strategies[name] for name in self.model.strategies}
        copies = {
            f"(copy {number})": spec.model_copy(update={"label": None})
            for number, spec in enumerate(strategies.values())
        }
        doubled = {"strategies": copies | self.model.scenario.strategies}
        chosen = self.model.variant.strategies and (*copies, *strategies)
        means = _means(self._run(self.model.scenario.model_copy(update=doubled), strategies=chosen))
        return _equal(means, np.tile(_means(self.base), 2))

    def occupancy(self) -> Finding:
        table = outcome_tables.occupancy(self.model, self.base)
        if table["proportion"].min() < 0:
            return False, "a proportion is negative"
        return _equal(
            table.groupby(["strategy", "process", "time"])["proportion"].sum().to_numpy(), 1.0
        )

    def parameters_read(self) -> Finding:
        if self.model.variant.user_processes:
            return None, "Python processes may read any parameter"
        meant = {w.place.item for w in self.model.acknowledged if w.code == "unread-parameter"}
        if unmeant := [name for name in self.model.unread if f"parameters.{name}" not in meant]:
            return False, f"nothing reads {listing(unmeant, 20)}"
        if self.model.unread:
            return True, f"all are read but {listing(self.model.unread, 20)}, as acknowledged"
        return True, f"all {len(self.model.scenario.parameters)} are read"

    def engines_agree(self) -> Finding:
        if not supports(VECTOR, *self.model.arms):
            return None, "only the simpy engine can run this model"
        plan, patients = replace(self.plan, patients=500), range(500)
        for quick in (VECTOR, COMPILED) if plan.engine == COMPILED.name else (VECTOR,):
            if patient := disagreement(quick, self.model.arms, plan.block(patients)):
                return False, f"the {quick.name} engine differs on {patient}"
        return True, f"the same for {len(patients)} patients per strategy"

    def cohort_agrees(self) -> Finding:
        if self.model.common.cycle is None:
            return None, "only a cycle model has an exact cohort solution"
        try:
            exact = execute(
                self.model,
                plan_run(self.model, self.model.scenario.run, COHORT.name),
                Runner(self.jobs),
            )
        except InputError as error:
            return None, error.problems[0].cause
        # Enough patients that rare, costly events still leave the means near normal.
        settings = schema.RunSettings(patients=50_000, replications=1, seed=self.plan.seed)
        tally = execute(self.model, plan_run(self.model, settings, VECTOR.name), Runner(self.jobs))
        simulated, expected = (
            t.groups[0].moments if t.groups else t.totals for t in (tally, exact)
        )
        noise = simulated.standard_error + _ROUNDING * (1 + np.abs(simulated.mean))
        distance = np.abs(simulated.mean - expected.mean) / noise
        return bool(
            distance.max() <= _STANDARD_ERRORS
        ), f"at most {distance.max():.1f} standard errors apart"

    def _edit(
        self, change: Callable[[str, schema.State], schema.State], **keys: Any
    ) -> schema.Scenario:
        """Return the scenario with these keys replaced, and each state as `change` gives it.

        `change` takes the name of the state's process, and the state.
        """
        processes = {
            name: process.model_copy(
                update={"states": {k: change(name, s) for k, s in process.states.items()}}
            )
            for name, process in self.model.scenario.processes.items()
        }
        return self.model.scenario.model_copy(update={"processes": processes} | keys)

    def _run(self, scenario: schema.Scenario, **variant: Any) -> Tally:
        """Run another scenario on the same patients, with any changes to the model's variant."""
        return execute(
            self.model.changed(scenario.model_copy(update={"validation": {}}), **variant),
            self.plan,
            Runner(self.jobs),
        )


def _without_fatal_curves(scenario: schema.Scenario) -> schema.Scenario:
    """Return the scenario with a hazard of 0 for overall survival in each partitioned process."""
    never = schema.SurvivalCurve(hazard=schema.Hazard(family="exponential", rate=0.0))
    processes = dict(scenario.processes)
    for name, process in processes.items():
        if process.partitioned and any(state.death for state in process.states.values()):
            curves = process.partitioned | {list(process.partitioned)[-1]: never}
            processes[name] = process.model_copy(update={"partitioned": curves})
    return scenario.model_copy(update={"processes": processes})


def _without(state: schema.State, lump: str, **rates: Any) -> schema.State:
    """Return the state with no one-off "qalys" or "costs" (`lump`), and with these `rates`."""

    def cleared(effects: schema.Effects) -> schema.Effects:
        return effects.model_copy(update={lump: getattr(schema.Effects(), lump)})

    transitions = [
        transition.model_copy(update={"on_transition": cleared(transition.on_transition)})
        for transition in state.transitions
    ]
    events = {name: cleared(event) for name, event in state.events.items()}
    parts = {"transitions": transitions, "events": events, "on_entry": cleared(state.on_entry)}
    return state.model_copy(update=parts | rates)


def _means(tally: Tally) -> Floats:
    """Return the mean life-years, QALYs and cost as three rows, with a column for each strategy."""
    return tally.totals.mean.reshape(-1, len(TOTALS)).T


def _equal(found: Floats, expected: Floats | float) -> Finding:
    """Return the finding of a check that two sets of numbers are equal but for rounding."""
    gap = np.abs(found - expected)
    if np.all(gap <= _ROUNDING * np.maximum(np.abs(expected), 1)):
        return True, "equal, but for rounding"  # Its size would differ from computer to computer.
    return False, f"largest difference {gap.max():.2g}"
