"""Look at a value that follows a clock over the whole horizon, before any patient is run."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from microsim.errors import InputError
from microsim.hazards import Fixed
from microsim.model.clocks.pieces import Some, UnsolvableJump, Varying, breaks_of, smooth_pieces
from microsim.model.clocks.quadrature import Selection, integrate
from microsim.model.compile.binder import Binder
from microsim.model.expressions import (
    ARRIVAL,
    DEATH,
    DRAW,
    NOW,
    PATIENT,
    REPLICATION,
    ROUNDING,
    At,
    entry_time_of,
    state_of,
)
from microsim.model.lookup import missing_key
from microsim.model.quantities import Quantity, Steps, read_ahead
from microsim.numeric import Floats, Numeric
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_EXAMPLES = 24
_TIMES = 600
_FINEST = 256
"""The most parts into which the horizon is cut so that a brief feature is not missed."""
_WHOLE_CURVE = read_ahead("as a curve is drawn whole whether or not a patient lives so long")
_ANY_STAY = read_ahead("as far as the horizon, since nothing makes patients leave before then")


def varying(binder: Binder, value: Quantity, path: KeyPath, integrated: bool = True) -> Quantity:
    """The quantity as a `Varying` one, if it reads a running clock."""
    if NOW not in value.reads:
        return value
    try:
        if integrated:
            breaks_of(value.expression)
    except UnsolvableJump:
        remedy = (
            "Compare the clock itself, as in `time < 2`, or write a schedule such as "
            "{clock: model, steps: {0: 1, 2: 0.8}}."
        )
        binder.problem(path, "this jumps at a time that cannot be solved for", remedy)
    return Varying(value.expression, value.domain, value.place)


def follow_clocks(binder: Binder, steps: Steps, path: KeyPath, integrated: bool = True) -> Steps:
    """Make a schedule's values ready to follow their clocks, and refuse one that leaves its range.

    One that is not `integrated` is only read at single moments, so it may jump at any time.
    """
    steps = replace(steps, values=tuple(varying(binder, v, path, integrated) for v in steps.values))
    if path[2:3] == ("partitioned",) and (steps.varies or steps.changes):
        steps = replace(steps, values=tuple(replace(v, advice=_WHOLE_CURVE) for v in steps.values))
    if not steps.varies or binder.findings.problems:
        return steps
    # A fault of some patients only is left to the run, which can name one who has it.
    with np.errstate(all="ignore"), suppress(InputError):
        scope, values = _examples(binder), []
        for start, end, value in steps.spans(scope, 0.0, binder.horizon):
            if isinstance(value, Varying):
                _check_range(binder, value, scope, start, end, path)
            if isinstance(value, Varying) and integrated:
                value = _with_longest(value, scope, start, end, binder.horizon)
            values.append(value)
        return replace(steps, values=tuple(values))
    return steps


def _examples(binder: Binder) -> dict[str, Numeric]:
    """A few patients who entered their states at time 0: the same few in every run."""
    random = np.random.default_rng(0)
    scope: dict[str, Numeric] = defaultdict(lambda: random.random(_EXAMPLES))  # For draws.
    scope |= {PATIENT: -1, REPLICATION: 0, DRAW: 0, ARRIVAL: 0.0}
    scope[DEATH] = binder.horizon
    for name, draw in binder.attributes.items():
        scope[name] = draw(scope, random.random(_EXAMPLES))
    for name, initial in binder.trackers.items():
        scope[name] = initial(scope)
    for name, process in binder.scenario.processes.items():
        scope[state_of(name)] = random.integers(len(process.states), size=_EXAMPLES)
        scope[entry_time_of(name)] = 0.0
    return scope


def _check_range(
    binder: Binder,
    value: Varying,
    scope: dict[str, Numeric],
    start: Numeric,
    end: Numeric,
    path: KeyPath,
) -> None:
    """Report the first time at which the value is out of range for every example patient."""
    if value.reads & binder.scenario.trackers.keys():
        return  # Their first values need not be those that they have in this state.
    times = np.linspace(0, binder.horizon, _TIMES + 1)[1:, None]
    applies = (start < times) & (times <= end)
    found = value.expression(At(scope, times)) + np.zeros((_TIMES, _EXAMPLES))
    later = found
    if entries := [name for name in value.reads if name.startswith("<entry time")]:
        late = binder.horizon / 3  # Nor need anyone enter the state at time 0.
        later = value.expression(At(scope | dict.fromkeys(entries, late), times + late))
    over = (applies & (np.minimum(found, later) > 1 + ROUNDING)).all(axis=1)
    if path[4:] == ("utility",) and over.any():
        cause = f"the utility is above 1 at time {times[over.argmax(), 0]:.4g}"
        binder.warn(path, cause, "Full health is 1.")
    if not (value.advice or _only_chance_moves(binder)):
        return  # The run finds out whether anyone is in the state at such a time.
    faulty = applies & ~value.domain.holds(found) & ~value.domain.holds(later)
    if (always := faulty.all(axis=1)).any():
        first = always.argmax()
        cause = f"the value is {found[first, 0]:.3g} at time {times[first, 0]:.4g}"
        if missing_key(value.expression, At(scope, times[first]), 0):
            return  # The run names the key.
        remedy = f"Keep it {value.domain.description}. {value.advice or _ANY_STAY}"
        binder.problem(path, cause, remedy)


def _only_chance_moves(binder: Binder) -> bool:
    """Whether every transition is a plain hazard, so that a stay can last for any time."""
    states = (s for process in binder.scenario.processes.values() for s in process.states.values())
    return not binder.variant.user_processes and all(
        move.when is None and _is_chance(move.hazard)
        for state in states
        for move in state.transitions
    )


def _is_chance(hazard: object) -> bool:
    if isinstance(hazard, schema.Hazard):
        return hazard.family not in ("fixed", "kaplan_meier", "life_table") and not hazard.splice
    return hazard is not None and not isinstance(hazard, Fixed)


def _with_longest(
    value: Varying, scope: dict[str, Numeric], start: Numeric, end: Numeric, horizon: float
) -> Varying:
    """Adaptive integration cannot refine what it never samples, such as a brief peak.

    So compare it with fine panels on some spans, and shorten its panels until the two agree.
    """
    if value.degree < inf:
        return value
    shares = np.random.default_rng(0).random((2, _EXAMPLES))
    shares[0, ::2], shares[1, :4] = 0.0, 1.0
    first = start + (end - start) * shares[0] / 2
    last = first + (end - first) * shares[1]

    def integral(parts: int) -> Floats:
        rows = np.arange(_EXAMPLES).repeat(parts)
        edges = np.minimum(first[:, None] + np.arange(parts + 1) * horizon / parts, last[:, None])
        total, each = np.zeros(len(rows)), Some(scope, rows)
        pieces = smooth_pieces(Steps((value,)), each, edges[:, :-1].ravel(), edges[:, 1:].ravel())
        for some, a, b, _ in pieces:

            def sample(at: Selection, times: Floats, piece: Some = Some(each, some)) -> Floats:  # noqa: B008
                return np.broadcast_to(value.expression(At(Some(piece, at), times)), times.shape)

            total[some] += integrate(sample, a, b)
        return np.bincount(rows, total).astype(float)

    fine = integral(_FINEST)
    for parts in (1, 4, 16, 64):
        if not np.any(np.abs(integral(parts) - fine) > 3e-5 * np.abs(fine)):
            # One step finer than was needed, as other spans may fall less luckily.
            return value if parts == 1 else replace(value, longest=horizon / parts / 2)
    return replace(value, longest=horizon / _FINEST)
