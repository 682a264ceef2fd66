"""Arithmetic that serves one patient (floats), a block (arrays) and generated code (symbols).

A formula that is written with Python's operators, NumPy's functions and those here is stated once
for every engine. It must not branch on a patient's value, except through `where`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy
from numpy import ndarray
from numpy.typing import NDArray

Numeric: TypeAlias = Any
"""A float, an array of floats or a `Symbol`. Types cannot say "the same kind out as in"."""
Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

SAME_TIME = 1 - 1e-11
"""`a` is before `b` only if a < b * SAME_TIME, so twelve waits of 1/12 end exactly at 1."""
Z95 = 1.959963984540054
"""The normal distribution's 97.5% point."""


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for any patient's value, and records what a formula does with it.

    NumPy hands its own functions over to a symbol, and the functions here do likewise.
    """

    def standing_in(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The result of a function of this module, whose arguments hold symbols."""
        raise NotImplementedError


MANY: Any = ndarray, Symbol
"""The kinds of value that stand for more than one patient, so that `if` cannot test them."""


def t95(freedom: float) -> float:
    """The 97.5% point of Student's t with so many degrees of freedom. It is NaN for none."""
    return float(scipy.special.stdtrit(freedom, 0.975))


def with_ties(times: Floats) -> Floats:
    """Times that differ only by rounding, such as exit age less entry age, all made the earliest.

    The tolerance is that of R's survival, 1.5e-8, here relative to the times themselves.
    """
    distinct = np.unique(times)
    with np.errstate(invalid="ignore"):
        tied = np.diff(distinct) <= 1.5e-8 * np.abs(distinct[:-1])
    if not tied.any():
        return times
    kept: Floats = distinct[np.append(True, ~tied)]
    return kept.take(np.searchsorted(kept, times, "right") - 1)


