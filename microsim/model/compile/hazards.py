"""A transition's hazard, clock, ratio and condition as the timing that the engines use."""

from __future__ import annotations

import dataclasses
import inspect
from functools import partial
from typing import Any

import numpy as np

from microsim.errors import suggest
from microsim.hazards import FAMILIES, Exponential, Family, Fixed, LifeTable
from microsim.hazards.accelerated import Accelerated
from microsim.model.compile.binder import Binder, MayRead, only_when
from microsim.model.compile.clocks import follow_clocks
from microsim.model.compile.cycles import seen_in_cycles
from microsim.model.compile.fit import bind_fit
from microsim.model.compile.life_table import bind_life_table
from microsim.model.compile.schedules import bind_steps, clock_origin
from microsim.model.compile.stays.from_files import piecewise_from_file
from microsim.model.expressions import NOW, ONE, ZERO, Expression, constant
from microsim.model.quantities import Quantity, Steps
from microsim.model.timing import Curve, Immediate, Wait
from microsim.numeric import FINITE, NON_NEGATIVE, POSITIVE, PROBABILITY, Domain, Numeric
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.units import conversion

_BELOW_ONE = Domain("a probability from 0 to just below 1", 0.0, float(np.nextafter(1, 0)))
_INSIDE = dataclasses.replace(
    _BELOW_ONE, description="a probability above 0 and below 1", low=1e-300
)


def bind_timing(binder: Binder, spec: schema.Transition, path: KeyPath) -> Wait | Immediate:
    keys = ("hazard", "immediate", "clock", "hazard_ratio", "time_ratio")
    given = {key for key in keys if getattr(spec, key) is not None}
    fixed = isinstance(spec.hazard, Fixed) or getattr(spec.hazard, "family", None) == "fixed"
    may_read = MayRead.HISTORY if fixed else MayRead.CLOCKS
    when = ONE
    if spec.when is not None:
        when = binder.quantity(spec.when, (*path, "when"), FINITE, may_read).expression
    if spec.immediate is not None:
        binder.keys_fit(given, {"immediate"}, set(), path, "an immediate transition")
        chance = binder.quantity(spec.immediate, (*path, "immediate"), PROBABILITY, may_read)
        return Immediate(only_when(when, chance, ZERO))

    curve, at = None, (*path, "hazard")
    stated = spec.hazard if isinstance(spec.hazard, schema.Hazard) else schema.Hazard()
    clock = spec.clock
    guard = ONE if NOW in when.reads else when  # A family's parameters are read only at events.
    if spec.hazard is None:
        remedy = "Give a `hazard`, `immediate` with the probability of leaving on entry, or `when`."
        binder.problem(path, "nothing says when this transition happens", remedy)
    else:
        with binder.collecting():
            if stated.fit is None:
                curve = _curve(binder, spec.hazard, at, guard)
            else:
                curve, stated, clock = bind_fit(binder, stated, clock, at, guard)
    if curve is None:
        return Immediate(Quantity(ONE, PROBABILITY, binder.place(path)))  # Never run.
    if not curve.reads:
        with np.errstate(all="ignore"):
            if fault := curve.family({}).fault():
                binder.problem(at, "the hazard is invalid", f"Correct it: {fault}.")

    if spec.time_ratio is not None:
        curve = _accelerated(binder, curve, spec.time_ratio, (*path, "time_ratio"), guard)
    if spec.hazard_ratio is not None and fixed:
        remedy = "Change its `time`, or switch it on and off with `when`."
        binder.problem((*path, "hazard_ratio"), "a fixed time has no hazard to multiply", remedy)
    ratio = 1.0 if spec.hazard_ratio is None else spec.hazard_ratio
    at = (*path, "when" if spec.hazard_ratio is None else "hazard_ratio")
    steps = bind_steps(binder, ratio, at, NON_NEGATIVE, MayRead.CLOCKS)
    steps = Steps(tuple(only_when(when, value, ZERO) for value in steps.values), steps.changes)
    runs_on, unit = _clock_and_unit(binder, clock, stated, path)
    origin = clock_origin(binder, runs_on, path)
    return Wait(
        curve,
        follow_clocks(binder, seen_in_cycles(binder, steps, path), at),
        origin,
        conversion(unit, binder.scenario.time_unit),
        restarts=runs_on == "state",
        stops=tuple(dict.fromkeys([binder.horizon, binder.horizon + binder.follow_on])),
    )


