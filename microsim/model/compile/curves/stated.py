"""A hazard as it is stated (a family, a fit, an observed curve or a splice), as a `Curve`."""

from __future__ import annotations

import dataclasses
import inspect
from functools import partial
from typing import Any

import numpy as np

from microsim.errors import suggest
from microsim.hazards import FAMILIES, Exponential, Family, Fixed, LifeTable
from microsim.hazards.accelerated import Accelerated
from microsim.hazards.composite import Shifted, Splice
from microsim.hazards.family import families_in
from microsim.model.compile.binder import Binder, MayRead, only_when
from microsim.model.compile.curves.drawn import bind_drawn_curves
from microsim.model.compile.curves.fit import bind_fit
from microsim.model.compile.curves.kaplan_meier import read_kaplan_meier
from microsim.model.compile.curves.life_table import bind_life_table
from microsim.model.compile.schedule_files import piecewise_from_file
from microsim.model.compile.schedules import clock_origin
from microsim.model.ir.expressions import Expression, Number
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.curve import Curve
from microsim.numeric import DURATION, FINITE, POSITIVE, Domain, Numeric
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.fit_file import fit_behind
from microsim.scenario.schema.basics import EventClock, given_keys
from microsim.scenario.schema.objects import Function
from microsim.units import conversion

ENDLESS = Number(np.inf)
"""The reach of a hazard that may be read at any time."""
_BELOW_ONE = Domain("a probability from 0 to just below 1", 0.0, float(np.nextafter(1, 0)))
_INSIDE = dataclasses.replace(
    _BELOW_ONE, description="a probability above 0 and below 1", low=1e-300
)


@dataclasses.dataclass(frozen=True)
class Use:
    """How a hazard is going to be read."""

    when: Expression
    """Where this is false its parameters are not used, so they need not make sense."""
    clock: EventClock | None
    """The clock as it is stated, which comes before a fit's own. None if none is stated."""
    unit: str
    """The unit of the clock, for a hazard that has no `time_unit` of its own."""
    reach: Expression
    """The latest reading of the clock that can be asked for, in `unit`."""
    has_clock: bool
    """Whether its author has chosen the clock, so that a file's times need no doubt."""
    default_clock: str = "state"
    """The clock on which it is read if none is stated. A floor is read on its hazard's clock."""


def bind_curve(
    binder: Binder, spec: schema.Hazard | Family, path: KeyPath, use: Use
) -> tuple[Curve | None, schema.Hazard, EventClock | None]:
    """The curve, and the hazard and clock with what a fit file says of them filled in."""
    stated = spec if isinstance(spec, schema.Hazard) else schema.Hazard()
    if isinstance(spec, Function):
        remedy = "Here, give a SciPy distribution, or a subclass of `microsim.hazards.Family`."
        binder.problem(
            path, "only the `hazard` of a transition, event or curve can be a function", remedy
        )
        return None, stated, use.clock
    with binder.collecting():
        if stated.fit is not None:
            curve, stated, clock, last = bind_fit(binder, stated, use.clock, path, use.when)
            if last < np.inf:
                unit = stated.time_unit or use.unit
                reach = use.reach * conversion(use.unit, unit)
                binder.require(path, ends_too_soon, "Cox model", last, reach, unit)
            return curve, stated, clock
        unit = stated.time_unit or use.unit
        own = dataclasses.replace(use, unit=unit, reach=use.reach * conversion(use.unit, unit))
        return _curve(binder, spec, path, own), stated, use.clock
    return None, stated, use.clock


def bind_part(
    binder: Binder, spec: schema.Hazard | Family, path: KeyPath, use: Use, host_unit: str
) -> Curve | None:
    """A floor or a part of a splice, as a curve on the clock of `use` and in `host_unit`.

    A life table or a fit that runs on another clock is shifted by the gap between the two clocks.
    """
    curve, stated, own = bind_curve(binder, spec, path, use)
    if curve is None:
        return None
    if curve.kind is Fixed:
        remedy = "Give the fixed time a transition of its own, or limit doses with `at_most`."
        binder.problem(path, "a fixed time has no hazard to join to another", remedy)
    host_clock = use.clock or use.default_clock
    clock, unit = own or host_clock, stated.time_unit or use.unit
    if curve.kind is LifeTable:
        clock, unit = "age", "years"
    if clock != host_clock:
        lead = clock_origin(binder, host_clock, path) - clock_origin(binder, clock, path)
        lead = lead / conversion(unit, binder.scenario.time_unit)
        start = Quantity(lead, FINITE, curve.place)
        curve = Curve(Shifted, {"base": curve, "start": start}, curve.place)
    if unit != host_unit:
        ratio = Quantity(Number(conversion(unit, host_unit)), POSITIVE, curve.place)
        curve = Curve(Accelerated, {"base": curve, "ratio": ratio}, curve.place)
    return curve


