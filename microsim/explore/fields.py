"""The inputs that the page offers, each with its limits and what the scenario says of it."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from microsim.analyses.sensitivity.ranges import stated
from microsim.analyses.sensitivity.words import figure
from microsim.analyses.specification.inputs import inputs
from microsim.engines.protocol import COHORT, COMPILED, SIMPY, VECTOR, Engine, supports
from microsim.errors import listing
from microsim.explore.limits import ANY_NUMBER, Limits, parameter_limits
from microsim.model import Model
from microsim.model.ir.expressions import ParameterValue
from microsim.model.ir.traversal import walk
from microsim.model.labels import parameter_label, strategy_label
from microsim.runs.choice import engines_for
from microsim.scenario import schema

ENGINE = ("engine",)
"""The path of the one field that is an option of a command, and no key of a scenario."""

_SETTINGS, _STRATEGIES, _OTHER = "Settings", "Set by a strategy", "Other parameters"
_OF_A_FAMILY = ("rows", "combinations", "orderings")
_UNREAD = "Not used by any strategy"
_SIMULATION = "Simulation (also for the base case)"
_GROUPS = {
    "costs": "Costs",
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
        return repr(self.value).removesuffix(".0")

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
    """In the order of the page. `model` is `base` with any input sets."""
    own = list(_parameters(base, model))
    parameters = {field.path[1]: field for field in own}
    settings = list(_settings(model))
    values = [setting.value for setting in settings]
    for index, setting in enumerate(settings):
        if not (isinstance(name := setting.value, str) and name in parameters):
            continue
        notes = (*setting.notes, *parameters[name].notes)
        named = replace(parameters[name], group=_SETTINGS, limits=setting.limits, notes=notes)
        if values.count(name) == 1:  # `threshold: wtp` is one input, not two.
            settings[index] = replace(named, label=setting.label)
            del parameters[name]
        else:
            parameters[name] = replace(named, notes=tuple(dict.fromkeys(notes)))
    order = [_SETTINGS, _STRATEGIES, *_GROUPS.values(), _OTHER, _SIMULATION, _UNREAD]
    found = [*settings, *_set_by_strategies(model, own), *parameters.values(), *_simulation(model)]
    return sorted(found, key=lambda field: order.index(field.group))


def _settings(model: Model) -> Iterator[Field]:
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
    run = model.scenario.run
    for name, label, low, high in (
        ("patients", "Patients per replication", 1, 10**6),
        ("replications", "Replications", 1, 1000),
        ("seed", "Seed", 0, 10**9),
    ):
        if name != "patients" or not model.scenario.arrivals:
            limits = Limits(low, high, whole=True)
            yield Field(("run", name), _SIMULATION, label, getattr(run, name), limits)
    automatic = engines_for(model, None)
    usual = VECTOR if VECTOR in automatic else automatic[0]  # It answers with nothing to compile.
    others: list[Engine] = [VECTOR, COMPILED, SIMPY, *[COHORT] * bool(model.common.cycle)]
    engines = (usual, *(engine for engine in others if supports(engine, *model.arms)))
    names = tuple(dict.fromkeys(engine.name for engine in engines))
    notes = ("The cohort engine has no simulation noise.",) * (COHORT.name in names)
    yield Field(ENGINE, _SIMULATION, "Engine", usual.name, choices=names, notes=notes)


def _parameters(base: Model, model: Model) -> Iterator[Field]:
    scenario, ranges, groups = model.scenario, stated_ranges(model), _groups(model)
    distributions = {name: u.distribution for u in model.uncertainty for name in u.drawn}
    sources, limits, uses = parameter_sources(model), parameter_limits(model), _uses(model)
    for name, spec in scenario.parameters.items():
        value, before = scenario.value_of(name), base.scenario.value_of(name)
        distribution = distributions.get(name, "").replace("_", " ").capitalize()
        spread = [distribution and f"{distribution} distribution"]
        spread += (
            ["one-way range {} to {}".format(*map(figure, ranges[name]))] if name in ranges else []
        )
        setters = [strategy_label(model, s) for s in model.typed.strategies_replacing(name)]
        notes = (
            getattr(spec, "description", None),
            value != before and f"From an input set. The base case has {figure(before)}.",
            ", ".join(filter(None, spread)),
            distribution == "Dirichlet" and "The other shares of its group do not change with it.",
            f"Source: {sources[name]}" if sources.get(name) else None,
            setters and f"Replaced by the strategy's own value in {listing(setters, 3)}.",
        )
        field = Field(
            ("parameters", name),
            _UNREAD if name in model.unread else groups.get(name, _OTHER),
            parameter_label(model, name),
            value,
            limits[name],
            notes=tuple(note for note in notes if isinstance(note, str) and note),
            from_set=value != before,
            words=uses.get(name, ""),
        )
        yield _with_choices(model, field)


def stated_ranges(model: Model) -> dict[str, tuple[float | str, float | str]]:
    """Those of the one-way analysis."""
    return {name: (low[name], high[name]) for name, (low, high) in stated(model).ends.items()}


def search_range(model: Model, name: str) -> tuple[float, float]:
    """Where to look for a switching value: as the scenario asks, or else around the value."""
    value = model.scenario.value_of(name)
    around = sorted([value / 2, value * 2]) if isinstance(value, float) and value else [0, 1]
    ranges = {name: around, **stated_ranges(model), **model.scenario.sensitivity.switch}
    (low, high), limits = ranges[name], parameter_limits(model)[name]
    return max(float(low), limits.low), min(float(high), limits.high)


def parameter_sources(model: Model) -> dict[str, str]:
    """As the report's table of inputs gives them."""
    table = inputs(model).query("section == 'parameters'")
    return dict(zip(table["input"], table["source"], strict=True))


