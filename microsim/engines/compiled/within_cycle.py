"""Keep what trackers were before the events of a cycle: `WithinCycle` for one patient."""

from __future__ import annotations

from math import isfinite, nan

from microsim.engines.compiled.records import Assignment
from microsim.engines.compiled.valuing import boundary_from
from microsim.engines.scalar.chances import Earlier, go_back, keep_today
from microsim.engines.scalar.routine import Routine, Values
from microsim.numeric import SAME_TIME, Floats


class Note(Routine):
    """Keep the trackers' values, just before an event at the time `a` changes them."""

    earlier: Earlier
    boundaries: Floats

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        earlier, width = self.earlier, 1 + len(self.earlier.keys)
        if self.boundaries[boundary_from(self.boundaries, a)] <= a / SAME_TIME:
            return 0.0  # An event at a boundary acts on all of the cycle that begins there.
        row = earlier.events * width
        if row == len(earlier.rows):
            return nan
        earlier.rows[row] = a
        for position in range(1, width):
            earlier.rows[row + position] = values[earlier.keys[position - 1]]
        earlier.events += 1
        return 0.0


class CarryBack(Routine):
    """Apply the `set` of a transition at the time `a` to the earlier values too."""

    earlier: Earlier
    sets: tuple[Assignment, ...]
    positions: tuple[int, ...]
    """The position in `Earlier.keys` of each tracker that is set."""

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        earlier = self.earlier
        keep_today(earlier, values)
        for event in range(earlier.events):
            go_back(earlier, values, event)
            for number in range(len(self.sets)):
                value = self.sets[number].value.run(values, a)
                cell = event * (1 + len(earlier.keys)) + 1 + self.positions[number]
                earlier.rows[cell] = value if isfinite(value) else nan
        go_back(earlier, values, earlier.events)
        return 0.0
