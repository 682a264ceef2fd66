"""A scenario's `visits` with every name resolved."""

from __future__ import annotations

from dataclasses import dataclass

from microsim.errors import suggest
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.branches import bind_branching, target_names
from microsim.model.ir.branching import Branching
from microsim.model.ir.expressions import entry_time_of
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.traversal import Element
from microsim.numeric import NON_NEGATIVE, POSITIVE, PROBABILITY, Domain
from microsim.scenario.document import KeyPath
from microsim.scenario.schema.visits import Visits, VisitTest

MAX_VISITS = 10_000
"""The most visits that one patient may have."""
OWN_COLUMNS = ("patient", "visit", "time", "data_source")


@dataclass(frozen=True)
class BoundTest(Element):
    """A test that is made at each visit, of the state of one process."""

    name: str
    process: str
    labels: tuple[str, ...]
    results: tuple[Branching, ...]
    """For each true state, the choice among `labels` that the test makes."""
    right: tuple[int, ...]
    """For each true state, the result that is no mistake: its own name, or else the first
    listed."""
    missing: Quantity
    missing_after: tuple[tuple[str, str, Quantity], ...]
    """An earlier test, its result, and the probability then. The first that fits applies."""


@dataclass(frozen=True)
class VisitSchedule(Element):
    """When a simulated study sees its patients, and the tests that it then makes."""

    spec: Visits
    every: Quantity
    sd: Quantity
    until: Quantity
    missed: Quantity
    tests: tuple[BoundTest, ...]


def check_visits(binder: Binder) -> None:
    """Add the faults of `visits`, and the parameters that it reads, to the binder's."""
    if binder.scenario.visits is not None:
        # A horizon that ends before the study does is no fault until the study is simulated.
        bind_visits(binder, binder.scenario.visits, float("inf"))


def bind_visits(binder: Binder, spec: Visits, horizon: float) -> VisitSchedule:
    """The study's visits and tests. The binder must already hold the categories' `labels`."""

    def quantity(key: str, value: float | str, domain: Domain) -> Quantity:
        return binder.quantity(value, ("visits", key), domain, MayRead.ATTRIBUTES)

    limit = f" of {horizon:g}" if horizon < float("inf") else ""
    within = Domain(f"a time above 0 and within the horizon{limit}", 5e-324, horizon)
    every = quantity("every", spec.every, POSITIVE)
    until = quantity("until", horizon if spec.until is None else spec.until, within)
    binder.settle(every, until)
    if every.constant and until.constant and MAX_VISITS < until.constant / every.constant < 1e308:
        cause = f"a patient would have more than the limit of {MAX_VISITS:,} visits"
        binder.problem(("visits", "every"), cause, "Lengthen it, or shorten `until`.")
    if spec.alive_code is not None and spec.death == "unrecorded":
        remedy = "Remove it, or record deaths."
        binder.problem(("visits", "alive_code"), "nobody is traced when follow-up ends", remedy)
    tests: dict[str, BoundTest] = {}
    for name, test in spec.tests.items():
        if bound := _test(binder, name, test, tests):
            tests[name] = bound
            if spec.alive_code in bound.labels:
                cause = f"'{spec.alive_code}' is also a result of {name}"
                binder.problem(("visits", "alive_code"), cause, "Use another code.")
    missed = _chance(binder, spec.missed, ("visits", "missed"))
    return VisitSchedule(
        spec, every, quantity("sd", spec.sd, NON_NEGATIVE), until, missed, (*tests.values(),)
    )


def _test(
    binder: Binder, name: str, spec: VisitTest, earlier: dict[str, BoundTest]
) -> BoundTest | None:
    """One test, which may depend on the `earlier` ones. None if it has no process to observe."""
    path, processes = ("visits", "tests", name), binder.scenario.processes
    if name in (*OWN_COLUMNS, *binder.scenario.population, *(f"true.{p}" for p in processes)):
        binder.problem(path, f"the panel has another column named '{name}'", "Rename the test.")
    process = spec.process or (next(iter(processes)) if len(processes) == 1 else name)
    if process not in processes:
        cause = f"unknown process '{process}'" if spec.process else "the test needs a `process`"
        binder.problem((*path, "process"), cause, suggest(process, processes))
        return None
    states = processes[process].states
    for state in spec.results:
        if state not in states:
            at = (*path, "results", state)
            binder.problem(at, f"unknown state '{state}'", suggest(state, states))
    stated = {state: spec.results.get(state, state) for state in states}
    labels = tuple(sorted({label for to in stated.values() for label in target_names(to)}))
    results, right = [], []
    for state, to in stated.items():
        at = (*path, "results", state)
        results.append(bind_branching(binder, to, labels, at, f"result of {name}", MayRead.CLOCKS))
        _refuse_entry_times(binder, results[-1].reads, at)
        listed = [to] if isinstance(to, str) else list(to)
        right += [labels.index(label) for label in ([state] if state in listed else listed[:1])]

    after = []
    for other, chances in spec.missing_after.items():
        at = (*path, "missing_after", other)
        if other not in earlier:
            remedy = "Name a test that is listed above this one."
            binder.problem(at, f"'{other}' is not an earlier test", remedy)
            continue
        for label, chance in chances.items():
            if label not in earlier[other].labels:
                remedy = suggest(label, earlier[other].labels)
                binder.problem((*at, label), f"{other} never gives '{label}'", remedy)
            after.append((other, label, _chance(binder, chance, (*at, label))))
    missing = _chance(binder, spec.missing, (*path, "missing"))
    return BoundTest(name, process, labels, tuple(results), tuple(right), missing, tuple(after))


def _chance(binder: Binder, value: float | str, path: KeyPath) -> Quantity:
    chance = binder.quantity(value, path, PROBABILITY, MayRead.CLOCKS)
    _refuse_entry_times(binder, chance.reads, path)
    return chance


def _refuse_entry_times(binder: Binder, reads: frozenset[str], path: KeyPath) -> None:
    """A history keeps an entry time only if the disease itself reads it."""
    if reads & {entry_time_of(process).key for process in binder.scenario.processes}:
        remedy = "Set a tracker to `time` on entry, and read that."
        binder.problem(path, "a visit cannot read when a state was entered", remedy)
