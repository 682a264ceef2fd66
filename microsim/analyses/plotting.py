"""What the plots of several analyses share. It loads matplotlib, so import it only from plots."""

from __future__ import annotations

from collections.abc import Iterable

from matplotlib.axes import Axes

from microsim.model import Model
from microsim.report.style import Entries, label, legend


def in_currency(model: Model, what: str) -> str:
    """Return the title of an axis of money, such as "Cost (EUR)"."""
    currency = model.scenario.currency
    return label(f"{what} ({currency})" if currency else what, 60)


def legend_beside(ax: Axes, entries: Entries) -> None:
    """Draw a legend to the right of the axes, level with their top."""
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1))


def merged(panels: Iterable[Entries]) -> Entries:
    """Return the entries of several panels for one legend, with each text once."""
    by_text = {text: artist for entries in panels for artist, text in entries}
    return [(artist, text) for text, artist in by_text.items()]
