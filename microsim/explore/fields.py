"""The inputs that the page offers, each with its limits and what the scenario says of it."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from microsim.analyses.sensitivity.ranges import stated
from microsim.analyses.sensitivity.words import figure
from microsim.analyses.specification.inputs import Sources
from microsim.engines.protocol import COHORT, COMPILED, SIMPY, VECTOR, Engine, supports
from microsim.errors import listing
from microsim.explore.limits import ANY_NUMBER, Limits
from microsim.model import Model
from microsim.model.compile.tables.rows import read_rows
from microsim.model.inputs import Input, Kind
from microsim.model.ir.expressions import ParameterValue, TextValue
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.streams import INDEPENDENT, SOBOL
from microsim.model.ir.traversal import walk
from microsim.model.labels import strategy_label
from microsim.report.prose import series
from microsim.runs.choice import engines_for
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

ENGINE = ("engine",)
"""The path of the one field that is an option of a command, and no key of a scenario."""
COSTS, UNREAD = "Costs", "Not used by any strategy"

_SETTINGS, _STRATEGIES, _OTHER = "Settings", "What the strategies set", "Other parameters"
_FITS, _SIMULATION = "Fitted curves", "Simulation (also for the base case)"
_FORMULAS = "Worked out from other inputs"
_MOST_CELLS = 100
"""A larger table would bury the other inputs. Its cells can be changed with --set."""
_GROUPS = {
    "costs": COSTS,
    **dict.fromkeys(("utility", "disutility", "qalys"), "Quality of life"),
    **dict.fromkeys(("processes", "strategies"), "Course of the disease"),
    **dict.fromkeys(("population", "arrivals", "resources"), "Patients and services"),
}
"""A parameter goes under the first of these keys within which something reads it."""
_ALSO_CALLED = {
    "costs": "price",
    "median": "time survival",
    "hazard": "risk rate",
    "hazard_ratio": "effect relative risk",
    "utility": "quality of life",
}


@dataclass(frozen=True)
class Field:
    """One box or drop-down of the page's form."""

    path: tuple[str, ...]
    """Where its value stands in a scenario file."""
    group: str
    label: str
    value: float | str | None
    """A number, an expression, or one of `choices`, with the chosen input sets in force."""
    limits: Limits = ANY_NUMBER
    choices: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    from_set: bool = False
    """Whether an input set changed its value."""
    name: str = ""
    """The name of its input. A setting has none."""
    places: frozenset[KeyPath] = frozenset()
    """Where the model reads it."""
    words: str = ""
    """Further words by which a search finds it."""

    @property
    def key(self) -> str:
        return json.dumps(self.path)

    @property
    def text(self) -> str:
        """What its box holds at first. An expression's is empty, until a number replaces it."""
        if self.value is None or isinstance(self.value, str):
            return self.value or "" if self.choices else ""
        exact = repr(self.value).removesuffix(".0")
        # An estimate's sixteen digits would not fit. It keeps them until the box is changed.
        return f"{self.value:.6g}" if len(exact) > 11 and abs(self.value) < 1e6 else exact

    def parse(self, text: str) -> float | str | None:
        """The value that this text means. Raises ValueError with what to type instead."""
        if text.strip() == self.text:
            return self.value
        if not self.choices:
            return self.limits.parse(text)
        if text not in self.choices:
            raise ValueError(f"Choose from: {listing(self.choices)}.")
        return text


def fields(base: Model, model: Model) -> list[Field]:
    """The page's fields, in their order. `model` is `base` with any input sets applied."""
    inputs = {field.name: field for field in _Inputs(base, model).fields()}
    settings = list(_settings(model))
    values = [setting.value for setting in settings]
    for index, setting in enumerate(settings):
        if not (isinstance(name := setting.value, str) and name in inputs):
            continue
        notes = (*setting.notes, *inputs[name].notes)
        named = replace(
            inputs[name], group=_SETTINGS, limits=setting.limits, notes=notes, words=setting.words
        )
        if values.count(name) == 1:  # `threshold: wtp` is one input, not two.
            settings[index] = replace(named, label=setting.label)
            del inputs[name]
        else:
            inputs[name] = replace(named, notes=tuple(dict.fromkeys(notes)))
    order = [_SETTINGS, *_GROUPS.values(), *map(_table_group, model.scenario.tables), _OTHER]
    order += [_FITS, _FORMULAS, _STRATEGIES, _SIMULATION, UNREAD]
    found = [*settings, *inputs.values(), *_simulation(model)]
    return sorted(found, key=lambda field: order.index(field.group))