def _splice(binder: Binder, spec: schema.Hazard, path: KeyPath, use: Use) -> Curve | None:
    """The parts of a splice, joined in order. None if one has a fault, which is noted."""
    given, parts = given_keys(spec), spec.splice or []
    if not binder.keys_fit(given, {"splice"}, {"time_unit"}, path, "a splice"):
        return None
    if len(parts) < 2 or parts[-1].until is not None or any(p.until is None for p in parts[:-1]):
        cause = "a splice has two or more parts, and each but the last has an `until`"
        remedy = "Write it as [{until: 2, hazard: ...}, {hazard: ...}]."
        binder.problem((*path, "splice"), cause, remedy)
        return None
    curves, ends = [], []
    for index, part in enumerate(parts):
        at, reach = (*path, "splice", index), use.reach
        if part.until is not None:
            ends.append(binder.quantity(part.until, (*at, "until"), DURATION, MayRead.HISTORY))
            if ends[-1].expression.known is not None:
                reach = reach.apply("min", ends[-1].expression)
        own = dataclasses.replace(use, reach=reach)
        curves.append(bind_part(binder, part.hazard, (*at, "hazard"), own, use.unit))
    rest = curves.pop()
    for first, until in zip(curves[::-1], ends[::-1], strict=True):
        if first is None or rest is None:
            return None
        rest = Curve(Splice, {"first": first, "until": until, "then": rest}, binder.place(path))
    return rest


def _observed(binder: Binder, spec: schema.Hazard, path: KeyPath, use: Use) -> Curve | None:
    """A Kaplan-Meier curve or a sample of curves, which must last as long as it is needed."""
    if spec.draw:
        curve, last = bind_drawn_curves(binder, spec, path, use.unit)
        binder.require(path, ends_too_soon, "sample of curves", last, use.reach, use.unit)
        return curve
    if (observed := read_kaplan_meier(binder, spec, path, use.unit)) is None:
        return None
    binder.require(
        path, ends_too_soon, "Kaplan-Meier curve", observed.known_until, use.reach, use.unit
    )
    return Curve(partial(_same, observed), {}, binder.place(path))


def ends_too_soon(what: str, last: float, needed: Expression, unit: str) -> Fault:
    """The fault of a curve that is known until `last`, if it is needed later."""
    if last >= (reach := np.max(needed.known)) * (1 - 1e-9):
        return None
    wanted = f"until {reach:.6g}" if reach < np.inf else "after that"
    return f"the {what} ends at {last:.6g} {unit}, and is needed {wanted}", (
        "Say what follows it, with {splice: [{until: TIME, hazard: THIS}, {hazard: ...}]} and a "
        "time within the curve."
    )


def _curve(binder: Binder, spec: schema.Hazard | Family, path: KeyPath, use: Use) -> Curve | None:
    """Any hazard but a fit, in `use.unit`. None if it has a fault, which is noted."""
    if isinstance(spec, Family):
        for fit, _ in filter(None, map(fit_behind, families_in(spec))):
            if fit.time_unit not in (None, use.unit):
                cause = f"a part of this hazard was fitted in {fit.time_unit}, and not {use.unit}"
                binder.problem(path, cause, "Give the fit alone, or fit it in the scenario's unit.")
        return Curve(partial(_same, spec), {}, binder.place(path))
    if spec.fit is not None:
        remedy = "Fit the whole curve, with --family mixture_cure."
        binder.problem((*path, "fit"), "the uncured's hazard cannot be a fit", remedy)
        return None
    if spec.splice is not None or spec.family == "kaplan_meier" or (spec.draw and not spec.family):
        if path[-1] == "uncured":
            remedy = "Give the uncured a family, and make the cure model a part of a splice."
            binder.problem(path, "the uncured's hazard cannot be made of parts", remedy)
        return (_observed if spec.splice is None else _splice)(binder, spec, path, use)
    if spec.family == "piecewise" and spec.file is not None:
        spec = piecewise_from_file(binder, spec, path, use.unit, use.has_clock)
    given = {key: value for key, value in spec if value is not None and key != "family"}
    anchored = spec.median is not None or spec.probability is not None
    name = spec.family or ("exponential" if anchored else None)
    if name is None:
        remedy = "Give a `family`, a `fit`, a `median`, or a `probability` with its `period`."
        if spec.file is not None:
            remedy = "For a `file`, give the `family`, or `draw` if it holds a sample of curves."
        binder.problem(path, "the hazard has no family", remedy)
        return None
    if name not in FAMILIES:
        remedy = suggest(name, [*FAMILIES, "kaplan_meier"])
        binder.problem((*path, "family"), f"unknown family '{name}'", remedy)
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
        return only_when(use.when, bound, 0.5) if bound.reads and at[-1] in domains else bound

    arguments: dict[str, Quantity | tuple[Quantity, ...] | Curve] = {}
    for key, value in given.items():
        at = (*path, key)
        if isinstance(value, schema.Hazard):
            if (uncured := _curve(binder, value, at, use)) is None:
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
    """The member of a family with this `median`, or with this `probability` by `period`."""
    return family.through(period if median is None else median, -np.log1p(-probability), **others)
