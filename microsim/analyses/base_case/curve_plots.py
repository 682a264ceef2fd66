"""Plots over time: survival and occupancy."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from microsim.analyses.base_case.tables import RunTables
from microsim.errors import InputError, Place, suggest
from microsim.model.ir.arm import DEAD_ELSEWHERE
from microsim.model.labels import state_label
from microsim.report.style import colour, label, legend, share_over_time, visible_points

Entries = list[tuple[Artist, str]]


def plot_survival(run: RunTables, ax: Axes) -> Axes:
    entries: Entries = []
    for index, (strategy, curve) in enumerate(run.survival.groupby("strategy", sort=False)):
        times, band = curve["time"].to_numpy(), curve[["lower", "upper"]].to_numpy().T
        seen = visible_points(times, band)
        ax.fill_between(times[seen], *band[:, seen], color=colour(index), alpha=0.2, lw=0)
        entries.append(
            (ax.plot(curve["time"], curve["survival"], color=colour(index))[0], strategy)
        )
    share_over_time(ax, "Alive", run.model.scenario.time_unit, run.model.horizon)
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax


def plot_occupancy(run: RunTables, strategy: str, process: str, ax: Axes) -> Entries:
    """Stacked, with the dead in grey on top. Returns the legend's entries, top first."""
    processes = {p.name: p for p in run.model.arm(strategy).processes}
    if process not in processes:
        raise InputError.at(Place(), f"unknown process '{process}'", suggest(process, processes))
    table = run.occupancy
    table = table[(table["strategy"] == strategy) & (table["process"] == process)]
    shares = table.pivot(index="time", columns="state", values="proportion")
    states = [state for state in processes[process].states if not state.death]
    dead = [name for name in table["state"].unique() if name not in {s.name for s in states}]
    # A decision tree's nodes hold nobody, and would take up the legend and the colours.
    versions = (p for arm in run.model.arms for p in arm.processes if p.name == process)
    held = {
        s.name
        for p in versions
        for s in p.states
        if not any(t.timing.is_instant for t in s.transitions)
    }
    living = [state.name for state in states if state.name in held]
    colours: list[Any] = [colour(index) for index in range(len(living))]
    colours += [str(grey) for grey in np.linspace(0.7, 0.93, len(dead) + 1)[1:]]
    times, layers = shares.index.to_numpy(), shares[living + dead].to_numpy().T
    edges = np.vstack([0 * times, layers.cumsum(axis=0)])
    seen = visible_points(times, edges)
    around = np.append(times[seen], times[seen][::-1])
    areas = [  # As `stackplot`, which takes several times as long.
        ax.add_artist(Polygon(np.c_[around, np.append(top, bottom[::-1])], fc=shade, lw=0))
        for (bottom, top), shade in zip(pairwise(edges[:, seen]), colours, strict=True)
    ]
    share_over_time(ax, "Patients", run.model.scenario.time_unit, run.model.horizon)
    ax.set_title(label(strategy))
    ax.grid(visible=False)
    names = [state_label(run.model, process, name) for name in living + dead]
    names = [name.replace(DEAD_ELSEWHERE, "dead in another process") for name in names]
    return list(zip(areas[::-1], names[::-1], strict=True))
