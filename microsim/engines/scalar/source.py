"""Write a graph of terms as a Python function.

The source holds only the shape of a formula: operators, the names of `functions.py` and positions.
Numbers, tables and the keys of variables stay in the formula's record, so no text of a user's can
reach the source, and formulas of one shape share it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

from microsim.engines.scalar.terms import CARRIED, LOOP, RESULT, SLOT, TABLE, VARIABLE, WHERE, Term

Suite: TypeAlias = tuple[tuple[int, int], ...]
"""A place for statements: each `if` or loop around it, by its term's number, and which part."""
_DEEPEST = 20
"""Below so many levels both sides of a choice are worked out, as Python limits indentation."""
_DATA = {SLOT: "p = f.slots", VARIABLE: "k = f.keys", TABLE: "t = f.tables"}


class Source:
    """The function that gives a term, and the data that it reads."""

    def __init__(self, result: Term) -> None:
        self.data: dict[str, list[Any]] = {form: [] for form in _DATA}
        """The slots' values, the variables' keys and the tables, each in order of position."""
        self._names: dict[int, str] = {}
        self._suites = _placed(result)
        body = [*self._statements(()), f"return {self._names[result.number]}"]
        lines = [*(line for form, line in _DATA.items() if self.data[form]), *body]
        self.text = "\n    ".join(["def run(f, v, a, b):", *lines]) + "\n"

    def _statements(self, suite: Suite) -> Iterator[str]:
        for term in self._suites[suite]:
            if term.form == LOOP:
                yield from self._loop(term, suite)
            elif term.form == WHERE:
                yield from self._choice(term, suite)
            elif term.form == RESULT:
                self._names[term.number] = self._names[term.data.number]
            elif term.form in _DATA:
                self.data[term.form].append(term.data)
                self._names[term.number] = term.form.format(len(self.data[term.form]) - 1)
            elif term.operands:
                value = term.form.format(*self._of(term.operands))
                yield f"{self._named(term)} = {value}"
            elif term.form != CARRIED:
                self._names[term.number] = term.form

    def _choice(self, term: Term, suite: Suite) -> Iterator[str]:
        first, second = (self._within(suite, term, part) for part in (1, 2))
        (test, then, otherwise), name = self._of(term.operands), self._named(term)
        if first or second:
            yield from (f"if {test}:", *first, f"    {name} = {then}")
            yield from ("else:", *second, f"    {name} = {otherwise}")
        else:
            yield f"{name} = {then} if {test} else {otherwise}"

    def _loop(self, term: Term, suite: Suite) -> Iterator[str]:
        most, carried = term.data
        state, size = ", ".join(map(self._named, carried)), len(carried)
        yield f"{state} = {', '.join(self._of(term.operands[:size]))}"
        yield from (f"for _ in range({most}):", *self._within(suite, term, 0))
        done, *following = self._of(term.operands[size:])
        yield from (f"    {state} = {', '.join(following)}", f"    if {done}:", "        break")

    def _within(self, suite: Suite, term: Term, part: int) -> list[str]:
        return [f"    {line}" for line in self._statements((*suite, (term.number, part)))]

    def _named(self, term: Term) -> str:
        return self._names.setdefault(term.number, f"x{len(self._names)}")

    def _of(self, terms: tuple[Term, ...]) -> list[str]:
        return [self._names[term.number] for term in terms]


def _placed(result: Term) -> dict[Suite, list[Term]]:
    """The terms that the result needs, each in the innermost suite that holds all its uses.

    So the side of a choice that is not taken costs nothing.
    """
    needed, waiting = {result.number: result}, [result]
    while waiting:
        found = {term.number: term for term in waiting.pop().operands if term.number not in needed}
        needed |= found
        waiting += found.values()
    suite_of: dict[int, Suite] = {result.number: ()}
    suites: dict[Suite, list[Term]] = defaultdict(list)
    for number in sorted(needed, reverse=True):
        term, own = needed[number], suite_of[number]
        suites[own].append(term)
        for position, operand in enumerate(term.operands):
            use = own
            if term.form == WHERE and position and len(own) < _DEEPEST:
                use = (*own, (number, position))
            elif term.form == LOOP and position >= len(term.data[1]):
                use = (*own, (number, 0))
            suite_of[operand.number] = _common(use, suite_of.get(operand.number, use))
    for terms in suites.values():
        terms.reverse()
    return suites


def _common(first: Suite, second: Suite) -> Suite:
    while first != second[: len(first)]:
        first = first[:-1]
    return first
