"""A SciPy distribution of the time to an event, as a hazard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from microsim.hazards.family import Family, quiet
from microsim.numeric import Numeric

_NEWER_NAMES = {"logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
"""The methods' names in the distributions that SciPy has offered since 1.15."""


@dataclass(frozen=True)
class SciPyDistribution(Family):
    """H(t) = -log S(t), where S is the survival function of a frozen continuous `distribution`."""

    distribution: Any

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        return np.exp(self.distribution.logpdf(t) + self.cumulative(t))

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        return 0.0 - self._method("logsf")(t)

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        # Each tail is read from its own end, where its small probabilities keep their digits.
        early = self._method("ppf")(-np.expm1(-cumulative))
        found = np.where(cumulative < 1, early, self._method("isf")(np.exp(-cumulative)))
        if np.any(is_far := (cumulative > 700) & (cumulative < np.inf)):  # Survival rounds to 0.
            found = np.where(is_far, super().inverse(cumulative), found)
        return found[()]

    def _method(self, name: str) -> Any:
        own = self.distribution
        return getattr(own, name if hasattr(own, name) else _NEWER_NAMES[name])
