"""A scenario's `outcomes` and `subgroups`."""

from __future__ import annotations

from dataclasses import replace

from microsim.errors import suggest
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.schedules import bind_rate
from microsim.model.effect import BUILT_IN, DISCOUNTED_LIFE_YEARS
from microsim.model.ir.arm import BoundOutcome
from microsim.model.ir.discount_rate import UNDISCOUNTED, DiscountRate
from microsim.model.ir.expressions import ONE, StateOf, entry_time_of
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import DRAW, NOW
from microsim.model.ir.traversal import walk
from microsim.numeric import FINITE
from microsim.scenario.document import KeyPath

_IN_DEATH_STATE = (
    "Patients are in their death state by then. To look up the state in which they died, keep it in"
    " a tracker that each living state's `on_entry` sets."
)


def bind_outcomes(binder: Binder, discounts: dict[str, DiscountRate]) -> dict[str, BoundOutcome]:
    """The scenario's own outcomes, given the discount rates of costs and effects."""
    outcomes = {}
    for name, spec in binder.scenario.outcomes.items():
        path = ("outcomes", name)
        if spec.per_year is None and spec.at_death is None and spec.at_end is None:
            binder.problem(path, "nothing is counted", "Give `per_year`, `at_death` or `at_end`.")
        rate = None
        if spec.per_year is not None:
            rate = bind_rate(binder, spec.per_year, (*path, "per_year"), FINITE)
        at_death, at_end = (
            None if value is None else _ending(binder, value, (*path, key))
            for key, value in (("at_death", spec.at_death), ("at_end", spec.at_end))
        )
        outcomes[name] = BoundOutcome(
            rate, at_death, at_end, discounts.get(spec.discount or "", UNDISCOUNTED)
        )
    effect, known = binder.scenario.effect, [*BUILT_IN, *outcomes]
    if effect is not None and effect not in known:
        binder.problem(("effect",), f"unknown effect '{effect}'", suggest(effect, known))
    elif effect == DISCOUNTED_LIFE_YEARS and effect not in outcomes:
        one = Steps((Quantity(ONE, FINITE, binder.place(("effect",))),))
        outcomes[effect] = BoundOutcome(one, None, None, discounts["effects"])
    return outcomes


def _ending(binder: Binder, value: float | str, path: KeyPath) -> Quantity:
    """An amount that is read after a patient's last transition."""
    amount = binder.quantity(value, path, FINITE, MayRead.CLOCKS)
    by_state = any(isinstance(key, StateOf) for x in walk(amount, Lookup) for key in x.selectors)
    return replace(amount, advice=_IN_DEATH_STATE) if by_state else amount


def bind_subgroups(binder: Binder) -> dict[str, Quantity]:
    """Each subgroup's condition on the patient at the start."""
    subgroups = {}
    for name, condition in binder.scenario.subgroups.items():
        path = ("subgroups", name)
        subgroups[name] = found = binder.quantity(condition, path, FINITE, MayRead.CLOCKS)
        clocks = {DRAW, NOW, *(entry_time_of(name).key for name in binder.scenario.processes)}
        if found.reads and not found.reads - clocks:
            remedy = "Write a condition on attributes or starting states, such as age >= 70."
            binder.problem(path, "this does not tell patients apart at the start", remedy)
    return subgroups
