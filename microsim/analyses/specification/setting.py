"""In words, a model's rules, its patients and its strategies."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from microsim.analyses.specification.formulas import Formulas, figure, quoted
from microsim.analyses.specification.hazards import file_of, hazard, rate
from microsim.analyses.specification.inputs import Sources
from microsim.analyses.specification.processes import Statement, destination, effects
from microsim.model.costs import per_year_reminder
from microsim.model.ir.operators import Binding
from microsim.model.labels import strategy_label
from microsim.report.page import Grid
from microsim.report.prose import series
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.units import duration

_SMALLEST_FAMILY, _MOST_UNFOLDED = 4, 30
_MEANINGS = {
    "age": " In a formula, age is this age at the start.",
    "male": " It is 1 for a man and 0 for a woman.",
}
_COUNTING = {
    "start": "by the states at its start, discounted at its start",
    "end": "by the states after its transitions, discounted at its end",
    "half": "half by the states at its start and half by those at its end, discounted midway",
    "all": "in full at every boundary, from time 0 to the horizon, each discounted at its own time",
    "simpson": "by Simpson's rule over the boundaries, each discounted at its own time",
}


def rules(say: Formulas) -> Iterator[Statement]:
    """Yield statements of how time passes and how a life is valued."""
    model, scenario, arm = say.model, say.model.scenario, say.model.common
    unit = scenario.time_unit
    span = (
        f"for {duration(arm.horizon, unit)}" if arm.end_age is None else f"to age {arm.end_age:g}"
    )
    if isinstance(scenario.horizon, schema.UntilAge) and arm.end_age is None:
        span += f" (to age {say(scenario.horizon.age)})"
    words = f"Each patient is followed {span}, or until death."
    words += "".join(f" {sentence}" for sentence in per_year_reminder(scenario, arm))
    if unit != "years":
        times = f" Times are in {unit}"
        words += " Ages are in years." if times in words else f"{times}, but ages are in years."
    words += f" The model starts in {scenario.start_year:g}." if scenario.start_year else ""
    if arm.horizon:
        yield Statement("Horizon", say.glossed(words), ("horizon",))
    states = (state for process in scenario.processes.values() for state in process.states.values())
    has_transitions = any(state.transitions for state in states)
    if arm.cycle and arm.horizon:
        weights = ", ".join(figure(float(f"{x:.6g}")) for x in arm.cycle.weights)
        counted = _COUNTING.get(arm.cycle.counting, f"at its boundaries, with weights {weights}")
        words = (
            f"A cycle lasts {duration(arm.cycle.length, unit)}, and states change at its end. "
            f"A cycle is valued {counted}."
        )
        words += has_transitions * (
            " Probabilities are read at a cycle's start. A state's probabilities add up, and those "
            "who do not leave stay. A hazard gives the probability of its event within the cycle, "
            "and a state's hazards share their total in proportion."
        )
        words += " One-off amounts are discounted from their own time."
        words += " Processes move in turn, and each sees the moves before its own." * (
            len(scenario.processes) > 1
        )
        if arm.cycle.approximates:
            words += " The cycles only stand in for continuous time, and the last may be short."
        if any(transition.event for transition in arm.transitions):
            words += (
                " An event within a state keeps its own time, and comes to those who were there at "
                "the cycle's start. A cohort's events that have a hazard are valued mid-cycle."
            )
        yield Statement("Cycles", words, ("cycle",))
    elif arm.horizon:
        words = "Time is continuous, and so are current age and the other clocks."
        words += has_transitions * (
            " A state's transitions compete, and the earliest happens. A tie goes to the one "
            "listed first. Entering a state again restarts its clock."
        )
        words += (
            " A hazard follows any change in what it reads. An event that falls at the moment of "
            "leaving a state, or at the horizon, does not happen."
        )
        yield Statement("Time", words, ())
    if len(scenario.processes) > 1:
        words = (
            f"A patient is in one state of each of {series(scenario.processes, 100)} at once, and "
            "a death in any ends them all. Their utilities are multiplied, and any disutilities "
            "are then subtracted. Their costs are added."
        )
        yield Statement("Processes", words, ())
    is_continuous = scenario.discount.method == "continuous"
    costs, health = (
        own.in_words(is_continuous) for own in (arm.cost_discount, arm.effect_discount)
    )
    factor = "exp(-rt)" if is_continuous else "(1 + r)^-t"
    words = f"Costs at {costs} a year and QALYs at {health}, by {factor} with t in years."
    words += " Life-years are not discounted."
    is_discounted = arm.cost_discount or arm.effect_discount
    yield Statement("Discounting", words if is_discounted else "There is none.", ("discount",))
    if scenario.on_death and (done := effects(say, scenario.on_death)):
        yield Statement(
            "Any death", say.glossed(f"At a death of any cause, {done}."), ("on_death",)
        )
    if not model.effect.is_qalys:
        yield Statement("Effect", f"Decisions rest on {model.effect.name}, not on QALYs.", ())
    if model.threshold is not None:
        price = f"{scenario.currency or ''} {figure(model.threshold)} {model.effect.each}".strip()
        if isinstance(scenario.threshold, str) and model.variant.threshold is None:
            price += f", which is {say(scenario.threshold)}"
        yield Statement("Threshold", say.glossed(f"{price}."), ("threshold",))
    for name, (_, chosen) in model.variant.user_processes.items():
        under = series(strategy_label(model, own) for own in chosen)
        words = f"It runs in each patient under {under}. Only its own code says what it does."
        yield Statement(f"Python process {name}", words, ())


def patients(say: Formulas) -> Iterator[Statement]:
    """Yield statements of the arrivals, attributes, trackers, shared resources and subgroups."""
    scenario = say.model.scenario
    unit = scenario.time_unit.removesuffix("s")
    if spec := scenario.arrivals:
        words = f"Patients arrive at random, at a mean of {rate(say, spec.rate)} a {unit}."
        for key, text in {
            "warm_up": " They begin {} {}s before time 0.",
            "period": " Those of the first {} {}s are reported.",
            "initial": " A further {} are there at time 0.",
        }.items():
            words += text.format(say(value), unit) if (value := getattr(spec, key)) else ""
        words += " Each patient's clocks, horizon and discounting start on arrival."
        yield Statement("Arrivals", say.glossed(words), ("arrivals",))
    for name, attribute in scenario.population.items():
        path: KeyPath = ("population", name)
        words = _attribute(say, name, attribute) + _MEANINGS.get(name, "")
        yield Statement(name, say.glossed(words), path)
    for name, tracker in scenario.trackers.items():
        stated = tracker.value if isinstance(tracker, schema.Tracker) else tracker
        first = say.held(name, stated, is_tracker=True)
        words = f"The patient remembers this, and events change it. It starts at {first}."
        if isinstance(tracker, schema.Tracker):
            words += f" It is one of {series(map(quoted, tracker.choices), 100)}."
        yield Statement(name, say.glossed(words), ("trackers", name))
    for name, resource in scenario.resources.items():
        words = _resource(say, resource) + " Equals are served in order of joining."
        yield Statement(name, say.glossed(words), ("resources", name))
    for name, condition in scenario.subgroups.items():
        words = f"The subgroup of those for whom {say(condition)} at the start."
        yield Statement(name, say.glossed(words), ("subgroups", name))


def _attribute(say: Formulas, name: str, spec: float | str | schema.Attribute) -> str:
    if not isinstance(spec, schema.Attribute):
        return f"At the start it is {say(spec)}."
    if spec.value is not None:
        text = f"At the start it is {say(spec.value)}."
    elif spec.file is not None:
        weighted = f", in proportion to {spec.weight}" if spec.weight else ""
        text = f"The column {spec.column or name} of the patient's row of {file_of(spec)}."
        text += f" That row is drawn at random{weighted}, once for all of the file's attributes."
    elif spec.hazard is not None:
        own = hazard(say, spec.hazard, ("population", name, "hazard"))
        text = f"A time from the start, drawn from {own}."
    elif spec.probabilities:
        shares = {quoted(level): share for level, share in spec.probabilities.items()}
        text = f"It is {destination(say, shares)}."
    elif spec.distribution == "bernoulli":
        text = f"It is 1 with probability {say(spec.p or 0)}, and otherwise 0."
    else:
        keys = {key: getattr(spec, key) for key in ("mean", "sd", "min", "max")}
        given = [f"{key} {say(x, Binding.OR)}" for key, x in keys.items() if x is not None]
        is_cut = spec.distribution == "normal" and len(given) > 2
        text = f"Drawn at the start from a {spec.distribution} distribution with {series(given)}."
        text += " The mean and sd are those before it is truncated." * is_cut
    if spec.groups == 1:
        text += " Every patient is then given the mean, so it does not vary by chance."
    elif spec.groups:
        sizes = "as near equal in size as ties allow" if spec.file is not None else "of equal size"
        text += f" Its values are then put in order into {spec.groups} groups {sizes}, and each "
        text += "patient is given the mean of their group."
    for other, value in (spec.correlation or {}).items():
        text += f" Its normal score has a correlation of {say(value)} with that of {other}."
    return text


def _resource(say: Formulas, spec: schema.Resource) -> str:
    unit, text = say.model.scenario.time_unit.removesuffix("s"), ""
    if spec.supply:
        text = f"Units arrive at random, at a mean of {rate(say, spec.supply.rate)} a {unit}."
        text += " One that finds nobody waiting is lost."
    elif spec.capacity is not None:
        text = f"It has {say(spec.capacity)} places."
        text += " A patient holds one until they die, or leave the state that it led to."
    if spec.priority is not None:
        text += f" Priority goes to the highest value of {say(spec.priority, Binding.SUM)}."
    return text.strip()


def strategies(say: Formulas, names: Iterable[str]) -> Iterator[Statement]:
    """Yield a statement of what each of these strategies changes."""
    model = say.model
    for name in names:
        spec = model.scenario.strategies[name]
        changes = [f"{say.title(key)} is {say.held(key, x)}" for key, x in spec.set.items()]
        changes += [f"{key} starts in {destination(say, to)}" for key, to in spec.start.items()]
        text = f"It differs in that {series(changes, 100)}." if changes else ""
        if own := [key for key in spec.set if key in say.named]:
            text += f" In its own new value, {series(own)} stands for that under Parameters."
            say.named = {key: None for key in say.named if key not in own}
        text += "".join(
            f" It changes {key}. {_resource(say, own)}" for key, own in spec.resources.items()
        )
        text = text.strip() or "It is the model as it stands."
        text += " It is simulated, but not compared." * (name not in model.compared)
        yield Statement(strategy_label(model, name), say.glossed(text), ("strategies", name))


def families(say: Formulas, sources: Sources) -> list[list[str]]:
    """Return each group of four or more strategies that differ only in some parameters' values."""
    model, groups = say.model, dict[object, list[str]]()
    for name in model.strategies:
        spec, path = model.scenario.strategies[name], ("strategies", name)
        if spec.set and not (spec.start or spec.resources):
            notes = sources.of(path), sources.description(path), name in model.compared
            groups.setdefault((*spec.set, *notes), []).append(name)
    return [group for group in groups.values() if len(group) >= _SMALLEST_FAMILY]


def family_grid(say: Formulas, sources: Sources, names: Sequence[str]) -> Grid:
    """Return a table with a row for each strategy of a family, and the values that it sets."""
    model, path = say.model, ("strategies", names[0])
    sets = [model.scenario.strategies[name].set for name in names]
    rows = [
        [strategy_label(model, name), *(say.held(key, value) for key, value in own.items())]
        for name, own in zip(names, sets, strict=True)
    ]
    cells = pd.DataFrame(rows, columns=["Strategy", *map(say.title, sets[0])])
    source, is_weak = sources.of(path)
    sentences = [f"The values that {len(names):,} strategies set.", sources.description(path)]
    sentences += ["They are simulated, but not compared."] * (names[0] not in model.compared)
    caption = say.glossed(" ".join(filter(None, [*sentences, source and f"Source: {source}."])))
    return Grid(cells, caption, marked=[is_weak] * len(cells), folded=len(cells) > _MOST_UNFOLDED)
