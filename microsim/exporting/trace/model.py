"""A whole model as terms: its inputs, and a trace for each strategy."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import count

import numpy as np

from microsim.engines.cohort.events import check_event
from microsim.errors import InputError
from microsim.exporting.terms.book import Book, InputFacts, cannot_export
from microsim.exporting.terms.calculation import Calculation
from microsim.exporting.terms.names import sheet_names
from microsim.exporting.terms.term import Input, NeedsTunnelsError, NoFormulaError, Term, Value
from microsim.exporting.trace.limits import require_limits, require_suited
from microsim.exporting.trace.moves import Account, TooManyKindsError
from microsim.exporting.trace.reader import Reader, variables
from microsim.exporting.trace.strategy import Trace
from microsim.exporting.trace.timeline import Timeline
from microsim.model import Model
from microsim.model.ir.scopes import DEATH
from microsim.model.labels import strategy_label
from microsim.numeric import NON_NEGATIVE, Floats
from microsim.outcomes import TOTALS
from microsim.runs.progress import Progress

MOST_CELLS = 1_000_000
"""The most cells that the traces of all strategies may have for their kinds of patient."""
MOST_UNTRACED = 1e-9
"""The largest share of the cohort that a trace may lose."""
COST = TOTALS.index("cost")
"""The position of the cost among the measures."""
_FIRST_VALUES = 3
_NUMBERS_AT_ONCE = 15_000_000


class LiveModel:
    """A model in cycles as the terms of a workbook. Raises `InputError` if it cannot be one."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model) -> None:
        self.model, self.book, arm = model, Book(), model.arms[0]
        assert arm.cycle
        if any(other.cycle != arm.cycle for other in model.arms):
            reason = "its strategies differ in their horizon or cycles"
            raise cannot_export(reason, None, "Export each on its own, with `strategies`.")
        readers = [Reader(self.book, model, name) for name in model.strategies]
        beyond = round(max(own.arm.follow_on for own in readers) / arm.cycle.length)
        if not beyond and DEATH in variables(*(own.arm for own in readers)):
            beyond = 1
        self.timeline = Timeline(self.book, arm, model.scenario.time_unit, beyond)
        self.now = self.timeline.now
        common = Reader(self.book, model, None)
        self._values: dict[str, Value] = {}
        self.parameters = self._parameters(common)
        """The input of each parameter that is a number, by its name."""
        self.threshold = self._threshold(common)
        self.traces: dict[str, Trace] = {}
        labels = [f"Trace {strategy_label(model, name)}" for name in model.strategies]
        for reader, sheet in zip(readers, sheet_names(labels), strict=True):
            for event in (own for own in reader.unfolded.transitions if own.event):
                check_event(reader.unfolded, event)
            self.traces[reader.arm.name] = self._trace(reader, sheet)
            require_limits(reader)
        require_suited(self.book, model, self.parameters)

    def _parameters(self, reader: Reader) -> dict[str, Input]:
        """Make the parameters in the scenario's order, and give those that are inputs."""
        found: dict[str, Input] = {}
        for name, node in reader.parameters.items():
            if variables(node) or node.is_text:
                continue
            value = self._values[name] = reader.value(node, reader.nobody)
            if isinstance(value, Input) and value is self.book.find(("parameter", name)):
                found[name] = value
            elif isinstance(value, Term):
                self.book.shown[value] = None
        return found

    def _threshold(self, reader: Reader) -> Value:
        model, path = self.model, ("threshold",)
        if model.threshold is None:
            return None
        if isinstance(model.scenario.threshold, str) and model.variant.threshold is None:
            return reader.setting(model.scenario.threshold, path, NON_NEGATIVE)
        facts = InputFacts("Cost-effectiveness threshold", "threshold", path)
        return self.book.input("threshold", model.threshold, facts)

    def _trace(self, reader: Reader, sheet: str) -> Trace:
        """The smallest trace of the strategy that loses nobody.

        A tracker that counts has no last value. So it first gets columns for a few, and for twice
        as many whenever some patients are left without one.
        """
        timeline, most, effort = self.timeline, _FIRST_VALUES, count()
        tunnels = not timeline.is_even or bool(timeline.beyond)
        while True:
            shown, cells = dict(self.book.shown), MOST_CELLS - self.cells
            try:
                trace = Trace(reader, timeline, sheet, tunnels, most, cells, effort)
                lost = 0.0 if trace.untraced is None else self.now.largest(trace.untraced)
                if lost < MOST_UNTRACED / 1000:
                    return trace
                most *= 2
            except NeedsTunnelsError:
                tunnels = True
            except TooManyKindsError:
                clocks = (p.entry_variable in reader.arm.reads for p in reader.arm.processes)
                raise too_large(tunnels and any(clocks)) from None
            except NoFormulaError as error:
                reason = f"a spreadsheet has nothing like the function {error}"
                raise cannot_export(reason, None, "Use another family of hazard.") from None
            self.book.shown = shown

    @property
    def cells(self) -> int:
        """How many cells the traces have for their kinds of patient."""
        blocks = (block for trace in self.traces.values() for block in trace.blocks)
        return sum(len(block.headings) for block in blocks) * self.timeline.rows

    @cached_property
    def accounts(self) -> list[Account]:
        """Every account of any strategy, once each."""
        return list(dict.fromkeys(a for trace in self.traces.values() for a in trace.values))

    def measure(self, account: Account) -> int:
        """The position of an account's total among the `TOTALS` and then the model's outcomes."""
        if account.measure == "outcome":
            return len(TOTALS) + list(self.model.common.outcomes).index(account.name)
        return TOTALS.index(account.measure)

    def totals(self, work: Calculation) -> Floats:
        """The totals by draw, strategy and `measure`. They are NaN in a draw that takes patients
        where a trace has no column."""
        measures = len(TOTALS) + len(self.model.common.outcomes)
        found = np.zeros((work.draws, len(self.traces), measures))
        for number, trace in enumerate(self.traces.values()):
            for account, column in trace.values.items():
                found[:, number, self.measure(account)] += self.summed(work, column)
            if trace.untraced is not None:
                lost = work.column(trace.untraced)[:, self.timeline.last]
                found[:, number] += np.where(lost > MOST_UNTRACED, np.nan, 0)[:, None]
        return found

    @cached_property
    def base(self) -> Floats:
        """Each `measure` by strategy, at the inputs that the scenario states."""
        return np.asarray(self.totals(self.now)[0])

    def summed(self, work: Calculation, column: Value) -> Floats:
        """For each draw, the sum of a column up to the horizon."""
        return np.asarray(work.column(column)[:, : self.timeline.last + 1].sum(axis=1))

    def input_of(self, name: str) -> Input | None:
        """The input of a parameter or a fit's coefficient, if it can be given other values."""
        term = self.book.find(("parameter", name))
        return None if term is None or self.book.inputs[term].is_fixed else term

    def as_inputs(self, values: Mapping[str, Floats]) -> dict[Input, Floats]:
        """The draws of parameters, by the input that takes each. For a parameter that is a formula,
        that is the input which is added to it."""
        found = {}
        for name, drawn in values.items():
            if (term := self.book.find(("parameter", name))) is not None:
                found[term] = drawn
            elif (term := self.book.find(("shift", name))) is not None:
                found[term] = drawn - self.now.number(self._values[name])
        return found

    def totals_at(self, values: Mapping[Input, Floats], draws: int, advance: Progress) -> Floats:
        """The `totals` for so many draws of some inputs, by the workbook's own formulas."""
        rows, found = self.timeline.rows, []
        size = max(1, _NUMBERS_AT_ONCE // (self.cells + len(self.book.labels) * rows))
        for first in range(0, draws, size):
            some = {term: own[first : first + size] for term, own in values.items()}
            totals = self.totals(Calculation(rows, some))
            found.append(np.broadcast_to(totals, (min(size, draws - first), *totals.shape[1:])))
            advance(min(first + size, draws), draws)
        return np.concatenate(found)


class TooLargeForWorkbookError(InputError):
    """The refusal of a model for its size, which longer cycles may mend."""


def too_large(tunnels: bool = False) -> TooLargeForWorkbookError:
    reason = f"it would have over {MOST_CELLS:,} cells of trace, or too many kinds of patient"
    remedy = "Use longer cycles, fewer strategies, or fewer trackers and groups of patients."
    if tunnels:
        reason += ", with a column for each cycle of time in state"
        remedy += (
            " Time in state needs no such columns if nothing else changes during the stay, the "
            "cycle divides the horizon and no value counts the time to death."
        )
    return TooLargeForWorkbookError(*cannot_export(reason, None, remedy).problems)
