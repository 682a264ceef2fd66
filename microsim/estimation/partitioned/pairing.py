"""How fits to several endpoints of the same patients vary together.

To first order, resampling patients moves an estimate by its covariance times the sum of their
scores. So the scores' correlation across patients is that of a paired bootstrap, with no refitting:
the marginal approach of Wei, Lin and Weissfeld (JASA 1989).
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from microsim.estimation.survival.comparison import FamilyFits
from microsim.estimation.survival.sample import Sample
from microsim.numeric import Floats
from microsim.scenario.fit_file import Fit
from microsim.scenario.schema.inputs import Paired

_STEP = 1e-3
"""Slopes are found by differences over this many standard errors."""


def paired(
    comparisons: Mapping[str, FamilyFits], samples: Mapping[str, Sample]
) -> dict[str, FamilyFits]:
    """Give each fit a `Paired`, so that it can be drawn together with any of the others."""
    scores = {
        (name, family): own
        for name, comparison in comparisons.items()
        for family, fit in comparison.fits.items()
        if (own := _unit_scores(fit, samples[name])) is not None
    }
    if not scores:
        return dict(comparisons)
    # R has the same inner products as the scores, in far fewer rows than there are patients.
    short = np.linalg.qr(np.hstack(list(scores.values()))).R.T.round(7) + 0.0
    patients = hashlib.sha256(short.tobytes()).hexdigest()[:12]
    ends = np.cumsum([own.shape[1] for own in scores.values()])
    fits = {name: dict(comparison.fits) for name, comparison in comparisons.items()}
    for (name, family), rows in zip(scores, np.split(short, ends[:-1]), strict=True):
        link = Paired(patients=patients, scores=rows.tolist())
        fits[name][family] = fits[name][family].model_copy(update={"paired": link})
    return {name: replace(comparisons[name], fits=fits[name]) for name in fits}


@np.errstate(all="ignore")
def _unit_scores(fit: Fit, sample: Sample) -> Floats | None:
    """Give each patient's slopes of log-likelihood along the covariance's Cholesky columns.

    The columns of the result would be orthonormal if the family were right, and are made exactly so
    by the least change. It is None if the matrices cannot be factorised.
    """
    design, estimates = sample.design, np.array([*fit.coefficients.values()])

    def log_likelihood(coefficients: Floats) -> Floats:
        family = fit.at(design.strata, list(design.matrix.T), coefficients)
        density = np.where(sample.events, np.log(family.hazard(sample.time * (1 - 1e-14))), 0.0)
        return np.asarray(density - np.where(sample.time > 0, family.cumulative(sample.time), 0.0))

    try:
        steps = _STEP * np.linalg.cholesky(fit.covariance).T
        slopes = [
            log_likelihood(estimates + step) - log_likelihood(estimates - step) for step in steps
        ]
        left, _, right = np.linalg.svd(np.transpose(slopes), full_matrices=False)
    except np.linalg.LinAlgError:
        return None
    return np.asarray(left @ right)
