"""One whole run of a model, from which the base case and validation both take their tables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from microsim.engines.history import History
from microsim.errors import CheckFailed
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.outcomes import TOTALS
from microsim.outcomes.decision import Decision
from microsim.outcomes.patient_tables import event_table, patient_table
from microsim.outcomes.service import reported
from microsim.runs.checkpoint import Checkpoint
from microsim.runs.manifest import manifest
from microsim.runs.options import LongRunOptions
from microsim.runs.plan import MANY_RUNS, Plan, plan_run, run_settings
from microsim.runs.precision import Precision
from microsim.runs.runner import long_run
from microsim.runs.tally import Tally, execute
from microsim.tables import write_csv


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run of a model."""

    model: Model
    """The model that was run, with any changes that the options made."""
    plan: Plan
    """Internal: the engine, the size of the run and its blocks."""
    tally: Tally = field(repr=False)
    """Internal: the sums from which the tables are made."""
    manifest: dict[str, Any] = field(repr=False)
    """What is needed to repeat the run, as in `manifest.json`: the seed, size, engine, changed
    inputs, each input file's SHA-256 and the library versions."""
    _checkpoint: Checkpoint | None = field(default=None, repr=False)
    _kept: dict[str, Any] = field(default_factory=dict, repr=False, kw_only=True)
    """Tables that took further simulation. Copies of the run share them."""

    def replay(self) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Yield the tables `events` and `patients` a block of patients at a time, for a run too
        large to hold in memory.

        A run keeps no histories, so the same patients are simulated again.
        """
        for arm, history, patients in self._histories():
            yield event_table(arm, history), patients

    def _histories(self) -> Iterator[tuple[Arm, History, pd.DataFrame]]:
        """Each strategy's blocks, simulated again, each with its table of patients."""
        groups = self.tally.groups  # Its totals hold QALYs, whatever the effect.
        totals = groups[0].of_quantities(range(len(TOTALS))) if groups else self.tally.totals
        means = totals.mean.reshape(-1, len(TOTALS))
        plan = self.plan
        if not self.model.common.interacts:  # A table takes several times its history's memory.
            plan = replace(plan, block_size=-(-plan.block_size // 4))
        for arm, mean, result in zip(self.model.arms, means, self.tally.arms, strict=True):
            sums = np.zeros(len(TOTALS))
            for block in plan.blocks():
                if len((history := reported(arm, plan.simulate(arm, block))).patients):
                    patients = patient_table(arm, history)
                    sums += patients[list(TOTALS)].to_numpy().sum(axis=0)
                    yield arm, history, patients
            if not np.allclose(sums / result.patients, mean, rtol=1e-9):
                raise CheckFailed(
                    f"Simulating {arm.name} again gave other patients than the run. "
                    "A Python process must take its random numbers from the patient."
                )

    def _write_events(self, folder: Path) -> None:
        for events, patients in self.replay():
            write_csv(events, folder / "events.csv", append=True)
            write_csv(patients, folder / "patients.csv", append=True)


def decide(model: Model, plan: Plan, tally: Tally) -> Decision:
    """The decision that a run's totals support."""
    patients = math.inf if plan.exact else min(arm.patients for arm in tally.arms)
    return Decision(model, tally.totals, patients)


def simulate(command: str, model: Model, options: LongRunOptions, **identifying: Any) -> Run:
    """Run a model that `prepare` gave. `precision` adds replications until it is met."""
    settings, goal = run_settings(model, options), Precision.asked(model, options)
    settings, repeats = (goal.first_size(settings), MANY_RUNS) if goal else (settings, 1)
    plan = plan_run(
        model, settings, options.get("engine"), repeats=repeats, progress=options.get("progress")
    )
    with long_run(command, model, plan, options, **identifying) as runner:
        plan = runner.resume(plan)
        tally = execute(model, plan, runner)
        while goal and (
            more := goal.next_size(decide(model, plan, tally), plan.replications, "replications")
        ):
            plan = replace(plan, replications=more)
            tally = execute(model, plan, runner)
    record = manifest(model, plan) | (goal.record(tally.totals) if goal else {})
    return Run(model, plan, tally, record, runner.checkpoint)
