"""A strategy as the kernel reads it, with the place that the patient at hand has reached in it."""

from __future__ import annotations

import numpy as np

from microsim.engines.randomness.sobol import Digits
from microsim.engines.randomness.streams import Keys
from microsim.engines.scalar.chances import Chances, Earlier
from microsim.engines.scalar.routine import Key, Record, Routine, changing
from microsim.engines.scalar.schedule import Schedule
from microsim.numeric import Floats, Indices

LIFE_YEARS, QALYS, COST, OUTCOMES = range(4)
"""The positions of a patient's totals. The scenario's own outcomes follow in order."""
STATE_ACCOUNTS = 3
"""A state has accounts for its life-years, its QALYs, and its years discounted as costs are."""


class Stream(Record):
    """The random numbers of one name."""

    name_key: np.uint64
    occurrence_keys: Keys
    """The keys of its first occurrences. Later ones are worked out."""
    repeats: int
    """0 if every occurrence gives the first one's number, and otherwise 1."""
    dimensions: int
    """How many of its occurrences are Sobol points."""
    points: Digits
    """Those points, as `sobol.points_by_byte` gives them."""


class Draw(Record):
    """A random number in an expression, and the variable in which the expression finds it."""

    key: Key
    stream: Stream


class Discount(Record):
    """A `Discounting`, with what it came to for the latest stay."""

    rate: float
    """The continuous rate for each unit of model time, in its first step."""
    span: float
    """1 over the rate a year: the present value of 1 a year for ever."""
    unit: float
    """The years in a unit of model time."""
    changes: Floats
    later_rates: Floats
    """The time at which each later step begins, and its rate."""
    boundary_years: Floats
    counted: Floats
    """In cycles, the discounted years of each boundary, and of all those before each."""
    factor: float = changing()
    """The present value of 1 at the latest event."""
    years: float = changing()
    """The discounted years of the stay that has just ended."""


class Reward(Record):
    """A lump sum or a rate a year, and where it is added."""

    amount: Routine
    """Its value, or for a rate with a `schedule` its sign."""
    schedule: Schedule | None
    discount: Discount
    total: int
    account: int
    """Its row in the accounts, if it is a cost. It is -1 if not."""


class Assignment(Record):
    """A tracker's new value."""

    key: Key
    value: Routine
    new: float = changing()


class Effects(Record):
    """`BoundEffects`: new values for trackers, and lump sums."""

    sets: tuple[Assignment, ...]
    set_draws: tuple[Draw, ...]
    counter: Key
    """If `sets` draws, the variable that counts how often it has been applied."""
    before_setting: Routine | None
    """In cycles, what keeps the earlier values of trackers up to date."""
    cost: float
    account: int
    """The lump costs that patients share, and the account of their discount factors (or -1)."""
    lumps: tuple[Reward, ...]
    """The other lump sums."""
    lump_draws: tuple[Draw, ...]
    payments: int
    """The position in `Strategy.counts` of how often the lump sums have been paid."""


class Race(Record):
    """One of `Arm.races`, and the transition that leads it."""

    time: float = changing()
    transition: Transition = changing()


class Contest(Record):
    """A state's transitions in one race."""

    race: Race
    transitions: list[Transition]


class Turn(Record):
    """A state's turn in each cycle. The chances are remembered, since most patients share them."""

    chances: Chances
    transitions: list[Transition]
    """The transitions in the order of `Chances.edges`."""
    keys: tuple[Key, ...]
    is_timed: bool
    """What decides the chances: these variables, and perhaps the cycle."""
    memory: Floats
    """Rows that each hold a cycle's number plus 1, the variables' values, and the edges."""


class Rates(Record):
    """Those of a state's rates that differ between patients or change with time."""

    utility: Routine
    changing_utility: Schedule | None
    """A utility that changes within a stay. `utility` is then 1."""
    added: tuple[Reward, ...]


class State(Record):
    """A state of a process."""

    process: Process
    index: int
    is_death: bool
    count: int
    """The position in `Strategy.counts` of the number of stays that numbers its random draws."""
    contests: tuple[Contest, ...]
    turn: Turn | None
    on_entry: Effects | None
    utility: float
    disutility: float
    cost: float
    """Its rates a year, as far as they are the same for all patients of a parameter draw."""
    other_rates: Rates | None
    account: int
    """The first of its `STATE_ACCOUNTS`."""


