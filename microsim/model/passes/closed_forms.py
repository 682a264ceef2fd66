"""Recognise hazards whose ratio follows a running clock, and which still have a closed form.

A constant or Gompertz hazard, times a ratio that is exponential in time, is a Gompertz hazard.
That is how most risk equations use age, and it spares them numerical integration.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from microsim.hazards import Exponential, Family, Gompertz
from microsim.hazards.accelerated import Accelerated
from microsim.hazards.proportional import Proportional
from microsim.model.ir.arm import Arm
from microsim.model.ir.course import course_of, slope
from microsim.model.ir.expressions import ZERO, Condition, Expression, Operation
from microsim.model.ir.scopes import NOW, At, Scope
from microsim.model.ir.timings.timing import Wait
from microsim.model.ir.traversal import rewritten
from microsim.numeric import Numeric, where

_MOST_GROWTH = 200
"""The most that a ratio's log may change by the horizon, so that a float always holds the ratio."""


@dataclass(frozen=True)
class GompertzWait(Wait):
    """A `Wait` whose hazard, after its ratio, changes exponentially with time."""

    growth: Expression = field(kw_only=True)
    """The slope of the log of the ratio, in model time."""

    @cached_property
    def has_formula(self) -> bool:
        return True

    def due(self, scope: Scope, now: Numeric, left: Numeric) -> Numeric:
        hazard = self._from(scope, now)
        time = now + hazard.inverse(left)
        return where((hazard.rate > 0) & ~(time > self.stops[-1]), time, np.inf)

    def used(self, scope: Scope, since: Numeric, now: Numeric) -> Numeric:
        hazard = self._from(scope, since)
        return where((hazard.rate > 0) & (now > since), hazard.cumulative(now - since), 0.0)

    def _from(self, scope: Scope, start: Numeric) -> Gompertz:
        """The hazard after its ratio, in model time since `start`."""
        family = self._family(scope)
        clock = (start - self.origin(scope)) / self.unit if self.has_clock else 0.0
        ratio = self.ratio.values[0](At(scope, start))
        rate = where(ratio > 0, ratio * (family.hazard(clock) / self.unit), 0.0)  # Not 0 x inf.
        return Gompertz(_shape(family) / self.unit + self.growth(scope), rate)


def recognise_closed_forms(arm: Arm) -> Arm:
    """The folded arm, with a `GompertzWait` in place of each `Wait` that is one."""

    def recognised(wait: Wait) -> Wait:
        if (
            type(wait) is not Wait
            or wait.curve.kind not in (Exponential, Gompertz)
            or wait.ratio.changes
            or not wait.ratio.varies
        ):
            return wait
        growth = _log_slope(wait.ratio.values[0].expression).folded
        if growth.known is None or not np.all(abs(growth.known) * wait.stops[-1] <= _MOST_GROWTH):
            return wait
        wait = replace(wait, ratio=replace(wait.ratio, integrated=False))
        return GompertzWait(**wait.as_dict(), growth=growth)

    return rewritten(arm, Wait, recognised, stop=(Wait, Expression))


def _shape(family: Family) -> Numeric:
    """The slope of the log of a constant or Gompertz hazard, for each unit of its clock."""
    if isinstance(family, Accelerated):
        return _shape(family.base) / family.ratio
    if isinstance(family, Proportional):
        return _shape(family.base)
    return family.shape if isinstance(family, Gompertz) else 0.0


def _log_slope(value: Expression) -> Expression:
    """The slope in time of the value's log. It is NaN where that log is not plainly a line."""
    if NOW not in value.reads:
        return ZERO
    if isinstance(value, Condition):
        test, then, otherwise = value.operands
        if NOW not in test.reads and otherwise.constant == 0:  # As a transition's `when` gives.
            return _log_slope(then)
    elif isinstance(value, Operation):
        match value.operator.name, value.operands:
            case "*", (a, b):
                return _log_slope(a) + _log_slope(b)
            case "/", (a, b):
                return _log_slope(a) - _log_slope(b)
            case "exp", (power,) if _is_line(power):
                return slope(power)
            case "**", (base, power) if NOW not in base.reads and _is_line(power):
                return slope(power) * base.apply("log")
    return ZERO + np.nan


def _is_line(value: Expression) -> bool:
    course = course_of(value)
    return course.degree == 1 and not (course.breaks or course.searched)
