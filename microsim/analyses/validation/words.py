"""A validation's tables and conclusions as people read them, on a page or in a terminal."""

from __future__ import annotations

import pandas as pd

from microsim.analyses.validation.findings import findings, weak_passes
from microsim.analyses.validation.tables import MEAN_COUNT
from microsim.report.numbers import number, p_cell
from microsim.report.prose import series
from microsim.runs.own_patients import POOL
from microsim.runs.run import Run
from microsim.units import duration


def by_scale(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a table by time into the rows of shares and those of mean counts, where it has any."""
    return [rows for _, rows in table.groupby(table["endpoint"] == MEAN_COUNT)]


def scale_of(table: pd.DataFrame) -> tuple[int, int, str]:
    """Return the factor, decimals and unit with which one part of `by_scale` is shown."""
    return (1, 2, "mean count") if (table["endpoint"] == MEAN_COUNT).any() else (100, 1, "%")


def time_cells(table: pd.DataFrame, unit: str, brief: bool = False) -> pd.DataFrame:
    """Format one part of `by_scale`. If `brief`, the expected range is left out."""
    scale, places, measure = scale_of(table)
    cells = {
        "Cohort": table["cohort"],
        "Prediction is": table["verdict"].str.replace("_", " ")
        + table["borderline"].map({True: " (borderline)", False: ""}),
        unit.capitalize(): [f"{time:,.6g}" for time in table["time"]],
        "At risk": [number(count, 0) for count in table["at_risk"]],
        f"Observed, {measure}": with_interval(table, "observed", scale, places),
        f"Model, {measure}": [number(scale * share, places) for share in table["predicted"]],
        "Model's 95% interval": _spans(
            table.mask(table["inputs"] != "drawn"), "predicted", scale, places
        ),
        "Difference": with_interval(table, "difference", scale, places),
        "Expected range": _spans(table, "range", scale, places),
    }
    if brief:
        del cells["Expected range"]
    return pd.DataFrame({name: list(column) for name, column in cells.items() if any(column)})


def summary_cells(summary: pd.DataFrame, unit: str) -> pd.DataFrame:
    decimals = {"years": 2, "months": 1, "weeks": 1, "days": 0}[unit]
    events = zip(summary["observed_events"], summary["expected_events"], strict=True)
    gaps = zip(
        summary["largest_gap"], summary["largest_gap_time"], summary["endpoint"], strict=True
    )
    fitted = zip(summary["verdict_as_fitted"], summary["p_value_as_fitted"], strict=True)
    as_fitted = [f"{verdict} ({p_cell(p)})" if p == p else verdict for verdict, p in fitted]
    cells = {
        "Cohort": summary["cohort"],
        "Kind": summary["kind"],
        "Verdict": summary["verdict"].mask(_is_weak(summary), "weak pass"),
        "p": map(p_cell, summary["p_value"]),
        "As fitted": as_fitted,
        "Events, observed / expected": [
            f"{o:,.0f} / {e:,.1f}" if o == o else "" for o, e in events
        ],
        "Ratio": with_interval(summary, "ratio", 1, 2),
        "Largest gap": [
            (f"{g:+.2f} per patient" if e == MEAN_COUNT else f"{100 * g:+.1f}") + f" at {_short(t)}"
            if g == g
            else ""
            for g, t, e in gaps
        ],
        f"Mean difference, {unit}": with_interval(summary, "mean_difference", 1, decimals),
        "Up to": map(_short, summary["restricted_to"]),
    }
    if not (summary["inputs"] == "drawn").any():
        del cells["As fitted"]
    if (summary["endpoint"] == MEAN_COUNT).all():
        del cells[f"Mean difference, {unit}"]
    return pd.DataFrame({name: list(column) for name, column in cells.items()})


def _is_weak(summary: pd.DataFrame) -> pd.Series:
    """Return which cohorts are shown as a weak pass.

    They are the `weak_passes` whose inputs were not drawn, since the ratio treats those as exact.
    """
    return weak_passes(summary) & (summary["inputs"] != "drawn")


def headline(summary: pd.DataFrame) -> str:
    parts = []
    for kind, rows in summary[summary["verdict"] != "untested"].groupby("kind", sort=False):
        misses = (rows["verdict"] == "miss").sum()
        if len(rows) == 1:
            verb = "misses" if misses else "is consistent with"
            parts.append(f"{verb} the {kind} cohort '{rows['cohort'].iloc[0]}'")
        else:
            parts.append(f"misses {misses or 'none'} of the {len(rows)} {kind} cohorts")
    drawn = (summary["inputs"] == "drawn").any()
    opening = "Allowing for the uncertainty of its inputs, the model" if drawn else "The model"
    weak = summary[_is_weak(summary)]
    doubt = f" It passes {_named(weak)} only weakly." * bool(len(weak))
    return f"{opening} {', and '.join(parts)}.{doubt}" if parts else "No cohort could be tested."


def conclusions(table: pd.DataFrame, summary: pd.DataFrame, unit: str) -> list[str]:
    changes = zip(summary["cohort"], summary["cleaning"], strict=True)
    cleaned = [f"Patients were rebuilt for '{name}'. {text}" for name, text in changes if text]
    sentences = findings(table, summary, unit, in_terminal=True)
    opening = [] if sentences and len(summary) == 1 else [headline(summary)]
    return [*opening, *sentences, *caveats(summary), *cleaned]


def caveats(summary: pd.DataFrame) -> list[str]:
    """Return sentences on what limits the verdicts, such as unknown censoring or late entry."""
    sentences = []
    blind = summary[(summary["censoring"] == "unknown") & summary["p_value"].notna()]
    if len(blind):
        sentences.append(
            f"No censoring is reported for {_named(blind)}, so every patient is "
            "assumed to have been followed throughout. If some were not, the late intervals are "
            "too narrow and a miss may be a false alarm. Give the published confidence intervals "
            "or numbers at risk if there are any."
        )
    if len(fitted := summary[summary["kind"] == "calibration"]):
        sentences.append(
            f"The model was calibrated to {_named(fitted, 8)}, so agreement there is not "
            "validation."
        )
    if len(own := summary[(summary["kind"] == "internal") & (summary["inputs"] == "drawn")]):
        sentences.append(
            f"The model's inputs were estimated from {_named(own)}, so allowing for "
            "their uncertainty counts the same sampling error twice. For an internal cohort, use "
            "the verdict as fitted."
        )
    for row in summary.itertuples():
        if row.effective_size > 0:
            sentences.append(
                f"The model's patients were matched to the baseline of '{row.cohort}'. Weighting "
                f"{POOL:,} of them left an effective sample size of {row.effective_size:,.0f}."
            )
        if row.origin:
            sentences.append(
                f"The patients of '{row.cohort}' enter late, so both curves are of those still "
                f"event-free at time {row.origin:.4g}, when enough are at risk."
            )
    return sentences


def _named(summary: pd.DataFrame, most: int = 3) -> str:
    return series((f"'{name}'" for name in summary["cohort"]), most)


def score_cells(scores: pd.DataFrame, unit: str) -> pd.DataFrame:
    cells = {
        "Cohort": scores["cohort"],
        unit.capitalize(): map(_short, scores["time"]),
        "Events": [number(count, 0) for count in scores["events"]],
        "Calibration slope": with_interval(scores, "slope", 1, 2),
        "Concordance": [number(value, 3) for value in scores["concordance"]],
        "Brier score": [number(value, 4) for value in scores["brier"]],
        "Null Brier score": [number(value, 4) for value in scores["brier_null"]],
    }
    return pd.DataFrame({name: list(column) for name, column in cells.items()})


def group_cells(groups: pd.DataFrame, unit: str) -> pd.DataFrame:
    cells = {
        "Cohort": groups["cohort"],
        unit.capitalize(): map(_short, groups["time"]),
        **{name.capitalize(): groups[name] for name in ("group", "n", "events")},
        "Predicted risk, %": [number(100 * share, 1) for share in groups["predicted"]],
        "Observed, %": with_interval(groups, "observed"),
    }
    return pd.DataFrame({name: list(column) for name, column in cells.items()})


def risk_findings(scores: pd.DataFrame, unit: str) -> list[str]:
    """Return sentences on how well the model tells patients apart, at each cohort's last time."""
    sentences = []
    for row in (row for _, row in scores.drop_duplicates("cohort", keep="last").iterrows()):
        where = f"In '{row['cohort']}' at {duration(row['time'], unit)}"
        if pd.isna(row["concordance"]):
            sentences.append(
                f"{where}, the patients' predicted risks differ by little more than simulation "
                "noise, so all are given the mean risk. If the model should tell them apart, "
                "simulate more patients."
            )
            continue
        slope = ""
        if row["slope_upper"] < 1 or row["slope_lower"] > 1:
            how = "widely" if row["slope"] < 1 else "narrowly"
            slope = f" The calibration slope shows that its risks are spread too {how}."
        sentences.append(
            f"{where}, the model gives the higher risk to the patient who has the event first in "
            f"{row['concordance']:.0%} of pairs (chance is 50%).{slope}"
        )
    return sentences


def with_interval(table: pd.DataFrame, column: str, scale: int = 100, places: int = 1) -> list[str]:
    """Format a column times `scale`, with its `_lower` to `_upper` in brackets."""
    values = (number(scale * value, places) for value in table[column])
    spans = _spans(table, column, scale, places)
    return [f"{v} ({span})" if span else v for v, span in zip(values, spans, strict=True)]


def _spans(table: pd.DataFrame, column: str, scale: int, places: int) -> list[str]:
    limits = zip(scale * table[f"{column}_lower"], scale * table[f"{column}_upper"], strict=True)
    return [f"{number(a, places)} to {number(b, places)}" if a <= b else "" for a, b in limits]


def _short(time: float) -> str:
    return f"{time:,.0f}" if time >= 100 else f"{time:.3g}"


def simulated(run: Run) -> str:
    """Return a phrase such as "10,000 simulated patients per strategy (usual)"."""
    strategies = series(run.model.strategies)
    if run.plan.exact:
        return f"the exact expected values of {strategies}"
    return f"{run.tally.arms[0].patients:,.0f} simulated patients per strategy ({strategies})"
