"""The colours of the strategies. Of many, those that matter have a colour and the rest are grey."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.artist import Artist

from microsim.model import Model
from microsim.model.labels import strategy_label
from microsim.outcomes.decision import Decision
from microsim.report.prose import counted
from microsim.report.style import Entries, colour

MOST_COLOURS = 9
"""More than this are hard to tell apart."""
PALE = "#C4C4C4"


def highlighted(model: Model, names: str | Sequence[str]) -> list[str]:
    """The labels of the strategies that a user has named. Raises `InputError` for any other."""
    names = [names] if isinstance(names, str) else names
    return [strategy_label(model, model.arm(name).name) for name in names]


@dataclass(frozen=True)
class Palette:
    """Which strategies stand out in a figure, and in which colours."""

    slots: Mapping[str, int]
    """The strategies that stand out, in the model's order, each with the number of its colour."""
    others: tuple[str, ...] = ()
    """The strategies that are grey, or left out where each would need room of its own."""

    @classmethod
    def of(
        cls, decision: Decision, chosen: Sequence[str] = (), also: Iterable[str] = ()
    ) -> Palette:
        """Give colours to all of a few strategies, or to those that matter among many.

        Those are the `chosen`, the best, the reference and the rest of the frontier. Of a long
        frontier it takes those of highest net benefit, or with no threshold the cheapest. Any
        colours that are left go to those in `also`.
        """
        model, names = decision.model, decision.model.strategies
        if len(names) <= MOST_COLOURS:
            return cls({name: index for index, name in enumerate(names)})
        frontier = [n for n in decision.ranking or decision.efficient if n in decision.efficient]
        ranked = dict.fromkeys(
            [*chosen, *frontier[:1], (model.compared or names)[0], *frontier, *also]
        )
        room, slots = max(MOST_COLOURS, len(set(chosen))), dict[str, int]()
        for name in list(ranked)[:room]:
            # Each asks for a colour of its own, and so tends to keep it when the frontier changes.
            wishes = ((names.index(name) + step) % room for step in range(room))
            slots[name] = next(wish for wish in wishes if wish not in slots.values())
        return cls(
            {name: slots[name] for name in names if name in slots},
            tuple(name for name in names if name not in slots),
        )

    def __contains__(self, strategy: object) -> bool:
        return strategy in self.slots

    def colour(self, strategy: str) -> str:
        return colour(self.slots[strategy]) if strategy in self else PALE

    def pen(self, strategy: str, **look: Any) -> dict[str, Any]:
        """The options for a strategy's line. A grey one is thin, and lies behind the others."""
        behind = {} if strategy in self else {"lw": 0.6, "zorder": 0.9}
        return {"color": self.colour(strategy)} | look | behind

    def band(self, strategy: str, alpha: float = 0.2) -> dict[str, Any]:
        """The options for a strategy's band, which is fainter if many may lie over each other."""
        return {
            "color": self.colour(strategy),
            "alpha": alpha * min(1, 3 / len(self.slots)),
            "lw": 0,
        }

    def entries(self, drawn: Mapping[str, Artist]) -> Entries:
        """A legend's entries: one for each strategy that stands out, and one for all the rest."""
        grey = [artist for name, artist in drawn.items() if name not in self]
        named = [(artist, name) for name, artist in drawn.items() if name in self]
        return named + [(artist, counted(len(grey), "other")) for artist in grey[:1]]

    def first(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, with the rows of the strategies that stand out before the others."""
        return table.iloc[table["strategy"].isin(self.others).argsort(kind="stable")]

    def note(self, table: str) -> str:
        """A sentence for the caption of a figure that leaves some strategies out, which names the
        table that has them all. It is empty if none is left out."""
        count = f"{len(self.slots)} of the {len(self.slots) + len(self.others):,} strategies"
        note = f" The figure shows {count}, from the frontier and the reference."
        return f"{note} {table}.csv has them all." * bool(self.others)
