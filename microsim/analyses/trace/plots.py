"""One patient's history as a timeline."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from microsim.model import Model
from microsim.model.labels import state_label, strategy_label
from microsim.report.style import Entries, colour, ink, label, legend, panels


def timeline_figure(model: Model, patients: pd.DataFrame, events: pd.DataFrame) -> Figure:
    """Return a timeline with a row for each strategy, and in it a bar for each process.

    The bars are coloured by state. A process in which the patient is only ever in one living state
    has no bar, unless all are so.
    """
    processes = {process.name: process for process in model.common.processes}
    deaths = {(name, s.name) for name, p in processes.items() for s in p.states if s.death}
    stays = [
        (patient["strategy"], process, *stay)
        for patient in patients.to_dict("records")
        for process in processes
        for stay in _stays(model, patient, events, process)
    ]
    table = pd.DataFrame(stays, columns=["strategy", "process", "state", "start", "end"])
    dead = pd.MultiIndex.from_frame(table[["process", "state"]]).isin(deaths)
    living = table[~dead & (table["end"] > table["start"])]
    varied = living.groupby("process", sort=False)["state"].nunique() > 1
    shown = list(varied.index[varied] if varied.any() else varied.index)

    figure, (ax,) = panels(1)
    rows = {strategy: row for row, strategy in enumerate(patients["strategy"])}
    height, entries = 0.75 / max(len(shown), 1), Entries()
    for lane, process in enumerate(shown):
        for state, stay in living[living["process"] == process].groupby("state", sort=False):
            bars = ax.barh(
                stay["strategy"].map(rows) + (lane - (len(shown) - 1) / 2) * height,
                stay["end"] - stay["start"],
                0.9 * height,
                left=stay["start"],
                color=colour(len(entries)),
            )
            text = state_label(model, process, str(state))
            entries.append((bars[0], f"{process}: {text}" if len(shown) > 1 else text))
    within = events[events["strategy"].isin(rows) & ~_is_transition(model, events)]
    for (event, times), marker in zip(within.groupby("to", sort=False), cycle("o^vsD")):
        look: dict[str, Any] = {"color": ink(), "mfc": "white", "ms": 5}
        marks = ax.plot(times["time"], times["strategy"].map(rows), marker, **look)
        entries.append((marks[0], str(event).strip("()")))
    for stay in table[dead].itertuples():
        ax.plot(stay.start, rows[stay.strategy], "X", color=ink(), mec="white", ms=9, clip_on=False)
        beside: dict[str, Any] = {"xytext": (8, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(
            label(state_label(model, stay.process, stay.state), 16),
            (stay.start, rows[stay.strategy]),
            **beside,
        )
    ax.set_yticks(
        list(rows.values()), [label(strategy_label(model, strategy), 24) for strategy in rows]
    )
    ax.set(
        xlabel=f"Time ({model.scenario.time_unit})",
        xlim=(0, 1.2 * table["end"].max() or 1),
        ylim=(len(rows) - 0.5, -0.5),
    )
    ax.grid(visible=False, axis="y")
    bands = len(rows) * (0.25 + 0.2 * len(shown))
    figure.set_size_inches(9.5, 0.8 + max(bands, 0.28 * len(entries)))
    legend(figure, entries, loc="outside right upper")
    return figure


def _is_transition(model: Model, events: pd.DataFrame) -> pd.Series:
    """Return which rows of `events` are transitions, and not events within a state."""
    return events["to"].isin({s for p in model.scenario.processes.values() for s in p.states})


def _stays(
    model: Model, patient: dict[str, Any], events: pd.DataFrame, process: str
) -> list[tuple[str, float, float]]:
    """Return each of the patient's states in one process, with the times of entry and exit."""
    own = events[(events["strategy"] == patient["strategy"]) & (events["process"] == process)]
    transitions, arm, end = own[_is_transition(model, own)], model.common, patient["death_time"]
    if pd.isna(end):
        end = model.horizon if arm.end_age is None else patient["life_years"] * arm.per_year
    states, times = (
        [patient[f"start.{process}"], *transitions["to"]],
        [0.0, *transitions["time"], end],
    )
    return list(zip(states, times[:-1], times[1:], strict=True))
