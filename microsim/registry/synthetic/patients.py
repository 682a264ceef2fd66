"""Put a scenario's simulated patients on a calendar, and work out what their care costs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, listing, suggest
from microsim.model.ir.arm import Arm
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import NOW, PATIENT, REPLICATION
from microsim.numeric import Floats, Numeric
from microsim.registry.cohort import inclusion_days
from microsim.registry.days import YEAR, day
from microsim.registry.schema import Synthetic
from microsim.registry.study import Study


@dataclass(frozen=True)
class Simulated:
    """Holds simulated patients, with times as days since 1970. A person is a row of `people`."""

    people: pd.DataFrame
    """It has the columns index, birth, male, death and exit."""
    entries: pd.DataFrame
    """It has the person, day and state of each entry into one of the study's states."""
    spending: pd.DataFrame
    """It has person, category, start, stop and amount, which is a lump sum if start is stop."""


def place_patients(
    study: Study,
    options: Synthetic,
    arm: Arm,
    patients: pd.DataFrame,
    events: pd.DataFrame,
    random: np.random.Generator,
) -> Simulated:
    """Give each simulated patient an index date, and put their history on the calendar.

    `patients` and `events` are the tables of one replication of `arm`.
    """
    process, count = _process(study, options, arm), len(patients)
    in_days, end = YEAR / arm.per_year, day(study.spec.period.end)
    index = _index_days(study, arm, count, random)
    last = np.minimum(end, index + np.round(arm.horizon * in_days))
    death = index + np.round(patients["death_time"].to_numpy() * in_days)
    age = patients.get("attribute.age", study.spec.cohort.age.min + random.uniform(1, 60, count))
    people = pd.DataFrame(
        {
            "index": index,
            "birth": index - np.ceil(np.asarray(age) * YEAR),
            "male": np.asarray(patients.get("attribute.male", random.random(count) < 0.5)) == 1,
            "death": np.where(death <= last, death, np.nan),
            "exit": np.where((last < end) & ~(death <= last), last, np.nan),
        }
    )
    followed = (np.fmin(death, last) - index) / in_days

    def stays_in(process: BoundProcess) -> pd.DataFrame:
        starts = patients.assign(time=0.0, to=patients[f"start.{process.name}"])
        moves = pd.concat([starts, events[events["process"] == process.name]], join="inner")
        stays = moves.sort_values("patient", kind="stable", ignore_index=True)
        stays = stays.rename(columns={"patient": "person", "to": "state"})
        stays["day"] = index[stays["person"]] + np.round(stays["time"] * in_days)
        stays = stays[stays["day"] <= last[stays["person"]]]
        stop = stays.groupby("person")["time"].shift(-1)
        stop = stop.where(stop.notna(), followed[stays["person"]])
        return stays.assign(stop=np.maximum(stop, stays["time"]))

    spent = [rows for p in arm.processes for rows in _spending(arm, p, patients, stays_in(p))]
    spending = (
        pd.concat(spent) if spent else pd.DataFrame(columns=_SPENDING).astype({"person": int})
    )
    for edge in ("start", "stop"):
        spending[edge] = index[spending["person"]] + np.round(
            spending[edge].to_numpy(float) * in_days
        )
    living = {s.name: options.states.get(s.name, s.name) for s in process.states if not s.death}
    stays = stays_in(process)
    stays = stays[stays["state"].isin(living)]
    entries = stays.assign(state=stays["state"].map(living))
    if unknown := sorted(set(entries["state"]) - set(study.states)):
        cause = f"the scenario's patients enter {listing(unknown)}, which the study lacks"
        remedy = "Add the state, or say under `synthetic.states` which one it counts as."
        raise InputError.at(study.place("synthetic", "states"), cause, remedy)
    changed = entries["state"] != entries.groupby("person")["state"].shift()
    return Simulated(people, entries.loc[changed, ["person", "day", "state"]], spending)


def _process(study: Study, options: Synthetic, arm: Arm) -> BoundProcess:
    processes = {process.name: process for process in arm.processes}
    name = options.process or max(processes, key=lambda name: len(processes[name].states))
    if name not in processes:
        place = study.place("synthetic", "process")
        raise InputError.at(place, f"unknown process '{name}'", suggest(name, processes))
    for event in (event for state in processes[name].states for event in state.events):
        raise _unsupported(event.place, "events within a state")
    return processes[name]


def _index_days(study: Study, arm: Arm, count: int, random: np.random.Generator) -> Floats:
    """Draw `count` index days, evenly over those that the limits and the wash-out allow."""
    first, last = inclusion_days(study)
    washout, period = study.spec.cohort.washout, study.spec.period
    days = np.arange(max(first, day(period.start) + (washout.days if washout else 0)), last + 1.0)
    if cycle := arm.cycle:
        # Nobody moves within a cycle, so follow-up that ended mid-cycle would dilute the rates.
        length, left = cycle.length * YEAR / arm.per_year, day(period.end) - days
        days = days[left == np.round(np.round(left / length) * length)]
    if not len(days):
        cause = "the date limits and wash-out leave no day for an index date"
        raise InputError.at(study.place("cohort"), cause, "Widen `cohort.dates`.")
    return random.choice(days, count)


_SPENDING = ["person", "category", "start", "stop", "amount"]


def _spending(
    arm: Arm, process: BoundProcess, patients: pd.DataFrame, stays: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    """Give the costs of the stays in `process`, with start and stop in the scenario's time."""
    for number, state in enumerate(process.states):
        part = stays[stays["state"] == state.name]
        person, start, stop = (part[column].to_numpy() for column in ("person", "time", "stop"))
        scope: dict[str, Numeric] = {PATIENT: person, REPLICATION: 0, NOW: start}
        scope |= {process.state_variable: number, process.entry_variable: start}
        for name in arm.attributes:
            values = patients[f"attribute.{name}"].to_numpy()[person]
            labels = arm.labels.get(name)
            scope[name] = pd.Index(labels).get_indexer(values) if labels else values
        for transition in state.transitions:
            if transition.effects.costs and len(part):
                raise _unsupported(transition.place, "a lump sum on a transition")
        costs: list[tuple[str, Steps | Quantity]] = [*state.costs.items()]
        for category, cost in [*costs, *state.on_entry.costs.items()] if len(part) else ():
            if cost.reads - scope.keys():
                place = (cost.values[0] if isinstance(cost, Steps) else cost).place
                raise _unsupported(place, "a cost that reads a tracker or another process")
            if isinstance(cost, Steps) and cost.varies:
                raise _unsupported(cost.values[-1].place, "a cost that changes other than in steps")
            if isinstance(cost, Steps):
                pieces = cost.pieces(scope, start, stop)
                spans = [(a, b, rate * (b - a) / arm.per_year) for a, b, rate in pieces]
            else:
                spans = [(start, start, cost(scope))]
            for span in spans:
                rows = pd.DataFrame(dict(zip(_SPENDING, (person, category, *span), strict=True)))
                yield rows[rows["amount"] != 0]


def _unsupported(place: Place, what: str) -> InputError:
    remedy = "Give it as a state's `costs` or `on_entry` cost that reads only attributes."
    return InputError.at(place, f"synthetic records cannot carry {what}", remedy)
