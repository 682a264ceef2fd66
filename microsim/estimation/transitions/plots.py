"""Plots of a multi-state fit. Each returns its legend's entries."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from microsim.errors import InputError, Place
from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.arguments import one_of
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.survival.observed import grouping
from microsim.estimation.survival.plots import plot_fit
from microsim.estimation.survival.tables import SurvivalTables
from microsim.estimation.transitions.conversions import sojourns
from microsim.estimation.transitions.routes import Route
from microsim.estimation.transitions.tables import TransitionTables
from microsim.numeric import Floats, Numeric
from microsim.report.style import GREY, Entries, colour, label, share_over_time

Part = TypeVar("Part")
_GRID = np.linspace(0, 1, 150) ** 2
_CONVERSIONS = {
    "median": ("--", "From the median"),
    "survival": (":", "From survival at one time"),
    "rate": ("-.", "From events"),
}


def plot_route(result: TransitionTables, name: str | None, ax: Axes) -> Entries:
    if not result.routes:
        remedy = "Use the likelihood method, or plot the conversions."
        raise InputError.at(Place(), "no family was fitted", remedy)
    _, route = _pick({route.name: route for route in result.routes}, name, "transition")
    file, settings = result.histories.file, result.settings
    tables = SurvivalTables(
        file, settings.time_unit, settings.horizon, (), route.sample, route.comparison
    )
    entries = plot_fit(tables, route.family, ax)
    if follows_history(result, route):
        names, groups = grouping(route.sample)
        for index, (line, _) in enumerate(entries[: len(names)]):
            assert isinstance(line, Line2D)
            line.set_data(*_among_those_at_risk(route, groups == index))
    ax.set(title=label(f"{route.name}: {route.family}", 50), ylabel="Event-free")
    return entries


def follows_history(result: TransitionTables, route: Route) -> bool:
    """Say whether a transition's hazard depends on a frailty, or on what came before the stay."""
    fixed = result.histories.design.shared().without(result.histories.terms.names).covariates
    return bool(route.fit.frailty) or any(own not in fixed for own in route.fit.covariates)


@np.errstate(all="ignore")
def _among_those_at_risk(route: Route, chosen: Numeric) -> tuple[Floats, Floats]:
    """Give times, and the curve of the mean fitted hazard of the `chosen` stays then at risk.

    Later stays are cut short by the end of follow-up, so the mean of all the stays' curves would
    not be what the Kaplan-Meier curve estimates.
    """
    rows, frailties = route.sample.rows(chosen), route.frailties
    family = route.fit.at(rows.design.strata, list(rows.design.matrix.T))
    weights = rows.weight * (1 if frailties is None else frailties[chosen])
    times, amounts = rows.entry.min() + np.ptp([rows.entry.min(), rows.time.max()]) * _GRID, [0.0]
    for start, end in pairwise(times):
        first, last = (np.clip(edge, rows.entry, rows.time) for edge in (start, end))
        used = np.where(first < last, family.between(first, last), 0)
        amounts.append(
            (end - start) * np.sum(weights * used) / np.sum(rows.weight * (last - first))
        )
    return times, np.exp(-np.nancumsum(amounts))


def plot_occupancy(result: TransitionTables, name: str | None, ax: Axes) -> Entries:
    histories = result.histories
    arm, stays = _pick(dict(histories.arms()), name, "arm")
    times, states = np.linspace(0, stays["stop"].max(), 400), list(histories.next_states)
    table = aalen_johansen(stays, times, errors=False)
    shares = table.pivot(index="time", columns="state", values="probability")
    greys = iter(np.linspace(0.7, 0.93, len(histories.deaths) + 1)[1:])
    colours = [
        str(next(greys)) if s in histories.deaths else colour(k) for k, s in enumerate(states)
    ]
    layers = shares.reindex(columns=states, fill_value=0).to_numpy().T
    areas = ax.stackplot(times, layers, colors=colours, lw=0, step="post")
    share_over_time(ax, "Patients", result.settings.time_unit, times[-1])
    ax.set_title(label(arm) if histories.design.by else "")
    ax.grid(visible=False)
    return list(zip(areas, states, strict=True))


def plot_conversions(result: TransitionTables, name: str | None, ax: Axes) -> Entries:
    state, rows = _pick(dict(list(result.conversions.groupby("state", sort=False))), name, "state")
    samples = {arm: sample for s, arm, sample, _ in sojourns(result.histories) if s == state}
    entries = Entries()
    for index, (arm, sample) in enumerate(samples.items()):
        times = np.linspace(0, sample.time.max(), 400)
        observed = kaplan_meier(sample.time, sample.events, times, None, sample.weights)["survival"]
        line = ax.step(times, observed, where="post", color=colour(index), lw=1.8)[0]
        entries.append((line, f"Kaplan-Meier: {arm}" if len(samples) > 1 else "Kaplan-Meier"))
        for row in rows[rows["arm"] == arm].itertuples():
            dashes = _CONVERSIONS[row.method][0]
            ax.plot(times, np.exp(-row.rate * times), color=colour(index), ls=dashes, lw=0.9)
    share_over_time(ax, "Still in the state", result.settings.time_unit, rows["follow_up"].max())
    ax.set_title(label(state))
    keys = [(Line2D([], [], color=GREY, ls=ls, lw=0.9), text) for ls, text in _CONVERSIONS.values()]
    return [*entries, *keys]


def _pick(parts: Mapping[str, Part], name: str | None, what: str) -> tuple[str, Part]:
    """Give the name and the part that was asked for, by default the first."""
    name = one_of(what, name, parts)
    return name, parts[name]
