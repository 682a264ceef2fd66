"""A scenario's `outcomes` and `subgroups`."""

from __future__ import annotations

import re

from microsim.errors import suggest
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.schedules import bind_rate
from microsim.model.effect import BUILT_IN, DISCOUNTED_LIFE_YEARS, Outcome
from microsim.model.expressions import DRAW, NOW, ONE, entry_time_of
from microsim.model.quantities import Quantity, Steps
from microsim.numeric import FINITE

_LOSS = re.compile("daly|yll|yld|death", re.IGNORECASE)


def bind_outcomes(binder: Binder, discounts: dict[str, float]) -> dict[str, Outcome]:
    """`discounts` has the continuous rates of "costs" and "effects"."""
    outcomes = {}
    for name, spec in binder.scenario.outcomes.items():
        path = ("outcomes", name)
        if spec.per_year is None and spec.at_death is None and spec.at_end is None:
            binder.problem(path, "nothing is counted", "Give `per_year`, `at_death` or `at_end`.")
        rate = None
        if spec.per_year is not None:
            rate = bind_rate(binder, spec.per_year, (*path, "per_year"), FINITE)
        at_death, at_end = (
            None if value is None else binder.quantity(value, (*path, key), FINITE, MayRead.CLOCKS)
            for key, value in (("at_death", spec.at_death), ("at_end", spec.at_end))
        )
        outcomes[name] = Outcome(rate, at_death, at_end, discounts.get(spec.discount or "", 0.0))
    effect, known = binder.scenario.effect, [*BUILT_IN, *outcomes]
    if effect is not None and effect not in known:
        binder.problem(("effect",), f"unknown effect '{effect}'", suggest(effect, known))
    elif effect in binder.scenario.outcomes:
        spec = binder.scenario.outcomes[effect]
        if "better" not in spec.model_fields_set and (spec.at_death or _LOSS.search(effect)):
            cause = "this looks like a loss, but decisions will favour the strategy with most of it"
            binder.warn(("outcomes", effect), cause, "Add `better: lower`, or `better: higher`.")
    elif effect == DISCOUNTED_LIFE_YEARS and effect not in outcomes:
        one = Steps((Quantity(ONE, FINITE, binder.place(("effect",))),))
        outcomes[effect] = Outcome(one, None, None, discounts["effects"])
    return outcomes


def bind_subgroups(binder: Binder) -> dict[str, Quantity]:
    subgroups = {}
    for name, condition in binder.scenario.subgroups.items():
        path = ("subgroups", name)
        subgroups[name] = found = binder.quantity(condition, path, FINITE, MayRead.CLOCKS)
        clocks = {DRAW, NOW, *map(entry_time_of, binder.scenario.processes)}
        if found.reads and not found.reads - clocks:
            remedy = "Write a condition on attributes or starting states, such as age >= 70."
            binder.problem(path, "this does not tell patients apart at the start", remedy)
    return subgroups
