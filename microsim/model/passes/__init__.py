"""The passes, which turn strategies as they were written into arms that the engines run.

Each takes a typed model and gives another, with the same meaning made more explicit.
"""

from collections.abc import Sequence

from microsim.model.ir.arm import Arm
from microsim.model.passes.brief_features import resolve_brief_features
from microsim.model.passes.closed_forms import recognise_closed_forms
from microsim.model.passes.cycle_clocks import align_cycle_clocks
from microsim.model.passes.folding import fold_parameters
from microsim.model.passes.rounding import forgive_rounding
from microsim.model.passes.sobol_dimensions import assign_sobol_dimensions
from microsim.scenario import schema

PASSES = (
    fold_parameters,
    align_cycle_clocks,
    forgive_rounding,
    recognise_closed_forms,
    resolve_brief_features,
)
"""The passes that take one strategy at a time, in their order."""


def ready_to_run(
    arms: Sequence[Arm], scenario: schema.Scenario, stratified: bool
) -> tuple[Arm, ...]:
    """The arms after every pass. With `stratified`, their streams take Sobol points."""
    for each in PASSES:
        arms = [each(arm) for arm in arms]
    return assign_sobol_dimensions(arms, scenario) if stratified else tuple(arms)
