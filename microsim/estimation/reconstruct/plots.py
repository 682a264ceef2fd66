"""A rebuilt curve over the digitised one, and its residuals."""

import numpy as np
from matplotlib.axes import Axes

from microsim.estimation.reconstruct.rebuild import Rebuilt
from microsim.report.style import GREY, colour, legend, share_over_time


def plot_curve(rebuilt: Rebuilt, ax: Axes) -> Axes:
    points, times = rebuilt.points, np.append(0.0, np.unique(rebuilt.time))
    clicked = ax.plot(points.time, points.survival, ".", ms=7, mew=0, color=colour(1), alpha=0.6)[0]
    line = ax.step(times, rebuilt.survival_at(times), where="post", color=colour(0), lw=1.3)[0]
    entries = [(clicked, "Digitised points, as given"), (line, "Rebuilt patients")]
    censored = np.unique(rebuilt.time[~rebuilt.event])
    if 0 < len(censored) <= 300:
        ticks = ax.plot(censored, rebuilt.survival_at(censored), "|", color=colour(0), mew=0.7)[0]
        entries.append((ticks, "Censored (times assumed)"))
    share_over_time(ax, "Survival", "as in the figure", 1.02 * rebuilt.cleaned[0][-1])
    legend(ax, entries, loc="upper right" if rebuilt.cleaned[1][-1] < 0.6 else "lower left")
    return ax


def plot_residuals(rebuilt: Rebuilt, ax: Axes) -> Axes:
    time, residual = rebuilt.curve["time"], 100 * rebuilt.curve["residual"]
    ax.axhline(0, color=GREY, lw=0.8)
    ax.plot(time, residual, ".", ms=4, color=colour(0))
    reach = max(1.0, 1.15 * residual.abs().max())
    ax.set(xlim=(0, 1.02 * time.max()), ylim=(-reach, reach), xlabel="Time (as in the figure)")
    ax.set_ylabel("Rebuilt minus digitised\n(percentage points)")
    return ax
