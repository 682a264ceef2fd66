"""Every value that can be changed by its name, whichever part of a scenario states it."""

from __future__ import annotations

import enum
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from microsim.model.compile.curves.fit import labelled_fits
from microsim.model.compile.shorthand.families import is_member
from microsim.model.compile.tables.rows import DrawnRows, read_rows
from microsim.model.ir.expressions import ParameterValue
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.traversal import Together, walk
from microsim.model.typed import TypedModel
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.fit_file import Fit

MOST_CELLS = 10_000
"""A larger table is data, and is changed in its file."""
_PREPOSITIONS = {"from", "to", "up", "until", "after", "before", "since", "at", "in", "on"}


class Kind(enum.StrEnum):
    """The four kinds of value that can be changed by name."""

    PARAMETER = "parameter"
    STRATEGY = "strategy's value"
    CELL = "table's cell"
    COEFFICIENT = "fitted coefficient"


class Input(NamedTuple):
    """A value that a user can change or vary, as one version of the scenario gives it."""

    name: str
    """Such as `price`, `new_drug.hr`, `drugs[A, price]` or `os: log(shape)`."""
    kind: Kind
    label: str
    value: float | str
    path: tuple[str, ...]
    """The key under which a scenario file gives it another value."""
    owner: str = ""
    """The strategy, table or fit to which it belongs."""
    member: str = ""
    """Its parameter, column or term there."""

    @property
    def subject(self) -> str | tuple[str, str]:
        """What expressions read it as: a parameter, a coefficient, or a table and its column."""
        if self.kind is Kind.CELL:
            return self.owner, self.member
        return self.member if self.kind is Kind.STRATEGY else self.name


def find_inputs(model: TypedModel, scenario: schema.Scenario) -> dict[str, Input]:
    """The model's inputs by name, at the values that this version of its scenario gives them."""
    parameters = (
        Input(n, Kind.PARAMETER, _label(spec, n), scenario.value_of(n), ("parameters", n), "", n)
        for n, spec in scenario.parameters.items()
    )
    found = (
        *parameters,
        *_set_by_strategies(model, scenario),
        *_cells(model, scenario),
        *_coefficients(model, scenario),
    )
    return {own.name: own for own in found}


def with_values(model: TypedModel, values: Mapping[Input, float | str]) -> schema.Scenario:
    """The model's scenario with other values for some inputs that are not parameters."""
    scenario, sets = model.scenario, defaultdict[str, dict[str, float | str]](dict)
    overrides = dict(scenario.overrides)
    for own, value in values.items():
        if own.kind is Kind.STRATEGY:
            sets[own.owner][own.member] = value
        else:
            overrides[own.name] = float(value)
    # A family has been written out already, so its members would not read their table again.
    changed = {own.name: value for own, value in values.items()}
    for (member, parameter), cell in model.origins.families.cells.items():
        if cell in changed:
            sets[member][parameter] = changed[cell]
    strategies = {
        name: spec.model_copy(update={"set": spec.set | sets[name]})
        for name, spec in scenario.strategies.items()
    }
    return scenario.model_copy(update={"strategies": strategies, "overrides": overrides})


def _label(spec: object, name: str) -> str:
    return getattr(spec, "label", None) or name


def _set_by_strategies(model: TypedModel, scenario: schema.Scenario) -> Iterator[Input]:
    """The values that strategies set. A family's are left out, since they name its members."""
    for shown, spec in scenario.strategies.items():
        strategy = model.variant.behind_labels.get(shown, shown)
        for name, value in () if is_member(strategy, model.origins) else spec.set.items():
            label = f"{_label(scenario.parameters[name], name)} in {_label(spec, shown)}"
            path = "strategies", strategy, "set", name
            yield Input(f"{strategy}.{name}", Kind.STRATEGY, label, value, path, strategy, name)


def _cells(model: TypedModel, scenario: schema.Scenario) -> Iterator[Input]:
    """The numbers in each column that the model reads. A posterior of whole tables has none."""
    stated = Together(tuple(value for each in model.strategies for value in each.stated))
    read = {(own.table.name, own.table.column) for own in walk(stated, Lookup)}
    by_families = set(model.origins.families.cells.values())
    for table in scenario.tables:
        rows = read_rows(scenario, table, model.origins, model.files)
        rows, columns = replace(rows, table=rows.table.aside()), rows.columns
        if isinstance(rows, DrawnRows) or len(rows.table) * len(columns) > MOST_CELLS:
            continue
        keys = list(zip(*map(rows.texts, rows.keys), strict=True))
        for column in columns:
            names = rows.cell_names(table, column)
            is_read = (table, column) in read or not by_families.isdisjoint(names)
            if not is_read or rows.holds_text(column):
                continue
            subject = _words(table if column.casefold() == "value" else column)
            for name, key, value in zip(names, keys, rows.cells(column), strict=True):
                label = _capital(subject) + _row_in_words(rows.keys, key)
                yield Input(name, Kind.CELL, label, value, ("overrides", name), table, column)


