"""Turn a function of the typed model into a routine, by tracing what it does."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from operator import and_
from typing import Any, TypeAlias

import numpy as np

from microsim.engines.scalar import functions
from microsim.engines.scalar.routine import Key, Known, Routine, Values, number
from microsim.engines.scalar.source import Source
from microsim.engines.scalar.terms import SLOT, TABLE, VARIABLE, Term, Trace
from microsim.model.ir.scopes import DRAW, NOW, PATIENT
from microsim.numeric import Floats, Numeric

Traceable: TypeAlias = Callable[[Any, Numeric, Numeric], Numeric]
"""A function of a scope and two numbers. The first of those is also the scope's time."""
_FUNCTIONS = re.compile(r"\b(?:inf|nan)\b|\b(?!run|range|abs)\w+(?=\()")


class Formula(Routine):
    """A routine that was generated. Its `source` defines `run`, which reads the other fields."""

    slots: tuple[float, ...]
    keys: tuple[Key, ...]
    tables: tuple[Floats, ...]
    source: str

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        return self._function(self, values, a, b)

    @cached_property
    def _function(self) -> Callable[..., float]:
        return defined(self.source, functions.named)


class _InvalidError(Exception):
    """A value that depends on no patient was found to be invalid while it was traced."""


class _Symbols(dict[str, Numeric]):
    """A scope that holds a term for each variable, and every parameter draw at once."""

    def __init__(self, trace: Trace, now: Term) -> None:
        super().__init__({NOW: now, DRAW: slice(None)})
        self.trace = trace

    def __missing__(self, key: str) -> Term:
        if key == PATIENT:  # Only the wording of an error asks who the patient is.
            raise _InvalidError
        return self.setdefault(key, self.trace.given(VARIABLE, key))  # type: ignore[no-any-return]


@np.errstate(all="ignore")
def traced(function: Traceable, random: bool = False) -> Routine:
    """The routine that gives `function(scope, a, b)`. With `random`, `b` is a random number."""
    trace = Trace()
    a, b = trace.given("a"), trace.given("b")
    try:
        result = function(_Symbols(trace, a), a, trace.scaled(b, 1) if random else b)
    except _InvalidError:
        return Known(np.nan)
    checks, trace.checks = trace.checks, []
    result = trace.as_number(result)
    if checks:
        result = trace.where(reduce(and_, checks), result, np.nan)
    if not isinstance(result, Term):
        return Known(number(result))
    source = Source(result)
    slots, keys, tables = (tuple(source.data[form]) for form in (SLOT, VARIABLE, TABLE))
    slots = tuple(slot if callable(slot) else number(slot) for slot in slots)
    return Formula(slots, keys, tables, source.text)


def value_of(quantity: Callable[[Any], Numeric]) -> Routine:
    """The routine that gives a quantity's value, at the time `a` if it reads a clock."""
    return traced(lambda scope, a, b: quantity(scope))


def known(quantity: Callable[[Any], Numeric]) -> float | None:
    """A quantity's value, if that is valid and the same for all patients of a parameter draw."""
    routine = value_of(quantity)
    if isinstance(routine, Known) and not np.isnan(routine.value).any():
        return routine.value
    return None


@lru_cache(maxsize=4096)
def defined(source: str, named: Callable[[str], Any]) -> Callable[..., float]:
    """The function that a formula's source defines, given what each name in it stands for."""
    names = {name: named(name) for name in _FUNCTIONS.findall(source)}
    exec(compile(source, "<formula>", "exec"), names)
    return names["run"]  # type: ignore[no-any-return]