class Transition(Record):
    """A transition or an event."""

    source: State
    contest: Contest
    chance: float
    mean: float
    """Most transitions need no routine: they come with this chance, after a wait with this mean."""
    first: Routine | None
    due_again: Routine
    used: Routine
    """The methods of its timing. There is no `first` where `chance` and `mean` do."""
    is_smooth: bool
    """Whether its hazard has no jumps, so that `used` can show that it is not yet due."""
    stream: Stream | None
    spends: bool
    """Whether its random number is passed on as a unit exponential, or else as it is."""
    first_branch: int
    targets: tuple[State, ...]
    edges: tuple[float, ...]
    """If all patients share a choice, where each target's probability ends but for the last."""
    branch: Routine | None
    """For any other choice, the position in `targets` that the uniform number `b` gives."""
    branch_stream: Stream
    effects: Effects | None
    disturbs: list[Transition]
    unsettles: tuple[Process, ...]
    """In cycles, the processes whose chances it may change."""
    is_event: bool
    when: Routine | None
    at_most: Routine
    count: int
    """For an event, the position in `Strategy.counts` of how many numbers it has drawn."""
    choice: int = changing(default=0)
    """The position in `targets` that `edges` have given for this stay."""
    allowed: float = changing()
    """For an event, how many more times it may happen in this stay."""
    due: float = changing()
    left: float = changing()
    since: float = changing()
    """When it is due, what is left of its exponential, and the time at which that was left."""
    ahead: float = changing()
    ahead_until: float = changing(default=-1.0)
    """If it is only known not to be due by a time, how much it uses until then, and that time."""


class Process(Record):
    """A process, and the patient's state in it."""

    states: list[State]
    state_key: Key
    entry_key: Key
    stream: Stream
    race: Race
    """The race of its transitions."""
    state: State = changing()
    leaving: float = changing()
    """In cycles, the chance of leaving the state."""
    edges: int = changing()
    """Where the memory of the state's turn holds the edges between its transitions' chances."""
    known_until: int = changing()
    """The first cycle for which those two must be looked up again."""
    quiet_until: int = changing()
    """The patient is known to stay in the state in all cycles before this one."""


class Accrual(Record):
    """The rates whose product is about to be integrated over a stay."""

    rates: list[Schedule]
    count: int = changing()
    discount: Discount = changing()


class Strategy(Record):
    """An `Arm`, and the patient who is being followed through it."""

    processes: tuple[Process, ...]
    races: tuple[Race, ...]
    races_of_transitions: int
    horizon: float
    end: float
    max_events: int
    boundaries: Floats
    """The times between cycles. There are none in continuous time."""
    cycles: Routine | None
    """In cycles, what follows the patient from their start."""
    has_races: bool
    """Whether any transition, other than an event, may come outside a process's turn."""
    whole_cycles: int
    """So many of the first cycles are alike in length."""
    earlier: Earlier | None
    counts: list[int]
    discounts: tuple[Discount, ...]
    """Each rate that discounts something."""
    for_life: Discount
    for_effects: Discount
    for_costs: Discount
    outcomes: tuple[Reward, ...]
    at_death: tuple[Reward, ...]
    at_end: tuple[Reward, ...]
    """The parts of the scenario's own outcomes."""
    accrual: Accrual
    accrued: Routine | None
    """The present value of `accrual` from `a` to `b`."""
    totals: list[float]
    point_keys: Keys
    """The key of each Sobol point. It is empty unless some are used."""
    reversals: tuple[int, ...]
    key: np.uint64 = changing()
    scramble: np.uint64 = changing()
    """The patient's key, and under Sobol sampling the part of it that their replication shares."""
    low_row: int = changing()
    high_row: int = changing()
    """The rows of `Stream.points` that make up their Sobol point."""
    since: float = changing()
    boundary: int = changing()
    """When the present row of their history began, and in cycles the first boundary from then."""
    until: float = changing()
    """When their history stops being valued. It is -1 once that is finished, or is not wanted."""
    booked: float = changing()
    """The QALYs that are already in the accounts."""
    death: float = changing()
    is_invalid: bool = changing()
    accounts: Floats = changing()
    """The sums for the tables by state, by account and then by unit."""
    units: int = changing()
    """How many patients or replications have sums of their own. It is 0 if none are wanted."""
    unit: int = changing()
    """The unit to which the patient belongs."""
    log: Log | None = changing()


class Column(Record):
    """A variable's value for each patient or row."""

    key: Key
    values: Floats


class Log(Record):
    """The columns of a `History`. Rows for which they have no room are only counted."""

    patient: Indices
    branch: Indices
    time: Floats
    end: Floats
    states: tuple[Indices, ...]
    columns: tuple[Column, ...]
    rows: int = changing()
    row: int = changing()
    who: int = changing()
    """The patient's latest row, and their position in the block."""
