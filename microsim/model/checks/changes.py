"""Warnings of a value that was set for a run, and that the base case's own makes unlikely."""

from __future__ import annotations

import math

from microsim.errors import listing
from microsim.model.checks.catalogue import Found, Noticed, noticed, of_model
from microsim.model.ir.branching import ROUNDED_SUM
from microsim.model.typed import TypedModel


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


@of_model("shares-no-longer-whole")
def shares_no_longer_whole(model: TypedModel) -> Found:
    """A share of a Dirichlet `joint` is changed alone, so that the shares pass 1, or no longer sum
    to 1.

    A file that `extends` another is its own base case, so there only a sum above 1 shows.
    """
    base = model.variant.base or model.files.layers.scenario
    for group in (group for group in model.uncertainty if group.distribution == "dirichlet"):
        changed, total = [name for name in group.names if name in group.held], group.values.sum()
        if not changed or group.values.max() > 1:  # Counts are weights, whatever their sum.
            continue
        before = [base.value_of(name) for name in group.names if base and name in base.parameters]
        was = sum(value if isinstance(value, float) else math.nan for value in before)
        if total > 1 + ROUNDED_SUM or (abs(was - 1) <= ROUNDED_SUM < abs(total - 1)):
            cause = (
                f"with {listing(changed)} changed, the shares of '{group.label}' sum to {total:.4g}"
            )
            yield ("joint", group.label), cause, "Change the others too, so that they sum to 1."
