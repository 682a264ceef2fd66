"""Check a scenario's `appraisal`, so that its faults are found before anything is run."""

from __future__ import annotations

from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.hazards import bind_timing
from microsim.model.compile.names import BROKEN
from microsim.model.ir.scopes import DRAW, NOW
from microsim.numeric import FINITE, POSITIVE
from microsim.scenario import schema


def check_appraisal(binder: Binder) -> None:
    """Note the faults of `appraisal`, and the parameters that it reads, in the binder."""
    if (spec := binder.scenario.appraisal) is None:
        return
    path = ("appraisal",)
    if binder.scenario.arrivals or binder.scenario.resources:
        remedy = "Remove it, or appraise the model without its queues and arrivals."
        binder.problem(path, "an appraisal needs independent patients", remedy)
    if spec.follow_up is not None:
        binder.fixed(spec.follow_up, (*path, "follow_up"), POSITIVE)
    reads = frozenset[str]()
    if spec.mortality is not None:
        reads |= bind_timing(binder, general_death(spec.mortality), (*path, "mortality")).watches
    if spec.utility is not None:
        reads |= binder.quantity(spec.utility, (*path, "utility"), FINITE, MayRead.CLOCKS).reads
        if spec.mortality is None:
            remedy = "Add `mortality: {family: life_table, file: ...}`."
            binder.problem(path, "the QALY shortfall needs the general mortality too", remedy)
    if reads - {DRAW, NOW, BROKEN.key, *binder.scenario.population}:
        remedy = "Use only parameters, attributes, `time` and `current_age`."
        binder.problem(path, "the general population has no states or trackers", remedy)
    if spec.severity and spec.utility is None:
        remedy = "Add the general population's `utility`."
        binder.problem((*path, "severity"), "severity weights need the QALY shortfall", remedy)
    for index, band in enumerate(spec.severity):
        if band.absolute is None and band.proportional is None:
            remedy = "Give `absolute`, `proportional` or both."
            binder.problem((*path, "severity", index), "this weight has no shortfall", remedy)


def general_death(mortality: schema.Hazard) -> schema.Transition:
    """The general population's one transition, to a state called dead."""
    own_clock = mortality.family == "life_table" or mortality.fit
    return schema.Transition(to="dead", hazard=mortality, clock=None if own_clock else "model")
