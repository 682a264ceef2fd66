"""Build the `Arm` of one strategy: its settings, processes, states and transitions."""

from __future__ import annotations

from microsim.hazards import Family
from microsim.model.compile.appraisal import check_appraisal
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.branches import bind_branching, target_names
from microsim.model.compile.cycles import bind_cycle, bind_probability, overfull_row
from microsim.model.compile.discount import bind_discount
from microsim.model.compile.events import bind_conditional, bind_effects, bind_events
from microsim.model.compile.hazards import bind_timing
from microsim.model.compile.measures import bind_measures
from microsim.model.compile.on_death import check_on_death, with_on_death
from microsim.model.compile.outcomes import bind_outcomes, bind_subgroups
from microsim.model.compile.partition import (
    bind_partition,
    partition_order,
    partition_transitions,
)
from microsim.model.compile.patients.attributes import bind_copula, bind_horizon_age
from microsim.model.compile.patients.population import bind_population
from microsim.model.compile.patients.trackers import bind_trackers, event_times
from microsim.model.compile.resources import bind_arrivals, bind_queued, bind_resources
from microsim.model.compile.schedules import bind_rate, time_to_follow_on
from microsim.model.compile.shorthand.tree import takes_no_time
from microsim.model.compile.visits import check_visits
from microsim.model.ir.arm import Arm
from microsim.model.ir.attributes import Draw
from microsim.model.ir.branching import Branching
from microsim.model.ir.expressions import Compound
from microsim.model.ir.process import BoundEffects, BoundProcess, BoundState, BoundTransition
from microsim.model.ir.strategy import TypedStrategy
from microsim.model.ir.timings.cycles import PerCycle
from microsim.model.ir.timings.simple import Commanded
from microsim.model.ir.timings.timing import Timing
from microsim.model.ir.traversal import walk
from microsim.numeric import FINITE, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

MAX_YEARS = 10_000


def bind_strategy(binder: Binder, strategy: str) -> TypedStrategy:
    """Compile one strategy. Its problems are left in the binder."""
    scenario = binder.scenario
    attributes = bind_population(binder)
    trackers = bind_trackers(binder)

    horizon, end_age = _horizon(binder, attributes)
    binder.horizon = horizon
    cycle = binder.cycle = bind_cycle(binder, horizon)
    binder.follow_on = time_to_follow_on(binder)
    processes = tuple(_process(binder, name, strategy) for name in scenario.processes)
    partitions = tuple(
        bind_partition(binder, name) for name, p in scenario.processes.items() if p.partitioned
    )
    check_appraisal(binder)
    check_on_death(binder, processes)
    discounts = {key: bind_discount(binder, key) for key in ("costs", "effects")}
    outcomes, subgroups = bind_outcomes(binder, discounts), bind_subgroups(binder)
    measures = bind_measures(binder, processes)
    parameters = binder.all_parameters()
    texts = frozenset(name for name, value in parameters.items() if value.is_text)
    arm = Arm(
        name=strategy,
        horizon=horizon,
        per_year=binder.per_year,
        cost_discount=discounts["costs"],
        effect_discount=discounts["effects"],
        max_events=scenario.run.max_events,
        attributes=attributes,
        labels=binder.labels,
        trackers=trackers | event_times(binder),
        requirements=tuple(binder.requirements),
        processes=processes,
        cycle=cycle,
        resources=bind_resources(binder),
        arrivals=bind_arrivals(binder, horizon),
        user_processes={
            name: function
            for name, (function, strategies) in binder.variant.user_processes.items()
            if strategy in strategies
        },
        parameters=parameters if binder.variant.user_processes else {},
        interacts=bool(scenario.resources or scenario.arrivals or binder.variant.user_processes),
        outcomes=outcomes,
        subgroups=subgroups,
        copula=bind_copula(binder, attributes),
        end_age=end_age,
        follow_on=binder.follow_on,
        partitions=partitions,
        texts=binder.tables.texts if texts else (),
        text_parameters=texts,
        measures=measures,
    )
    if arm.cycle and arm.interacts:
        cause = "resources, arrivals and Python processes need continuous time"
        binder.problem(("cycle",), cause, "Remove the cycle, and give hazards for probabilities.")
    check_visits(binder)
    typed = TypedStrategy(arm, parameters, tuple(binder.stated), tuple(binder.constraints))
    for node in walk(typed, Compound):
        # A switch that hides a variable also hides it from all that was decided by what is read.
        if any(not operand.reads <= node.reads for operand in node.operands):
            binder.settle(*node.selectors, shapes=False)
    return typed


def _horizon(binder: Binder, attributes: dict[str, Draw]) -> tuple[float, float | None]:
    """The longest follow-up, and the age at which it ends if patients reach that at other times."""
    stated = binder.scenario.horizon
    if isinstance(stated, schema.UntilAge):
        return bind_horizon_age(binder, stated, attributes)
    if stated == 0 and takes_no_time(binder.scenario):
        return 0.0, None
    span = Domain(
        f"a time above 0 and within {MAX_YEARS:,} years", 1e-9, MAX_YEARS * binder.per_year
    )
    return binder.fixed(stated, ("horizon",), span), None


