"""Sentences and cells of an appraisal."""

from __future__ import annotations

import math

import pandas as pd

from microsim.analyses.appraisal.limits import PATIENTS
from microsim.analyses.appraisal.tables import follow_up, severity_weight
from microsim.analyses.reference import reference
from microsim.model import Model
from microsim.model.labels import state_label
from microsim.report.numbers import estimate, money, number

_NOTABLE = 0.05
"""The share of patients from which a capped curve, or a short horizon, is mentioned."""


def limit_cells(model: Model, limits: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the formatted table of caps and floors, and its caption."""
    reasons = {
        "capped": "capped by a later state's curve",
        "floor": "hazard raised to its floor (at_least)",
    }
    cells = {
        "Strategy": limits["strategy"],
        "Curve of": [_curve(model, *pair) for pair in limits[["process", "state"]].to_numpy()],
        "What happens": limits["limit"].map(reasons),
        "From": [f"{time:,.3g}" for time in limits["start"]],
        "Until": [f"{time:,.3g}" for time in limits["end"]],
        "Patients": [f"{share:.1%}" for share in limits["patients"]],
    }
    caption = (
        f"The periods, in {model.scenario.time_unit}, in which a survival curve departs from its "
        "stated hazard, and the share of all patients affected. Estimated from about "
        f"{PATIENTS:,} patients per strategy."
    )
    return pd.DataFrame(cells), caption


def _curve(model: Model, process: str, state: str) -> str:
    """Return the name of a state's curve. A partition's last is marked as overall survival."""
    spec = model.scenario.processes[process]
    overall = [*spec.partitioned][-1:] == [state] and any(s.death for s in spec.states.values())
    return state_label(model, process, state) + " (overall survival)" * overall


def capping(model: Model, limits: pd.DataFrame) -> list[str]:
    """Return a sentence on the curve that is capped for the most patients, if 5% or more."""
    periods = limits[limits["limit"] == "capped"]
    capped = periods.groupby(["strategy", "process", "state"], as_index=False)["patients"].sum()
    capped = capped[capped["patients"] >= _NOTABLE]
    return [
        f"Under {row['strategy']}, the survival curve of "
        f"{state_label(model, row['process'], row['state'])} would rise above that of a later "
        f"state, so it is capped for {row['patients']:.0%} of patients: see Extrapolation."
        for row in capped.sort_values("patients").tail(1).to_dict("records")
    ]


def gain_cells(model: Model, gains: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    names = {"life_years": "life-years", model.effect.column: model.effect.name}
    cells = {
        "Strategy": gains["strategy"],
        "Gain in": gains["measure"].map(names),
        "Total": [*map(estimate, gains["total"], gains["total_se"])],
        "Within follow-up": [*map(estimate, gains["observed"], gains["observed_se"])],
        "Extrapolated": [*map(number, gains["extrapolated"])],
        "Share extrapolated": ["" if s != s else f"{s:.0%}" for s in gains["share_extrapolated"]],
    }
    caption = (
        f"The modelled gain over {reference(model)}, split at the end of follow-up "
        f"({follow_up(model):,.4g} {model.scenario.time_unit}). No share is shown where the two "
        "parts differ in sign."
    )
    if gains["observed"].isna().all():
        caption += " This model's horizon or cycle weights do not allow the split."
    return pd.DataFrame(cells), caption


def shortfall_cells(shortfall: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    cells = {
        "Strategy": shortfall["strategy"],
        "QALYs": [*map(estimate, shortfall["qalys"], shortfall["qalys_se"])],
        "General population": [
            *map(estimate, shortfall["general_qalys"], shortfall["general_qalys_se"])
        ],
        "Absolute shortfall": [number(value, 2) for value in shortfall["absolute"]],
        "Proportional shortfall": [f"{share:.1%}" for share in shortfall["proportional"]],
        "Severity weight": [f"{weight:g}" for weight in shortfall["weight"]],
    }
    caption = (
        "The QALY shortfall against people of the same age and sex, with the scenario's "
        "discounting and horizon. A row's severity weight applies when that strategy is the "
        "comparator."
    )
    return pd.DataFrame(cells), caption


def severity(model: Model, shortfall: pd.DataFrame, comparisons: pd.DataFrame) -> list[str]:
    """Return sentences on the reference's shortfall, and on the ICERs with its severity weight."""
    spec, first = model.scenario.appraisal, reference(model)
    (row,) = shortfall[shortfall["strategy"] == first].to_dict("records")
    said = [
        f"With {first}, patients fall {row['absolute']:.2f} QALYs ({row['proportional']:.0%}) "
        "short of the general population."
    ]
    if row["general_alive"] >= _NOTABLE:
        said.append(
            f"This is not the lifetime shortfall, since {row['general_alive']:.0%} of the general "
            "population outlive the horizon."
        )
    if not (spec and spec.severity):
        return said
    said.append(f"The shortfall earns a severity weight of {row['weight']:g}.")
    margin = 2 * math.hypot(row["qalys_se"], row["general_qalys_se"])
    ends = (row["absolute"] - margin, row["absolute"] + margin)
    if len({severity_weight(spec, end, end / row["general_qalys"]) for end in ends}) > 1:
        said.append("The shortfall is within Monte Carlo error of a cut-off for another weight.")
    if row["weight"] != 1 and model.effect.is_qalys:
        gaining = (comparisons["incremental_qalys"] > 0) & comparisons["icer"].notna()
        for other in comparisons[gaining & (comparisons["comparator"] == first)].to_dict("records"):
            icer = money(other["icer"] / row["weight"], model.scenario.currency)
            said.append(
                f"With that weight, {other['strategy']} costs {icer} per QALY against {first}."
            )
        said.append("All other results are unweighted.")
    return said