def _set_by_strategies(model: Model, parameters: list[Field]) -> Iterator[Field]:
    """A new drug's price is often stated only here. A family's members have no keys to change."""
    by_name = {field.path[1]: field for field in parameters}
    for strategy, spec in model.scenario.strategies.items():
        if any(("strategies", strategy, key) in model.origins.lines for key in _OF_A_FAMILY):
            continue
        for name, value in spec.set.items():
            path = ("strategies", strategy, "set", name)
            label = f"{parameter_label(model, name)} in {strategy_label(model, strategy)}"
            notes = (f"Source: {spec.source}",) if spec.source else ()
            like = by_name[name]
            own = Field(path, _STRATEGIES, label, value, like.limits, notes=notes, words=like.words)
            field = _with_choices(model, own)
            if field.text:  # An expression is changed through the parameters that it names.
                yield field


def _with_choices(model: Model, field: Field) -> Field:
    """A parameter that holds text offers its `choices`, or else each text of the scenario."""
    name, arm = field.path[-1], model.arms[0]
    if name not in arm.text_parameters:
        return field
    choices = getattr(model.scenario.parameters[name], "choices", None) or arm.texts
    bare = str(field.value).strip("\"'")
    value = bare if bare in choices else str(field.value)
    return replace(field, value=value, choices=tuple(dict.fromkeys([*choices, value])))


def _uses(model: Model) -> dict[str, str]:
    """For searching, the places that read each parameter, and what people call them."""
    found = defaultdict[str, dict[str, None]](dict)
    for value in (value for strategy in model.typed.strategies for value in strategy.stated):
        keys = [str(key) for key in value.path[1:] if key not in ("states", "transitions")]
        keys += [_ALSO_CALLED[key] for key in keys if key in _ALSO_CALLED]
        if "until" in keys or {"hazard_ratio", "steps"} <= {*keys} or "linear" in keys:
            keys.append("waning duration")
        for parameter in walk(value, ParameterValue):
            found[parameter.name] |= dict.fromkeys(keys)
    return {name: " ".join(words) for name, words in found.items()}


def _groups(model: Model) -> dict[str, str]:
    """The group of each parameter that is read, directly or through others or a table."""
    within = defaultdict[str, set[str]](set)
    for value in (value for strategy in model.typed.strategies for value in strategy.stated):
        for parameter in walk(value, ParameterValue):
            within[parameter.name].update(key for key in _GROUPS if key in value.path)
    return {n: next(_GROUPS[k] for k in _GROUPS if k in keys) for n, keys in within.items() if keys}
