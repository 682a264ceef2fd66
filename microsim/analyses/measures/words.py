"""Measures and targets in words and short tables, for the terminal and the report."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.model import Model
from microsim.numeric import Z95
from microsim.report.numbers import p_text, significant
from microsim.report.prose import series


def how_tested(table: pd.DataFrame) -> str:
    """Return sentences on how the verdicts in a table of targets were reached."""
    inputs = "allows for the uncertainty of its inputs" if "verdict_as_fitted" in table else ""
    return (
        "A target is missed if the chi-squared test of its figures gives p < 0.05. The test treats "
        "the figures as independent, allows for the model's Monte Carlo error, and "
        f"{inputs or 'takes its inputs as exact'}."
    )


def with_range(table: pd.DataFrame, column: str) -> list[str]:
    """Format a column's values, with its `_lower` to `_upper`, or else its `_se`, in brackets."""
    if f"{column}_lower" in table:
        return list(map(_between, *(table[column + end] for end in ("", "_lower", "_upper"))))
    errors = zip(table[column], table[f"{column}_se"], strict=True)
    return [significant(value) + f" ({significant(se, 2)})" * (se > 0) for value, se in errors]


def _between(value: float, lower: float, upper: float) -> str:
    """Format a value and its limits, with enough digits to show the width between them."""
    size = max(abs(lower), abs(upper))
    if not upper - lower > 1e-9 * size:
        return significant(value)
    digits = max(3, 2 + int(np.log10(size / (upper - lower))))
    middle, low, high = (significant(x, digits) for x in (value, lower, upper))
    return f"{middle} ({low} to {high})"


def in_brackets(table: pd.DataFrame, column: str) -> str:
    """Return a caption's words for what `with_range` puts in brackets, if it puts anything."""
    if f"{column}_lower" in table:
        return " (with 95% of the draws in brackets)"
    return " (with Monte Carlo errors in brackets)" * bool((table[f"{column}_se"] > 0).any())


def bands(table: pd.DataFrame) -> list[str]:
    """Format each row's instant or band, such as "5" or "50 to 55"."""
    edges = zip(table["from"], table["to"], strict=True)
    return ["" if a != a else f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in edges]


def year_labels(table: pd.DataFrame) -> list[str]:
    """Format each row's year, with a note if the row covers only a part of it."""
    return [
        f"{year:g}" + f" (first {share:.0%} of it)" * (share < 1)
        for year, share in zip(table["year"], table["share_of_year"], strict=True)
    ]


def title(model: Model, measure: str) -> str:
    """Return a measure's label, or its name if it has none."""
    spec = model.scenario.measures.get(measure)
    return (spec and spec.label) or measure


def clock(model: Model, measure: str | None) -> str:
    """Return the title of a measure's horizontal axis: age, year or time.

    It is time for the built-in measure of survival, and for a cohort, whose `measure` is None.
    """
    spec = model.scenario.measures.get(measure or "")
    names = {"current_age": "Age", "calendar_year": "Year"}
    return names.get(spec.by if spec else "", f"Time ({model.scenario.time_unit})")


def unit(model: Model, measure: str | None) -> str:
    """Return the title of a measure's vertical axis, such as "Per 1,000 person-years".

    The built-in measure of survival is a proportion. So is a cohort's, whose `measure` is None.
    """
    if (spec := model.scenario.measures.get(measure or "")) is None:
        return "Proportion"
    per = f"{spec.per:,.12g}"
    if spec.entries and not spec.out_of:
        return "Per person-year" if spec.per == 1 else f"Per {per} person-years"
    if any(own.is_proportion for arm in model.arms for own in arm.measures if own.name == measure):
        return {"1": "Proportion", "100": "Percentage"}.get(per, f"Per {per}")
    if spec.out_of:
        return "Ratio" if spec.per == 1 else f"Per {per}"
    return "Mean" if spec.per == 1 else f"Per {per} people"


def measure_cells(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Format one measure's rows, with a row for each strategy and a column for each band."""
    cells = table.assign(band=bands(table), shown=with_range(table, "value"))
    wide = cells.groupby(["strategy", "band"], sort=False)["shown"].first().unstack()
    wide = wide.loc[cells["strategy"].unique(), cells["band"].unique()]
    return wide.rename_axis(index="Strategy", columns=None).reset_index()


def target_caption(table: pd.DataFrame) -> str:
    """Return the caption of `target_cells`, with no full stop."""
    model = in_brackets(table, "predicted")
    return f"Each observed figure with its 95% interval, and the model's{model}"


def target_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Format the observed and the predicted value of each figure."""
    cells = {"Target": table["target"], "Kind": table["kind"], "When": bands(table)}
    cells |= {"Observed": with_range(table, "observed"), "Model": with_range(table, "predicted")}
    return pd.DataFrame(cells)


def findings(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each target that is missed or untested, and one for those that pass."""
    sentences, passed = [], []
    for (name, kind), rows in table.groupby(["target", "kind"], sort=False):
        verdict, p = rows.iloc[0][["verdict", "p_value"]]
        if verdict == "pass":
            passed.append(f"'{name}' ({kind})")
            if rows.iloc[0].get("verdict_as_fitted") == "miss":
                sentences.append(f"With its inputs taken as exact, the model would miss '{name}'.")
            if _is_mostly_noise(rows):
                weak = f"Monte Carlo error makes the test of '{name}' weak, so run more patients."
                sentences.append(weak)
        elif verdict == "untested":
            where = series(bands(rows[rows["residual"].isna()]))
            cause = f"at {where}, nobody is counted or the measure is not a proportion"
            if rows["predicted"].notna().all() and rows["predicted_se"].isna().all():
                cause = "one replication does not show the Monte Carlo error"
            sentences.append(f"The target '{name}' cannot be tested: {cause}.")
        else:
            worst = rows.loc[[rows["residual"].abs().idxmax()]]
            model, seen = (significant(worst[key].iloc[0], 3) for key in ("predicted", "observed"))
            sentences.append(
                f"The model misses the {kind} target '{name}' ({p_text(p)}). The clearest gap is "
                f"at {bands(worst)[0]}, where it gives {model} and {seen} was observed."
            )
    if passed:
        noun = "targets" if len(passed) > 1 else "target"
        sentences.append(f"The model is consistent with the {noun} {series(passed)}.")
    return sentences


def _is_mostly_noise(rows: pd.DataFrame) -> bool:
    """Return whether some figure's Monte Carlo error is larger than its own standard error.

    It also is if no simulated patient had an event that was observed, though its error is then 0.
    """
    own = (rows["observed_upper"] - rows["observed_lower"]) / (2 * Z95)
    unseen = (rows["predicted"] == 0) & (rows["observed_lower"] > 0)
    return bool(((rows["predicted_se"] > own) | unseen).any())
