"""Write a family of strategies out as its members."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, permutations, product
from typing import NamedTuple

from microsim.errors import InputError, suggest
from microsim.model.compile.size import MAX_STRATEGIES, TOO_MANY_STRATEGIES
from microsim.model.compile.tables.rows import TableRows, is_text, read_rows
from microsim.scenario import schema
from microsim.scenario.document import Families, KeyPath, Origins
from microsim.scenario.files import Files
from microsim.scenario.schema.objects import Function

_FAMILY_KEYS = ("rows", "combinations", "orderings")
_NOTES = ("source", "description", "label")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


class _Value(NamedTuple):
    """A value that a member takes: as an expression, and as its name or label shows it."""

    expression: float | str
    shown: str
    names: bool = True
    """Whether it is a part of its strategy's name."""
    cell: str = ""
    """The name of the table's cell that holds it, if one does."""


_Choice = dict[str, _Value]
"""What one member takes, by parameter or column."""


def write_out_families(
    scenario: schema.Scenario, origins: Origins, files: Files
) -> tuple[schema.Scenario, Origins]:
    """The scenario with each family of strategies replaced by its members, also in `compare`."""
    if not any(map(_is_family, scenario.strategies.values())):
        return scenario, origins
    origins = replace(origins, families=Families())  # Each family fills this in.
    strategies: dict[str, schema.Strategy] = {}
    members: dict[str, list[str]] = {}
    copies: dict[KeyPath, KeyPath] = {}
    for stated, spec in scenario.strategies.items():
        family = _Family(scenario, origins, files, stated)
        for name, strategy in family.members() if _is_family(spec) else [(stated, spec)]:
            if name in strategies:
                remedy = "List each value once, and put every {parameter} that varies in the name."
                raise family.fault((), f"two strategies would be called '{name}'", remedy)
            strategies[name], copies["strategies", name] = strategy, ("strategies", stated)
            if len(strategies) > MAX_STRATEGIES:  # Before all the other families are written out.
                cause = f"with this, the strategies pass the limit of {MAX_STRATEGIES:,}"
                raise family.fault((), cause, TOO_MANY_STRATEGIES)
            members.setdefault(stated, []).append(name)
    compare = scenario.compare and [m for n in scenario.compare for m in members.get(n, [n])]
    changes = {"strategies": strategies, "compare": compare}
    return scenario.model_copy(update=changes), origins.with_copies(copies)


def is_member(strategy: str, origins: Origins) -> bool:
    """Whether a strategy was written out from a family."""
    return any(("strategies", strategy, key) in origins.lines for key in _FAMILY_KEYS)


def _is_family(strategy: schema.Strategy) -> bool:
    return any(getattr(strategy, key) for key in _FAMILY_KEYS)


