"""Write out an arm as the records that the kernel reads."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import accumulate, starmap

import numpy as np

from microsim.engines.compiled.accrual import Accrued, Integrand
from microsim.engines.compiled.cycles import REMEMBERED_BITS, Cycles
from microsim.engines.compiled.records import (
    COST,
    OUTCOMES,
    QALYS,
    STATE_ACCOUNTS,
    Accrual,
    Assignment,
    Contest,
    Discount,
    Draw,
    Effects,
    Process,
    Race,
    Rates,
    Reward,
    State,
    Strategy,
    Stream,
    Transition,
    Turn,
)
from microsim.engines.compiled.within_cycle import CarryBack, Note
from microsim.engines.randomness import sobol
from microsim.engines.randomness.streams import name_key, occurrence_keys, point_keys
from microsim.engines.scalar.chances import Earlier, chances_of, deciding
from microsim.engines.scalar.formula import known, traced, value_of
from microsim.engines.scalar.routine import Key, Known, Routine, number
from microsim.engines.scalar.schedule import Schedule, schedule_of
from microsim.engines.scalar.timer import due_of, first_of, used_of
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.branching import Branching
from microsim.model.ir.discount_rate import UNDISCOUNTED, DiscountRate
from microsim.model.ir.discounting import Discounting
from microsim.model.ir.distributions import random_numbers
from microsim.model.ir.process import BoundEffects, BoundState
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import DRAW
from microsim.model.ir.streams import SobolStream, stream_of_draw
from microsim.model.ir.timings.timing import Timing, Wait
from microsim.numeric import Numeric, where

_EVENTS_IN_A_CYCLE, _PANELS = 4096, 4096
"""The room for a patient's events in one cycle, and for the panels of one integral."""
_NONE = np.zeros(0)


