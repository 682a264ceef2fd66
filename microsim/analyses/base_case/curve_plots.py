"""Plots over time: survival and occupancy."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.plotting import legend_beside
from microsim.errors import InputError, Place, suggest
from microsim.model.ir.arm import DEAD_ELSEWHERE
from microsim.model.labels import state_label
from microsim.report.palette import Palette
from microsim.report.style import Entries, colour, label, share_over_time, visible_points


def plot_survival(run: RunTables, ax: Axes, palette: Palette) -> Axes:
    """Draw each strategy's overall survival, with a 95% Monte Carlo band if it has a colour."""
    lines: dict[str, Artist] = {}
    for name, curve in run.survival.groupby("strategy", sort=False):
        times, band = curve["time"].to_numpy(), curve[["lower", "upper"]].to_numpy().T
        if (name := str(name)) in palette:
            seen = visible_points(times, band)
            ax.fill_between(times[seen], *band[:, seen], **palette.band(name))
        (lines[name],) = ax.plot(times, curve["survival"], **palette.pen(name))
    share_over_time(ax, "Alive", run.model.scenario.time_unit, run.model.horizon)
    legend_beside(ax, palette.entries(lines))
    return ax


def plot_occupancy(run: RunTables, strategy: str, process: str, ax: Axes) -> Entries:
    """Draw the shares in one process's states as stacked areas, with the dead in grey on top.

    Returns the legend's entries, from the top area down.
    """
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
    looks: list[dict[str, Any]] = [{"fc": colour(index)} for index in range(len(living))] + _deaths(
        len(dead)
    )
    times, layers = shares.index.to_numpy(), shares[living + dead].to_numpy().T
    edges = np.vstack([0 * times, layers.cumsum(axis=0)])
    seen = visible_points(times, edges)
    around = np.append(times[seen], times[seen][::-1])
    areas = [  # As `stackplot`, which takes several times as long.
        ax.add_artist(Polygon(np.c_[around, np.append(top, bottom[::-1])], lw=0, **look))
        for (bottom, top), look in zip(pairwise(edges[:, seen]), looks, strict=True)
    ]
    share_over_time(ax, "Patients", run.model.scenario.time_unit, run.model.horizon)
    ax.set_title(label(strategy))
    ax.grid(visible=False)
    names = [state_label(run.model, process, name) for name in living + dead]
    names = [name.replace(DEAD_ELSEWHERE, "dead in another process") for name in names]
    return list(zip(areas[::-1], names[::-1], strict=True))


def _deaths(count: int) -> list[dict[str, Any]]:
    """Return the styles of so many death states: greys from dark to pale, evenly spaced.

    Where there are more than three, every other one is hatched.
    """
    greys = np.linspace(0.9, 0.5 if count < 3 else 0.3, count)
    hatched: dict[str, Any] = {"hatch": "////", "ec": "white"} if count > 3 else {}
    return [{"fc": str(grey)} | (hatched if n % 2 else {}) for n, grey in enumerate(greys)][::-1]
