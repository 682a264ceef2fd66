"""A panel fit in words and formatted tables, for the terminal and the report alike."""

from __future__ import annotations

import pandas as pd

from microsim.estimation.panel.spec import CountsSpec, DiscreteSpec
from microsim.estimation.panel.tables import Fitted
from microsim.report.numbers import significant
from microsim.units import duration

Captioned = tuple[str, pd.DataFrame, int]
"""It holds a caption, the cells, and how many of the first columns hold words."""


def figure(value: float) -> str:
    """Write a number to three significant digits, or in whole units from 1,000. NaN is ""."""
    return significant(value, 3, zeros=value != 0)


def with_intervals(fit: Fitted, table: pd.DataFrame, shares: bool = False) -> list[str]:
    """Write each row as "estimate (lower to upper)". `shares` get three decimals."""
    show = "{:.3f}".format if shares else figure
    absent = "" if isinstance(fit.spec, DiscreteSpec) or not fit.converged else " (not identified)"
    return [
        show(value) + (f" ({show(lower)} to {show(upper)})" if lower == lower else absent)
        for value, lower, upper in table[["estimate", "lower", "upper"]].to_numpy()
    ]


def cells(
    fit: Fitted, table: pd.DataFrame, heading: str, *keys: str, shares: bool = False
) -> pd.DataFrame:
    """Give the `keys` columns of a table, and its estimates and intervals under `heading`."""
    shown = table[list(keys)].rename(columns=str.capitalize)
    return shown.assign(**{heading: with_intervals(fit, table, shares)})


def spread_out(
    table: pd.DataFrame, rows: list[str], across: str, values: list[str]
) -> pd.DataFrame:
    """Pivot `values` into a column for each value of `across`, keeping the table's order."""
    wide = table.assign(_=values).set_index([*rows, across])["_"].unstack(sort=False).fillna("")
    keys = wide.index.to_frame(index=False).rename(columns=str.capitalize)
    return pd.concat([keys, wide.reset_index(drop=True)], axis=1)


def headline(fit: Fitted) -> str:
    visits = f" and {fit.details['n_visits']:,} visits" if "n_visits" in fit.details else ""
    return (
        f"{'Converged' if fit.converged else 'NOT CONVERGED'}: -2 log-likelihood "
        f"{-2 * fit.log_likelihood:,.3f} with {fit.n_parameters:,} parameters "
        f"(AIC {fit.aic:,.1f}), from {fit.n_patients:,} patients{visits}."
    )


def main_tables(fit: Fitted) -> list[Captioned]:
    if isinstance(fit.spec, CountsSpec):
        return _of_counts(fit, fit.spec)
    return _of_chain(fit) if isinstance(fit.spec, DiscreteSpec) else _of_intensities(fit)


def _first_profile(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["profile"] == table["profile"].iloc[0]]


def _of_intensities(fit: Fitted) -> list[Captioned]:
    tables, unit, ci = fit.tables, fit.time_unit, ", with 95% intervals."
    at = " at the covariate means" if "profiles" in tables else ""
    rates, stays = (_first_profile(tables[name]) for name in ("intensities", "mean_stays"))
    found = [
        (
            f"Transition intensities per {unit[:-1]}{at}{ci}",
            cells(fit, rates, "Intensity", "from", "to"),
            2,
        ),
        (
            f"Mean stay in each state, in {unit}{at and ','}{at}{ci}",
            cells(fit, stays, "Mean stay", "state"),
            1,
        ),
    ]
    if (ratios := tables.get("hazard_ratios")) is not None:
        shown = cells(fit, ratios, "Hazard ratio", "covariate", "from", "to")
        found.append((f"Hazard ratios for one unit of each covariate{ci}", shown, 3))
    if (errors := tables.get("misclassification")) is not None:
        at = at if errors["profile"].nunique() > 1 else ""
        shown = cells(fit, _first_profile(errors), "Probability", "truth", "seen", shares=True)
        found.append((f"Probability of each observed state given the true state{at}{ci}", shown, 2))
    if len(ratios := fit.estimates[fit.estimates["quantity"] == "odds ratio"]):
        ratios = ratios.rename(columns={"from": "truth", "to": "seen"})
        shown = cells(fit, ratios, "Odds ratio", "covariate", "truth", "seen")
        found.append(
            (f"Odds ratios of misclassification for one unit of each covariate{ci}", shown, 3)
        )
    if (initial := tables.get("initial")) is not None:
        shown = cells(fit, initial[initial["estimate"] > 0], "Probability", "state", shares=True)
        found.append((f"Probability of each true state at the first visit{ci}", shown, 1))
    return found


def _of_counts(fit: Fitted, spec: CountsSpec) -> list[Captioned]:
    rates, crude = fit.tables["intensities"], fit.tables["crude_probabilities"]
    first = cells(fit, rates, "Lambda", "from", "to")
    second = pd.DataFrame({"Path": crude["path"], "Patients": crude["count"].map("{:,.0f}".format)})
    second["Observed"] = crude["observed"].map("{:.3f}".format)
    second["Fitted"] = with_intervals(fit, crude, shares=True)
    if spec.published:
        first["Published"] = rates["published"].map("{:g}".format)
        second["From published intensities"] = crude["published"].map("{:.6f}".format)
    form = "lambda x t" if spec.intensities == "linear" else "lambda"
    length = duration(spec.interval, fit.time_unit)
    return [
        (
            f"Transition intensities ({form}, with time in {fit.time_unit}), with 95% intervals.",
            first,
            2,
        ),
        (f"Crude probability of each path within {length}, given its first state.", second, 1),
    ]


def _of_chain(fit: Fitted) -> list[Captioned]:
    count = fit.details["bootstrap"]
    ci = f", with 95% intervals from {count:,} bootstrap resamples." if count else "."
    found: list[Captioned] = []
    if len(stayers := fit.estimates[fit.estimates["quantity"] == "stayer proportion"]):
        shown = cells(fit, stayers, "Estimate", "name", shares=True)
        found.append((f"Share of stayers, who never change state{ci}", shown, 1))
    moves = fit.tables["test_transitions"]
    shown = cells(
        fit, moves[moves["from"] != moves["to"]], "Probability", "test", "from", "to", shares=True
    )
    found.append((f"Probability that a mover's true level changes by the next visit{ci}", shown, 3))
    if (errors := fit.tables.get("test_accuracy")) is not None:
        shown = cells(fit, errors, "Probability", "test", "truth", "seen", shares=True)
        found.append((f"Probability of each test result given the true level{ci}", shown, 3))
    return found
