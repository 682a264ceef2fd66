"""The report of `fit partitioned`, and its figure."""

from __future__ import annotations

from matplotlib.axes import Axes

from microsim.estimation.arguments import one_of
from microsim.estimation.partitioned import words
from microsim.estimation.partitioned.tables import PartitionedTables
from microsim.estimation.partitioned.trial import TITLES
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.style import Entries, colour, ink, label, legend, panels, share_over_time

_MOST_PANELS = 12


def page(result: PartitionedTables) -> Page:
    arms = result.trial.design.levels[:_MOST_PANELS]
    figure, axes = panels(len(arms))
    entries = [plot_curves(result, arm, ax) for arm, ax in zip(arms, axes, strict=True)]
    legend(figure, entries[0], loc="outside lower center", ncols=3)
    caption = (
        "Kaplan-Meier curves (steps), the chosen families (thick) and the others (faint). "
        "If the curves cross, the scenario caps each at the next: progression-free survival never "
        "exceeds overall survival."
    )
    answer: list[Block] = [Text(words.description(result), "lead")]
    answer += [Text(str(warning), "warning") for warning in result.warnings]
    families = Grid(words.ranking(result), "", 2, list(result.fits["chosen"]))
    sections: dict[str, list[Block]] = {
        "Curves": [*answer, Picture("curves", figure, caption)],
        "Families": [families],
    }
    return Page("Partitioned survival", result.trial.source, sections)


def plot_curves(result: PartitionedTables, arm: str | None, ax: Axes) -> Entries:
    arms = result.trial.design.levels
    arm = one_of("arm", arm or None, arms)
    fitted, observed = (t[t["arm"] == arm] for t in (result.curves, result.kaplan_meier))
    entries: Entries = []
    for index, (name, chosen) in enumerate(result.chosen.items()):
        steps = observed[observed["endpoint"] == name]
        ax.step([0, *steps["time"]], [1, *steps["survival"]], where="post", color=ink(), lw=0.8)
        for family, curve in fitted[fitted["endpoint"] == name].groupby("family"):
            style = {"lw": 2.0} if family == chosen else {"lw": 0.7, "alpha": 0.35}
            (line,) = ax.plot(curve["time"], curve["survival"], color=colour(index))
            line.set(**style)
            entries += [(line, f"{TITLES[name]}: {family}")] * (family == chosen)
    share_over_time(ax, "Event-free", result.time_unit, result.horizon)
    ax.set_title(label(arm) if len(arms) > 1 else "")
    return entries
