"""Plots of a probabilistic analysis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from microsim.analyses.base_case.plots import draw_plane
from microsim.analyses.plotting import in_currency, legend_beside
from microsim.analyses.psa.tables import PsaTables
from microsim.model.labels import parameter_label
from microsim.numeric import Floats
from microsim.report.palette import Palette
from microsim.report.style import GREY, Entries, colour, ink, thousands

_MOST_PARAMETERS = 5
_FURTHEST_ICER = 4
"""As a multiple of the tables' last threshold, and so ten times the scenario's own."""


def plot_plane(psa: PsaTables, ax: Axes, chosen: Sequence[str] = ()) -> Axes:
    dots = psa.draws.set_index(["strategy", "draw"])
    palette = Palette.of(psa._decision, chosen)
    return draw_plane(psa.model, psa.psa_summary, psa.psa_incremental, dots, ax, palette)


def plot_acceptability(psa: PsaTables, ax: Axes, chosen: Sequence[str] = ()) -> Axes:
    """Draw each strategy's acceptability curve, made heavy where it is best on average."""
    thresholds = _past_the_icers(psa)
    curves = psa._acceptability(thresholds)
    # A strategy that is off the frontier may still be the likeliest to be best.
    likeliest = curves.loc[curves.groupby("threshold")["probability"].idxmax(), "strategy"]
    palette = Palette.of(psa._decision, chosen, likeliest.unique())
    lines: dict[str, Artist] = {}
    for strategy, curve in curves.groupby("strategy", sort=False):
        name, x, y = str(strategy), curve["threshold"], curve["probability"]
        (lines[name],) = ax.plot(x, y, **palette.pen(name, lw=1.3))
        ax.plot(x, y.where(curve["frontier"]), color=palette.colour(name), lw=7, alpha=0.3)
    entries = palette.entries(lines)
    entries.append(
        (ax.plot([], [], color=GREY, lw=7, alpha=0.3)[0], "Best on average (the frontier)")
    )
    ax.set(ylabel="Probability most cost-effective", ylim=(-0.02, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _over_thresholds(psa, ax, entries, thresholds[-1])


def _past_the_icers(psa: PsaTables) -> Floats:
    """Return the tables' thresholds, and more if the curves would cross near or beyond their end.

    A far greater ICER is not followed, since that would crush the range in which anyone decides.
    """
    own, icers = psa.thresholds, psa.psa_incremental["icer"]
    icer = icers[icers <= _FURTHEST_ICER * own[-1]].max()
    if not icer > 0.8 * own[-1]:
        return own
    return np.append(own, np.linspace(own[-1], 2 * icer, 101)[1:])


def plot_evpi(psa: PsaTables, ax: Axes) -> Axes:
    """Draw the EVPI against the threshold, and the five EVPPIs that peak highest, with errors."""
    total, partial = psa.evpi, psa.evppi
    total = total.assign(
        evpi_without_noise=total["evpi_without_noise"].mask(psa._quoted_evpi["inflated"].to_numpy())
    )
    lines = [("evpi" if psa.plan.exact else "evpi_without_noise", "-", "All parameters (the EVPI)")]
    lines += [("evpi", ":", "All, inflated by simulation noise")] * (not psa.plan.exact)
    entries: Entries = [
        (ax.plot(total["threshold"], total[column], color=ink(), ls=style)[0], name)
        for column, style, name in lines
        if total[column].notna().any()
    ]
    peaks = partial.groupby("parameter")["evppi_adjusted"].max().nlargest(_MOST_PARAMETERS)
    for index, name in enumerate(peaks.index[peaks > 0]):
        curve = partial[partial["parameter"] == name]
        x, y, margin = curve["threshold"], curve["evppi_adjusted"], 2 * curve["evppi_cautious_se"]
        ax.fill_between(x, y - margin, y + margin, color=colour(index), alpha=0.25, lw=0)
        line = ax.plot(x, y, color=colour(index), lw=1.2)[0]
        entries.append((line, parameter_label(psa.model, name)))
    if (peaks > 0).any():
        entries.append((Patch(color=GREY, alpha=0.25, lw=0), "± 2 standard errors"))
    ax.set(ylabel=in_currency(psa.model, "Value of information per patient"))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(thousands())
    return _over_thresholds(psa, ax, entries, psa.thresholds[-1])


def _over_thresholds(psa: PsaTables, ax: Axes, entries: Entries, end: float) -> Axes:
    """Finish a plot against the threshold: label that axis, mark the model's, add the legend."""
    if psa.model.threshold is not None:
        entries.append((ax.axvline(psa.model.threshold, color=GREY, ls="--", lw=1), "Threshold"))
    unit = psa.model.effect.each
    ax.set(xlabel=in_currency(psa.model, f"Willingness to pay {unit}"), xlim=(0, end))
    ax.xaxis.set(major_formatter=thousands(), major_locator=MaxNLocator(4))
    legend_beside(ax, entries)
    return ax
