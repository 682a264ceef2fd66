"""What a posterior sample shows: each parameter, the fit to each figure, and any modes."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import ndimage, signal, special

from microsim.analyses.calibration.bayes.sample import Sample
from microsim.numeric import Floats

OPEN = 0.8
"""A parameter is left open if its posterior is spread over more than this share of its prior."""
_BINS, _LIMITS = 20, [0.025, 0.975]
_SMALLEST_MODE, _VALLEY = 0.05, 0.25
"""A mode must hold the first share of the draws, and the density between it and a higher mode must
fall below the second share of its own peak."""


def _prior_quantiles(sample: Sample) -> Floats:
    """Return each draw's quantile in each parameter's prior: uniform, if nothing was learned."""
    columns = zip(np.sort(sample.prior, axis=0).T, sample.values.T, strict=True)
    quantiles = np.linspace(0, 1, len(sample.prior))
    return np.transpose([np.interp(drawn, prior, quantiles) for prior, drawn in columns])


def estimates(sample: Sample) -> pd.DataFrame:
    """Return a row for each parameter, as `Posterior.estimates` describes."""
    table = {"parameter": sample.names, "value": sample.central}
    for prefix, values in (("", sample.values), ("prior_", sample.prior)):
        figures = values.mean(axis=0), values.std(axis=0, ddof=1), *np.quantile(values, _LIMITS, 0)
        names = (prefix + name for name in ("mean", "sd", "lower", "upper"))
        table |= zip(names, figures, strict=True)
    counts = np.array([np.histogram(q, _BINS, (0, 1))[0] for q in _prior_quantiles(sample).T])
    # The entropy of a sample is too low by (bins - 1) / 2n, which Miller and Madow add back.
    entropy = special.entr(counts / len(sample.values)).sum(axis=1)
    entropy += ((counts > 0).sum(axis=1) - 1) / (2 * len(sample.values))
    left = np.minimum(np.exp(entropy) / _BINS, 1)
    status = np.where(left > OPEN, "open", "informed")
    return pd.DataFrame(table | {"prior_left": left, "status": status})


def predictive(sample: Sample, observed: pd.DataFrame) -> pd.DataFrame:
    """Return the observed figures, with their posterior predictions, residuals and p-values."""
    predicted, residuals = (
        sample.predicted[:, : len(observed)],
        sample.residuals[:, : len(observed)],
    )
    lower, upper = np.quantile(predicted, _LIMITS, axis=0)
    table = observed.assign(
        predicted=predicted.mean(axis=0),
        predicted_lower=lower,
        predicted_upper=upper,
        residual=residuals.mean(axis=0),
    )
    by_target = table.groupby("target").indices.items()
    p_values = {name: p_value(residuals[:, rows]) for name, rows in by_target}
    return table.assign(p_value=table["target"].map(p_values))


def p_value(residuals: Floats) -> float:
    """Return the posterior predictive p-value: the chance that new data would fit worse.

    It is the mean over draws of the chi-squared tail area beyond the sum of squared residuals.
    """
    return float(special.chdtrc(residuals.shape[1], np.sum(residuals**2, axis=1)).mean())


def modes(sample: Sample) -> list[float]:
    """Return the share of the draws in each mode of the posterior.

    Modes are sought along each parameter and each principal axis, on the scale where the prior is
    uniform. The direction that shows the most modes is taken.
    """
    points = _prior_quantiles(sample)
    points = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
    axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))[1]
    return max((_shares(along) for along in [*points.T, *(points @ axes).T]), key=len)


def _shares(positions: Floats) -> list[float]:
    """Return the share of these positions in each mode of their Gaussian kernel density.

    The bandwidth is 0.9 sd n^-0.2, after Silverman. Modes under `_SMALLEST_MODE` are left out.
    """
    counts, edges = np.histogram(positions, 200)
    bandwidth = 0.9 * positions.std() * len(positions) ** -0.2 / (edges[1] - edges[0])
    density = ndimage.gaussian_filter1d(counts * 1.0, max(bandwidth, 1), mode="constant")
    peaks, found = signal.find_peaks(np.pad(density, 1), prominence=0)
    peaks = peaks[found["prominences"] > (1 - _VALLEY) * density[peaks - 1]] - 1
    valleys = [a + density[a:b].argmin() for a, b in pairwise(peaks)]
    shares = [part.sum() / len(positions) for part in np.split(counts, valleys)]
    return [float(share) for share in shares if share >= _SMALLEST_MODE]
