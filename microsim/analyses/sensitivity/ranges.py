"""What a one-way analysis varies, between which values, and what it has to leave out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from microsim.errors import InputError
from microsim.model import Model
from microsim.model.inputs import Input, Kind
from microsim.model.variant import SET_FOR_THIS_RUN

Point = Mapping[str, float | str]
"""New values for some inputs, by their names."""
Ends = tuple[Point, Point]
"""The low and the high point of an input. Each also holds any inputs that must move with it."""
_NO_RANGE, _HELD = "no range stated", SET_FOR_THIS_RUN
_UNMOVED = "its value is 0, or moving it alone makes the model invalid"
_STRONG = 0.7
"""At this correlation, one input accounts for about half of the variance of another."""


class StatedRanges(NamedTuple):
    """The ends of each input that has a range, and the inputs that cannot be given one."""

    ends: dict[str, Ends]
    impossible: dict[str, str]
    """The uncertain inputs that cannot be varied, each with the reason."""


def alone(name: str, low: float, high: float) -> Ends:
    """Return the ends of an input that moves while all others keep their values."""
    return {name: low}, {name: high}


def stated(model: Model) -> StatedRanges:
    """Return each input's `lower` and `upper`, or else the central 95% of its distribution or fit.

    An input that nothing reads, or that was set for this run, is left out.
    """
    ends: dict[str, Ends] = {}
    impossible = {group.label: group.fault for group in model.uncertainty if group.fault}
    for group in model.uncertainty:
        for index, name in ((i, name) for i, name in enumerate(group.names) if name in group.drawn):
            with np.errstate(all="ignore"):
                limits = group.one_way(index, np.array([0.025, 0.975]))
            if group.invalid(limits).any():
                impossible[name] = "no valid curve at its limit"
            elif limits[index, 0] < limits[index, 1]:
                moved = np.flatnonzero((limits != group.values[:, None]).any(axis=1))
                low, high = ({group.names[i]: float(end[i]) for i in moved} for end in limits.T)
                ends[name] = low, high
    ends |= {name: alone(name, *limits) for name, limits in model.typed.stated_ranges.items()}
    held = model.typed.without_effect.union(_held(model))
    return StatedRanges({name: pair for name, pair in ends.items() if name not in held}, impossible)


def assumed(model: Model, spread: float) -> dict[str, Ends]:
    """Return ends for each input that has no range: its value times 1 - spread and 1 + spread.

    The ends are kept within the values that the input can take. An input that is 0, or that makes
    the model invalid at either end, is left out.
    """
    found, limits = {}, model.input_limits
    for name in (name for name, reason in _reasons(model).items() if reason == _NO_RANGE):
        value, (lowest, highest) = float(model.named_inputs[name].value), limits[name]
        step = spread * abs(value)
        ends = alone(name, max(value - step, lowest), min(value + step, highest))
        with suppress(InputError):
            if step and all(map(model.at, ends)):
                found[name] = ends
    return found


def left_out(
    model: Model, varied: Iterable[str], spread: float | None = None
) -> dict[str, list[str]]:
    """Return the inputs that could bear on the answer but were not `varied`, grouped by reason.

    `spread` is the share by which those with no range were to be moved, if they were.
    """
    found, done = defaultdict[str, list[str]](list), set(varied)
    for name, reason in _reasons(model).items():
        if name not in done:
            found[_UNMOVED if spread and reason == _NO_RANGE else reason].append(name)
    return dict(found)


def torn_apart(model: Model, varied: Collection[str]) -> Iterator[list[str]]:
    """Yield the strongly correlated members of each `joint` of which one was `varied` alone.

    A Dirichlet distribution is left out, since its shares move together.
    """
    for group in model.uncertainty:
        moved = [name in varied and name in model.scenario.parameters for name in group.names]
        if len(group.drawn) < 2 or group.distribution == "dirichlet" or not any(moved):
            continue
        draws = group.quantile(np.random.default_rng(0).random((len(group.names), 4000)))
        free = np.isin(group.names, group.drawn) & (np.ptp(draws, axis=1) > 0)
        if free.sum() < 2:
            continue
        strong = np.abs(np.corrcoef(draws[free]) - np.eye(free.sum())) > _STRONG
        pairs = strong & np.array(moved)[free]
        if names := np.array(group.names)[free][(pairs | pairs.T).any(axis=1)].tolist():
            yield names


def _reasons(model: Model) -> dict[str, str]:
    """Return, for each input that could bear on the answer, why it might not be varied."""
    ends, impossible = stated(model)
    # Strategies' values come last and by name, so that the order of the strategies plays no part.
    inputs = sorted(model.named_inputs.values(), key=lambda i: i.name * (i.kind is Kind.STRATEGY))
    reasons = {own.name: _NO_RANGE for own in inputs if _is_an_estimate(model, own)}
    if model.variant.base:
        before = model.base_inputs
        changed = (own.name for own in inputs if own.value != before.get(own.name, own).value)
        reasons |= dict.fromkeys(changed, _HELD)
    reasons |= (
        dict.fromkeys(ends, "not asked for") | impossible | dict.fromkeys(_held(model), _HELD)
    )
    return {name: why for name, why in reasons.items() if name not in model.typed.without_effect}


def _is_an_estimate(model: Model, own: Input) -> bool:
    """Return whether an input is a number that might be wrong, and so is worth varying.

    An expression is not, since it follows what it names. Nor is a strategy's switch of 0 or 1, or a
    parameter that strategies replace, since those are part of the question.
    """
    if isinstance(own.value, str):
        return False
    if own.kind is Kind.PARAMETER:
        return not model.typed.strategies_replacing(own.name)
    return own.kind is not Kind.STRATEGY or own.value not in (0, 1)


def _held(model: Model) -> list[str]:
    """Return the inputs that were set for this run, and so must not be varied.

    A fit's coefficient is not among them, because it keeps its fit's uncertainty.
    """
    return [n for n in model.overrides if model.named_inputs[n].kind is not Kind.COEFFICIENT]
