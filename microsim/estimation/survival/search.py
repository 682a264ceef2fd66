"""Find a family's maximum likelihood estimates, with no starting values from the user.

The search runs on a standard problem: time in units of the typical event time, covariates
centred and scaled, and a spline's basis made orthogonal. So days and years give the same fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from microsim.estimation.newton import Maximum, NotConverged, climb
from microsim.estimation.survival.external import External
from microsim.estimation.survival.joint import JointLikelihood, nuisances
from microsim.estimation.survival.likelihood import Likelihood
from microsim.estimation.survival.sample import Sample
from microsim.hazards import Family
from microsim.hazards.forms import Form
from microsim.hazards.proportional import ProportionalForm
from microsim.numeric import Floats, Numeric
from microsim.scenario.fit_file import Borrowed, Fit, coefficient_names

_PILOT_ROWS = 20_000
_ATTEMPTS = 3


def fit_form(form: Form, sample: Sample, external: External | None = None, **details: Any) -> Fit:
    """Fit one form by maximum likelihood, or raise `NotConverged`.

    `details` are further fields of the `Fit`, such as its unit of time.
    """
    if external and external.log_ratio is None:
        form = ProportionalForm.of(form)
    design, size = sample.design, len(form.parameters)
    events = sample.events * sample.patients
    fewest = int(np.bincount(design.strata, events, len(design.levels)).min())
    if fewest + (external.events if external and fewest else 0) < size:
        where = " in one group" if design.by else ""
        raise NotConverged(f"it has {size} parameters, but the events{where} number {fewest}")
    problem, names = (
        Standardised(form, sample, external),
        coefficient_names(form, design.by, design.covariates),
    )
    with np.errstate(all="ignore"):
        maximum = problem.search(problem.sample)
        covariance = maximum.covariance([*names, *["the ratio of the hazards"] * problem.ratios])
        robust = bool(sample.weights and sample.weights.robust)
        likelihood, value, repeated = problem.likelihood(problem.sample), maximum.value, None
        if isinstance(likelihood, JointLikelihood) and design.by:
            value = likelihood.value_counting_once(maximum.point)
            repeated = round(likelihood.repeated_parameters(maximum.point), 2)
        clustered = None
        if sample.clusters and isinstance(likelihood, Likelihood):
            scores = likelihood.scores(maximum.point) * sample.weight[:, None]
            clustered = covariance @ sample.clusters.score_variance(scores) @ covariance
        if robust and clustered is not None:
            covariance, clustered = clustered, None
        elif robust or (external and design.by):
            covariance = covariance @ likelihood.score_variance(maximum.point) @ covariance
        point, errors = maximum.point[: len(names)], np.sqrt(np.diag(covariance))
        own = np.arange(1, len(design.levels) + 1) * size - 1
        ratios = len(names) + np.arange(problem.ratios) if problem.ratios else own
        covariance = covariance[: len(names), : len(names)]
        jacobian = problem.jacobian(point)
        covariance = jacobian @ covariance @ jacobian.T
    if not np.isfinite(covariance).all():
        raise NotConverged("its errors overflow in this unit of time")
    exact = _exact_events(sample) + (_exact_events(external.rows) if external else 0)
    # Beside another cohort, robust weights keep the scale on which 1 is one patient.
    scale = sample.weights.per_patient if sample.weights and not external else 1.0
    fit = Fit(
        format=1,
        family=form.family,
        **form.settings(),
        formula=form.formula,
        late_entry=bool(sample.entry.any()),
        excess=sample.background is not None,
        by=design.by,
        covariates=list(design.covariates),
        coefficients=dict(zip(names, problem.restored(point).tolist(), strict=True)),
        covariance=((covariance + covariance.T) / 2).tolist(),
        log_likelihood=scale * (value - exact * np.log(problem.unit)),
        n=round(sample.weight.sum()),
        events=int(events.sum()),
        time_at_risk=float(np.sum(sample.weight * (sample.midpoints - sample.entry))),
        weight_per_patient=scale if robust and not external else None,
        external=_borrowed(external, maximum.point[ratios], errors[ratios], repeated)
        if external
        else None,
        clustered_covariance=None
        if clustered is None
        else (jacobian @ clustered @ jacobian.T).tolist(),
        **details,
    )
    with np.errstate(all="ignore"):
        fitted = fit.at(design.strata, list(design.matrix.T))
        if fault := fitted.fault():
            raise NotConverged(f"its best fit is not a distribution ({fault})")
        if not np.isfinite(fitted.cumulative(sample.midpoints.max())).all():
            raise NotConverged("its estimates overflow in this unit of time")
    return fit


def _exact_events(sample: Sample) -> float:
    """Sum the weights of the events at exact times, whose densities depend on the unit."""
    return float(sample.weight[sample.events & ~sample.intervals].sum())


def _borrowed(
    external: External, values: Floats, errors: Floats, repeated: float | None
) -> Borrowed:
    """Record what was borrowed, from the estimates and errors of `JointLikelihood`'s z."""
    mean, scale = external.log_ratio or (0.0, 1.0)
    return Borrowed(
        source=external.source,
        n=external.n,
        estimated=external.log_ratio is None,
        log_ratios=(mean + scale * values).tolist(),
        errors=(scale * errors).tolist(),
        repeated_parameters=repeated,
    )


