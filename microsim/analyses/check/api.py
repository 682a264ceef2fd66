"""`check`."""

from dataclasses import replace
from typing import Unpack

from microsim.analyses.check.divisions import divisions_by_zero
from microsim.engines.protocol import SIMPY
from microsim.errors import set_aside
from microsim.model import Model
from microsim.model.loading import ModelLike, as_model
from microsim.runs.options import ModelOptions, takes
from microsim.runs.plan import plan_run, run_settings
from microsim.runs.runner import Runner
from microsim.runs.tally import execute


@takes(ModelOptions)
def check(model: ModelLike, **options: Unpack[ModelOptions]) -> Model:
    """Check a scenario, and return it as a `Model`.

    It also simulates 200 patients, to find faults that show only in their values, such as a
    division by zero inside `max`. Raises `InputError` with every problem found. What is legal but
    doubtful is in the model's `warnings`.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
    """
    model = as_model(model, options)
    if model.cohorts:
        from microsim.analyses.validation.independence import observations  # It needs pandas.

        observations(model)
    few = run_settings(model, options, patients=200, replications=1)
    plan = plan_run(model, few, SIMPY.name)
    execute(model, plan, Runner(jobs=1))
    found = [w for w in divisions_by_zero(model, plan) if w not in model.warnings]
    if not found:
        return model
    warnings, acknowledged = set_aside(found, model.scenario.acknowledge)
    return replace(
        model,
        warnings=(*model.warnings, *warnings),
        acknowledged=tuple(dict.fromkeys([*model.acknowledged, *acknowledged])),
    )
