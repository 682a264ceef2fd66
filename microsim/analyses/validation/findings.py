"""A validation's result in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.analyses.measures.targets import LEVEL
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import Prediction, prediction
from microsim.analyses.validation.tables import MEAN_COUNT
from microsim.errors import Problem
from microsim.model import Model
from microsim.model.observed import PatientRows
from microsim.report.numbers import p_text
from microsim.runs.own_patients import POOL
from microsim.runs.tally import Tally
from microsim.units import PER_YEAR, conversion, duration

_WIDE_GAP, _FEW_TIMES, _FEW_MATCHED = 0.15, 20, 0.02


def missed(table: pd.DataFrame) -> list[str]:
    """Return the names of the cohorts that the model misses, from the table by cohort and time."""
    return list(table.loc[table["cohort_verdict"] == "miss", "cohort"].unique())


def weak_passes(summary: pd.DataFrame) -> pd.Series:
    """Return which cohorts pass the test as fitted, though their ratio's interval excludes 1.

    The ratio is of observed to expected events. The test looks for a departure of any shape, and so
    is slower than the ratio to find one that runs the same way throughout.
    """
    apart = (summary["ratio_upper"] < 1) | (summary["ratio_lower"] > 1)
    return apart & (summary["p_value_as_fitted"] >= LEVEL)


def findings(
    table: pd.DataFrame, summary: pd.DataFrame, time_unit: str, in_terminal: bool = False
) -> list[str]:
    """Return sentences on each cohort that is missed, untested, or outside an interval somewhere.

    They name a command only if they are to be shown `in_terminal`.
    """
    sentences, weak = [], summary[weak_passes(summary)].set_index("cohort")
    for (cohort, kind), rows in table.groupby(["cohort", "kind"], sort=False):
        verdict, p = rows["cohort_verdict"].iloc[0], rows["p_value"].iloc[0]
        outside = rows[rows["verdict"].isin(["too_low", "too_high"])]
        fitted = rows.iloc[0][["cohort_verdict_as_fitted", "p_value_as_fitted", "inputs"]]
        verdict_as_fitted, p_as_fitted, inputs = fitted
        is_within = (rows["verdict"] == "within").all()
        if verdict_as_fitted == "pass" and is_within and cohort not in weak.index:
            continue
        name = f"the {kind} cohort '{cohort}'"
        if rows["predicted"].isna().all():
            sentences.append(f"No simulated patient is in the subgroup of {name}.")
            continue
        where = f" at {len(outside)} of {len(rows)} times" if len(rows) > 1 and len(outside) else ""
        if verdict == "miss":
            if len(rows) > 1 and is_within:
                where = " as a whole, though at no single time"
            beyond = ", by more than its inputs' uncertainty allows" if inputs == "drawn" else ""
            why = p_text(p) or "beyond its tolerance"
            opening = f"The model misses {name}{where}{beyond} ({why})."
        elif verdict_as_fitted == "miss":
            why = p_text(p_as_fitted) or "beyond its tolerance"
            opening = (
                f"As fitted, the model misses {name} ({why}), but the uncertainty of its inputs "
                f"could explain that{f' ({p_text(p)})' if p == p else ''}."
            )
        elif verdict == "untested":
            opening = f"Without its number of patients (n), {name} cannot be tested."
        elif cohort in weak.index:
            opening = _weak_pass(name, weak.loc[[cohort]].iloc[0])
            opening += f" The model is outside the 95% interval{where}." * bool(len(outside))
        elif p >= LEVEL and inputs == "drawn":
            opening = (
                f"The model is outside the 95% interval of {name}{where}, but chance and the "
                f"uncertainty of its inputs could explain that ({p_text(p)}, or as fitted "
                f"{p_text(p_as_fitted)})."
            )
        elif p >= LEVEL:
            opening = (
                f"The model is outside the 95% interval of {name}{where}, "
                f"but chance could explain that ({p_text(p)})."
            )
        else:
            opening = f"The model is within the tolerance of {name}."
        if inputs == "drawn" and verdict_as_fitted == "miss" and LEVEL / 2 < p < 2 * LEVEL:
            opening += " This p-value is so near 0.05 that another seed could change the verdict."
        sentences.append(f"{opening} {_worst(outside if len(outside) else rows, time_unit)}")
    misses = table[(table["cohort_verdict"] == "miss") & (table["kind"] != "calibration")]
    if (misses["inputs"] == "left_out").any():
        remedy = "`microsim validate --draws 200`" if in_terminal else "A validation with draws"
        sentences.append(
            "These tests treat the model's inputs as exact, so a miss may only reflect their "
            f"uncertainty. {remedy} allows for that."
        )
    return sentences


def _weak_pass(name: str, row: pd.Series) -> str:
    as_fitted = "As fitted, the" if row["inputs"] == "drawn" else "The"
    return (
        f"{as_fitted} model passes the test of {name} ({p_text(row['p_value_as_fitted'])}), but "
        f"only weakly: there were {row['observed_events']:,.0f} events where it expects "
        f"{row['expected_events']:,.1f}, a ratio of {row['ratio']:.2f} (95% interval "
        f"{row['ratio_lower']:.2f} to {row['ratio_upper']:.2f}). Both take the inputs as exact. "
        "The test judges each period apart and allows for Monte Carlo error, so it can overlook "
        "a steady excess or shortfall."
    )


def validation_warnings(model: Model, tally: Tally) -> list[Problem]:
    """Return the warnings about the cohorts that were not yet known on loading the scenario."""
    warnings: list[Problem] = []
    for seen in observations(model):
        warnings += seen.warnings
        unit = model.scenario.time_unit
        recorded = seen.data.recorded_times if isinstance(seen.data, PatientRows) else None
        if recorded is not None and len(recorded) < _FEW_TIMES and not seen.mean_count:
            cause = f"the events are at only {len(recorded)} distinct times"
            remedy = (
                "If the times were rounded, the restricted mean and the largest gap are biased."
            )
            warnings.append(Problem(seen.cohort.place, cause, remedy))
        predicted = prediction(model, tally, seen.cohort)
        if predicted.effective_size < _FEW_MATCHED * POOL:
            cause = (
                f"few of the model's patients are like this cohort: matching {POOL:,} of them "
                f"leaves an effective sample size of {predicted.effective_size:,.0f}"
            )
            remedy = "Check its `baseline`. The model is being used at the edge of its population."
            warnings.append(Problem(seen.cohort.place, cause, remedy))
        if better := _better_unit(seen, predicted, unit):
            cause = f"the times were read as {unit}, but would fit the model far better as {better}"
            remedy = f"If they are, give `time_unit: {better}` (--time-unit {better})."
            warnings.append(Problem(seen.cohort.place, cause, remedy))
    return warnings


def _worst(rows: pd.DataFrame, time_unit: str) -> str:
    """Return a sentence on the row in which the model is furthest from what was observed."""
    worst = rows.loc[rows["difference"].abs().idxmax()]
    low, high = worst["observed_lower"], worst["observed_upper"]
    form, what = (".3g", " per patient") if worst["endpoint"] == MEAN_COUNT else (".1%", "")
    interval = f" (95% interval {low:{form}} to {high:{form}})" if low == low else ""
    noise = " Monte Carlo error could explain this." if rows["borderline"].all() else ""
    band = f" ({worst['predicted_lower']:{form}} to {worst['predicted_upper']:{form}})"
    return (
        f"At {duration(worst['time'], time_unit)} the model predicts "
        f"{worst['predicted']:{form}}{what}"
        f"{band if worst['inputs'] == 'drawn' else ''} against "
        f"{worst['observed']:{form}} observed{interval}.{noise}"
    )


def _better_unit(seen: Observation, predicted: Prediction, unit: str) -> str | None:
    """Return a time unit in which the cohort would fit the model far better, if there is one.

    The cohort must state no unit, and its widest gap as it was read must be over 15 points and over
    three times that in the better unit.
    """
    if seen.cohort.time_unit or seen.mean_count:
        return None
    times, observed = seen.steps.times, seen.steps.survival
    gaps = {}
    for other in PER_YEAR:
        moved = times * conversion(other, unit)
        if (inside := moved <= predicted.times[-1]).mean() >= 0.5:
            gaps[other] = np.abs(predicted.survival(moved) - observed)[inside].max()
    best = min(gaps, key=lambda other: gaps[other])
    return best if gaps[unit] > max(_WIDE_GAP, 3 * gaps[best]) else None
