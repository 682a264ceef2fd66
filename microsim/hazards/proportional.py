"""A constant multiple of another family's hazard."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from microsim.hazards.family import Family
from microsim.hazards.forms import Form, Scaled
from microsim.numeric import POSITIVE, Domain, Floats, Numeric


@dataclass(frozen=True)
class Proportional(Family):
    """h(t) = hazard_ratio h_base(t)."""

    base: Family
    hazard_ratio: Numeric
    domains: ClassVar[dict[str, Domain]] = {"hazard_ratio": POSITIVE}

    def hazard(self, t: Numeric) -> Numeric:
        return self.hazard_ratio * self.base.hazard(t)

    def cumulative(self, t: Numeric) -> Numeric:
        return self.hazard_ratio * self.base.cumulative(t)

    def inverse(self, cumulative: Numeric) -> Numeric:
        return self.base.inverse(cumulative / self.hazard_ratio)

    def fault(self) -> str | None:
        return super().fault() or self.base.fault()


class ProportionalForm(Form):
    """A form's parameters, and then the log of a hazard ratio."""

    def __init__(self, base: Form) -> None:
        self.base, self.family, self.acted_on = base, base.family, base.acted_on
        self.parameters = (*base.parameters, Scaled("hazard_ratio"))
        self.ratio = base.ratio if "time" in base.ratio else ""  # Only a time ratio survives.
        self.several_peaks = base.several_peaks
        self.formula = f"hazard_ratio times the hazard of {base.formula}"

    @classmethod
    def of(cls, form: Form) -> Form:
        """The form with a hazard ratio as a further parameter.

        It is the form itself if that already holds every multiple of its hazard.
        """
        return form if form.ratio == "hazard ratio" or form.family == "weibull" else cls(form)

    def build(self, values: Sequence[Numeric]) -> Family:
        return Proportional(self.base.build(values[:-1]), np.exp(values[-1]))

    def guesses(self, centre: float, spread: float) -> Sequence[Sequence[float]]:
        return [(*guess, 0.0) for guess in self.base.guesses(centre, spread)]

    def rescaled(self, values: Sequence[Numeric], factor: float) -> Sequence[Numeric]:
        return [*self.base.rescaled(values[:-1], factor), values[-1]]

    def in_units_of(self, unit: float) -> Form:
        return ProportionalForm(self.base.in_units_of(unit))

    def settings(self) -> dict[str, Any]:
        return self.base.settings() | {"proportional": True}

    def basis(self) -> Floats:
        basis = np.eye(len(self.parameters))
        basis[:-1, :-1] = self.base.basis()
        return basis
