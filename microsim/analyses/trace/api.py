"""`trace`, and its result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Unpack

import pandas as pd

from microsim.analyses.trace.words import story
from microsim.display import Shown
from microsim.engines.history import History
from microsim.engines.protocol import SIMPY
from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import ARRIVAL, PATIENT
from microsim.model.loading import ModelLike, as_model
from microsim.outcomes.patient_tables import event_table, patient_table
from microsim.outcomes.service import until_end_age
from microsim.report.result import Contents, Result
from microsim.runs.options import ModelOptions, takes
from microsim.runs.plan import Plan, plan_run, run_settings


@dataclass(frozen=True, eq=False)
class Trace(Result):
    """What happens to one simulated patient under each strategy."""

    model: Model
    """The model that was simulated."""
    patients: pd.DataFrame
    """A row for each strategy, with the columns of `Results.patients`. It is saved as
    `trace_patient.csv`."""
    events: pd.DataFrame
    """A row for each event, with the columns of `Results.events` and each tracker's value after the
    event. It is saved as `trace.csv`."""

    command = "trace"

    def _contents(self) -> Contents:
        tables = {"trace": self.events, "trace_patient": self.patients}
        return Contents(self.model.files.checksums, tables, subject=self.model.name)

    def _shown(self) -> Iterator[Shown]:
        yield story(self.model, self.patients, self.events)


@takes(ModelOptions)
def trace(
    model: ModelLike,
    patient: int = 0,
    *,
    replication: int = 0,
    strategy: str | None = None,
    **options: Unpack[ModelOptions],
) -> Trace:
    """Simulate one patient under each strategy.

    The patient has this same history in any run with the same seed. With Sobol sampling that means
    any run of several replications, since a single replication does not use it.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        patient: The patient's number, from 0.
        replication: The number of the patient's replication, from 0.
        strategy: The one strategy to simulate. Default: each in turn.
    """
    for name, value, limit in (("patient", patient, 10**12), ("replication", replication, 10**6)):
        if not 0 <= value < limit:
            raise InputError.at(
                Place(item=name), f"no {name} has the number {value}", "Count from 0."
            )
    model = as_model(model, options)
    plan = plan_run(model, run_settings(model, options), SIMPY.name)
    arms = model.arms if strategy is None else [model.arm(strategy)]
    histories = [
        (arm, until_end_age(arm, _history_of(plan, arm, replication, patient))) for arm in arms
    ]
    return Trace(
        model,
        pd.concat([patient_table(*pair) for pair in histories], ignore_index=True),
        pd.concat([event_table(*pair, trackers=True) for pair in histories], ignore_index=True),
    )


def _history_of(plan: Plan, arm: Arm, replication: int, patient: int) -> History:
    """Simulate one patient's history. If patients interact, that takes their whole replication."""
    if not arm.interacts:
        plan = replace(plan, patients=max(plan.patients, patient + 1))
        position = replication * plan.patients + patient
        return plan.simulate(arm, range(position, position + 1))
    first = replication * plan.patients
    everyone = plan.simulate(arm, range(first, first + plan.patients))
    numbers = everyone.patients.values[PATIENT]
    if arm.arrivals:  # Those who come after the period are not followed to the end.
        numbers = numbers[everyone.patients.values[ARRIVAL] < arm.arrivals.period]
    if patient not in numbers:
        cause = f"this replication has {len(numbers):,} patients in strategy {arm.name}"
        raise InputError.at(Place(item="patient"), cause, "Choose a lower number.")
    return everyone.only(everyone.patients.values[PATIENT] == patient)