@dataclass(frozen=True)
class _Family:
    """One entry of `strategies`, which stands for several if it is a family."""

    scenario: schema.Scenario
    origins: Origins
    files: Files
    name: str

    def fault(self, at: KeyPath, cause: str, remedy: str) -> InputError:
        return InputError.at(self.origins.place(("strategies", self.name, *at)), cause, remedy)

    def members(self) -> Iterator[tuple[str, schema.Strategy]]:
        """The name and the strategy of each member: one for each row, combination and ordering."""
        spec, parameters = self.scenario.strategies[self.name], self.scenario.parameters
        factors = [self._rows(spec.rows)] if spec.rows else []
        for name, values in spec.combinations.items():
            self._check_parameter(name, ("combinations", name))
            factors.append([{name: v} for v in self._values(values, ("combinations", name))])
        factors += [self._orderings(spec.orderings)] if spec.orderings else []
        if math.prod(map(len, factors)) > MAX_STRATEGIES:
            cause = f"the family passes the limit of {MAX_STRATEGIES:,} strategies"
            raise self.fault((), cause, "List fewer values.")
        names = [*spec.set, *(name for factor in factors for name in factor[0])]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise self.fault((), f"'{twice}' is given its value twice", "Keep one of them.")
        plain = {key: getattr(schema.Strategy(), key) for key in _FAMILY_KEYS}
        for choices in product(*factors):
            chosen = {name: value for choice in choices for name, value in choice.items()}
            own = {name: value.expression for name, value in chosen.items() if name in parameters}
            noted = self.origins.families
            noted.parameters.update(dict.fromkeys(own))
            notes = {"label": spec.label and self._filled(spec.label, chosen)}
            notes |= {key: chosen[key].shown for key in _NOTES if key in chosen.keys() - own}
            name = self._filled(self.name, chosen)
            if name == self.name:
                name = "_".join([name, *(v.shown for v in chosen.values() if v.names)])
            noted.cells.update({(name, p): chosen[p].cell for p in own if chosen[p].cell})
            yield name, spec.model_copy(update=plain | notes | {"set": spec.set | own})

    def _filled(self, pattern: str, chosen: _Choice) -> str:
        for name in _PLACEHOLDER.findall(pattern):
            if name not in chosen:
                raise self.fault((), f"the family does not vary '{name}'", suggest(name, chosen))
        return _PLACEHOLDER.sub(lambda match: chosen[match[1]].shown, pattern)

    def _orderings(self, spec: schema.Orderings) -> list[_Choice]:
        values = self._values(spec.of, ("orderings", "of"))
        for name in spec.set:
            self._check_parameter(name, ("orderings", "set"))
        if len(values) < len(spec.set) or len(set(spec.set)) < len(spec.set):
            cause = f"{len(values)} values cannot be put in order in these {len(spec.set)} places"
            raise self.fault(("orderings",), cause, "Name each parameter once, with enough values.")
        orders = islice(permutations(values, len(spec.set)), MAX_STRATEGIES + 1)
        return [dict(zip(spec.set, order, strict=True)) for order in orders]

    def _rows(self, table: str) -> list[_Choice]:
        """A column sets the parameter of its name. The keys name the member."""
        rows, columns = self._table(table, ("rows",)), {}
        looked_up = all(key in self.scenario.parameters for key in rows.keys)
        for column in rows.table.header:
            if column in self.scenario.parameters:
                values = _column(rows, column)
                if column in rows.columns:
                    cells = zip(values, rows.cell_names(table, column), strict=True)
                    values = [value._replace(cell=cell) for value, cell in cells]
            elif column in (*rows.keys, *_NOTES):
                values = [_Value(text, text) for text in rows.table.text(column)]
            else:
                if not looked_up:  # Nothing else could read it, so it is a slip.
                    self._check_parameter(column, ("rows",))
                self.origins.families.spare_columns.append((self.name, table, column))
                continue
            columns[column] = [value._replace(names=column in rows.keys) for value in values]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _values(self, stated: str | Sequence[float | str], at: KeyPath) -> list[_Value]:
        """The values that a list states, or the keys of the table that is named."""
        if isinstance(stated, str):
            rows = self._table(stated, at)
            return list(dict.fromkeys(_column(rows, rows.keys[0])))
        if is_text(stated, self.scenario.parameters):
            return [_Value(repr(text), str(text)) for text in stated]
        shown = [_shown(value, number) for number, value in enumerate(stated, 1)]
        return [
            _Value(
                value, name + f"_{number}" * (shown.count(name) > 1 and isinstance(value, Function))
            )
            for number, (value, name) in enumerate(zip(stated, shown, strict=True), 1)
        ]

    def _table(self, name: str, at: KeyPath) -> TableRows:
        if name not in self.scenario.tables:
            raise self.fault(at, f"unknown table '{name}'", suggest(name, self.scenario.tables))
        return read_rows(self.scenario, name, self.origins, self.files)

    def _check_parameter(self, name: str, at: KeyPath) -> None:
        if name not in self.scenario.parameters:
            remedy = suggest(name, self.scenario.parameters)
            raise self.fault(at, f"unknown parameter '{name}'", remedy)


def _shown(value: float | str, number: int) -> str:
    """A value in a member's name. A function that has no name of its own shows its `number`."""
    if isinstance(value, Function):
        name = getattr(value.value, "__name__", "")
        return name if name.isidentifier() else str(number)
    return value if isinstance(value, str) else f"{value:.10g}"


def _column(rows: TableRows, column: str) -> list[_Value]:
    texts = rows.texts(column)
    values = map(repr, texts) if rows.holds_text(column) else rows.cells(column)
    return [_Value(*pair) for pair in zip(values, texts, strict=True)]
