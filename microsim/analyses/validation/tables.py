"""The tables of a validation: one by cohort and time, and one by cohort."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from microsim.analyses.measures.targets import LEVEL
from microsim.analyses.validation.distances import largest_gap, restricted_means
from microsim.analyses.validation.goodness_of_fit import goodness_of_fit
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.mean_count import mean_count_fit
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import Prediction, prediction
from microsim.model import Model
from microsim.runs.tally import Tally

TABLES = ("validation", "validation_summary", "risk_groups", "risk_scores", "targets")
MEAN_COUNT = "mean_count"
COLUMNS = [
    *("cohort", "kind", "strategy", "time", "n", "at_risk"),
    *("observed", "observed_lower", "observed_upper"),
    *("predicted", "predicted_lower", "predicted_upper"),
    *("range_lower", "range_upper", "difference", "verdict", "borderline"),
    *("difference_lower", "difference_upper", "endpoint", "p_value", "cohort_verdict"),
    *("inputs", "p_value_as_fitted", "cohort_verdict_as_fitted"),
]
SUMMARY_COLUMNS = [
    *("cohort", "kind", "strategy", "endpoint", "form", "censoring", "n", "verdict"),
    *("restricted_to", "observed_mean", "predicted_mean"),
    *("mean_difference", "mean_difference_lower", "mean_difference_upper"),
    *("largest_gap", "largest_gap_time", "tolerance"),
    *("events_until", "observed_events", "expected_events", "ratio", "ratio_lower", "ratio_upper"),
    *("chi_squared", "df", "p_value", "cleaning"),
    *("inputs", "p_value_as_fitted", "verdict_as_fitted", "effective_size", "origin"),
]


def validation(model: Model, tally: Tally) -> pd.DataFrame:
    """Return a row for each cohort and time, as `Validation.table` describes."""
    tables = [by_time(seen, prediction(model, tally, seen.cohort)) for seen in observations(model)]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)


def validation_summary(model: Model, tally: Tally) -> pd.DataFrame:
    """Return a row for each cohort, as `Validation.summary` describes."""
    rows = [summarise(seen, prediction(model, tally, seen.cohort)) for seen in observations(model)]
    return pd.DataFrame(rows, columns=SUMMARY_COLUMNS)


def by_time(seen: Observation, predicted: Prediction) -> pd.DataFrame:
    """Return one cohort's rows of `validation`, each with the verdict on the whole cohort."""
    whole = summarise(seen, predicted)
    table = pointwise(seen, predicted).assign(
        p_value=whole.get("p_value", np.nan),
        cohort_verdict=whole["verdict"],
        inputs=predicted.inputs,
        p_value_as_fitted=whole.get("p_value_as_fitted", np.nan),
        cohort_verdict_as_fitted=whole["verdict_as_fitted"],
    )
    return table[COLUMNS]


def pointwise(seen: Observation, predicted: Prediction) -> pd.DataFrame:
    """Return the columns of `validation` that judge each time by itself."""
    table = seen.points.assign(**_identity(seen), predicted=predicted.at(seen.times))
    expected = predicted.expected_range(seen.times, table["size"].to_numpy())
    table["range_lower"], table["range_upper"] = expected
    share, observed = table["predicted"], table["observed"]
    low, high = edges = table["observed_lower"], table["observed_upper"]
    lower, upper = predicted.interval(seen.times)
    difference = share - observed
    least, most = predicted.bounds(seen.times)
    if predicted.draws:
        below, above = predicted.margins(seen.times)
        least = least - (np.hypot(below, high - observed) - (high - observed))
        most = most + (np.hypot(above, observed - low) - (observed - low))
    verdicts = {"untested": (low - share).isna(), "too_low": most < low, "too_high": least > high}
    return table.assign(
        predicted_lower=lower,
        predicted_upper=upper,
        difference=difference,
        # Newcombe's way to combine two intervals that need not be symmetric.
        difference_lower=difference - np.hypot(share - lower, high - observed),
        difference_upper=difference + np.hypot(upper - share, observed - low),
        verdict=np.select(list(verdicts.values()), list(verdicts), "within"),
        borderline=np.any([(lower < edge) & (edge < upper) for edge in edges], axis=0)
        & (predicted.draws is None),
    )


def summarise(seen: Observation, predicted: Prediction) -> dict[str, Any]:
    """Return one cohort's row of `validation_summary`, without the columns that do not apply."""
    tolerance = seen.cohort.tolerance
    row: dict[str, Any] = {
        **_identity(seen),
        "form": seen.form,
        "censoring": seen.censoring,
        "cleaning": " ".join(seen.changes),
        "tolerance": tolerance or np.nan,
        "inputs": predicted.inputs,
        "effective_size": predicted.effective_size,
        "origin": seen.cohort.origin,
    }
    measures = restricted_means, largest_gap, goodness_of_fit
    for measure in [mean_count_fit] if seen.mean_count else measures:
        row |= measure(seen, predicted)
    gap = abs(row["largest_gap"])
    # With no test to allow for the inputs, it is the band that must come within the tolerance.
    margin = predicted.margins(np.array([row["largest_gap_time"]]))[int(row["largest_gap"] < 0)][0]
    return row | {
        "verdict": _verdict(
            row.get("p_value"), gap - (0 if "p_value" in row else margin), tolerance
        ),
        "verdict_as_fitted": _verdict(row.get("p_value_as_fitted"), gap, tolerance),
    }


def _verdict(p: float | None, gap: float, tolerance: float | None) -> str:
    """Return "miss" if the test and the tolerance both fail, or whichever of them there is.

    With neither it is "untested", and otherwise "pass".
    """
    checks = [] if p is None else [p < LEVEL]
    if tolerance and np.isfinite(gap):
        checks.append(gap > tolerance)
    return "untested" if not checks else "miss" if all(checks) else "pass"


def _identity(seen: Observation) -> dict[str, Any]:
    cohort = seen.cohort
    endpoint = "incidence" if cohort.cause else "event_free" if cohort.endpoint else "survival"
    return {
        "cohort": cohort.name,
        "kind": seen.kind,
        "strategy": cohort.strategy,
        "endpoint": MEAN_COUNT if cohort.counted else endpoint,
        "n": seen.n or np.nan,
    }
