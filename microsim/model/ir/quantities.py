"""Numbers that know their valid range and their place, and step schedules of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from microsim.errors import InputError, Place, Problem
from microsim.model.ir.course import Course, course_of
from microsim.model.ir.expressions import Compound, Condition, Expression, Operation
from microsim.model.ir.missing import why_missing
from microsim.model.ir.scopes import DRAW, NOW, PATIENT, REPLICATION, At, Scope
from microsim.model.ir.traversal import Element, walk
from microsim.numeric import SAME_TIME, Domain, Numeric, ensured, where


class PatientError(InputError):
    """A fault that showed for one patient."""

    replication: int = 0
    patient: int = -1

    @property
    def original(self) -> PatientError:
        """Itself, or the error of which SimPy raised this copy without its attributes."""
        return self.__cause__ if isinstance(self.__cause__, PatientError) else self

    def advising(self, advice: str) -> PatientError:
        """The same error with a sentence added to its remedy."""
        error = PatientError(*(replace(p, remedy=f"{p.remedy} {advice}") for p in self.problems))
        vars(error).update(vars(self.original), problems=error.problems)
        return error


def read_ahead(how_far: str) -> str:
    """The advice for a value that must be valid even at times that patients may not reach."""
    return f"The value was read ahead, {how_far}, so bound it with `max` or `min`."


def refuse_unless(
    valid: Numeric, value: Numeric, scope: Scope, place: Place, cause: str, remedy: str
) -> None:
    """Raise `PatientError` for the first patient who is not `valid`. {} in `cause` is the value."""
    if ensured(valid):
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
        error.replication, error.patient = int(replication), int(patient)
        raise error


@dataclass(frozen=True)
class Quantity(Element):
    """An expression with the range in which it is valid, and the place to blame if it is not.

    A value that all patients share is checked before the run, and any other each time it is read.
    """

    expression: Expression
    domain: Domain
    place: Place
    lenient: bool = field(default=False, kw_only=True)
    """Whether an invalid value is read as 0, because it will be checked afterwards."""
    advice: str = field(default="", kw_only=True)
    """A sentence to add to the remedy for an invalid value."""
    longest: float = field(default=np.inf, kw_only=True)
    """The longest span of time in which five samples are sure to notice all that it does."""

    @cached_property
    def varies(self) -> bool:
        """Whether it reads a running clock, and so changes between events."""
        return NOW in self.reads

    @cached_property
    def checked(self) -> bool:
        """Whether every value that it can take is already known to be valid."""
        return _is_within(self.expression.folded, self.domain)

    @cached_property
    def course(self) -> Course:
        """How it follows the time between two events."""
        return course_of(self.expression.folded)

    @property
    def constant(self) -> float | None:
        return self.expression.constant

    def __call__(self, scope: Scope, wanted: Numeric = True) -> Numeric:
        """Its value. Raises `PatientError` where that is invalid, unless it is not `wanted` there.

        An invalid value that is not wanted is given as 0.
        """
        expression, domain = self.expression, self.domain
        if expression.constant is not None:
            return expression.constant
        value = expression.evaluate(scope)
        if isinstance(value, float) and domain.low <= value <= domain.high:
            return value
        if self.checked or domain.holds_all(value):
            return value
        return self._mended(value, scope, wanted)

    def _mended(self, value: Numeric, scope: Scope, wanted: Numeric) -> Numeric:
        valid = self.domain.holds(value)
        if not self.lenient and not ensured(allowed := valid | np.logical_not(wanted)):
            first = int(np.argmin(allowed))
            if fault := why_missing(self.expression, scope, first):
                shown, (cause, remedy) = value, fault
            elif self.varies:
                found = np.broadcast_to(value, np.shape(allowed)).flat[first]
                shown, cause = scope[NOW], f"the value is {found:g} at time {{}}"
                remedy = f"Keep it {self.domain.description}."
            else:
                shown, cause = value, "the value is {}"
                remedy = f"Make it {self.domain.description} for every patient."
            remedy = f"{remedy} {self.advice}".rstrip()
            refuse_unless(allowed, shown, scope, self.place, cause, remedy)
        return where(valid, value, np.float64(0))


def _is_within(value: Expression, domain: Domain) -> bool:
    if not isinstance(value, Condition):
        return value.known is not None and domain.holds_all(value.known)
    test, *branches = value.operands
    may_be_nan = any(
        not node.operator.total if isinstance(node, Operation) else not isinstance(node, Condition)
        for node in walk(test, Compound)
    )
    return not may_be_nan and all(_is_within(branch, domain) for branch in branches)


@dataclass(frozen=True)
class Steps(Element):
    """A value that changes at set times. A plain value is a single step."""

    values: tuple[Quantity, ...]
    changes: tuple[Quantity, ...] = ()
    """The model time at which each value but the first takes over."""
    integrated: bool = False
    """Whether it is integrated over time, and not only read at single moments."""

    @property
    def constant(self) -> float | None:
        return None if self.changes else self.values[0].constant

    @property
    def stands_still(self) -> bool:
        """Whether it is one value for all patients with the same parameters."""
        return not self.changes and self.reads <= {DRAW}

    @cached_property
    def varies(self) -> bool:
        """Whether a value follows a running clock within its step."""
        return any(value.varies for value in self.values)

    @cached_property
    def checked(self) -> bool:
        """Whether every step is already known to be valid."""
        return all(value.checked for value in self.values)

    def at(self, scope: Scope, time: Numeric) -> Numeric:
        """The value at a time. Each need be valid only within its own step."""
        if not self.changes:
            return self.values[0](At(scope, time) if self.varies else scope)
        if not self.varies:
            try:
                value = self.values[0](scope)
                for change, later in zip(self._changes(scope), self.values[1:], strict=True):
                    value = where(change * SAME_TIME <= time, later(scope), value)
                return value
            except PatientError:
                pass  # The slower way below tells whether the invalid step applies.
        found: Numeric = 0.0
        for start, end, step in self.spans(scope, np.float64(0), np.inf):
            if np.any(inside := (start * SAME_TIME <= time) & (time < end * SAME_TIME)):
                now = np.minimum(np.maximum(time, start), end)
                then = At(scope, where(now < np.inf, now, time)) if self.varies else scope
                found = where(inside, step(then, inside), found)
        return found

    def pieces(
        self, scope: Scope, start: Numeric, end: Numeric
    ) -> Iterator[tuple[Numeric, Numeric, Numeric]]:
        """The start, end and value of each step within the given span. Some may be empty."""
        assert not self.varies
        for a, b, value in self.spans(scope, start, end):
            yield a, b, value(scope, value.checked or a < b)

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
