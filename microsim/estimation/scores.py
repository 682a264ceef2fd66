"""How well predicted risks of an event by some time agree with what happened to each patient."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from microsim.estimation.concordance import concordance
from microsim.estimation.cox import cox
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.newton import NotConverged
from microsim.numeric import SAME_TIME, Z95, Floats


class Outcomes:
    """Scores predicted risks of an event by `time`, against what was seen of patients by then.

    All must have entered before `time`. Each `risk` is a probability for each patient.
    """

    def __init__(
        self,
        follow_up: Floats,
        events: NDArray[np.bool_],
        competing: NDArray[np.bool_],
        entry: Floats,
        time: float,
    ) -> None:
        within = follow_up * SAME_TIME <= time
        self.events, self.competing = events & within, competing & within
        self.follow_up, self.entry, self.time = np.minimum(follow_up, time), entry, time

    def slope(self, risk: Floats) -> tuple[float, float, float]:
        """Give the calibration slope, Cox's coefficient of log(-log(1 - risk)), and 95% limits.

        Below 1, the predictions differ more between patients than their outcomes do. NaN with
        competing events, whose incidence is not a function of one hazard.
        """
        if self.competing.any():
            return np.nan, np.nan, np.nan
        score = pd.DataFrame({"risk": np.log(-np.log1p(-risk))})
        try:
            found = cox(self.follow_up, self.events, score, self.entry).coefficients.iloc[0]
        except NotConverged:
            return np.nan, np.nan, np.nan
        slope, margin = found["estimate"], Z95 * found["se"]
        return slope, slope - margin, slope + margin

    def concordance(self, risk: Floats) -> float:
        """Give Harrell's C. After a competing event, a patient counts as event-free to `time`."""
        follow_up = np.where(self.competing, self.time, self.follow_up)
        return concordance(follow_up, self.events, risk, self.entry)

    def brier(self, risk: Floats) -> float:
        """Give the Brier score, the mean of (event - risk)^2, for risks from each one's entry.

        Those whose outcome is known are weighted by 1 / the chance of staying under observation.
        """
        ended = self.events | self.competing
        lost = ~ended & (self.follow_up < self.time * SAME_TIME)
        # Where the two tie, an event comes before a censoring, and so is not at risk of it.
        moments = np.where(ended, self.follow_up * (1 - 1e-7), self.follow_up)
        moments = np.where(moments > self.entry, moments, self.follow_up)
        until, since = (
            kaplan_meier(moments, lost, times, self.entry)["survival"].to_numpy()
            for times in (moments, self.entry)
        )
        weights = np.divide(since, until, out=np.zeros(len(lost)), where=~lost & (until > 0))
        return float(np.sum(weights * (self.events - risk) ** 2) / weights.sum())
