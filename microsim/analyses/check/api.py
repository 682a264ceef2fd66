"""`check`: load a scenario and simulate a few patients, to find its faults early."""

from dataclasses import replace
from functools import cache
from typing import Unpack

import numpy as np

from microsim.analyses.check.understood import with_what_was_understood
from microsim.engines.history import Moment
from microsim.engines.protocol import SIMPY
from microsim.errors import Problem
from microsim.model import Model
from microsim.model.checks.catalogue import placed
from microsim.model.checks.divisions import dividing_rates, hidden_division
from microsim.model.ir.arm import Arm
from microsim.model.ir.discount_rate import UNDISCOUNTED
from microsim.model.ir.scopes import At
from microsim.model.loading import ModelLike, as_model, scenario_analysis
from microsim.runs.options import ModelOptions, takes
from microsim.runs.plan import Plan, plan_run, run_settings
from microsim.runs.runner import Runner
from microsim.runs.tally import execute


@takes(ModelOptions)
def check(model: ModelLike, **options: Unpack[ModelOptions]) -> Model:
    """Check a scenario, and return it as a `Model`.

    It also simulates 200 patients, to find faults that show only in their values, such as a
    division by zero inside `max`. Raises `InputError` with every problem found. What is legal but
    doubtful is in the model's `warnings`. Printing the model shows what was understood: the columns
    read from each file, the attributes' means, and each strategy's life-years, utility and cost.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
    """
    model = as_model(model, options)
    if model.cohorts:
        from microsim.analyses.validation.independence import observations  # It needs pandas.

        observations(model)
    for name in model.scenario.scenario_analyses:
        scenario_analysis(model, name)
    few = run_settings(model, options, patients=200, replications=1)
    plan = plan_run(model, few, SIMPY.name)
    arms = tuple(
        replace(arm, cost_discount=UNDISCOUNTED, effect_discount=UNDISCOUNTED) for arm in model.arms
    )
    tally = execute(replace(model, arms=arms), plan, Runner(jobs=1))
    model = with_what_was_understood(model, plan, tally)
    return model.with_warnings(w for arm in model.arms for w in _hidden_divisions(arm, plan))


@np.errstate(all="ignore")
def _hidden_divisions(arm: Arm, plan: Plan) -> list[Problem]:
    """Return a warning for each rate in which a function such as `max` hides a division by zero.

    A rate is tried once in each span between a patient's events: in its middle, or at its start in
    a cycle model.
    """
    found, history = list[Problem](), cache(lambda: plan.simulate(arm, range(plan.patients)))
    for process in arm.processes:
        for index, state in enumerate(process.states):
            for steps in dividing_rates(state):
                start, end = history().time, history().end
                rows = np.flatnonzero(
                    (history().values[process.state_variable] == index) & (start < end)
                )
                now = (start if arm.cycle else (start + end) / 2)[rows]
                scope = At(Moment(history(), rows), now)
                for first, last, value in steps.spans(scope, 0.0, np.inf):
                    applies = (first <= now) & (now < last)
                    found += placed(hidden_division(value, scope, applies), value.place)
    return found