def spans_with_ties(start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """`with_ties` over starts and stops together. A span that had some length keeps a little."""
    first, last = np.split(with_ties(np.concatenate([start, stop])), 2)
    return np.where((first == last) & (start < stop), last - 1e-9 * np.abs(last), first), last


def where(condition: Numeric, then: Numeric, otherwise: Numeric) -> Numeric:
    """`np.where` without its cost on a single number."""
    if isinstance(condition, MANY):
        return np.where(condition, then, otherwise)
    return then if condition else otherwise


def maximum(a: Numeric, b: Numeric) -> Numeric:
    """`np.maximum` (NaN wins) without its cost on single numbers."""
    if isinstance(a, MANY) or isinstance(b, MANY):
        return np.maximum(a, b)
    return a if a >= b or a != a else b


def minimum(a: Numeric, b: Numeric) -> Numeric:
    """`np.minimum` (NaN wins) without its cost on single numbers."""
    if isinstance(a, MANY) or isinstance(b, MANY):
        return np.minimum(a, b)
    return a if a <= b or a != a else b


def power(base: Numeric, exponent: Numeric) -> Numeric:
    """`base ** exponent` for a positive exponent. On arrays, NumPy's log and exp are quicker."""
    if not isinstance(base, ndarray) or base.size < 500:
        return base**exponent
    with np.errstate(divide="ignore"):
        logarithm = np.log(base) * exponent
    return np.exp(logarithm, out=logarithm)


def as_float(value: Numeric) -> Numeric:
    """The value as NumPy holds it, so that a division by it gives infinity where Python raises."""
    return value if isinstance(value, Symbol) else np.float64(value)


def everywhere(condition: Numeric) -> bool:
    """Whether the condition is known to hold for all patients, which of a symbol it is not."""
    if isinstance(condition, MANY):
        return isinstance(condition, ndarray) and bool(condition.all())
    return bool(condition)


def ensured(valid: Numeric) -> bool:
    """Whether a test of validity holds for all patients. For a symbol, the test is left to the
    generated code."""
    if isinstance(valid, Symbol):
        return bool(valid.standing_in(ensured, valid))
    return everywhere(valid)


def taken(table: NDArray[Any], row: Numeric) -> Numeric:
    """`table[row]`, for a table that all patients share and a row that may be held as a float."""
    if isinstance(row, Symbol):
        return row.standing_in(taken, table, row)
    return table[np.asarray(row, np.intp)]


def mended(result: Numeric, wrong: Numeric, exact: Callable[..., Numeric], *values: Any) -> Numeric:
    """`result`, with the slower `exact(*values)` worked out only where it is `wrong`."""
    if isinstance(wrong, Symbol):
        return where(wrong, exact(*values), result)
    if not isinstance(wrong, ndarray) or not wrong.ndim:
        return exact(*values) if wrong else result
    if wrong.any():
        result[wrong] = exact(*(np.broadcast_to(value, wrong.shape)[wrong] for value in values))
    return result


def repeated(step: Callable[..., tuple[Numeric, ...]], most: int, *state: Numeric) -> Any:
    """The state after `most` steps, or after the first at which all patients are done.

    `step` takes the state, and gives whether each patient is done and then the next state.
    """
    for count in range(most):
        done, *following = step(*state)
        for value in (done, *following):
            if isinstance(value, Symbol):
                return value.standing_in(repeated, step, most - count, *state)
        state = tuple(following)
        if everywhere(done):
            break
    return state


def called(function: Callable[..., float], *arguments: float) -> float:
    """`function(*arguments)`. A symbol records this in place of a function that needs floats."""
    return function(*arguments)


def halfway(low: Numeric, high: Numeric) -> Numeric:
    """The float midway between two of 0 or more, by the count of floats between them and not by
    size."""
    if isinstance(low, Symbol):
        return low.standing_in(halfway, low, high)
    first, last = np.float64(low).view(np.int64), np.float64(high).view(np.int64)
    return (first + (last - first) // 2).view(np.float64)  # Such floats sort as their bits do.


def plain_number(number: np.generic) -> Any:
    """The `default` for JSON, which knows none of NumPy's integers."""
    return number.item()


class Edges:
    """`np.searchsorted` among rising numbers from 0, several times as fast for many values.

    Such floats sort as their bits do, so a table on the leading bits leaves few edges to compare.
    """

    _DROPPED_BITS = 42

    def __init__(self, edges: Floats) -> None:
        self._edges = np.append(edges, np.nan)  # No value passes the last.
        cells = self._cell(self._edges[:-1] + 0.0)
        self._lowest = int(cells[cells > 0].min(initial=cells.max(initial=0)))
        sizes = np.bincount(np.maximum(cells - self._lowest, 0), minlength=1)
        self._before, self._crowd = np.append(0, sizes.cumsum()), int(sizes.max())

    def passed(self, values: Numeric, side: Literal["left", "right"]) -> Numeric:
        """How many edges are below each value; with "right", also those equal to it."""
        if isinstance(values, Symbol):
            return values.standing_in(np.searchsorted, self._edges[:-1], values, side)
        if not isinstance(values, ndarray) or values.size < 500 * self._crowd or self._crowd > 8:
            return self._edges[:-1].searchsorted(values, side)
        values = values.astype(float, copy=False)
        count = self._before.take(self._cell(values) - self._lowest, mode="clip")
        beyond = np.less if side == "left" else np.less_equal
        for _ in range(self._crowd):
            count += beyond(self._edges.take(count), values)
        return count

    def _cell(self, values: Floats) -> Indices:
        return values.view(np.int64) >> self._DROPPED_BITS


@dataclass(frozen=True)
class Domain:
    """The closed range in which a number makes sense. NaN is in none."""

    description: str
    low: float
    high: float

    def holds(self, value: Numeric) -> Numeric:
        return (value >= self.low) & (value <= self.high)

    def holds_all(self, value: Numeric) -> bool:
        """`everywhere(self.holds(value))`, sooner."""
        if isinstance(value, ndarray):
            return not value.size or bool(value.min() >= self.low and value.max() <= self.high)
        return not isinstance(value, Symbol) and bool(self.low <= value <= self.high)


_LARGEST = float(np.finfo(float).max)
FINITE = Domain("a finite number", -_LARGEST, _LARGEST)
POSITIVE = Domain("a finite number above 0", 5e-324, _LARGEST)
NON_NEGATIVE = Domain("a finite number, 0 or more", 0.0, _LARGEST)
DURATION = Domain("a time of 0 or more", 0.0, np.inf)
PROBABILITY = Domain("a probability from 0 to 1", 0.0, 1.0)
