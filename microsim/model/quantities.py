"""Numbers that know their valid range and their place, and step schedules of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np

from microsim.errors import InputError, Place, Problem
from microsim.model.expressions import DRAW, PATIENT, REPLICATION, At, Expression, Scope
from microsim.model.lookup import MISSING_KEY_REMEDY, missing_key
from microsim.numeric import SAME_TIME, Domain, Numeric, everywhere, where


class PatientError(InputError):
    """A fault that showed for one patient."""

    replication: int = 0


def refuse_unless(
    valid: Numeric, value: Numeric, scope: Scope, place: Place, cause: str, remedy: str
) -> None:
    """Stop at the first patient for whom `valid` is false. `cause` has {} for the value."""
    if everywhere(valid):
        return
    columns = np.broadcast_arrays(valid, value, scope[PATIENT], scope[REPLICATION])
    if columns[0].size:
        _, found, patient, replication = (np.ravel(c)[np.argmin(columns[0])] for c in columns)
        who = (
            "for some patients"
            if patient < 0
            else f"for patient {patient} of replication {replication}"
        )
        error = PatientError(Problem(place, f"{cause.replace('{}', f'{found:g}')} {who}", remedy))
        error.replication = int(replication)
        raise error


@dataclass(frozen=True)
class Quantity:
    """A constant is checked when the model is built, anything else each time it is read."""

    expression: Expression
    domain: Domain
    place: Place
    checked: bool = False
    """Whether every value that it can take is already known to be valid."""
    varies: ClassVar[bool] = False
    """Whether it changes between events, and must be integrated."""

    @property
    def constant(self) -> float | None:
        return self.expression.constant

    @property
    def reads(self) -> frozenset[str]:
        return self.expression.reads

    def __call__(self, scope: Scope) -> Numeric:
        expression, domain = self.expression, self.domain
        if expression.constant is not None:
            return expression.constant
        value = expression.evaluate(scope)
        if isinstance(value, float) and domain.low <= value <= domain.high:
            return value
        if not self.checked and not domain.holds_all(value):
            valid = self.domain.holds(value)
            if cause := missing_key(self.expression, scope, int(np.argmin(valid))):
                remedy = MISSING_KEY_REMEDY
                if str(self.place.item).endswith((".at_death", ".at_end")):
                    remedy += (
                        " Patients are in their death state by then. To look up the state in which"
                        " they died, keep it in a tracker that each living state's `on_entry` sets."
                    )
                refuse_unless(valid, value, scope, self.place, cause, remedy)
            remedy = f"Make it {self.domain.description} for every patient."
            refuse_unless(valid, value, scope, self.place, "the value is {}", remedy)
        return value


@dataclass(frozen=True)
class Steps:
    """A value that changes at set times. A plain value is a single step."""

    values: tuple[Quantity, ...]
    changes: tuple[Quantity, ...] = ()
    """The model time at which each value but the first takes over."""

    @property
    def constant(self) -> float | None:
        return None if self.changes else self.values[0].constant

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(part.reads for part in (*self.values, *self.changes)))

    @property
    def stands_still(self) -> bool:
        """Whether it is one value for all patients with the same parameters."""
        return not self.changes and self.reads <= {DRAW}

    @cached_property
    def varies(self) -> bool:
        """Whether a value follows a running clock within its step."""
        return any(value.varies for value in self.values)

    def at(self, scope: Scope, time: Numeric) -> Numeric:
        if self.varies:  # A value need make sense only within its own step.
            found: Numeric = 0.0
            for start, end, step in self.spans(scope, np.float64(0), np.inf):
                if np.any(inside := (start * SAME_TIME <= time) & (time < end * SAME_TIME)):
                    now = np.minimum(np.maximum(time, start), end)
                    found = where(inside, step(At(scope, where(now < np.inf, now, time))), found)
            return found
        value = self.values[0](scope)
        for change, later in zip(self._changes(scope), self.values[1:], strict=True):
            value = where(change * SAME_TIME <= time, later(scope), value)
        return value

    def pieces(
        self, scope: Scope, start: Numeric, end: Numeric
    ) -> Iterator[tuple[Numeric, Numeric, Numeric]]:
        """Each step's (start, end, value) within the given span. Some may be empty."""
        assert not self.varies
        return ((a, b, value(scope)) for a, b, value in self.spans(scope, start, end))

    def spans(
        self, scope: Scope, start: Numeric, end: Numeric
    ) -> Iterator[tuple[Numeric, Numeric, Quantity]]:
        """The same as `pieces`, with each value still to be read."""
        inner = (np.minimum(np.maximum(change, start), end) for change in self._changes(scope))
        for (a, b), value in zip(pairwise([start, *inner, end]), self.values, strict=True):
            yield a, b, value

    def _changes(self, scope: Scope) -> list[Numeric]:
        changes = [change(scope) for change in self.changes]
        for (a, b), change in zip(pairwise(changes), self.changes[1:], strict=True):
            cause = "this step starts before the one above it"
            refuse_unless(a <= b, b, scope, change.place, cause, "List steps in order of time.")
        return changes
