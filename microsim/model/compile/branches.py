"""Destinations (a name, shares, or a list of cases) as one probability for each target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from microsim.errors import suggest
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.ir.branching import SUM_TOLERANCE, Branching
from microsim.model.ir.expressions import ONE, ZERO, Expression
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.strategy import Fault
from microsim.numeric import FINITE, NON_NEGATIVE, PROBABILITY, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_SHARE = Domain(PROBABILITY.description, 0.0, 1 + SUM_TOLERANCE)


def bind_branching(
    binder: Binder,
    destination: schema.Destination,
    labels: Sequence[str],
    path: KeyPath,
    stream: str,
    may_read: MayRead,
    normalise: bool = False,
) -> Branching:
    """A choice among the states (or categories) in `labels`, as `destination` states it."""
    shares: dict[str, Expression] = {}
    if not isinstance(destination, list):
        shares = _shares(binder, destination, labels, path, may_read, normalise)
    elif [case.when is None for case in destination] != [False] * (len(destination) - 1) + [True]:
        cause = "every case but the last needs `when`, and the last takes everyone else"
        binder.problem(path, cause, "End the list with one case that has no `when`.")
    else:
        for index, case in reversed(list(enumerate(destination))):
            at = (*path, index)
            chosen = _shares(binder, case.to, labels, (*at, "to"), may_read, normalise)
            holds: Expression = ONE
            if case.when is not None:
                holds = binder.quantity(case.when, (*at, "when"), FINITE, may_read).expression
            shares = {
                name: holds.choose(chosen.get(name, ZERO), shares.get(name, ZERO))
                for name in chosen | shares
            }
    names = sorted(shares)
    return Branching(
        stream,
        tuple(labels.index(name) for name in names),
        tuple(Quantity(shares[name], _SHARE, binder.place((*path, name))) for name in names),
        binder.place(path),
    )


def target_names(destination: schema.Destination) -> list[str]:
    """Every state or category to which a destination can lead, in alphabetical order."""
    if isinstance(destination, list):
        return sorted({name for case in destination for name in target_names(case.to)})
    return [destination] if isinstance(destination, str) else sorted(destination)


def _shares(
    binder: Binder,
    stated: schema.Shares,
    labels: Sequence[str],
    path: KeyPath,
    may_read: MayRead,
    normalise: bool,
) -> dict[str, Expression]:
    """Each destination's probability, with `rest` worked out, or scaled to sum to 1."""
    stated = {stated: 1.0} if isinstance(stated, str) else stated
    for name in stated:
        if name not in labels:
            binder.problem((*path, name), f"unknown state '{name}'", suggest(name, labels))
    rest = [name for name, value in stated.items() if value == "rest"]
    domain = NON_NEGATIVE if normalise else PROBABILITY
    shares = {
        name: binder.quantity(stated[name], (*path, name), domain, may_read).expression
        for name in sorted(stated.keys() - rest)
    }
    total = sum(shares.values(), start=cast(Expression, ZERO))
    if len(rest) > 1 or (rest and normalise):
        binder.problem(path, "the shares are not determined", "Give `rest` once, or `normalise`.")
    else:
        sound = binder.require(path, _wrong_total, total, bool(rest), normalise)
        if rest:
            shares[rest[0]] = (1 - total).apply("max", 0)
        elif normalise and sound:
            total = total.apply(">", 0).choose(total, float("nan"))
            shares = {name: share / total for name, share in shares.items()}
    return {name: share for name, share in shares.items() if name in labels}


def _wrong_total(total: Expression, has_rest: bool, normalise: bool) -> Fault:
    if (known := total.constant) is None or (normalise and known != 0):
        return None
    if has_rest and known > 1 + SUM_TOLERANCE:
        return (
            f"the probabilities sum to {known:g} before the rest",
            "Keep their sum at 1 or below.",
        )
    if not has_rest and abs(known - 1) > SUM_TOLERANCE:
        remedy = "Correct them or give one as `rest`. A transition can also `normalise: true`."
        return f"the probabilities sum to {known:.7g}, not 1", remedy
    return None
