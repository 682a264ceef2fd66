"""One strategy's trace: a column for each kind of patient, and what each row of them is worth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

from microsim.engines.cohort.partitions import history_matters
from microsim.exporting.terms.book import Topic, cannot_export
from microsim.exporting.terms.columns import Column, ColumnBlock, Inflow
from microsim.exporting.terms.functions import FUNCTIONS
from microsim.exporting.terms.term import (
    Applied,
    Axis,
    Cell,
    NeedsTunnelsError,
    Running,
    Term,
    Value,
    apply,
    axis_of,
    is_number,
    total,
)
from microsim.exporting.trace.kinds import Kind, Kinds, only_kills
from microsim.exporting.trace.moves import (
    UNTRACED,
    Account,
    Moves,
    Prospect,
    TooManyKindsError,
)
from microsim.exporting.trace.reader import Reader, variables
from microsim.exporting.trace.rewards import Rewards, describe_account
from microsim.exporting.trace.shares import Share, Stays, weighted_sum
from microsim.exporting.trace.timeline import Timeline
from microsim.exporting.trace.words import state_name
from microsim.model.ir.partition import Partition
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.scopes import NOW

Moving = list[tuple[Kind, Share]]
Flow = tuple[Kind, Share, Mapping[Account, Value]]
"""Patients of a kind, their share of the cohort, and the amounts that each of them brings."""


class Trace:
    """The columns of one strategy's sheet.

    A cycle is taken in stages, each of which is one process's turn and has a block of columns. A
    process that can only kill shares its neighbour's stage.
    """

    def __init__(
        self,
        reader: Reader,
        timeline: Timeline,
        sheet: str,
        tunnels: bool,
        most_values: int,
        cells: int,
        effort: Iterator[int],
    ) -> None:
        self.reader, self.timeline, self.sheet = reader, timeline, sheet
        self.arm, self.book = reader.arm, reader.book
        self.kinds = Kinds(reader, timeline, tunnels)
        self._moves = Moves(self.kinds, most_values, effort)
        self._stages = _stages(self.arm.processes)
        self._step = cache(self._stage)
        self._groups: dict[Kind, Value] = {}
        self._start = self._started()
        self._sources = self._reachable(cells)
        self._refuse_lost_history()
        self.blocks: list[ColumnBlock] = []
        """The blocks of the sheet, from left to right."""
        self._flows: list[Flow] = []
        self._living = self._columns()
        self.by_state: dict[tuple[str, str], Term] = {}
        """The column of each living state, by its process and its label."""
        self.years = timeline.years(reader.discounts[None], _YEARS[None], {})
        self.states, self.alive, self.deaths, self.untraced, self.whole = self._summary()
        self.one_off: dict[Account, Term] = {}
        """For each account, the part of its value that comes from transitions and events, if it
        has another part too."""
        self.values = self._valued()
        """For each account, its present value in each row."""

    # The kinds of patient.

    def _started(self) -> Prospect:
        kinds, prospect = self.kinds, Prospect()
        pooled = {name for names in kinds.pooled.values() for name in names}
        names = [name for name in self.arm.attributes if name in kinds.needed - pooled]
        for group, weight in kinds.groups(names, Kind({})):
            label = ", ".join(["Share of the cohort", *kinds.about(group).values()])
            about = self.reader.nobody.about
            self._groups[group] = self.book.cell(weight, label, Topic.PROBABILITIES, about)
            prospect.add(self._moves.start(group), self._groups[group])
        return prospect

    def _stage(self, stage: int, kind: Kind) -> Prospect:
        return self._moves.turns(self._stages[stage], kind, stage + 1 == len(self._stages))

    def _resting(self, kind: Kind) -> Kind:
        """The kind whose column holds these patients at the end of a cycle."""
        kinds, entry = self.kinds, self.timeline.entry
        entries = [p.entry_variable for p in self.arm.processes]
        fresh = {key: entry for key in entries if kind.values[key] is self.timeline.time}
        kind = kind if kinds.tunnels else kind.but(fresh)
        clocks = sum(value is entry for value in kind.values.values())
        if clocks > 1 or (clocks and any(axis_of(kind.values[name]) for name in kinds.trackers)):
            raise NeedsTunnelsError
        return kind

    def _is_clocked(self, kind: Kind) -> bool:
        """Whether the kind's time in state is followed by a convolution over its entries."""
        return any(value is self.timeline.entry for value in kind.values.values())

    def _reachable(self, cells: int) -> dict[Kind, bool]:
        """The kinds that can be there at the end of a cycle, each with whether it can before the
        last.

        Raises `TooManyKindsError` if their columns would have more than so many cells.
        """
        found = dict.fromkeys(map(self._resting, self._start.living), False)
        newest, between = list(found), set[tuple[int, Kind]]()
        for _ in range(self.timeline.last):
            found |= dict.fromkeys(newest, True)
            level = dict.fromkeys(map(self.kinds.aged, newest))
            for stage in range(len(self._stages)):
                between.update((stage, kind) for kind in level)
                before, level = level, {}
                for kind in before:
                    level |= dict.fromkeys(self._step(stage, kind).kinds)
                    if (len(between) + len(level)) * self.timeline.rows > cells:
                        raise TooManyKindsError
            newest = [own for own in dict.fromkeys(map(self._resting, level)) if own not in found]
            found |= dict.fromkeys(newest, False)
            if not newest:
                break
        return dict(sorted(found.items(), key=lambda pair: pair[0].order))

    def _refuse_lost_history(self) -> None:
        """Raise `InputError` if it matters when patients came to a state between two curves. Such a
        state has one column, so all in it must be alike."""
        for partition in self.arm.partitions:
            if history_matters(self.reader.unfolded, partition) and self._differ_within(partition):
                reason = "it matters when patients came to a state that lies between two curves"
                remedy = (
                    "Charge what follows progression as a lump sum in `on_entry`, and give general "
                    "mortality as `at_least`. Or write the process with transitions."
                )
                raise cannot_export(reason, partition.place, remedy)

    def _differ_within(self, partition: Partition) -> bool:
        """Whether those in a state between curves can differ by anything but their attributes."""
        arm, between = self.arm, list(partition.curves)[1:]
        process = next(p for p in arm.processes if p.name == partition.process)
        kinds = [k for k in self._sources if process.states[k.state(process)].name in between]
        groups = {(self._group_of(kind), kind.state(process)) for kind in kinds}

        def kills_by_history(other: BoundProcess) -> bool:
            steady = {*arm.attributes, NOW, other.state_variable, other.entry_variable}
            read = variables(*(move for state in other.states for move in state.transitions))
            return any(state.death for state in other.states) and not read <= steady

        return (
            len(groups) < len(kinds)
            or any(axis_of(value) for kind in kinds for value in kind.values.values())
            or any(kills_by_history(other) for other in arm.processes if other is not process)
        )

    def _group_of(self, kind: Kind) -> Kind:
        """The kind with nothing but its attributes."""
        return Kind({key: own for key, own in kind.values.items() if key in self.arm.attributes})

    # The columns.

    def _block(self, title: str, columns: Mapping[Kind, Term]) -> ColumnBlock:
        words = {kind: self.kinds.about(kind) for kind in columns}
        keys = dict.fromkeys(key for about in words.values() for key in about)
        telling = [key for key in keys if len({about.get(key) for about in words.values()}) > 1]
        block = ColumnBlock(self.sheet, title)
        for kind, column in columns.items():
            heading = [words[kind][key] for key in telling or list(keys)[:1] if key in words[kind]]
            block.headings[column] = ", ".join(heading)
        return block

    def _columns(self) -> dict[Kind, Share]:
        """Make the sheet's blocks, note the flows of each stage, and return each kind's share in
        each row."""
        start: dict[Kind, list[Value]] = defaultdict(list)
        for kind, share in self._start.living.items():
            start[self._resting(kind)].append(share)
        chain: list[list[Column]] = []
        living = {kind: Column(chain, total(start[kind])) for kind in self._sources}
        gaps = self._between_curves()
        present = self._block("Alive at the end of the cycle", gaps or living)
        entries = {k: Column(chain, total(start[k])) for k in living if self._is_clocked(k)}
        stays = {kind: self._stays(kind, own, living[kind]) for kind, own in entries.items()}
        shares = {k: Share(c, 0, 1.0, present, stays.get(k)) for k, c in (gaps or living).items()}
        moving = [(self.kinds.aged(k), replace(shares[k], back=1)) for k in self._moving]
        for stage in range(len(self._stages) - 1):
            moving = self._part_way(stage, moving, chain)
        inflows, _ = self._inflows(len(self._stages) - 1, moving)
        columns = living | entries
        for kind, column in columns.items():
            column.inflows = inflows[kind]
        chain += [list(columns.values()), [living[kind] for kind in entries]]
        if entries:
            self.blocks.insert(0, self._block("Entering in the cycle", entries))
        self.blocks.insert(0, present)
        return shares

    @property
    def _moving(self) -> list[Kind]:
        """The kinds that can be there when a cycle begins."""
        return [kind for kind, is_in_time in self._sources.items() if is_in_time]

    def _inflows(self, stage: int, moving: Moving) -> tuple[dict[Kind, list[Inflow]], Moving]:
        """Note the flows of a stage. Returns what each kind's column receives, and apart from that
        the patients whose time in state runs on."""
        inflows: dict[Kind, list[Inflow]] = defaultdict(list)
        clocked, is_last = [], stage + 1 == len(self._stages)
        for kind, share in moving:
            prospect = self._step(stage, kind)
            self._flows.append((kind, share, prospect.amounts))
            for after, chance in prospect.living.items():
                if self._is_clocked(after):
                    clocked.append((after, share.times(chance)))
                else:
                    target = self._resting(after) if is_last else after
                    inflows[target].append(share.times(chance).inflow())
        return inflows, clocked

    def _part_way(self, stage: int, moving: Moving, chain: list[list[Column]]) -> Moving:
        """Add the block of a stage that is not the last, and give those who enter the next."""
        inflows, clocked = self._inflows(stage, moving)
        columns = {kind: Column(chain) for kind in sorted(inflows, key=lambda own: own.order)}
        for kind, column in columns.items():
            column.inflows = inflows[kind]
        chain.append(list(columns.values()))
        processes = (self.arm.processes[number] for number in self._stages[stage])
        name = next(process.name for process in processes if not only_kills(process))
        self.blocks.append(
            block := self._block(f"Part-way through the cycle, after {name}", columns)
        )
        return [(kind, Share(column, block=block)) for kind, column in columns.items()] + clocked

    def _between_curves(self) -> dict[Kind, Term]:
        """For a partition on its own, each kind's share as the gap between two curves."""
        arm, kinds = self.arm, self._sources
        places = {(self._group_of(kind), kind.state(arm.processes[0])) for kind in kinds}
        is_alone = len(arm.processes) == len(arm.partitions) == 1
        if not is_alone or len(places) < len(kinds) or any(map(self._is_clocked, kinds)):
            return {}
        gaps: dict[Kind, Term] = {}
        for kind in self._sources:
            who, rank = self.kinds.patient(kind, self.timeline.time), self._moves.rank(0, kind)
            edges = self._moves.chances.curves(self.arm.partitions[0], who)
            gap = self._groups[self._group_of(kind)] * (edges[rank + 1] - edges[rank])
            gaps[kind] = own_column(gap)
        return gaps

    def _stays(self, kind: Kind, entries: Column, present: Column) -> Stays:
        """The `Stays` of a kind whose time in state matters, which also give its column `present`.

        Raises `NeedsTunnelsError` unless those who stay in the state stay of this same kind.
        """
        chance, own = 1.0, kind
        for stage in range(len(self._stages) * self._sources[kind]):
            living = self._step(stage, own).living
            staying = [(after, share) for after, share in living.items() if self._is_clocked(after)]
            if len(staying) > 1:
                raise NeedsTunnelsError
            if not staying:
                chance, own = 0.0, kind
                break
            own, chance = staying[0][0], chance * staying[0][1]
        if own != kind:
            raise NeedsTunnelsError
        usual = _without(chance, self.timeline.is_last)
        stays = Stays.of(self.book, entries, usual, self.kinds.patient(kind, 0.0).about)
        if usual is chance:
            present.inflows = [Inflow(stays.summed(0, 1.0), 0, 1.0)]
        else:
            present.inflows = [Inflow(entries, 0, 1.0), Inflow(stays.summed(1, chance), 0, 1.0)]
        return stays

    # What the columns come to.

    def _sum(self, account: Account, flows: Iterable[Flow], when: str, first: int) -> Value:
        """What the flows bring to an account, in each row from `first` on."""
        shares = (
            (share.times(amounts[account]), self.kinds.patient(kind, 0.0).about)
            for kind, share, amounts in flows
            if account in amounts
        )
        return weighted_sum(self.book, shares, describe_account(account, when), first)

    def _summary(self) -> tuple[ColumnBlock, Term, ColumnBlock, Term | None, Term]:
        """The shares by state, alive, dead by cause, and untraced, and the sum of them all."""
        model, processes = self.reader.model, self.arm.processes
        states, deaths = (
            ColumnBlock(self.sheet, "Alive, by state"),
            ColumnBlock(self.sheet, "Dead, by cause"),
        )
        for process in (p for p in processes if len(processes) == 1 or not only_kills(p)):
            for number, state in enumerate(process.states):
                label = state_name(model, process.name, state.name)
                shares: list[tuple[Share, Mapping[str, str]]] = [
                    (own, {}) for kind, own in self._living.items() if kind.state(process) == number
                ]
                if shares:
                    column = own_column(weighted_sum(self.book, shares, label, 0))
                    states.headings[column] = label
                    self.by_state[process.name, label] = column
        if len(states.headings) == len(self._living) and len({p for p, _ in self.by_state}) == 1:
            states = self.blocks[0]
            self.by_state = {key: column.parts[0] for key, column in self.by_state.items()}
        everyone = weighted_sum(self.book, ((own, {}) for own in self._living.values()), "Alive", 0)
        alive = own_column(everyone)
        lost = {}
        for account in dict.fromkeys(a for own in self._amounts for a in own):
            if account.measure in ("death", "untraced"):
                flow = self._sum(account, self._flows, "in the cycle", 1)
                first = self._start.amounts.get(account, 0.0)
                lost[account] = Running(FUNCTIONS["+"], Axis.ROW, first, flow)
        deaths.headings = {column: own.name for own, column in lost.items() if own != UNTRACED}
        return states, alive, deaths, lost.get(UNTRACED), own_column(total([alive, *lost.values()]))

    @property
    def _amounts(self) -> list[Mapping[Account, Value]]:
        return [self._start.amounts, *(amounts for _, _, amounts in self._flows)]

    def _valued(self) -> dict[Account, Term]:
        rewards, rates, endings, events = Rewards(self._moves), [], [], []
        for kind, share in self._living.items():
            rates.append((kind, share, rewards.rates(kind) if self.timeline.last else {}))
            endings.append((kind, share, rewards.at_horizon(kind)))
        for kind in self._moving:
            aged = self.kinds.aged(kind)
            events.append((aged, replace(self._living[kind], back=1), rewards.events(aged)))
        amounts = [own for _, _, own in (*rates, *endings, *events)] + self._amounts
        accounts = [Account("life_years"), Account("qalys"), *(a for own in amounts for a in own)]
        return {
            account: self._present_value(account, rates, endings, events)
            for account in dict.fromkeys(accounts)
            if account.measure not in ("death", "untraced")
        }

    def _present_value(
        self,
        account: Account,
        rates: Sequence[Flow],
        endings: Sequence[Flow],
        events: Sequence[Flow],
    ) -> Term:
        """An account's column: its rates, and amounts at the horizon, transitions and events."""
        key, about = self._discounted_as(account), self.reader.nobody.about
        discount, text = self.reader.discounts[key], f"Discount factor for {key}"
        years = self.timeline.years(discount, _YEARS[key], dict(about))
        factor = self.book.cell(discount.factor(self.timeline.time), text, Topic.TIME, about, 0)
        is_life = account.measure == "life_years"
        rate = self.alive if is_life else self._sum(account, rates, "a year", 0)
        steady = rate * years + self._sum(account, endings, "at the horizon", 0) * factor
        moved = self._sum(account, self._flows, "at transitions", 1) * factor
        later = moved + self._sum(account, events, "at events, discounted", 1)
        first = self._start.amounts.get(account, 0.0)
        if is_number(first, 0) and is_number(later, 0):
            return own_column(steady)
        one_off = Running(None, Axis.ROW, first, later)
        if is_number(steady, 0):
            return one_off
        self.one_off[account] = one_off
        return own_column(steady + one_off)

    def _discounted_as(self, account: Account) -> str | None:
        """Its key among the reader's `discounts`."""
        if account.measure == "outcome":
            spec = self.reader.model.scenario.outcomes.get(account.name)
            return spec.discount if spec else "effects"  # Discounted life-years have no spec.
        return {"cost": "costs", "qalys": "effects"}.get(account.measure)


_YEARS = {
    None: "Years for which the row counts",
    "costs": "Those years, discounted as costs",
    "effects": "Those years, discounted as effects",
}


def own_column(value: Value) -> Term:
    """A column that holds the value, and that is shared with nothing else."""
    column = Cell(0, value) if isinstance(value, Term) else Running(None, Axis.ROW, value, value)
    column.axis = Axis.ROW
    return column


def _stages(processes: tuple[BoundProcess, ...]) -> list[list[int]]:
    """The numbers of the processes in each stage of a cycle."""
    stages: list[list[int]] = [[]]
    for number, process in enumerate(processes):
        if not only_kills(process) and not all(only_kills(processes[n]) for n in stages[-1]):
            stages.append([])
        stages[-1].append(number)
    return stages


def _without(value: Value, flag: Term) -> Value:
    """A value that changes along both axes, as it is where the flag is 0."""
    if value is flag:
        return 0.0
    if not isinstance(value, Applied) or value.axis is not Axis.BOTH:
        return value
    return apply(value.operator.name, *(_without(operand, flag) for operand in value.operands))
