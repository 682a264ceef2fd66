"""How far two strategies can differ for one patient, judged from the model and not from a run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from microsim.model.ir.discount_rate import UNDISCOUNTED, DiscountRate
from microsim.model.ir.expressions import Expression
from microsim.model.model import Model
from microsim.scenario.document import KeyPath

_LONGEST_LIFE = 120.0
_TOTAL_OF = {"costs": "cost", "qalys": "qalys", "utility": "qalys", "disutility": "qalys"}


def longest_years(model: Model, rate: DiscountRate = UNDISCOUNTED) -> float:
    """The years that a patient can live within the horizon, discounted at this rate."""
    years = min(model.horizon / model.common.per_year, _LONGEST_LIFE)
    return rate.annuity(years)


class Values:
    """Every value that a strategy reads from the scenario, with where it is stated."""

    def __init__(self, model: Model, strategy: str) -> None:
        self.model, self.own = model, model.scenario.strategies[strategy]
        (typed,) = (each for each in model.typed.strategies if each.arm.name == strategy)
        self.stated = [(value.path, value.folded) for value in typed.stated]

    @cached_property
    def largest_lump_sums(self) -> dict[str, float]:
        """For each total, the largest of the lump sums that are the same for every patient."""
        largest = {"qalys": 0.0, "cost": 0.0}
        for path, expression in self.stated:
            total, is_rate = _valued(path) or ("", True)
            if not is_rate and math.isfinite(size := _size(expression)):
                largest[total] = max(largest[total], size)
        return largest

    def largest_gaps(self, other: Values) -> dict[str, float]:
        """For each total, the most that one stay or event can be worth more in one strategy.

        It is 0 where they must agree, as in QALYs if they differ only in a price. It is infinite
        where they can give a patient different histories.
        """
        gaps = {"life_years": 0.0, "qalys": 0.0, "cost": 0.0}
        for path, gap in self._changes(other):
            if (valued := _valued(path)) is None:
                return dict.fromkeys(gaps, math.inf)
            total, is_rate = valued
            gaps[total] = max(gaps[total], gap * longest_years(self.model) if is_rate else gap)
        return gaps

    def _changes(self, other: Values) -> Iterator[tuple[KeyPath, float]]:
        """Each place where the strategies' values differ, and by how much."""
        shapes = [(v.own.start, v.own.resources, len(v.stated)) for v in (self, other)]
        if (
            shapes[0] != shapes[1] or self.model.variant.user_processes
        ):  # Python code may do anything.
            yield (), math.inf
        for (path, a), (_, b) in zip(self.stated, other.stated, strict=False):
            if a != b:
                plain = math.isfinite(_size(a) + _size(b))
                yield path, float(np.abs(_values(a) - _values(b)).mean()) if plain else math.inf


def _values(expression: Expression) -> np.ndarray:
    return np.asarray(math.inf if expression.known is None else expression.known)


def _size(expression: Expression) -> float:
    """The mean size over parameter draws. Infinite for a value that differs between patients."""
    return float(np.abs(_values(expression)).mean())


def _valued(path: KeyPath) -> tuple[str, bool] | None:
    """The total that the value at `path` adds to, and whether it is a rate. None if it is other."""
    match path:
        case ("processes", _, "states", _, "on_entry", str(key), *_) | ("on_death", str(key), *_):
            is_rate = False
        case ("processes", _, "states", _, "transitions", _, "on_transition", str(key), *_):
            is_rate = False
        case ("processes", _, "states", _, "events", _, str(key), *_):
            is_rate = False
        case ("processes", _, "states", _, str(key), *_):
            is_rate = True
        case _:
            return None
    return (_TOTAL_OF[key], is_rate) if key in _TOTAL_OF else None
