"""Warn where a threshold that one file states is read as the price of another file's `effect`."""

from microsim.errors import Place, Problem
from microsim.scenario.document import Node

STALE_THRESHOLD = "effect"
"""The key at which these warnings stand."""
_QALYS = "qalys"


def check_threshold(
    base: Node, change: Node, warnings: list[Problem], knows_base: bool = True
) -> None:
    """Bring `warnings` up to date for `change` being laid over `base`.

    A file that `extends` another `knows_base`, so a threshold of its own is for the base's effect.
    Shared `values` may be laid over any scenario, so theirs is taken to be for QALYs.
    """
    before = _effect(base.value.get("effect"))
    effect = change.value.get("effect", base.value.get("effect"))
    threshold = change.value.get("threshold", base.value.get("threshold"))
    if "threshold" in change.value:
        # A file of values may extend another, and so come with a warning of its own.
        own = effect.file if "effect" in change.value else None
        warnings[:] = [
            w for w in warnings if w.place.item != STALE_THRESHOLD or w.place.file == own
        ]
        if knows_base or "effect" in change.value:
            return
        before = _QALYS
    if threshold is None or threshold.value is None or _effect(effect) == before:
        return
    cause = (
        f"the threshold of {threshold.data()} in {threshold.file} was not stated for "
        f"'{_effect(effect)}', but net benefit and the best strategy now value one unit at that"
    )
    remedy = "Give `effect` and `threshold` in the same file, or write `threshold: null` for none."
    warnings.append(Problem(Place(effect.file, effect.line, STALE_THRESHOLD), cause, remedy))


def _effect(node: Node | None) -> object:
    return (node and node.data()) or _QALYS
