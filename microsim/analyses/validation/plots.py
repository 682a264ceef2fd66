"""The model over an observed cohort."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import prediction
from microsim.analyses.validation.tables import pointwise
from microsim.errors import InputError, Place, suggest
from microsim.model.observed import PatientRows
from microsim.report.style import (
    GREY,
    MISS,
    Entries,
    colour,
    ink,
    label,
    share_over_time,
    thousands,
)
from microsim.runs.run import Run
from microsim.units import duration

_MOST_COUNTS = 7


def plot_validation(run: Run, name: str, ax: Axes) -> Entries:
    """Draw the model's curve and its bands over a cohort's, and return the legend's entries."""
    seen = _observation(run, name)
    predicted, unit = prediction(run.model, run.tally, seen.cohort), run.model.scenario.time_unit
    end = _end(run, seen)
    times = np.append(predicted.times[predicted.times < end], end)
    curve = predicted.at(times)
    entries: Entries = [(ax.plot(times, curve, color=colour(0))[0], "Model")]
    if predicted.draws:
        band = ax.fill_between(times, *predicted.interval(times), color=colour(0), alpha=0.3, lw=0)
        entries.append((band, "95% band from uncertain inputs"))
    if seen.points["size"].notna().all():
        times = times[times <= seen.times[-1]]
        sizes = np.interp(times, seen.times, seen.points["size"])
        limits = predicted.expected_range(times, sizes)
        band = ax.fill_between(times, *limits, color=colour(0), alpha=0.18, lw=0)
        entries.append((band, "Expected range for this cohort size"))
    if isinstance(seen.data, PatientRows):
        times = np.unique([0, *seen.data.follow_up[seen.data.events], seen.data.follow_up.max()])
        times = np.union1d(0, seen.mean_count.times) if seen.mean_count else times
        times = times[np.unique(np.linspace(0, len(times) - 1, 1500).astype(int))]
        line = ax.step(times, seen.curve(times)["observed"], where="post", color=ink(), lw=1)[0]
        method = "Aalen-Johansen" if seen.cohort.cause else "Kaplan-Meier"
        entries.append((line, "Observed mean count" if seen.mean_count else method))
    entries += _points(ax, pointwise(seen, predicted), "observed")

    cohort = seen.cohort
    what = "Cumulative incidence" if cohort.cause else "Event-free" if cohort.endpoint else "Alive"
    share_over_time(ax, what, unit, end)
    top = 1.15 * np.nanmax([0.01, *curve, *seen.points[["observed", "observed_upper"]].max()])
    if cohort.cause:
        ax.set_ylim(0, min(1.02, top))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    if cohort.counted:
        bands = (band.get_datalim(ax.transData).ymax for band in ax.collections)
        ax.set(ylim=(0, np.nanmax([top, *bands])), ylabel="Mean count per patient")
        ax.yaxis.set_major_formatter(thousands())
    _numbers_at_risk(ax, seen, unit, end)
    size = f" (n\u00a0=\u00a0{seen.n:,})" if seen.n else ""
    ax.set_title(label(name + size, 32) + ("\ncalibration target" * (seen.kind == "calibration")))
    return entries


def plot_difference(run: Run, name: str, ax: Axes) -> Axes:
    """Draw the model minus the observed at each of a cohort's times, with 95% intervals."""
    seen, unit = _observation(run, name), run.model.scenario.time_unit
    ax.axhline(0, color=colour(0))
    _points(ax, pointwise(seen, prediction(run.model, run.tally, seen.cohort)), "difference")
    end = _end(run, seen)
    scale, measure = (1, "per patient") if seen.mean_count else (100, "% points")
    ax.set(xlabel=f"Time ({unit})", ylabel=f"Model minus observed ({measure})", xlim=(0, end))
    ax.yaxis.set_major_formatter(lambda value, _: f"{round(scale * value, 6) + 0.0:g}")
    _numbers_at_risk(ax, seen, unit, end)
    ax.set_title(label(name, 32) + ("\ncalibration target" * (seen.kind == "calibration")))
    return ax


