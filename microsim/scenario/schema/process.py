"""A process of a scenario, its states and transitions, and the values that they take."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import (
    Clock,
    EventClock,
    Name,
    Number,
    Part,
    Sourced,
    TableFile,
    Text,
    either,
)
from microsim.scenario.schema.hazard import AnyHazard
from microsim.scenario.schema.keys import Key


class Schedule(TableFile):
    """A cost rate, utility, hazard ratio or probability that changes with a clock. Give `steps`,
    `linear` or a `file` of steps. The keys are readings of the clock, and both keys and values may
    be expressions.

    ```yaml
    costs: {drug: {clock: state, steps: {0: 9000, 0.25: 3000}}}   # a loading dose
    hazard_ratio: {clock: model, linear: {3: 0.7, 5: 1}}          # an effect that wanes
    utility: {clock: age, steps: {0: 0.85, 70: 0.78}}             # by age
    disutility: {clock: before_death, steps: {0: 0.3, 1: 0}}      # the last year of life
    ```

    In a cycle model, a schedule is read at each boundary, like a chain of tunnel states.
    """

    rows_are_drawn = False

    steps: dict[Number, Number] = {}
    """Values that each hold from their key until the next key. The first key is 0."""
    clock: Literal["state", "model", "age", "before_death", "cycles"] = "state"
    """What the keys count. Times are in `time_unit`.

    - `state`: the time since the patient entered the state.
    - `model`: the time since the patient's start.
    - `age`: the patient's current age, in years.
    - `before_death`: the time left to live, for utilities and costs only. Patients who are alive at
      the horizon are simulated past it, as far as the last key, to see when they die. It cannot
      serve an open population with resources.
    - `cycles`: in a cycle model, the cycles spent in the state as `counting` counts them, for
      utilities and costs only. With `steps: {0: 100, 2: 0}`, a patient who stays pays for just two
      cycles under every rule. The keys may be parts of a cycle.
    """
    linear: dict[Number, Number] = {}
    """In place of `steps`: values that are joined by straight lines, and are level before the first
    key and after the last."""
    key: Name | None = None
    """The column of `file` that holds the keys. A band such as `55-64` stands for its lower limit.
    Default: a column named `time` or `age`, or else the first."""
    value: Name | None = None
    """The column of `file` that holds the values. Default: the only other column."""


class UntilAge(Part):
    """A horizon that ends each patient's follow-up at an age: `horizon: {age: 100}`.

    Each patient is valued until that age, while curves follow everyone for as long as the youngest.
    With cycles, queues or arrivals, everyone must start at the same age, and the cycle that holds
    the last age is finished.
    """

    age: Number
    """The age at which follow-up ends, in years."""


class Case(Part):
    """One of a list of destinations. The first case whose `when` is true is taken.

    ```yaml
    to:
      - {when: resections < 2, to: resection}
      - {to: {ablation: 0.8, tace: 0.2}}
    ```
    """

    to: Shares
    """The state that this case leads to, or the shares of several states."""
    when: Number | None = None
    """The condition under which this case is taken. The last case has none, and takes everyone
    else."""


if TYPE_CHECKING:
    Shares: TypeAlias = str | dict[str, Number]
    Destination: TypeAlias = Shares | list[Case]
    Rate: TypeAlias = Number | Schedule
    Horizon: TypeAlias = Number | UntilAge
    Values: TypeAlias = str | list[float | str] | Any
else:
    Shares = either(Name, dict[Name, Number])
    Destination = either(Name, dict[Name, Number], list[Case])
    Rate = either(Number, Schedule)
    Horizon = either(Number, UntilAge)
    Values = either(Name, Name, Annotated[list[Number], Field(min_length=1)])


class Effects(Part):
    """What happens at one instant: new values for trackers, and lump sums. Lump sums are discounted
    from that instant, and may hold random draws.

    In a cycle model, a transition by `probability` or `hazard` happens at the end of the cycle. Its
    `on_transition`, and the `on_entry` of its destination, therefore see `current_age` and the
    other running clocks one cycle later than its `probability` does.
    """

    merges = True

    costs: dict[Name, Number] = {}
    """One-off costs by category: `{surgery: 5000}`."""
    qalys: Number | None = None
    """A one-off change in QALYs. A loss is negative."""
    set: dict[Name, Number] = {}
    """New values for trackers: `{episodes: episodes + 1}`. All the values are worked out before any
    is stored."""


class OnDeath(Sourced):
    """Lump sums for a death of any cause, in any process. They are added to those in the death
    state's own `on_entry`. To depend on where the patient was, they must read a tracker."""

    merges = True

    costs: dict[Name, Number] = {}
    """One-off costs by category: `{end_of_life: 10000}`."""
    qalys: Number | None = None
    """A one-off change in QALYs. A loss is negative."""