class StrategyWriter:
    """The `strategy` for an arm, and which of its accounts hold what."""

    def __init__(self, arm: Arm) -> None:
        self.arm, self.boundaries = arm, arm.cycle.boundaries if arm.cycle else _NONE
        self.costs: list[list[tuple[str, str, int, Numeric]]] = [[] for _ in arm.processes]
        """For each process, its costs as a ledger lists them: the state, the category, an account,
        and what that account is multiplied by."""
        self.accounts = STATE_ACCOUNTS * sum(len(process.states) for process in arm.processes)
        """How many accounts there are. The states' own come first."""
        self._counts: dict[Hashable, int] = {}
        self._discounts: dict[DiscountRate, Discount] = {}
        self._has_schedules = self._has_points = False
        self._earlier, names = None, tuple(map(Key, arm.changed_within_cycles))
        if names:
            rows = np.zeros(_EVENTS_IN_A_CYCLE * (1 + len(names)))
            self._earlier = Earlier(names, rows, [0.0] * len(names))
        self._revised = {number for each in arm.transitions for number in each.disturbs}
        self._per_cycle = [each for each in arm.transitions if each.timing.per_cycle]
        self._races = tuple(Race() for _ in arm.races)
        self.strategy = self._strategy()
        if arm.cycle:
            self.strategy.cycles = Cycles(self.strategy)

    def _strategy(self) -> Strategy:
        arm = self.arm
        for_effects, for_costs = map(self._discount, (arm.effect_discount, arm.cost_discount))
        processes = tuple(map(self._process, range(len(arm.processes))))
        self._processes = processes
        self._link(processes)
        rates, at_death, at_end = list[Reward](), list[Reward](), list[Reward]()
        for total, outcome in enumerate(arm.outcomes.values(), OUTCOMES):
            if outcome.per_year:
                rates.append(self._rate(outcome.per_year, outcome.discount, total))
            for lumps, amount in ((at_death, outcome.at_death), (at_end, outcome.at_end)):
                if amount:
                    lumps.append(self._lump(amount, outcome.discount, total))
        accrual, accrued = Accrual([Schedule((), (), [])] * len(processes)), None
        if self._has_schedules:
            accrued = Accrued(accrual, self.boundaries, Integrand(accrual), np.zeros(3 * _PANELS))
        return Strategy(
            processes=processes,
            races=self._races,
            races_of_transitions=arm.races_of_transitions,
            horizon=arm.horizon,
            end=arm.end,
            max_events=arm.max_events,
            boundaries=self.boundaries,
            cycles=None,
            has_races=any(_races(each.timing) and not each.event for each in arm.transitions),
            whole_cycles=arm.cycle.alike if arm.cycle else 0,
            earlier=self._earlier,
            counts=[0] * len(self._counts),
            discounts=tuple(self._discounts.values()),
            for_life=self._discounting(UNDISCOUNTED),
            for_effects=for_effects,
            for_costs=for_costs,
            outcomes=tuple(rates),
            at_death=tuple(at_death),
            at_end=tuple(at_end),
            accrual=accrual,
            accrued=accrued,
            totals=[0.0] * (OUTCOMES + len(arm.outcomes)),
            point_keys=point_keys() if self._has_points else np.zeros(0, np.uint64),
            reversals=sobol.reversed_bytes(),
        )

    def _process(self, place: int) -> Process:
        """A process and its states, whose transitions are still to come."""
        arm, bound = self.arm, self.arm.processes[place]
        keys = Key(bound.state_variable), Key(bound.entry_variable)
        process = Process([], *keys, self._stream(bound.stream), self._races[place])
        first = STATE_ACCOUNTS * sum(len(earlier.states) for earlier in arm.processes[:place])
        for index, state in enumerate(bound.states):
            contests = (Contest(self._races[race], []) for race in arm.contests[place][index])
            account = first + STATE_ACCOUNTS * index
            utility, disutility, cost, other_rates = self._rates(place, state, account)
            process.states.append(
                State(
                    process=process,
                    index=index,
                    is_death=state.death,
                    count=self._count(arm.stay_counts[place][index]),
                    contests=tuple(contests),
                    turn=None,
                    on_entry=None,
                    utility=utility,
                    disutility=disutility,
                    cost=cost,
                    other_rates=other_rates,
                    account=account,
                )
            )
        return process

    def _rates(
        self, process: int, state: BoundState, account: int
    ) -> tuple[float, float, float, Rates | None]:
        """The state's utility, disutility and cost that patients share, and its other rates."""
        arm, added, cost = self.arm, [], np.float64(0)
        for name, rate in state.costs.items():
            if (amount_for_all := _shared(rate)) is None:
                own = self._account(process, state.name, name)
                added.append(self._rate(rate, arm.cost_discount, COST, own))
            else:
                self.costs[process].append((state.name, name, account + 2, amount_for_all))
                cost = cost + amount_for_all
        utility, disutility = _shared(state.utility), _shared(state.disutility)
        if state.disutility and disutility is None:
            added.append(self._rate(state.disutility, arm.effect_discount, QALYS, sign=-1))
        others, unshared = None, state.utility if utility is None else None
        if added or unshared:
            factor = self._rate(unshared, arm.effect_discount, QALYS)
            others = Rates(factor.amount, factor.schedule, tuple(added))
        utility = 1 if utility is None else utility
        disutility = 0 if disutility is None else disutility
        return number(utility), number(disutility), number(cost), others

    def _link(self, processes: tuple[Process, ...]) -> None:
        """Give each state its lump sums on entry, its transitions and its turn in a cycle."""
        arm, made = self.arm, dict[int, Transition]()
        for place, process in enumerate(processes):
            for state, bound in zip(process.states, arm.processes[place].states, strict=True):
                state.on_entry = self._effects(bound.on_entry, place, bound.name, is_event=False)
                own = arm.transitions_by_state[place][state.index]
                made |= {each.number: self._transition(each, state, bound.name) for each in own}
                if arm.cycle and (own := [each for each in own if each.timing.per_cycle]):
                    chances = chances_of(arm.cycle, own, self._earlier)
                    keys, timed = deciding(own)
                    memory = np.zeros(1 + len(keys) + len(own) << REMEMBERED_BITS)
                    listed = [made[own[position].number] for position in chances.order]
                    state.turn = Turn(chances, listed, keys, timed, memory)
        for each in arm.transitions:
            made[each.number].disturbs += [made[number] for number in each.disturbs]

    def _transition(self, bound: NumberedTransition, source: State, name: str) -> Transition:
        timing, event, branching = bound.timing, bound.event, bound.branching
        contest = next(each for each in source.contests if each.race is self._races[bound.race])
        is_revised = bound.number in self._revised
        chance, mean, first = (0.0, 0.0, first_of(timing)) if event else _timer(timing)
        edges, branch = _choice(branching, timing.per_cycle)
        is_random = bool(timing.chance_on_entry) or (timing.spends and not timing.is_fixed)
        transition = Transition(
            source=source,
            contest=contest,
            chance=chance,
            mean=mean,
            first=first,
            due_again=due_of(timing) if event or is_revised else Known(np.nan),
            used=used_of(timing) if is_revised else Known(np.nan),
            is_smooth=timing.is_smooth and not event,
            stream=self._stream(bound.stream) if is_random else None,
            spends=timing.spends,
            first_branch=bound.first_branch,
            targets=tuple(source.process.states[target] for target in branching.targets),
            edges=edges,
            branch=branch,
            branch_stream=self._stream(branching.stream),
            effects=self._effects(bound.effects, bound.process, name, is_event=bool(event)),
            disturbs=[],
            unsettles=self._unsettled_by(bound),
            is_event=bool(event),
            when=value_of(event.when) if event and event.when else None,
            at_most=value_of(event.at_most) if event and event.at_most else Known(np.inf),
            count=self._count(bound.number) if event else 0,
        )
        if _races(timing):
            contest.transitions.append(transition)
        return transition

    def _unsettled_by(self, transition: NumberedTransition) -> tuple[Process, ...]:
        """In cycles, the processes whose chances may be others after this transition."""
        if not self.arm.cycle:
            return ()
        changes = self.arm.processes[transition.process].changed_by(transition)
        readers = {t.process for t in self._per_cycle if t.timing.reads & changes}
        own = set() if transition.event else {transition.process}
        return tuple(self._processes[number] for number in sorted(readers | own))

    def _effects(
        self, bound: BoundEffects, process: int, state: str, is_event: bool
    ) -> Effects | None:
        arm = self.arm
        lumps, cost, shared = [], np.float64(0), -1
        for name, amount in bound.costs.items():
            if (amount_for_all := _shared(Steps((amount,)))) is None:
                own = self._account(process, state, name)
                lumps.append(self._lump(amount, arm.cost_discount, COST, own))
                continue
            if shared < 0:
                shared, self.accounts = self.accounts, self.accounts + 1
            self.costs[process].append((state, name, shared, amount_for_all))
            cost = cost + amount_for_all
        if bound.qalys:
            lumps.append(self._lump(bound.qalys, arm.effect_discount, QALYS))
        if not (lumps or bound.costs or bound.sets):
            return None
        lump_draws = self._draws(bound, *bound.costs.values(), bound.qalys)
        return Effects(
            sets=tuple(Assignment(Key(key), value_of(value)) for key, value in bound.sets.items()),
            set_draws=self._draws(bound, *bound.sets.values()),
            counter=Key(bound.counter or ""),
            before_setting=self._before_setting(bound, is_event),
            cost=number(cost),
            account=shared,
            lumps=tuple(lumps),
            lump_draws=lump_draws,
            payments=self._count(object()) if lump_draws else 0,
        )

    def _before_setting(self, bound: BoundEffects, is_event: bool) -> Routine | None:
        earlier = self._earlier
        if not earlier or not (changed := [key for key in earlier.keys if key in bound.sets]):
            return None
        if is_event:
            return Note(earlier, self.boundaries)
        sets = starmap(Assignment, ((key, value_of(bound.sets[key].expression)) for key in changed))
        return CarryBack(earlier, tuple(sets), tuple(map(earlier.keys.index, changed)))

    def _draws(self, bound: BoundEffects, *values: Quantity | None) -> tuple[Draw, ...]:
        keys = sorted(random_numbers(*values))
        return tuple(
            Draw(Key(key), self._stream(stream_of_draw(bound.stream, key))) for key in keys
        )

    def _stream(self, name: str) -> Stream:
        dimensions = name.dimensions if isinstance(name, SobolStream) else ()
        once = isinstance(name, SobolStream) and name.drawn_once
        self._has_points |= bool(dimensions)
        points = sobol.points_by_byte(dimensions) if dimensions else np.zeros(0, np.uint16)
        keys = occurrence_keys(name, len(self.boundaries))
        return Stream(np.uint64(name_key(name)), keys, int(not once), len(dimensions), points)

    def _rate(
        self,
        rate: Steps | None,
        discount: DiscountRate,
        total: int,
        account: int = -1,
        sign: int = 1,
    ) -> Reward:
        amount: Routine = Known(sign)
        schedule = None
        if rate and (rate.changes or rate.varies):
            schedule, self._has_schedules = schedule_of(rate, at_breaks=not self.arm.cycle), True
        elif rate:
            amount = value_of(
                lambda scope: -rate.values[0](scope) if sign < 0 else rate.values[0](scope)
            )
        return Reward(amount, schedule, self._discount(discount), total, account)

    def _lump(
        self, amount: Quantity, discount: DiscountRate, total: int, account: int = -1
    ) -> Reward:
        return Reward(value_of(amount), None, self._discount(discount), total, account)

    def _discount(self, rate: DiscountRate) -> Discount:
        """The record that all amounts with this rate share."""
        if rate not in self._discounts:
            self._discounts[rate] = self._discounting(rate)
        return self._discounts[rate]

    def _discounting(self, rate: DiscountRate) -> Discount:
        arm = self.arm
        stated = Discounting(rate, arm.per_year, arm.cycle)
        years = (stated.boundary_years, stated.counted) if arm.cycle else (_NONE, _NONE)
        first, unit = rate.rates[0], 1 / arm.per_year
        steps = np.array(rate.years[1:]) * arm.per_year, np.array(rate.rates[1:]) * unit
        return Discount(first / arm.per_year, 1 / first if first else np.inf, unit, *steps, *years)

    def _account(self, process: int, state: str, category: str) -> int:
        self.costs[process].append((state, category, self.accounts, 1.0))
        self.accounts += 1
        return self.accounts - 1

    def _count(self, what: Hashable) -> int:
        return self._counts.setdefault(what, len(self._counts))


