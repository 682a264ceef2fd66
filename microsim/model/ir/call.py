"""A user's Python function, as a node of an expression."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from microsim.errors import suggest
from microsim.model.ir.expressions import Compound, Expression
from microsim.numeric import Floats, Numeric, Symbol, called


class _Numeral(str):
    """A category that is named by digits, such as a stage. As in an expression, it equals that
    number too."""

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True or int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def as_labels(texts: Iterable[str]) -> tuple[str, ...]:
    """The texts as a function is given them."""
    return tuple(_Numeral(text) if text.isdecimal() else text for text in texts)


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function of one patient's values, made to take and give the numbers that scopes hold.

    It is always called with Python's own floats and texts, even for a block of patients, because
    arrays would change what some code means: the sum of two true comparisons is then 1. Where it
    raises an exception the result is NaN, since it is also worked out for patients to whom it does
    not apply. `fault` then says what went wrong.
    """

    function: Callable[..., Any]
    """This takes its arguments by position."""
    names: tuple[str, ...]
    labels: tuple[tuple[str, ...] | None, ...]
    """For each argument that is text, the text behind each code."""
    codes: Mapping[str, int] | None = None
    """If it gives text, the code of each text that it may give."""

    def __call__(self, *arguments: Numeric) -> Numeric:
        for value in arguments:
            if isinstance(value, Symbol):
                return value.standing_in(called, self.of_one, *arguments)
        if not any(map(np.ndim, arguments)):
            return np.float64(self.of_one(*arguments))
        columns = np.array(np.broadcast_arrays(*arguments), float)
        return self._of_many(columns.reshape(len(arguments), -1)).reshape(columns.shape[1:])

    def of_one(self, *arguments: float) -> float:
        """Its value for one patient. It is NaN if an argument is, or if the function fails."""
        try:
            if all(value == value for value in arguments):
                return self._as_number(self.function(*self.as_given(*arguments)))
        except Exception:
            pass
        return nan

    def as_given(self, *arguments: float) -> list[float | str]:
        """The arguments as the function sees them, with texts in place of their codes."""
        pairs = zip(arguments, self.labels, strict=True)
        return [labels[int(value)] if labels else float(value) for value, labels in pairs]

    def fault(self, *arguments: float) -> tuple[str, str]:
        """The cause and the remedy of a result that is NaN."""
        given = self.as_given(*arguments)
        pairs = zip(self.names, given, strict=True)
        shown = [f"{n}={v!r}" if isinstance(v, str) else f"{n}={v:g}" for n, v in pairs]
        called_with = f"called with {', '.join(shown) or 'nothing'}, the function"
        try:
            result = self.function(*given)
        except Exception as error:
            remedy = "Correct it. It is given one patient's values, each a float or a text."
            return f"{called_with} raised {type(error).__name__} ({error})", remedy
        remedy = "Make it return a number in every case."
        if self.codes is not None:
            remedy = f"{suggest(str(result), self.codes)} A new text needs a place in `choices`."
        return f"{called_with} returned {result!r:.60}", remedy

    def _of_many(self, columns: Floats) -> Floats:
        lists = columns.tolist()
        if self.codes is None and not any(self.labels) and not np.isnan(columns).any():
            with suppress(Exception):  # The slower way gives NaN to just those for whom it fails.
                return np.fromiter(map(self.function, *lists), float, columns.shape[1])
        return np.fromiter(map(self.of_one, *lists), float, columns.shape[1])

    def _as_number(self, result: Any) -> float:
        if self.codes is not None:
            return self.codes[result]
        return result if type(result) is float else float(np.asarray(result, float).item())


@dataclass(frozen=True)
class Call(Compound):
    """A user's function, applied to the operands. Nothing is known of how it follows them."""

    function: UserFunction

    def _fold(self, operands: tuple[Expression, ...]) -> Expression:
        vars(self)["is_text"] = self.function.codes is not None
        found = super()._fold(operands)
        # One that fails is kept as a call, so that the error can say why.
        failed = found.known is not None and np.isnan(found.known).any()
        return self._with(operands) if failed else found

    @property
    def _function(self) -> Callable[..., Numeric]:
        return self.function
