"""The list of a scenario's warnings."""

from microsim.model.checks import CHECKS
from microsim.model.checks.catalogue import COVERED_BY_PLACE
from reference_pages.markdown import document, item, listed

_INTRODUCTION = (
    "A warning ends with its code in square brackets. If you mean what it describes, "
    "[acknowledge it](../guides/scenarios.md#warnings) by its place and that code."
)


def page():
    def entry(code):
        note = "" if code in COVERED_BY_PLACE else " Acknowledging it needs its code."
        return item(f"**`{code}`**", CHECKS[code] + note)

    parts = [_INTRODUCTION, listed(map(entry, sorted(CHECKS)))]
    return document("Warnings", "the checks' docstrings", parts)
