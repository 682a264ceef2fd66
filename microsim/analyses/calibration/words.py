"""A calibration in words and short tables, for the terminal and the report."""

import pandas as pd

from microsim.analyses.calibration.fit import CalibrationFit
from microsim.analyses.validation.tables import MEAN_COUNT
from microsim.analyses.validation.words import scale_of, with_interval
from microsim.model import Model
from microsim.model.labels import parameter_label
from microsim.report.numbers import number, p_cell, significant
from microsim.report.prose import series

_STATUS = {
    "identified": "identified",
    "one_sided": "interval reaches a bound",
    "at_bound": "on a bound",
    "no_effect": "not identified: no effect",
    "confounded": "not identified: confounded",
    "too_weak": "not identified: too weak",
}


def headline(fit: CalibrationFit, before: pd.DataFrame, after: pd.DataFrame) -> str:
    """Return sentences on what could not be identified, and on how far the fit improved.

    `before` and `after` are the tables of the validations by cohort and time.
    """
    estimates = fit.table
    unknown = estimates.loc[~estimates["identified"], "parameter"].tolist()
    opening = f"The targets cannot identify {series(unknown)}. " if unknown else ""
    if not set(fit.targets) <= set(after["cohort"]):  # A measure need not be a percentage.
        fall = f"from {fit.deviance_before:,.1f} to {fit.deviance:,.1f}"
        return f"{opening}The deviance went {fall}, on {fit.df} degrees of freedom."
    is_count = after["endpoint"] == MEAN_COUNT
    errors = [
        table["difference"].abs().groupby(table["kind"], sort=False).mean()
        for table in (before[~is_count], after[~is_count])
    ]
    changes = [
        f"from {100 * errors[0][kind]:.1f} to {100 * errors[1][kind]:.1f} on the "
        + ("targets" if kind == "calibration" else f"{kind} cohorts")
        for kind in errors[1].index
    ]
    closing = " That leaves out the mean counts." if is_count.any() else ""
    if "external" not in set(after["kind"]):
        closing += " No external cohort is left to test the result."
    gap = "In percentage points, the mean absolute gap between the model and the observed figures"
    return f"{opening}{gap} went {series(changes)}.{closing}"


def labelled(model: Model, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return the estimates with each parameter's label in place of its name, for a report."""
    return estimates.assign(parameter=[parameter_label(model, n) for n in estimates["parameter"]])


def estimate_cells(table: pd.DataFrame) -> pd.DataFrame:
    def spans(lower: str, upper: str) -> list[str]:
        limits = zip(table[lower], table[upper], strict=True)
        return [f"{significant(a)} to {significant(b)}" if a == a else "" for a, b in limits]

    return pd.DataFrame(
        {
            "Parameter": table["parameter"],
            "Status": table["status"].map(_STATUS),
            "Original": table["original"].map(significant),
            "Estimate": table["estimate"].map(significant),
            "95% interval": spans("lower", "upper"),
            "Bounds": spans("lower_bound", "upper_bound"),
        }
    )


def change_cells(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Format each cohort's largest gap and verdict, from the summaries before and after."""
    cells = {"Cohort": after["cohort"], "Kind": after["kind"]}
    for stage, summary in (("before", before), ("after", after)):
        cells[f"Largest gap {stage}"] = [
            f"{number(gap, 2)} per patient" if endpoint == MEAN_COUNT else number(100 * gap, 1)
            for gap, endpoint in zip(summary["largest_gap"], summary["endpoint"], strict=True)
        ]
    for stage, summary in (("before", before), ("after", after)):
        tests = zip(summary["verdict"], map(p_cell, summary["p_value"]), strict=True)
        cells[f"Verdict (p) {stage}"] = [f"{v} ({p})" if p else v for v, p in tests]
    return pd.DataFrame(cells)


def time_cells(before: pd.DataFrame, after: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Format the observed and the two predicted values, for one part of `by_scale`."""
    scale, places, measure = scale_of(after)
    return pd.DataFrame(
        {
            "Cohort": after["cohort"],
            "Kind": after["kind"],
            unit.capitalize(): [f"{time:,.6g}" for time in after["time"]],
            f"Observed, {measure}": with_interval(after, "observed", scale, places),
            f"Before, {measure}": [number(scale * x, places) for x in before["predicted"]],
            f"After, {measure}": [number(scale * x, places) for x in after["predicted"]],
        }
    )