def _settings(model: Model) -> Iterator[Field]:
    """The fields of the threshold, the horizon and the discount rates."""
    scenario = model.scenario
    label = f"Threshold ({scenario.currency})" if scenario.currency else "Threshold"
    meaning = f"Willingness to pay {model.effect.each}, which decides the best strategy."
    yield Field(("threshold",), _SETTINGS, label, scenario.threshold, Limits(0), notes=(meaning,))
    if isinstance(scenario.horizon, schema.UntilAge):
        age = scenario.horizon.age
        yield Field(
            ("horizon", "age"), _SETTINGS, "Horizon (to age)", age, Limits(0, 130), words="time"
        )
    elif not model.horizon:  # A decision tree takes no time.
        return
    else:
        span = Limits(model.horizon / 1000, max(model.horizon, 120 * model.common.per_year))
        label = f"Horizon ({scenario.time_unit})"
        cut = "Validation leaves out any cohort that was observed beyond the horizon."
        notes = (cut,) * bool(model.cohorts)
        yield Field(
            ("horizon",), _SETTINGS, label, scenario.horizon, span, notes=notes, words="time"
        )
    for what in ("costs", "effects"):
        rate, label = getattr(scenario.discount, what), f"Discount rate for {what}"
        if isinstance(rate, schema.DiscountSteps):  # One box cannot hold it.
            continue
        notes = ("0.035 is 3.5% a year.",)
        yield Field(("discount", what), _SETTINGS, label, rate, Limits(0, 0.4), notes=notes)


def _simulation(model: Model) -> Iterator[Field]:
    """The fields of the run's size, seed, sampling and engine."""
    run = model.scenario.run
    for name, label, low, high in (
        ("patients", "Patients per replication", 1, 10**6),
        ("replications", "Replications", 1, 1000),
        ("seed", "Seed", 0, 10**9),
    ):
        if name != "patients" or not model.scenario.arrivals:
            limits = Limits(low, high, whole=True)
            yield Field(("run", name), _SIMULATION, label, getattr(run, name), limits)
    notes: tuple[str, ...] = ("Sobol sampling often has less Monte Carlo error.",)
    if not model.common.interacts:
        kinds = INDEPENDENT, SOBOL
        yield Field(
            ("run", "sampling"), _SIMULATION, "Sampling", run.sampling, choices=kinds, notes=notes
        )
    automatic = engines_for(model, None)
    usual = VECTOR if VECTOR in automatic else automatic[0]  # It answers with nothing to compile.
    others: list[Engine] = [VECTOR, COMPILED, SIMPY, *[COHORT] * bool(model.common.cycle)]
    engines = (usual, *(engine for engine in others if supports(engine, *model.arms)))
    names = tuple(dict.fromkeys(engine.name for engine in engines))
    notes = ("The cohort engine has no simulation noise.",) * (COHORT.name in names)
    yield Field(ENGINE, _SIMULATION, "Engine", usual.name, choices=names, notes=notes)


def search_range(model: Model, field: Field) -> tuple[float, float]:
    """Where to look for a switching value: as the scenario asks, or else in the input's own range
    and from half to twice its value."""
    ends = [field.value / 2, field.value * 2] if isinstance(field.value, float) else [0.0]
    ends += map(float, _ranges(model).get(field.name, ()))
    ends = model.scenario.sensitivity.switch.get(field.name, ends if any(ends) else [0, 1])
    return max(min(ends), field.limits.low), min(max(ends), field.limits.high)


def _ranges(model: Model) -> dict[str, tuple[float | str, float | str]]:
    """By input, the low and the high value that the one-way analysis gives it."""
    return {name: (low[name], high[name]) for name, (low, high) in stated(model).ends.items()}


def _table_group(table: str) -> str:
    return f"The table {table.replace('_', ' ')}"


