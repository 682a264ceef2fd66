"""The fitted curves as a scenario that runs as it is, and validates itself."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from microsim.estimation.fitted_scenario import PROCESS, RUN, FittedScenario
from microsim.estimation.partitioned.tables import PartitionedTables
from microsim.estimation.partitioned.trial import STATES, TITLES
from microsim.estimation.survival.trial_writer import TrialWriter
from microsim.scenario.schema import FORMAT

_COMMENT = """\
Written by `microsim fit partitioned`. Run it with `microsim run`.
Every state has a utility of 1 and no costs until you add them. To keep your additions when the
data are fitted again, put them in another file that `extends` this one.
To change a family, copy the curve's whole `hazard` to that file, with any `covariates`, and name
another fit from fits/. `microsim compare --families` tries them all.
Beyond the trial's follow-up, give each curve `at_least: {family: life_table, file: ...}`."""


def fitted_scenario(result: PartitionedTables) -> FittedScenario:
    """Write the chosen curves as a partitioned scenario, with its fit files and cohorts."""
    trial, writer = result.trial, TrialWriter(result.trial.design)
    curves = {
        STATES[name]: {"hazard": writer.fitted(name, result.comparisons[name], family)}
        for name, family in result.chosen.items()
    }
    states: dict[str, Any] = {state: {} for state in curves} | {"dead": {"death": True}}
    parts = {
        "format": FORMAT,
        "name": "Partitioned survival"
        + (f" fitted to {Path(trial.files[0]).name}" if trial.paired else ""),
        "source": trial.source,
        "time_unit": result.time_unit,
        "horizon": result.horizon,
        "run": dict(RUN),
        "parameters": writer.parameters,
        "population": writer.population,
        "processes": {PROCESS: {"partitioned": curves, "states": states}},
        "strategies": writer.strategies,
        "appraisal": {"follow_up": float(f"{trial.follow_up:.4g}")},
        "validation": _validation(result, writer),
    }
    keys = {key: part for key, part in parts.items() if part}
    return FittedScenario(keys, writer.files, _COMMENT)


def _validation(result: PartitionedTables, writer: TrialWriter) -> dict[str, Any]:
    """Make an internal cohort of each arm and endpoint, and add its file to the writer's."""
    cohorts, samples = {}, result.trial.samples
    for index, arm in enumerate(result.trial.design.levels):
        for place, (name, sample) in enumerate(samples.items()):
            rows = sample.rows(sample.design.strata == index).until(result.horizon)
            file = f"{writer.name('observed', name, arm if writer.switches else '')}.csv"
            columns = {"time": rows.time, "event": rows.events.astype(int)}
            writer.files[file] = pd.DataFrame(columns)
            cohort: dict[str, Any] = {"kind": "internal", "strategy": arm, "file": file}
            if later := [STATES[other] for other in samples][place + 1 :]:
                cohort["until"] = {PROCESS: later}
            cohort["time_unit"] = result.time_unit
            cohort["source"] = "The patients to whom the model was fitted."
            cohorts[f"{arm}: {TITLES[name]}" if writer.switches else TITLES[name]] = cohort
    return cohorts