class Standardised:
    """Restates a form and a sample as the standard problem, and converts its answer back."""

    def __init__(self, form: Form, sample: Sample, external: External | None) -> None:
        self.unit = float(np.mean(sample.midpoints[sample.events]))
        self.form = form.in_units_of(self.unit)
        matrix = sample.design.matrix
        self._centre, self._spread = matrix.mean(axis=0), matrix.std(axis=0)
        self.sample = self._scaled(sample)
        self._external = external and replace(external, rows=self._scaled(external.rows))
        self.ratios = nuisances(form, len(sample.design.levels)) if external else 0
        """So many external ratios follow the coefficients in a point of the search."""
        self._basis = self.form.basis()
        self._plain = np.array_equal(self._basis, np.eye(len(self._basis)))

    def _scaled(self, rows: Sample) -> Sample:
        design = replace(rows.design, matrix=(rows.design.matrix - self._centre) / self._spread)
        return replace(rows.in_units_of(self.unit), design=design)

    def build(self, values: Sequence[Numeric]) -> Family:
        """Make the family from standardised parameters, undoing any change of basis."""
        if not self._plain:
            values = [
                sum(w * v for w, v in zip(row, values, strict=True) if w) for row in self._basis
            ]
        return self.form.build(values)

    def likelihood(self, sample: Sample) -> Likelihood | JointLikelihood:
        if external := self._external:
            return JointLikelihood(sample, external.rows, external.log_ratio, self.build, self.form)
        return Likelihood(sample, self.build, len(self.form.parameters), self.form.acted_on)

    def search(self, sample: Sample) -> Maximum:
        """Climb from the likeliest few starts, and give the highest point that is reached.

        A large sample starts from the maximum of a random part of itself.
        """
        form, likelihood = self.form, self.likelihood(sample)
        if len(sample) > 2 * _PILOT_ROWS:
            rows = np.random.default_rng(0).choice(len(sample), _PILOT_ROWS, replace=False)
            if sample.events[rows].any() and (pilot := self.search(sample.rows(rows))).converged:
                return climb(likelihood.value, likelihood.slopes, pilot.point)
        starts = self._starts(sample)
        heights = np.nan_to_num([likelihood.value(start) for start in starts], nan=-np.inf)
        maxima: list[Maximum] = []
        several_peaks = form.several_peaks or sample.entry.any()
        for index in np.argsort(-heights, kind="stable")[:_ATTEMPTS]:
            maxima.append(climb(likelihood.value, likelihood.slopes, starts[index]))
            if maxima[-1].converged and not several_peaks:
                break
        # A peak is not the maximum if an endless slope has already climbed above it.
        return max(maxima, key=lambda s: np.nan_to_num(s.value, nan=-np.inf) + 1e-4 * s.converged)

    def restored(self, point: Numeric) -> Numeric:
        """Convert a point's coefficients to the user's units of time and of the covariates."""
        baseline, effects = np.split(point, [len(point) - len(self._spread)])
        effects = effects / self._spread
        baseline = baseline.reshape(-1, len(self._basis)) @ self._basis.T
        baseline[:, self.form.acted_on] -= effects @ self._centre
        rows = [self.form.rescaled(list(row), self.unit) for row in baseline]
        return np.concatenate([*rows, effects])

    def jacobian(self, point: Floats) -> Floats:
        """Give the derivatives of `restored`, which a complex step finds exactly."""
        steps = point + 1e-30j * np.eye(len(point))
        return np.array([self.restored(step).imag * 1e30 for step in steps]).T

    def _starts(self, sample: Sample) -> list[Floats]:
        """Guess wide and narrow curves, around the crude mean time and the mean event time."""
        weight = sample.weight
        crude = np.log(
            np.sum(weight * (sample.midpoints - sample.entry)) / weight[sample.events].sum()
        )
        curves = product((crude, 0.0), (2.0, 1.0, 0.5, 0.15, 0.05))
        guesses = dict.fromkeys(tuple(g) for curve in curves for g in self.form.guesses(*curve))
        strata, effects = len(sample.design.levels), np.zeros(len(self._spread) + self.ratios)
        return [
            np.append(np.tile(np.linalg.solve(self._basis, guess), strata), effects)
            for guess in guesses
        ]
