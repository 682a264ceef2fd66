"""Histories as tables, with a row for each event, for each patient or for each stay."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.engines.history import History
from microsim.model.ir.arm import DEAD_ELSEWHERE, Arm
from microsim.model.ir.scopes import ARRIVAL, PATIENT, REPLICATION
from microsim.numeric import Floats, Indices, Numeric
from microsim.outcomes import TOTALS
from microsim.outcomes.stated import last_rows, outcome_values
from microsim.outcomes.summary import transition_names, transitions_of_branches
from microsim.outcomes.valuation import Valuation


def event_table(arm: Arm, history: History, trackers: bool = False) -> pd.DataFrame:
    """A row for each event, by patient and time, and with `trackers` their values after each."""
    rows = history.by_patient[history.branch[history.by_patient] > 0]
    who, branches = history.patient[rows], history.branch[rows] - 1
    names = [transition_names(arm, transition) for transition in transitions_of_branches(arm)[1:]]
    processes, sources, targets = np.array(names, dtype=object).reshape(-1, 3).T
    columns = {
        "strategy": arm.name,
        "replication": history.patients.values[REPLICATION][who],
        "patient": history.patients.values[PATIENT][who],
        "time": history.time[rows],
        "process": processes[branches],
        "from": sources[branches],
        "to": targets[branches],
    }
    if trackers:
        columns |= _trackers(arm, history, rows)
    return pd.DataFrame(columns)


def patient_table(arm: Arm, history: History) -> pd.DataFrame:
    """Who each patient was at the start, when they died (if they did), and their totals.

    Trackers are as they stood at death or the horizon.
    """
    values = history.patients.values
    columns = {
        "strategy": arm.name,
        "replication": values[REPLICATION],
        "patient": values[PATIENT],
        "death_time": np.where(np.isfinite(history.death), history.death, np.nan),
        **dict(zip(TOTALS, Valuation(arm, history).totals_alone(), strict=True)),
    }
    if arm.arrivals:
        columns["arrival"] = values[ARRIVAL]
    for name in sorted(arm.attributes):
        columns[f"attribute.{name}"] = _shown(arm, name, values[name])
    for process in arm.processes:
        names = np.array([state.name for state in process.states])
        columns[f"start.{process.name}"] = names[values[process.state_variable]]
    if arm.trackers:
        columns |= _trackers(arm, history, last_rows(history))
    for name, amounts in zip(arm.outcomes, outcome_values(arm, history), strict=True):
        columns[f"outcome.{name}"] = amounts
    return pd.DataFrame(columns)


def stay_table(arm: Arm, history: History, first_patient: int, time_unit: str) -> pd.DataFrame:
    """A row for each stay in a living state, by patient and process. Patients are numbered on from
    `first_patient`."""
    stays = pd.concat(
        [_stays_in(arm, history, number) for number in range(len(arm.processes))], ignore_index=True
    ).sort_values("who", kind="stable", ignore_index=True)
    who, rows = stays.pop("who").to_numpy(), stays.pop("row").to_numpy()
    stays.insert(0, "patient", first_patient + who)
    stays.insert(0, "strategy", arm.name)
    stays["event"], stays["time_unit"] = stays["to"].notna().astype(int), time_unit
    attributes = {name: history.patients.values[name][who] for name in sorted(arm.attributes)}
    trackers = {name: history.values[name][rows] for name in arm.stated_trackers}
    own = {
        f"{kind}.{name}" if name in stays else name: _shown(arm, name, values)
        for kind, columns in (("attribute", attributes), ("tracker", trackers))
        for name, values in columns.items()
    }
    return pd.concat([stays, pd.DataFrame(own)], axis=1)


def _stays_in(arm: Arm, history: History, number: int) -> pd.DataFrame:
    """One process's stays, with each patient's position (`who`) and the `row` that began it."""
    process, branches, rows = arm.processes[number], arm.branches, history.by_patient
    enters = np.append(False, ((branches.process == number) & (branches.event == ""))[1:])
    rows = rows[(rows < len(history.patients)) | enters[history.branch[rows]]]
    who, start = history.patient[rows], history.time[rows]
    state = history.values[process.state_variable][rows].astype(int)
    names = np.array([state.name for state in process.states], object)
    goes_on, death = np.append(who[1:] == who[:-1], False), history.death[who]
    horizon = arm.own_horizons(history.patients.values["age"])[who] if arm.end_age else arm.horizon
    stop = np.where(goes_on, np.roll(start, -1), np.minimum(death, horizon))
    last = np.where(np.isfinite(death), np.array(DEAD_ELSEWHERE, object), np.array(None))
    columns = {"who": who, "row": rows, "process": process.name, "from": names[state]}
    columns |= {
        "to": np.where(goes_on, np.roll(names[state], -1), last),
        "start": start,
        "stop": stop,
    }
    living = ~np.array([own.death for own in process.states])[state]
    # A cycle model's last transitions come at the horizon, and begin no stay.
    return pd.DataFrame(columns)[
        living & (goes_on | np.isfinite(death) | (start < stop) | (start == 0))
    ]


def _trackers(arm: Arm, history: History, rows: Indices) -> dict[str, Numeric]:
    return {f"tracker.{n}": _shown(arm, n, history.values[n][rows]) for n in arm.stated_trackers}


def _shown(arm: Arm, name: str, values: Floats) -> Numeric:
    """The values of an attribute or a tracker, with text in place of its codes."""
    labels = arm.labels.get(name)
    return np.array(labels)[values.astype(int)] if labels else values
