"""Incidence, prevalence and mortality against the source population, crude and standardised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from microsim.estimation.proportions import wilson_interval
from microsim.estimation.rates.formulas import Estimate, expected_events, rate, standardised
from microsim.numeric import Floats, Numeric
from microsim.registry.cohort import Selection, inclusion_days
from microsim.registry.days import YEAR, birthday, class_names, day
from microsim.registry.measures.person_time import SEXES
from microsim.registry.study import ALL, Study

SMR_BAND = 5
"""Expected deaths use age bands of this many years, finer than a table's few classes."""
_OLDEST_BAND = 90
PREVALENCE = "prevalence"
CRUDE = ("events", "at_risk", "rate", "lower", "upper")
STANDARDISED = ("standardised", "standardised_lower", "standardised_upper")


@dataclass(frozen=True)
class StratumCounts:
    """Holds events, and person-years or people at risk, in arrays by age band and then sex."""

    ages: Sequence[int]
    events: Floats
    at_risk: Floats
    top: int
    """Nothing is counted from this age on."""

    def merged(self, bounds: Sequence[int]) -> StratumCounts:
        """Add the bands up into wider ones that start at `bounds`, which must be among `ages`."""
        starts = np.searchsorted(self.ages, bounds)
        events, at_risk = (np.add.reduceat(a, starts) for a in (self.events, self.at_risk))
        return StratumCounts(bounds, events, at_risk, self.top)


class SourcePopulation:
    """Counts events and time among everyone with complete data, while they are observed.

    Incidence and prevalence keep to the cohort's age limits. Mortality goes on to the ages that
    its members can reach, or their later deaths would be lost.
    """

    def __init__(self, study: Study, people: pd.DataFrame, selection: Selection) -> None:
        self.study, self.selection = study, selection
        self.people = people.loc[people["complete"], ["birth", "male", "start", "end", "died"]]
        standard = study.spec.standard
        self.smr_bands = study.bands(range(0, _OLDEST_BAND + 1, SMR_BAND))
        given = standard and study.bands(standard.both or standard.male)
        self.standard_bands = given or study.age_bounds
        self.ages = study.bands(
            [*self.smr_bands, *self.standard_bands, *study.age_bounds, study.too_old]
        )
        self.deaths = self.mortality(self.people, self.people["start"])

    def mortality(self, people: pd.DataFrame, start: Numeric) -> StratumCounts:
        """Count deaths and person-years from each person's day `start`.

        A death on a birthday counts with the time before it.
        """
        start, end = np.asarray(start), people["end"].to_numpy()
        died = np.where(people["died"] & (end >= start), np.maximum(end - 0.5, start), np.nan)
        return self._tally(people, start, end, died, self.study.never_reached)

    def incidence(self, first: int, last: int, by_age: bool = True) -> StratumCounts:
        """Count new members from day `first` to `last`, and the years at risk of becoming one."""
        people, washout = self.people, self.study.spec.cohort.washout
        start = np.maximum(people["start"] + (washout.days if washout else 0), first)
        stop = np.fmin(np.minimum(people["end"], last), self.selection.met.reindex(people.index))
        index = self.selection.members["index"].reindex(people.index)
        index = index.where(index.between(first, last))
        return self._tally(people, start, stop + 1, index, self.study.too_old, by_age)

    def prevalence(self, on: int, by_age: bool = True) -> StratumCounts:
        """Count the cases, and all people, who are alive and present at the end of day `on`."""
        people = self.people
        gone = (people["end"] < on) | (people["died"] & (people["end"] == on))
        people = people[(people["start"] <= on) & ~gone]
        case = np.where(self.selection.cases.reindex(people.index) <= on, on, np.nan)
        tally = self._tally(people, on, on + 1, case, self.study.too_old, by_age)
        return replace(tally, at_risk=np.round(tally.at_risk * YEAR))

    def _tally(
        self,
        people: pd.DataFrame,
        start: Numeric,
        stop: Numeric,
        event: Numeric,
        top: int,
        by_age: bool = True,
    ) -> StratumCounts:
        """Count events and person-years by band and sex, below the age `top`.

        Each person is at risk from day `start` to just before `stop`. `event` is their event's day,
        or NaN.
        """
        start, stop, event = (np.asarray(days, float) for days in (start, stop, event))
        ages = self.ages if by_age else self.ages[:1]
        # Birthdays are worked out once for each date of birth, which many people share.
        which, births = pd.factorize(people["birth"].to_numpy())
        male, low = people["male"].to_numpy(int), birthday(births, ages[0])[which]
        events, years = [], []
        for age in (*ages[1:], top):
            high = birthday(births, min(age, top))[which]
            days = np.maximum(np.minimum(stop, high) - np.maximum(start, low), 0)
            events.append(np.bincount(male, (event >= low) & (event < high), 2))
            years.append(np.bincount(male, days, 2) / YEAR)
            low = high
        return StratumCounts(ages, np.array(events), np.array(years), top)

    def weights(self, top: int) -> Floats:
        """Give the standard population below the age `top`, by standard band and sex.

        With no standard in the study, the weights are the source population's person-years.
        """
        bands, weights = self.ages, self.deaths.at_risk
        if standard := self.study.spec.standard:
            by_sex = (standard.both or standard.female, standard.both or standard.male)
            bands = self.standard_bands
            weights = np.array([[given[age] for given in by_sex] for age in bands])
        weights = weights * (np.array(bands) < top)[:, None]
        return np.add.reduceat(weights, np.searchsorted(bands, self.standard_bands))


