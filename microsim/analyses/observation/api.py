"""Simulate the data that a study of a scenario's patients would record."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Unpack

import pandas as pd

from microsim.analyses.observation.tables import panel_table
from microsim.display import Cells, Shown
from microsim.engines.protocol import VECTOR
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.compile.binder import Binder
from microsim.model.compile.visits import bind_visits
from microsim.model.ir.streams import INDEPENDENT
from microsim.model.loading import ModelLike, as_model
from microsim.model.passes.folding import fold_parameters
from microsim.model.passes.rounding import drifting_trackers, forgiving
from microsim.numeric import SAME_TIME
from microsim.report.result import Contents, Result
from microsim.runs.options import ModelOptions, takes
from microsim.runs.plan import plan_run, run_settings

_BLOCK = 5_000


@dataclass(frozen=True, eq=False)
class SimulatedStudy(Result):
    """The simulated panel data of one strategy's patients, which `observe` returns."""

    model: Model
    """The model that was simulated."""
    strategy: str
    """The name of the strategy whose patients were observed."""
    seed: int
    """The seed of the random numbers."""
    panel: pd.DataFrame = field(repr=False)
    """One row per visit, saved as panel.csv. It has the `patient`, the number of the `visit`, and
    its `time` in the scenario's time unit. A missed visit has no row, and its number is skipped.
    Then come a column for each test, which is empty if the test was not done, a column for each
    attribute with its value at the start, and the true state of each process as `true.PROCESS`.
    `data_source` is always `simulated`, which `fit panel` repeats in its report and scenario."""

    command = "observe"

    def _contents(self) -> Contents:
        return Contents(self.model.files.checksums, {"panel": self.panel}, subject=self.model.name)

    def _shown(self) -> Iterator[Shown]:
        yield self.model.name
        yield (
            f"Simulated data: {len(self.panel):,} rows for {self.panel['patient'].nunique():,} "
            f"patients under the strategy {self.strategy}, with seed {self.seed}."
        )
        first = self.panel.head(8)
        yield "The first rows:"
        yield Cells(
            first.map(lambda cell: f"{cell:.6g}" if isinstance(cell, float) else cell).mask(
                first.isna(), ""
            ),
            0,
        )


@takes(ModelOptions)
def observe(
    model: ModelLike,
    *,
    strategy: str | None = None,
    patients: int | None = None,
    **options: Unpack[ModelOptions],
) -> SimulatedStudy:
    """Simulate the data that the scenario's `visits` would record of one strategy's patients.

    The patients are those of replication 0 in a run with the same seed and random sampling. Sobol
    sampling is never used, because the patients of a study must be independent.

    Args:
        model: A `Model`, or the path of a scenario file that has a `visits` section.
        strategy: The strategy whose patients are observed. Default: the first.
        patients: The number of patients in the study. Default: the scenario's `run.patients`.
        **options: Run options, such as `seed` and `set`.

    Returns:
        A `SimulatedStudy`, whose `panel` table can be given to `fit_panel`.

    Raises:
        InputError: If the scenario has no `visits`, if its patients interact through `resources`,
            `arrivals` or Python processes, or if a patient would have more than 10,000 visits.
    """
    model = as_model(model, options).with_sampling(INDEPENDENT)
    if model.scenario.visits is None:
        remedy = "Add that section, such as `visits: {every: 1, tests: {state: {}}}`."
        raise InputError.at(model.origins.place(()), "the scenario has no `visits`", remedy)
    arm = model.arm(strategy or model.strategies[0])
    if arm.interacts:
        cause = "only independent patients can be observed"
        remedy = "Leave out `resources`, `arrivals` and any Python processes."
        raise InputError.at(model.origins.place(("visits",)), cause, remedy)
    binder = Binder(model.scenario, arm.name, model.origins, model.files)
    binder.labels = arm.labels
    study = bind_visits(binder, model.scenario.visits, arm.horizon)
    if binder.problems:
        raise InputError(*binder.problems)
    study = forgiving(fold_parameters(study), drifting_trackers(arm))
    settings = run_settings(model, {**options, "patients": patients}, replications=1)
    plan = plan_run(model, settings, VECTOR.name)
    plan = replace(plan, block_size=min(plan.block_size, _BLOCK))
    # An event at the horizon does not happen in a run, but a visit then must see it as others do.
    arm = arm if arm.cycle else replace(arm, horizon=arm.horizon / SAME_TIME**2)
    blocks = [panel_table(arm, study, plan.simulate(arm, block)) for block in plan.blocks()]
    return SimulatedStudy(model, arm.name, plan.seed, pd.concat(blocks, ignore_index=True))
