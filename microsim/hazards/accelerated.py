"""Any family with its times stretched: the accelerated failure time model."""

from __future__ import annotations

from dataclasses import dataclass

from microsim.hazards.family import Family
from microsim.numeric import Numeric, maximum


@dataclass(frozen=True)
class Accelerated(Family):
    """S(t) = S_base(t / ratio): every quantile of `base` is multiplied by the time `ratio`."""

    base: Family
    ratio: Numeric

    def hazard(self, t: Numeric) -> Numeric:
        return self.base.hazard(t / self.ratio) / self.ratio

    def cumulative(self, t: Numeric) -> Numeric:
        return self.base.cumulative(t / self.ratio)

    def inverse(self, cumulative: Numeric) -> Numeric:
        return self.base.inverse(cumulative) * self.ratio

    def between(self, start: Numeric, end: Numeric) -> Numeric:
        return self.base.between(start / self.ratio, end / self.ratio)

    def time_after(self, start: Numeric, more: Numeric) -> Numeric:
        return maximum(start, self.base.time_after(start / self.ratio, more) * self.ratio)

    def fault(self) -> str | None:
        return self.base.fault()