def _row_in_words(headings: Iterable[str], key: Iterable[str]) -> str:
    """What follows a cell's subject in its label, such as " for sex male from age 85"."""
    words, link = "", " for "
    for heading, text in zip(headings, key, strict=True):
        part = text if heading == "key" else f"{_words(heading).lower()} {text}"
        if heading != "key" and part.split()[0] in _PREPOSITIONS:
            words, link = f"{words} {part}", " for "
        else:
            words, link = words + link + part, ", "
    return words


def _coefficients(model: TypedModel, scenario: schema.Scenario) -> Iterator[Input]:
    """Each fit's coefficients, labelled by the curve, and by the file if two curves read alike."""
    fits, places = labelled_fits(model.files), defaultdict[str, list[KeyPath]](list)
    for parameter in walk(Together((*model.arms,)), ParameterValue) if fits else ():
        places[parameter.name].append(parameter.path)
    subjects = {
        label: _curve_of(scenario, paths)
        for label, fit in fits.items()
        if (paths := [path for term in fit.coefficients for path in places[f"{label}: {term}"]])
    }
    uses = Counter(subjects.values())
    for label, subject in subjects.items():
        subject += f" ({label})" * (uses[subject] > 1)
        for (term, value), meaning in zip(
            fits[label].coefficients.items(), _meanings(fits[label]), strict=True
        ):
            name, shown = f"{label}: {term}", f"{subject}: {meaning}"
            now, path = scenario.overrides.get(name, value), ("overrides", name)
            yield Input(name, Kind.COEFFICIENT, shown, now, path, label, term)


def _curve_of(scenario: schema.Scenario, paths: Iterable[KeyPath]) -> str:
    """What a fit that is read at these places describes, such as "Time from well to sick"."""
    starts, ends = {}, {}
    for path in paths:
        match path:
            case ("processes", str(process), "partitioned", str(state), *_):
                return _endpoint(scenario.processes[process], state)
            case ("processes", str(process), "states", str(state), "transitions", int(number), *_):
                spec = scenario.processes[process]
                to = spec.states[state].transitions[number].to
                if not isinstance(to, str):
                    return f"Time in state {_state(spec, state)}"
                starts[_state(spec, state)] = ends[_state(spec, to)] = True
            case ("processes", _, "states", _, "events", str(name), *_) | (_, str(name), *_):
                ends[_words(name)] = True
    if starts and starts == ends:
        return f"Time to entering {' or '.join(ends)} again"
    start = f" from {next(iter(starts))}" if len(starts) == 1 else ""
    return f"Time{start} to {' or '.join(ends)}"


def _endpoint(process: schema.Process, state: str) -> str:
    """The curve of a partitioned process's state, by the name that trials give it if it has one."""
    curves = list(process.partitioned)
    if state == curves[-1]:
        return "Overall survival"
    if state.casefold() == "pfs":
        return "Progression-free survival"
    for words in (_words(state), _state(process, state)):
        if free := re.fullmatch(r"(\w+)[ -]free", words, re.IGNORECASE):
            return f"{_capital(free[1])}-free survival"
        if state == curves[0] and words.casefold() == "on treatment":
            return "Time on treatment"
    return f"Survival in state {_state(process, state)}{' or before' * (state != curves[0])}"


def _meanings(fit: Fit) -> Iterator[str]:
    """Each coefficient in words, such as "log-odds of cure". An effect says what it is added to."""
    form, first_effect = fit.form, len(fit.coefficients) - len(fit.acted_on)
    for index, term in enumerate(fit.coefficients):
        if index >= first_effect:
            first, *others = (form.parameters[k] for k in fit.acted_on[index - first_effect])
            on = "" if others else f" on {first}"
            term = term.removesuffix(f" on {first.name}") + on
        term = re.sub(r"\blogit\((\w+)\)", r"log-odds of \1", term)
        term = re.sub(r"\blog\((\w+)\)", r"log of \1", term)
        yield _words(re.sub(r"( where [^=]+)=", r"\1 is ", term).replace("=", " ", 1))


def _state(process: schema.Process, name: str) -> str:
    return _label(process.states.get(name), _words(name))


def _words(name: str) -> str:
    return name.replace("_", " ")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