def _accelerated(
    binder: Binder, curve: Curve, ratio: float | str, path: KeyPath, when: Expression
) -> Curve:
    if curve.kind is LifeTable:
        remedy = "Give a `hazard_ratio`, such as a standardised mortality ratio."
        binder.problem(path, "a time ratio would stretch a life table's ages", remedy)
    value = binder.quantity(ratio, path, POSITIVE, MayRead.HISTORY)
    value = only_when(when, value, ONE) if value.reads else value
    return Curve(Accelerated, {"base": curve, "ratio": value}, curve.place)


def _clock_and_unit(
    binder: Binder, clock: str | None, hazard: schema.Hazard, path: KeyPath
) -> tuple[str, str]:
    unit = hazard.time_unit or binder.scenario.time_unit
    if hazard.family == "life_table":
        if clock not in (None, "age"):
            binder.problem(
                (*path, "clock"), "a life table runs on the age clock", "Remove `clock`."
            )
        return "age", "years"
    if clock == "age" and hazard.time_unit is None and unit != "years":
        remedy = f"Give the hazard `time_unit: years`, or `time_unit: {unit}` to confirm."
        binder.warn((*path, "hazard"), f"this hazard reads age in {unit}", remedy)
    return clock or "state", unit


def _curve(
    binder: Binder, spec: schema.Hazard | Family, path: KeyPath, when: Expression
) -> Curve | None:
    if isinstance(spec, Family):
        return Curve(partial(_same, spec), {}, binder.place(path))
    if spec.fit is not None:
        remedy = "Fit the whole curve, with --family mixture_cure."
        binder.problem((*path, "fit"), "the uncured's hazard cannot be a fit", remedy)
        return None
    if spec.family == "piecewise" and spec.file is not None:
        spec = piecewise_from_file(binder, spec, path)
    given = {key: value for key, value in spec if value is not None and key != "family"}
    anchored = spec.median is not None or spec.probability is not None
    name = spec.family or ("exponential" if anchored else None)
    if name is None:
        remedy = "Give a `family`, a `fit`, a `median`, or a `probability` with its `period`."
        binder.problem(path, "the hazard has no family", remedy)
        return None
    if name not in FAMILIES:
        binder.problem((*path, "family"), f"unknown family '{name}'", suggest(name, FAMILIES))
        return None
    family: Any = FAMILIES[name]
    nested = path[-1] == "uncured"
    if family is LifeTable:
        if nested:
            remedy = "Give general mortality a transition of its own."
            binder.problem(path, "a life table cannot be the uncured's hazard", remedy)
        return bind_life_table(binder, spec, set(given), path)

    fields, domains, make = dataclasses.fields(family), dict(family.domains), family
    required = {f.name for f in fields if f.default is dataclasses.MISSING}
    optional = {f.name for f in fields} - required | (set() if nested else {"time_unit"})
    what = f"the {name} hazard"
    if anchored and hasattr(family, "through"):
        anchor = {"median"} if spec.median is not None else {"probability", "period"}
        stated = required & inspect.signature(family.through).parameters.keys()
        required, make = stated | anchor, partial(_through, family)
        what += f" given by a {'median' if 'median' in anchor else 'probability'}"
        probability = _BELOW_ONE if family is Exponential else _INSIDE
        domains |= {"median": POSITIVE, "period": POSITIVE, "probability": probability}
    if not binder.keys_fit(set(given), required, optional, path, what):
        return None

    def quantity(value: float | str, at: KeyPath, domain: Domain) -> Quantity:
        bound = binder.quantity(value, at, domain, MayRead.HISTORY)
        # Where `when` is false the value is not used, so it need not make sense.
        return only_when(when, bound, constant(0.5)) if bound.reads and at[-1] in domains else bound

    arguments: dict[str, Quantity | tuple[Quantity, ...] | Curve] = {}
    for key, value in given.items():
        at = (*path, key)
        if isinstance(value, schema.Hazard):
            if (uncured := _curve(binder, value, at, when)) is None:
                return None
            arguments[key] = uncured
        elif isinstance(value, list):
            arguments[key] = tuple(quantity(v, (*at, i), domains[key]) for i, v in enumerate(value))
        elif key in domains:
            arguments[key] = quantity(value, at, domains[key])
        elif key != "time_unit":
            make = partial(make, **{key: value})
    return Curve(make, arguments, binder.place(path))


def _same(family: Family) -> Family:
    return family


def _through(
    family: Any,
    median: Numeric = None,
    probability: Numeric = 0.5,
    period: Numeric = None,
    **others: Numeric,
) -> Any:
    return family.through(period if median is None else median, -np.log1p(-probability), **others)
