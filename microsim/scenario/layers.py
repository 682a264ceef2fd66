"""The documents that a scenario is made of, and what laying each over the last has changed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from microsim.errors import Place
from microsim.scenario.document import KeyPath, YamlNode
from microsim.scenario.schema import Scenario

_QALYS = "qalys"


class ChangedUnit(NamedTuple):
    """A `time_unit` that replaces the one of the document under it."""

    place: Place
    before: str
    now: str


class StaleThreshold(NamedTuple):
    """An `effect`, written at `place`, with a threshold that was stated for another."""

    place: Place
    threshold: YamlNode
    effect: object


@dataclass
class Layers:
    """What the merged `Scenario` no longer shows of its documents. Only loading changes it.

    A document is a scenario file, or a dictionary that stands for one.
    """

    documents: list[YamlNode] = field(default_factory=list)
    """What each document states, from the base to the last that extends it."""
    root: YamlNode | None = None
    """Those documents merged into one."""
    scenario: Scenario | None = None
    """What they came to, before any change was made to the model."""
    sources: dict[str | None, str] = field(default_factory=dict)
    """Each document's own top-level `source`, by its file."""
    cells: set[str] = field(default_factory=set)
    """The cells of parameter tables, under the names that stand for their files in `Origins`."""
    exported_cycles: dict[Place, str] = field(default_factory=dict)
    """The cycle of each exported workbook that a parameter table reads, by where it is named."""
    replaced: set[str] = field(default_factory=set)
    """The parameters to which one document gives a new value, and that no later `joint` lists."""
    weights: set[str] = field(default_factory=set)
    """The columns that an extended document names as an attribute's `weight`."""
    covariates: dict[KeyPath, dict[str, Any]] = field(default_factory=dict)
    """The `covariates` of each fitted hazard of an extended document, by their path."""
    changed_units: list[ChangedUnit] = field(default_factory=list)
    stale_thresholds: list[StaleThreshold] = field(default_factory=list)

    def note_what_is_inherited(
        self, base: YamlNode, change: YamlNode, knows_base: bool = True
    ) -> None:
        """Note a new time unit or effect, which gives the base's figures another meaning."""
        before = time_unit_of(base)
        if (unit := change.value.get("time_unit")) and unit.value not in (before, None):
            place = Place(unit.file, unit.line, "time_unit")
            self.changed_units.append(ChangedUnit(place, before, unit.value))
        self._note_stale_threshold(base, change, knows_base)

    def _note_stale_threshold(self, base: YamlNode, change: YamlNode, knows_base: bool) -> None:
        """Bring `stale_thresholds` up to date for `change` being laid over `base`.

        A file that `extends` another `knows_base`, so a threshold of its own is for the base's
        effect. Shared `values` may be laid over any scenario, so theirs is taken to be for QALYs.
        """
        before = _effect(base.value.get("effect"))
        effect = change.value.get("effect", base.value.get("effect"))
        threshold = change.value.get("threshold", base.value.get("threshold"))
        if "threshold" in change.value:
            # A file of values may extend another, and so come with a note of its own.
            own = effect.file if "effect" in change.value else None
            self.stale_thresholds = [old for old in self.stale_thresholds if old.place.file == own]
            if knows_base or "effect" in change.value:
                return
            before = _QALYS
        if threshold is None or threshold.value is None or _effect(effect) == before:
            return
        place = Place(effect.file, effect.line, "effect")
        self.stale_thresholds.append(StaleThreshold(place, threshold, _effect(effect)))


def time_unit_of(document: YamlNode) -> str:
    """The `time_unit` that a document states, or else the default."""
    return str(document.value["time_unit"].value) if "time_unit" in document.value else "years"


def _effect(node: YamlNode | None) -> object:
    return (node and node.data()) or _QALYS
