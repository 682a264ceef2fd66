"""What happens to one patient, from event to event.

Every step has its twin in the simpy engine, and the two must give the same histories.
"""

from __future__ import annotations

from math import inf, log

from microsim.engines.compiled.randomness import draw, uniform
from microsim.engines.compiled.records import Contest, Effects, Log, State, Strategy, Transition
from microsim.engines.compiled.valuing import pay, value_ending, value_stay
from microsim.engines.scalar.routine import Values
from microsim.numeric import SAME_TIME

_CLEARLY = 0.999
"""A hazard that uses less than this share of what is left is not due, whatever the rounding."""
_JUST_AFTER = SAME_TIME**-2
"""A time that is multiplied by this moves just far enough on not to tie with what it was."""


def begin_stay(strategy: Strategy, values: Values, state: State, now: float) -> None:
    """Time each transition of the state that the patient enters `now`."""
    stays = strategy.counts[state.count]
    strategy.counts[state.count] = stays + 1
    for contest in state.contests:
        time, chosen = inf, contest.race.transition
        for transition in contest.transitions:
            if transition.is_event:
                time_event(strategy, values, transition, now, True)
            else:
                _time_transition(strategy, values, transition, stays, now)
            time, chosen = _sooner(time, chosen, transition.due, transition)
        contest.race.time, contest.race.transition = time, chosen


def _time_transition(
    strategy: Strategy, values: Values, transition: Transition, stays: int, now: float
) -> None:
    """Find when a transition is due in a stay that follows so many others."""
    left = _renew(strategy, transition, stays, now)
    if len(transition.edges):  # Choosing now lets the processor draw both numbers at once.
        number, choice = uniform(strategy, transition.branch_stream, stays), 0
        for edge in transition.edges:
            choice += number >= edge
        transition.choice = choice
    if transition.first:
        transition.due = _checked(strategy, transition.first.run(values, now, left))
    else:
        transition.due = now + left * transition.mean if left < transition.chance else inf


def time_event(
    strategy: Strategy, values: Values, event: Transition, now: float, first: bool
) -> None:
    """Find when an event is first due in a stay, or when it is next due after one now."""
    if first:
        event.allowed = _checked(strategy, event.at_most.run(values, now))
    left = _renew(strategy, event, strategy.counts[event.count], now)
    strategy.counts[event.count] += 1
    timer = event.first if first and event.first else event.due_again
    due = _checked(strategy, timer.run(values, now, left))
    event.due = due if event.allowed >= 1 else inf


def _renew(strategy: Strategy, transition: Transition, occurrence: int, now: float) -> float:
    """Draw a transition's random number, and return it."""
    number = 0.0
    if transition.stream:
        number = uniform(strategy, transition.stream, occurrence)
        number = -log(number) if transition.spends else number
    transition.left, transition.since, transition.ahead_until = number, now, -1.0
    return number


def _checked(strategy: Strategy, value: float) -> float:
    if value != value:
        strategy.is_invalid = True
    return value


def _sooner(
    time: float, chosen: Transition, due: float, rival: Transition
) -> tuple[float, Transition]:
    """The earlier of two times, and which transition comes then. A tie goes to the first."""
    return due if due < time else time, rival if due < time * SAME_TIME else chosen


def _rank(contest: Contest) -> None:
    """Find the first of a state's transitions in a race."""
    time, chosen = inf, contest.race.transition
    for transition in contest.transitions:
        time, chosen = _sooner(time, chosen, transition.due, transition)
    contest.race.time, contest.race.transition = time, chosen


def advance(strategy: Strategy, values: Values, until: float, races: int) -> bool:
    """Take all that is due before `until` in the first so many races.

    Returns whether the patient is still alive, and has met no invalid value.
    """
    for events in range(strategy.max_events + 1):
        time, chosen = strategy.races[0].time, strategy.races[0].transition
        for number in range(1, races):
            race = strategy.races[number]
            time, chosen = _sooner(time, chosen, race.time, race.transition)
        if strategy.is_invalid or not time < until * SAME_TIME:
            return not strategy.is_invalid
        if chosen.ahead_until >= 0:
            time_exactly(strategy, values, chosen)
            continue
        end_row(strategy, values, time)
        if chosen.is_event:
            happen(strategy, values, chosen, time)
        elif not take(strategy, values, chosen, time):
            strategy.is_invalid |= events == strategy.max_events
            return False
    strategy.is_invalid = True
    return False


def take(strategy: Strategy, values: Values, transition: Transition, now: float) -> bool:
    """Take a transition. Returns whether the patient is still alive."""
    branch = transition.choice
    if transition.branch:
        stays = strategy.counts[transition.source.count] - 1
        number = uniform(strategy, transition.branch_stream, stays)
        choice = transition.branch.run(values, now, number)
        branch = int(choice) if _checked(strategy, choice) >= 0 else 0
    if len(transition.disturbs):
        settle(strategy, values, transition, now)
    if transition.effects:
        pay(strategy, values, transition.effects, now)
        _set_trackers(strategy, values, transition.effects, now)
    target = transition.targets[branch]
    enter(values, target, now)
    if target.on_entry:
        _set_trackers(strategy, values, target.on_entry, now)
        pay(strategy, values, target.on_entry, now)
    _begin_row(strategy, values, transition.first_branch + branch, now)
    if target.is_death:
        strategy.death = now
        return False
    begin_stay(strategy, values, target, now)
    _follow_up(strategy, values, transition, inf)
    return True


