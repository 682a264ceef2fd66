"""The limits of inputs, and the compiler's rules between them, as a workbook's checks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from microsim.exporting.terms.book import Book
from microsim.exporting.terms.term import Input
from microsim.exporting.trace.domains import suited_domain
from microsim.exporting.trace.reader import Reader, variables
from microsim.exporting.trace.words import describe
from microsim.model import Model
from microsim.model.compile.curves.stated import ends_too_soon
from microsim.model.ir.expressions import Stated
from microsim.model.labels import parameter_label
from microsim.numeric import FINITE, Domain
from microsim.scenario.document import KeyPath


def require_limits(reader: Reader) -> None:
    """Require that a strategy's times stay in order, and that no curve is read past its end."""
    for path, times in _lists_of_times(reader.typed.stated).items():
        values = [reader.value(time, reader.nobody) for time in times if not variables(time)]
        reader.book.require_rising(values, describe(reader.model, path))
    for constraint in reader.typed.constraints:
        if constraint.test is ends_too_soon:
            what, last, needed, unit = constraint.arguments
            if not variables(needed):
                limit = Domain(f"within the {what}, which ends at {last:.6g} {unit}", 0, last)
                label = f"{reader.describe(constraint.place)}: how far it is read"
                reader.book.require(reader.value(needed, reader.nobody), limit, label)


def require_suited(book: Book, model: Model, parameters: Mapping[str, Input]) -> None:
    """Require that each parameter suits its uses, as a utility of at most 1 does."""
    checked = {own.value for own in book.requirements.values()}
    for name, term in parameters.items():
        if term not in checked and (domain := suited_domain(model, name)) is not FINITE:
            book.require(term, domain, parameter_label(model, name))


def _lists_of_times(stated: Sequence[Stated]) -> dict[KeyPath, list[Stated]]:
    """The times of each schedule, piecewise hazard and splice, by its path."""
    firsts: dict[KeyPath, Stated] = {}
    for node in stated:  # A step's time and its value have one path, and the time comes first.
        firsts.setdefault(node.path, node)
    found = defaultdict(list)
    for path, node in firsts.items():
        match path:
            case ("processes" | "outcomes", *_, "steps" | "linear" | "times", _):
                found[path[:-2]].append(node)
            case ("processes", *_, "splice", _, "until"):
                found[path[:-3]].append(node)
    return found
