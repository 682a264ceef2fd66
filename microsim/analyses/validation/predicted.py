"""What a run predicts for a cohort, and how precisely."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import scipy

from microsim.estimation.proportions import sampling_range, wilson_interval
from microsim.model import Model
from microsim.model.observed import ObservedCohort
from microsim.numeric import SAME_TIME, Z95, Floats, Numeric
from microsim.outcomes import Sum, time_grid
from microsim.outcomes.endpoints import COMPETING, EVENT, EVENT_FREE, PAIRS, counted_times
from microsim.outcomes.replications import effective_size
from microsim.runs.tally import Tally


def independent_patients(model: Model, tally: Tally, counted: float) -> float:
    """Return how many independent patients would be as precise as the `counted` ones.

    It is infinite for expected values. Where patients interact, it is `counted` over the largest
    design effect in any strategy's survival. Every Monte Carlo interval and variance in validation
    and calibration starts from this.
    """
    if tally.arms[0].nothing.units == np.inf:
        return np.inf
    if not model.common.interacts:
        return counted
    # Patients who affect one another count for less, by the design effect that survival shows.
    effect = 1.0
    for result in tally.arms:
        share, se = result.sums["survival"].estimate
        if binomial := (share * (1 - share)).sum() / result.patients:
            effect = np.fmax(effect, (se**2).sum() / binomial)
    return float(counted / effect)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The model's curves for one observed cohort, at the times at which they were counted."""

    times: Floats
    shares: Floats
    """The share of patients by outcome (see `outcomes.endpoints`) and time. It is NaN if the
    subgroup is empty."""
    size: float
    """The effective number of simulated patients, as `independent_patients` gives it."""
    incidence: bool
    """Whether the cohort is compared with a rising curve of events, and not with survival."""
    cycle_ends: Floats | None = None
    """A cycle model's boundaries. It says nothing of the times between them, where its curve is
    drawn straight."""
    in_subgroup: float = 1.0
    """The share of the simulated patients who were counted."""
    draws: Prediction | None = None
    """The prediction in each draw of the inputs. Its curves have a row for each draw, and its
    `size` is that of one draw."""
    inputs: str = "exact"
    """How the inputs are treated: "drawn", "left_out" if some are uncertain but were not drawn, or
    "exact" if none is uncertain."""
    effective_size: float = np.nan
    """The effective sample size of the model's patients, if they were weighted to a published
    baseline."""
    sizes: Floats | None = None
    """With Sobol sampling, `size` for each of `times`, since the gain differs along the curve."""
    most: ClassVar[float] = 1.0
    """The highest value that the curve can take."""

    def of(self, outcome: int, times: Floats) -> Floats:
        """Return the share with an outcome at `times`, interpolated between the counted times."""
        return _between(times, self.times, self.shares[outcome])

    def at(self, times: Floats) -> Floats:
        """Return the curve that the cohort is compared with: incidence, or event-free survival."""
        return self.of(EVENT if self.incidence else EVENT_FREE, times)

    def variance(self, times: Floats) -> Floats:
        """Return the variance between patients of the quantity whose mean is `at`: p (1 - p)."""
        return self.at(times) * (1 - self.at(times))

    def expected_range(self, times: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Return the 95% range of cohorts of these effective sizes, if the model is right."""
        return self.widened(times, *sampling_range(self.at(times), sizes))

    def survival(self, times: Floats) -> Floats:
        """Return the share who have not had the event: survival, or 1 - incidence."""
        return self.of(EVENT_FREE, times) + self.of(COMPETING, times)

    def bounds(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and highest value that the model allows at each time.

        Within a cycle they are the values at its two ends. Otherwise both are `at`.
        """
        if (ends := self.cycle_ends) is None:
            return self.at(times), self.at(times)
        last = ends[np.searchsorted(ends * SAME_TIME, times, "right") - 1]
        following = ends[np.minimum(np.searchsorted(ends, times * SAME_TIME), len(ends) - 1)]
        low, high = np.sort([self.at(last), self.at(following)], axis=0)
        return low, high

    def with_steady_hazards(self) -> Prediction:
        """Return the prediction with a constant hazard within each cycle, and not a straight line.

        This serves data that do not fall on the ends of cycles.
        """
        if (ends := self.cycle_ends) is None:
            return self
        free = self.of(EVENT_FREE, ends)
        steady = np.exp(_between(self.times, ends, np.log(np.maximum(free, 1e-12))))
        cycle = np.clip(np.searchsorted(ends, self.times) - 1, 0, len(ends) - 2)
        # Events keep their mix within a cycle, so each is a straight line in the share still free.
        fall = free[..., cycle] - free[..., cycle + 1]
        done = ((free[..., cycle] - steady) / np.where(fall > 0, fall, np.inf)).clip(0, 1)
        shares = _between(ends, self.times, self.shares)
        return replace(self, shares=shares[..., cycle] + done * np.diff(shares)[..., cycle])

    def margins(self, times: Floats) -> tuple[Floats, Floats]:
        """Return how far the central 95% of the draws reach below and above `at`.

        The draws are first shrunk to remove their simulation noise. With no draws, both are 0.
        """
        share = self.at(times)
        if self.draws is None or not np.isfinite(share).all():
            return 0 * share, 0 * share
        drawn = self.draws.at(times)
        drawn = drawn[np.isfinite(drawn).all(axis=1)]
        mean, spread = drawn.mean(axis=0), drawn.var(axis=0, ddof=1)
        noise = np.nanmean(self.draws.variance(times), axis=0) / self.draws.size
        kept = np.sqrt(np.maximum(spread - noise, 0) / np.maximum(spread, 1e-300))
        low, high = mean + kept * (np.quantile(drawn, [0.025, 0.975], axis=0) - mean)
        return np.maximum(share - low, 0), np.maximum(high - share, 0)

    def widened(self, times: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return limits round `at`, with the `margins` of any draws added to them in quadrature."""
        if self.draws is None:
            return lower, upper
        share, (below, above) = self.at(times), self.margins(times)
        lower, upper = (
            share - np.hypot(share - lower, below),
            share + np.hypot(upper - share, above),
        )
        return lower.clip(0, self.most), upper.clip(0, self.most)

    def interval(self, times: Floats) -> tuple[Floats, Floats]:
        """Return Wilson's 95% Monte Carlo limits of `at`, `widened` for any draws."""
        size = self.size if self.sizes is None else 1 / np.interp(times, self.times, 1 / self.sizes)
        return self.widened(times, *wilson_interval(self.at(times), size))


class CountPrediction(Prediction):
    """The prediction of a mean count, whose `shares` are means per patient and may exceed 1."""

    most = np.inf

    def variance(self, times: Floats) -> Floats:
        mean = self.at(times)
        return np.maximum(self.of(PAIRS, times) + mean - mean**2, 0)

    def expected_range(self, times: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        tails = (scipy.special.gammaincinv(sizes, tail) / sizes for tail in (0.025, 0.975))
        return self.widened(times, *(self.at(times) * tail for tail in tails))

    def interval(self, times: Floats) -> tuple[Floats, Floats]:
        mean, half = self.at(times), Z95 * np.sqrt(self.variance(times) / self.size)
        return self.widened(times, np.maximum(mean - half, 0), mean + half)


def prediction(model: Model, tally: Tally, cohort: ObservedCohort) -> Prediction:
    """Return what a run's tally predicts for one of the model's cohorts."""
    arm = tally.arms[model.strategies.index(cohort.strategy)]
    counts = arm.cohort_counts[cohort.name]
    fitted = _from_counts(model, cohort, counts)
    size = independent_patients(model, tally, fitted.size)
    uncertain = any(group.drawn for group in model.uncertainty)
    draws, own = None, tally.starting.get(cohort.name)
    if (drawn := tally.cohort_draws.get(cohort.name)) is not None:
        draws = _from_counts(model, cohort, drawn)
        draws = replace(draws, size=draws.size * np.fmin(size / fitted.size, 1))
        draws = draws if np.isfinite(draws.shares[0, :, 0]).sum() > 1 else None
    sizes = None
    # In the other cases, `size` errs on the safe side.
    if tally.stratified and fitted.size > 0 and not (cohort.origin or cohort.counted):
        size, sizes = _sobol_sizes(arm.sums["cohort", cohort.name], fitted.incidence)
    return replace(
        fitted,
        size=size,
        sizes=sizes,
        in_subgroup=float(counts[:, 0].sum() / arm.patients),
        draws=draws,
        inputs="drawn" if draws else "left_out" if uncertain else "exact",
        effective_size=own.effective_size if own else np.nan,
    )


def _sobol_sizes(counts: Sum, incidence: bool) -> tuple[float, Floats]:
    """Return how many independent patients would be as precise as a run with Sobol sampling.

    The first result is for the whole curve, weighted by binomial variance. The second is by time.
    """
    outcome = EVENT if incidence else EVENT_FREE
    share, sizes = counts.y[outcome] / counts.n, effective_size(counts)[outcome]
    spread = share * (1 - share)
    return float(spread.sum() / (spread / sizes).sum() if spread.any() else counts.n), sizes


def _from_counts(model: Model, cohort: ObservedCohort, counts: Numeric) -> Prediction:
    """Return the prediction from counts of patients by outcome and time.

    Its `size` is the number who were counted. `counts` may have an axis for draws in the middle.
    """
    times, ends = counted_times(cohort, time_grid(model.common).times), None
    if cycle := model.common.cycle:
        # A cycle model moves everyone at the cycle's end, but means that they move during it.
        ends = np.union1d(0, cycle.boundaries)
        passed = np.searchsorted(ends * SAME_TIME, times, side="right") - 1
        reached, first = np.unique(passed, return_index=True)
        counts = _between(times, ends[reached], counts[..., first])
    if cohort.origin:  # Only those who are still event-free then could be in the cohort.
        start = np.searchsorted(times, cohort.origin)
        counts = counts[..., np.maximum(np.arange(len(times)), start)]
        counts[[EVENT, COMPETING]] -= counts[[EVENT, COMPETING]][..., :1]
    counted = counts[..., :1].sum(axis=0)
    shares = counts / np.where(counted > 0, counted, np.nan)
    kind, rises = CountPrediction if cohort.counted else Prediction, cohort.cause or cohort.counted
    return kind(times, shares, float(counted.mean()) or np.nan, bool(rises), ends)


def _between(times: Floats, known: Floats, values: Numeric) -> Floats:
    """Interpolate linearly along the last axis of `values`, from the `known` times to `times`."""
    if values.ndim == 1:
        return np.asarray(np.interp(times, known, values))
    place = np.interp(times, known, np.arange(len(known)))
    low = np.minimum(place.astype(np.intp), len(known) - 2)
    return np.asarray(values[..., low] + (place - low) * (values[..., low + 1] - values[..., low]))
