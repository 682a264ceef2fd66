"""Warnings of what a few simulated patients did, which `check` finds."""

from __future__ import annotations

from microsim.model.checks.catalogue import Noticed, noticed

MOST_WHO_REACH = {100.0: 0.2, 115.0: 0.05}
"""For some great ages, a share of patients that no population brings to them."""


@noticed("outlives-age")
def outlives_age(strategy: str, age: float, share: float) -> Noticed:
    """Over 20% of patients reach the age of 100, or over 5% reach 115."""
    if share > MOST_WHO_REACH[age]:
        cause = (
            f"under {strategy}, about {share:.0%} of patients or more live to the age of {age:g}"
        )
        remedy = (
            "Check the hazards' units, or give general mortality with `family: life_table`: as "
            "`at_least` under a hazard of all deaths, and otherwise as a transition."
        )
        yield cause, remedy


@noticed("more-qalys-than-years")
def more_qalys_than_years(strategy: str, qalys: float, life_years: float) -> Noticed:
    """Patients gain more QALYs than life-years, before discounting."""
    if qalys > life_years * (1 + 1e-6):
        cause = f"under {strategy}, patients gain {qalys:.4g} QALYs in {life_years:.4g} life-years"
        yield cause, "Check the utilities, and the signs of disutilities and of one-off QALYs."
