"""A Cox model: a baseline in steps, which covariates multiply."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from microsim.hazards.composite import KaplanMeier
from microsim.hazards.family import Family
from microsim.hazards.forms import Form, Scaled
from microsim.hazards.proportional import Proportional
from microsim.numeric import Numeric


class BaselineForm(Form):
    """H(t) = hazard_ratio H0(t), where H0 steps up to `cumulative` at each of `times`.

    Such a model is only ever read, so it has no starting values for a fit.
    """

    family, ratio, formula = "cox", "hazard ratio", "H(t) = hazard_ratio H0(t)"
    parameters, acted_on = (Scaled("hazard_ratio"),), (0,)

    def __init__(self, times: Sequence[float], cumulative: Sequence[float]) -> None:
        survival = np.exp(-np.array(cumulative))
        self.curve = KaplanMeier.through_points(np.array(times), survival, steps=True)

    def build(self, values: Sequence[Numeric]) -> Family:
        return Proportional(self.curve, np.exp(values[0]))

    def guesses(self, centre: float, spread: float) -> Sequence[Sequence[float]]:
        return ()

    def rescaled(self, values: Sequence[Numeric], factor: float) -> Sequence[Numeric]:
        return values
