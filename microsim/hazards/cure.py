"""The mixture cure family: a share never have the event, and the rest follow another family."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from microsim.hazards.family import Family, quiet
from microsim.hazards.forms import FORMS, Form, Scaled, family
from microsim.hazards.parametric import Fixed
from microsim.numeric import PROBABILITY, Domain, Numeric, maximum, where


class CureForm(Form):
    """The log-odds of cure, and then the parameters of the uncured's family."""

    family, acted_on, ratio, several_peaks = "mixture_cure", (0,), "odds ratio of cure", True

    def __init__(self, uncured: str = "weibull") -> None:
        self.uncured = FORMS[uncured]
        self.parameters = (Scaled("cure", "logit"), *self.uncured.parameters)
        self.formula = f"cure never have the event; for the rest, {self.uncured.formula}"

    def build(self, values: Sequence[Numeric]) -> Family:
        return MixtureCure(scipy.special.expit(values[0]), self.uncured.build(values[1:]))

    def guesses(self, centre: float, spread: float) -> Sequence[Sequence[float]]:
        uncured = self.uncured.guesses(centre, spread)
        return [(cure, *guess) for cure in (-2.0, 0.0, 2.0) for guess in uncured]

    def rescaled(self, values: Sequence[Numeric], factor: float) -> Sequence[Numeric]:
        return [values[0], *self.uncured.rescaled(values[1:], factor)]

    def settings(self) -> dict[str, Any]:
        return {"uncured": self.uncured.family}

    def restored(self, stored: Mapping[str, Any]) -> Form:
        return CureForm(stored["uncured"] or "weibull")


@family("mixture_cure", CureForm())
@dataclass(frozen=True)
class MixtureCure(Family):
    """A share `cure` never has the event: S(t) = cure + (1 - cure) U(t), where U is the survival
    under the hazard `uncured`."""

    cure: Numeric
    uncured: Family
    domains: ClassVar[dict[str, Domain]] = {"cure": PROBABILITY}

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        log_share = np.log1p(-self.cure) - self.uncured.cumulative(t) + self.cumulative(t)
        return self.uncured.hazard(t) * np.exp(log_share)

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        return -np.logaddexp(np.log(self.cure), np.log1p(-self.cure) - self.uncured.cumulative(t))

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        cured_share = np.exp(np.minimum(np.log(self.cure) + cumulative, 0))  # cure / S
        uncured = maximum(cumulative + np.log1p(-self.cure) - np.log1p(-cured_share), 0.0)
        return where(cured_share < 1, self.uncured.inverse(uncured), np.inf)

    def fault(self) -> str | None:
        if isinstance(self.uncured, Fixed):
            return "the uncured cannot have a fixed time"
        return super().fault() or self.uncured.fault()
