"""Patients' stays from a time and a status for each event, which is how most trials hold them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.transitions.stays import named_like_death, tidied
from microsim.numeric import Floats
from microsim.tables.endpoints import Endpoint
from microsim.tables.survival import Flags

_UNWATCHED_SHARE = 0.05
"""An event gets a warning if over this share of its time at risk is past its censoring."""


def final_events(events: Sequence[str], stated: Sequence[str]) -> list[str]:
    """List the events that are deaths: those stated, or those named like one, or the last."""
    for state in stated:
        if state not in events:
            cause = f"'{state}' is not one of the events"
            raise InputError.at(Place(item="--death"), cause, suggest(state, events))
    return list(stated) or [state for state in events if named_like_death(state)] or [events[-1]]


def stays_between(
    endpoints: Mapping[str, Endpoint], initial: str, deaths: Sequence[str]
) -> tuple[pd.DataFrame, list[Problem]]:
    """Turn endpoints into stays with the columns of `read_stays`, and warn of assumptions.

    Everyone starts in `initial` at time 0, and each event moves them to the state of its name.
    Follow-up ends at death, or else at the patient's latest time. An event at the time of death
    is the death itself, as in progression-free survival.
    """
    if initial in endpoints:
        cause = f"'{initial}' is both the first state and an event"
        raise InputError.at(Place(item="--initial"), cause, "Give the first state another name.")
    names = np.array(list(endpoints), object)
    time = tidied(np.column_stack([endpoint.time for endpoint in endpoints.values()]))
    happened = np.column_stack([endpoint.happened for endpoint in endpoints.values()])
    fatal = np.array([name in deaths for name in names])
    died = (happened & fatal).any(axis=1)
    end = np.where(happened & fatal, time, np.inf).min(axis=1)
    end = np.where(died, end, time.max(axis=1))
    at_death = happened & ~fatal & died[:, None] & (time == end[:, None])

    warnings = []
    for k, (name, endpoint) in enumerate(endpoints.items()):
        source = endpoint.source
        place = Place(source.table.file, item=f"column '{source.time}'")
        remedy = "Count every time from one origin, and in one unit."
        endpoint.refuse(happened[:, k] & (time[:, k] > end), f"{name} comes after death", remedy)
        if fatal[k]:
            again = happened[:, k] & (happened & fatal)[:, :k].any(axis=1)
            endpoint.refuse(again, "the patient has two deaths", "Give each cause its own code.")
        # An endpoint that includes death has an event for everyone who died while it was watched.
        deaths_apart = died & ~happened[:, k] & (time[:, k] == end)
        if (same := at_death[:, k].sum()) and deaths_apart.any():
            cause = f"for {same:,} patients, {name} is at the time of death, and only death counts"
            warnings.append(Problem(place, cause, "If it came first, give it an earlier time."))
        unwatched = np.where(happened[:, k], 0, np.maximum(end - time[:, k], 0)).sum()
        if unwatched > _UNWATCHED_SHARE * (at_risk := unwatched + time[:, k].sum()):
            cause = (
                f"{name} is censored before follow-up ends, and is taken not to have happened in "
                f"between. That is {unwatched / at_risk:.0%} of its time at risk"
            )
            remedy = "Its hazard may be too low. If so, censor the other events at the same time."
            warnings.append(Problem(place, cause, remedy))

    moved = _without_parts(time, happened & ~at_death)
    if (tied := _tied(time, moved)).any():
        lines = np.array(source.table.lines)[endpoint.rows][tied.any(axis=1)]
        cause = (
            f"{len(lines):,} patients have two of {listing(names[tied.any(axis=0)])} at one time "
            f"(line {listing(lines)}), and pass through those states in that order"
        )
        remedy = "Give the events in the order in which they come, or correct the times."
        warnings.append(Problem(Place(source.table.file), cause, remedy))
    patient, event = np.nonzero(moved)
    moves = pd.DataFrame({"patient": patient, "to": names[event], "stop": time[patient, event]})
    alive = np.flatnonzero(~died)
    last = pd.DataFrame({"patient": alive, "to": None, "stop": end[alive]})
    stays = pd.concat([moves, last]).astype({"to": object})
    stays = stays.sort_values(["patient", "stop"], kind="stable", ignore_index=True)
    before = stays.groupby("patient")[["to", "stop"]].shift()
    stays["from"] = before["to"].fillna(initial).astype(object)
    return stays.assign(start=before["stop"].fillna(0.0), row=stays["patient"]), warnings


def _tied(time: Floats, happened: Flags) -> Flags:
    """Mark each event that is at the time of another of the same patient."""
    together = (time[:, :, None] == time[:, None, :]) & happened[:, None, :]
    tied: Flags = happened & (together.sum(axis=2) > 1)
    return tied


def _without_parts(time: Floats, happened: Flags) -> Flags:
    """Leave out each event that only completes a combined one, as in mstate's ebmt4.

    A combined event, such as "both", always comes with the last of two or more others. The patient
    then goes straight to its state.
    """
    tied, kept = _tied(time, happened), happened.copy()
    for k in reversed(range(time.shape[1])):
        own, so_far = happened[:, k], happened & (time <= time[:, [k]])
        if kept[own, k].all() and tied[own, k].all() and (so_far[own].sum(axis=1) > 2).all():
            kept &= ~(own[:, None] & (time == time[:, [k]]))
            kept[:, k] = own
    return kept
