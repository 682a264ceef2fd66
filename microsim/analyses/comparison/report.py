"""The report of `compare`, and its figure."""

from __future__ import annotations

from matplotlib.axes import Axes

from microsim.analyses.comparison import words
from microsim.analyses.comparison.tables import ComparisonTables
from microsim.analyses.plotting import merged
from microsim.errors import InputError, Place, listing, suggest
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.style import Entries, colour, label, legend, panels, share_over_time

_MOST_PANELS = 12


def page(result: ComparisonTables) -> Page:
    answer: list[Block] = [Text(words.verdict(result), "lead")]
    answer += [
        Text(str(warning), "warning") for warning in (*result.warnings, *words.cautions(result))
    ]
    answer += [Grid(cells, caption, columns) for caption, cells, columns in words.grids(result)]
    survival: list[Block] = []
    if any(run.model.horizon for run in result.runs.values()):
        shown = _strategies(result)[:_MOST_PANELS]
        figure, axes = panels(len(shown))
        entries = [plot_survival(result, name, ax) for name, ax in zip(shown, axes, strict=True)]
        legend(figure, merged(entries), loc="outside lower center", ncols=4)
        survival.append(Picture("compared_survival", figure, "Survival in each scenario."))
    return Page(
        "Scenarios compared", listing(result.runs, 12), {"Answer": answer, "Survival": survival}
    )


def plot_survival(result: ComparisonTables, strategy: str | None, ax: Axes) -> Entries:
    known, entries, end = _strategies(result), Entries(), 0.0
    if (strategy := strategy or known[0]) not in known:
        raise InputError.at(Place(), f"unknown strategy '{strategy}'", suggest(strategy, known))
    first = next(iter(result.runs.values())).model
    for index, (name, run) in enumerate(result.runs.items()):
        if len(curve := run.survival[lambda table: table["strategy"] == strategy]):
            time = curve["time"] * first.common.per_year / run.model.common.per_year
            entries.append((ax.plot(time, curve["survival"], color=colour(index))[0], name))
            end = max(end, time.max())
    share_over_time(ax, "Alive", first.scenario.time_unit, end or 1)
    ax.set_title(label(strategy))
    return entries


def _strategies(result: ComparisonTables) -> list[str]:
    return list(dict.fromkeys(s for run in result.runs.values() for s in run.model.strategies))
