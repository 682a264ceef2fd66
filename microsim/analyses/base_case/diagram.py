"""The states of a process on an ellipse, so that no arrow has to pass through a state."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch, Patch
from matplotlib.transforms import ScaledTranslation

from microsim.analyses.base_case.tables import RunTables
from microsim.errors import InputError, Place, suggest
from microsim.report.style import colour, label

_MOST_BOXES = 6
"""With more states, arrows would cross the boxes, so names go outside a ring of circles."""


def plot_diagram(run: RunTables, process: str, ax: Axes) -> Axes:
    """Arrows are as wide as the move is frequent. Start states have a heavy edge."""
    names = list(run.model.scenario.processes)
    if process not in names:
        raise InputError.at(Place(), f"unknown process '{process}'", suggest(process, names))
    versions = [arm.processes[names.index(process)] for arm in run.model.arms]
    states, starts = versions[0].states, {t for version in versions for t in version.start.targets}
    count = len(states)
    angles = np.pi / 2 + np.pi / count - 2 * np.pi * np.arange(count) / count
    spots = {s.name: (np.cos(a), np.sin(a)) for s, a in zip(states, angles, strict=True)}
    crowded = count > _MOST_BOXES
    boxes = {}
    for index, state in enumerate(states):
        look: dict[str, Any] = {
            "facecolor": "#E4E4E4" if state.death else "#EAF4FA",
            "edgecolor": "#555555" if state.death else colour(0),
            "linewidth": 2.4 if index in starts else 0.8,
        }
        (x, y), text = spots[state.name], label(state.name.replace("_", " "), 14)
        if crowded:
            boxes[state.name] = ax.add_patch(Circle((x, y), min(0.06, 1 / count), zorder=3, **look))
            side = "center" if abs(x) < 0.35 else "left" if x > 0 else "right"
            level = "center" if abs(x) >= 0.35 else "bottom" if y > 0 else "top"
            ax.text(1.1 * x, 1.1 * y, text, ha=side, va=level, size=9.5 if count < 20 else 7)
        else:
            box = look | {"boxstyle": "round,pad=0.5"}
            drawn = ax.text(x, y, text, ha="center", va="center", bbox=box, zorder=3)
            boxes[state.name] = cast(Patch, drawn.get_bbox_patch())

    counts = run.event_counts.query("process == @process")
    moves = counts.groupby(["from", "to"], sort=False)["per_patient"].mean()
    for (source, target), frequency in moves.items():
        weight = np.sqrt(frequency / moves.max()) if frequency else 0.0
        pen: dict[str, Any] = {
            "arrowstyle": "-|>",
            "mutation_scale": 11 + 6 * weight,
            "linewidth": 0.5 + 2 * weight,
            "linestyle": "-" if frequency else ":",
            "color": str(0.6 - 0.42 * weight),
            "zorder": 4 + weight,
        }
        if source == target:  # A loop below the state, measured in inches from its centre.
            inches = ax.figure.dpi_scale_trans + ScaledTranslation(
                *spots[source], cast(Any, ax.transData)
            )
            ends = (-0.12, -0.15), (0.12, -0.15)
            pen |= {"transform": inches, "clip_on": False, "connectionstyle": "arc3,rad=2"}
        else:
            bend = (0.04 if crowded else 0.12) if (target, source) in moves.index else 0.0
            ends = spots[source], spots[target]
            pen |= {"patchA": boxes[source], "patchB": boxes[target]}
            pen["connectionstyle"] = f"arc3,rad={bend}"
        ax.add_artist(FancyArrowPatch(*ends, **pen))
    heights = [y for _, y in spots.values()]
    margin = 0.5 if any(source == target for source, target in moves.index) else 0.3
    if crowded:
        ax.set_aspect("equal")
    ax.set(
        xlim=(-1.5, 1.5) if crowded else (-1.3, 1.3),
        ylim=(min(heights) - margin, max(heights) + margin),
    )
    ax.set_title(label(process), weight="bold")
    ax.set_axis_off()
    return ax
