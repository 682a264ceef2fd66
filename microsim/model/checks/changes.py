"""Warnings of a value that was set for a run, and that the base case's own makes unlikely."""

from __future__ import annotations

from microsim.model.checks.catalogue import Noticed, noticed


@noticed("changed-beyond-limits")
def changed_beyond_limits(label: str, value: float, low: float, high: float) -> Noticed:
    """An input is changed to a value that does not suit its use, such as a negative price or a
    disutility above 1."""
    if not low <= value <= high:
        side = f"below {low:g}" if value < low else f"above {high:g}"
        remedy = (
            "Write a percentage as a share." if value > high == 1 else "Check its sign and unit."
        )
        yield f"'{label}' is {value:g}, and such an input is seldom {side}", remedy


@noticed("switch-changed-to-share")
def switch_changed_to_share(label: str, value: float, original: float | str) -> Noticed:
    """An input that switches something on or off is changed to a value between 0 and 1, which is
    not a share of the patients."""
    if original in (0, 1) and 0 < value < 1:
        cause = (
            f"'{label}' is {value:g}, which does not mean that share of patients: a condition "
            "takes it as 1, and a fit gives everyone that share of the effect"
        )
        yield cause, "Give 1 or 0. For a share of patients, use an attribute that is 1 or 0."