class _Inputs:
    """Makes a field of each of a model's inputs. `model` is `base` with any input sets."""

    def __init__(self, base: Model, model: Model) -> None:
        self.base, self.model, self.scenario = base, model, model.scenario
        self.ranges, self.limits = _ranges(model), model.input_limits
        self.sources = Sources(model)
        self.distributions = {n: own.distribution for own in model.uncertainty for n in own.drawn}
        self.places = defaultdict[str | tuple[str, str], set[KeyPath]](set)
        """Where each parameter, coefficient and table's column is read, directly or not."""
        for value in (value for strategy in model.typed.strategies for value in strategy.stated):
            for parameter in walk(value, ParameterValue):
                self.places[parameter.name].add(value.path)
            for lookup in walk(value, Lookup):
                self.places[lookup.table.name, lookup.table.column].add(value.path)

    def fields(self) -> Iterator[Field]:
        """Yield a field for each input, but for the cells of a large table and a strategy's
        formulas. Such a formula is changed through the parameters that it names."""
        inputs = self.model.named_inputs.values()
        sizes = Counter(own.owner for own in inputs if own.kind is Kind.CELL)
        for own in inputs:
            is_buried = own.kind is Kind.CELL and sizes[own.owner] > _MOST_CELLS
            if not (is_buried or (own.kind is Kind.STRATEGY and self._is_formula(own))):
                yield self._field(own)

    def _is_formula(self, own: Input) -> bool:
        """Whether its value is an expression, and not a number or one of the model's texts."""
        value, texts = own.value, self.model.common.texts
        if not isinstance(value, str):
            return False
        return value in self.scenario.parameters or value.strip("\"'") not in texts

    def _field(self, own: Input) -> Field:
        places = frozenset(self.places[own.subject])
        before = self.base.named_inputs.get(own.name, own).value
        label, group = own.label, self._group(own, places)
        if group == _STRATEGIES and own.kind is Kind.PARAMETER:
            # Its own value reaches only the others, which are often just the comparator.
            setters = self.model.typed.strategies_replacing(own.name)
            others = (
                strategy_label(self.model, s) for s in self.model.strategies if s not in setters
            )
            label += f" in {series(others, 3)}"
        field = Field(
            own.path,
            group,
            label,
            own.value,
            Limits.of(*self.limits[own.name]),
            notes=tuple(filter(None, self._notes(own, before, places))),
            from_set=before != own.value,
            name=own.name,
            places=places,
            words=_search_words(places),
        )
        holds_text = own.subject in self.model.arms[0].text_parameters
        return self._with_choices(field, own.member) if holds_text else field

    def _group(self, own: Input, places: frozenset[KeyPath]) -> str:
        match own.kind:
            case Kind.CELL:
                return _table_group(own.owner)
            case Kind.COEFFICIENT:
                return _FITS
            case Kind.STRATEGY if isinstance(own.value, str) or own.value in (0, 1):
                return _STRATEGIES
            case Kind.PARAMETER if own.name in self.model.unread:
                return UNREAD
            case Kind.PARAMETER if self.model.typed.strategies_replacing(own.name):
                return _STRATEGIES
            case Kind.PARAMETER if self._is_formula(own):
                return _FORMULAS
        keys = {key for path in places for key in path}
        return next((group for key, group in _GROUPS.items() if key in keys), _OTHER)

    def _notes(self, own: Input, before: float | str, places: frozenset[KeyPath]) -> Iterator[str]:
        """What a reviewer should know before changing it. Some of the texts are empty."""
        holder = ("tables", own.owner) if own.kind is Kind.CELL else own.path[:2]
        is_fitted = own.kind is Kind.COEFFICIENT
        if own.name in self.scenario.overrides:
            source = self.sources.of(own.path)[0]
        else:
            source = f"the fit {own.owner}" if is_fitted else self.sources.of(holder)[0]
        yield self.sources.description(holder) if own.kind is Kind.PARAMETER else ""
        if before != own.value:
            yield f"From an input set. The base case has {figure(before)}."
        distribution = self.distributions.get(own.name, "").replace("_", " ").capitalize()
        ends = self.ranges.get(own.name)
        spread = [distribution and f"{distribution} distribution"]
        spread += ["one-way range {} to {}".format(*map(figure, ends))] if ends else []
        if is_fitted:
            yield spread[-1]
            yield "The PSA draws it around any value that you enter." * bool(distribution)
        else:
            yield ", ".join(filter(None, spread))
        if any(map(self._is_rescaled, places)):
            yield "It and the other shares of its transition are rescaled to add up to 1."
        elif distribution == "Dirichlet":
            yield (
                "The other shares of its group keep their values when you change it, so check "
                "their sum: a model may rescale its shares to add up to 1."
            )
        yield source and f"Source: {source}"

    def _is_rescaled(self, place: KeyPath) -> bool:
        """Whether this place is a share of a transition that has `normalise`."""
        match place:
            case ("processes", str(process), "states", str(state), "transitions", int(n), "to", *_):
                return bool(self.scenario.processes[process].states[state].transitions[n].normalise)
        return False

    def _with_choices(self, field: Field, parameter: str) -> Field:
        """The field of a parameter that holds text, offering its `choices` or else texts of the
        same kind."""
        choices = getattr(self.scenario.parameters[parameter], "choices", None)
        if not choices:
            values = (strategy.parameters[parameter] for strategy in self.model.typed.strategies)
            held = {text.text for value in values for text in walk(value, TextValue)}
            kinds = (kind for kind in self._kinds_of_text if held and held.issubset(kind))
            choices = next(kinds, sorted(held))
        bare = str(field.value).strip("\"'")
        value = bare if bare in choices else str(field.value)
        return replace(field, value=value, choices=tuple(dict.fromkeys([*choices, value])))

    @cached_property
    def _kinds_of_text(self) -> list[tuple[str, ...]]:
        """The keys of each table, the states of each process, and then all the other texts."""
        model, scenario = self.model, self.scenario
        tables = (read_rows(scenario, name, model.origins, model.files) for name in scenario.tables)
        kinds = [tuple(dict.fromkeys(rows.texts(key))) for rows in tables for key in rows.keys]
        kinds += [tuple(process.states) for process in scenario.processes.values()]
        return [*kinds, tuple(sorted(set(model.common.texts).difference(*kinds)))]


def _search_words(places: frozenset[KeyPath]) -> str:
    """The keys of the places that read an input, and what people call them."""
    found = set[str]()
    for path in places:
        keys = {str(key) for key in path[1:] if key not in ("states", "transitions")}
        found |= keys | {_ALSO_CALLED[key] for key in keys if key in _ALSO_CALLED}
        if "until" in keys or {"hazard_ratio", "steps"} <= keys or "linear" in keys:
            found.add("waning duration")
    return " ".join(sorted(found))
