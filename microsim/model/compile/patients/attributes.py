"""Attributes' hazards and correlations, and the horizon that an age sets."""

from __future__ import annotations

import math

import numpy as np

from microsim.errors import suggest
from microsim.hazards import Family
from microsim.model.checks.clocks import FEW_PATIENTS, older_than_horizon
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.hazards import bind_timing
from microsim.model.ir import distributions
from microsim.model.ir.attributes import Copula, Distributed, Draw, Resampled, TimeToEvent
from microsim.model.ir.expressions import Condition, Expression
from microsim.numeric import POSITIVE, SAME_TIME, Domain
from microsim.scenario import schema

_CORRELATION = Domain("a correlation above -1 and below 1", -1 + 1e-9, 1 - 1e-9)
_AGE = Domain("an age above 0 and up to 150 years", 1e-9, 150)


def bind_time_to_event(
    binder: Binder, name: str, hazard: schema.Hazard | Family
) -> TimeToEvent | None:
    """An attribute that is the time to an event. None if it has a fault, which is noted."""
    path = ("population", name)
    if not (wait := bind_timing(binder, schema.Transition(to={}, hazard=hazard), path).wait):
        return None
    texts = (value for value in vars(hazard).values() if isinstance(value, str))
    stated = ", ".join(text for text in texts if text != getattr(hazard, "family", None))
    if not binder.may_be_read(
        wait.curve, stated or "hazard", (*path, "hazard"), MayRead.ATTRIBUTES
    ):
        return None
    return TimeToEvent(f"attribute {name}", wait, binder.place(path))


def bind_copula(binder: Binder, attributes: dict[str, Draw]) -> Copula | None:
    """The correlations between attributes. None if there are none, or if they are faulty."""
    pairs: dict[tuple[str, ...], float] = {}
    population = binder.scenario.population
    for name, spec in population.items():
        for other, value in (getattr(spec, "correlation", None) or {}).items():
            path, pair = ("population", name, "correlation", other), tuple(sorted((name, other)))
            if other not in population:
                binder.problem(path, f"unknown attribute '{other}'", suggest(other, population))
            elif pair in pairs or other == name:
                binder.problem(path, "this correlation is known already", "Remove it.")
            elif not attributes.keys() >= set(pair):
                continue  # Its own fault has been noted.
            elif odd := next((n for n in pair if not _is_ranked(attributes[n])), None):
                cause = f"'{odd}' is not drawn from a distribution of numbers"
                binder.problem(path, cause, "Let one attribute's mean or `p` read the other.")
            else:
                pairs[pair] = binder.fixed(value, path, _CORRELATION)
    if not (names := sorted({name for pair in pairs for name in pair})):
        return None
    matrix = np.eye(len(names))
    for pair, value in pairs.items():
        (i, j), falling = map(names.index, pair), sum(_falls(attributes[name]) for name in pair)
        matrix[i, j] = matrix[j, i] = value * (-1) ** falling
    try:
        root = np.asarray(np.linalg.cholesky(matrix), float)
    except np.linalg.LinAlgError:
        remedy = "Check them against their source. A pair that is left out has 0."
        binder.problem(("population",), "these correlations cannot all hold together", remedy)
        return None
    return Copula(tuple(attributes[name].stream for name in names), root)


def bind_horizon_age(
    binder: Binder, spec: schema.UntilAge, attributes: dict[str, Draw]
) -> tuple[float, float | None]:
    """The longest that anyone is followed, in model time, and the age at which follow-up ends.

    That age is None if everyone reaches it at the same time.
    """
    path = ("horizon", "age")
    end = binder.fixed(spec.age, path, _AGE)
    binder.age(path)
    binder.settle(*filter(None, [attributes.get("age")]))
    youngest, oldest = _age_range(attributes.get("age"))
    scenario = binder.scenario
    if youngest >= end:
        binder.problem(path, f"patients start at {youngest:g} or older", "Give a later age.")
        return 1.0, None
    binder.warn(path, older_than_horizon(end, _age_range(attributes.get("age"), FEW_PATIENTS)[1]))
    if youngest < oldest and (binder.in_cycles or scenario.arrivals or scenario.resources):
        cause = "cycles, queues and arrivals need one horizon, and these patients differ in age"
        binder.problem(path, cause, f"Give a time, such as {math.ceil(end - youngest)} years.")
    span = (end - youngest) * binder.per_year
    if own := scenario.own_cycle:  # An age seldom falls on a boundary, so its cycle is finished.
        length = binder.variant.cycle_length or binder.fixed(
            own.length, ("cycle", "length"), POSITIVE
        )
        span = float(np.ceil(span / length * SAME_TIME)) * length
    return span, end if youngest < oldest else None


def _age_range(age: Draw | None, tail: float = 0.0) -> tuple[float, float]:
    """Limits that patients' ages are within, but for the share `tail` who are oldest."""
    if isinstance(age, Resampled):
        if age.weights is None:
            oldest = np.quantile(age.column, 1 - tail)
        else:
            oldest = np.quantile(age.column, 1 - tail, method="inverted_cdf", weights=age.weights)
        return float(age.column.min()), float(oldest)
    if isinstance(age, Distributed) and age.quantile is distributions.given:
        return _range_of(age.arguments[0].expression.folded)
    if isinstance(age, Distributed):
        values = [argument.constant for argument in age.arguments]
        if None not in values:
            with np.errstate(all="ignore"):
                low, high = (float(age.quantile(np.float64(u), *values)) for u in (0, 1 - tail))
            return max(0.0, low), high
    return 0.0, math.inf


def _range_of(age: Expression) -> tuple[float, float]:
    if isinstance(age, Condition):
        lows, highs = zip(*map(_range_of, age.operands[1:]), strict=True)
        return min(lows), max(highs)
    return (0.0, math.inf) if age.constant is None else (float(age.constant),) * 2


def _is_ranked(draw: Draw) -> bool:
    given = isinstance(draw, Distributed) and draw.quantile is distributions.given
    return isinstance(draw, Distributed | TimeToEvent) and not given


def _falls(draw: Draw) -> bool:
    """Whether a higher random number gives a lower value."""
    return isinstance(draw, Distributed) and draw.quantile is distributions.bernoulli
