"""Histories as a study would have seen them: at visits, through imperfect tests."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from microsim.engines.history import History
from microsim.engines.patients import Rows, groups
from microsim.engines.randomness.streams import uniforms
from microsim.errors import InputError
from microsim.model.compile.visits import MAX_VISITS, BoundTest, VisitSchedule
from microsim.model.ir import distributions
from microsim.model.ir.arm import Arm
from microsim.model.ir.expressions import state_of
from microsim.model.ir.scopes import PATIENT
from microsim.numeric import SAME_TIME, Floats, Indices


class _Visits:
    """Some visits, with each patient's variables as they stood at each.

    Visit i is patient `who[i]`'s, with this `number` and `time`. It follows any event at its time.
    """

    def __init__(self, history: History, who: Indices, number: Indices, time: Floats) -> None:
        self.number, self.time, self.keys = number, time, history.patients.keys[who]
        events = history.by_patient
        order = np.lexsort(
            (np.r_[history.time[events] * SAME_TIME, time], np.r_[history.patient[events], who])
        )
        is_visit, latest = order >= len(events), np.empty_like(who)
        passed = np.maximum.accumulate(np.where(is_visit, 0, order))
        latest[order[is_visit] - len(events)] = events[passed[is_visit]]
        self.values = {name: column[who] for name, column in history.patients.values.items()}
        self.values |= {name: column[latest] for name, column in history.values.items()}

    def scope(self, rows: Indices) -> Rows:
        return Rows(self.values, rows, self.time[rows])

    def uniform(self, stream: str, rows: Indices) -> Floats:
        """Return a random number for each of these visits, keyed by its patient and its number."""
        return uniforms(self.keys[rows], stream, self.number[rows])


@np.errstate(all="ignore")
def panel_table(arm: Arm, study: VisitSchedule, history: History) -> pd.DataFrame:
    """Return a row for each visit, in order of patient and time, as `SimulatedStudy.panel` has."""
    who, number, time, closing = _attended(study, history)
    dead = history.death[who] * SAME_TIME <= time
    known_before = np.roll(dead, 1) & (np.roll(who, 1) == who) & (number > 0)
    kept = ~(dead if study.spec.death == "unrecorded" else known_before)
    if study.spec.death == "exact":
        time = np.where(dead, history.death[who], time)
    who, number, time = who[kept], number[kept], time[kept]
    closing, dead = closing[kept], dead[kept]

    visits, truth = _Visits(history, who, number, time), {}
    death = np.full(len(who), None)
    for process in arm.processes:
        state = visits.values[process.state_variable]
        truth[process.name] = np.array([s.name for s in process.states], dtype=object)[state]
        ended = np.array([s.death for s in process.states])[state]
        death[ended] = truth[process.name][ended]

    results: dict[str, NDArray[Any]] = {}
    for test in study.tests:
        result = _result(test, visits, study.spec.first_state_known)
        living, chance = np.flatnonzero(~dead), np.zeros(len(who))
        chance[living] = test.missing(visits.scope(living))
        for earlier, label, instead in reversed(test.missing_after):
            rows = living[results[earlier][living] == label]
            chance[rows] = instead(visits.scope(rows))
        result[living[visits.uniform(f"{test.name} missing", living) < chance[living]]] = None
        results[test.name] = np.where(dead & (truth[test.process] != death), death, result)
        if study.spec.alive_code is not None:
            results[test.name][closing & ~dead] = study.spec.alive_code

    columns = {"patient": visits.values[PATIENT], "visit": number, "time": time, **results}
    for name in sorted(arm.attributes):
        labels, values = arm.labels.get(name), visits.values[name]
        own = f"attribute.{name}" if name in (*columns, "data_source") else name
        columns[own] = np.array(labels)[values.astype(int)] if labels else values
    columns |= {f"true.{name}": states for name, states in truth.items()}
    return pd.DataFrame(columns).assign(data_source="simulated")


def _attended(
    study: VisitSchedule, history: History
) -> tuple[Indices, Indices, Floats, NDArray[np.bool_]]:
    """Return each attended visit's patient, number and time, and whether it closes the study.

    The visits are those that there would be if nobody died. Where deaths are recorded, everyone is
    traced when follow-up ends. If only the dead were, survivors' time after their last visit would
    be lost, and death rates overstated.
    """
    patients, traced = history.patients, study.spec.death != "unrecorded"
    count = len(patients)
    every, sd, until = (
        np.full(count, q(patients.values)) for q in (study.every, study.sd, study.until)
    )
    active, now = np.arange(count), np.zeros(count)
    rounds = [(active, now, np.zeros(count, dtype=bool))]
    for visit in itertools.count(1):
        if visit > MAX_VISITS + 1:
            cause = f"a patient has more than the limit of {MAX_VISITS:,} visits"
            raise InputError.at(study.every.place, cause, "Lengthen it, or shorten `until`.")
        uniform = uniforms(patients.keys[active], "visit gap", visit)
        gap = np.maximum(
            distributions.gamma(uniform, every[active], sd[active]), 1e-6 * every[active]
        )
        now = np.where(sd[active] > 0, now + gap, visit * every[active])
        closes = now >= until[active] * SAME_TIME
        due = traced | (now * SAME_TIME <= until[active])
        rounds.append(
            (active[due], np.where(closes, until[active], now)[due], (closes & traced)[due])
        )
        active, now = active[~closes], now[~closes]
        if not active.size:
            break
    who, time, closing = (np.concatenate(column) for column in zip(*rounds, strict=True))
    number = np.repeat(np.arange(len(rounds)), [len(due) for due, _, _ in rounds])

    visits, optional = _Visits(history, who, number, time), np.flatnonzero((number > 0) & ~closing)
    missed = visits.uniform("visit missed", optional) < study.missed(visits.scope(optional))
    kept = np.delete(np.arange(len(who)), optional[missed])
    kept = kept[np.argsort(who[kept], kind="stable")]
    return who[kept], number[kept], time[kept], closing[kept]


def _result(test: BoundTest, visits: _Visits, first_known: bool) -> NDArray[Any]:
    """Return a test's result at each visit. If `first_known`, the first visit's is never wrong."""
    codes = np.zeros(len(visits.time), dtype=np.intp)
    for state, rows in groups(visits.values[state_of(test.process).key]):
        choice = test.results[state]
        codes[rows] = choice(visits.scope(rows), visits.uniform(choice.stream, rows))
        if first_known:
            codes[rows[visits.number[rows] == 0]] = test.right[state]
    return np.array(test.labels, dtype=object)[codes]