def population_rates(source: SourcePopulation, groups: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Give each measure by age class and sex. Rows for all ages have a standardised rate too."""
    study = source.study
    measures = {
        "incidence": source.incidence(*inclusion_days(study)),
        PREVALENCE: source.prevalence(day(study.spec.period.end)),
        "population_mortality": source.deaths,
    } | {f"{name}_mortality": source.mortality(m, m["index"]) for name, m in groups.items()}
    rows = []
    for measure, tally in measures.items():
        shown, banded = tally.merged(study.age_bounds), tally.merged(source.standard_bands)
        weights = source.weights(tally.top)
        for i, age_class in enumerate([ALL, *class_names(study.age_bounds)], -1):
            for j, sex in enumerate([ALL, *SEXES], -1):
                cell = tuple(slice(None) if k < 0 else k for k in (i, j))
                counts = shown.events[cell].sum(), shown.at_risk[cell].sum()
                adjusted = Estimate(np.nan, np.nan, np.nan)
                if age_class == ALL:
                    events, time = banded.events[cell], banded.at_risk[cell]
                    # The sexes can be compared only if they get the same weights by age.
                    own = weights if sex == ALL else weights.sum(axis=1)
                    adjusted = standardised(events, time, own, study.spec.interval)
                rows.append((measure, age_class, sex, *crude(study, measure, *counts), *adjusted))
    return pd.DataFrame(rows, columns=["measure", "age_class", "sex", *CRUDE, *STANDARDISED])


def yearly_rates(source: SourcePopulation) -> pd.DataFrame:
    """Give the crude incidence in each calendar year, and the prevalence at its end."""
    study, period = source.study, source.study.spec.period
    first, last = inclusion_days(study)
    rows = []
    for year in range(period.start.year, period.end.year + 1):
        opens, closes = day(date(year, 1, 1)), day(min(date(year, 12, 31), period.end))
        tallies = {
            "incidence": source.incidence(max(first, opens), min(last, closes), by_age=False),
            PREVALENCE: source.prevalence(closes, by_age=False),
        }
        rows += [
            (measure, year, *crude(study, measure, tally.events.sum(), tally.at_risk.sum()))
            for measure, tally in tallies.items()
            if tally.at_risk.any()
        ]
    table = pd.DataFrame(rows, columns=["measure", "year", *CRUDE])
    return table.sort_values(["measure", "year"], ignore_index=True)


def mortality_ratios(source: SourcePopulation, members: pd.DataFrame) -> pd.DataFrame:
    """Give deaths over those expected at the source population's rates, by index state."""
    reference, rows = source.deaths.merged(source.smr_bands), []
    for state in (ALL, *source.study.states):
        part = members if state == ALL else members[members["state"] == state]
        if len(part):
            own = source.mortality(part, part["index"]).merged(source.smr_bands)
            deaths = int(own.events.sum())
            expected = expected_events(own.at_risk, reference.events, reference.at_risk)
            ratio = map(float, rate(deaths, expected, source.study.spec.interval))
            rows.append((state, deaths, expected, *ratio))
    return pd.DataFrame(rows, columns=["state", "deaths", "expected", "smr", "lower", "upper"])


def crude(study: Study, measure: str, events: float, at_risk: float) -> tuple[float, ...]:
    """Give the values of the `CRUDE` columns. A prevalence gets Wilson's interval."""
    value, *limits = rate(events, at_risk, study.spec.interval)
    if measure == PREVALENCE and at_risk:
        limits = list(wilson_interval(value, at_risk))
    return int(events), at_risk, float(value), *map(float, limits)
