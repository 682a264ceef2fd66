"""Warnings of what a few simulated patients did, which `check` finds."""

from __future__ import annotations

from microsim.model.checks.catalogue import Noticed, noticed

OLDEST = 115.0
"""The age that next to nobody reaches."""
_TOO_MANY = 0.05


@noticed("outlives-age")
def outlives_age(strategy: str, share_alive: float) -> Noticed:
    """Over 5% of patients are still alive when their mean age is 115."""
    if share_alive > _TOO_MANY:
        cause = f"under {strategy}, {share_alive:.0%} of patients are still alive at age {OLDEST:g}"
        yield cause, "Add general mortality with `family: life_table`, or check the hazards' units."


@noticed("more-qalys-than-years")
def more_qalys_than_years(strategy: str, qalys: float, life_years: float) -> Noticed:
    """Patients gain more QALYs than life-years, before discounting."""
    if qalys > life_years * (1 + 1e-6):
        cause = f"under {strategy}, patients gain {qalys:.4g} QALYs in {life_years:.4g} life-years"
        yield cause, "Check the utilities, and the signs of disutilities and of one-off QALYs."
