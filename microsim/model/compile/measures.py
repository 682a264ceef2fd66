"""A scenario's `measures`, and the targets that name them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from microsim.errors import suggest
from microsim.model.checks.measures import entries_not_among
from microsim.model.compile.binder import Binder, only_when
from microsim.model.compile.cohorts.targets import bind_target
from microsim.model.compile.names import CALENDAR_YEAR, NO_CALENDAR, calendar_start
from microsim.model.compile.schedules import bind_rate
from microsim.model.ir.expressions import ONE, ZERO, Expression
from microsim.model.ir.measures import SURVIVAL, BoundMeasure, Entries, Kind
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.quantities import Quantity, Steps
from microsim.numeric import FINITE
from microsim.scenario import schema
from microsim.scenario.document import KeyPath


def bind_measures(binder: Binder, processes: Sequence[BoundProcess]) -> tuple[BoundMeasure, ...]:
    """Each measure in its own bands, and then in those of each target that this strategy has."""
    scenario = binder.scenario
    own = {name: _measure(binder, name, spec) for name, spec in scenario.measures.items()}
    for name, measure in own.items():
        binder.warn(("measures", name), entries_not_among(measure, processes))
    if scenario.population_size and scenario.arrivals:
        cause = "in an open population, `arrivals` decides how many patients there are"
        binder.problem(("population_size",), cause, "Remove it. budget.csv has the yearly totals.")
    survival = BoundMeasure(
        SURVIVAL, "survival", "time", ZERO, 1.0, _everyone(binder), is_proportion=True
    )
    targets = _targets(binder, own | {SURVIVAL: survival})
    return (*(measure for measure in own.values() if measure.bands), *targets)


def _targets(binder: Binder, measures: dict[str, BoundMeasure]) -> Iterator[BoundMeasure]:
    scenario = binder.scenario
    for name, spec in scenario.validation.items():
        if spec.measure is None or spec.strategy not in (None, binder.strategy):
            continue
        if spec.measure not in measures:
            cause, remedy = f"unknown measure '{spec.measure}'", suggest(spec.measure, measures)
            binder.problem(("validation", name, "measure"), cause, remedy)
            continue
        with binder.collecting():
            yield bind_target(binder, name, spec, measures[spec.measure])


def _everyone(binder: Binder) -> Steps:
    return Steps((Quantity(ONE, FINITE, binder.place(("measures",))),))


def _measure(binder: Binder, name: str, spec: schema.Measure) -> BoundMeasure:
    """One of the scenario's measures, in its own bands."""
    path: KeyPath = ("measures", name)
    if name == SURVIVAL:
        binder.problem(path, f"every scenario has a measure called '{name}' already", "Rename it.")
    if not binder.horizon:
        binder.problem(path, "a decision tree takes no time", "Count this under `outcomes`.")
    given = {key for key in ("mean", "at", "bands") if getattr(spec, key) is not None}
    given |= {key for key in ("entries", "out_of") if getattr(spec, key)}
    kind: Kind = "mean" if "mean" in given else "share" if spec.out_of else "rate"
    if kind == "mean":
        binder.keys_fit(given, {"mean"}, {"bands" if spec.bands else "at"}, path, "this mean")
    elif spec.entries:
        binder.keys_fit(given, {"entries"}, {"out_of", "bands"}, path, "a measure of entries")
    else:
        binder.problem(path, "nothing is measured", "Give `mean` or `entries`.")

    among, amount = _everyone(binder), None
    is_proportion = kind == "share" and all(
        set(names) <= set(spec.out_of.get(process, ())) for process, names in spec.entries.items()
    )
    chosen: Expression = ONE
    if spec.among is not None:
        among = bind_rate(binder, spec.among, (*path, "among"), FINITE)
        condition = among.values[0]
        if among.varies and binder.in_cycles and spec.entries:
            cause = "in cycles, entries and person-time would read this clock at different moments"
            binder.problem((*path, "among"), cause, "Choose ages or times with `by` and `bands`.")
        chosen = condition.expression
        chosen = chosen if chosen.is_truth else chosen.apply("!=", 0)
        among = replace(among, values=(replace(condition, expression=chosen),))
    if spec.mean is not None:
        amount = bind_rate(binder, spec.mean, (*path, "mean"), FINITE)
        is_proportion = amount.values[0].expression.is_truth
        amount = replace(amount, values=(only_when(chosen, amount.values[0], ZERO),))
    return BoundMeasure(
        name,
        kind,
        spec.by,
        _origin(binder, spec.by, (*path, "by")),
        1.0 if spec.by == "time" else binder.per_year,
        among,
        amount,
        _entries(binder, spec.entries, (*path, "entries")),
        _entries(binder, spec.out_of, (*path, "out_of")),
        spec.per,
        _bands(binder, name, spec),
        is_proportion=is_proportion,
    )


def _origin(binder: Binder, by: str, path: KeyPath) -> Expression:
    if by == "current_age":
        return binder.age(path)
    if by == CALENDAR_YEAR and (start := calendar_start(binder.scenario)) is not None:
        return start
    if by == CALENDAR_YEAR:
        binder.problem(path, *NO_CALENDAR)
    return ZERO


def _bands(binder: Binder, name: str, spec: schema.Measure) -> tuple[tuple[float, float], ...]:
    path, edges = ("measures", name), spec.bands or spec.at or []
    if any(a >= b for a, b in pairwise(edges)):
        key = "bands" if spec.bands else "at"
        binder.problem((*path, key), "these do not rise", "List each once, in rising order.")
    return tuple(pairwise(edges) if spec.bands else zip(edges, edges, strict=True))


def _entries(binder: Binder, stated: dict[str, list[str]], path: KeyPath) -> Entries:
    processes, found = binder.scenario.processes, set()
    for process, names in stated.items():
        if process not in processes:
            binder.problem(path, f"unknown process '{process}'", suggest(process, processes))
            continue
        states = processes[process].states
        events = [event for state in states.values() for event in state.events]
        for name in names:
            if name not in states and name not in events:
                remedy = suggest(name, dict.fromkeys([*states, *events]))
                binder.problem((*path, process), f"unknown state or event '{name}'", remedy)
            elif name in states and name in events:
                cause = f"'{name}' is both a state and an event"
                binder.problem((*path, process), cause, "Rename the event.")
            elif name in states and any(_stays(own, name) for own in states[name].transitions):
                cause = f"a probability leads from '{name}' to itself, so staying would be an entry"
                remedy = "Leave that transition out, as patients who make no other stay."
                binder.problem((*path, process), cause, remedy)
            found.add((list(processes).index(process), name))
    return frozenset(found)


def _stays(transition: schema.Transition, state: str) -> bool:
    """Whether it is the diagonal of a transition matrix, in the row of this state."""
    to = transition.to
    return transition.probability is not None and (
        to == state or (isinstance(to, dict) and state in to)
    )