def happen(strategy: Strategy, values: Values, event: Transition, now: float) -> None:
    """An event within a state happens, or is skipped if its condition is false."""
    happens = _checked(strategy, event.when.run(values, now)) != 0 if event.when else True
    if happens:
        event.allowed -= 1
        settle(strategy, values, event, now)
        if event.effects:
            _set_trackers(strategy, values, event.effects, now)
            pay(strategy, values, event.effects, now)
    _begin_row(strategy, values, event.first_branch if happens else 0, now)
    time_event(strategy, values, event, now, False)
    _rank(event.contest)
    if happens:
        _follow_up(strategy, values, event, event.due)


def settle(strategy: Strategy, values: Values, cause: Transition, now: float) -> None:
    """Charge the pending hazards that a transition disturbs, for the time so far."""
    for other in cause.disturbs:
        if other.source.process.state is other.source:
            used = other.ahead
            if other.ahead_until != now:
                used = other.used.run(values, other.since, now)
            left = _checked(strategy, other.left - used)
            other.left, other.since = left if left > 0 else 0.0, now


def _follow_up(strategy: Strategy, values: Values, cause: Transition, again: float) -> None:
    """Have what a transition has disturbed worked out again. It is itself due `again` then."""
    for process in cause.unsettles:
        process.known_until = process.quiet_until = 0
    if len(cause.disturbs):
        revise(strategy, values, cause, again)


def revise(strategy: Strategy, values: Values, cause: Transition, again: float) -> None:
    """Time the settled transitions at the new values.

    Most will be settled `again` before they are due. What they use until then shows that, and is
    needed in any case, so their exact times are left to be found if the patient gets that far.
    """
    for other in cause.disturbs:
        if other.source.process.state is other.source:
            if other.is_smooth and again < inf:
                other.ahead = other.used.run(values, other.since, again)
                if other.ahead < other.left * _CLEARLY:
                    other.due, other.ahead_until = again * _JUST_AFTER, again
                    _rank(other.contest)
                    continue
            time_exactly(strategy, values, other)


def time_exactly(strategy: Strategy, values: Values, transition: Transition) -> None:
    """Find when a settled transition is due."""
    due = transition.due_again.run(values, transition.since, transition.left)
    transition.due, transition.ahead_until = _checked(strategy, due), -1.0
    if transition.is_event and transition.allowed < 1:
        transition.due = inf
    _rank(transition.contest)


def enter(values: Values, state: State, now: float) -> None:
    """Put the patient in a state."""
    process = state.process
    process.state, values[process.state_key], values[process.entry_key] = state, state.index, now


def _set_trackers(strategy: Strategy, values: Values, effects: Effects, now: float) -> None:
    if len(effects.sets):
        set_trackers(strategy, values, effects, now)


def set_trackers(strategy: Strategy, values: Values, effects: Effects, now: float) -> None:
    """Give trackers their new values, which are all worked out from the old ones."""
    if len(effects.set_draws):
        draw(strategy, values, effects.set_draws, int(values[effects.counter]))
        values[effects.counter] += 1
    if effects.before_setting:
        _checked(strategy, effects.before_setting.run(values, now))
    for assignment in effects.sets:
        assignment.new = _checked(strategy, assignment.value.run(values, now))
    for assignment in effects.sets:
        if not strategy.is_invalid:  # Formulas take it that no variable is NaN.
            values[assignment.key] = assignment.new


def _begin_row(strategy: Strategy, values: Values, branch: int, now: float) -> None:
    """Add a row to the history, if one is kept."""
    log = strategy.log
    if log:
        log.row, log.rows = log.rows, log.rows + 1
        write_row(strategy, log, values, branch, now)


def write_row(strategy: Strategy, log: Log, values: Values, branch: int, now: float) -> None:
    """Fill in the patient's latest row, but for its end."""
    row = log.row
    if row < len(log.time):
        log.patient[row], log.branch[row], log.time[row] = log.who, branch, now
        for number in range(len(log.states)):
            log.states[number][row] = strategy.processes[number].state.index
        for column in log.columns:
            column.values[row] = values[column.key]


def end_row(strategy: Strategy, values: Values, now: float) -> None:
    """End the latest row of the history, and value it as far as the patient's own horizon."""
    log, until = strategy.log, strategy.until
    if log and log.row < len(log.end):
        log.end[log.row] = now
    if until >= 0:
        value_stay(strategy, values, now if now < until else until)
        if now >= until:
            value_ending(strategy, values, until)
