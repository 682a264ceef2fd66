"""The mean cumulative number of recurrences, where death stops them and censoring hides them.

The estimate is the sum over times u of S(u-) dN(u) / Y(u), where S is the Kaplan-Meier curve of
death, dN the recurrences and Y the number at risk (Ghosh and Lin, Biometrics 2000;56:554). Errors
are by the infinitesimal jackknife over patients, so they assume nothing of a patient's recurrences.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.estimation.kaplan_meier import at_risk
from microsim.model.observed import PatientRows
from microsim.numeric import SAME_TIME, Z95, Floats


class MeanCount:
    """Holds the rise in the mean count (`steps`) at each time of an exit or a recurrence."""

    def __init__(self, rows: PatientRows) -> None:
        assert rows.recurrences
        self._rows, self._patient = rows, rows.recurrences.patient
        self.times = times = np.unique(np.append(rows.follow_up, rows.recurrences.time))
        self._leaves, self._comes = map(times.searchsorted, (rows.follow_up, rows.recurrences.time))
        self._at_risk = np.cumsum(np.bincount(self._leaves, minlength=len(times))[::-1])[::-1]
        self._dying = np.bincount(self._leaves, rows.events, len(times)) / self._at_risk
        self.recurrences = np.bincount(self._comes, minlength=len(times))
        self.uncensored: Floats = self._at_risk / np.cumprod(np.append(1, 1 - self._dying[:-1]))
        """It is Y(u) / S(u-): the patients, living or dead, not yet censored at each time."""
        self.steps: Floats = self.recurrences / self.uncensored

    def influence(self, weights: Floats) -> Floats:
        """Differentiate the sum of `weights` x `steps` with respect to each patient's weight."""
        worth, count = weights / self.uncensored, len(self._leaves)
        later = np.sum(weights * self.steps) - np.cumsum(weights * self.steps)
        lost = later / np.maximum(self._at_risk * (1 - self._dying), 1)
        expected = np.cumsum(worth * self.recurrences / self._at_risk - lost * self._dying)
        seen = np.bincount(self._patient, worth[self._comes], count)
        return np.asarray(seen - self._rows.events * lost[self._leaves] - expected[self._leaves])

    def at(self, times: Floats) -> Floats:
        """Give the mean number of recurrences for each patient by each of these times."""
        passed = np.searchsorted(self.times * SAME_TIME, times, "right")
        return np.append(0, np.cumsum(self.steps))[passed]

    def table(self, times: Floats) -> pd.DataFrame:
        """Give time, at_risk, mean, se, and 95% lower and upper (symmetric on the log scale).

        While there has been no recurrence, the upper limit is that of a Poisson count of 0.
        """
        mean, followed = self.at(times), at_risk(self._rows.follow_up, times)
        se = np.array([np.linalg.norm(self.influence(self.times * SAME_TIME <= t)) for t in times])
        with np.errstate(all="ignore"):
            spread, none = np.exp(Z95 * se / mean), -np.log(0.025) / np.maximum(followed, 1)
            limits = np.where(mean > 0, [mean / spread, mean * spread], [0 * none, none])
        columns = {"time": times, "at_risk": followed, "mean": mean, "se": se}
        return pd.DataFrame(columns | {"lower": limits[0], "upper": limits[1]})
