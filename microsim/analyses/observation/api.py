"""Simulate the data that a study of a scenario's patients would record."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Unpack

import pandas as pd

from microsim.analyses.observation.tables import panel_table
from microsim.engines.protocol import VECTOR
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.compile.binder import Binder
from microsim.model.compile.visits import bind_visits
from microsim.model.loading import ModelLike, as_model
from microsim.model.sampling import INDEPENDENT
from microsim.numeric import SAME_TIME
from microsim.report.result import Contents, Result
from microsim.runs.options import ModelOptions, takes
from microsim.runs.plan import plan_run, run_settings

_BLOCK = 5_000


@dataclass(frozen=True, eq=False)
class SimulatedStudy(Result):
    """Simulated panel data for one strategy's patients."""

    model: Model
    strategy: str
    seed: int
    panel: pd.DataFrame = field(repr=False)
    """A row a visit: patient, visit, time, each test, the attributes and the true states."""

    command = "observe"

    def _contents(self) -> Contents:
        return Contents(self.model.files.checksums, {"panel": self.panel}, subject=self.model.name)


@takes(ModelOptions)
def observe(
    model: ModelLike,
    *,
    strategy: str | None = None,
    patients: int | None = None,
    **options: Unpack[ModelOptions],
) -> SimulatedStudy:
    """What the scenario's `visits` would record of one strategy, by default the first.

    The patients are those of replication 0 in any run with the same seed and random sampling. A
    study's patients are independent, so they never take Sobol points.
    """
    model = as_model(model, options).with_sampling(INDEPENDENT)
    if model.scenario.visits is None:
        remedy = "Add some, such as `visits: {every: 1, tests: {state: {}}}`."
        raise InputError.at(model.origins.place(()), "the scenario has no `visits`", remedy)
    arm = model.arm(strategy or model.strategies[0])
    if arm.interacts:
        cause = "only independent patients can be observed"
        remedy = "Leave out `resources`, `arrivals` and any Python processes."
        raise InputError.at(model.origins.place(("visits",)), cause, remedy)
    binder = Binder(model.scenario, arm.name, model.origins, model.files)
    binder.labels = arm.labels
    study = bind_visits(binder, model.scenario.visits, arm.horizon)
    if binder.findings.problems:
        raise InputError(*binder.findings.problems)
    settings = run_settings(model, {**options, "patients": patients}, replications=1)
    plan = plan_run(model, settings, VECTOR.name)
    plan = replace(plan, block_size=min(plan.block_size, _BLOCK))
    # An event at the horizon does not happen in a run, but a visit then must see it as others do.
    arm = arm if arm.cycle else replace(arm, horizon=arm.horizon / SAME_TIME**2)
    blocks = [panel_table(arm, study, plan.simulate(arm, block)) for block in plan.blocks()]
    return SimulatedStudy(model, arm.name, plan.seed, pd.concat(blocks, ignore_index=True))
