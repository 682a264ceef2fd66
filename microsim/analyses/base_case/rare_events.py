"""Find the totals whose standard error cannot be trusted, because it rests on a handful of events.

With k events that are each worth w, a mean over n patients has an error of about w sqrt(k) / n. So
a total is at risk if some event happened fewer than `FEW_EVENTS` times, and that many such events
would give a larger error than the one measured.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from microsim.analyses.base_case.doubts import more_patients
from microsim.analyses.base_case.possible import Chances
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.labels import state_label
from microsim.outcomes import TOTALS, ArmSummary
from microsim.outcomes.decision import FEW_EVENTS, Decision
from microsim.outcomes.incremental import comparators, weights
from microsim.outcomes.ledger import Account
from microsim.outcomes.summary import TransitionKey, transition_names, transitions_of_branches
from microsim.report.prose import counted, series

MARK = "*"
_MARKED = (
    f"A figure marked {MARK} rests on very few patients, so its standard error may be much too "
    "small"
)
_UNMEASURED = " (?)"
_AGREED = (
    "A ? is an error that could not be measured, because the few replications gave the same figure"
)
_ZERO = "A 0 may mean only that no simulated patient had the event"
_MOST_NAMED = 3


@dataclass(frozen=True)
class RareEvent:
    """A transition, an event or a starting state that few patients had under one strategy."""

    strategy: str
    name: str
    count: int
    """How often it happened in the whole run."""
    price: float
    """The cost of one occurrence, with that of a stay in the dearest rare state to which it can
    lead. It is infinite if that is not known."""


def cautions(decision: Decision, arms: Iterable[ArmSummary], share: float, where: str) -> list[str]:
    """Return a sentence that names the totals `at_risk` and the events behind them, if any.

    `where` follows the totals' names, as in " in the subgroup 'men'".
    """
    if not (found := at_risk(decision, arms, share)):
        return []
    model = decision.model
    names = {"life_years": "life-years", "qalys": model.effect.name, "cost": "cost"}
    events = set(chain(*found.values()))
    first, *others = sorted(events, key=lambda e: (-e.price, e.strategy, e.name))
    times = counted(first.count, "time") if first.count else "to nobody"
    rest = [f"'{name}'" for name in dict.fromkeys(e.name for e in others) if name != first.name]
    more = f" Also rare {'were' if rest[1:] else 'was'} {series(rest, _MOST_NAMED)}." * bool(rest)
    return [
        f"The standard errors of {series(names[total] for total in found)}{where} may be much too "
        f"small, because of rare events. Under {first.strategy}, '{first.name}' happened {times} "
        f"in the whole run.{more} Run more {more_patients(model)}."
    ]


def footnote(cells: Iterable[object], zero_count: bool) -> str:
    """Return the meaning of each mark that these cells carry, with no last full stop.

    With `zero_count`, it also says what a count of 0 means.
    """
    texts, meanings = [*map(str, cells)], {MARK: _MARKED, _UNMEASURED: _AGREED}
    used = [meanings[mark] for mark in meanings if any(text.endswith(mark) for text in texts)]
    return ". ".join([*used, *[_ZERO] * zero_count])


def marked(
    cells: Iterable[str],
    means: Iterable[float],
    errors: Iterable[float],
    few_replications: bool = False,
) -> list[str]:
    """Return the cells, with `MARK` on each whose error is as large as a few events would give.

    k equal events give an error of 1 / sqrt(k) of their mean, and fewer than `FEW_EVENTS` are few.
    With `few_replications`, the `unmeasured` cells are marked too.
    """
    cells = unmeasured(cells, means) if few_replications else cells
    return [
        cell + MARK * bool(0 < abs(mean) < se * math.sqrt(FEW_EVENTS))
        for cell, mean, se in zip(cells, means, errors, strict=True)
    ]


def unmeasured(cells: Iterable[str], means: Iterable[float]) -> list[str]:
    """Return the cells, with a question mark on each that is not 0 and shows no error.

    That happens when a few replications give the same figure by chance.
    """
    return [
        cell + _UNMEASURED * bool(mean and cell and not cell.endswith(")"))
        for cell, mean in zip(cells, means, strict=True)
    ]


def at_risk(
    decision: Decision, arms: Iterable[ArmSummary], share: float
) -> dict[str, list[RareEvent]]:
    """Return each of the `TOTALS` whose error cannot be trusted, with the events to blame.

    This covers every strategy's mean, and each increment of the incremental analysis. `decision` is
    about a `share` of the run's patients, who are taken to have that share of events.
    """
    model, totals = decision.model, decision.totals
    means = dict(zip(model.strategies, np.abs(totals.mean).reshape(-1, len(TOTALS)), strict=True))
    rare = {
        arm.name: list(_rare_events(model, arm, result, means[arm.name][0], FEW_EVENTS / share))
        for arm, result in zip(model.arms, arms, strict=True)
    }
    mortal = any(state.death for process in model.common.processes for state in process.states)
    outcome = model.scenario.outcomes.get(model.scenario.effect or "")

    def worth(event: RareEvent, total: str) -> float:
        """Return how much one such event could change a patient's total.

        It may end a life, and so take away all that an average patient has.
        """
        life_years, effect, cost = map(float, means[event.strategy])
        return {
            "life_years": life_years * mortal,
            "qalys": max(effect, bool(outcome and outcome.per_year is None)),
            "cost": max(cost, event.price),
        }[total]

    def worth_more(event: RareEvent, total: str, pair: tuple[str, str]) -> float:
        """Return how much one such event could change the difference within a pair."""
        if decision.difference(*pair, life_years=1).unseen:
            return worth(event, total)
        # The patients' histories are the same, so only a change in an event's value counts.
        gap = decision.stake(*pair, {total: 1})
        prices = [e.price for name in pair for e in rare[name] if e.name == event.name]
        return min(gap, max(prices) - min(prices)) if total == "cost" else gap

    found: dict[str, list[RareEvent]] = {total: [] for total in TOTALS}
    scale, pairs = decision.patients / math.sqrt(FEW_EVENTS), comparators(decision.statuses)
    for total, events in found.items():
        picks = {name: weights(model, name, **{total: 1}) for name in rare}
        for name, pick in picks.items():
            covered = totals.contrast(pick)[1] * scale
            events += [event for event in rare[name] if worth(event, total) > covered]
        for first, second in pairs:
            covered = totals.contrast(picks[first] - picks[second])[1] * scale
            events += [
                event
                for event in rare[first] + rare[second]
                if worth(event, total) > covered
                and worth_more(event, total, (first, second)) > covered
            ]
    return {total: list(dict.fromkeys(events)) for total, events in found.items() if events}


def _rare_events(
    model: Model, arm: Arm, result: ArmSummary, years: float, few: float
) -> Iterator[RareEvent]:
    """Yield the transitions, events and starting states that happened under `few` times.

    One that never happened is included only if it had a chance. `years` is the mean life-years, by
    which the yearly costs of a state that nobody entered are multiplied.
    """
    made = Counter({key: round(sums.y) for key, sums in result.of(TransitionKey).items()})
    entered, left = Counter[tuple[int, int]](), Counter[tuple[int, int]]()
    for key, count in made.items():
        entered[key.process, key.target] += count * (not key.event)
        left[key.process, key.source] += count * (not key.event)
    stays = {
        (number, index): max(entered[number, index], left[number, index], round(most))
        for number in range(len(arm.processes))
        for index, most in enumerate(result.sums["occupancy", number].y.max(axis=1))
    }

    def price_of(number: int, index: int) -> float:
        """Return the mean cost of a stay in a state, or a lifetime's if nobody stayed there."""
        process, state = arm.processes[number], arm.processes[number].states[index]
        if stays[number, index]:
            spent = result.sums.get(Account("cost", process.name, state.name), result.nothing)
            return float(abs(spent.y) / stays[number, index])
        rates = _largest(state.costs.values())
        return _largest(state.on_entry.costs.values()) + (rates * years if years else 0.0)

    def price_from(number: int, first: int) -> float:
        """Return the cost of the dearest rare state from `first` on, or 0 if `first` is common."""
        process = arm.processes[number]
        seldom = (index for index in process.reachable([first]) if stays[number, index] < few)
        return max(map(partial(price_of, number), seldom)) if stays[number, first] < few else 0.0

    chances, by_branch = Chances(arm), transitions_of_branches(arm)
    for number, process in enumerate(arm.processes):
        for branch, index in enumerate(() if process.start.certain else process.start.targets):
            count = stays[number, index]
            if count < few and (count or chances.of_branch(process.start, branch)):
                name = f"starting in {state_label(model, process.name, process.states[index].name)}"
                yield RareEvent(arm.name, name, count, price_from(number, index))
    curves = {(p.process, s): curve for p in arm.partitions for s, curve in p.curves.items()}
    for transition in (
        transition for transition in arm.transitions if stays[transition.process, transition.source]
    ):
        keys = by_branch[
            transition.first_branch : transition.first_branch + len(transition.branching.targets)
        ]
        process_name, source, _ = transition_names(arm, keys[0])
        total, lump_sums = (
            sum(made[key] for key in keys),
            _largest(transition.effects.costs.values()),
        )
        curve = None if transition.event else curves.get((process_name, source))
        label = partial(state_label, model, process_name)
        if transition.timing.commanded:  # Python code may ask for any state, or for none.
            rare = [key for key in keys if 0 < made[key] < few]
        elif curve:  # A state is skipped where two curves meet, which is no event of its own.
            rare = [key for key in keys[:1] if 0 < made[key] < few <= total]
            if total < few and (total or chances.of_timing(curve.wait)):
                price = price_from(transition.process, keys[0].target)
                yield RareEvent(arm.name, f"leaving {label(source)}", total, price)
        else:
            rare = [
                key
                for branch, key in enumerate(keys)
                if made[key] < few
                and (made[key] or chances.of_branch(transition.branching, branch))
                and (total or chances.of_transition(transition))
            ]
        for key in rare:
            price = lump_sums + (0.0 if key.event else price_from(key.process, key.target))
            start, end = map(label, transition_names(arm, key)[1:])
            name = f"{key.event} in {start}" if key.event else f"{start} -> {end}"
            yield RareEvent(arm.name, name, made[key], price)


def _largest(values: Iterable[Quantity | Steps]) -> float:
    """Return the sum of the values' sizes, each at its highest step.

    It is infinite if some value differs between patients.
    """
    return sum(
        max(math.inf if step.constant is None else abs(step.constant) for step in steps)
        for steps in (value.values if isinstance(value, Steps) else [value] for value in values)
    )
