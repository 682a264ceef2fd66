"""Patients who are gathered for a step, and the count of the steps that each has taken."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from microsim.engines.patients import Rows
from microsim.model.ir.arm import NumberedTransition
from microsim.numeric import Floats, Indices, Numeric

Settled = tuple[NumberedTransition, Rows, Floats]
"""A transition that must be timed again, for whom, and what is left of their exponentials."""


@dataclass(slots=True)
class Gathering:
    """Patients gathered in parts: their positions in the block, and each one's own time."""

    rows: list[Indices] = field(default_factory=list)
    now: list[Floats] = field(default_factory=list)
    branches: list[int] = field(default_factory=list)
    disturbed: list[Settled] = field(default_factory=list)
    size: int = 0

    def add(self, rows: Indices, now: Floats) -> None:
        self.rows.append(rows)
        self.now.append(now)
        self.size += len(rows)

    def joined(self) -> tuple[Indices, Floats]:
        if len(self.rows) == 1:
            return self.rows[0], self.now[0]
        return np.concatenate(self.rows), np.concatenate(self.now)


class EventCounter:
    """Counts each patient's events, but only once there have been enough steps to matter."""

    def __init__(self, limit: int, patients: int) -> None:
        self._limit, self._patients = limit, patients
        self._steps: list[Indices] = []
        self._events: Indices | None = None

    def add(self, rows: Indices) -> Numeric:
        """Count an event for each of `rows`. Gives their counts, or 0 while none can be over."""
        if self._events is None:
            if len(self._steps) < self._limit:
                self._steps.append(rows)
                return 0
            self._events = np.bincount(np.concatenate(self._steps), minlength=self._patients)
        self._events[rows] += 1
        return self._events[rows]
