"""Work out a workbook's terms as a spreadsheet would, for many draws of the inputs at once."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from microsim.exporting.terms.columns import Across, Column, Convolution
from microsim.exporting.terms.functions import in_excel
from microsim.exporting.terms.term import (
    Ago,
    Applied,
    Axis,
    Cell,
    Clock,
    Counter,
    Input,
    Listed,
    Running,
    Term,
    Value,
    axis_of,
    factors,
    in_order,
    product,
)
from microsim.numeric import Floats, Numeric


class Calculation:
    """The values of terms over so many `rows`, with `drawn` values for some inputs.

    A value has a row for each draw, or one for all. It has a column for each row of the workbook or
    cell of a list, or one for all. NaN stands for an error, or a row with no value.
    """

    def __init__(self, rows: int, drawn: Mapping[Input, Floats] | None = None) -> None:
        self.rows, self._drawn = rows, drawn or {}
        self.draws = max(map(len, self._drawn.values()), default=1)
        self._values: dict[Term, Floats] = {}

    @np.errstate(all="ignore")
    def __call__(self, value: Value) -> Floats:
        if not isinstance(value, Term):
            return np.full((1, 1), value)
        if value not in self._values:
            for term in in_order([value], lambda t: () if t in self._values else t.parts):
                if term not in self._values and term.axis is not Axis.BOTH:
                    self._values[term] = np.atleast_2d(self._worked_out(term))
        return self._values[value]

    def number(self, value: Value) -> float:
        """The value of a term that is the same in all rows, in the first draw."""
        return float(self(value)[0, 0])

    def column(self, value: Value) -> Floats:
        """The value with a column for every row."""
        return np.broadcast_to(found := self(value), (len(found), self.rows))

    def largest(self, value: Value) -> float:
        """The greatest size that the value has in any row."""
        if axis_of(value) is Axis.BOTH:
            return max(_largest(self._in_row(value, row, 0)) for row in range(self.rows))
        return _largest(self(value))

    def is_finite(self, term: Term) -> bool:
        """Whether the term has a result in every row in which it should."""
        if term.axis is Axis.BOTH:
            return True
        return bool(np.isfinite(self.column(term)[:, term.first : self.rows - term.ahead]).all())

    def _worked_out(self, term: Term) -> Numeric:
        match term:
            case Input():
                return self._drawn[term][:, None] if term in self._drawn else term.value
            case Counter():
                return np.arange(self.rows, dtype=float)
            case Clock(operands=(counter, length)):
                return self(counter) * self(length)
            case Applied(operator=operator):
                return in_excel(operator, *map(self, term.operands))
            case Listed():
                return np.hstack(np.broadcast_arrays(*map(self, term.operands)))
            case Ago(rows=rows):
                source = np.arange(self.rows) - rows
                found = self(term.parts[0]).take(source, axis=1, mode="clip")
                return np.where((source >= 0) & (source < self.rows), found, np.nan)
            case Cell():
                found = self(term.parts[0]).copy()
                found[:, term.first : term.parts[0].first] = 0
                return found
            case Running(operands=(start, step)):
                start, steps = np.broadcast_arrays(self(start), self.column(step))
                steps = np.hstack([start[:, :1], steps[:, 1:]])
                if term.operator is None:
                    return steps
                return (np.cumsum if term.operator.name == "+" else np.cumprod)(steps, axis=1)
            case Across(weights=weights):
                pairs = zip(weights, term.block.headings, strict=True)
                counted = (pair for pair in pairs if isinstance(pair[0], Term) or pair[0])
                return sum(self(weight) * self(column) for weight, column in counted)
            case Convolution():
                entries = self(term.parts[0])
                sums = [self._convolved(term, entries, row) for row in range(term.back, self.rows)]
                return np.column_stack([np.nan * sums[0]] * term.back + sums)
        assert isinstance(term, Column)
        self._follow(term.chain)
        return self._values[term]

    def _convolved(self, term: Convolution, entries: Floats, row: int) -> Floats:
        _, weight, hazard = term.operands
        until, hazards = row - term.back + 1, self.column(hazard)
        survival = np.exp(hazards[:, :until] - hazards[:, until - 1 : until])
        return np.asarray(
            (entries[:, :until] * self._in_row(weight, row, term.back) * survival).sum(axis=1)
        )

    @np.errstate(all="ignore")
    def _in_row(self, value: Value, row: int, back: int) -> Numeric:
        """The value in one row, for those who entered in each row from 0 to `row - back`."""
        if (axis := axis_of(value)) is Axis.BOTH:
            return in_excel(value.operator, *(self._in_row(x, row, back) for x in value.operands))
        if axis is Axis.STAY:
            return self(value)[:, back : row + 1][:, ::-1]
        return self(value)[:, row : row + 1] if axis else self(value)

    def _follow(self, chain: list[list[Column]]) -> None:
        """Work out all the columns of a chain, a row at a time."""
        columns = [column for group in chain for column in group]
        sources = dict.fromkeys([*columns, *(i.source for c in columns for i in c.inflows)])
        position = {term: at for at, term in enumerate(sources)}
        shares = np.zeros((self.rows, len(position), self.draws))
        for column in columns:
            shares[0, position[column]] = np.nan if column.first else self(column.start)[:, 0]
        steps = [_Step(self, group, position) for group in chain if group]
        for row in range(1, self.rows):
            for step in steps:
                for term in step.convolutions:
                    entries = shares[:, position[term.parts[0]]].T
                    shares[row, position[term]] = self._convolved(term, entries, row)
                step.take(shares, row)
        self._values |= {column: shares[:, position[column]].T for column in columns}


class _Step:
    """The inflows of a group of columns as arrays, by which one row follows from what is known."""

    def __init__(self, work: Calculation, group: list[Column], position: dict[Term, int]) -> None:
        fed = [column for column in group if column.inflows]
        inflows = [inflow for column in fed for inflow in column.inflows]
        self.convolutions = list(
            {i.source: 0 for i in inflows if isinstance(i.source, Convolution)}
        )
        self._columns = np.array([position[column] for column in fed], np.intp)
        self._firsts = np.cumsum([0, *(len(column.inflows) for column in fed)])[:-1]
        self._sources = np.array([position[inflow.source] for inflow in inflows], np.intp)
        self._back = np.array([inflow.back for inflow in inflows], np.intp)
        # Most probabilities are a constant times one of a few columns, which keeps them small.
        level, varying, kinds = [], dict[Value, int](), []
        for parts in (factors(inflow.probability) for inflow in inflows):
            constant = work(product(part for part in parts if not axis_of(part)))[:, 0]
            level.append(np.broadcast_to(constant, work.draws))
            kinds.append(varying.setdefault(product(filter(axis_of, parts)), len(varying)))
        self._level, self._kinds = np.array(level), np.array(kinds, np.intp)
        self._varying = np.empty((work.rows, len(varying), work.draws))
        for value, at in varying.items():
            self._varying[:, at] = work.column(value).T

    def take(self, shares: Floats, row: int) -> None:
        if len(self._columns):
            flows = shares[row - self._back, self._sources] * self._level
            flows *= self._varying[row, self._kinds]
            shares[row, self._columns] = np.add.reduceat(flows, self._firsts)


def _largest(values: Floats) -> float:
    return float(np.nanmax(np.abs(values), initial=0))