class Transition(Sourced):
    """A way out of a state. Its time comes from one of `hazard`, `immediate`, `probability` and
    `wait_for`, or from `when` alone.

    ```yaml
    transitions:
      - {to: sick, hazard: {family: weibull, shape: 1.3, scale: 8}, hazard_ratio: hr}
      - {to: {cured: 0.9, dead: rest}, hazard: {median: 2}}
    ```
    """

    to: Destination
    """The destination: a state; shares that sum to 1, of which one may be `rest`; or a list of
    cases. A transition to the same state is a new entry, which restarts the state's clock.

    Shares and cases are read at the moment of the transition. In a cycle model that is the end of
    the cycle, so they see `current_age` and the other running clocks one cycle later than
    `probability` does. To read both at the start, write a transition for each destination.
    """
    hazard: AnyHazard | None = None
    """The hazard of making this transition, read on its `clock`."""
    immediate: Number | None = None
    """In place of a hazard: the probability of leaving at the moment of entry. Several immediate
    transitions are tried in turn."""
    probability: Rate | None = None
    """In a cycle model, in place of a hazard: the probability of this transition in one cycle.

    A state's probabilities add up like a row of a transition matrix, and must not pass 1. Patients
    who do not leave stay, so leave the diagonal out. `rest` takes whatever the other transitions
    leave, which makes the state a tunnel. The probability is read at the start of each cycle, so it
    may be a schedule or read a running clock.
    """
    wait_for: Name | None = None
    """In place of a hazard: the name of a shared resource for which the patient queues. The
    transition happens when the patient is served. A patient who makes another transition, dies or
    stops meeting `when` leaves the queue."""
    priority: Number | None = None
    """With `wait_for`, the patient's priority in the queue. Default: the resource's."""
    clock: Clock | None = None
    """The clock on which the hazard is read: the time in the `state`, the time since the start of
    the `model`, or the patient's `age`. Default: `state`, unless a life table or a fit file brings
    its own."""
    hazard_ratio: Rate | None = None
    """Multiplies the hazard. With `probability` p, a ratio r gives the probability 1 - (1 - p)^r.
    Default: 1."""
    when: Number | None = None
    """A condition. The transition can happen only while it is true. With no timing beside it, the
    transition happens as soon as it is true."""
    normalise: bool = False
    """Scale the shares in `to` so that they sum to 1."""
    on_transition: Effects = Effects()
    """Lump sums and new values for trackers. They read the patient as they were just before the
    transition."""
    name: Name | None = None
    """The name of the transition's stream of random numbers. Default: its destinations."""
    time_ratio: Number | None = None
    """Multiplies the time to the event, as in an accelerated failure time model. Default: 1."""
    at_least: AnyHazard | None = None
    """A floor under the hazard, such as general mortality from a life table. It applies after the
    hazard ratio. The two hazards are compared in intervals of at most 0.2 years, which end wherever
    either jumps. It is slower if every patient has a different age."""