def plot_risk_groups(groups: pd.DataFrame, name: str, unit: str, ax: Axes) -> Entries:
    """Draw observed against predicted risk in each group of a cohort, with a line for each time."""
    if not len(own := groups[groups["cohort"] == name]):
        cause = f"the cohort '{name}' has no risk groups"
        raise InputError.at(Place(), cause, "Give patient rows, and name their `covariates`.")
    top = min(1.0, 1.08 * np.nanmax(own[["predicted", "observed_upper"]]))
    entries: Entries = [(ax.plot([0, top], [0, top], color=GREY, ls=":", lw=1)[0], "Agreement")]
    for index, (time, rows) in enumerate(own.groupby("time")):
        shade, limits = colour(index), (rows["observed_lower"], rows["observed_upper"])
        ax.vlines(rows["predicted"], *limits, color=shade, lw=1.2)
        line = ax.plot(rows["predicted"], rows["observed"], "o-", color=shade, ms=4.5, lw=0.8)[0]
        entries.append((line, f"By {duration(time, unit)}"))
    ax.set(xlim=(0, top), ylim=(0, top), xlabel="Predicted risk", ylabel="Observed risk")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    ax.set_title(label(name, 32))
    return entries


def _observation(run: Run, name: str) -> Observation:
    named = {seen.cohort.name: seen for seen in observations(run.model)}
    if name not in named:
        raise InputError.at(Place(), f"unknown cohort '{name}'", suggest(name, named))
    return named[name]


def _end(run: Run, seen: Observation) -> float:
    """Return where a cohort's time axis ends: a little past its follow-up, within the horizon."""
    margin = 1.04 if isinstance(seen.data, PatientRows) else 1.2
    return min(run.model.horizon, margin * seen.end) or run.model.horizon


def _points(ax: Axes, points: pd.DataFrame, column: str) -> Entries:
    """Draw a column's values and 95% intervals, marked where the interval excludes the model."""
    outside = points["verdict"].isin(["too_low", "too_high"])
    entries: Entries = []
    for rows, marker, shade, text in (
        (points[~outside], "o", GREY, "Observed, with 95% interval"),
        (points[outside], "D", MISS, "Interval excludes the model"),
    ):
        if not rows.empty:
            weight = 1 if len(points) <= 20 else 0.5
            limits = rows[f"{column}_lower"], rows[f"{column}_upper"]
            ax.vlines(rows["time"], *limits, color=shade, lw=1.4 * weight)
            dots = ax.plot(
                rows["time"], rows[column], marker, color=shade, ms=4.5 * weight, clip_on=False
            )
            entries.append((dots[0], text if limits[0].notna().any() else "Observed"))
    return entries


def _numbers_at_risk(ax: Axes, seen: Observation, unit: str, end: float) -> None:
    """Set the ticks of the time axis, and write the numbers at risk in a row under it."""
    steps = [1, 1.2, 2.4, 3, 6, 10] if unit == "months" else [1, 2, 5, 10]
    rounded = MaxNLocator(_MOST_COUNTS - 1, steps=steps, integer=end >= 3).tick_values(0, end)
    ticks = np.array([tick for tick in rounded if 0 <= tick <= end])
    ax.set_xticks(ticks, [f"{tick:,.6g}" for tick in ticks])
    heading = "Number at risk" + " (rebuilt)" * (seen.form == "digitised")
    if isinstance(seen.data, PatientRows):
        counts = dict(zip(ticks, seen.curve(ticks)["at_risk"], strict=True))
    else:
        counts = {0.0: seen.n} if seen.n else {}
        for time, count in seen.data.at_risk.items():
            if time <= end and time - max(counts, default=-end) >= end / (_MOST_COUNTS + 1):
                counts[time] = count
        if not seen.data.at_risk:
            heading += " (none given)" if not seen.n else " (only n is given)"
    row = ax.secondary_xaxis("bottom")
    row.set_xticks(list(counts), [f"{count:,.0f}" for count in counts.values()])
    row.tick_params(length=0, pad=35, labelsize="small", labelcolor=GREY)
    row.set_xlabel(heading, size="small", color=GREY, labelpad=2 if counts else 45)