def _process(binder: Binder, name: str, strategy: str) -> BoundProcess:
    spec, stream = binder.scenario.processes[name], f"start of {name}"
    names = list(spec.states)
    path: KeyPath = ("processes", name, "start")
    first = partition_order(spec)[0] if spec.partitioned or spec.start is None else spec.start
    if spec.start is None and not spec.partitioned:
        remedy = "Give the state in which patients begin, or the curves under `partitioned`."
        binder.problem(path[:2], "'start' is missing", remedy)
    start = bind_branching(binder, first, names, path, stream, MayRead.TRACKERS)
    if (own := binder.scenario.strategies[strategy].start.get(name)) is not None:
        path = ("strategies", strategy, "start", name)
        start = bind_branching(binder, own, names, path, stream, MayRead.TRACKERS)
    states = tuple(_state(binder, name, state) for state in names)
    return BoundProcess(name, start, states, f"cycle of {name}")


def _state(binder: Binder, process: str, name: str) -> BoundState:
    """One state, with its transitions, events, rates a year and lump sums on entry."""
    states = binder.scenario.processes[process].states
    spec, path = states[name], ("processes", process, "states", name)
    if spec.death and (
        spec.transitions or spec.events or spec.costs or spec.utility or spec.disutility
    ):
        remedy = "Leave only `on_entry`, which can hold the cost of dying."
        binder.problem(path, "nothing happens after death", remedy)
    transitions = partition_transitions(binder, process, name)
    for index, stream in enumerate(_streams(spec.transitions, f"{process} / {name}")):
        transition, at = spec.transitions[index], (*path, "transitions", index)
        branching = bind_branching(
            binder,
            transition.to,
            list(states),
            (*at, "to"),
            f"{stream} branch",
            MayRead.CLOCKS,
            transition.normalise,
        )
        effects = bind_effects(binder, transition.on_transition, (*at, "on_transition"), stream)
        timing = _timing(binder, transition, at)
        transitions.append(BoundTransition(stream, timing, branching, effects, binder.place(at)))
    binder.require(path, overfull_row, *(t.timing for t in transitions if t.timing.chance_in_cycle))
    if binder.variant.user_processes and not spec.death:
        anywhere = Branching("", tuple(range(len(states))), (), binder.place(path))
        transitions.append(
            BoundTransition("", Commanded(), anywhere, BoundEffects({}, None, {}), anywhere.place)
        )
    utility = None
    if spec.utility is not None and not spec.death:
        utility = bind_rate(binder, spec.utility, (*path, "utility"), FINITE)
    costs = {
        c: bind_rate(binder, rate, (*path, "costs", c), FINITE) for c, rate in spec.costs.items()
    }
    on_entry = bind_effects(binder, spec.on_entry, (*path, "on_entry"), f"{process} / {name}")
    if spec.death and binder.scenario.on_death:
        on_entry = with_on_death(binder, on_entry, binder.scenario.on_death, process)
    disutility = None
    if spec.disutility is not None:
        disutility = bind_rate(binder, spec.disutility, (*path, "disutility"), FINITE)
    events = bind_events(binder, process, name)
    return BoundState(
        name, spec.death, utility, costs, on_entry, tuple(transitions), disutility, events
    )


def _timing(binder: Binder, spec: schema.Transition, path: KeyPath) -> Timing:
    """The kind of timing that a transition's keys choose. Keys that do not fit it are noted."""
    keys = ("hazard", "immediate", "probability", "wait_for", "priority", "clock", "hazard_ratio")
    given = {key for key in (*keys, "time_ratio", "at_least") if getattr(spec, key) is not None}
    if spec.when is not None and not given:
        return bind_conditional(binder, spec.when, (*path, "when"))
    if spec.wait_for is not None:
        binder.keys_fit(given, {"wait_for"}, {"priority"}, path, "a wait for a resource")
        return bind_queued(binder, spec, path)
    if spec.probability is not None:
        binder.keys_fit(given, {"probability"}, {"hazard_ratio"}, path, "a probability a cycle")
        return bind_probability(binder, spec, path)
    if spec.priority is not None:
        binder.problem(
            (*path, "priority"), "there is no queue here", "Add `wait_for`, or remove it."
        )
    timing = bind_timing(binder, spec, path)
    return PerCycle(timing.wait) if binder.in_cycles and timing.wait else timing


def _streams(transitions: list[schema.Transition], state: str) -> list[str]:
    """A name for each transition's random numbers that does not depend on the file's order."""
    labels = [t.name or " | ".join(target_names(t.to)) for t in transitions]
    streams = [""] * len(labels)
    seen: dict[str, int] = {}
    for i in sorted(range(len(labels)), key=lambda i: _wording(transitions[i])):
        seen[labels[i]] = seen.get(labels[i], 0) + 1
        streams[i] = f"{state} -> {labels[i]} #{seen[labels[i]]}"
    return streams


def _wording(transition: schema.Transition) -> str:
    """A text by which transitions to the same destinations are put in order.

    It holds only what is stated, so that a key added to the language later changes no stream.
    """
    if isinstance(transition.hazard, Family | str):
        return type(transition.hazard).__name__
    stated = transition.hazard or transition
    return repr(sorted(stated.model_dump(exclude_defaults=True, exclude={"source"}).items()))