def _races(timing: Timing) -> bool:
    """Whether a transition has a time of its own, and not only a chance in each cycle."""
    return not timing.per_cycle or timing.is_fixed


def _timer(timing: Timing) -> tuple[float, float, Routine | None]:
    """A transition's `chance` and `mean`, and its routine `first` if those two cannot time it."""
    if chance := timing.chance_on_entry:  # Comparing the uniform number spares a logarithm.
        if (shared := known(chance)) is not None:
            return shared, 0.0, None
        return 0.0, 0.0, traced(lambda scope, now, u: where(u < chance(scope), now, np.inf))
    if isinstance(timing, Wait) and timing.memoryless:
        mean = known(lambda scope: timing.first(scope, 0.0, np.float64(1)))
        if mean is not None:
            return np.inf, mean, None
    return 0.0, 0.0, first_of(timing)


def _choice(branching: Branching, in_cycles: bool) -> tuple[tuple[float, ...], Routine | None]:
    """A transition's `edges`, or else its routine `branch`. With one target it has neither."""
    if branching.certain:
        return (), None
    is_shared = branching.reads <= {DRAW} and len(branching.targets) > 1 and not in_cycles
    if is_shared and known(lambda scope: sum(branching.probabilities(scope))) is not None:
        shares = branching.probabilities({DRAW: slice(None)})
        return tuple(map(number, accumulate(shares[:-1]))), None
    return (), traced(lambda scope, _, u: branching.branch(scope, u))


def _shared(rate: Steps | None) -> Numeric:
    """The rate's value if it is valid and the same for all patients of a draw, and else None."""
    if rate and rate.stands_still and rate.checked:
        return rate.values[0].expression.known
    return None
