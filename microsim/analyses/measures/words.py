"""Measures and targets in words and short tables, for the terminal and the report."""

from __future__ import annotations

import pandas as pd

from microsim.model import Model
from microsim.report.prose import series

INDEPENDENT = (
    "A target is missed if the chi-squared test of its figures gives p < 0.05. The test allows for "
    "Monte Carlo error, treats the figures as independent, and takes the model's inputs as exact."
)


def figure(value: float, digits: int = 4) -> str:
    """A number of any size, to so many significant figures. NaN is left empty."""
    if value != value:
        return ""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def with_range(table: pd.DataFrame, column: str) -> list[str]:
    """A column's values, with its `_lower` to `_upper` or else its `_se` in brackets."""
    if f"{column}_lower" in table:
        limits = zip(table[f"{column}_lower"], table[f"{column}_upper"], strict=True)
        notes = [f" ({figure(a, 3)} to {figure(b, 3)})" * (a < b) for a, b in limits]
    else:
        notes = [f" ({figure(se, 2)})" * (se > 0) for se in table[f"{column}_se"]]
    return [figure(value) + note for value, note in zip(table[column], notes, strict=True)]


def bands(table: pd.DataFrame) -> list[str]:
    """Each row's instant or band."""
    edges = zip(table["from"], table["to"], strict=True)
    return ["" if a != a else f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in edges]


def title(model: Model, measure: str) -> str:
    """What a measure is called."""
    spec = model.scenario.measures.get(measure)
    return (spec and spec.label) or measure


def clock(model: Model, measure: str) -> str:
    """What a measure's bands are of."""
    spec = model.scenario.measures.get(measure)
    names = {"current_age": "Age", "calendar_year": "Year"}
    return names.get(spec.by if spec else "", f"Time ({model.scenario.time_unit})")


def unit(model: Model, measure: str) -> str:
    """What a measure's values are counted in."""
    if (spec := model.scenario.measures.get(measure)) is None:
        return "Proportion"
    if spec.entries and not spec.out_of:
        return "Per person-year" if spec.per == 1 else f"Per {spec.per:,g} person-years"
    return ("Share" if spec.out_of else "Mean") + f" x {spec.per:,g}" * (spec.per != 1)


def measure_cells(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """A row for each strategy of one measure's rows, and a column for each band."""
    cells = table.assign(band=bands(table), shown=with_range(table, "value"))
    wide = cells.groupby(["strategy", "band"], sort=False)["shown"].first().unstack(sort=False)
    return wide.rename_axis(index="Strategy", columns=None).reset_index()


def target_cells(table: pd.DataFrame) -> pd.DataFrame:
    """The observed and predicted value of each figure."""
    cells = {"Target": table["target"], "Kind": table["kind"], "When": bands(table)}
    cells |= {"Observed": with_range(table, "observed"), "Model": with_range(table, "predicted")}
    return pd.DataFrame(cells)


def findings(table: pd.DataFrame) -> list[str]:
    """A sentence for each target that is missed or untested, and one for those that pass."""
    sentences, passed = [], []
    for (name, kind), rows in table.groupby(["target", "kind"], sort=False):
        verdict, p = rows.iloc[0][["verdict", "p_value"]]
        if verdict == "pass":
            passed.append(f"'{name}' ({kind})")
            if (rows["predicted_se"] > rows["observed_upper"] - rows["observed_lower"]).any():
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
            model, seen = (figure(worst[key].iloc[0], 3) for key in ("predicted", "observed"))
            chance = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
            sentences.append(
                f"The model misses the {kind} target '{name}' ({chance}). The clearest gap is at "
                f"{bands(worst)[0]}, where it gives {model} and {seen} was observed."
            )
    if passed:
        noun = "targets" if len(passed) > 1 else "target"
        sentences.append(f"The model is consistent with the {noun} {series(passed)}.")
    return sentences