class Event(Effects, Sourced):
    """Something that happens without leaving a state, such as a dose or an adverse event. The
    state's clock keeps running. Its `set` is applied first, and then its lump sums are paid.

    ```yaml
    events:
      dose: {every: 21 / 365.25, first: 0, at_most: 35, costs: {drug: 5000}}
      infection: {hazard: {family: exponential, rate: 0.8}, qalys: -0.01}
    ```

    An event that falls at the moment of leaving the state, of death or of the horizon does not
    happen. In a cycle model, events keep their own times within a cycle. Tables list an event as a
    transition to its name in brackets.
    """

    every: Number | None = None
    """The time between events, in `time_unit`. It is read again after each event."""
    first: Number | None = None
    """The time from entering the state to the first event. Default: `every`. Without `every`, the
    event happens only once."""
    hazard: AnyHazard | None = None
    """In place of `every` and `first`: the hazard at which the event recurs."""
    hazard_ratio: Rate | None = None
    """Multiplies the hazard. Default: 1."""
    time_ratio: Number | None = None
    """Multiplies the hazard's times, as in an accelerated failure time model. Default: 1."""
    clock: EventClock | None = None
    """The clock on which the hazard is read. Default: `state`. The event restarts only the clock
    `event`, which is the time since it last happened in this stay, or else since entering the
    state. With that clock the hazard describes the gaps between events."""
    at_most: Number | None = None
    """The most times that the event can happen in one stay in the state. A fraction is rounded
    down, so to stop at a time use `when`, as in `time_in_state < 2`. Default: no limit."""
    when: Number | None = None
    """A condition. The event happens only while it is true, and skipping one event does not shift
    the later ones."""
    at_least: AnyHazard | None = None
    """A floor under the hazard. It applies after the hazard ratio."""


class State(Sourced):
    """A health state, with its utility, its costs and its ways out."""

    merges = True

    utility: Rate | None = None
    """The quality-of-life weight while in the state. The utilities of a patient's processes are
    multiplied. Default: 1."""
    costs: dict[Name, Rate] = {}
    """The cost of a year in the state, by category: `{drug: 12000}`. It is for a year whatever the
    `time_unit`. The costs of a patient's processes are added."""
    on_entry: Effects = Effects()
    """What happens on each entry to the state, and at the start for those who begin in it. Trackers
    are `set` first, and then the lump sums are paid."""
    transitions: list[Transition] = []
    """The ways out of the state. They compete, and the earliest happens."""
    death: bool = False
    """Whether entering the state ends the patient's life, in every process. A death state takes
    only `on_entry`."""
    disutility: Rate | None = None
    """A loss of utility while in the state. It is subtracted after the processes' utilities are
    multiplied. Default: 0."""
    events: dict[Name, Event] = {}
    """By name, what happens without leaving the state, such as doses and adverse events."""
    label: Text | None = None
    """What reports and figures call the state. Default: its name."""

    @classmethod
    def _described(cls, keys: dict[str, Key]) -> dict[str, Key]:
        meaning = (
            "In a file that `extends` another, transitions to add after those that the state\n"
            "inherits. `transitions` would replace them."
        )
        return keys | {"add_transitions": Key(list[Transition], meaning, in_python=False)}


class SurvivalCurve(Sourced):
    """One curve of a partitioned survival model: the time from the start until the patient is past
    a state. It may read parameters, attributes, `time` and `current_age`, but no tracker or state.
    """

    merges = True

    hazard: AnyHazard
    """The curve's hazard, on the model clock."""
    hazard_ratio: Rate | None = None
    """Multiplies the hazard. Default: 1."""
    time_ratio: Number | None = None
    """Multiplies the curve's times, as in an accelerated failure time model. Default: 1."""
    at_least: AnyHazard | None = None
    """A floor under the hazard, such as a life table. It applies after the hazard ratio."""


class Process(Sourced):
    """A set of states, of which a patient is in exactly one at any time. A model may have several
    processes, such as a disease and its treatment, which run side by side in each patient."""

    merges = True

    start: Destination | None = None
    """Where patients begin: a state; shares that sum to 1, of which one may be `rest`; or a list of
    cases. It is needed unless the process is `partitioned`."""
    states: dict[Name, State] = Field(min_length=1)
    """The states, by name."""
    partitioned: dict[Name, SurvivalCurve] = {}
    """In place of `start` and transitions, a partitioned survival model. List the living states in
    order, each with the curve of being in that state or an earlier one. Exactly one state has no
    curve, and it comes last.

    A curve that crosses a later one is capped. One random number places a patient on every curve,
    so everyone passes through each state unless the curves meet. A decision tree cannot be used
    with a partitioned process.
    """
