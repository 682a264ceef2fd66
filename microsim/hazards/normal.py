"""A normal time to an event."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from microsim.hazards.family import Family
from microsim.hazards.forms import family
from microsim.numeric import FINITE, POSITIVE, Domain, Numeric, maximum


@family("normal", None)
@dataclass(frozen=True)
class Normal(Family):
    """T is normal, truncated at 0: S(t) = Phi((mean - t) / sd) / Phi(mean / sd). `mean` and `sd`
    are those before truncation."""

    mean: Numeric
    sd: Numeric
    domains: ClassVar[dict[str, Domain]] = {"mean": FINITE, "sd": POSITIVE}

    def hazard(self, t: Numeric) -> Numeric:
        z = (t - self.mean) / self.sd
        return np.sqrt(2 / np.pi) / (self.sd * scipy.special.erfcx(z / np.sqrt(2)))

    def cumulative(self, t: Numeric) -> Numeric:
        return self._log_above(0.0) - self._log_above(t)

    def inverse(self, cumulative: Numeric) -> Numeric:
        score = scipy.special.ndtri_exp(self._log_above(0.0) - cumulative)
        return maximum(self.mean - self.sd * score, 0.0)

    def _log_above(self, t: Numeric) -> Numeric:
        return scipy.special.log_ndtr((self.mean - t) / self.sd)
