"""Warnings about measures of the population, and about what calibration to them has found."""

from __future__ import annotations

from collections.abc import Sequence

from microsim.model.checks.catalogue import Noticed, noticed
from microsim.model.ir.expressions import Expression, Number, StateOf
from microsim.model.ir.measures import BoundMeasure
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.timings.simple import Immediate
from microsim.model.ir.traversal import rewritten


@noticed("entries-not-among")
def entries_not_among(measure: BoundMeasure, processes: Sequence[BoundProcess]) -> Noticed:
    """A measure counts entries that are made at once from a state which its `among` leaves out."""
    among = measure.among.values[0].expression
    for number, process in enumerate(processes):
        for index, state in enumerate(process.states):
            at_once = (t for t in state.transitions if isinstance(t.timing, Immediate))
            entered = {
                (number, process.states[i].name) for t in at_once for i in t.branching.targets
            }
            if entered & (measure.entries | measure.out_of) and _excludes(among, process, index):
                cause = f"entries from '{state.name}' are not counted, as `among` is false there"
                yield cause, "Add that state to `among`. Those who pass through it add no time."


def _excludes(condition: Expression, process: BoundProcess, state: int) -> bool:
    """Whether the condition is false in this state, whatever else is true of the patient."""

    def there(found: StateOf) -> Expression:
        return Number(state) if found.process == process.name else found

    return rewritten(condition, StateOf, there).constant == 0


@noticed("several-modes")
def several_modes(shares: Sequence[float]) -> Noticed:
    """The posterior of a Bayesian calibration has separate peaks."""
    if len(shares) > 1:
        held = " and ".join(f"{share:.0%}" for share in shares)
        yield (
            f"the posterior has at least {len(shares)} modes, which hold {held} of the draws",
            "A mean may lie between them, so decide with `psa`, which draws from all. A target "
            "that tells them apart would remove the doubt.",
        )


@noticed("poor-fit")
def poor_fit(p_value: float) -> Noticed:
    """A Bayesian calibration's draws fit their targets worse than chance would explain."""
    if p_value < 0.01:
        yield (
            f"the posterior fits the targets badly (predictive p = {p_value:.1g})",
            "Its intervals assume a model that fits. Review the model, the priors and the targets.",
        )
